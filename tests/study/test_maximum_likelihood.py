"""The `ml` of a formula model reaches the bound.

Expected values are those of asymptotic theory: an efficiency of 1 and a coverage of 95%.
"""

import pytest

from crlbkit import Model
from crlbkit.jobs.prepare_study import prepare

MOVING = Model(unknown=["A", "s"], mean="A*n", variance="s^2*(1 + n/50)", values={"A": 1, "s": 2})

PROCESS = Model(unknown=["A", "r"], mean="A", covariance="r^abs(n - m)", values={"A": 1, "r": 0.4})


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("real-tone", {"sigma": 0.3, "phi": {"uniform": [-3.2, 3.2]}}),
        ("chirp", {"sigma": 0.3}),
        ("exponential-decay", {"sigma": 0.02}),
        ("poisson-decay", {}),
        ("two-way-exchange", {}),
        ("drifting-clock", {}),
        ("unwrapped", {}),
        (MOVING, {}),
        (PROCESS, {}),
    ],
    ids=lambda value: str(value)[:18],
)
def test_maximum_likelihood_reaches_the_bound_of_any_model(model, values):
    runner = prepare({"model": model, "values": {"N": 80, **values}}).runner
    outcome = runner.run(0, range(500))
    assert not outcome.failures
    sums = outcome.sums
    assert sums["squares"][0, 0] / sums["bound"] == pytest.approx(
        1, abs=0.25
    )  # four standard errors
    assert sums["covered"][0] / 500 == pytest.approx(0.95, abs=0.04)

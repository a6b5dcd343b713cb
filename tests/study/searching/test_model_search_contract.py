"""What `Search` promises of a formula model, and what it refuses.

Expected values are the docstrings of `Search`, and SciPy's distributions for the coordinates.
"""

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from crlbkit import Model
from crlbkit.clocksync.unwrapped_scenario import UnwrappedScenario
from crlbkit.core.errors import InputError
from crlbkit.study.draws import Draw
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.study.search import UnresolvedError
from crlbkit.study.searching.coordinates import Coordinates
from crlbkit.study.searching.grid import Grid

UNIT = Draw("uniform", 0, 1, False)
WAVE = ModelScenario(Model(unknown=["f", "p"], mean="cos(3*f*n + p)", variance="sigma^2"), ())


def test_a_result_does_not_depend_on_earlier_calls():
    y, known = np.cos(np.arange(20.0)), {"N": 20, "sigma": 1.5, "p": 0.1}
    used = WAVE.search({"f": UNIT})
    for change in ({"p": 2.0}, {"sigma": 0.1}):
        used.posterior(y, known | change, np.random.default_rng(1))
    searches = WAVE.search({"f": UNIT}), used, cloudpickle.loads(cloudpickle.dumps(used))
    first, *others = (search.posterior(y, known, np.random.default_rng(0)) for search in searches)
    for other in others:
        assert np.array_equal(other.quantities, first.quantities)
        assert np.array_equal(other.weights, first.weights)


def test_a_maximum_stays_within_the_prior_and_keeps_the_other_unknowns():
    scenario = ModelScenario(Model(unknown=["a", "b"], mean="a + b*n", variance=1), ())
    search, y = scenario.search({"b": Draw("normal", 0, 1, False)}), 2 + 50 * np.arange(3.0)
    top = search.maximum(y, {"N": 3, "a": 2}, np.random.default_rng(0))
    assert top.values == pytest.approx({"a": 2, "b": 6}, abs=1e-4)
    assert top.covariance == pytest.approx(np.diag([0, 1 / 5]))


def test_the_highest_value_is_on_the_scale_of_the_log_likelihood():
    search, y, known = WAVE.search({"f": UNIT}), np.cos(np.arange(20.0)), {"N": 20, "sigma": 1}
    highest = search.posterior(y, known | {"p": 0}, np.random.default_rng(0)).highest
    assert highest == pytest.approx(
        search.log_likelihood(y, known | {"p": 0, "f": 1 / 3}), abs=0.01
    )


def test_five_unknowns_are_refused():
    model = Model(unknown=list("abcdg"), mean="a + b*n + c*n^2 + d*n^3 + g*n^4", variance=1)
    with pytest.raises(InputError, match=r"up to 4 unknowns.*'known'"):
        ModelScenario(model, ()).search(dict.fromkeys("abcdg", UNIT))


def test_the_unwrapped_link_is_refused():
    with pytest.raises(InputError, match="Use the model 'sawtooth'"):
        UnwrappedScenario(()).search({"distance": UNIT})


def test_a_grid_that_would_be_too_large_is_not_scanned():
    search, known = WAVE.search({"f": UNIT, "p": UNIT}), {"N": 20_000, "sigma": 1}
    with pytest.raises(UnresolvedError, match=r"values of f.*narrower ranges"):
        search.posterior(np.zeros(20_000), known, np.random.default_rng(0))


def test_a_record_that_the_prior_cannot_make_is_unresolved():
    family = {"name": "custom", "log_density": "-(y - d)", "support": ["d", "inf"]}
    search = ModelScenario(Model(unknown=["d"], family=family), ()).search({"d": UNIT})
    with pytest.raises(UnresolvedError, match="record is possible"):
        search.maximum(np.array([-1.0, 2.0]), {"N": 2}, np.random.default_rng(0))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    kind=st.sampled_from(["uniform", "log_uniform", "normal"]),
    first=st.floats(0.01, 10),
    gap=st.floats(0.01, 100),
    signed=st.booleans(),
)
def test_the_cells_carry_the_prior(kind, first, gap, signed):
    coordinates = Coordinates({"a": Draw(kind, first, first + gap, signed)})
    grid = Grid([2000], coordinates.signs)
    weights, values = np.exp(coordinates.log_prior(grid.centres)), coordinates.values(grid.centres)
    law = {
        "uniform": stats.uniform(first, gap),
        "log_uniform": stats.loguniform(first, first + gap),
        "normal": stats.norm(first, first + gap),
    }[kind]
    for power in (1, 2):
        expected = 0 if signed and power == 1 else law.moment(power)
        found = np.average(values["a"] ** power, weights=weights)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)
    assert coordinates.inside(grid.centres).all()
    assert np.array_equal(grid.cell_of(grid.centres), np.arange(len(weights)))

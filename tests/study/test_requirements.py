"""Requirements set the exit code of `crlbkit report`.

Expected verdicts follow from the sample mean, whose efficiency is 1 and whose RMSE is σ/√N: 0.5 at
N = 4 and 0.25 at N = 16.
"""

import json

import pytest


@pytest.mark.parametrize(
    ("wanted", "code"),
    [
        ('estimator = "ml"\nmin_efficiency = 1.05', 0),  # missed, but within Monte Carlo error
        ('estimator = "ml"\nmin_efficiency = 2', 1),
        ('estimator = "ml"\nquantity = "A"\nmax_rmse = 0.3\nwhere = { N = { min = 10 } }', 0),
        ('estimator = "ml"\nquantity = "A"\nmax_rmse = 0.3', 1),
        ('estimator = "wild"\nmin_efficiency = 0.8', 1),  # right but for a gross error or two
        ('estimator = "picky"\nmin_efficiency = 0.1', 1),
        ('estimator = "picky"\nmax_failure_rate = 0.2', 0),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_requirements_set_the_exit_code(tmp_path, cli, wanted, code):
    (tmp_path / "picky.py").write_text(
        "def f(y, known):\n    assert y[0] < 2.5\n    return y.mean()\n"
        "def wild(y, known):\n    return y.mean() + 30*(y[0] > 3.6)\n"
    )
    (tmp_path / "s.toml").write_text(
        'model = "level"\nestimators = ["ml", '
        f'{{ use = "picky.py:f", label = "picky" }}, '
        f'{{ use = "picky.py:wild", label = "wild" }}]\n[sweep]\nN = [4, '
        f"16]\n[[require]]\n{wanted}\n"
    )
    outcome = cli("report", tmp_path / "s.toml", "--out", tmp_path / "out", "--jobs", 1, "--json")
    assert (outcome.code, json.loads(outcome.out)["passed"]) == (code, not code)
    assert ("Missed requirement" in outcome.out) == bool(code)

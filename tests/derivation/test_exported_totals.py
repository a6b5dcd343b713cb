"""Exported code gives each total after the quantities, in Python, C and Octave.

Expected values come from NumPy's inverse of J'J, or are s^2/N by hand.
"""

import numpy as np
import pytest

from crlbkit import Model
from tests.helpers import StandAlone


def check(found, expected):
    for language, (variances, _) in found.items():
        assert variances == pytest.approx(np.array(expected), rel=1e-9, nan_ok=True), language


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": "a + b*n", "variance": 1},
        {"mean": "a + b*t", "variance": 1, "data": {"t": [1]}},
        {"mean": "a + b*t", "covariance": "delta(n - m)", "data": {"t": [1]}},
    ],
    ids=["closed form", "sum", "covariance"],
)
def test_totals_follow_the_quantities(keys, tmp_path, program):
    model = Model(
        unknown=["a", "b"],
        quantities={"end": "a + 4*b"},
        totals={"ends": ["a", "end"], "slope": ["b"]},
        **keys,
    )
    code = StandAlone(model, tmp_path, program)
    assert code.targets == ("a", "b", "end", "ends", "slope")
    rows, targets = np.vander(np.arange(5), 2, increasing=True), np.array([[1, 0], [0, 1], [1, 4]])
    a, b, end = np.diag(targets @ np.linalg.inv(rows.T @ rows) @ targets.T)
    found = code.run([{"N": 5}, {"N": 0}], {"t": range(5)})
    check(found, [[a, b, end, a + end, b], [np.nan] * 5])


def test_inf_and_nan_carry_through(tmp_path, program):
    model = Model(
        unknown=["a", "b", "c"],
        mean=["a + b", "c"],
        variance="s^2",
        quantities={"both": "a + b", "root": "sqrt(c)"},
        totals={"finite": ["both", "c"], "unbounded": ["a", "c"], "undefined": ["root", "c"]},
    )
    found = StandAlone(model, tmp_path, program).run([{"N": 8, "s": 2, "c": -1}])
    check(found, [[np.inf, np.inf, 0.5, 0.5, np.nan, 1, np.inf, np.nan]])


def test_a_total_that_overflows_is_nan(tmp_path, program):
    model = Model(unknown=["a", "b"], mean=["a", "b"], variance="v", totals={"both": ["a", "b"]})
    found = StandAlone(model, tmp_path, program).run([{"N": 1, "v": 1e308}])
    check(found, [[1e308, 1e308, np.nan]])

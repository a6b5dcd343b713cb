"""Values at which `bound` must refuse.

Each expected message names the fault that was put into the input.
"""

import math

import pytest

from crlbkit import InputError, Model, bound


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("line", {"N": 1e30}, "N must be from 1 to"),
        ("drifting-clock", {"N": 2001}, "from 1 to 2,000"),
        ("real-tone", {"N": 10.5}, "whole number"),
        ("line", {}, "needs a value for N"),
        ("line", {"N": 5, "sigm": 1}, "Did you mean 'sigma'"),
        ("line", {"N": 5, "sigma": 0}, "must be positive"),
        ("line", {"N": [5, 6], "sigma": [1, 2, 3]}, "do not broadcast"),
        ("line", {"N": 5, "sigma": math.nan}, "finite"),
        ("lnie", {"N": 5}, "Did you mean 'line'"),
        ("unwrapped", {"N": 5, "clock_period": "3Hz"}, "is in s"),
        ("unwrapped", {"N": 5, "clock_period": -1}, "must be positive"),
        ("poisson-decay", {"N": 5, "A": -1}, "must not be negative"),
        (Model(unknown=["t"], mean="abs(n - t)", variance=1), {"N": 5, "t": 3}, "kink"),
        (Model(unknown=["A"], mean="log(A)*n", variance=1), {"N": 5, "A": -3}, "logarithm"),
        (Model(unknown=["A"], mean="A/n", variance=1), {"N": 5}, "undefined or too large at n=0"),
        (Model(unknown=["A"], mean="A", covariance="1 + n"), {"N": 5}, "not symmetric"),
        (Model(unknown=["A"], mean="A", covariance="min(n, m)"), {"N": 5}, "not positive definite"),
    ],
)
def test_bad_values(model, values, message):
    with pytest.raises(InputError, match=message):
        bound(model, values)

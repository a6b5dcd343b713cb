"""Prior information, and information in a covariance.

Expected values are worked out in the comments.
"""

import pytest

from crlbkit import Model, bound


def test_prior_information():
    level = Model(unknown=["A", "B"], mean="A + B", variance=4, prior_std={"B": "s"})
    # The data fix A + B to a variance of 4/N. Only the prior fixes B, to s², and A has the sum.
    assert bound(level, N=8, s=3).variance == pytest.approx({"A": 9.5, "B": 9})


def test_a_covariance_that_depends_on_an_unknown():
    process = Model(unknown=["A", "rho"], mean="A", covariance="rho^abs(n - m)")
    for rho in (0.0, 0.6):
        # Each step after the first has the mean rho*y and the variance 1 - rho², given the last.
        expected = {"A": (1 + rho) / (10 - 8 * rho), "rho": (1 - rho**2) ** 2 / (9 * (1 + rho**2))}
        assert bound(process, N=10, rho=rho).variance == pytest.approx(expected)

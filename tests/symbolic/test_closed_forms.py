"""Closed forms of sums, inverses and rates.

Expected values come from sums taken term by term and from SymPy's pseudo-inverse, neither of which
crlbkit's algebra uses.
"""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import Model
from crlbkit.models.files import load
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.inverse import invert
from crlbkit.symbolic.rates import expand_bounds
from crlbkit.symbolic.steps import N, n
from crlbkit.symbolic.sums import closed_sum
from tests.helpers import RATIONAL_POINT

x, y = sp.symbols("x y", real=True)


ENTRIES = st.sampled_from([0, 0, 1, -2, x, x + y, 1 / y])


@given(st.lists(st.lists(ENTRIES, min_size=3, max_size=3), min_size=1, max_size=3))
def test_the_bounds_are_those_of_the_pseudo_inverse(rows):
    slopes = sp.Matrix(rows)
    fisher = slopes.T * slopes
    gradients = {"first": sp.eye(3).col(0), "last": sp.eye(3).col(2), "seen": slopes.row(0).T}
    inverse = invert(fisher, gradients)
    numbers = fisher.xreplace(RATIONAL_POINT)
    pseudo = numbers.pinv()
    assert len(inverse.null_space) == 3 - numbers.rank()
    assert all((numbers * d.xreplace(RATIONAL_POINT)).is_zero_matrix for d in inverse.null_space)
    assert inverse.null_space or inverse.matrix.xreplace(RATIONAL_POINT) == pseudo
    for name, gradient in gradients.items():
        g = gradient.xreplace(RATIONAL_POINT)
        expected = (g.T * pseudo * g)[0] if numbers * pseudo * g == g else sp.oo
        assert inverse.bounds[name].xreplace(RATIONAL_POINT) == expected


@pytest.mark.parametrize("degree", [0, 1, 2, 7])
@pytest.mark.parametrize("series", [x**n, sp.cos(y * n + 1), x**n * sp.sin(y * n)])
def test_a_closed_sum_is_the_sum_of_its_terms(series, degree):
    summand = n**degree * series
    expected = sum(
        summand.xreplace(RATIONAL_POINT | {n: sp.Integer(k)}).evalf(40) for k in range(9)
    )
    found = closed_sum(summand).value.xreplace(RATIONAL_POINT | {N: sp.Integer(9)}).evalf(40)
    assert abs(found / expected - 1) < 1e-30


@pytest.mark.parametrize(
    "name",
    "chirp complex-tone exponential-decay level line poisson-decay polynomial "
    "two-way-exchange".split(),
)
def test_the_catalogues_bounds_and_rates_are_in_closed_form(name):
    information = Information(load(name).model)
    assert information.inverse is not None
    assert list(expand_bounds(information).terms) == list(information.gradients)


def test_a_trend_that_is_singular_gives_no_rate():
    """A phase that enters twice leaves the oscillating terms to decide the bound."""
    twice = Model(unknown=["p", "q"], mean="cos(w*n + p + q)", variance=1)
    assert expand_bounds(Information(twice)) is None

"""Factoring, series in 1/N and proofs of zero.

Expected values come from exact fractions at a point, SymPy's own factoring, the geometric series
and trigonometric identities.
"""

import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from crlbkit.symbolic.rational import factored, first_terms, is_zero
from crlbkit.symbolic.sizes import expanded_nodes
from crlbkit.symbolic.steps import N
from tests.helpers import RATIONAL_POINT

x, y = sp.symbols("x y", real=True)


POLYNOMIALS = st.recursive(
    st.sampled_from([x, y, N, sp.Integer(-2), sp.Rational(3, 7), sp.Integer(10**30)]),
    lambda inner: (
        st.builds(sp.Add, inner, inner)
        | st.builds(sp.Mul, inner, inner)
        | st.builds(sp.Pow, inner, st.sampled_from([2, 3]))
    ),
    max_leaves=6,
)


@given(POLYNOMIALS, POLYNOMIALS, POLYNOMIALS)
def test_factoring_keeps_the_value(a, b, c):
    assume(b.xreplace(RATIONAL_POINT) != 0)
    expression = a / b + c / (b * (x + y))
    assert factored(expression).xreplace(RATIONAL_POINT) == expression.xreplace(RATIONAL_POINT)


@given(POLYNOMIALS)
def test_the_predicted_size_bounds_the_expansion(polynomial):
    terms = len(sp.Add.make_args(sp.expand(polynomial)))
    assert terms <= expanded_nodes(polynomial, powers=True) + polynomial.count_ops() + 1


def test_factors_are_irreducible_and_cancelled():
    top = sp.expand((x - y) * (10**30 * x + 1) * (10**31 * x + 1) * (N + 1) ** 2)
    assert factored(top / sp.expand(6 * (x - y) * (N + 1))) == sp.factor(
        top / (6 * (x - y) * (N + 1))
    )


def test_the_series_in_one_over_n():
    assert first_terms((x * N + 1) / (N**3 - N**2), 3) == ((x, -2), (x + 1, -3), (x + 1, -4))
    assert first_terms(x / N, 2) == ((x, -1),)
    assert first_terms(x**N / N, 2) == ()


def test_proofs():
    assert is_zero(sp.sin(2 * x) / sp.cos(x) - 2 * sp.sin(x))
    assert is_zero(sp.tan(x) ** 2 + 1 - 1 / sp.cos(x) ** 2)
    assert not is_zero(sp.sin(2 * x) - 2 * sp.sin(x))

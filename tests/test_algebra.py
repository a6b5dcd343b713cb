"""Closed forms, and the sizes at which the algebra gives up.

Expected values come from exact fractions at a point, from sums taken term by term, and from
SymPy's own factoring and pseudo-inverse, none of which crlbkit's algebra uses.
"""

import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from crlbkit import Model
from crlbkit.models.files import load
from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.inverse import invert
from crlbkit.symbolic.rates import expand_bounds
from crlbkit.symbolic.rational import factored, first_terms, is_zero
from crlbkit.symbolic.sizes import expanded_nodes
from crlbkit.symbolic.steps import N, n
from crlbkit.symbolic.sums import closed_sum, is_geometric

x, y, z = sp.symbols("x y z", real=True)
POINT = {x: sp.Rational(101, 37), y: sp.Rational(-53, 71), N: sp.Rational(211, 13)}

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
    assume(b.xreplace(POINT) != 0)
    expression = a / b + c / (b * (x + y))
    assert factored(expression).xreplace(POINT) == expression.xreplace(POINT)


@given(POLYNOMIALS)
def test_the_predicted_size_bounds_the_expansion(polynomial):
    terms = len(sp.Add.make_args(sp.expand(polynomial)))
    assert terms <= expanded_nodes(polynomial, powers=True) + polynomial.count_ops() + 1


def test_factors_are_irreducible_and_cancelled():
    top = sp.expand((x - y) * (10**30 * x + 1) * (10**31 * x + 1) * (N + 1) ** 2)
    assert factored(top / sp.expand(6 * (x - y) * (N + 1))) == sp.factor(
        top / (6 * (x - y) * (N + 1))
    )


ENTRIES = st.sampled_from([0, 0, 1, -2, x, x + y, 1 / y])


@given(st.lists(st.lists(ENTRIES, min_size=3, max_size=3), min_size=1, max_size=3))
def test_the_bounds_are_those_of_the_pseudo_inverse(rows):
    slopes = sp.Matrix(rows)
    fisher = slopes.T * slopes
    gradients = {"first": sp.eye(3).col(0), "last": sp.eye(3).col(2), "seen": slopes.row(0).T}
    inverse = invert(fisher, gradients)
    numbers = fisher.xreplace(POINT)
    pseudo = numbers.pinv()
    assert len(inverse.blind) == 3 - numbers.rank()
    assert all((numbers * d.xreplace(POINT)).is_zero_matrix for d in inverse.blind)
    assert inverse.blind or inverse.matrix.xreplace(POINT) == pseudo
    for name, gradient in gradients.items():
        g = gradient.xreplace(POINT)
        expected = (g.T * pseudo * g)[0] if numbers * pseudo * g == g else sp.oo
        assert inverse.bounds[name].xreplace(POINT) == expected


@pytest.mark.parametrize("degree", [0, 1, 2, 7])
@pytest.mark.parametrize("series", [x**n, sp.cos(y * n + 1), x**n * sp.sin(y * n)])
def test_a_closed_sum_is_the_sum_of_its_terms(series, degree):
    summand = n**degree * series
    expected = sum(summand.xreplace(POINT | {n: sp.Integer(k)}).evalf(40) for k in range(9))
    found = closed_sum(summand).value.xreplace(POINT | {N: sp.Integer(9)}).evalf(40)
    assert abs(found / expected - 1) < 1e-30


def test_the_series_in_one_over_n():
    assert first_terms((x * N + 1) / (N**3 - N**2), 3) == ((x, -2), (x + 1, -3), (x + 1, -4))
    assert first_terms(x / N, 2) == ((x, -1),)
    assert first_terms(x**N / N, 2) == ()


def test_proofs():
    assert is_zero(sp.sin(2 * x) / sp.cos(x) - 2 * sp.sin(x))
    assert is_zero(sp.tan(x) ** 2 + 1 - 1 / sp.cos(x) ** 2)
    assert not is_zero(sp.sin(2 * x) - 2 * sp.sin(x))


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


MANY = sp.symbols("c1:31", real=True)
WAVES = sp.Mul(*map(sp.sin, MANY))


@pytest.mark.parametrize(
    "work",
    [
        lambda: factored(sp.Add(*MANY) ** 20 + 1),
        lambda: factored(((x**24 + y) ** 24 + 1) ** 24 + z),
        lambda: is_zero(WAVES - 1),
        lambda: is_zero((x + y + z + 1) ** 900 - 1),
        lambda: first_terms(1 / (sp.Add(*MANY) + N) ** 20, 2),
        lambda: closed_sum(sp.exp(n * sp.Mul(*(c + 1 for c in MANY)))),
    ],
)
def test_work_that_would_not_end_is_given_up_by_its_size(work):
    assert attempt(work) is None


def test_a_formula_too_large_to_expand_is_not_taken_for_geometric():
    assert is_geometric(3 * sp.exp(-x * n))
    assert not is_geometric(sp.exp(n * sp.Mul(*(c + 1 for c in MANY))))


def test_a_continued_fraction_at_the_limit_of_nesting_is_differentiated():
    """With y_k = 1/(a + y_(k-1)), the derivative by a is -(1 + dy_(k-1)) * y_k**2."""
    mean, value, slope = "n", sp.S.One, sp.S.Zero
    for _ in range(28):
        mean, value = f"1/(a + {mean})", 1 / (2 + value)
        slope = -(1 + slope) * value**2
    model = Model(unknown=["a"], mean=mean, variance=1)
    (row,) = Information(model).rows
    assert row.gradient[0].xreplace({model.unknown[0]: sp.Integer(2), n: sp.S.One}) == slope

"""Special functions and their derivatives, in every arithmetic.

Expected values are mpmath's functions at 120 digits, and its finite differences of them.
"""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mpmath import MPContext

from crlbkit.core.precision import precision
from crlbkit.numeric import balls
from crlbkit.numeric.program import Program
from crlbkit.symbolic.parser import parse
from crlbkit.verification.multiprecision import Evaluator

mp = MPContext()
mp.dps = 120

TRUE = {
    "sinc(x)": lambda x, v: mp.sincpi(x),
    "expit(x)": lambda x, v: 1 / (1 + mp.exp(-x)),
    "gamma(x)": lambda x, v: mp.gamma(x),
    "loggamma(x)": lambda x, v: mp.loggamma(x),
    "besselj(v, x)": lambda x, v: mp.besselj(v, x),
    "besseli(v, x)": lambda x, v: mp.besseli(v, x),
}
# Zeros and poles of one function or another, and places where the method changes.
SPECIAL = [0, 1, 2, -1, -7, 30, 171, 1.4616321449683623, 2.404825557695773, 0.3183098861837907]
ARGUMENTS = st.one_of(
    st.builds(
        lambda x, side, k: x + side * 10.0**-k,
        st.sampled_from(SPECIAL),
        st.sampled_from([-1, 1]),
        st.integers(1, 15),
    ),
    st.integers(-9999, 9999).map(lambda k: (k + 0.5) / 300),
    st.integers(1, 9999).map(lambda k: k / 13),
)
ORDERS = st.sampled_from([0, 1, 2, 7, 60, 0.5, 0.3, 8.8, 88.1, -0.7, -4.002])


def formula(text):
    return parse(text, "the formula", lambda name: sp.Symbol(name, real=True))


@cache
def derivative(text, order):
    expression = formula(text).diff(formula("x"), order)
    return expression, Program([expression])


@pytest.mark.parametrize("text", TRUE)
@settings(max_examples=60)
@given(x=ARGUMENTS, v=ORDERS, order=st.integers(0, 2))
def test_every_arithmetic_encloses_the_true_value(text, x, v, order):
    expression, program = derivative(text, order)
    exact = {"x": mp.mpf(repr(x)), "v": mp.mpf(repr(v))}
    assume(x > 0 or text != "loggamma(x)")
    assume(x > 0 or "v" not in text or v % 1 == 0)
    # In a tail, differences of expit are taken where it is small.
    side = -1 if text == "expit(x)" and order and x > 0 else 1
    true = side * mp.diff(
        lambda t: TRUE[text](side * t, exact["v"]), exact["x"], order, h=mp.mpf(10) ** -60
    )
    slack = 1e-50 * abs(true)
    assert abs(Evaluator(exact, mp)(expression) - true) <= slack
    values = {"x": x, "v": v}
    with precision(200):
        (ball,) = program.in_balls({name: balls.as_typed(k) for name, k in values.items()})
    with np.errstate(all="ignore"):
        found = [(r.value, r.error) for (r,) in (program.rounded(values), program.widely(values))]
        found += zip(*balls.to_floats(ball), strict=True)
    for value, error in found:
        if np.isfinite(value) and np.isfinite(error):
            assert abs(true - float(value)) <= 1.001 * float(error) + slack


@pytest.mark.parametrize(
    ("text", "x", "true"),
    [
        ("besseli(1, x)/besseli(0, x)", 1e4, lambda x: mp.besseli(1, x) / mp.besseli(0, x)),
        ("log(besseli(0, x))", 1e12, lambda x: mp.log(mp.besseli(0, x))),
        ("gamma(x + 0.5)/gamma(x)", 300, lambda x: mp.gamma(x + 0.5) / mp.gamma(x)),
        ("1 - expit(x)", 100, lambda x: 1 / (1 + mp.exp(x))),
        ("expit(x + 1) - expit(x)", 100, lambda x: mp.sigmoid(-x) - mp.sigmoid(-x - 1)),
        ("(1 - expit(x))/expit(1 - x)", 2000, lambda x: mp.sigmoid(-x) / mp.sigmoid(1 - x)),
    ],
)
def test_float64_keeps_its_digits_where_parts_leave_its_range(text, x, true):
    (result,) = Program([formula(text)]).widely({"x": x})
    assert abs(result.value - true(mp.mpf(x))) <= result.error < 1e-10 * abs(result.value)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("x", [0, 1e-100, -1e-9, 0.01])
def test_sinc_needs_no_more_than_float64_near_zero(order, x):
    (result,) = derivative("sinc(x)", order)[1].rounded({"x": x})
    series = sum((-((sp.pi * formula("x")) ** 2)) ** j / sp.factorial(2 * j + 1) for j in range(8))
    true = float(series.diff(formula("x"), order).subs(formula("x"), x))
    assert result.value == pytest.approx(true, rel=1e-14, abs=0)
    assert result.error <= 1e-13 * abs(true)

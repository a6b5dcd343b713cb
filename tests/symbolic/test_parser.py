"""Reading formulas.

Expected values are plain arithmetic, or Python's own value of the same text.
"""

import math

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError
from crlbkit.numeric.program import Program
from crlbkit.symbolic.parser import parse


def read(text):
    return parse(text, "formula", lambda name: sp.Symbol(name, real=True))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*3^2", 18),
        ("3 − 2·π", 3 - 2 * math.pi),
        ("3² × 2⁻¹", 4.5),
        ("log10(1e3) + log2(8) + ln(1)", 6),
        ("mod(-1, 3) + step(0) + delta(0) + delta(1)", 4),
        ("12^0.123456789", 12**0.123456789),
    ],
)
def test_precedence_and_typography(text, value):
    assert float(Program([read(text)])({})[0]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "exponent may be at most"),
        ("9^(9^3*n)^9", "more than 1000 digits"),
        ("((9*x)^999)^999", "more than 1000 digits"),
        ("exp(1e9*log(9))", "exponent may be at most"),
        ("exp(x + 1e9*log(9))", "exponent may be at most"),
        ("exp(exp(exp(9)))", "at most 1e300"),
        ("(x^99)^99", "exponent may be at most"),
        ("1e99999999", "exponent may be at most"),
        ("(" * 40 + "x" + ")" * 40, "nesting is limited"),
        ("-" * 500 + "x", "nesting is limited"),
        ("x+" * 1001 + "x", "longer than 2000"),
        ("1/0", "infinite or undefined"),
        ("coss(x)", "unknown function 'coss'. Did you mean 'cos'"),
        ("2x", "operator is missing"),
        ("cos(x", "not closed"),
        ("x +", "formula ends"),
        ("atan2(x)", "takes 2"),
        ("min(1j, 2)", "not defined"),
        ("x.real", "does not belong"),
        ("x[0]", "does not belong"),
        ("__import__('os')", "unknown function"),
        ("lambda: 1", "does not belong"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_message_points_at_the_fault():
    with pytest.raises(InputError) as caught:
        read("A * sine(n)")
    assert str(caught.value).splitlines()[1:] == ["    A * sine(n)", "        ^"]


PIECES = (
    "x n N 2 9 0 0.5 1e9 1j pi σ ² + - * / ^ ** ( ) , exp( log( sin( abs( mod( min( sqrt( . ' _"
)


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=14).map("".join) | st.text(max_size=30))
def test_any_text_parses_or_gets_a_message(text):
    try:
        assert isinstance(read(text), sp.Expr)
    except InputError as error:
        assert str(error).startswith("formula")  # noqa: PT017


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y", "2", "0.25", "3e-1"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})/(y**2)".format, inner)
        | st.builds("-({})**2".format, inner)
        | st.builds("sin({})".format, inner)
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_a_formula_means_what_it_does_in_python(text):
    values = {"x": 0.7, "y": -1.3}
    expected = eval(text, {"sin": math.sin, **values})  # our own text, from the strategy above
    assert Program([read(text)])(values)[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)

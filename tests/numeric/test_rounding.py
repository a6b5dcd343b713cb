"""The error bounds of float64 and of balls, on random formulas, against mpmath at 400 digits."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from crlbkit import InputError
from crlbkit.core.precision import precision as ball_precision
from crlbkit.numeric import balls
from crlbkit.numeric.program import Program
from crlbkit.symbolic.parser import parse
from crlbkit.verification.multiprecision import Evaluator, as_typed, precision

FUNCTIONS = "exp log sqrt sin cos tan cot asin atan sinh cosh tanh erf erfc abs floor sign".split()
FUNCTIONS += "sinc expit gamma loggamma".split()
ORDERS = st.sampled_from(["0", "1", "5", "0.3", "-1.5"])


def larger(parts):
    return (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), parts)
        | st.builds("{0}({1}) - {0}({2})".format, st.sampled_from(FUNCTIONS), parts, parts)
        | st.builds("({})^{}".format, parts, st.sampled_from(["2", "-3", "0.3", "y"]))
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "atan2"]), parts, parts)
        | st.builds("bessel{}({}, {})".format, st.sampled_from("ij"), ORDERS, parts)
    )


FORMULAS = st.recursive(st.sampled_from(["x", "y", "x*y", "1", "0.1", "pi"]), larger, max_leaves=5)
VALUES = st.builds(
    lambda digits, exponent: float(f"{digits}e{exponent}"),
    st.integers(-999, 999) | st.sampled_from([1.0000001, 0.999999999999]),
    st.integers(-3, 1) | st.integers(-200, 12),
)


@settings(max_examples=400)
@given(FORMULAS, VALUES, VALUES)
def test_every_error_bound_holds(text, x, y):
    try:
        formula = parse(text, "the formula", lambda name: sp.Symbol(name, real=True))
        program = Program([formula])
    except InputError:
        assume(False)
    assume(not formula.has(sp.I))
    values, mp = {"x": x, "y": y}, precision(400)
    # mpmath's error function is slow far out in its tails.
    assume(all(abs(Program(f.args)(values)[0]) < 1e6 for f in formula.atoms(sp.erf, sp.erfc)))
    true = Evaluator(as_typed(values, mp), mp)(formula)
    assume(mp.isfinite(true))
    with ball_precision(64):
        enclosed = program.in_balls({name: balls.as_typed(v) for name, v in values.items()})[0]
    rounded = [program.rounded(values)[0], program.widely(values)[0]]
    with np.errstate(all="ignore"):
        found = [(r.value, r.error) for r in rounded] + list(
            zip(*balls.to_floats(enclosed), strict=True)
        )
    for value, error in found:
        if np.isfinite(value) and np.isfinite(error):
            assert abs(true - float(value)) <= 1.001 * mp.mpf(float(error)) + mp.mpf(10) ** -350


@pytest.mark.parametrize("text", ["x*y", "exp(x)/y^3", "erfc(x) + sqrt(y)"])
def test_an_error_bound_is_small_where_nothing_cancels(text):
    formula = parse(text, "the formula", lambda name: sp.Symbol(name, real=True))
    (result,) = Program([formula]).rounded({"x": 0.3, "y": 0.7})
    assert 0 < result.error < 1e-12 * result.value

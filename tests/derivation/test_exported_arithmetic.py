"""Each operation of exported code encloses the exact result, which is mpmath's at 700 digits."""

import math
import operator
import runpy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import MPContext

from crlbkit import Model, derive
from crlbkit.derivation.arithmetic import rules

mp = MPContext()
mp.dps = 700  # enough to add the largest float to the smallest

EXACT = {
    **{name: getattr(mp, name) for name in "sqrt exp log sin cos asin acos atan atan2".split()},
    **{name: getattr(mp, name) for name in "sinh cosh tanh erf erfc floor sign power".split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "abs")},
    "divide": operator.truediv,
    "min": min,
    "max": max,
    "ceiling": mp.ceil,
    "heaviside": lambda x: x >= 0,
    "delta": lambda x: x == 0,
    "kink": mp.sign,
    "sinc": mp.sincpi,
    "sinc_slope": lambda x: x and (mp.cospi(x) - mp.sincpi(x)) / x,
    "expit": mp.sigmoid,
    "gamma": mp.gamma,
    "loggamma": mp.loggamma,
}
EVERY_FUNCTION = """sqrt(n) + b^n + exp(n) + log(n) + sin(n) + cos(n) + asin(b) + acos(b) + atan(n)
+ atan2(n, b) + sinh(n) + cosh(n) + tanh(n) + erf(n) + erfc(n) + abs(n - b) + min(n, b) + max(n, b)
+ floor(b) + ceil(b) + sign(b) + step(b) + delta(b) + abs(a)
+ sinc(a) + expit(n) + gamma(b) + loggamma(b)""".replace("\n", " ")

values = st.one_of(
    st.floats(-4, 4),
    st.integers(-6, 6).map(lambda k: k / 2),
    st.sampled_from([1e-310, 1e-200, -1e-160, 1 - 2**-53, 3 + 2**-51, 30.1, 700.0, -750.0]),
)
wide_values = st.one_of(values, st.floats(allow_nan=False, allow_infinity=False))
spreads = st.sampled_from([0, 0, 1.2e-16, 1e-9, 0.01, 0.7, 2])


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    model = Model(unknown=["a"], mean=f"a*({EVERY_FUNCTION})", variance=1)
    files = derive(model, out=tmp_path_factory.mktemp("code")).files
    with np.errstate(all="ignore"):  # as in the file's public functions
        yield runpy.run_path(str(next(file for file in files if file.suffix == ".py")))


@pytest.mark.parametrize("name", rules())
@given(data=st.data())
@settings(max_examples=50)
def test_the_error_bound_holds(name, code, data):
    operands, exact = [], []
    for _ in range(2 if rules()[name].binary else 1):
        value = data.draw(wide_values if name in ("add", "sub", "mul", "divide") else values)
        error = float(code["_given"](value).error) + data.draw(spreads) * abs(value)
        operands.append(code["_Rounded"](value, error))
        exact.append(mp.mpf(value) + data.draw(st.sampled_from([-1, -0.3, 0, 1])) * mp.mpf(error))
    value, error = map(float, code[f"_{name}"](*operands).parts)
    if math.isfinite(error):
        assert abs(EXACT[name](*exact) - mp.mpf(value)) <= error * (1 + mp.mpf(1e-9))


@pytest.mark.parametrize("name", rules())
def test_an_ordinary_result_keeps_its_digits_and_an_unknown_one_stays_unknown(name, code):
    operands = [code["_given"](x) for x in (0.3, 0.7)[: 2 if rules()[name].binary else 1]]
    assert code[f"_{name}"](*operands).error < 1e-14
    for place in range(len(operands)):
        spoilt = [code["_given"](0)] * len(operands)
        spoilt[place] = code["_Rounded"](0.5, math.nan)
        assert np.isnan(code[f"_{name}"](*spoilt).error)


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers().map(lambda k: k / 1024))
def test_an_argument_is_within_its_error_of_the_decimal(code, value):
    assert abs(mp.mpf(repr(value)) - value) <= float(code["_given"](value).error)

"""Points at which a closed form is singular, a term overflows or a sample lies on a jump.

Expected values come from derivatives written out here, in NumPy or mpmath, or from the sums given
in the comments.
"""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model, bound

DAMPED = Model(unknown=["A", "r", "w", "p"], mean="A*r^n*cos(w*n + p)", variance=1)

NEAR = st.builds(lambda k, sign: sign * 10.0**-k, st.integers(1, 9), st.sampled_from([1, -1]))


@settings(max_examples=40)
@given(
    st.integers(4, 60),
    st.floats(0.5, 1.2) | NEAR.map(lambda d: 1 + d) | st.sampled_from([1.0, -1.0, -0.7]),
    st.floats(0.1, 3) | NEAR | NEAR.map(lambda d: math.pi + d),
)
def test_closed_forms_hold_at_and_near_special_points(size, r, w):
    with mpmath.workdps(150):
        ratio, rate = mpmath.mpf(repr(r)), mpmath.mpf(repr(w))
        waves = [
            (ratio**k * mpmath.cos(rate * k + 1), ratio**k * mpmath.sin(rate * k + 1))
            for k in range(size)
        ]
        slopes = mpmath.matrix([[c, k * c / ratio, -k * s, -s] for k, (c, s) in enumerate(waves)])
        inverse = (slopes.T * slopes) ** -1
    result = bound(DAMPED, N=size, A=1, r=r, w=w, p=1)
    assert result.method.startswith("The Fisher matrix is in closed form.")
    assert list(result.variance.values()) == pytest.approx(
        [float(inverse[i, i]) for i in range(4)], rel=1e-8
    )


def test_a_special_point_at_a_vast_n():
    found = bound("exponential-decay", N=10**9, r=1)
    # At r = 1 the derivatives are those of a line, whose slope has the bound 12/(N³ - N).
    assert found.variance["r"] == pytest.approx(12e-27, rel=1e-9, abs=0)
    assert found.variance["half_life"] == math.inf
    assert not found.rates["r"].derived


def test_a_limit_at_the_first_step():
    k = np.arange(1, 9)
    slopes = np.array([k**0.5, k**0.5 * np.log(k)])
    found = bound(Model(unknown=["A", "p"], mean="A*n^p", variance=1), N=9, A=1, p=0.5).variance
    assert list(found.values()) == pytest.approx(np.linalg.inv(slopes @ slopes.T).diagonal())


def test_tails_that_overflow():
    logistic = Model(unknown=["L", "c", "t0"], mean="L/(1 + exp(-c*(n - t0)))", variance=1)
    for size, c in ((10_000, 0.1), (60_000, 1.0)):
        t = np.arange(size) - 5000.0
        level = (1 + np.tanh(c * t / 2)) / 2
        slopes = np.array([level, t * level * (1 - level), -c * level * (1 - level)])
        result = bound(logistic, N=size, L=1, c=c, t0=5000)
        assert list(result.variance.values()) == pytest.approx(
            np.linalg.inv(slopes @ slopes.T).diagonal(), rel=1e-9
        )
        assert not result.warnings
    pulse = Model(unknown=["t0"], mean="1/cosh((n - t0)/3)", variance=1)
    # The information is (1/3)·∫ sech²(u)·tanh²(u) du = 2/9, which the sum equals to 3e-9.
    assert bound(pulse, N=50_000, t0=100).variance["t0"] == pytest.approx(4.5)
    ratio = Model(unknown=["A"], mean="A*(-r)^n/(1 + r^n)", variance=1)
    # The squared derivative is 1/(1 + 3^-n)²: a quarter at n = 0, and soon 1.
    assert bound(ratio, N=9000, r=3).variance["A"] == pytest.approx(
        1 / (8999.25 + sum((1 + 3.0**-k) ** -2 - 1 for k in range(1, 60)))
    )


@pytest.mark.parametrize(
    ("mean", "size", "information"),
    [
        ("A*cos(2*pi*4*n/N)", 8, 8),  # tones on a DFT bin, where it is and is not aliased
        ("A*cos(2*pi*4*n/N)", 9, 4.5),
        ("A*sin(2*pi*4*n/N)", 8, 0),
        ("A*step(n*0.3 - 0.9)", 10, 7),  # samples that lie exactly on a jump
        ("A*step(n*0.3 - 0.9)", 4, 1),
        ("A*step(n*0.3 - 0.9)", 3, 0),
        ("A*step(cos(pi*n/2))", 16, 12),
        ("A*sign(sin(2*pi*n/8))", 80_000, 60_000),
        ("A*sign(sin(pi*n*N/9))", 9, 0),
        ("A*floor(n*0.1*3)", 11, 3 * 1 + 3 * 4 + 9),
        ("A*mod(n*0.1, 0.3)", 9, 0.15),
    ],
)
def test_points_that_rounding_or_algebra_would_miss(mean, size, information):
    # For a mean A·g(n) of variance 1, the information is the sum of g(n)² in exact arithmetic.
    found = bound(Model(unknown=["A"], mean=mean, variance=1), N=size).variance["A"]
    assert found == pytest.approx(1 / information if information else math.inf)


def test_a_root_of_a_negative_number_at_a_later_step():
    # 1 - n/L is first negative at n = L + 1.
    with pytest.raises(InputError, match="at L=10 n=11"):
        bound(Model(unknown=["A"], mean="A*sqrt(1 - n/L)", variance=1), N=15, L=10)

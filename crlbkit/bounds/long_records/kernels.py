"""The Kalman filter of `state_space`, compiled, in double-double arithmetic.

A double-double is a pair of floats (high, low) that stands for their sum, and has 106 bits. The
innovations need them: those of n² in an integrated walk cancel 14 digits at N = 1e7. The
algorithms are Knuth's two-sum and Dekker's product.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.numba_cache import enable_cache

ROUNDING = 2.0**-106
"""The unit of rounding of a double-double."""

FLUSHED = 1e-100
"""What decays below this is set to 0, since arithmetic near underflow is many times slower."""

_SPLITTER = 2.0**27 + 1  # cuts a float into two halves whose products are exact
_VERSION = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()

_Pair = tuple[float, float]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    dispatcher = numba.njit(error_model="numpy")(function)
    enable_cache(dispatcher, _VERSION)
    return cast(_Function, dispatcher)


@_compiled
def _two_sum(a: float, b: float) -> _Pair:
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


@_compiled
def _normalised(large: float, small: float) -> _Pair:
    total = large + small
    return total, small - (total - large)


@_compiled
def _halves(a: float) -> _Pair:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


@_compiled
def _add(a: _Pair, b: _Pair) -> _Pair:
    high, high_error = _two_sum(a[0], b[0])
    low, low_error = _two_sum(a[1], b[1])
    high, rest = _normalised(high, high_error + low)
    return _normalised(high, rest + low_error)


@_compiled
def _subtract(a: _Pair, b: _Pair) -> _Pair:
    return _add(a, (-b[0], -b[1]))


@_compiled
def _multiply(a: _Pair, b: _Pair) -> _Pair:
    product = a[0] * b[0]
    a_high, a_low = _halves(a[0])
    b_high, b_low = _halves(b[0])
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return _normalised(product, error + (a[0] * b[1] + a[1] * b[0]))


@_compiled
def _reciprocal(a: _Pair) -> _Pair:
    """Take one step of Newton's method from the float's reciprocal."""
    first = 1 / a[0]
    residual = _subtract((1.0, 0.0), _multiply(a, (first, 0.0)))
    return _normalised(first, first * residual[0])


@_compiled
def _load(pairs: FloatArray, place: int) -> _Pair:
    return pairs[2 * place], pairs[2 * place + 1]


@_compiled
def _store(pairs: FloatArray, place: int, a: _Pair) -> None:
    pairs[2 * place] = 0.0 if abs(a[0]) < FLUSHED else a[0]
    pairs[2 * place + 1] = 0.0 if abs(a[1]) < FLUSHED else a[1]


@_compiled
def advance_covariance(
    levels: tuple[float, float, float, float, float],
    first: int,
    covariance: FloatArray,
    gains: FloatArray,
    weights: FloatArray,
) -> None:
    """Run the Riccati recursion over as many steps as ``weights`` has, from step ``first``.

    ``covariance`` holds six pairs: the upper triangle of P, the state's covariance given the
    samples so far. It is updated. ``gains`` gets three pairs a step, and ``weights`` the
    reciprocal of each innovation's standard deviation.
    """
    white, q1, q2 = (levels[0], 0.0), (levels[1], 0.0), (levels[2], 0.0)
    s, r = (levels[3], 0.0), (levels[4], 0.0)
    step_pp, step_pf = _add(q1, _multiply(q2, _reciprocal((3.0, 0.0)))), (q2[0] / 2, 0.0)
    r_squared = _multiply(r, r)
    if first == 0:  # the walks are 0 at n = -1, and a is stationary
        _store(covariance, 5, _multiply(s, _reciprocal(_subtract((1.0, 0.0), r_squared))))
    for step in range(len(weights)):
        pp, pf, pa = _load(covariance, 0), _load(covariance, 1), _load(covariance, 2)
        ff, fa, aa = _load(covariance, 3), _load(covariance, 4), _load(covariance, 5)

        # Predict: P = T P T' + cov(step).
        moved_pf = _add(pf, ff)
        pp = _add(_add(pp, step_pp), _add(pf, moved_pf))
        pf, ff = _add(moved_pf, step_pf), _add(ff, q2)
        pa, fa = _multiply(r, _add(pa, fa)), _multiply(r, fa)
        aa = _add(_multiply(r_squared, aa), s)

        # Update: with u = cov(x, y) and v = var(y), the gain is u/v, and P loses u u'/v.
        up, uf, ua = _add(pp, pa), _add(pf, fa), _add(pa, aa)
        inverse = _reciprocal(_add(_add(up, ua), white))
        gain_p, gain_f = _multiply(up, inverse), _multiply(uf, inverse)
        gain_a = _multiply(ua, inverse)
        _store(covariance, 0, _subtract(pp, _multiply(gain_p, up)))
        _store(covariance, 1, _subtract(pf, _multiply(gain_p, uf)))
        _store(covariance, 2, _subtract(pa, _multiply(gain_p, ua)))
        _store(covariance, 3, _subtract(ff, _multiply(gain_f, uf)))
        _store(covariance, 4, _subtract(fa, _multiply(gain_f, ua)))
        _store(covariance, 5, _subtract(aa, _multiply(gain_a, ua)))
        _store(gains, 3 * step, gain_p)
        _store(gains, 3 * step + 1, gain_f)
        _store(gains, 3 * step + 2, gain_a)
        weights[step] = math.sqrt(inverse[0])


@_compiled
def innovations(
    coefficient: float,
    first: int,
    gains: FloatArray,
    powers: int,
    columns: FloatArray,
    states: FloatArray,
) -> FloatArray:
    """Return the innovations of 1, n, n² … (``powers`` of them), and then of each of ``columns``.

    Both ``columns`` and the result have the steps along their last axis. ``states`` holds three
    pairs for each row of the result, and is updated.
    """
    r, count, steps = (coefficient, 0.0), powers + len(columns), columns.shape[1]
    result = np.empty((count, steps))
    for step in range(steps):
        gain_p, gain_f = _load(gains, 3 * step), _load(gains, 3 * step + 1)
        gain_a = _load(gains, 3 * step + 2)
        y = (1.0, 0.0)
        for k in range(count):
            if k >= powers:
                y = (columns[k - powers, step], 0.0)
            elif k > 0:
                y = _multiply(y, (float(first + step), 0.0))
            f = _load(states, 3 * k + 1)
            p, a = _add(_load(states, 3 * k), f), _multiply(r, _load(states, 3 * k + 2))
            innovation = _subtract(_subtract(y, p), a)
            _store(states, 3 * k, _add(p, _multiply(gain_p, innovation)))
            _store(states, 3 * k + 1, _add(f, _multiply(gain_f, innovation)))
            _store(states, 3 * k + 2, _add(a, _multiply(gain_a, innovation)))
            result[k, step] = innovation[0]
    return result

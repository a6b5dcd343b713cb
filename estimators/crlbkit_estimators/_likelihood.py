"""The sawtooth's log-likelihood, and a climb to its nearest maximum.

A point is an array indexed by the constants below. The record is in units of a reference
amplitude, and the phase is that at ``n = 0``, which should be the record's middle.
"""

import math

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.generated import density_scalar
from crlbkit_estimators._compile import kernel

OFFSET, FREQUENCY, PHASE, LOG_JITTER, LOG_NOISE, LOG_HEIGHT = range(6)
SIZE = 6

_branch = kernel(inline=True)(density_scalar.branch)
_ramp = kernel(inline=True)(density_scalar.ramp)
_ends = kernel(inline=True)(density_scalar.ends)

_CLEAR = 6.0  # deviations, beyond which a tail (1e-9) is dropped
_TINY = 1e-300
_MAX_LOG_JITTER = math.log(0.6)  # beyond, the wrapped phase is uniform to one part in 600


@kernel(inline=True)
def _depth(x: float, centre: float, jitter: float, noise: float) -> tuple[float, bool]:
    """Return about -2 log of a branch's density, and whether the ramp's ends are far."""
    residual, low, high = _ends(x, centre, jitter, noise)
    outside = max(low, -high)
    return residual**2 + max(outside, 0.0) ** 2, outside < -_CLEAR


@kernel(inline=True)
def _sample(
    x: float, ramp: float, jitter: float, noise: float, reach: int, stray: float
) -> tuple[float, float, float, float, float, float]:
    """Return one sample's log-density, and its scores by shift, centre, jitter, noise and scale."""
    shallowest, main, clear = np.inf, 0, False
    runner_up = np.inf
    for k in range(-reach, reach + 1):
        depth, far = _depth(x, ramp + k, jitter, noise)
        if depth < shallowest:
            runner_up, shallowest, main, clear = shallowest, depth, k, far
        else:
            runner_up = min(runner_up, depth)
    if clear and runner_up > shallowest + _CLEAR**2 and not stray:
        log_p, shift, centre, _, by_jitter, by_noise, scale = _ramp(x, ramp + main, jitter, noise)
        return log_p, shift, centre, by_jitter, by_noise, scale
    p, shift, centre, by_jitter, by_noise, scale = stray + _TINY, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(-reach, reach + 1):
        depth, far = _depth(x, ramp + k, jitter, noise)
        if depth > shallowest + _CLEAR**2:
            continue
        if far:
            parts = _ramp(x, ramp + k, jitter, noise)
            weight = math.exp(parts[0])
            p += weight
        else:
            parts = _branch(x, ramp + k, jitter, noise)
            weight = 1.0
            p += parts[0]
        shift += weight * parts[1]
        centre += weight * parts[2]
        by_jitter += weight * parts[4]
        by_noise += weight * parts[5]
        scale += weight * parts[6]
    return math.log(p), shift / p, centre / p, by_jitter / p, by_noise / p, scale / p


@kernel()
def evaluate(
    z: FloatArray, n: FloatArray, point: FloatArray, growth: float, stray: float, each: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """Return the log-likelihood, its gradient, and the sum of the scores' outer products.

    It includes the term log(jitter). With few samples near a wrap, the plain likelihood often
    peaks at no jitter at all, and then places the wrap with false confidence. The term rules
    that out, and is soon outweighed by the data.

    ``growth`` is the derivative of the height's logarithm by the frequency, and ``stray`` a
    constant density for outliers. ``each``, unless empty, gets every sample's log-density.
    """
    height = math.exp(point[LOG_HEIGHT])
    jitter, noise = math.exp(point[LOG_JITTER]), math.exp(point[LOG_NOISE]) / height
    offset, frequency, phase = point[OFFSET], point[FREQUENCY], point[PHASE]
    reach = 1 + int(_CLEAR * jitter)
    total = -len(z) * point[LOG_HEIGHT]
    gradient, outer = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    scores = np.empty((SIZE, 256))
    for start in range(0, len(z), 256):
        count = min(256, len(z) - start)
        for i in range(count):
            step = n[start + i]
            cycles = frequency * step + phase
            log_p, shift, centre, by_jitter, by_noise, scale = _sample(
                (z[start + i] - offset) / height,
                cycles - np.floor(cycles),
                jitter,
                noise,
                reach,
                stray * height,
            )
            total += log_p
            if len(each):
                each[start + i] = log_p
            scores[OFFSET, i] = shift / height
            scores[FREQUENCY, i] = step * centre + growth * scale
            scores[PHASE, i] = centre
            scores[LOG_JITTER, i] = by_jitter
            scores[LOG_NOISE, i] = by_noise
            scores[LOG_HEIGHT, i] = scale
        for a in range(SIZE):
            for b in range(-1, a + 1):
                product = 0.0
                for i in range(count):
                    product += scores[a, i] * (scores[b, i] if b >= 0 else 1.0)
                if b < 0:
                    gradient[a] += product
                else:
                    outer[a, b] += product
                    outer[b, a] = outer[a, b]
    gradient[LOG_JITTER] += 1
    return total + point[LOG_JITTER], gradient, outer


@kernel()
def _newton_step(
    curvature: FloatArray, gradient: FloatArray, free: BoolArray, step: FloatArray
) -> float:
    """Solve for the free parameters' step, damped where the data say little. Return the gain."""
    system = np.zeros((SIZE, SIZE + 1))
    for a in range(SIZE):
        for b in range(SIZE):
            system[a, b] = curvature[a, b] if free[a] and free[b] else 0.0
        system[a, a] = system[a, a] * (1 + 1e-13) + (0.05 if a >= LOG_JITTER else 1.0)
        system[a, SIZE] = gradient[a] if free[a] else 0.0
    for a in range(SIZE):
        for b in range(SIZE):
            factor = system[b, a] / system[a, a] if b != a else 0.0
            for c in range(SIZE + 1):
                system[b, c] -= factor * system[a, c]
    gain = 0.0
    for a in range(SIZE):
        step[a] = system[a, SIZE] / system[a, a]
        gain += step[a] * gradient[a]
    return gain


@kernel()
def climb(
    z: FloatArray,
    n: FloatArray,
    point: FloatArray,
    free: BoolArray,
    growth: float,
    stray: float,
    log_floor: float,
) -> tuple[float, bool]:
    """Move ``point`` uphill. Return the log-likelihood there, and whether it is a maximum.

    Far from the top the curvature is taken from the scores' outer products, and near it BFGS
    corrects that. Free noise levels stay above ``log_floor``.
    """
    nothing = np.empty(0)
    step, trial, pushed = np.empty(SIZE), np.empty(SIZE), np.empty(SIZE)
    moving = free.copy()
    value, gradient, curvature = evaluate(z, n, point, growth, stray, nothing)
    for _ in range(200):
        for a in (LOG_JITTER, LOG_NOISE):
            moving[a] = free[a] and not (point[a] <= log_floor and gradient[a] < 0)
        if point[LOG_JITTER] >= _MAX_LOG_JITTER and gradient[LOG_JITTER] > 0:
            moving[LOG_JITTER] = False
        gain = _newton_step(curvature, gradient, moving, step)
        if gain < 1e-4:
            return value, True
        drift = abs(step[PHASE]) + abs(step[FREQUENCY]) * (n[-1] - n[0]) / 2
        levels = max(abs(step[LOG_JITTER]), abs(step[LOG_NOISE]), 3 * abs(step[LOG_HEIGHT]))
        length = 1 / max(1.0, drift / 0.15, levels / 0.8)
        while True:
            for a in range(SIZE):
                trial[a] = point[a] + length * step[a]
                if moving[a] and a in (LOG_JITTER, LOG_NOISE):
                    trial[a] = max(
                        log_floor, min(trial[a], _MAX_LOG_JITTER) if a == LOG_JITTER else trial[a]
                    )
            trial[LOG_HEIGHT] += growth * length * step[FREQUENCY]
            new_value, new_gradient, outer = evaluate(z, n, trial, growth, stray, nothing)
            if new_value > value:
                break
            length *= max(0.1, 0.5 / (1 + (value - new_value) / (length * gain)))
            if not length * gain > 1e-7:
                return value, gain < 0.1
        rise = bend = 0.0
        for a in range(SIZE):
            step[a] = trial[a] - point[a] if free[a] else 0.0
            gradient[a] -= new_gradient[a]
            point[a] = trial[a]
        for a in range(SIZE):
            pushed[a] = 0.0
            for b in range(SIZE):
                pushed[a] += curvature[a, b] * step[b]
            rise += gradient[a] * step[a]
            bend += pushed[a] * step[a]
        if new_value - value < 2 and rise > 0.05 * bend > 0:
            for a in range(SIZE):
                for b in range(SIZE):
                    curvature[a, b] += (
                        gradient[a] * gradient[b] / rise - pushed[a] * pushed[b] / bend
                    )
        else:
            curvature = outer
        value, gradient = new_value, new_gradient
    return value, False

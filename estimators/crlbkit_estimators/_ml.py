"""Maximum likelihood."""

import math

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.link import mod1
from crlbkit.clocksync.screening import plausible
from crlbkit.clocksync.trust import TrustCriteria
from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.units import parse_value
from crlbkit_estimators._input import Amplitude, alias, amplitudes, normalised, samples
from crlbkit_estimators._likelihood import (
    FREQUENCY,
    LOG_HEIGHT,
    LOG_JITTER,
    LOG_NOISE,
    OFFSET,
    PHASE,
    SIZE,
)
from crlbkit_estimators._spread import covariance_at
from crlbkit_estimators._starts import Record
from crlbkit_estimators._summit import Search, Summit

_STRAY = 3e-4  # the density of outliers in a robust fit, per amplitude


def ml(
    y: ArrayLike,
    amplitude: Amplitude | None,
    *,
    index: ArrayLike | None = None,
    jitter: float | None = None,
    noise: float | None = None,
    robust: bool = False,
) -> MLFit:
    """Estimate a sawtooth by maximum likelihood, for any frequency from -1/2 to 1/2.

    Parameters
    ----------
    y
        The samples.
    amplitude
        ψ, or a function of the frequency that gives it. With None it is estimated too: the
        frequency then comes out positive, and the amplitude is negative for a falling ramp.
    index
        The step n of each sample, as rising whole numbers, for a record with gaps.
    jitter, noise
        The standard deviations inside the wrap, in cycles, and outside it, in the unit of y.
        Each is estimated unless given.
    robust
        Set aside samples that the model cannot explain.
    """
    record = samples(y)
    steps = _steps(index, len(record))
    known = None if amplitude is None else float(amplitudes(amplitude, 0.0))
    kept = plausible(record, known) if robust else np.ones(len(record), dtype=bool)
    if robust:
        record, steps = samples(record[kept]), steps[kept]
    level, unit = float(record.mean()), known or math.sqrt(12) * float(record.std())
    middle = float((steps[0] + steps[-1]) // 2)
    given = {
        place: _log_level(value, name) - math.log(scale)
        for place, name, value, scale in (
            (LOG_JITTER, "jitter", jitter, 1),
            (LOG_NOISE, "noise", noise, abs(unit)),
        )
        if value is not None
    }
    search = Search(
        Record(normalised(record, level, unit), steps - middle),
        None
        if amplitude is None
        else lambda frequencies: amplitudes(amplitude, frequencies) / unit,
        given,
        _STRAY if robust else 0.0,
    )
    best, *rivals = search.summits()
    point, (covariance, log_densities) = best.point, covariance_at(search, best)

    outliers = ~kept
    if robust:  # flagged at odds that a clean record reaches once in several hundred
        sawtooth_share = np.expm1(log_densities - math.log(_STRAY) - point[LOG_HEIGHT])
        outliers[kept] = sawtooth_share * _STRAY * math.hypot(
            *np.exp(point[[LOG_JITTER, LOG_NOISE]])
        ) < 3e-3 / len(record)

    # To (offset, frequency, phase at n = 0, amplitude) in the data's units.
    height, frequency = math.exp(point[LOG_HEIGHT]), float(alias(point[FREQUENCY]))
    values = np.array(
        [level + unit * point[OFFSET], frequency, point[PHASE] - frequency * middle, unit * height]
    )
    change = np.zeros((4, SIZE))
    change[range(4), [OFFSET, FREQUENCY, PHASE, LOG_HEIGHT]] = unit, 1, 1, unit * height
    change[2, FREQUENCY] = -middle
    if amplitude is None and frequency < 0:  # mod1(-x) is 1 - mod1(x)
        mirror = np.diag([1.0, -1, -1, -1])
        mirror[0, 3] = 1
        values, change = mirror @ values, mirror @ change
    spread = change @ covariance @ change.T
    stds = np.sqrt(abs(spread.diagonal())).tolist()
    return MLFit(
        offset=float(values[0]),
        frequency=float(values[1]),
        phase=mod1(float(values[2])),
        amplitude=float(values[3]),
        warnings=_warnings(search.record, best, rivals, covariance),
        offset_std=stds[0],
        frequency_std=stds[1],
        phase_std=stds[2],
        amplitude_std=stds[3],
        covariance=spread[:3, :3],
        jitter=jitter
        if jitter is not None
        else 0.0
        if best.noise_free
        else math.exp(point[LOG_JITTER]),
        noise=noise
        if noise is not None
        else 0.0
        if best.noise_free
        else abs(unit) * math.exp(point[LOG_NOISE]),
        status="noise-free"
        if best.noise_free
        else "converged"
        if best.converged
        else "not converged",
        log_likelihood=float(log_densities.sum()) - len(record) * math.log(abs(unit) * height),
        outliers=outliers,
    )


def _log_level(value: float, name: str) -> float:
    level = parse_value(value, name)
    if level < 0 or (name == "jitter" and level > 1):
        raise InputError(f"{name} is a standard deviation: from 0, and for jitter up to 1 cycle.")
    return math.log(max(level, 1e-300))


def _steps(index: ArrayLike | None, size: int) -> FloatArray:
    if index is None:
        return np.arange(size, dtype=np.float64)
    given = np.asarray(index)
    if given.shape != (size,) or given.dtype.kind not in "iuf":
        raise InputError(f"index must hold one number for each of the {size} samples.")
    steps = given.astype(np.float64)
    if not np.isfinite(steps).all() or (steps % 1).any() or (np.diff(steps) <= 0).any():
        raise InputError(
            "index must be whole numbers that rise. Divide times by the sample period."
        )
    if steps[-1] - steps[0] >= MAX_SAMPLES:
        raise InputError(f"index may span at most {MAX_SAMPLES:,} steps. Fit shorter stretches.")
    return steps


def _warnings(
    record: Record, best: Summit, rivals: list[Summit], covariance: FloatArray
) -> tuple[str, ...]:
    frequency = float(alias(best.point[FREQUENCY]))
    if best.noise_free:
        found = [
            "The data are free of noise. The frequency is exact, but any phase between the "
            "samples nearest a wrap fits as well; the middle one is given."
        ]
    else:
        jitter, noise, height = np.exp(best.point[[LOG_JITTER, LOG_NOISE, LOG_HEIGHT]])
        cycles = frequency * record.n + best.point[PHASE]
        found = TrustCriteria(
            wraps=abs(frequency) * record.span,
            near_wrap=int(np.count_nonzero(abs(alias(cycles)) < jitter)),
            samples=len(record.z),
            jitter=jitter,
            noise=noise / height,
            wrap_std=math.sqrt(abs(covariance[PHASE, PHASE])),
        ).warnings()
        if not best.converged:
            found.append("The search stopped short of a maximum, so the estimate may be off.")
    for rival in rivals:
        other = float(alias(rival.point[FREQUENCY]))
        apart = abs(
            alias((abs(other) - abs(frequency)) if best.free[LOG_HEIGHT] else other - frequency)
        )
        if rival.value > best.value - 4 and apart > max(
            4 * abs(covariance[FREQUENCY, FREQUENCY]) ** 0.5, 0.3 / record.span
        ):
            found.append(f"A frequency of {other:.4g} cycles a sample fits about as well.")
            break
    return tuple(found)

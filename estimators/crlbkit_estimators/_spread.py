"""How far a maximum of the likelihood may lie from the truth."""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._likelihood import LOG_HEIGHT, LOG_JITTER, OFFSET, PHASE, SIZE, evaluate
from crlbkit_estimators._summit import Search, Summit


def covariance_at(search: Search, summit: Summit) -> tuple[FloatArray, FloatArray]:
    """Return a summit's covariance, and the log-density of each sample."""
    record, point, free = search.record, summit.point, summit.free
    log_densities = np.empty(len(record.z))
    value, _, outer = evaluate(
        record.z, record.n, point, summit.growth, search.stray, log_densities
    )
    if summit.noise_free:
        height = math.exp(point[LOG_HEIGHT])
        explained = log_densities >= min(0.0, log_densities.max())
        return _across_gap(record.z[explained] / height, height), log_densities
    # A phase is never more uncertain than one drawn at random, whose variance is 1/12.
    information = (outer + np.diag([1.0, 12, 12, 1, 1, 1]))[np.ix_(free, free)]
    scale = np.outer(*[information.diagonal() ** -0.5] * 2)
    covariance = np.zeros((SIZE, SIZE))
    covariance[np.ix_(free, free)] = (
        np.linalg.inv(information * scale + 1e-15 * np.eye(free.sum())) * scale
    )
    return _narrowed(search, point, value, covariance), log_densities


def _across_gap(ramp: FloatArray, height: float) -> FloatArray:
    """Return the covariance of a wrap that may lie anywhere between the samples nearest it."""
    direction = np.zeros(SIZE)
    direction[[OFFSET, PHASE]] = -height, 1
    return np.outer(direction, direction * (1 - np.ptp(ramp)) ** 2 / 12)


def _narrowed(search: Search, point: FloatArray, top: float, covariance: FloatArray) -> FloatArray:
    """Narrow the wrap's error bar where the likelihood is a plateau between cliffs.

    With no sample at the wrap, the scores at the top see nothing of the cliffs. Two standard
    errors should cost 2 in log-likelihood; if they cost far more both ways, find where they do.
    """
    std = math.sqrt(abs(covariance[PHASE, PHASE]))
    direction = covariance[PHASE] / std**2
    line = np.where(np.arange(SIZE) < LOG_JITTER, direction, 0)
    z, n = search.record.z, search.record.n

    def costs_over(distance: float, enough: float) -> bool:
        ends = (point + side * distance * line for side in (1, -1))
        return all(
            top - evaluate(z, n, end, 0.0, search.stray, np.empty(0))[0] > enough for end in ends
        )

    if std < math.exp(point[LOG_JITTER:LOG_HEIGHT].min()) / 2 or not costs_over(2 * std, 8):
        return covariance
    near, far = 1e-6 * std, 2 * std
    for _ in range(8):
        middle = math.sqrt(near * far)
        near, far = (near, middle) if costs_over(middle, 2) else (middle, far)
    return np.asarray(covariance - (std**2 - (far / 2) ** 2) * np.outer(direction, direction))

"""The last steps to a likelihood's maximum, where Fisher scoring would stall.

With Laplace noise the maximum lies on kinks, and scoring stops on the first that it meets. BFGS
with a weak Wolfe line search does not: each step crosses a kink, and the change in the score
shrinks its metric across that kink, so that later steps run along it. It also corrects a Fisher
matrix that was only estimated.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.likelihood import Likelihood

_STEPS_PER_UNKNOWN = 50  # convergence is linear, and takes about ten
_TRIES = 30  # lengths of one step; a billionth of the first changes nothing
_CONVERGED = 1e-6  # the rise in the log-likelihood that the next step promises
_SUFFICIENT_RISE, _FLATTENED = 1e-4, 0.5  # Wolfe's two constants


def finish_by_bfgs(
    likelihood: Likelihood,
    record: Any,
    start: Mapping[str, float],
    unknown: Sequence[str],
    covariance: FloatArray,
) -> dict[str, float]:
    """Return the values at the maximum near ``start``, where the Fisher matrix has this inverse."""

    def values(point: FloatArray) -> dict[str, float]:
        return {**start, **dict(zip(unknown, point.tolist(), strict=True))}

    def line_search(
        point: FloatArray, height: float, step: FloatArray, slope: Any
    ) -> tuple[FloatArray, float, FloatArray] | None:
        """Bisect for a length at which the likelihood has risen, and its slope has fallen."""
        short, length, long = 0.0, 1.0, math.inf
        for _ in range(_TRIES):
            moved = point + length * step
            reached, _ = likelihood.value(record, values(moved))
            if reached > height + _SUFFICIENT_RISE * length * slope:
                new_score = likelihood.score(record, values(moved))
                if new_score @ step <= _FLATTENED * slope:
                    return moved, reached, new_score
                short = length
            else:
                long = length
            length = 2 * short if long == math.inf else (short + long) / 2
        return None

    point, metric = np.array([start[name] for name in unknown]), covariance
    height, score = likelihood.value(record, start)[0], likelihood.score(record, start)
    for _ in range(_STEPS_PER_UNKNOWN * len(unknown)):
        step = metric @ score
        found = (
            line_search(point, height, step, step @ score) if step @ score > _CONVERGED else None
        )
        if found is None:
            break
        moved, fall = found[0] - point, score - found[2]
        projection = np.eye(len(point)) - np.outer(moved, fall) / (moved @ fall)
        metric = projection @ metric @ projection.T + np.outer(moved, moved) / (moved @ fall)
        point, height, score = found
    return values(point)

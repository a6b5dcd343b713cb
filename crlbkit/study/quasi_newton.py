"""The last steps to a likelihood's maximum, where Fisher scoring would stall.

With Laplace noise the maximum lies on kinks, and scoring stops on the first that it meets. BFGS
with a weak Wolfe line search does not: each step crosses a kink, and the change in the score
shrinks its metric across that kink, so that later steps run along it. It also corrects a Fisher
matrix that was only estimated.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.trial_block import TrialValues, dot, picked, times

_STEPS_PER_UNKNOWN = 50  # convergence is linear, and takes about ten
_TRIES = 30  # lengths of one step; a billionth of the first changes nothing
_CONVERGED = 1e-6  # the rise in the log-likelihood that the next step promises
_SUFFICIENT_RISE, _FLATTENED = 1e-4, 0.5  # Wolfe's two constants


def finish_by_bfgs(
    likelihood: Likelihood,
    records: Any,
    start: TrialValues,
    unknown: Sequence[str],
    covariance: FloatArray,
) -> FloatArray:
    """Return the unknowns at the maximum near each trial's ``start``.

    ``covariance`` is the inverse of each trial's Fisher matrix there. In one round, every trial
    that has not finished tries one length of its step. It bisects for a length at which the
    likelihood has risen, and its slope has fallen.
    """
    point, metric = start.columns(unknown), covariance.copy()
    value, score = likelihood.value(records, start)[0], likelihood.score(records, start)
    step, slope = np.empty_like(point), np.empty(len(point))
    short, length, long, tries, steps_taken = np.zeros((5, len(point)))

    def begin_step(trials: IntArray) -> None:
        step[trials] = times(metric[trials], score[trials])
        slope[trials] = dot(step[trials], score[trials])
        short[trials], length[trials], long[trials], tries[trials] = 0, 1, np.inf, 0

    def unfinished() -> IntArray:
        has_steps = steps_taken < _STEPS_PER_UNKNOWN * len(unknown)
        return np.flatnonzero(has_steps & (slope > _CONVERGED) & (tries < _TRIES))

    begin_step(np.arange(len(point)))
    while len(trials := unfinished()):
        moved = point[trials] + length[trials, None] * step[trials]
        at = start[trials].replaced(unknown, moved)
        reached, _ = likelihood.value(picked(records, trials), at)
        risen = reached > value[trials] + _SUFFICIENT_RISE * length[trials] * slope[trials]
        new_score = np.full_like(moved, np.nan)
        if risen.any():
            new_score[risen] = likelihood.score(picked(records, trials[risen]), at[risen])
        taken = risen & (dot(new_score, step[trials]) <= _FLATTENED * slope[trials])

        short[trials[risen]] = length[trials[risen]]
        long[trials[~risen]] = length[trials[~risen]]
        length[:] = np.where(long == np.inf, 2 * short, (short + long) / 2)
        tries[trials] += 1

        done = trials[taken]
        change, fall = moved[taken] - point[done], score[done] - new_score[taken]
        metric[done] = _updated(metric[done], change, fall)
        point[done], value[done], score[done] = moved[taken], reached[taken], new_score[taken]
        steps_taken[done] += 1
        begin_step(done)
    return point


def _updated(metric: FloatArray, change: FloatArray, fall: FloatArray) -> FloatArray:
    """Return P·H·Pᵀ + s·sᵀ/(sᵀy), with P = I − s·yᵀ/(sᵀy), for a step s and the score's fall y."""
    scaled = change[:, :, None] / dot(change, fall)[:, None, None]
    projection = np.eye(change.shape[1]) - scaled * fall[:, None]
    return np.asarray(projection @ metric @ projection.swapaxes(1, 2) + scaled * change[:, None])

"""The sums over trials from which the Bayes limit and its check follow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.named_bound import BAYES
from crlbkit.study.trial_sums import TrialSums, is_usable

# A search missed a mode if the truth is far likelier than any point that it met, and lies far from
# its estimate. The truth is itself a draw from the posterior, so it can be a little of either.
_MISSED_LOG_LIKELIHOOD = 3.0  # twenty times as likely
_MISSED_STDS = 4.0


class BayesTrial(NamedTuple):
    """For each quantity, the posterior mean's error e, and the posterior means of e² and e⁴."""

    errors: FloatArray
    variance: FloatArray
    fourth_moment: FloatArray
    truth_over_highest: float
    """By how much the log-likelihood at the truth exceeds the highest that the search met."""


def bayes_sums(found: Mapping[int, BayesTrial], estimators_errors: FloatArray) -> TrialSums:
    """Sum over the trials whose posterior was found. Below, v is the posterior variance.

    ``found`` has them by their rows of ``estimators_errors``: (trial, estimator, quantity).

    ``bound_bayes`` is Σ v, and ``bayes_squares`` Σ v². ``bayes_gap``, ``bayes_gap_squares`` and
    ``bayes_gap_variance`` are Σ d, Σ d² and Σ Var(d | record), each with two rows: for d = e² − v,
    and for d = (e² − v)/v. ``bayes_missed`` is Σ e² over the trials in which a mode was missed.
    ``bayes_cross`` is Σ v times each estimator's squared error.
    """
    trials, quantities = list(found.values()), estimators_errors.shape[2]
    paired = np.where(is_usable(estimators_errors), estimators_errors, 0.0)[list(found)]
    errors, variance, fourth_moment = (
        np.reshape([trial[k] for trial in trials], (len(trials), quantities)) for k in range(3)
    )
    # A quantity that no drawn unknown changes has no variance, and its error is only rounding.
    squares = np.where(variance == 0, 0.0, errors**2)
    scales = np.stack([np.ones_like(variance), np.where(variance == 0, 1.0, variance)], axis=1)
    gaps = (squares - variance)[:, None] / scales
    likelier = np.array([trial.truth_over_highest > _MISSED_LOG_LIKELIHOOD for trial in trials])
    missed = likelier.reshape(-1, 1).astype(bool) & (squares > _MISSED_STDS**2 * variance)
    return {
        BAYES.column: variance.sum(axis=0),
        "bayes_squares": (variance**2).sum(axis=0),
        "bayes_gap": gaps.sum(axis=0),
        "bayes_gap_squares": (gaps**2).sum(axis=0),
        "bayes_gap_variance": ((fourth_moment - variance**2)[:, None] / scales**2).sum(axis=0),
        "bayes_missed": np.where(missed, squares, 0.0).sum(axis=0),
        "bayes_cross": (paired**2 * variance[:, None]).sum(axis=0),
        "bayes_unresolved": np.array(len(estimators_errors) - len(trials), dtype=np.float64),
    }

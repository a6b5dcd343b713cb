"""What the estimators gave in a batch of trials."""

from typing import Any

import numpy as np

from crlbkit.core.plugins import describe_error
from crlbkit.study.bayes_sums import BayesTrial
from crlbkit.study.posterior_mean import PosteriorMean
from crlbkit.study.timing import Timing


class BatchEstimates:
    """Arrays with the axes (trial, estimator), and by estimator the first failure and warning.

    A trial is given by its row, counted from the batch's first.

    Attributes
    ----------
    seconds, timed
        The time taken times its weight in the mean time, and that weight.
    efficient_errors, rival_peaks
        By trial: each quantity's e*, or NaN, and whether its likelihood has a rival peak.
    """

    def __init__(self, trials: range, estimators: int, parameters: int, quantities: int) -> None:
        self.trials, shape = trials, (len(trials), estimators)
        self.parameters = np.full((*shape, parameters), np.nan)
        self.covariances = np.full((*shape, parameters, parameters), np.nan)
        self.seconds, self.timed, self.warned = np.zeros((3, *shape))
        self.efficient_errors = np.full((len(trials), quantities), np.nan)
        self.rival_peaks = np.zeros(len(trials), dtype=bool)
        self.posterior_means: dict[tuple[int, int], PosteriorMean] = {}
        self.bayes: dict[int, BayesTrial] = {}
        self.failures: dict[int, tuple[int, str]] = {}
        self.warnings: dict[int, tuple[int, str]] = {}
        self.unresolved: str | None = None
        self.machine_failed = False

    def add_timing(self, rows: int | slice, estimator: int, timing: Timing) -> None:
        """Keep the time that each of these trials took."""
        self.seconds[rows, estimator] = timing.seconds * timing.weight
        self.timed[rows, estimator] = timing.weight

    def add_fit(self, row: int, estimator: int, fit: Any, parameters: Any) -> None:
        """Keep an estimator's parameters, and what else its result has."""
        self.parameters[row, estimator] = parameters
        if isinstance(fit, PosteriorMean):
            self.posterior_means[row, estimator] = fit
        covariance = getattr(fit, "covariance", None)
        if covariance is not None and np.shape(covariance) == self.covariances.shape[2:]:
            self.covariances[row, estimator] = covariance
        warnings = getattr(fit, "warnings", None)
        if isinstance(warnings, list | tuple) and warnings:
            self.warned[row, estimator] = 1
            self.warnings.setdefault(estimator, (self.trials[row], str(warnings[0])))

    def add_error(self, row: int, estimator: int, error: BaseException) -> None:
        """Count a trial as failed, since the estimator raised this."""
        self.add_failure(row, estimator, describe_error(error))
        self.machine_failed |= isinstance(error, ImportError | OSError | MemoryError)
        self.parameters[row, estimator] = np.nan

    def add_failure(self, row: int, estimator: int, text: str) -> None:
        """Keep why a trial failed, unless that or an earlier one has a reason already."""
        if estimator not in self.failures or self.trials[row] < self.failures[estimator][0]:
            self.failures[estimator] = (self.trials[row], text)

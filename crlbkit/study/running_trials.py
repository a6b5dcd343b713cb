"""Running a batch of trials: simulate each record, call each estimator, and sum the errors."""

import copy
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from crlbkit.core.arrays import FloatArray, propagated
from crlbkit.core.names import first_clause
from crlbkit.core.plugins import Estimator, Plugin, describe_error, forget_imports
from crlbkit.study.bayes_sums import BayesTrial, bayes_sums
from crlbkit.study.case import Case
from crlbkit.study.control_variate import control_sums
from crlbkit.study.design import Design
from crlbkit.study.named_bound import BOUND_COLUMNS
from crlbkit.study.posterior_mean import PosteriorMean
from crlbkit.study.priors import Priors
from crlbkit.study.provenance import require_same
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import UnresolvedError
from crlbkit.study.trial_searches import SEARCHING_ESTIMATORS, Searches, TrialSearches
from crlbkit.study.trial_sums import TrialSums, is_usable, sum_trials

_PROBED_TRIALS = 8  # at each point, whose likelihood is searched for a rival peak


@dataclass(frozen=True)
class StudyEstimator:
    """An estimator in a study. It has a plugin, or else is one that the scenario has built in."""

    label: str
    plugin: Plugin | None
    settings: Mapping[str, Any]
    built_in: str | None = None
    """``ml``, ``global-ml`` or ``posterior-mean``."""


@dataclass(frozen=True)
class TrialSetup:
    """All that decides a study's numbers.

    ``scenario`` derives the model anew in a worker. ``packages`` has a hash of each package that
    a worker needs.
    """

    scenario: Callable[[], Scenario]
    design: Design
    priors: Priors
    estimators: tuple[StudyEstimator, ...]
    gross_error: float
    packages: Mapping[str, str]


@dataclass
class BatchResult:
    """A batch's sums, and by estimator the trial and text of its first failure and warning."""

    sums: TrialSums
    failures: dict[int, tuple[int, str]] = field(default_factory=dict)
    warnings: dict[int, tuple[int, str]] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)
    """The kinds of reason not to trust the bound."""
    unresolved: str | None = None
    """Why the first posterior that the Bayes limit lacks was not found."""
    machine_failed: bool = False
    """Whether a trial failed for a cause that lies with the machine, and so may pass."""


class _Estimates:
    """What the estimators gave in a batch. Arrays start with the axes (trial, estimator)."""

    def __init__(self, trials: int, estimators: int, parameters: int) -> None:
        self.parameters = np.full((trials, estimators, parameters), np.nan)
        self.covariances = np.full((trials, estimators, parameters, parameters), np.nan)
        self.seconds = np.zeros((trials, estimators))
        self.warned = np.zeros((trials, estimators))
        self.posterior_means: dict[tuple[int, int], PosteriorMean] = {}
        self.bayes: dict[int, BayesTrial] = {}
        self.efficient_errors: dict[int, FloatArray] = {}
        self.rival_peaks = 0


class TrialRunner:
    """Runs the trials of a `TrialSetup`, with its model derived and its estimators loaded."""

    def __init__(
        self, setup: TrialSetup, scenario: Scenario, functions: Sequence[Estimator | None]
    ) -> None:
        self.setup, self.scenario, self._functions = setup, scenario, functions
        self._points = setup.design.points
        self._threads = ThreadpoolController()
        self._has_run = False
        searching = (e.label for e in setup.estimators if e.built_in in SEARCHING_ESTIMATORS)
        self.searches = Searches(scenario, setup.priors, next(searching, None))

    def searches_of(
        self, point: Mapping[str, float], trial: int, case: Case, record: Any
    ) -> TrialSearches:
        """Return what searches a trial's record, once it is asked to."""
        streams = partial(self.setup.design.generator, point, trial)
        return TrialSearches(self.searches, case, record, streams)

    def estimators_for(
        self, case: Case, record: Any, searches: TrialSearches
    ) -> Iterator[Callable[[], Any]]:
        """Yield each estimator, ready to be called on its own copy of the record."""
        for entry, function in zip(self.setup.estimators, self._functions, strict=True):
            if entry.built_in in SEARCHING_ESTIMATORS:
                yield partial(searches.estimate, entry.built_in)
            else:
                function = function or case.maximum_likelihood
                yield partial(_estimate, function, case.told, entry.settings, record)

    def run(self, point_index: int, trials: range) -> BatchResult:
        """Run some trials of one point."""
        # One thread, since how a BLAS library splits a sum changes its last bits.
        with self._threads.limit(limits=1), np.errstate(all="ignore"):
            return self._run(self._points[point_index], trials)

    def _run(self, point: Mapping[str, float], trials: range) -> BatchResult:
        result = BatchResult({})
        cases, estimates = self._simulate_and_estimate(point, trials, result)
        if not self._has_run and len(trials) > 1:  # the first call may have had to compile
            estimates.seconds[0] = 0
        self._has_run = True

        errors, stds = self._errors(cases, estimates)
        for row, e in np.argwhere(~is_usable(errors).all(axis=2)).tolist():
            if e not in result.failures or trials[row] < result.failures[e][0]:
                given = estimates.parameters[row, e].tolist()
                text = f"it gave {given}, which makes a quantity NaN or vast"
                result.failures[e] = (trials[row], text)
        bounds = np.array([case.bound for case in cases])
        doubtful = np.array([bool(case.doubts) for case in cases])
        result.doubts.update(first_clause(text) for case in cases for text in case.doubts)
        result.sums.update(
            sum_trials(errors, stds, bounds, doubtful, self.setup.gross_error),
            **self._bound_sums(cases),
            **control_sums(errors, self._controls(estimates, bounds), estimates.rival_peaks),
            warned=estimates.warned.sum(axis=0),
            seconds=estimates.seconds.sum(axis=0),
            timed=(estimates.seconds > 0).sum(axis=0) * 1.0,
        )
        if self.searches.for_limit is not None:
            result.sums.update(bayes_sums(estimates.bayes, errors))
        for total in self.scenario.totals:  # a length has no sign, and so no bias
            result.sums["errors"][:, self.scenario.quantities.index(total)] = np.nan
        return result

    def _simulate_and_estimate(
        self, point: Mapping[str, float], trials: range, result: BatchResult
    ) -> tuple[list[Case], _Estimates]:
        """Return each trial's case and estimates. Note failures and warnings in ``result``."""
        design, size = self.setup.design, len(self.scenario.fitted)
        estimates = _Estimates(len(trials), len(self.setup.estimators), size)
        cases: list[Case] = []
        for row, trial in enumerate(trials):
            values, rng = design.trial(point, trial)
            # Unless values are drawn at random, all trials of a point share one case.
            case = self.scenario.case(values) if design.drawn or not cases else cases[0]
            cases.append(case)
            record = case.draw(rng)
            if case.efficient_error is not None:
                estimates.efficient_errors[row] = case.efficient_error(record)
            if case.has_rival_peak is not None and trial < _PROBED_TRIALS:
                estimates.rival_peaks += case.has_rival_peak(record)
            searches = self.searches_of(point, trial, case, record)
            for e, estimator in enumerate(self.estimators_for(case, record, searches)):
                started = time.perf_counter()
                try:
                    fit = estimator()
                    estimates.seconds[row, e] = time.perf_counter() - started
                    estimates.parameters[row, e] = searches.parameters(fit)
                    if isinstance(fit, PosteriorMean):
                        estimates.posterior_means[row, e] = fit
                    covariance = getattr(fit, "covariance", ())
                    if np.shape(covariance) == (size, size):
                        estimates.covariances[row, e] = covariance
                    warnings = getattr(fit, "warnings", ())
                    if isinstance(warnings, list | tuple) and warnings:
                        estimates.warned[row, e] = 1
                        result.warnings.setdefault(e, (trial, str(warnings[0])))
                except (Exception, SystemExit) as error:
                    result.failures.setdefault(e, (trial, describe_error(error)))
                    result.machine_failed |= isinstance(error, ImportError | OSError | MemoryError)
                    estimates.parameters[row, e] = np.nan
            if self.searches.for_limit is not None:
                try:
                    estimates.bayes[row] = searches.bayes()
                except UnresolvedError as error:
                    result.unresolved = result.unresolved or str(error)
        return cases, estimates

    def _controls(self, estimates: _Estimates, bounds: FloatArray) -> FloatArray:
        """Return e*² − bound for each trial and quantity. Without an e*, 0 has the same mean."""
        efficient = np.full_like(bounds, np.nan)
        for row, errors in estimates.efficient_errors.items():
            efficient[row] = errors
        controls = self.scenario.with_totals(efficient) ** 2 - bounds
        return np.where(np.isnan(controls), 0.0, controls)

    def _bound_sums(self, cases: list[Case]) -> TrialSums:
        """Sum each named bound over the trials; NaN for those that the model does not have."""
        sums = dict.fromkeys(BOUND_COLUMNS, np.full(len(self.scenario.quantities), np.nan))
        for bound in (*self.scenario.bounds, *self.searches.bounds):
            assert bound.value is not None
            if self.setup.design.drawn:
                values = [bound.value(case) for case in cases]
            else:
                values = [bound.value(cases[0])] * len(cases)
            sums[bound.column] = np.sum(values, axis=0)
        return sums

    def _errors(self, cases: list[Case], given: _Estimates) -> tuple[FloatArray, FloatArray]:
        """Return the quantities' errors and stated standard errors, for each trial and estimator.

        All fits of one case are converted at once, which is much quicker than one by one.
        """
        fitted, covariances = given.parameters, given.covariances
        shape = (*fitted.shape[:2], len(self.scenario.quantities))
        estimates, stds = np.empty(shape), np.empty(shape)
        step = 1 if self.setup.design.drawn else len(cases)
        size = fitted.shape[-1]
        for first in range(0, len(cases), step):
            rows = slice(first, first + step)
            quantities, gradients = cases[first].convert(fitted[rows].reshape(-1, size))
            estimates[rows] = quantities.reshape(-1, *shape[1:])
            stated = propagated(gradients, covariances[rows].reshape(-1, size, size))
            stds[rows] = stated.reshape(-1, *shape[1:])
        for at, mean in given.posterior_means.items():  # which has each quantity's own estimate
            estimates[at], stds[at] = mean.quantities, np.sqrt(mean.variance)
        truths = np.array([case.truth for case in cases])
        return self.scenario.errors(estimates, truths[:, None]), stds


def _estimate(function: Any, told: Any, settings: Mapping[str, Any], record: Any) -> Any:
    return function(record.copy(), copy.copy(told), **settings)


_RUNNERS: dict[bytes, TrialRunner] = {}
_SETTING_UP = threading.Lock()


def with_runner(pickled_setup: bytes, work: Callable[[TrialRunner], Any]) -> Any:
    """Do some work in a worker, which keeps its `TrialRunner` from one task to the next."""
    with _SETTING_UP:
        if pickled_setup not in _RUNNERS:
            setup = pickle.loads(pickled_setup)  # sent by the process that runs the study
            require_same(setup.packages)
            forget_imports()
            functions = [entry.plugin and entry.plugin.load() for entry in setup.estimators]
            _RUNNERS.clear()
            _RUNNERS[pickled_setup] = TrialRunner(setup, setup.scenario(), functions)
        runner = _RUNNERS[pickled_setup]
    return work(runner)

"""Running a batch of trials: simulate each record, call each estimator, and sum the errors."""

import copy
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from crlbkit.core.arrays import FloatArray, propagated
from crlbkit.core.names import first_clause
from crlbkit.core.plugins import Estimator, Plugin, forget_imports
from crlbkit.study.batch_estimates import BatchEstimates
from crlbkit.study.bayes_sums import bayes_sums
from crlbkit.study.case import BlockFunction, Case
from crlbkit.study.control_variate import control_sums
from crlbkit.study.design import Design
from crlbkit.study.named_bound import BOUND_COLUMNS
from crlbkit.study.priors import Priors
from crlbkit.study.provenance import require_same
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import UnresolvedError
from crlbkit.study.timing import Stopwatch, Timing
from crlbkit.study.trial_searches import SEARCHING_ESTIMATORS, Searches, TrialSearches
from crlbkit.study.trial_sums import TrialSums, add_sums, is_usable, sum_trials

_PROBED_TRIALS = 8  # at each point, whose likelihood is searched for a rival peak
_SAMPLES_HELD = 250_000  # records are drawn until they have so many, and then estimated from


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

    parts: list[TrialSums]
    """The sums of each part of the batch, in order; see `Design.trials_summed_at_once`."""
    failures: dict[int, tuple[int, str]] = field(default_factory=dict)
    warnings: dict[int, tuple[int, str]] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)
    """The kinds of reason not to trust the bound."""
    unresolved: str | None = None
    """Why the first posterior that the Bayes limit lacks was not found."""
    machine_failed: bool = False
    """Whether a trial failed for a cause that lies with the machine, and so may pass."""

    @property
    def sums(self) -> TrialSums:
        """The sums over the whole batch."""
        return add_sums(None, *self.parts)


class TrialRunner:
    """Runs the trials of a `TrialSetup`, with its model derived and its estimators loaded."""

    def __init__(
        self, setup: TrialSetup, scenario: Scenario, functions: Sequence[Estimator | None]
    ) -> None:
        self.setup, self.scenario, self._functions = setup, scenario, functions
        self._points = setup.design.points
        self._threads = ThreadpoolController()
        self._stopwatch, self._ml_has_run = Stopwatch(), False
        self._last_case: tuple[Mapping[str, float], Case] | None = None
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
                estimator = function or case.maximum_likelihood
                yield partial(_estimate, estimator, case.told, entry.settings, record)

    def run(self, point_index: int, trials: range) -> BatchResult:
        """Run some trials of one point."""
        # One thread, since how a BLAS library splits a sum changes its last bits.
        with self._threads.limit(limits=1), np.errstate(all="ignore"):
            return self._run(point_index, trials)

    def _run(self, point_index: int, trials: range) -> BatchResult:
        design, scenario, point = self.setup.design, self.scenario, self._points[point_index]
        size = design.trials_summed_at_once(point)
        parts = [slice(first, first + size) for first in range(0, len(trials), size)]
        values, generators = zip(*(design.trial(point, trial) for trial in trials), strict=True)
        if design.drawn:
            cases = [case for rows in parts for case in scenario.cases(values[rows])]
        else:
            cases = [self._shared_case(values[0])] * len(trials)
        estimates = BatchEstimates(
            trials, len(self.setup.estimators), len(scenario.fitted), len(scenario.quantities)
        )
        for rows, records in _blocks_of_records(cases, generators):
            _note_efficient_errors(estimates, rows, cases[rows], records)
            for e, entry in enumerate(self.setup.estimators):
                if entry.built_in == "ml":
                    self._run_own_ml(estimates, e, rows, cases[rows], records)
            if any(e.built_in != "ml" for e in self.setup.estimators) or self.searches.for_limit:
                for row, record in enumerate(records, rows.start):
                    self._run_others(estimates, point_index, row, cases[row], record)
        return BatchResult(
            parts=[self._sums(estimates, rows, cases[rows]) for rows in parts],
            failures=estimates.failures,
            warnings=estimates.warnings,
            doubts={first_clause(text) for text in {t for case in cases for t in case.doubts}},
            unresolved=estimates.unresolved,
            machine_failed=estimates.machine_failed,
        )

    def _shared_case(self, values: Mapping[str, float]) -> Case:
        """Return the case of a point that has no drawn values. Its next batch reuses it."""
        last = self._last_case
        if last is None or last[0] != values:
            self._last_case = last = values, self.scenario.case(values)
        return last[1]

    def _run_own_ml(
        self, estimates: BatchEstimates, e: int, rows: slice, cases: list[Case], records: list[Any]
    ) -> None:
        """Run the scenario's ``ml`` on a block. A trial's time is its share of the block's."""
        each = [case.maximum_likelihood for case in cases if case.maximum_likelihood]
        maximise = partial(each[0].scoring.maximise, **self.setup.estimators[e].settings)
        truths = [one.truth for one in each]
        if len(records) > 1 and not self._ml_has_run:  # or the first block would go untimed
            self._stopwatch.time(partial(maximise, truths[:1], records[:1]), "ml")
        self._ml_has_run = True
        fits, timing = self._stopwatch.time(partial(maximise, truths, records), "ml")
        estimates.add_timing(rows, e, Timing(timing.seconds / len(fits), timing.weight))
        for row, fit in enumerate(fits, rows.start):
            if isinstance(fit, Exception):
                estimates.add_error(row, e, fit)
            else:
                estimates.add_fit(row, e, fit, list(fit.values.values()))

    def _run_others(
        self, estimates: BatchEstimates, point_index: int, row: int, case: Case, record: Any
    ) -> None:
        """Run the estimators that take one record at a time, and the Bayes limit's search."""
        searches = self.searches_of(self._points[point_index], estimates.trials[row], case, record)
        for e, estimator in enumerate(self.estimators_for(case, record, searches)):
            if self.setup.estimators[e].built_in == "ml":
                continue
            try:
                fit, timing = self._stopwatch.time(estimator, (point_index, e))
                estimates.add_timing(row, e, timing)
                estimates.add_fit(row, e, fit, searches.parameters(fit))
            except (Exception, SystemExit) as error:
                estimates.add_error(row, e, error)
        if self.searches.for_limit is not None:
            try:
                estimates.bayes[row] = searches.bayes()
            except UnresolvedError as error:
                estimates.unresolved = estimates.unresolved or str(error)

    def _sums(self, estimates: BatchEstimates, rows: slice, cases: list[Case]) -> TrialSums:
        """Sum over some of a batch's trials. An error that is no number is a failure."""
        errors, stds = self._errors(estimates, rows, cases)
        for place, e in np.argwhere(~is_usable(errors).all(axis=2)).tolist():
            given = estimates.parameters[rows.start + place, e].tolist()
            text = f"it gave {given}, which makes a quantity NaN or vast"
            estimates.add_failure(rows.start + place, e, text)
        bounds = np.array([case.bound for case in cases])
        doubtful = np.array([bool(case.doubts) for case in cases])
        # The control is e*² − bound. Without an e*, 0 has the same mean.
        controls = self.scenario.with_totals(estimates.efficient_errors[rows]) ** 2 - bounds
        controls = np.where(np.isnan(controls), 0.0, controls)
        sums = {
            **sum_trials(errors, stds, bounds, doubtful, self.setup.gross_error),
            **self._bound_sums(cases),
            **control_sums(errors, controls, int(estimates.rival_peaks[rows].sum())),
            "warned": estimates.warned[rows].sum(axis=0),
            "seconds": estimates.seconds[rows].sum(axis=0),
            "timed": estimates.timed[rows].sum(axis=0),
        }
        if self.searches.for_limit is not None:
            places = enumerate(range(rows.start, rows.start + len(cases)))
            found = {k: estimates.bayes[row] for k, row in places if row in estimates.bayes}
            sums |= bayes_sums(found, errors)
        for total in self.scenario.totals:  # a length has no sign, and so no bias
            sums["errors"][:, self.scenario.quantities.index(total)] = np.nan
        return sums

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

    def _errors(
        self, given: BatchEstimates, rows: slice, cases: list[Case]
    ) -> tuple[FloatArray, FloatArray]:
        """Return the quantities' errors and stated standard errors, for each trial and estimator.

        All fits of one case are converted at once, which is much quicker than one by one.
        """
        fitted, size = given.parameters[rows], len(self.scenario.fitted)
        distinct = cases if self.setup.design.drawn else cases[:1]
        estimates, gradients = self.scenario.convert(
            distinct, fitted.reshape(len(distinct), -1, size)
        )
        shape = (*fitted.shape[:2], len(self.scenario.quantities))
        estimates = estimates.reshape(shape)
        stds = propagated(gradients.reshape(*shape, size), given.covariances[rows])
        for (row, e), mean in given.posterior_means.items():  # with each quantity's own estimate
            if rows.start <= row < rows.stop:
                at = row - rows.start, e
                estimates[at], stds[at] = mean.quantities, np.sqrt(mean.variance)
        truths = np.array([case.truth for case in cases])
        return self.scenario.errors(estimates, truths[:, None]), stds


def _blocks_of_records(
    cases: Sequence[Case], generators: Sequence[np.random.Generator]
) -> Iterator[tuple[slice, list[Any]]]:
    """Draw each trial's record, and yield them in blocks of a bounded size, with their rows."""
    records: list[Any] = []
    for stop, (case, rng) in enumerate(zip(cases, generators, strict=True), 1):
        records.append(case.draw(rng))
        if stop == len(cases) or len(records) * records[0].size >= _SAMPLES_HELD:
            yield slice(stop - len(records), stop), records
            records = []


def _note_efficient_errors(
    estimates: BatchEstimates, rows: slice, cases: list[Case], records: list[Any]
) -> None:
    """Note what the control variate needs of each record of a block."""
    together = {}
    for row, (case, record) in enumerate(zip(cases, records, strict=True), rows.start):
        if isinstance(case.efficient_error, BlockFunction):
            together[row] = case.efficient_error, record
        elif case.efficient_error is not None:
            estimates.efficient_errors[row] = case.efficient_error(record)
        if case.has_rival_peak is not None and estimates.trials[row] < _PROBED_TRIALS:
            estimates.rival_peaks[row] = case.has_rival_peak(record)
    if together:
        functions, their_records = zip(*together.values(), strict=True)
        estimates.efficient_errors[list(together)] = functions[0].of_block(functions, their_records)


def _estimate(function: Any, told: Any, settings: Mapping[str, Any], record: Any) -> Any:
    # A method's copy would be bound to the same object, and is slow to make.
    own = told if isinstance(told, MethodType) else copy.copy(told)
    return function(record.copy(), own, **settings)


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

"""What a worker does: run a block of trials and sum them."""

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
from crlbkit.core.names import gist
from crlbkit.core.plugins import Estimator, Plugin, describe_error, forget_imports
from crlbkit.study.case import Case
from crlbkit.study.design import Design
from crlbkit.study.named_bound import BOUND_COLUMNS
from crlbkit.study.provenance import require_same
from crlbkit.study.scenario import Scenario
from crlbkit.study.tally import Tally, tally_trials, usable


@dataclass(frozen=True)
class StudyEstimator:
    """An estimator in a study. With no plugin, it is the model's own maximum likelihood."""

    label: str
    plugin: Plugin | None
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    """All that decides a study's numbers.

    ``scenario`` derives the model anew in a worker. ``packages`` has a hash of each package that
    a worker needs.
    """

    scenario: Callable[[], Scenario]
    design: Design
    entrants: tuple[StudyEstimator, ...]
    gross_error: float
    packages: Mapping[str, str]


@dataclass
class Outcome:
    """A block's sums, and by estimator the trial and text of its first failure and warning."""

    tally: Tally
    failures: dict[int, tuple[int, str]] = field(default_factory=dict)
    warnings: dict[int, tuple[int, str]] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)
    """The kinds of reason not to trust the bound."""
    machine_failed: bool = False
    """Whether a trial failed for a cause that lies with the machine, and so may pass."""


class TrialRunner:
    """A job with its model derived and its estimators loaded."""

    def __init__(self, job: Job, scenario: Scenario, functions: Sequence[Estimator | None]) -> None:
        self.job, self.scenario, self._functions = job, scenario, functions
        self._points = job.design.points
        self._threads = ThreadpoolController()
        self._warm = False

    def estimators(self, case: Case) -> Iterator[Callable[[Any], Any]]:
        """Yield each estimator as a function of the record, which it may spoil if it likes."""
        for entrant, function in zip(self.job.entrants, self._functions, strict=True):
            yield partial(
                _estimate, function or case.maximum_likelihood, case.told, entrant.settings
            )

    def run(self, place: int, trials: range) -> Outcome:
        """Run some trials of one point."""
        # One thread, since how a BLAS library splits a sum changes its last bits.
        with self._threads.limit(limits=1), np.errstate(all="ignore"):
            return self._run(self._points[place], trials)

    def _run(self, point: Mapping[str, float], trials: range) -> Outcome:
        job, outcome = self.job, Outcome({})
        shape, size = (len(trials), len(job.entrants)), len(self.scenario.fitted)
        fitted, covariances = np.full((*shape, size), np.nan), np.full((*shape, size, size), np.nan)
        seconds, warned = np.zeros((2, *shape))
        cases: list[Case] = []
        for row, number in enumerate(trials):
            values, rng = job.design.trial(point, number)
            case = self.scenario.case(values) if job.design.drawn or not cases else cases[0]
            cases.append(case)
            record = case.draw(rng)
            for column, estimator in enumerate(self.estimators(case)):
                started = time.perf_counter()
                try:
                    result = estimator(record)
                    seconds[row, column] = time.perf_counter() - started
                    fitted[row, column] = self.scenario.parameters(result)
                    if np.shape(stated := getattr(result, "covariance", ())) == (size, size):
                        covariances[row, column] = stated
                    remarks = getattr(result, "warnings", ())
                    if isinstance(remarks, list | tuple) and remarks:
                        warned[row, column] = 1
                        outcome.warnings.setdefault(column, (number, str(remarks[0])))
                except (Exception, SystemExit) as error:
                    outcome.failures.setdefault(column, (number, describe_error(error)))
                    outcome.machine_failed |= isinstance(error, ImportError | OSError | MemoryError)
                    fitted[row, column] = np.nan
        if not self._warm and len(trials) > 1:  # the first call may have had to compile
            seconds[0] = 0
        self._warm = True

        errors, stds = self._errors(cases, fitted, covariances)
        for row, column in np.argwhere(~usable(errors).all(axis=2)).tolist():
            if trials[row] < outcome.failures.get(column, (trials.stop,))[0]:
                text = f"it gave {fitted[row, column].tolist()}, which makes a quantity NaN or vast"
                outcome.failures[column] = (trials[row], text)
        bounds = np.array([case.bound for case in cases])
        doubtful = np.array([bool(case.doubts) for case in cases])
        outcome.doubts.update(gist(text) for case in cases for text in case.doubts)
        outcome.tally.update(
            tally_trials(errors, stds, bounds, doubtful, job.gross_error),
            **self._bound_sums(cases),
            warned=warned.sum(axis=0),
            seconds=seconds.sum(axis=0),
            timed=(seconds > 0).sum(axis=0) * 1.0,
        )
        return outcome

    def _bound_sums(self, cases: list[Case]) -> Tally:
        """Sum each named bound over the trials; NaN for those that the model does not have."""
        sums = dict.fromkeys(BOUND_COLUMNS, np.full(len(self.scenario.quantities), np.nan))
        for bound in self.scenario.bounds:
            if self.job.design.drawn:
                values = [bound.value(case) for case in cases]
            else:
                values = [bound.value(cases[0])] * len(cases)
            sums[bound.column] = np.sum(values, axis=0)
        return sums

    def _errors(
        self, cases: list[Case], fitted: FloatArray, covariances: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the quantities' errors and stated standard errors, for each trial and estimator.

        All fits of one case are converted at once, which is much quicker than one by one.
        """
        estimates, stds = np.empty((2, *fitted.shape[:2], len(self.scenario.quantities)))
        step, size = 1 if self.job.design.drawn else len(cases), fitted.shape[-1]
        for first in range(0, len(cases), step):
            rows = slice(first, first + step)
            quantities, gradients = cases[first].convert(fitted[rows].reshape(-1, size))
            estimates[rows].flat = quantities
            stds[rows].flat = propagated(gradients, covariances[rows].reshape(-1, size, size))
        truths = np.array([case.truth for case in cases])
        return self.scenario.errors(estimates, truths[:, None]), stds


def _estimate(function: Any, told: Any, settings: Mapping[str, Any], record: Any) -> Any:
    return function(record.copy(), copy.copy(told), **settings)


_RUNNERS: dict[bytes, TrialRunner] = {}
_SETTING_UP = threading.Lock()


def run_block(packed: bytes, place: int, trials: range) -> Outcome:
    """Run a block of a pickled job in a worker, which keeps the job set up between blocks."""
    with _SETTING_UP:
        if packed not in _RUNNERS:
            job = pickle.loads(packed)  # sent by the process that runs the study
            require_same(job.packages)
            forget_imports()
            functions = [entrant.plugin and entrant.plugin.load() for entrant in job.entrants]
            _RUNNERS.clear()
            _RUNNERS[packed] = TrialRunner(job, job.scenario(), functions)
        runner = _RUNNERS[packed]
    return runner.run(place, trials)

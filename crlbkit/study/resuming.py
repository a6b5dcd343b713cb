"""Resuming a study: storing the sums of finished trials, and running only the rest."""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.core.files import write_atomic
from crlbkit.study import result_folder
from crlbkit.study.prepared import PreparedStudy
from crlbkit.study.running_trials import BatchResult
from crlbkit.study.trial_sums import TrialSums, add_sums
from crlbkit.study.workers import RunBatches

Progress = Callable[[float, float], None]
"""Is told the work done and the work in all, in one unit."""

# For the progress shown: beside its N samples, a trial costs about as much as this many more.
_TRIAL_OVERHEAD_SAMPLES = 1000
_SAVE_SECONDS = 1.0  # the usual time between two saves, and so the work that a kill can lose
_WORK_PER_SAVE = 100  # on a slow disk, work this many times as long as the last save took


@dataclass
class Totals:
    """The sums of the first ``batches`` batches, with an entry of ``sums`` for each point begun.

    ``failures`` and ``warnings`` hold, by estimator, the point, trial and text of the first.
    """

    batches: int = 0
    sums: list[TrialSums] = field(default_factory=list)
    failures: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    warnings: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    unresolved: str | None = None

    def add(self, point: int, result: BatchResult) -> None:
        """Add the next batch."""
        before = self.sums[point] if point < len(self.sums) else None
        for own, new in ((self.failures, result.failures), (self.warnings, result.warnings)):
            for estimator, (trial, text) in new.items():
                own.setdefault(str(estimator), (point, trial, text))
        self.doubts = sorted({*self.doubts, *result.doubts})
        self.unresolved = self.unresolved or result.unresolved
        # One assignment, so that Ctrl-C cannot come between a sum and its count.
        self.__dict__ = vars(self) | {
            "batches": self.batches + 1,
            "sums": [*self.sums[:point], add_sums(before, *result.parts)],
        }


def _load(path: Path, fingerprint: str) -> Totals:
    """Return the stored totals.

    A file that is missing or damaged holds none. Nor does one in which an estimator never gave a
    number, since the cause may have been mended outside of its code.
    """
    with suppress(InputError, KeyError, TypeError, ValueError):
        stored = result_folder.read_json(path)
        if stored["fingerprint"] == fingerprint:
            sums = [
                {k: np.array(v, dtype=np.float64) for k, v in t.items()} for t in stored["sums"]
            ]
            successes = np.einsum("peeq->e", np.array([at_point["count"] for at_point in sums]))
            if successes.all():
                return Totals(
                    stored["batches"],
                    sums,
                    stored["failures"],
                    stored["warnings"],
                    stored["doubts"],
                    stored["unresolved"],
                )
    return Totals()


def run_remaining_trials(
    prepared: PreparedStudy, run: RunBatches, folder: Path, progress: Progress
) -> Totals:
    """Run what is not yet stored in ``folder``, storing the totals about once a second."""
    design, fingerprint = prepared.runner.setup.design, prepared.fingerprint
    path = folder / result_folder.WORK / f"{fingerprint}.json"
    totals = Totals() if fingerprint is None else _load(path, fingerprint)
    storing = fingerprint is not None
    costs = [design.size(point) + _TRIAL_OVERHEAD_SAMPLES for point in design.points]
    done = sum(
        costs[point] * len(trials)
        for point, trials in itertools.islice(design.batches(), totals.batches)
    )
    whole = sum(costs) * design.trials
    saved_batches, next_save = totals.batches, 0.0

    def save() -> None:
        document: dict[str, Any] = {
            "format": result_folder.FORMAT,
            "fingerprint": fingerprint,
            **vars(totals),
        }
        if storing and totals.batches > saved_batches and prepared.provenance.unchanged():
            write_atomic(path, result_folder.to_json(document))

    batches, submitted = itertools.tee(itertools.islice(design.batches(), totals.batches, None))
    progress(done, whole)
    try:
        for result, (point, trials) in zip(run(batches), submitted, strict=True):
            if result.machine_failed:  # so the next run goes on from before this batch
                save()
                storing = False
            totals.add(point, result)
            done += costs[point] * len(trials)
            progress(done, whole)
            now = time.monotonic()
            if now >= next_save:
                save()
                saved_batches = totals.batches
                next_save = now + max(_SAVE_SECONDS, _WORK_PER_SAVE * (time.monotonic() - now))
    finally:
        save()
    return totals

"""Running a study's trials, and storing them as they finish."""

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
from crlbkit.study.tally import Tally, merged
from crlbkit.study.trials import Outcome
from crlbkit.study.workers import Run

Progress = Callable[[float, float], None]
"""Is told the work done and the work in all, in one unit."""

_FIXED_COST = 1000  # a trial takes about as long as this many further samples


@dataclass
class Totals:
    """The sums of the first ``blocks`` blocks.

    ``failures`` and ``warnings`` hold, by estimator, the point, trial and text of the first.
    """

    blocks: int = 0
    tallies: list[Tally] = field(default_factory=list)
    failures: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    warnings: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add(self, place: int, outcome: Outcome) -> None:
        """Add the next block."""
        before = self.tallies[place] if place < len(self.tallies) else None
        for own, new in ((self.failures, outcome.failures), (self.warnings, outcome.warnings)):
            for column, (trial, text) in new.items():
                own.setdefault(str(column), (place, trial, text))
        self.doubts = sorted({*self.doubts, *outcome.doubts})
        # One assignment, so that Ctrl-C cannot come between a sum and its count.
        self.__dict__ = vars(self) | {
            "blocks": self.blocks + 1,
            "tallies": [*self.tallies[:place], merged(before, outcome.tally)],
        }


def _load(path: Path, fingerprint: str) -> Totals:
    """Return the stored totals.

    A file that is missing or damaged holds none. Nor does one in which an estimator never gave a
    number, since the cause may have been mended outside of its code.
    """
    with suppress(InputError, KeyError, TypeError, ValueError):
        stored = result_folder.read_json(path)
        if stored["fingerprint"] == fingerprint:
            tallies = [
                {k: np.array(v, dtype=np.float64) for k, v in t.items()} for t in stored["tallies"]
            ]
            successes = np.einsum("peeq->e", np.array([tally["count"] for tally in tallies]))
            if successes.all():
                return Totals(
                    stored["blocks"],
                    tallies,
                    stored["failures"],
                    stored["warnings"],
                    stored["doubts"],
                )
    return Totals()


def run_trials(prepared: PreparedStudy, run: Run, folder: Path, progress: Progress) -> Totals:
    """Run what is not yet stored in ``folder``, storing the totals about once a second."""
    design, fingerprint = prepared.runner.job.design, prepared.fingerprint
    path = folder / result_folder.WORK / f"{fingerprint}.json"
    totals = Totals() if fingerprint is None else _load(path, fingerprint)
    storing = fingerprint is not None
    costs = [design.size(point) + _FIXED_COST for point in design.points]
    done = sum(
        costs[place] * len(trials)
        for place, trials in itertools.islice(design.blocks(), totals.blocks)
    )
    whole, stored, due = sum(costs) * design.trials, totals.blocks, 0.0

    def save() -> None:
        document: dict[str, Any] = {
            "format": result_folder.FORMAT,
            "fingerprint": fingerprint,
            **vars(totals),
        }
        if storing and totals.blocks > stored and prepared.provenance.unchanged():
            write_atomic(path, result_folder.to_json(document))

    blocks, again = itertools.tee(itertools.islice(design.blocks(), totals.blocks, None))
    progress(done, whole)
    try:
        for outcome, (place, trials) in zip(run(blocks), again, strict=True):
            if outcome.machine_failed:  # so the next run goes on from before this block
                save()
                storing = False
            totals.add(place, outcome)
            done += costs[place] * len(trials)
            progress(done, whole)
            if (now := time.monotonic()) >= due:
                save()
                stored, due = totals.blocks, now + max(1.0, 100 * (time.monotonic() - now))
    finally:
        save()
    return totals

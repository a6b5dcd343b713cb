"""The outcome of a check, and of a set of them."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crlbkit.applications import ERRATA
from crlbkit.core.tables import Printable, Table

Status = Literal["proved", "agrees", "erratum", "false", "undecided"]

MAX_Z = 5.0  # standard errors; a right formula is this far off about once in two million checks


@dataclass(frozen=True)
class Check:
    """One formula, checked by one route.

    Attributes
    ----------
    status
        ``proved`` by algebra, ``agrees`` numerically, a known ``erratum`` of a publication,
        ``false``, or ``undecided``. The last two are failures.
    """

    subject: str
    route: str
    status: Status
    evidence: str

    @property
    def passed(self) -> bool:
        """Whether this is no failure."""
        return self.status not in ("false", "undecided")


@dataclass(frozen=True, repr=False)
class Verification(Printable):
    """What `verify` found."""

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.passed for check in self.checks)

    def _blocks(self) -> list[str | Table]:
        return [table(self.checks), count_outcomes(self.checks)]


def table(checks: tuple[Check, ...]) -> Table:
    """Return a row for each check."""
    rows = [
        [c.subject, c.route, c.status if c.passed else c.status.upper(), c.evidence] for c in checks
    ]
    return Table(["formula", "route", "result", "evidence"], rows)


def count_outcomes(checks: tuple[Check, ...]) -> str:
    """Count the outcomes in a sentence."""
    counts = Counter(check.status for check in checks)
    words: dict[Status, str] = {
        "proved": "proved",
        "agrees": "in numerical agreement",
        "erratum": ERRATA,
        "undecided": "undecided",
    }
    parts = [f"{counts[status]} {word}" for status, word in words.items() if counts[status]]
    parts.append(f"{counts['false']} false")
    noun = "check" if len(checks) == 1 else "checks"
    return f"{len(checks)} {noun}: {', '.join(parts)}."


def within(subject: str, route: str, errors: ArrayLike, tolerance: float, cases: str) -> Check:
    """Judge relative errors. NaN fails."""
    worst = float(np.max(np.abs(errors)))
    evidence = f"relative error {worst:.0e} (limit {tolerance:.0e}) over {cases}"
    return Check(subject, route, "agrees" if worst <= tolerance else "false", evidence)


def as_expected(subject: str, route: str, draws: ArrayLike, expected: ArrayLike) -> Check:
    """Judge whether the mean of ``draws``, along their last axis, is what is expected.

    This is a two-sided z-test, z = |mean − expected| / (std / √n), for n independent draws. They
    must be many enough for their mean to be normal.
    """
    sample = np.asarray(draws, dtype=np.float64)
    count = sample.shape[-1]
    worst = float(np.max(abs(sample.mean(axis=-1) - expected) / sample.std(axis=-1)) * count**0.5)
    evidence = f"{worst:.1f} standard errors apart (limit {MAX_Z:g}) in {count:,} draws"
    return Check(subject, route, "agrees" if worst <= MAX_Z else "false", evidence)


def jointly(first: Check, second: Check) -> Check:
    """Return two checks of one formula as one, with the worse outcome and the evidence of both."""
    worst_first: list[Status] = ["false", "undecided", "erratum", "agrees", "proved"]
    status = min(first.status, second.status, key=worst_first.index)
    routes, evidence = f"{first.route}; {second.route}", f"{first.evidence}; {second.evidence}"
    return Check(first.subject, routes, status, evidence)

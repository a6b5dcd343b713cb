"""What a model must offer for its bound to be evaluated, swept and planned with."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from crlbkit.bounds.kinds import CRAMER_RAO
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.core.errors import InputError

MAX_TERMS = 10**9

Points = Mapping[str, FloatArray]
"""Values by name. Each array is one-dimensional, with one entry or one for every point."""


class OutOfReachError(InputError):
    """The model holds at these values, but its bound would take too long or too many digits."""


@dataclass(frozen=True)
class Evaluation:
    """Variance bounds at each point.

    Attributes
    ----------
    variance
        Infinite where unbounded. NaN where no bound exists, or rounding left no digit of it.
    error
        Empty if every variance is settled. Otherwise a bound on the relative error of each: 0
        where it is settled, and infinite where no digit is left.
    """

    variance: dict[str, FloatArray]
    warnings: tuple[str, ...] = ()
    error: dict[str, FloatArray] = field(default_factory=dict)


@dataclass(frozen=True)
class Matrices:
    """The Fisher matrix of the unknowns and its inverse, each shaped (point, unknown, unknown).

    An entry is right to 1e-6 of the root of the product of its two diagonal entries, or is NaN.
    """

    fisher: FloatArray
    covariance: FloatArray


@dataclass(frozen=True)
class Rate:
    """How a variance bound falls with N.

    Attributes
    ----------
    terms
        Pairs (c, p), for ``c * N**p``: the leading term, then the next where it is known.
    derived
        False where the power is the slope measured near the given N.
    """

    terms: tuple[tuple[float, float], ...]
    derived: bool = True

    def __str__(self) -> str:
        if not self.derived:
            return f"N^{self.terms[0][1]:z.2f} (measured)"
        parts = (
            f"{c:.4g}" + {0: "", -1: "/N"}.get(int(p), f"/N^{-p:g}" if p < 0 else f"*N^{p:g}")
            for c, p in self.terms
        )
        return " + ".join(parts).replace("+ -", "- ") + ("" if self.terms[0][1] else " (a floor)")


class BoundEvaluator(ABC):
    """A model, with a choice of what is known, ready to be evaluated."""

    kind: str = CRAMER_RAO
    name: str
    names: Sequence[str]
    """All that can be given a value."""
    needed: Collection[str]
    defaults: Mapping[str, float]
    units: Mapping[str, str]
    targets: Sequence[str]
    unknown: Sequence[str] = ()
    """The targets that the rows and columns of the `matrices` stand for."""
    method: str
    """A sentence or two on how the numbers come about and what they assume."""
    whole: bool
    """Whether N must be a whole number."""
    accumulates: bool = True
    """Whether a further sample only adds information, as it does unless N is in a formula."""
    extends: bool = True
    """Whether the record can be made longer at will, as one with a table of data cannot."""
    takes_data: bool = False
    """Whether the model can be given values that differ from step to step, in ``[data]``."""
    has_rates: bool = True
    """Whether it is worth measuring how the bound falls with N."""
    resolution: float = 0.0
    """The relative change in the bound that may be nothing but an error of quadrature."""
    min_samples: int = 1
    max_samples: int = 10**15
    why_limited: str = ""
    """Where the user can lift `max_samples`, its reason and the way."""

    @abstractmethod
    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""

    @abstractmethod
    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates that hold at these values."""

    def restricted(self, wanted: Collection[str]) -> Self:
        """Return an evaluator of at least these targets, and of no others if they cost more."""
        return self

    def matrices(self, points: Points, bounded: BoolArray) -> Matrices:
        """Return the matrices at points that `evaluate` has accepted.

        ``bounded``, shaped (point, unknown), marks the unknowns whose variance is finite. Only the
        covariances of two different such unknowns are read.
        """
        raise InputError(f"{self.name} has no Fisher matrix to give.")


def check_terms(terms: FloatArray) -> None:
    """Refuse a call whose numeric sums, of so many terms at each point, are too long in all."""
    if terms.sum() > MAX_TERMS:
        raise InputError(f"That takes a sum of over {MAX_TERMS:,} terms. Use fewer points.")


def count(points: Points) -> int:
    """Return the number of points."""
    return max(map(len, points.values()))


def point(points: Points, index: int) -> dict[str, float]:
    """Return the values at one point."""
    return {name: float(array[index % len(array)]) for name, array in points.items()}


def single(values: Mapping[str, float]) -> dict[str, FloatArray]:
    """Return one point as `Points`."""
    return {name: np.array([value], dtype=np.float64) for name, value in values.items()}


def subset(points: Points, which: slice | IntArray) -> dict[str, FloatArray]:
    """Return some of the points."""
    return {k: v if len(v) == 1 else v[which] for k, v in points.items()}


def describe(values: Mapping[str, float]) -> str:
    """Write values as a command line would."""
    return " ".join(f"{name}={value:.10g}" for name, value in values.items())


def distinct_warnings(points: Points, warnings: Mapping[int, Sequence[str]]) -> tuple[str, ...]:
    """Word the warnings of several points, giving each kind once with where it first applies."""
    swept = {name: array for name, array in points.items() if len(array) > 1}
    kinds: dict[str, list[tuple[int, str]]] = {}
    for index, texts in warnings.items():
        for text in texts:
            kinds.setdefault(text.partition(":")[0], []).append((index, text))
    return tuple(
        f"At {describe(point(swept, index))}"
        + (f" and {len(others)} more of the points" if others else "")
        + f": {text}"
        if swept
        else text
        for (index, text), *others in kinds.values()
    )

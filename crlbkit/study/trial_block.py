"""Several trials of one point, held as arrays whose first axis is the trial."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class TrialValues:
    """A model's values in each of several trials, which all have the same N.

    ``table`` has a row for each trial, and a column for each of the ``names``.
    """

    names: tuple[str, ...]
    table: FloatArray

    @classmethod
    def of(cls, trials: Sequence[Mapping[str, float]]) -> Self:
        """Collect the values of trials that have the same names."""
        names = tuple(trials[0])
        return cls(names, np.array([[one[k] for k in names] for one in trials], dtype=np.float64))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Any) -> "TrialValues":
        """Return the trials that a slice, a mask or an array of places picks."""
        return TrialValues(self.names, self.table[which])

    @property
    def steps(self) -> FloatArray:
        """The steps n = 0 … N − 1."""
        return np.arange(self.table[0, self.names.index("N")])

    def one(self, trial: int) -> dict[str, float]:
        """Return the values of one trial."""
        return dict(zip(self.names, self.table[trial].tolist(), strict=True))

    def columns(self, names: Iterable[str]) -> FloatArray:
        """Return the table of some of the values."""
        return self.table.take([self.names.index(name) for name in names], axis=1)

    def replaced(self, names: Iterable[str], columns: FloatArray) -> "TrialValues":
        """Return these trials with other numbers for some of the values."""
        table = self.table.copy()
        table[:, [self.names.index(name) for name in names]] = columns
        return TrialValues(self.names, table)

    def groups(self, names: Iterable[str]) -> list[list[int]]:
        """Return the places of the trials, in groups that agree in these values."""
        groups: dict[bytes, list[int]] = {}
        for trial, row in enumerate(self.columns(names)):
            groups.setdefault(row.tobytes(), []).append(trial)
        return list(groups.values())


def stacked(records: Sequence[Any]) -> Any:
    """Return records of one shape along a first axis. A single one, maybe vast, is not copied."""
    return np.asarray(records[0])[None] if len(records) == 1 else np.array(records)


def isolating_failures(
    run: Callable[[slice], Sequence[_Result]], first: int, stop: int
) -> list[_Result | Exception]:
    """Return what ``run`` gives for each trial from ``first`` up to ``stop``, or what it raises.

    A block that raises is halved, until each failure has a block to itself.
    """
    try:
        return list(run(slice(first, stop)))
    except Exception as error:
        if stop - first == 1:
            return [error]
    middle = (first + stop) // 2
    return isolating_failures(run, first, middle) + isolating_failures(run, middle, stop)


def picked(records: Any, trials: IntArray) -> Any:
    """Return the records at places that rise. If that is all of them, they are not copied."""
    return records if len(trials) == len(records) else records[trials]


def dot(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return the inner product of each trial's two vectors."""
    return np.asarray((left * right).sum(axis=-1))


def times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Return each trial's matrix times its vector."""
    return dot(matrices, vectors[:, None])

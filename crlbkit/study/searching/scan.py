"""The log-likelihood of a record on a grid over the whole prior."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from crlbkit.bounds.tabulation import BLOCK
from crlbkit.core.arrays import FloatArray
from crlbkit.families.gaussian import Gaussian
from crlbkit.study.batch_formulas import BatchFormulas
from crlbkit.study.likelihood import by_observation
from crlbkit.study.search import UnresolvedError
from crlbkit.study.searching.coordinates import Coordinates
from crlbkit.study.searching.cross_entropy import LogDensity
from crlbkit.study.searching.grid import Grid
from crlbkit.study.searching.resolution import Signal, cell_counts
from crlbkit.symbolic.functions import JUMPS
from crlbkit.symbolic.model import Model, distribution, family_of, observations

MAX_CELLS = 2**21
"""Of a grid. Its tables then take some hundreds of MB."""

MAX_TERMS = 2**27
"""Cells times steps. A scan then takes some seconds a record."""

_MAX_STORED = 2**25  # numbers in a table of means: 270 MB
_LEAST_CELLS = 256  # times 2 for each unknown; a smaller grid would save no time
_FOR_JUMPS = 16  # times as many where the signal jumps, since each jump can make a peak
_TERMS_FOR_JUMPS = 2**22  # cells times steps, up to which that is worth the time
_Known = Mapping[str, float]


class Scanner:
    """Chooses a grid for the known values, and keeps it for as long as they stay the same."""

    def __init__(self, model: Model, coordinates: Coordinates) -> None:
        self._coordinates, drawn = coordinates, set(coordinates.names)
        listed = (BatchFormulas(model, [formula]) for formula in distribution(model))
        self._signals = [formula for formula in listed if formula.inputs & drawn]
        jumps = (jump for formula in distribution(model) for jump in formula.atoms(*JUMPS))
        self._jumps = any(symbol.name in drawn for jump in jumps for symbol in jump.free_symbols)
        self._gaussian: tuple[BatchFormulas, BatchFormulas] | None = None
        if isinstance(family_of(model), Gaussian) and model.covariance is None:
            means, variances = (
                BatchFormulas(model, [one[key] for one in observations(model)])
                for key in ("mean", "variance")
            )
            if not variances.inputs & drawn:
                self._gaussian = means, variances
        self._parts = family_of(model).real_parts
        means_too = [*self._signals, *(self._gaussian or ())[:1]]
        self._deciding = sorted((self._inputs(means_too) | {"N"}) - drawn - {"n", "m"})
        self._last: tuple[list[float], Grid, _StoredMeans | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tables behind: a worker makes them faster than it could receive them."""
        return {**self.__dict__, "_last": None}

    @staticmethod
    def _inputs(formulas: Sequence[BatchFormulas]) -> set[str]:
        return {name for formula in formulas for name in formula.inputs}

    def scan(self, record: Any, known: _Known, function: LogDensity) -> tuple[Grid, FloatArray]:
        """Return the grid, and on it ``function``, which is this record's log-likelihood."""
        key = [known[name] for name in self._deciding]
        if self._last is None or self._last[0] != key:
            self._last = None  # which frees the old tables before the new are made
            grid = self.grid(known)
            self._last = key, grid, self._stored_means(grid, known)
        _, grid, stored = self._last
        if stored is None or self._gaussian is None:
            return grid, function(grid.centres)
        tables = np.asarray(by_observation(record, stored.observations))
        variances = _side_by_side(self._gaussian[1], self._at(known, grid.centres[:1]), 1)[0].real
        precisions = self._parts * tables.shape[-1] / variances
        table = stored.log_likelihood(tables.mean(axis=-1).ravel(), precisions)
        if table[best := table.argmax()] > -np.inf:
            table += function(grid.centres[best : best + 1]) - table[best]
        return grid, table

    def grid(self, known: _Known) -> Grid:
        """Return a grid on which every mode makes a peak, or refuse one that is too large."""
        signals: Iterator[Signal] = (partial(self._signal, f, known) for f in self._signals)
        least: float = _LEAST_CELLS * 2 ** len(self._coordinates.names)
        if self._jumps:
            least = max(least, min(_FOR_JUMPS * least, _TERMS_FOR_JUMPS / known["N"]))
        counts = cell_counts(signals, self._coordinates, int(known["N"]), least)
        cells = math.prod(counts) * math.prod(self._coordinates.signs)
        if cells > MAX_CELLS or cells * known["N"] > MAX_TERMS:
            pairs = zip(self._coordinates.names, counts, strict=True)
            needs = " × ".join(f"{count:,} values of {name}" for name, count in pairs)
            raise UnresolvedError(
                f"To miss no mode at N = {known['N']:g}, a search would need {needs}, which is too "
                "many. Draw fewer unknowns, or over narrower ranges, or use a smaller N."
            )
        return Grid(counts, self._coordinates.signs)

    def _at(self, known: _Known, points: FloatArray) -> dict[str, Any]:
        """Return the values, with a row for each point and a column for each step."""
        drawn = {name: v[:, None] for name, v in self._coordinates.values(points).items()}
        fixed = {name: np.float64(value) for name, value in known.items()}
        return {**fixed, **drawn, "n": np.arange(known["N"], dtype=np.float64)}

    def _signal(self, formula: BatchFormulas, known: _Known, points: FloatArray) -> Any:
        """Tabulate a parameter. Of a covariance, take the first column and the diagonal."""
        at = self._at(known, points)
        columns = [np.float64(0), at["n"]] if "m" in formula.inputs else [np.float64(0)]
        return np.hstack([_side_by_side(formula, {**at, "m": m}, len(points)) for m in columns])

    def _stored_means(self, grid: Grid, known: _Known) -> "_StoredMeans | None":
        if self._gaussian is None:
            return None
        formulas, steps = self._gaussian[0], int(known["N"])
        count = len(formulas(self._at(known, grid.centres[:1])))
        if len(grid.centres) * count * steps * self._parts > _MAX_STORED:
            return None
        means = np.empty((len(grid.centres), count * steps), complex if self._parts == 2 else float)
        at_once = max(1, BLOCK // steps)
        for first in range(0, len(means), at_once):
            points = grid.centres[first : first + at_once]
            found = _side_by_side(formulas, self._at(known, points), len(points))
            means[first : first + at_once] = found if self._parts == 2 else found.real
        return _StoredMeans(means, count)


def _side_by_side(formulas: Callable[[Any], Any], at: Mapping[str, Any], points: int) -> Any:
    """Return a row for each point, with each formula's steps after the last one's."""
    return np.hstack([np.broadcast_to(table, (points, len(at["n"]))) for table in formulas(at)])


class _StoredMeans:
    """A Gaussian model's mean s in every cell, with which a scan is one matrix product.

    With the precisions w, the log-likelihood is Σ w·Re(y* s) − Σ w·|s|²/2 and a constant. Both y
    and s are taken from the cells' average mean, so that a large offset does not cancel.
    """

    def __init__(self, means: Any, observations: int) -> None:
        self.observations = observations
        self._undefined = np.flatnonzero(~np.isfinite(means).all(axis=1))
        means[self._undefined] = 0
        self._origin = means.sum(axis=0) / max(len(means) - len(self._undefined), 1)
        means -= self._origin
        self._rows = means.view(np.float64)
        self._energies: tuple[FloatArray, FloatArray] = np.empty(0), np.empty(0)

    def log_likelihood(self, average: Any, precisions: FloatArray) -> FloatArray:
        """Return it, less a constant, from the record's average over its repeats."""
        if not np.array_equal(self._energies[0], precisions):
            each = np.repeat(precisions, self._rows.shape[1] // len(precisions))
            self._energies = precisions, np.einsum("cs,cs,s->c", self._rows, self._rows, each)
        weighted = (precisions * (average - self._origin)).view(np.float64)
        table = self._rows @ weighted - self._energies[1] / 2
        table[self._undefined] = -np.inf
        table[~np.isfinite(table)] = -np.inf
        return np.asarray(table)

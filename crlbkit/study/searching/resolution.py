"""How fine a grid must be for every mode of the likelihood to make a peak on it.

Let s be one of the family's parameters at every step, such as the mean. From some pilot points of
the prior, D(h) = |s(θ + h) − s(θ)|² is tabulated along each unknown. It grows with h until the two
signals no longer resemble each other, and then it levels off or falls. Only beyond that can there
be another mode, so a cell is a step over which D makes a small share of that first rise. This
holds at every SNR, needs no derivative, and uses neither the record nor the truth.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from crlbkit.bounds.tabulation import BLOCK
from crlbkit.core.arrays import FloatArray
from crlbkit.study.searching.coordinates import NEGATIVE, Coordinates
from crlbkit.study.searching.even_points import even_points

Signal = Callable[[FloatArray], Any]
"""From points, to a parameter of the family shaped (point, step)."""

_PILOTS = 16  # so one lies in each sixteenth of an unknown's range
_STEPS = 2.0 ** np.arange(-22, 0)  # h, from under the cell of any grid that could be scanned
_SHARE = 0.25  # of D's first rise; a tone's phase then moves by about 1 rad RMS from cell to cell
_SHARE_OF_OTHERS = 0.5  # of the first rise along another unknown, which a step must not drown
_FALL = 0.9  # D has turned back once it is under this share of its highest so far
_NEGLIGIBLE = 1e-14  # of the largest D; what is smaller may be rounding
_LEAST_COUNT = 4  # cells along an unknown: the ends, and two between them


def cell_counts(
    signals: Iterable[Signal], coordinates: Coordinates, steps: int, least: float
) -> list[int]:
    """Return the number of cells along each unknown, for each sign, and ``least`` in all."""
    dimension = len(coordinates.names)
    counts = np.full(dimension, float(_LEAST_COUNT))
    for signal in signals:
        counts = np.maximum(counts, _needed(_distances(signal, coordinates, steps)))
    spare = least / (counts.prod() * math.prod(coordinates.signs))
    return [math.ceil(count) for count in counts * max(spare, 1) ** (1 / dimension)]


@cache
def _pilots(signs: tuple[int, ...]) -> FloatArray:
    """Return points shaped (unknown, pilot, step, coordinate), of which step 0 is the pilot."""
    dimension = len(signs)
    spread = even_points(_PILOTS, 2 * dimension, np.random.default_rng(0))
    shares, negative = spread[:, :dimension], spread[:, dimension:] * signs >= 1
    towards_middle = np.where(shares < 0.5, 1.0, -1.0)
    moves = np.einsum("up,s,uc->upsc", towards_middle.T, np.r_[0, _STEPS], np.eye(dimension))
    return np.asarray((shares + NEGATIVE * negative)[:, None] + moves)


@np.errstate(all="ignore")
def _distances(signal: Signal, coordinates: Coordinates, steps: int) -> FloatArray:
    """Return D, shaped (unknown, pilot, step). It is 0 where the model is undefined."""
    pilots, rows = _pilots(tuple(coordinates.signs)), []
    paths = pilots.reshape(-1, *pilots.shape[2:])
    at_once = max(1, BLOCK // (paths.shape[1] * steps))
    for first in range(0, len(paths), at_once):
        points = paths[first : first + at_once]
        table = signal(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:2], -1)
        rows.append((abs(table[:, 1:] - table[:, :1]) ** 2).sum(axis=-1))
    distances = np.nan_to_num(np.vstack(rows), nan=0.0, posinf=0.0).reshape(*pilots.shape[:2], -1)
    typical = np.median(distances.max(axis=2), axis=1)[:, None, None]
    return np.where(distances > _NEGLIGIBLE * typical, distances, 0.0)


def _needed(distances: FloatArray) -> FloatArray:
    """Return the cells that one signal needs along each unknown."""
    highest = np.maximum.accumulate(distances, axis=2)
    fallen = np.logical_or.accumulate((distances < _FALL * highest) & (distances > 0), axis=2)
    first_rise = np.where(fallen, 0.0, highest).max(axis=2)
    counts = _cells_for(highest, _SHARE * first_rise).max(axis=1)
    # An unknown with a wide range, such as an offset, must not hide the modes of another.
    levels_off = fallen[..., -1] | (highest[..., -3] > first_rise / 2)
    smallest = np.where(levels_off & (first_rise > 0), first_rise, np.inf).min(axis=0)
    for_others = _cells_for(highest, np.broadcast_to(_SHARE_OF_OTHERS * smallest, first_rise.shape))
    return np.asarray(np.maximum(counts, np.median(for_others, axis=1)))


def _cells_for(distances: FloatArray, allowed: FloatArray) -> FloatArray:
    """Return 1/h where a rising D(h) passes what is allowed, or 0 if it never does."""
    beyond = distances > allowed[..., None]
    first = beyond.argmax(axis=2)
    reached = np.take_along_axis(distances, first[..., None], axis=2)[..., 0]
    excess = np.divide(reached, allowed, out=np.zeros_like(reached), where=beyond[..., -1])
    # Between two tabulated steps, D is taken to grow as h².
    return np.asarray(np.minimum(np.sqrt(excess), 2) / _STEPS[first])

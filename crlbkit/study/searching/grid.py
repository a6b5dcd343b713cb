"""Equal cells that cover a prior."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.study.searching.coordinates import NEGATIVE

_JUST_INSIDE = 1e-9  # of a range: at the end itself, a signal may jump to a value of its own


class Grid:
    """``counts`` cells along each unknown, for each of its ``signs``.

    Attributes
    ----------
    centres
        The middle of each cell. A table of values on the grid is flat, and in this order.
    widths
        The size of a cell along each unknown.
    """

    def __init__(self, counts: Sequence[int], signs: Sequence[int]) -> None:
        self.counts, self.widths = tuple(counts), 1 / np.array(counts)
        # An axis for the sign and one for the size, so that no cell has a neighbour across signs.
        self._shape = tuple(size for pair in zip(signs, counts, strict=True) for size in pair)
        axes = [
            (NEGATIVE * np.arange(sign)[:, None] + (np.arange(count) + 0.5) / count).ravel()
            for sign, count in zip(signs, counts, strict=True)
        ]
        self._lengths = [len(axis) for axis in axes]
        self.centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def cell_of(self, points: FloatArray) -> IntArray:
        """Return the cell that holds each point of the prior."""
        sign, share = np.divmod(points, NEGATIVE)
        counts = np.array(self.counts)
        places = sign * counts + np.minimum(share * counts, counts - 1)
        return np.asarray(np.ravel_multi_index(tuple(places.T.astype(np.int64)), self._lengths))

    @cached_property
    def ends(self) -> tuple[IntArray, FloatArray]:
        """The cells at an end of the prior, and each one's centre moved out to that end."""
        sign, share = np.divmod(self.centres, NEGATIVE)
        outer = (share < self.widths) | (share > 1 - self.widths)
        cells = np.flatnonzero(outer.any(axis=1))
        end = np.clip(np.rint(share), _JUST_INSIDE, 1 - _JUST_INSIDE)
        return cells, (NEGATIVE * sign + np.where(outer, end, share))[cells]

    def highest_nearby(self, table: FloatArray) -> FloatArray:
        """Return the highest value among each cell and those that touch it."""
        highest = table.reshape(self._shape)
        for axis in range(1, len(self._shape), 2):
            before = highest.swapaxes(0, axis)
            after = before.copy(order="K")
            np.maximum(after[1:], before[:-1], out=after[1:])
            np.maximum(after[:-1], before[1:], out=after[:-1])
            highest = after.swapaxes(0, axis)
        return highest.ravel()

    def peaks(self, table: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the cells with no higher neighbour, and how far the function may rise near each.

        A parabola's top is at most 1/8 of its second difference above the highest of three
        points, and a kink's at most 1/2. The rise allowed is 1/4, summed over the unknowns.
        """
        cells = np.flatnonzero((table == self.highest_nearby(table)) & (table > -np.inf))
        rise, stride = np.zeros(len(cells)), len(table)
        for length, count in zip(self._lengths, self.counts, strict=True):
            stride //= length
            place = cells // stride % count
            # At an end of the prior, the one neighbour stands for both.
            lower = np.where(place > 0, cells - stride, cells + stride)
            upper = np.where(place < count - 1, cells + stride, cells - stride)
            rise += (2 * table[cells] - table[lower] - table[upper]) / 4
        return cells, rise

"""Drawing from a family: by its own sampler, or by inverting its distribution function."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.family import Family
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.numeric import integrals, quadrature
from crlbkit.numeric.density import Rule, Table
from crlbkit.numeric.program import Program

_LEAST_CHANCE = 1e-14  # of a cell that is kept; no study would ever draw from the others
_MOST_UNRESOLVED = 1e-3  # the share of the draws that rounding may move to another distance
_MOST_CELLS = 10**7  # which take half a gigabyte


def sampler(family: Family, parameters: Mapping[str, Any]) -> Callable[[np.random.Generator], Any]:
    """Return a function that draws an observation for each entry of the parameters' arrays."""
    if family.has_sampler:
        return lambda rng: family.sample(rng, **parameters)
    quantiles = Quantiles(family, parameters)
    if quantiles.unresolved() > _MOST_UNRESOLVED:
        raise InputError(
            "Part of this density's mass lies closer to one value of y than float64 can tell, so "
            "it cannot be simulated. Change the values, or measure y from that value."
        )
    return lambda rng: quantiles(rng.random(quantiles.shape))


def centre(family: Family, parameters: Mapping[str, Any]) -> Any:
    """Return where the observations lie: the median, for a family that is only a density."""
    if family.has_sampler:
        return family.centre(**parameters)
    return Quantiles(family, parameters)(0.5)


class Quantiles:
    """The inverse of the distribution function, for each entry of the parameters' arrays.

    A cell is a whole number, or the stretch between two nodes of the quadrature. Its probability
    is as accurate as the quadrature, and within it the density is taken to be linear.
    """

    @np.errstate(all="ignore")
    def __init__(self, family: Family, parameters: Mapping[str, Any]) -> None:
        assert isinstance(family, IntegratedFamily)
        arrays = [array for key, array in parameters.items() if key != family.location]
        self.shape, self._discrete = arrays[0].shape, family.discrete
        self._location = 0.0 if family.location is None else parameters[family.location]
        cases, places = integrals.distinct_cases(np.reshape(arrays, (len(arrays), -1)))
        self._case = places.reshape(self.shape)
        key = cases.astype(np.float64).tobytes()
        self._edges, self._last, self._cells = _cells(family, key, len(arrays))
        # At an end of the support the density may be infinite, wherever the location puts it.
        has_end = not all(end.is_infinite for end in family.support)
        self._origin = self._location if has_end else 0.0

    def unresolved(self) -> float:
        """Return the largest share of a case's mass that lies within rounding of a landmark."""
        if self._discrete:
            return 0.0
        landmark, _, start, *_ = self._cells
        lost = np.diff(self._edges) * (
            np.exp(start) < _spacing(landmark, np.max(abs(self._origin)))
        )
        return float(np.add.reduceat(lost, [0, *self._last[:-1] + 1]).max())

    def cells(self) -> tuple[FloatArray, FloatArray]:
        """Return the median and the probability of each cell, where there is only one case."""
        return self((self._edges[:-1] + self._edges[1:]) / 2), np.diff(self._edges)

    def __call__(self, chance: Any) -> Any:
        """Return the y below which lies this share of the mass."""
        target = self._case + chance
        cell = np.searchsorted(self._edges, target, side="right") - 1
        cell = np.minimum(cell, self._last[self._case])
        if self._discrete:
            return self._cells[0, cell]
        share = (target - self._edges[cell]) / np.maximum(
            self._edges[cell + 1] - self._edges[cell], _LEAST_CHANCE
        )
        landmark, side, start, end, left, right = self._cells[:, cell]
        # The root of left*x + (right - left)*x²/2 = share*(left + right)/2, with no cancellation.
        height = np.sqrt(left**2 + np.minimum(share, 1) * (right**2 - left**2))
        x = share * (left + right) / np.maximum(left + height, _LEAST_CHANCE)
        # No draw lands on a landmark, where the density may be infinite.
        distance = np.maximum(np.exp(start + x * (end - start)), _spacing(landmark, self._origin))
        return self._location + (landmark + side * distance)


def _spacing(landmark: Any, origin: Any) -> Any:
    """Return the least distance from a landmark that float64 holds with the origin added."""
    return np.spacing(abs(landmark) + abs(origin))


@lru_cache(maxsize=1)  # the trials of a study often differ only in the location
def _cells(family: IntegratedFamily, parameters: bytes, count: int) -> tuple[Any, Any, Any]:
    """Return the cells' cumulative probabilities, each case's last cell, and the cells.

    ``parameters`` holds ``count`` rows with a column for each case.
    """
    cases = np.frombuffer(parameters).reshape(count, -1)
    cells: dict[int, FloatArray] = {}
    for rule in integrals.rules(family.integrand([]), Program, Table(cases, 0 * abs(cases))):
        for row, case in enumerate(rule.cases.tolist()):
            found = _whole_numbers(rule, row) if family.discrete else _stretches(rule, row)
            cells[case] = found[:, found[0] > _LEAST_CHANCE * found[0].sum()]
        if sum(one.shape[1] for one in cells.values()) > _MOST_CELLS:
            raise InputError(
                "This density differs at too many steps to be simulated. Use a smaller N, "
                "with repeats."
            )
    # A case that is no distribution, as at an estimate far off, gets one cell of NaN.
    missing = np.full((2 if family.discrete else 7, 1), np.nan)
    missing[0] = 1
    listed = [cells.get(case, missing) for case in range(cases.shape[1])]
    listed = [one if one.size else missing for one in listed]
    # Case k has the probabilities from k to k + 1, so that one search serves all cases.
    sums = [one[0].cumsum() for one in listed]
    edges = np.concatenate([[0], *(k + one / one[-1] for k, one in enumerate(sums))])
    return edges, np.cumsum([len(one) for one in sums]) - 1, np.concatenate(listed, axis=1)[1:]


def _whole_numbers(rule: Rule, row: int) -> FloatArray:
    """Return the probability and the value of each cell."""
    return np.array([rule.mass[row], rule.places[row]])


def _stretches(rule: Rule, row: int) -> FloatArray:
    """Return, in the order of y, each cell's probability, landmark, side, ends and end heights."""
    landmark, side, low, high = rule.places[:, row, :, None]
    heights = rule.mass[row].reshape(len(low), -1) / quadrature.WEIGHTS
    chances = np.diff(heights @ quadrature.PARTIAL_INTEGRALS.T, axis=1)
    u = low + (high - low) * (quadrature.NODES + 1) / 2
    both = heights[:, :-1] + heights[:, 1:]
    left = np.where(both > 0, heights[:, :-1] / both, 0.5)
    rising = np.array([u[:, :-1], u[:, 1:], left, 1 - left])
    ends = np.where(side > 0, rising, rising[[1, 0, 3, 2]])
    cells = np.array(np.broadcast_arrays(chances, landmark, side, *ends)).reshape(7, -1)
    _, landmarks, sides, starts, *_ = cells
    return np.asarray(cells[:, np.lexsort((sides * starts, sides, landmarks))])

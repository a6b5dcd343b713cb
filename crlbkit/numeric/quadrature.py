"""Adaptive quadrature of a density whose mass may lie anywhere, at any scale.

Each landmark has the values of y up to about halfway to the next. On either side of it
the variable of integration is u = log|y - landmark|, in which power laws at an end or in a tail
are smooth and fall exponentially. A ladder of u finds where the mass is. Those panels are
integrated by the Clenshaw–Curtis rule, and bisected until it agrees with the rule of half its
order. The rule has nodes at a panel's ends, so no kink can hide there.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray, IntArray
from crlbkit.numeric.density import MASS_TOLERANCE, Density, Rule, Table, cleaned
from crlbkit.numeric.rounding import Rounded

_ORDER = 32
NODES = -np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)
"""Of a panel that runs from -1 to 1."""


def _partial_integrals(nodes: FloatArray) -> FloatArray:
    """Return the matrix from a function's values to its integrals from -1 to each node."""
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    return np.asarray(chebyshev.chebval(nodes, chebyshev.chebint(coefficients, lbnd=-1)).T)


PARTIAL_INTEGRALS = _partial_integrals(NODES)
WEIGHTS = PARTIAL_INTEGRALS[-1]
_CRUDE_WEIGHTS = np.zeros(len(NODES))
_CRUDE_WEIGHTS[::2] = _partial_integrals(NODES[::2])[-1]

_REACH = 340.0  # of |u|: distances from 1e-147 to 1e147, whose squares fit float64
_FAR = np.array([64, 96, 150, 240, _REACH])
_ASKEW = 2**0.5 / 100  # keeps nodes off round values of y, where a formula may read 0/0
_LADDER = np.concatenate([-_FAR[::-1], np.arange(-48, 49, 4.0) + _ASKEW, _FAR])
_FINE_LADDER = np.concatenate([-_FAR[::-1], np.arange(-48, 48, 1 / 64) + _ASKEW, _FAR])
_BEYOND_REACH = 100.0  # what lies past the ladder is taken to be under so many units of u
_NEGLIGIBLE = 40.0  # the logarithm of a share that cannot matter: 4e-18
_TOLERANCE = 1e-11  # of the cruder rule on one panel, as a share of the whole
_STEEP = 8.0  # a fall of the log-density within two nodes, behind which a peak may hide
_BISECTIONS = 50  # after which a panel is as narrow as the rounding of u
_MOST_PANELS = 2000  # of one case, as of a density that oscillates without end
_CASES_AT_ONCE = 64

# The rows of an array of panels.
_CASE, _LANDMARK, _SIDE, _LOW, _HIGH = range(5)


def rules(density: Density, cases: Table) -> Iterator[Rule]:
    """Yield rules that cover the cases. A later rule for a case replaces an earlier one."""
    count, worth_retrying = cases.value.shape[1], True
    for first in range(0, count, _CASES_AT_ONCE):
        which = np.arange(first, min(first + _CASES_AT_ONCE, count))
        yield (rule := _rule(density, cases, which, _LADDER))
        for case in which[rule.mass.sum(axis=1) < 1 - MASS_TOLERANCE]:
            if worth_retrying:  # until one case shows that the mass is not there to be found
                yield (retried := _rule(density, cases, np.array([case]), _FINE_LADDER))
                worth_retrying = bool(retried.mass.sum() >= 1 - MASS_TOLERANCE)


def _rule(density: Density, cases: Table, which: IntArray, ladder: FloatArray) -> Rule:
    cases = Table(cases.value[:, which], cases.error[:, which])
    landmarks, low, high = density.landmarks(cases)
    panels = _first_panels(density, cases, _half_lines(landmarks, low, high), ladder)
    panels, table = _bisected(density, cases, panels)
    u, half_widths = _nodes(panels), (panels[_HIGH] - panels[_LOW])[:, None] / 2
    heights = np.exp(table.value[0] + u)
    crude = half_widths * _CRUDE_WEIGHTS + _BEYOND_REACH * (abs(u) >= _REACH - 1e-9)
    owner = panels[_CASE].astype(np.intp)
    origins = landmarks[owner, panels[_LANDMARK].astype(np.intp)]

    def by_case(array: FloatArray) -> FloatArray:
        return _by_case(array, owner, len(which))

    table = cleaned(table, heights)
    return Rule(
        which,
        by_case(heights * half_widths * WEIGHTS),
        by_case(heights * crude),
        Table(by_case(table.value), by_case(table.error)),
        by_case(np.array([origins, *panels[_SIDE:]])[..., None]),
    )


def _half_lines(landmarks: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Return, as panels, the range of u on each side of each landmark within the support."""
    inside = (low[:, None] <= landmarks) & (landmarks <= high[:, None]) & np.isfinite(landmarks)
    placed = np.where(inside, landmarks, np.nan)
    order = np.argsort(placed, axis=1, kind="stable")  # NaN goes last
    placed = np.take_along_axis(placed, order, axis=1)
    gaps = np.diff(placed, axis=1)
    below = np.concatenate([placed[:, :1] - low[:, None], gaps * (0.5 - _ASKEW)], axis=1)
    above = np.concatenate([gaps * (0.5 + _ASKEW), np.full((len(placed), 1), np.nan)], axis=1)
    above = np.where(np.isnan(above), high[:, None] - placed, above)
    lines = []
    for side, length in ((-1.0, below), (1.0, above)):
        case, rank = np.nonzero(length > np.exp(-_REACH))
        top = np.minimum(np.log(length[case, rank]), _REACH)
        lines.append(np.array(np.broadcast_arrays(case, order[case, rank], side, -_REACH, top)))
    return np.concatenate(lines, axis=1)


def _first_panels(
    density: Density, cases: Table, lines: FloatArray, ladder: FloatArray
) -> FloatArray:
    """Return the panels between rungs that have mass or information, or are next to a peak."""
    u = np.minimum(ladder, lines[_HIGH, :, None])
    table, owner = _evaluate(density, cases, lines, u), lines[_CASE].astype(np.intp)
    log_mass = table.value[0] + u
    sizes = np.array([log_mass, *(log_mass + 2 * np.log(abs(s)) for s in table.value[1:])])
    sizes[~np.isfinite(sizes)] = -np.inf
    wanted = np.zeros(u.shape, dtype=bool)
    for size in sizes:
        largest = np.full(cases.value.shape[1], -np.inf)
        np.maximum.at(largest, owner, size.max(axis=1))
        wanted |= size > largest[owner, None] - _NEGLIGIBLE
    beside = np.pad(log_mass, ((0, 0), (1, 1)), constant_values=-np.inf)
    wanted |= (log_mass > beside[:, :-2]) & (log_mass >= beside[:, 2:])
    line, rung = np.nonzero((wanted[:, :-1] | wanted[:, 1:]) & (np.diff(u, axis=1) > 0))
    return np.array([*lines[:_LOW, line], u[line, rung], u[line, rung + 1]])


def _bisected(density: Density, cases: Table, panels: FloatArray) -> tuple[FloatArray, Table]:
    """Bisect until the two rules agree on the mass, and on each score's mean and mean square."""
    count = cases.value.shape[1]
    settled, used = np.zeros((2 * density.size - 1, count)), np.zeros(count)
    done: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    for level in range(_BISECTIONS + 1):
        u, owner = _nodes(panels), panels[_CASE].astype(np.intp)
        table = _evaluate(density, cases, panels, u)
        log_heights = table.value[0] + u
        heights = np.exp(log_heights) * (panels[_HIGH] - panels[_LOW])[:, None] / 2
        value, error = cleaned(table, heights)
        scores, errors = value[1:], error[1:]
        terms = heights * np.array([np.ones(u.shape), *scores, *scores**2])
        noise = abs(terms) * error[0]
        noise[1:] += heights * np.concatenate([errors, 2 * abs(scores) * errors])
        sizes = abs(terms) @ WEIGHTS
        whole = settled + [np.bincount(owner, row, count) for row in sizes]
        allowed = _TOLERANCE * whole[:, owner] + 4 * noise @ WEIGHTS
        split = (abs(terms @ (WEIGHTS - _CRUDE_WEIGHTS)) > allowed).any(axis=0)
        split |= _may_hide_peak(log_heights)
        used += np.bincount(owner, minlength=count)
        split &= (used[owner] < _MOST_PANELS) & (level < _BISECTIONS)
        done.append((panels[:, ~split], table.value[:, ~split], table.error[:, ~split]))
        if not split.any():
            break
        settled += [np.bincount(owner[~split], row[~split], count) for row in sizes]
        lower, upper = panels[:, split], panels[:, split]
        lower[_HIGH] = upper[_LOW] = (lower[_LOW] + lower[_HIGH]) / 2
        panels = np.concatenate([lower, upper], axis=1)
    panels, value, error = (np.concatenate(parts, axis=1) for parts in zip(*done, strict=True))
    return panels, Table(value, error)


def _may_hide_peak(log_heights: FloatArray) -> BoolArray:
    """Mark the panels in which a peak between two nodes could be high enough to matter.

    A parabola rises above its highest node by less than it falls over the next two.
    """
    highest = log_heights.argmax(axis=1)[:, None]
    near = np.take_along_axis(log_heights, np.clip(highest + np.arange(-2, 3), 0, _ORDER), axis=1)
    top = near[:, 2]
    fall = top - np.where(np.isfinite(near), near, top[:, None]).min(axis=1)
    return np.asarray((fall > _STEEP) & (top + fall > -_NEGLIGIBLE))


def _nodes(panels: FloatArray) -> FloatArray:
    low, high = panels[_LOW, :, None], panels[_HIGH, :, None]
    return np.asarray(low + (high - low) * (NODES + 1) / 2)


def _evaluate(density: Density, cases: Table, panels: FloatArray, u: FloatArray) -> Table:
    offsets = Rounded(panels[_SIDE, :, None] * np.exp(u), 8 * ROUNDING)
    which, landmark = panels[:_SIDE].astype(np.intp)
    return density.at(cases, which, landmark, offsets)


def _by_case(array: FloatArray, owner: IntArray, count: int) -> FloatArray:
    """Turn the axes (panel, node) into (case, node), filled up with zeros."""
    order = np.argsort(owner, kind="stable")
    rank = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    *first, _, nodes = array.shape
    padded = np.zeros((*first, count, int(rank.max(initial=0)) + 1, nodes))
    padded[..., owner[order], rank, :] = array[..., order, :]
    return padded.reshape(*first, count, -1)

"""Sums over a density of whole numbers, in a window about its mode that doubles as needed."""

from collections.abc import Iterator

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.numeric.density import MASS_TOLERANCE, Density, Rule, Table, cleaned
from crlbkit.numeric.rounding import Rounded

_POWERS = 2.0 ** np.arange(53)  # up to which float64 holds every whole number
_LADDER = np.concatenate([-_POWERS, [0], _POWERS])
_ZOOM = 8  # how much narrower the search for the mode becomes in each round
_NARROWEST, _WIDEST = 64, 2**20  # half the window
_TERMS_AT_ONCE = 2**17
_TOLERANCE = 1e-13  # the share of a sum that the outer half of its window may hold
_BEYOND_WINDOW = 20.0  # times that share is taken to lie outside: true of tails up to y^-1.07


def rules(density: Density, cases: Table) -> Iterator[Rule]:
    """Yield rules that cover the cases, as far as the first whose mass is not to be found."""
    landmarks, low, high = density.landmarks(cases)
    ends = np.array([np.ceil(low), np.floor(high)])
    pending = [(np.arange(len(low)), _NARROWEST)]
    modes = np.full(len(low), np.nan)
    while pending:
        which, reach = pending.pop()
        if len(which) > (fit := max(1, _TERMS_AT_ONCE // (2 * reach))):
            pending += [(which[fit:], reach), (which[:fit], reach)]
            continue
        if reach == _NARROWEST:
            modes[which] = _modes(density, cases, which, landmarks[which], ends[:, which])
        rule, tails_small = _window(density, cases, which, modes[which], ends[:, which], reach)
        lacking = rule.mass.sum(axis=1) < 1 - MASS_TOLERANCE
        all_covered = (abs(ends[:, which] - modes[which]) <= reach // 2).all(axis=0)
        yield rule
        if reach == _WIDEST and (lacking & tails_small).any():
            return
        unfinished = (lacking | ~tails_small) & ~all_covered
        if reach < _WIDEST and unfinished.any():
            pending.append((which[unfinished], 2 * reach))


def _modes(
    density: Density, cases: Table, which: IntArray, landmarks: FloatArray, ends: FloatArray
) -> FloatArray:
    """Find the best of a ladder about each landmark, then of ever finer grids about that."""

    def best(candidates: FloatArray) -> FloatArray:
        candidates = np.clip(candidates, ends[0, :, None], ends[1, :, None])
        table = density.at(cases, which, np.zeros_like(which), Rounded(candidates))
        return np.asarray(candidates[np.arange(len(which)), table.value[0].argmax(axis=1)])

    origins = np.rint(np.nan_to_num(landmarks, posinf=0, neginf=0))
    modes = best((origins[:, :, None] + _LADDER).reshape(len(which), -1))
    spacing = abs(modes[:, None] - origins).max(axis=1)
    while spacing.max() > 1:
        spacing = np.ceil(spacing / _ZOOM)
        modes = best(modes[:, None] + spacing[:, None] * np.arange(-_ZOOM, _ZOOM + 1))
    return modes


def _window(
    density: Density, cases: Table, which: IntArray, modes: FloatArray, ends: FloatArray, reach: int
) -> tuple[Rule, BoolArray]:
    """Return the rule for one width, and where its outer half holds next to nothing."""
    offsets = np.arange(-reach, reach + 1.0)
    offsets = offsets[((ends[0] - modes).min() <= offsets) & (offsets <= (ends[1] - modes).max())]
    points = modes[:, None] + offsets
    table = density.at(cases, which, np.zeros_like(which), Rounded(points))
    inside = (ends[0, :, None] <= points) & (points <= ends[1, :, None])
    mass = np.where(inside, np.exp(table.value[0]), 0.0)
    table, outer = cleaned(table, mass), abs(offsets) > reach // 2
    squares = np.array([mass, *(mass * table.value[1:] ** 2)])
    large = squares[..., outer].sum(axis=-1) > _TOLERANCE * squares.sum(axis=-1)
    rule = Rule(which, mass, mass * (1 + _BEYOND_WINDOW * outer), table, points)
    return rule, ~large.any(axis=0)

"""Which peaks of a scan are followed to their tops."""

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.search import UnresolvedError
from crlbkit.study.searching.cross_entropy import LogDensity, Mode, local_maxima
from crlbkit.study.searching.even_points import even_points
from crlbkit.study.searching.grid import Grid

FIRST_WIDTH = 0.5  # of a cell: the standard deviation of a local search's first points
_FIRST_BATCH = 4  # peaks; each batch is twice the last, and its modes rule out later peaks
_LESSER_PEAKS = 3.5  # times the least rise: noise makes hundreds, and each needs little precision
_MAX_SEARCHES = 600  # some seconds of work
_ON_THE_WAY = np.array([0, 0.01, 0.03, 0.09, 0.2, 0.37, 0.53, 0.71, 0.88])  # uneven: no period fits
_SUPPORT_POINTS = (2**10, 2**13, 2**16, 2**19)  # tried in turn, where no cell has a likelihood


def find_modes(
    function: LogDensity,
    grid: Grid,
    table: FloatArray,
    rng: np.random.Generator,
    *,
    tolerance: float,
    margin: float,
    least_rise: float,
) -> list[Mode]:
    """Return the modes that come within ``margin`` of the highest, highest first.

    ``table`` is the function on the grid. A peak that can rise by less than ``least_rise`` is left
    out, since the grid describes it well enough.
    """
    cells, rise = grid.peaks(table)
    order = np.argsort(-table[cells], kind="stable")
    needed = np.where(np.arange(len(order)) < _FIRST_BATCH, 1, _LESSER_PEAKS) * least_rise
    chosen = order[rise[order] >= needed]
    starts, ceilings = grid.centres[cells[chosen]], (table[cells] + rise)[chosen]
    if not len(cells):
        starts = _possible_points(function, grid, rng)
        ceilings = np.full(len(starts), np.inf)
    modes: list[Mode] = []
    best, batch, searches = float(table.max()), _FIRST_BATCH, 0
    while (hopeful := ceilings > best - margin).any():
        starts, ceilings = starts[hopeful], ceilings[hopeful]
        now, starts, ceilings = starts[:batch], starts[batch:], ceilings[batch:]
        if modes:
            now = now[~_lead_up_to(function, now, modes[0].point)]
        if (searches := searches + len(now)) > _MAX_SEARCHES:
            raise UnresolvedError(
                f"The likelihood has more than {_MAX_SEARCHES} narrow modes of like height. Draw "
                "the unknowns over narrower ranges, within which the signal does not repeat."
            )
        if len(now):
            factor = FIRST_WIDTH * np.diag(grid.widths)
            modes += local_maxima(
                function, now, factor, rng, tolerance=tolerance, margin=margin, best=best
            )
            modes.sort(key=lambda mode: -mode.value)
            best = max([best, *(mode.value for mode in modes)])
        batch *= 2
    return [mode for mode in modes if mode.value >= modes[0].value - margin]


def _lead_up_to(function: LogDensity, starts: FloatArray, top: FloatArray) -> BoolArray:
    """Mark the starts from which the function rises all the way to a known top.

    They are on its slopes: a slanting ridge makes many peaks on a grid. This is the hill-valley
    test of Ursem.
    """
    points = starts[:, None] + _ON_THE_WAY[:, None] * (top - starts)[:, None]
    values = function(points.reshape(-1, len(top))).reshape(len(starts), -1)
    return np.asarray((values[:, 1:] > values[:, :-1]).all(axis=1))


def _possible_points(function: LogDensity, grid: Grid, rng: np.random.Generator) -> FloatArray:
    """Return some points that could have made the record, when no centre of a cell could."""
    dimension = len(grid.widths)
    for count in _SUPPORT_POINTS:
        # The arcsine law favours the prior's ends, where an edge of the support leaves a sliver.
        shares = np.sin(np.pi / 2 * even_points(count, dimension, rng)) ** 2
        points = np.floor(grid.centres[rng.integers(len(grid.centres), size=count)]) + shares
        values = function(points)
        if possible := np.count_nonzero(values > -np.inf):
            return np.asarray(points[np.argsort(-values)[: min(possible, _FIRST_BATCH)]])
    raise UnresolvedError(
        "No values were found at which the record is possible. Draw the unknowns over narrower "
        "ranges."
    )

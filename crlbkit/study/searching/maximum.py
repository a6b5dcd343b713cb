"""The highest point of a function within a prior."""

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.searching.cross_entropy import LogDensity, Mode, local_maxima
from crlbkit.study.searching.grid import Grid
from crlbkit.study.searching.modes import FIRST_WIDTH, find_modes
from crlbkit.study.searching.proposal import StudentT

_TOLERANCE = 0.01  # of the elite's values; the best is then within about 0.05 deviations of the top
_AROUND = (0.3, 50.0)  # widths of a maximum's elite, which is about a third of a deviation
_POINTS_AROUND = 96  # for each unknown
_POINTS_AT_ENDS = 24  # for each unknown: those of the highest cells there
_MAX_MOVES = 20  # each is to a higher mode, and more than three are rare


def highest_point(
    function: LogDensity, grid: Grid, table: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return the top of the highest mode. ``table`` is the function on the grid.

    Two kinds of mode make no peak on a grid, and are looked for afterwards. One lies at an end of
    the prior, half a cell beyond the centres. The other lies within a cell of the best so far, as
    outliers and jumps can bring about.
    """
    modes = find_modes(function, grid, table, rng, tolerance=_TOLERANCE, margin=0, least_rise=0)
    if not modes:  # the function is flat around its highest cell
        return np.asarray(grid.centres[table.argmax()])
    mode, (cells, ends) = modes[0], grid.ends
    dimension = len(mode.point)
    ends = ends[np.argsort(-table[cells])[: _POINTS_AT_ENDS * dimension]]
    scales = np.geomspace(*_AROUND, _POINTS_AROUND * dimension)
    for _ in range(_MAX_MOVES):
        shape = StudentT.around(mode).factor
        steps = scales[:, None] * rng.standard_normal((len(scales), dimension)) @ shape
        points = np.vstack([mode.point + steps, ends])
        values = function(points)
        best = int(values.argmax())
        if values[best] <= mode.value + _TOLERANCE / 2:
            return np.asarray(points[best] if values[best] > mode.value else mode.point)
        factor = scales[best] * shape if best < len(scales) else FIRST_WIDTH * np.diag(grid.widths)
        mode = _top_near(function, points[best], factor, rng)
    return mode.point


def _top_near(
    function: LogDensity, start: FloatArray, factor: FloatArray, rng: np.random.Generator
) -> Mode:
    (mode,) = local_maxima(
        function, start[None], factor, rng, tolerance=_TOLERANCE, margin=np.inf, best=-np.inf
    )
    return mode

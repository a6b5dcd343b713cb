"""The bounds in a panel of the MSE, and marks in place of those that are too high to draw."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.reporting import style
from crlbkit.study.named_bound import CRAMER_RAO, NamedBound
from crlbkit.study.series import Series, trusted_indices
from crlbkit.study.statistics import DB, Statistics

_MOSTLY_TRUSTED = 0.8  # above this share of trusted points, they alone set the MSE axis
_HEADROOM_DB = 12  # how far the MSE axis may reach above the largest MSE, to show a bound
_USELESS_DB = 6  # an untrusted bound this far above an MSE, 4 times it, says nothing of the errors
_LEVEL_DB = 0.5  # bounds this close together are drawn as one level line
_MARK_SPACING = 0.08  # as a share of the axis; closer marks would merge, or read as a line
_MARK_HEIGHT = 0.955  # as a share of the axes
_MARK_MARGIN = 0.14  # the share of the data's range that is left free for the marks


def decibels(values: FloatArray) -> FloatArray:
    """Return 10·log₁₀ of the positive, finite values, and NaN for the others."""
    return DB * np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))


def highest_shown_db(results: Statistics, series: Series, q: int) -> float:
    """Return how far up the MSE axis may reach. A few wild points would flatten the rest."""
    trusted = trusted_indices(results, series)
    points = trusted if len(trusted) > _MOSTLY_TRUSTED * len(series.indices) else series.indices
    mse_db = decibels(results.best_mse[points, :, q])
    return float(np.nanmax(mse_db)) + _HEADROOM_DB if np.isfinite(mse_db).any() else np.inf


def left_out(
    results: Statistics, series: Series, q: int, bound: NamedBound
) -> tuple[BoolArray, BoolArray]:
    """Mark the points of a series at which a bound is infinite, and those where it is far too high.

    Where the data all but fail to fix a quantity, its bound may stay finite and level off far above
    the errors. That line would read as a limit, so all of it is left out.
    """
    values = results.bounds[bound.column][series.indices, q]
    y = decibels(values)
    too_high = y > highest_shown_db(results, series, q)
    if bound.column == CRAMER_RAO.column:
        untrusted = ~results.trusted[series.indices]
        mse_db = decibels(results.best_mse[series.indices, :, q])
        too_high |= untrusted & (y > np.fmax.reduce(mse_db, axis=1) + _USELESS_DB)
        # One estimator may be that far under by luck, so then the bound must also be level.
        above_one = y > np.fmin.reduce(mse_db, axis=1) + _USELESS_DB
        level = (abs(y[:, None] - y) < _LEVEL_DB) & untrusted[:, None] & untrusted
        too_high |= level[above_one & (level.sum(axis=1) > 1)].any(axis=0)
    elif not too_high[np.isfinite(y)].all():
        too_high[:] = False  # a further bound may simply run off the axes, if some of it is seen
    return values == np.inf, too_high


def draw_bounds(
    ax: Axes, results: Statistics, series: Series, q: int, bound_label: str | None
) -> None:
    """Draw each bound over the MSE's curves, and set the range of the MSE axis."""
    marked = False
    for bound in _labelled_bounds(results, bound_label):
        infinite, too_high = left_out(results, series, q, bound)
        y = np.where(too_high, np.nan, decibels(results.bounds[bound.column][series.indices, q]))
        if np.isfinite(y).any():
            _draw_bound(ax, series, y, bound)
        mark_left_out(ax, series, infinite, too_high, bound.label)
        marked |= bool((infinite | too_high).any())
    bottom, top = ax.dataLim.y0, min(ax.dataLim.y1, highest_shown_db(results, series, q))
    if np.isfinite(top - bottom):
        span = top - bottom or 10
        ax.set_ylim(bottom - 0.05 * span, top + (_MARK_MARGIN if marked else 0.05) * span)


def mark_left_out(
    ax: Axes, series: Series, infinite: BoolArray, too_high: BoolArray, label: str
) -> None:
    """Mark the points at which the bound of this label is `left_out`."""
    _mark(ax, series, infinite, "∞", f"{label} infinite")
    _mark(ax, series, too_high, "↑", f"{label} far above")


def _mark(ax: Axes, series: Series, chosen: BoolArray, sign: str, label: str) -> None:
    """Put a sign along the top of the axes at some points, or at a few of them if they are many."""
    if not chosen.any():
        return
    place = np.log(series.x) if style.wants_log(series.x) else series.x
    kept: list[int] = []
    for index in np.flatnonzero(chosen).tolist():
        if not kept or place[index] - place[kept[-1]] > _MARK_SPACING * np.ptp(place):
            kept.append(index)
    x = series.x[kept]
    ax.plot(
        x,
        np.full(len(x), _MARK_HEIGHT),
        transform=ax.get_xaxis_transform(),
        linestyle="",
        marker=style.sign_marker(sign),
        markersize=6,
        markeredgewidth=0,
        color="black",
        label=label,
    )


def _labelled_bounds(results: Statistics, bound_label: str | None) -> Iterator[NamedBound]:
    label = bound_label if bound_label and not results.limits() else results.called(CRAMER_RAO)
    yield replace(CRAMER_RAO, label=label)
    yield from results.other_bounds()


def _draw_bound(ax: Axes, series: Series, y: FloatArray, bound: NamedBound) -> None:
    dashes = (0, bound.dashes) if bound.dashes else "-"
    x = series.x
    if len(x) == 1:
        x, y = np.array(style.around(x[0])), np.repeat(y, 2)
    ax.plot(x, y, color=bound.colour, linestyle=dashes, linewidth=0.8, label=bound.label, zorder=3)
    drawn = np.pad(np.isfinite(y), 1)
    if (alone := drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]).any():  # a line needs two points
        ax.plot(x[alone], y[alone], "_", color=bound.colour, markersize=8, zorder=3)

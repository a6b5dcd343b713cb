"""Figures of a study's statistics against its swept values.

``e`` and ``q`` index the estimators and the quantities.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.units import squared
from crlbkit.reporting import bound_curves, style
from crlbkit.reporting.estimator_looks import looks
from crlbkit.study.named_bound import BAYES, CRAMER_RAO
from crlbkit.study.series import Series, all_series, runs_of_true, trusted_indices
from crlbkit.study.significance import log_mse_se, log_ratio_se
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.words import Words

Panel = Callable[[Axes, Statistics, Series, int], None]
"""Draws one quantity of one series."""

# These affect only the look of a figure one column wide.
_DENSE_POINTS = 60  # from so many points on, curves are drawn thinner
_LEAST_MARGIN_DB = 0.3  # around the curves of a panel of dB over the bound
_MAP_RANGE_DB = 20  # the top of a map's colour scale: 100 times the bound
_MAP_TICKS = 6


def _curves(
    ax: Axes,
    results: Statistics,
    series: Series,
    values: FloatArray,
    errors: FloatArray | None = None,
    sharpened: BoolArray | None = None,
) -> None:
    """Draw a line for each estimator that has values, with a band of two standard errors.

    Markers are open where the MSE is ``sharpened`` by a control variate.
    """
    points, any_open = len(series.x), False
    for e, look in enumerate(looks(results.estimators, points)):
        x, y = series.x, np.where(np.isfinite(values), values, np.nan)[series.indices, e]
        if np.isnan(y).all():
            continue
        if points == 1:  # side by side, so that they do not hide each other
            x = np.linspace(*style.around(x[0]), len(results.names) + 2)[[e + 1]]
        width, colour = 1.0 if points < _DENSE_POINTS else 0.6, look["color"]
        ax.plot(x, y, label=results.names[e], linewidth=width, **look)
        if sharpened is not None:
            first, stride = look["markevery"]
            is_open = np.flatnonzero(sharpened[series.indices, e])
            if (is_open := is_open[is_open % stride == first]).size:
                _open_markers(ax, x[is_open], y[is_open], look["marker"], colour)
                any_open = True
        if errors is not None:
            band = 2 * errors[series.indices, e]
            if points == 1:
                ax.vlines(x, y - band, y + band, color=colour, alpha=0.4, linewidth=4)
            ax.fill_between(x, y - band, y + band, color=colour, alpha=0.2, linewidth=0)
    if any_open:
        _open_markers(ax, [], [], "o", "0.35", label="open: control variate")


def _open_markers(
    ax: Axes, x: ArrayLike, y: ArrayLike, marker: str, colour: str, label: str = "_nolegend_"
) -> None:
    (line,) = ax.plot(x, y, linestyle="", marker=marker, color=colour, label=label)
    line.set(markerfacecolor="white", markeredgewidth=0.8, markersize=3.8)


def _label_and_shade(ax: Axes, results: Statistics, series: Series, q: int, y_label: str) -> None:
    """Title and label the axes, and shade the points where the bound is not to be trusted."""
    x = series.x
    log = style.wants_log(x)
    middles = np.sqrt(x[1:] * x[:-1]) if log else (x[1:] + x[:-1]) / 2
    edges = np.concatenate([x[:1], middles, x[-1:]]) if len(x) > 1 else np.array(style.around(x[0]))
    shading = "Cramér–Rao not trusted" if results.limits() else "not trusted"
    for count, (first, stop) in enumerate(runs_of_true(~results.trusted[series.indices])):
        label = "_nolegend_" if count else shading
        ax.axvspan(
            edges[first], edges[stop], color="0.5", alpha=0.15, linewidth=0, label=label, zorder=0
        )
    if log:
        style.use_log(ax)
    elif len(x) == 1:
        ax.set(xticks=x, xlim=edges)
    elif series.name == "N":
        ax.locator_params(axis="x", integer=True)
    words = Words(results)
    x_label = style.labelled(words.title(series.name), results.unit(series.name))
    ax.set(xlabel=x_label + words.sentence(series.qualifier(", at ")), ylabel=y_label)
    ax.set_title(words.title(results.quantities[q]), loc="left")


def mse_panel(
    ax: Axes, results: Statistics, series: Series, q: int, bound_label: str | None = None
) -> None:
    """Draw the MSE and the bounds. ``bound_label`` renames a Cramér–Rao bound with no limits."""
    mse_db, se_db = bound_curves.decibels(results.best_mse), DB * log_mse_se(results)
    _curves(ax, results, series, mse_db[..., q], se_db[..., q], results.sharpened[..., q])
    bound_curves.draw_bounds(ax, results, series, q, bound_label)
    unit = f"dB {squared(results.unit(results.quantities[q]))}".strip()
    _label_and_shade(ax, results, series, q, style.labelled("MSE", unit))


def excess_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw how far the MSE lies above the bound."""
    excess_db, se_db = results.excess_db()[..., q], DB * log_mse_se(results)[..., q]
    infinite, too_high = bound_curves.left_out(results, series, q, CRAMER_RAO)
    too_high &= ~results.trusted[series.indices]  # an MSE far under a trusted bound must be seen
    excess_db[series.indices[too_high]] = np.nan
    _curves(ax, results, series, excess_db, se_db, results.sharpened[..., q])
    ax.axhline(0, color="black", linewidth=0.8)
    trusted = trusted_indices(results, series)
    ends = np.array([excess_db - 2 * se_db, excess_db + 2 * se_db])[:, trusted]
    if (ends := ends[np.isfinite(ends)]).size:
        low, high = min(ends.min(), 0), max(ends.max(), 0)
        margin = max(0.1 * (high - low), _LEAST_MARGIN_DB)
        ax.set_ylim(low - margin, high + margin)
    bound = results.called(CRAMER_RAO)
    bound_curves.mark_left_out(ax, series, infinite, too_high, bound)
    _label_and_shade(ax, results, series, q, f"MSE over the {bound} (dB)")


def bayes_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw how far the MSE lies above the Bayes limit, which holds in the shaded region too."""
    se_db = DB * log_ratio_se(results, BAYES)
    _curves(
        ax,
        results,
        series,
        results.excess_db(BAYES)[..., q],
        se_db[..., q],
        results.sharpened[..., q],
    )
    ax.axhline(0, color=BAYES.colour, linewidth=0.8, linestyle=(0, BAYES.dashes))
    _label_and_shade(ax, results, series, q, "MSE over the Bayes limit (dB)")


def bias_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw the bias as a share of the RMS error."""
    with np.errstate(all="ignore"):
        rmse = np.sqrt(results.mse[..., q])
        _curves(ax, results, series, results.bias[..., q] / rmse, results.bias_se[..., q] / rmse)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_ylim(-1.05, 1.05)
    _label_and_shade(ax, results, series, q, "Bias / RMS error")


def gross_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw the share of gross errors."""
    _curves(ax, results, series, 100 * results.gross_rate[..., q])
    top = max(ax.dataLim.y1, 1)  # a rate of 1% can double an MSE, so it must be seen
    ax.set_ylim(-0.03 * top, 1.05 * top)
    _label_and_shade(ax, results, series, q, "Gross errors (%)")


def coverage_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw how often the stated 95% intervals hold the truth.

    The range of chance is two binomial standard errors either way: 2·√(p·(1 − p)/n) at p = 0.95.
    """
    _curves(ax, results, series, 100 * results.coverage[..., q])
    chance = 200 * (0.95 * 0.05 / results.trials) ** 0.5
    ax.axhline(95, color="black", linewidth=0.8, label="95%")
    for edge, label in ((95 - chance, "range of chance"), (min(95 + chance, 100), "_nolegend_")):
        ax.axhline(edge, color="black", linewidth=0.6, linestyle=":", label=label)
    # Reach down to 85% at least, but let no wild point flatten the trusted ones.
    lowest = 50.0 if results.trusted.any() else 0.0
    ax.set_ylim(max(min(ax.get_ylim()[0], 85), lowest), 100.5)
    _label_and_shade(ax, results, series, q, "Intervals that hold the truth (%)")


def one_column(panel: Panel, results: Statistics, series: Series, q: int) -> Figure:
    """Return one panel as a figure of its own."""
    ax = style.new_axes()
    panel(ax, results, series, q)
    style.legend_above(ax)
    return style.figure_of(ax)


def overview(panels: Sequence[tuple[Panel, int]], results: Statistics, series: Series) -> Figure:
    """Return some panels, each of one quantity, across two columns."""
    figure = Figure(style.TWO_COLUMNS, layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (panel, q) in zip(axes, panels, strict=True):
        panel(ax, results, series, q)
    style.legend_above(axes[0], width=120)
    return figure


def excess_map(results: Statistics, e: int, q: int) -> Figure:
    """Return the MSE over the bound across both swept values."""
    every_series, ax, words = all_series(results), style.new_axes(), Words(results)
    (other,) = results.points.keys() - {every_series[0].name}
    indices = np.array([series.indices for series in every_series])
    excess_db = np.ma.masked_invalid(results.excess_db()[indices, e, q])
    mesh = ax.pcolormesh(excess_db, cmap="cividis", vmin=0, vmax=_MAP_RANGE_DB)
    rows, columns = np.nonzero(~results.trusted[indices])
    ax.plot(columns + 0.5, rows + 0.5, "x", color="white", markersize=3)
    for axis, name, values in (
        (ax.xaxis, every_series[0].name, every_series[0].x),
        (ax.yaxis, other, results.points[other][indices[:, 0]]),
    ):
        ticks = np.arange(len(values))[:: math.ceil(len(values) / _MAP_TICKS)]
        axis.set_ticks(ticks + 0.5, [f"{values[i]:.4g}" for i in ticks])
        axis.set_label_text(style.labelled(words.title(name), results.unit(name)))
    ax.grid(False)
    ax.set_title(f"{results.names[e]}: {words.title(results.quantities[q])}", loc="left")
    style.figure_of(ax).colorbar(
        mesh, label=f"MSE over the {results.called(CRAMER_RAO)} (dB)", extend="both"
    )
    return style.figure_of(ax)

"""Figures of a study's statistics against its swept values.

``e`` and ``q`` index the estimators and the quantities.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crlbkit.core.arrays import FloatArray
from crlbkit.core.units import squared
from crlbkit.reporting import style
from crlbkit.study.named_bound import BAYES, CRAMER_RAO
from crlbkit.study.series import Series, all_series, runs_of_true, trusted_indices
from crlbkit.study.significance import log_mse_se, log_ratio_se
from crlbkit.study.statistics import DB, Statistics

Panel = Callable[[Axes, Statistics, Series, int], None]
"""Draws one quantity of one series."""

# These affect only the look of a figure one column wide.
_DENSE_POINTS = 60  # from so many points on, curves are drawn thinner
_MOSTLY_TRUSTED = 0.8  # above this share of trusted points, they alone set the MSE axis
_HEADROOM_DB = 12  # how far the MSE axis may reach above the largest MSE, to show a bound
_MAP_RANGE_DB = 20  # the top of a map's colour scale: 100 times the bound
_MAP_TICKS = 6


def _decibels(values: FloatArray) -> FloatArray:
    return DB * np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))


def _curves(
    ax: Axes,
    results: Statistics,
    series: Series,
    values: FloatArray,
    errors: FloatArray | None = None,
) -> None:
    """Draw a line for each estimator that has values, with a band of two standard errors."""
    for e, label in enumerate(results.names):
        y = np.where(np.isfinite(values), values, np.nan)[series.indices, e]
        if np.isnan(y).all():
            continue
        look = style.look(e, len(y))
        ax.plot(series.x, y, label=label, linewidth=1.0 if len(y) < _DENSE_POINTS else 0.6, **look)
        if errors is not None:
            band = 2 * errors[series.indices, e]
            if len(y) == 1:
                ax.vlines(series.x, y - band, y + band, color=look["color"], alpha=0.4, linewidth=4)
            ax.fill_between(
                series.x, y - band, y + band, color=look["color"], alpha=0.2, linewidth=0
            )


def _label_and_shade(ax: Axes, results: Statistics, series: Series, y_label: str) -> None:
    """Label the axes, and shade the points where the bound is not to be trusted."""
    x = series.x
    log = style.wants_log(x)
    middles = np.sqrt(x[1:] * x[:-1]) if log else (x[1:] + x[:-1]) / 2
    edges = np.concatenate([x[:1], middles, x[-1:]]) if len(x) > 1 else x[0] + np.array([-0.5, 0.5])
    shading = "Cramér–Rao not trusted" if results.limits() else "not trusted"
    for count, (first, stop) in enumerate(runs_of_true(~results.trusted[series.indices])):
        label = "_nolegend_" if count else shading
        ax.axvspan(
            edges[first], edges[stop], color="0.5", alpha=0.15, linewidth=0, label=label, zorder=0
        )
    if log:
        style.use_log(ax)
    elif len(x) == 1:
        ax.set_xticks(x)
    setting = series.qualifier(", at ")
    ax.set(xlabel=style.labelled(series.name, results.unit(series.name)) + setting, ylabel=y_label)


def mse_panel(
    ax: Axes, results: Statistics, series: Series, q: int, bound_label: str | None = None
) -> None:
    """Draw the MSE and the bounds. ``bound_label`` renames a Cramér–Rao bound with no limits."""
    name, mse = results.quantities[q], _decibels(results.best_mse[..., q])
    _curves(ax, results, series, mse, DB * log_mse_se(results)[..., q])
    label = bound_label if bound_label and not results.limits() else results.called(CRAMER_RAO)
    own = replace(CRAMER_RAO, label=label)
    for bound in (own, *results.other_bounds()):
        y = _decibels(results.bounds[bound.column][series.indices, q])
        if np.isfinite(y).any():
            ax.plot(
                series.x,
                y,
                color=bound.colour,
                linestyle=(0, bound.dashes) if bound.dashes else "-",
                linewidth=0.8,
                label=bound.label,
                marker="_" if len(y) == 1 else "",
                markersize=20,
                zorder=3,
            )
    # A few wild points, or a bound far above every MSE, would flatten the rest.
    trusted = trusted_indices(results, series)
    shown = mse[trusted if len(trusted) > _MOSTLY_TRUSTED * len(series.indices) else series.indices]
    if np.isfinite(shown).any():
        bottom, top = ax.dataLim.y0, min(ax.dataLim.y1, np.nanmax(shown) + _HEADROOM_DB)
        margin = 0.05 * (top - bottom) or 1
        ax.set_ylim(bottom - margin, top + margin)
    _label_and_shade(
        ax, results, series, f"MSE (dB {squared(results.unit(name))})".replace(" )", ")")
    )
    ax.set_title(name, loc="left")


def excess_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw how far the MSE lies above the bound."""
    excess_db = results.excess_db()[..., q]
    _curves(ax, results, series, excess_db, DB * log_mse_se(results)[..., q])
    ax.axhline(0, color="black", linewidth=0.8)
    trusted = excess_db[trusted_indices(results, series)]
    trusted = trusted[np.isfinite(trusted)]
    if len(trusted):
        ax.set_ylim(min(trusted.min(), 0) - 2, 1.15 * max(trusted.max(), 0) + 2)
    _label_and_shade(ax, results, series, f"MSE over the {results.called(CRAMER_RAO)} (dB)")
    ax.set_title(results.quantities[q], loc="left")


def bayes_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw how far the MSE lies above the Bayes limit, which holds in the shaded region too."""
    se_db = DB * log_ratio_se(results, BAYES)
    _curves(ax, results, series, results.excess_db(BAYES)[..., q], se_db[..., q])
    ax.axhline(0, color=BAYES.colour, linewidth=0.8, linestyle=(0, BAYES.dashes))
    _label_and_shade(ax, results, series, "MSE over the Bayes limit (dB)")
    ax.set_title(results.quantities[q], loc="left")


def bias_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw the bias as a share of the RMS error."""
    with np.errstate(all="ignore"):
        rmse = np.sqrt(results.mse[..., q])
        _curves(ax, results, series, results.bias[..., q] / rmse, results.bias_se[..., q] / rmse)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_ylim(-1.05, 1.05)
    _label_and_shade(ax, results, series, "bias / RMS error")
    ax.set_title(results.quantities[q], loc="left")


def gross_panel(ax: Axes, results: Statistics, series: Series, q: int) -> None:
    """Draw the share of gross errors."""
    _curves(ax, results, series, 100 * results.gross_rate[..., q])
    ax.set_ylim(-3, 103)
    _label_and_shade(ax, results, series, "gross errors (%)")
    ax.set_title(results.quantities[q], loc="left")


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
    _label_and_shade(ax, results, series, "intervals that hold the truth (%)")
    ax.set_title(results.quantities[q], loc="left")


def one_column(panel: Panel, results: Statistics, series: Series, q: int) -> Figure:
    """Return one panel as a figure of its own."""
    ax = style.new_axes()
    panel(ax, results, series, q)
    style.legend_above(ax)
    return style.figure_of(ax)


def overview(panel: Panel, results: Statistics, series: Series) -> Figure:
    """Return the panels of the first three quantities across two columns."""
    figure = Figure(style.TWO_COLUMNS, layout="constrained")
    axes = figure.subplots(1, min(3, len(results.quantities)), squeeze=False)[0]
    for q, ax in enumerate(axes):
        panel(ax, results, series, q)
    style.legend_above(axes[0], width=120)
    return figure


def excess_map(results: Statistics, e: int, q: int) -> Figure:
    """Return the MSE over the bound across both swept values."""
    every_series, ax = all_series(results), style.new_axes()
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
        axis.set_label_text(style.labelled(name, results.unit(name)))
    ax.grid(False)
    ax.set_title(f"{results.names[e]}: {results.quantities[q]}", loc="left")
    style.figure_of(ax).colorbar(
        mesh, label=f"MSE over the {results.called(CRAMER_RAO)} (dB)", extend="both"
    )
    return style.figure_of(ax)

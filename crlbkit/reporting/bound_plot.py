"""A bound over a range of values, as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crlbkit.bounds.kinds import CRAMER_RAO, LABELS
from crlbkit.bounds.result import Bound, columns
from crlbkit.core.errors import InputError
from crlbkit.core.files import write_output
from crlbkit.core.units import format_value
from crlbkit.reporting import style, user_axes
from crlbkit.reporting.figure_files import FORMATS, encode
from crlbkit.study.titles import titles

_MAX_LINES = 8  # more could not be told apart in one column


def save_bound_plot(result: Bound, path: Path) -> None:
    """Write a figure with a panel for each quantity."""
    kind, count = path.suffix.lower().lstrip("."), len(result.variance)
    if kind not in FORMATS:
        raise InputError(f"A plot is a .png, .svg or .pdf file, not {path.name}. Rename it.")
    with style.house_style():
        figure = Figure((style.COLUMN[0], 0.9 + 1.5 * count), layout="constrained")
        axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        for ax, name in zip(axes, result.variance, strict=True):
            _panel(ax, result, name)
            ax.label_outer()
        style.legend_above(axes[0])
        write_output(path, encode(figure, kind))


def plot_bound(result: Bound, ax: Axes | None, quantity: str | None) -> Axes:
    """Draw one quantity on a user's axes."""
    name = user_axes.chosen(quantity, list(result.variance))
    _swept_names(result)  # which refuses before a figure is opened
    ax = user_axes.given_or_new(ax)
    _panel(ax, result, name)
    return user_axes.finish(ax)


def _swept_names(result: Bound) -> list[str]:
    """Return the value along the axis, and then any that has a line for each of its own."""
    sizes = {name: len(np.unique(values)) for name, values in columns(result)[0].items()}
    names = sorted(sizes, key=lambda name: -sizes[name])
    if not 1 <= len(names) <= 2 or (len(names) == 2 and sizes[names[1]] > _MAX_LINES):
        raise InputError(
            "A plot needs one range, as in N=10..1e4:30:log, and takes a second of up to "
            f"{_MAX_LINES} values."
        )
    return names


def _panel(ax: Axes, result: Bound, name: str) -> None:
    """Draw a standard deviation against the longest range, with a line for each of another's."""
    (along, *others), (swept, variances) = _swept_names(result), columns(result)
    x, units = swept[along], result.units
    title = titles(dict.fromkeys([*result._evaluator.names, *units]), units)
    order = np.argsort(x)
    curves = {"_nolegend_": order}
    for other in others:
        curves = {
            f"{title[other]} = {format_value(at, units[other])}": order[swept[other][order] == at]
            for at in np.unique(swept[other])
        }
    variance = variances[name]
    std = np.sqrt(np.where((variance > 0) & np.isfinite(variance), variance, np.nan))
    for index, (label, chosen) in enumerate(curves.items()):
        ax.plot(x[chosen], std[chosen], label=label, **style.look(index + 1, len(chosen)))
    if np.isfinite(std).any() and np.nanmax(std) > style.LOG_AXIS_RATIO * np.nanmin(std):
        style.use_log(ax, "y")
    if style.wants_log(x):
        style.use_log(ax)
    kind = result._evaluator.kind
    heading = title[name] if kind == CRAMER_RAO else f"{title[name]}: {LABELS[kind]} bound"
    ax.set_title(heading, loc="left")
    ax.set_xlabel(style.labelled(title[along], units[along]))
    ax.set_ylabel(style.labelled("Least std" if kind == CRAMER_RAO else "Least RMSE", units[name]))

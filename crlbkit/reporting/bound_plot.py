"""A bound over a range of values, as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from crlbkit.bounds.kinds import CRAMER_RAO, LABELS
from crlbkit.bounds.result import Bound, columns
from crlbkit.core.errors import InputError
from crlbkit.core.files import write_output
from crlbkit.core.units import format_value
from crlbkit.reporting import style
from crlbkit.reporting.figure_files import FORMATS, encode

_MAX_LINES = 8  # more could not be told apart in one column


def save_bound_plot(result: Bound, path: Path) -> None:
    """Draw each standard deviation against the longest range, with a line for each of another's."""
    kind, (swept, variances) = path.suffix.lower().lstrip("."), columns(result)
    if kind not in FORMATS:
        raise InputError(f"A plot is a .png, .svg or .pdf file, not {path.name}. Rename it.")
    names = sorted(swept, key=lambda name: -len(np.unique(swept[name])))
    if not 1 <= len(names) <= 2 or (
        len(names) == 2 and len(np.unique(swept[names[1]])) > _MAX_LINES
    ):
        raise InputError(
            "A plot needs one range, as in N=10..1e4:30:log, and takes a second of up to "
            f"{_MAX_LINES} values."
        )
    x, units = swept[names[0]], result.units
    order = np.argsort(x)
    curves = {"_nolegend_": order}
    if len(names) == 2:
        other = names[1]
        curves = {
            f"{other} = {format_value(value, units[other])}": order[swept[other][order] == value]
            for value in np.unique(swept[other])
        }
    bound = result._evaluator.kind
    title = "least std" if bound == CRAMER_RAO else f"{LABELS[bound]} bound on the RMSE"
    with style.house_style():
        figure = Figure((style.COLUMN[0], 0.9 + 1.5 * len(variances)), layout="constrained")
        axes = figure.subplots(len(variances), sharex=True, squeeze=False)[:, 0]
        for ax, (name, variance) in zip(axes, variances.items(), strict=True):
            std = np.sqrt(np.where((variance > 0) & np.isfinite(variance), variance, np.nan))
            for index, (label, chosen) in enumerate(curves.items()):
                ax.plot(x[chosen], std[chosen], label=label, **style.look(index + 1, len(chosen)))
            ax.set_title(style.labelled(f"{title} of {name}", units[name]), loc="left")
            if np.isfinite(std).any() and np.nanmax(std) > style.LOG_AXIS_RATIO * np.nanmin(std):
                style.use_log(ax, "y")
        axes[-1].set_xlabel(style.labelled(names[0], units[names[0]]))
        if style.wants_log(x):
            style.use_log(axes[-1])
        style.legend_above(axes[0])
        write_output(path, encode(figure, kind))

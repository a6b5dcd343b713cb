"""The figure of one record with its fits."""

import numpy as np
from matplotlib.figure import Figure

from crlbkit.reporting import style
from crlbkit.reporting.estimator_looks import looks
from crlbkit.study.statistics import Statistics

_LARGEST_DRAWN = 1e100  # a fit that has run away would overflow in Matplotlib's transforms


def record_figure(results: Statistics, scale: float, axis_label: str) -> Figure:
    """Return the example record with each estimator's fit, all multiplied by ``scale``."""
    record, ax = results.stored.record, style.new_axes()
    samples = np.array(record["samples"], dtype=np.float64) * scale
    ax.plot(samples, ".", color="0.65", markersize=2.5, markeredgewidth=0, label="record")
    limits = ax.get_ylim()
    for e, label in enumerate(results.estimators):
        if label in record["curves"]:
            curve = np.array(record["curves"][label], dtype=np.float64) * scale
            ax.plot(
                np.where(abs(curve) < _LARGEST_DRAWN, curve, np.nan),
                label=results.names[e],
                linewidth=0.7,
                **looks(results.estimators, len(curve))[e],
            )
    ax.set(xlabel="Step n", ylabel=axis_label[:1].upper() + axis_label[1:], ylim=limits)
    style.legend_above(ax)
    return style.figure_of(ax)

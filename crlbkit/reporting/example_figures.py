"""Figures of single records: one with its fits, and the cost surface of another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crlbkit.reporting import style
from crlbkit.study.results import Results


def record_figure(results: Results) -> Figure:
    """Return a sample record with each estimator's fit."""
    record, ax = results._stored["record"], style.new_axes()
    link = "clock_period" in results._stored["units"] and results._stored["model"] in (
        "sawtooth",
        "unwrapped",
    )
    scale = 1e9 if link else 1.0
    samples = np.array(record["samples"], dtype=np.float64) * scale
    ax.plot(samples, ".", color="0.65", markersize=2.5, markeredgewidth=0, label="record")
    limits = ax.get_ylim()
    for e, label in enumerate(results.estimators):
        if label in record["curves"]:
            curve = np.array(record["curves"][label], dtype=np.float64) * scale
            ax.plot(
                np.where(abs(curve) < 1e100, curve, np.nan),
                label=label,
                linewidth=0.7,
                **style.look(e, len(curve)),
            )
    ax.set(xlabel="step n", ylabel="round-trip time (ns)" if link else record["part"], ylim=limits)
    style.legend_above(ax)
    return style.figure_of(ax)


def surface_figures(surface: Mapping[str, Any]) -> dict[str, Figure]:
    """Return the cost surface of GGS, and its cuts through the minimum."""
    frequencies, phases = 1e3 * np.array(surface["frequencies"]), np.array(surface["phases"])
    best, truth = (np.array(surface[key]) * [1e3, 1] for key in ("best", "truth"))
    labels = ("frequency β (cycles a thousand samples)", "phase γ (cycles)")
    cost = "mean squared error (ns²)"

    ax = style.new_axes()
    image = ax.imshow(
        np.transpose(surface["pooled"]),
        origin="lower",
        aspect="auto",
        cmap="cividis",
        extent=(frequencies[0], frequencies[-1], 0, 1),
    )
    ax.plot(*best, "o", color="white", markeredgecolor="black", label="minimum", markersize=5)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.grid(False)
    style.figure_of(ax).colorbar(image, label=cost)
    style.legend_above(ax)
    figures = {"ggs-surface": style.figure_of(ax)}
    for place, (name, x) in enumerate((("frequency", frequencies), ("phase", phases))):
        ax = style.new_axes()
        ax.plot(
            x,
            surface[f"by_{name}"],
            color=style.look(1, 1)["color"],
            label=f"cut at the best {'γβ'[place]}",
        )
        ax.axvline(truth[place], color="black", linestyle=":", linewidth=0.8, label="truth")
        ax.set(xlabel=labels[place], ylabel=cost, ylim=(0, None))
        style.legend_above(ax)
        figures[f"ggs-{name}-cut"] = style.figure_of(ax)
    return figures

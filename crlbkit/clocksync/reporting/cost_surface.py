"""Figures of the cost that GGS minimises."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crlbkit.reporting import style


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
    cuts = (("frequency", frequencies, "γ"), ("phase", phases, "β"))
    for place, (name, x, held) in enumerate(cuts):
        ax = style.new_axes()
        ax.plot(
            x,
            surface[f"by_{name}"],
            color=style.look(1, 1)["color"],
            label=f"cut at the best {held}",
        )
        ax.axvline(truth[place], color="black", linestyle=":", linewidth=0.8, label="truth")
        ax.set(xlabel=labels[place], ylabel=cost, ylim=(0, None))
        style.legend_above(ax)
        figures[f"ggs-{name}-cut"] = style.figure_of(ax)
    return figures

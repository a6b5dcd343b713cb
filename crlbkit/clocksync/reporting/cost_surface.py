"""Figures of the cost that GGS minimises."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crlbkit.reporting import style
from crlbkit.reporting.figure_files import Drawing

_LABELS = {"frequency": "Frequency β (cycles a thousand samples)", "phase": "Phase γ (cycles)"}
_COST = "Mean squared error (ns²)"


def surface_figures(surface: Mapping[str, Any], *, with_cuts: bool) -> dict[str, Drawing]:
    """Return what draws the cost surface of GGS, and perhaps its cuts through the minimum."""
    cuts = {f"ggs-{name}-cut": partial(_cut, surface, name) for name in _LABELS if with_cuts}
    return {"ggs-surface": partial(_surface, surface), **cuts}


def _surface(surface: Mapping[str, Any]) -> Figure:
    frequencies = 1e3 * np.array(surface["frequencies"])
    best = np.array(surface["best"]) * [1e3, 1]
    ax = style.new_axes()
    image = ax.imshow(
        np.transpose(surface["pooled"]),
        origin="lower",
        aspect="auto",
        cmap="cividis",
        extent=(frequencies[0], frequencies[-1], 0, 1),
    )
    ax.plot(*best, "o", color="white", markeredgecolor="black", label="minimum", markersize=5)
    ax.set(xlabel=_LABELS["frequency"], ylabel=_LABELS["phase"])
    ax.grid(False)
    style.figure_of(ax).colorbar(image, label=_COST)
    style.legend_above(ax)
    return style.figure_of(ax)


def _cut(surface: Mapping[str, Any], name: str) -> Figure:
    if name == "frequency":
        x, truth, held = 1e3 * np.array(surface["frequencies"]), 1e3 * surface["truth"][0], "γ"
    else:
        x, truth, held = np.array(surface["phases"]), surface["truth"][1], "β"
    ax = style.new_axes()
    colour = style.look(1, 1)["color"]
    ax.plot(x, surface[f"by_{name}"], color=colour, label=f"cut at the best {held}")
    ax.axvline(truth, color="black", linestyle=":", linewidth=0.8, label="truth")
    ax.set(xlabel=_LABELS[name], ylabel=_COST, ylim=(0, None))
    style.legend_above(ax)
    return style.figure_of(ax)

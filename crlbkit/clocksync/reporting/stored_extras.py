"""What a study of the sawtooth stores for its own sections of the report."""

import math
from typing import Any

import numpy as np

from crlbkit.clocksync.link import DEFAULTS, Link
from crlbkit.clocksync.simulation import draw
from crlbkit.core import plugins
from crlbkit.study.stored import StoredStudy

_POOL = 8  # to keep results small, the least cost in each square of this side is stored
_PAPERS_WAVE_SPEED = 3e8


def sawtooth_extras(study: StoredStudy, bundled_as: str | None) -> dict[str, Any]:
    """Return the keys that `SawtoothSections` reads."""
    has_grid_search = any(entry["use"] in ("lgs", "ggs") for entry in study["estimators"])
    has_surface = has_grid_search and is_papers_link(study)
    return {
        "exact_sawtooth": True,
        "paper": bundled_as == "paper",
        "surface": _surface(study["seed"]) if has_surface else None,
    }


def is_papers_link(study: StoredStudy) -> bool:
    """Tell whether a study fixes every value of the link at the paper's. It may round c."""
    values = dict(study["values"])
    if values.get("wave_speed") == _PAPERS_WAVE_SPEED:
        values["wave_speed"] = DEFAULTS["wave_speed"]
    # A swept value is not among these, and a drawn one is no number.
    return all(
        isinstance(values.get(name), int | float) and math.isclose(values[name], default)
        for name, default in vars(Link()).items()
    )


def _surface(seed: int) -> dict[str, Any]:
    """Return the cost of GGS for the example of the paper's first figure."""
    link = Link(phase=np.pi, wave_speed=_PAPERS_WAVE_SPEED)
    sawtooth = link.sawtooth()
    record = draw(sawtooth, 500, np.random.default_rng(seed))
    fit = plugins.find("ggs").load()(record, link.amplitude, frequency_range=(0.0, 0.01))
    frequencies, phases, costs = fit.surface()
    costs = (costs * 1e18).round(3)  # ns²
    row, column = abs(frequencies - fit.frequency).argmin(), abs(phases - fit.phase).argmin()
    return {
        "frequencies": frequencies,
        "phases": phases,
        "pooled": costs.reshape(len(frequencies) // _POOL, _POOL, -1, _POOL).min(axis=(1, 3)),
        "by_frequency": costs[:, column],
        "by_phase": costs[row],
        "best": [fit.frequency, fit.phase],
        "truth": [sawtooth.frequency, sawtooth.phase],
    }

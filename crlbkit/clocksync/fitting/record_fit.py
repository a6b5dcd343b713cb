"""The result of fitting a recording, and how it reads."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting.estimate import Estimate
from crlbkit.clocksync.fitting.fit_warnings import NOT_STEADY
from crlbkit.clocksync.fitting.track import Track
from crlbkit.core.arrays import FloatArray
from crlbkit.core.names import first_clause, listing
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value
from crlbkit.recording.reading import Recording

HEADLINES = {
    "steady": "A steady sawtooth",
    "drifting": "A drifting sawtooth",
    "none": "No sawtooth",
}
_MOST_LISTED_STRETCHES = 8  # the longest; JSON and Python have them all


@dataclass(frozen=True)
class Window:
    """The fit of steps from ``start`` up to ``stop``. Its phase is that at ``start``."""

    start: int
    stop: int
    estimates: dict[str, Estimate]
    warnings: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class RecordFit(Printable):
    """A recording's fit. Phases are those at the first row used.

    Attributes
    ----------
    verdict
        ``"steady"``, ``"drifting"`` or ``"none"``. The next three are those of one steady sawtooth,
        and mean something only if that is the verdict.
    estimates
        Each quantity, with its standard error.
    noise
        ``jitter`` in cycles, ``noise`` in seconds, and ``snr_in_db`` and ``snr_out_db``.
    bound
        The least standard deviation of each quantity at the fitted values, with the amplitude
        known. It is empty where no bound is computed, as without noise.
    warnings
        Reasons to doubt the fit, in plain words.
    samples, missing, outliers
        How many samples there were, how many steps had none, and how many were set aside.
    windows
        The fits of successive stretches, if they were asked for.
    track
        A drifting sawtooth's height, and its series as arrays. Otherwise None.
    """

    estimates: dict[str, Estimate]
    noise: dict[str, float]
    bound: dict[str, float]
    warnings: tuple[str, ...]
    samples: int
    missing: int
    outliers: int
    windows: tuple[Window, ...]
    verdict: Literal["steady", "drifting", "none"]
    track: Track | None
    _reason: str
    _recording: Recording
    _fit: MLFit
    _estimator: str

    def _blocks(self) -> list[str | Table]:
        return [
            *summary(self),
            *window_blocks(self),
            *(f"Warning: {text}" for text in self.warnings),
        ]


def summary(result: RecordFit) -> list[str | Table]:
    """Lay out the verdict, and what holds under it."""
    counts = f"{result._recording.name}: {result.samples:,} samples, {result.missing:,} missing"
    set_aside = f"{counts}, {result.outliers:,} set aside"
    verdict = f"{HEADLINES[result.verdict]}. {result._reason}"
    if result.track is not None:
        return [verdict, f"{set_aside}.", *_tracked(result.track)]
    if result.verdict == "none":
        return [verdict, f"{counts}."]
    return [verdict, f"{set_aside}; fitted by {result._estimator}.", *_steady(result)]


def _tracked(track: Track) -> list[str | Table]:
    """Lay out the height, and the range of each series."""
    height = track.amplitude
    shown = str(height) if height.std else f"{format_value(height.value, 's')}, as given"
    rows = [
        _range_row("baseline", track.baseline, track.baseline_std, "s"),
        _range_row("frequency", track.frequency, None, "cycles/sample"),
    ]
    if track.distance is not None and track.frequency_offset is not None:
        rows = [
            _range_row("distance", track.distance, track.distance_std, "m"),
            _range_row("frequency_offset", track.frequency_offset, None, "Hz"),
        ]
    notes = f"Jitter {track.jitter:.2g} cycles, noise {format_value(track.noise, 's', 3)}."
    if stretches := track.poorly_known:
        longest = sorted(stretches, key=lambda ends: ends[0] - ends[1])[:_MOST_LISTED_STRETCHES]
        listed = [f"{start}:{stop}" for start, stop in sorted(longest)]
        if len(stretches) > len(longest):
            listed.append(f"{len(stretches) - len(longest):,} shorter stretches")
        notes += (
            f" Nothing wraps in steps {listing(listed)}, so the baseline is poorly known there."
        )
    table = Table(["series", "least", "greatest", "median std"], rows, "lrrr")
    return [f"The amplitude is {shown}.", table, notes]


def _range_row(name: str, values: FloatArray, stds: FloatArray | None, unit: str) -> list[str]:
    ends = values.min(), values.max()
    # Enough digits to tell the ends apart, also where they sit on a large offset.
    ratio = max(map(abs, ends)) / (np.ptp(values) or math.inf)
    digits = 3 + min(max(math.ceil(math.log10(ratio or 1)), 0), 9)
    std = "–" if stds is None else format_value(float(np.median(stds)), unit, 2)
    return [name, *(format_value(end, unit, digits) for end in ends), std]


def _steady(result: RecordFit) -> list[str | Table]:
    """Lay out the estimates and the noise levels."""
    rows = []
    for name, estimate in result.estimates.items():
        bound = result.bound.get(name, math.nan)
        shown = format_value(bound, estimate.unit, 2) if math.isfinite(bound) else "–"
        rows.append([name, str(estimate), shown])
    noise = result.noise
    notes = (
        f"Jitter {noise['jitter']:.2g} cycles ({noise['snr_in_db']:.1f} dB), noise "
        f"{format_value(noise['noise'], 's', 3)} ({noise['snr_out_db']:.1f} dB). "
        "The phase is that at the first row used."
    )
    if "amplitude" in result.estimates:
        notes += (
            " By convention the frequency is positive, and the amplitude negative for a falling "
            "ramp. The bound takes the amplitude as known."
        )
    if math.isnan(result.estimates["phase"].std):
        notes += (
            f" {result._estimator} states no standard errors; the noise levels and the "
            "bound are from ml."
        )
    return [Table(["quantity", "estimate", "bound on its std"], rows, "lrr"), notes]


def holds(window: Window) -> bool:
    """Tell whether one steady sawtooth describes a window, so that its estimates may be shown."""
    return bool(window.estimates) and not any(w.startswith(NOT_STEADY) for w in window.warnings)


def window_blocks(result: RecordFit) -> list[str | Table]:
    """Lay out the windows, with the first clause of each one's first warning."""
    if result.verdict == "none":
        return []
    names = [name for name in result.estimates if name != "frequency_offset_ppb"]
    rows = [
        [
            f"{window.start}:{window.stop}",
            *(str(window.estimates[name]) if holds(window) else "–" for name in names),
            first_clause(next(iter(window.warnings), "")),
        ]
        for window in result.windows
    ]
    return [Table(["steps", *names, "warning"], rows, "r" * (len(names) + 1))] if rows else []

"""The result of fitting a recording, and how it reads."""

import math
from dataclasses import dataclass

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.core.names import first_clause
from crlbkit.core.tables import Printable, Table
from crlbkit.core.units import format_value, format_with_error
from crlbkit.recording.reading import Recording


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error, which is NaN from an estimator that states none."""

    value: float
    std: float
    unit: str

    def __str__(self) -> str:
        return format_with_error(self.value, self.std, self.unit)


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
    """

    estimates: dict[str, Estimate]
    noise: dict[str, float]
    bound: dict[str, float]
    warnings: tuple[str, ...]
    samples: int
    missing: int
    outliers: int
    windows: tuple[Window, ...]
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
    return [
        f"{result._recording.name}: {result.samples:,} samples, {result.missing:,} missing, "
        f"{result.outliers:,} set aside; fitted by {result._estimator}.",
        Table(["quantity", "estimate", "bound on its std"], rows, "lrr"),
        notes,
    ]


def window_blocks(result: RecordFit) -> list[str | Table]:
    """Lay out the windows, with the first clause of each one's first warning."""
    names = [name for name in result.estimates if name != "frequency_offset_ppb"]
    rows = [
        [
            f"{window.start}:{window.stop}",
            *(str(window.estimates.get(name, "–")) for name in names),
            first_clause(next(iter(window.warnings), "")),
        ]
        for window in result.windows
    ]
    return [Table(["steps", *names, "warning"], rows, "r" * (len(names) + 1))] if rows else []

"""Figures of the fit of one steady sawtooth, and of its windows."""

import numpy as np
from matplotlib.axes import Axes

from crlbkit.clocksync.fitting.record_fit import RecordFit, holds
from crlbkit.clocksync.fitting.recording_figures import FIT_COLOUR, LOCAL_COLOUR, RecordingFigures
from crlbkit.clocksync.link import Sawtooth
from crlbkit.clocksync.verdict.residuals import residuals
from crlbkit.reporting import style

# These keep the figures legible, whatever the record's length.
_PERIODS_SHOWN, _LEAST_STEPS_SHOWN = 6, 40
_CURVE_POINTS = 1500
_MAX_LOCAL_MEANS, _LEAST_SAMPLES_A_MEAN = 40, 10


class SteadyFigures(RecordingFigures):
    """Draws the fit of ml."""

    def __init__(self, result: RecordFit) -> None:
        self.result, self.fit = result, result._fit
        super().__init__(result._recording, self.fit.outliers)
        self.sawtooth = Sawtooth(
            self.fit.offset, self.fit.frequency, self.fit.phase, self.fit.amplitude
        )

    def data(self, ax: Axes) -> None:
        stop = self.steps[0] + max(
            _LEAST_STEPS_SHOWN, _PERIODS_SHOWN / max(abs(self.fit.frequency), 1e-9)
        )
        first = self.steps < stop
        self.dots(ax, self.steps[first], self.y[first])
        fine = np.linspace(self.steps[0], self.steps[first][-1], _CURVE_POINTS)
        ax.plot(
            fine,
            self.sawtooth.waveform(fine) * self.scale,
            color=FIT_COLOUR,
            linewidth=0.8,
            label="fit",
        )
        ax.set(xlabel="Step n", ylabel=f"Value ({self.unit})")
        ax.set_title("The first periods" if not first.all() else "The data", loc="left")

    def folded(self, ax: Axes) -> None:
        self.dots(ax, (self.fit.frequency * self.steps + self.fit.phase) % 1, self.y)
        ends = self.fit.offset + self.fit.amplitude * np.array([0, 1])
        ax.plot([0, 1], ends * self.scale, color=FIT_COLOUR, label="fit")
        ax.set(xlabel="Place in the cycle", ylabel=f"Value ({self.unit})")
        ax.set_title("Folded at the fitted frequency", loc="left")

    def residuals(self, ax: Axes) -> None:
        residual = residuals(self.y, self.steps, self.fit) * self.fit.amplitude
        self.dots(ax, self.steps, residual)
        parts = max(1, min(_MAX_LOCAL_MEANS, len(residual) // _LEAST_SAMPLES_A_MEAN))
        middles, means = (
            [part.mean() for part in np.array_split(a, parts)]
            for a in (self.steps, residual * self.scale)
        )
        ax.plot(middles, means, color=LOCAL_COLOUR, label="local mean")
        ax.set(xlabel="Step n", ylabel=f"Residual ({self.unit})")
        ax.set_title("Residuals, without the wraps", loc="left")

    def periodogram(self, ax: Axes) -> None:
        super().periodogram(ax)
        frequency = max(abs(self.fit.frequency), ax.dataLim.x0)
        ax.axvline(frequency, color=FIT_COLOUR, linestyle=":", label="fitted frequency")

    def windows(self, ax: Axes) -> None:
        name = "frequency" if "frequency" in self.result.estimates else "frequency_offset"
        fitted = [window for window in self.result.windows if holds(window)]
        middles = [(window.start + window.stop - 1) / 2 for window in fitted]
        values, stds = (
            np.array([getattr(w.estimates[name], key) for w in fitted]) for key in ("value", "std")
        )
        ax.vlines(middles, values - 2 * stds, values + 2 * stds, color=LOCAL_COLOUR, alpha=0.5)
        ax.plot(middles, values, label="window, ± 2 std", **style.look(1, 1))
        whole = self.result.estimates[name]
        if self.result.verdict == "steady":
            ax.axhline(whole.value, color=FIT_COLOUR, linestyle=":", label="whole record")
        ax.set(
            xlabel="Step n", ylabel=style.labelled(name.replace("_", " ").capitalize(), whole.unit)
        )
        ax.set_title("Frequency by window", loc="left")

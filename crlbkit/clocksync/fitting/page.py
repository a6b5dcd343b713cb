"""The page on a recording's fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import fft

from crlbkit.clocksync.fitting.record_fit import RecordFit, summary, window_blocks
from crlbkit.clocksync.link import Sawtooth
from crlbkit.clocksync.verdict.residuals import residuals
from crlbkit.core.arrays import FloatArray
from crlbkit.core.document import Block, Bullets, Document, Heading, Paragraph, Picture
from crlbkit.core.tables import Table
from crlbkit.core.units import format_value
from crlbkit.reporting import style
from crlbkit.reporting.figure_files import encode
from crlbkit.reporting.page import html_page

_FIT_COLOUR, _LOCAL_COLOUR = style.look(3, 1)["color"], style.look(1, 1)["color"]

# These keep the figures legible and the page small, whatever the record's length.
_MAX_DOTS = 20_000
_MAX_VECTOR_DOTS = 500  # more are drawn as an image
_PERIODS_SHOWN, _LEAST_STEPS_SHOWN = 6, 40
_CURVE_POINTS = 1500
_MAX_LOCAL_MEANS, _LEAST_SAMPLES_A_MEAN = 40, 10
_LEAST_FFT_LENGTH = 512
_PERIODOGRAM_BANDS = 1200


def _dot_size(count: int) -> float:
    """Return a marker size in points, smaller as the dots get denser."""
    if count < 300:
        return 4
    if count < 5000:
        return 2.2
    return 1.2


class _Figures:
    """Draws each figure on given axes. ``scale`` converts seconds to the ``unit`` shown."""

    def __init__(self, result: RecordFit) -> None:
        self.result, self.fit = result, result._fit
        good = ~self.fit.outliers
        if not good.any():  # with every sample set aside, show them all
            good = self.fit.outliers
        self.y, self.steps = result._recording.y[good], result._recording.steps[good]
        self.sawtooth = Sawtooth(
            self.fit.offset, self.fit.frequency, self.fit.phase, self.fit.amplitude
        )
        size = float(f"{np.ptp(self.y) or 1:.4g}")
        number, _, self.unit = format_value(size, "s").partition(" ")
        self.scale = float(number) / size

    def dots(self, ax: Axes, x: NDArray[Any], y: FloatArray) -> None:
        shown = np.random.default_rng(0).permutation(len(x))[:_MAX_DOTS]
        ax.plot(
            x[shown],
            y[shown] * self.scale,
            ".",
            color="0.5",
            markersize=_dot_size(len(x)),
            markeredgewidth=0,
            label="data",
            rasterized=len(x) > _MAX_VECTOR_DOTS,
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
            color=_FIT_COLOUR,
            linewidth=0.8,
            label="fit",
        )
        ax.set(xlabel="step n", ylabel=f"value ({self.unit})")
        ax.set_title("The first periods" if not first.all() else "The data", loc="left")

    def folded(self, ax: Axes) -> None:
        self.dots(ax, (self.fit.frequency * self.steps + self.fit.phase) % 1, self.y)
        ends = self.fit.offset + self.fit.amplitude * np.array([0, 1])
        ax.plot([0, 1], ends * self.scale, color=_FIT_COLOUR, label="fit")
        ax.set(xlabel="place in the cycle", ylabel=f"value ({self.unit})")
        ax.set_title("Folded at the fitted frequency", loc="left")

    def residuals(self, ax: Axes) -> None:
        residual = residuals(self.y, self.steps, self.fit) * self.fit.amplitude
        self.dots(ax, self.steps, residual)
        parts = max(1, min(_MAX_LOCAL_MEANS, len(residual) // _LEAST_SAMPLES_A_MEAN))
        middles, means = (
            [part.mean() for part in np.array_split(a, parts)]
            for a in (self.steps, residual * self.scale)
        )
        ax.plot(middles, means, color=_LOCAL_COLOUR, label="local mean")
        ax.set(xlabel="step n", ylabel=f"residual ({self.unit})")
        ax.set_title("Residuals, without the wraps", loc="left")

    def periodogram(self, ax: Axes) -> None:
        length = max(_LEAST_FFT_LENGTH, 2 * (int(self.steps[-1]) + 1))
        padded = np.zeros(fft.next_fast_len(length, real=True))
        padded[self.steps] = (self.y - self.y.mean()) * self.scale
        power = abs(fft.rfft(padded)) ** 2 / len(self.y)
        # The highest value in each of many bands is drawn, so that no peak is lost.
        edges = np.unique(np.geomspace(1, len(power) - 1, _PERIODOGRAM_BANDS).astype(int))
        ax.plot(
            edges / len(padded),
            10 * np.log10(np.maximum.reduceat(power, edges) + 1e-12),
            color="0.4",
            linewidth=0.6,
            label="data",
        )
        ax.axvline(
            max(abs(self.fit.frequency), 1 / len(padded)),
            color=_FIT_COLOUR,
            linestyle=":",
            label="fitted frequency",
        )
        style.use_log(ax)
        ax.set(xlabel="frequency (cycles a sample)", ylabel=f"power (dB {self.unit}²)")
        ax.set_title("Periodogram", loc="left")

    def windows(self, ax: Axes) -> None:
        name = "frequency" if "frequency" in self.result.estimates else "frequency_offset"
        fitted = [window for window in self.result.windows if window.estimates]
        middles = [(window.start + window.stop - 1) / 2 for window in fitted]
        values, stds = (
            np.array([getattr(w.estimates[name], key) for w in fitted]) for key in ("value", "std")
        )
        ax.vlines(middles, values - 2 * stds, values + 2 * stds, color=_LOCAL_COLOUR, alpha=0.5)
        ax.plot(middles, values, label="window, ± 2 std", **style.look(1, 1))
        whole = self.result.estimates[name]
        ax.axhline(whole.value, color=_FIT_COLOUR, linestyle=":", label="whole record")
        ax.set(xlabel="step n", ylabel=style.labelled(name, whole.unit))
        ax.set_title("Frequency by window", loc="left")


def fit_page(result: RecordFit) -> str:
    """Return the page's HTML."""
    figures, drawn = _Figures(result), {}
    drawers = {
        "data": figures.data,
        "folded": figures.folded,
        "residuals": figures.residuals,
        "periodogram": figures.periodogram,
    }
    if result.windows:
        drawers["windows"] = figures.windows
    with style.house_style():
        for name, draw in drawers.items():
            ax = style.new_axes()
            draw(ax)
            style.legend_above(ax)
            drawn[name] = encode(style.figure_of(ax), "svg")

    def laid_out(parts: list[str | Table]) -> list[Block]:
        return [part if isinstance(part, Table) else Paragraph(part) for part in parts]

    verdict = (
        Bullets(result.warnings)
        if result.warnings
        else Paragraph("No check found a reason to doubt this fit.")
    )
    caption = (
        "In a good fit the folded data form one ramp, and the residuals show no pattern. The fit "
        "drawn is that of ml, and outliers are left out."
    )
    blocks = [
        Heading("Estimates"),
        *laid_out(summary(result)),
        Heading("Can it be trusted?"),
        verdict,
        Picture(list(drawn), caption),
    ]
    if result.windows:
        blocks += [Heading("Windows"), *laid_out(window_blocks(result))]
    return html_page(Document(f"Fit of {result._recording.name}", blocks), drawn)

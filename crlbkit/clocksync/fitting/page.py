"""The page on a recording's fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import fft

from crlbkit.clocksync.fitting import diagnosis
from crlbkit.clocksync.fitting.record_fit import RecordFit, summary, window_blocks
from crlbkit.clocksync.link import Sawtooth
from crlbkit.core.arrays import FloatArray
from crlbkit.core.document import Block, Bullets, Document, Heading, Paragraph, Picture
from crlbkit.core.tables import Table
from crlbkit.core.units import format_value
from crlbkit.reporting import style
from crlbkit.reporting.page import html_page

_MAX_DOTS = 20_000
_FIT, _MARK = style.look(3, 1)["color"], style.look(1, 1)["color"]


class _Figures:
    def __init__(self, result: RecordFit) -> None:
        self.result, self.fit = result, result._fit
        good = ~self.fit.outliers if not self.fit.outliers.all() else self.fit.outliers
        self.y, self.steps = result._recording.y[good], result._recording.steps[good]
        self.shape = Sawtooth(
            self.fit.offset, self.fit.frequency, self.fit.phase, self.fit.amplitude
        )
        size = float(f"{np.ptp(self.y) or 1:.4g}")
        number, _, self.unit = format_value(size, "s").partition(" ")
        self.scale = float(number) / size

    def dots(self, ax: Axes, x: NDArray[Any], y: FloatArray) -> None:
        shown = np.random.default_rng(0).permutation(len(x))[:_MAX_DOTS]
        size = 4 if len(x) < 300 else 2.2 if len(x) < 5000 else 1.2
        ax.plot(
            x[shown],
            y[shown] * self.scale,
            ".",
            color="0.5",
            markersize=size,
            markeredgewidth=0,
            label="data",
            rasterized=len(x) > 500,
        )

    def data(self, ax: Axes) -> None:
        stop = self.steps[0] + max(40, 6 / max(abs(self.fit.frequency), 1e-9))
        first = self.steps < stop
        self.dots(ax, self.steps[first], self.y[first])
        fine = np.linspace(self.steps[0], self.steps[first][-1], 1500)
        ax.plot(
            fine, self.shape.waveform(fine) * self.scale, color=_FIT, linewidth=0.8, label="fit"
        )
        ax.set(xlabel="step n", ylabel=f"value ({self.unit})")
        ax.set_title("The first periods" if not first.all() else "The data", loc="left")

    def folded(self, ax: Axes) -> None:
        self.dots(ax, (self.fit.frequency * self.steps + self.fit.phase) % 1, self.y)
        ends = self.fit.offset + self.fit.amplitude * np.array([0, 1])
        ax.plot([0, 1], ends * self.scale, color=_FIT, label="fit")
        ax.set(xlabel="place in the cycle", ylabel=f"value ({self.unit})")
        ax.set_title("Folded at the fitted frequency", loc="left")

    def residuals(self, ax: Axes) -> None:
        left = diagnosis.residuals(self.y, self.steps, self.fit) * self.fit.amplitude
        self.dots(ax, self.steps, left)
        parts = max(1, min(40, len(left) // 10))
        middles, means = (
            [part.mean() for part in np.array_split(a, parts)]
            for a in (self.steps, left * self.scale)
        )
        ax.plot(middles, means, color=_MARK, label="local mean")
        ax.set(xlabel="step n", ylabel=f"residual ({self.unit})")
        ax.set_title("Residuals, without the wraps", loc="left")

    def periodogram(self, ax: Axes) -> None:
        spread = np.zeros(fft.next_fast_len(max(512, 2 * (int(self.steps[-1]) + 1)), real=True))
        spread[self.steps] = (self.y - self.y.mean()) * self.scale
        power = abs(fft.rfft(spread)) ** 2 / len(self.y)
        edges = np.unique(
            np.geomspace(1, len(power) - 1, 1200).astype(int)
        )  # the peak of each band
        ax.plot(
            edges / len(spread),
            10 * np.log10(np.maximum.reduceat(power, edges) + 1e-12),
            color="0.4",
            linewidth=0.6,
            label="data",
        )
        ax.axvline(
            max(abs(self.fit.frequency), 1 / len(spread)),
            color=_FIT,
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
        ax.vlines(middles, values - 2 * stds, values + 2 * stds, color=_MARK, alpha=0.5)
        ax.plot(middles, values, label="window, ± 2 std", **style.look(1, 1))
        whole = self.result.estimates[name]
        ax.axhline(whole.value, color=_FIT, linestyle=":", label="whole record")
        ax.set(xlabel="step n", ylabel=style.labelled(name, whole.unit))
        ax.set_title("Frequency by window", loc="left")


def fit_page(result: RecordFit) -> str:
    """Return the page's HTML."""
    figures, drawn = _Figures(result), {}
    with style.house_style():
        for name in (
            "data",
            "folded",
            "residuals",
            "periodogram",
            *["windows"] * bool(result.windows),
        ):
            ax = style.new_axes()
            getattr(figures, name)(ax)
            style.legend_above(ax)
            drawn[name] = style.encode(style.figure_of(ax), "svg")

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
        *([Heading("Windows"), *laid_out(window_blocks(result))] if result.windows else []),
    ]
    return html_page(Document(f"Fit of {result._recording.name}", blocks), drawn)

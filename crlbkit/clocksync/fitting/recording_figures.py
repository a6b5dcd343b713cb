"""Figures of a recording that need no fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import fft

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.units import format_value
from crlbkit.recording.reading import Recording
from crlbkit.reporting import style

FIT_COLOUR, LOCAL_COLOUR = style.look(3, 1)["color"], style.look(1, 1)["color"]

# These keep the figures legible and the page small, whatever the record's length.
_MAX_DOTS = 20_000
_MAX_VECTOR_DOTS = 500  # more are drawn as an image
_LEAST_FFT_LENGTH = 512
_PERIODOGRAM_BANDS = 1200


def _dot_size(count: int) -> float:
    """Return a marker size in points, smaller as the dots get denser."""
    if count < 300:
        return 4
    if count < 5000:
        return 2.2
    return 1.2


class RecordingFigures:
    """Draws each figure on given axes. ``scale`` converts seconds to the ``unit`` shown."""

    def __init__(self, recording: Recording, outliers: BoolArray) -> None:
        self.kept = outliers if outliers.all() else ~outliers  # with all set aside, show them all
        self.y, self.steps = recording.y[self.kept], recording.steps[self.kept]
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

    def all_data(self, ax: Axes) -> None:
        self.dots(ax, self.steps, self.y)
        ax.set(xlabel="Step n", ylabel=f"Value ({self.unit})")
        ax.set_title("The data", loc="left")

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
        style.use_log(ax)
        ax.set(xlabel="Frequency (cycles a sample)", ylabel=f"Power (dB {self.unit}²)")
        ax.set_title("Periodogram", loc="left")

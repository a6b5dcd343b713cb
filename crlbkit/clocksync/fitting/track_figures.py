"""Figures of a drifting sawtooth."""

import numpy as np
from matplotlib.axes import Axes

from crlbkit.clocksync.fitting.recording_figures import FIT_COLOUR, LOCAL_COLOUR, RecordingFigures
from crlbkit.clocksync.fitting.time_deviation import time_deviation
from crlbkit.clocksync.fitting.track import Track
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.recording.reading import Recording
from crlbkit.reporting import style

# These keep the figures legible and the page small, whatever the record's length.
_CURVE_POINTS = 2000
_CLOSE_UP_SAMPLES = 400
_MOST_SHADED = 50  # of the poorly known stretches, the longest
_AVERAGING_LENGTHS = 24
_LEAST_WINDOWS = 5  # in the record, at the longest averaging length; fewer give a wild TDEV


class TrackFigures(RecordingFigures):
    """Draws the series of a `Track`."""

    def __init__(self, recording: Recording, track: Track) -> None:
        super().__init__(recording, track.outliers)
        self.track = track
        self._thinned = np.arange(0, len(track.index), max(1, len(track.index) // _CURVE_POINTS))

    def baseline(self, ax: Axes) -> None:
        self.all_data(ax)
        self._baseline(ax, self._thinned)
        ax.set_title("The data and their baseline", loc="left")

    def close_up(self, ax: Axes) -> None:
        """Draw the samples around the place where the baseline is least well known."""
        track = self.track
        last_start = max(len(track.index) - _CLOSE_UP_SAMPLES, 0)
        start = min(max(int(track.baseline_std.argmax()) - _CLOSE_UP_SAMPLES // 2, 0), last_start)
        shown = np.arange(start, min(start + _CLOSE_UP_SAMPLES, len(track.index)))
        kept = shown[self.kept[shown]]
        self.dots(ax, track.index[kept], track.value[kept])
        self._baseline(ax, shown)
        ax.set(xlabel="Step n", ylabel=f"Value ({self.unit})")
        ax.set_title("Where the band is widest", loc="left")

    def distance(self, ax: Axes) -> None:
        track, shown = self.track, self._thinned
        assert track.time is not None
        assert track.distance is not None
        assert track.distance_std is not None
        _with_band(ax, track.time[shown], track.distance[shown], track.distance_std[shown])
        ax.set(xlabel="Time (s)", ylabel="Distance (m)")
        ax.set_title("Distance", loc="left")

    def frequency(self, ax: Axes) -> None:
        """Draw dots, since a line would join the two ends of the range where it aliases."""
        track, shown = self.track, self._thinned
        values, label = track.frequency, "Frequency (cycles a sample)"
        if track.frequency_offset is not None:
            values, label = track.frequency_offset, "Frequency offset (Hz)"
        ax.plot(track.index[shown], values[shown], ".", color=LOCAL_COLOUR, markersize=1.5)
        ax.set(xlabel="Step n", ylabel=label)
        ax.set_title("The sawtooth's frequency", loc="left")

    def time_deviation(self, ax: Axes) -> None:
        longest = max(1, int(np.ptp(self.steps)) // _LEAST_WINDOWS)
        lengths = np.unique(np.geomspace(1, longest, _AVERAGING_LENGTHS).astype(np.int64))
        series = {"data": self.y, "less the sawtooth": self.y - self.track.sawtooth[self.kept]}
        for (label, x), colour in zip(series.items(), ("0.4", FIT_COLOUR), strict=True):
            deviations = time_deviation(x, self.steps, lengths) * self.scale
            ax.plot(
                lengths, np.where(deviations > 0, deviations, np.nan), color=colour, label=label
            )
        if ax.dataLim.y1 > 0:
            style.use_log(ax)
            style.use_log(ax, "y")
        ax.set(xlabel="Averaging length (steps)", ylabel=f"TDEV ({self.unit})")
        ax.set_title("Time deviation", loc="left")

    def _baseline(self, ax: Axes, shown: IntArray) -> None:
        track, steps = self.track, self.track.index[shown]
        baseline, std = (self.scale * one[shown] for one in (track.baseline, track.baseline_std))
        _with_band(ax, steps, baseline, std, "baseline, ± 2 std")
        within = [(a, b) for a, b in track.poorly_known if a < steps[-1] and b > steps[0]]
        for start, stop in sorted(within, key=lambda ends: ends[0] - ends[1])[:_MOST_SHADED]:
            ends = max(start, steps[0]), min(stop, steps[-1])
            ax.axvspan(*ends, color=LOCAL_COLOUR, alpha=0.12, linewidth=0, label="nothing wraps")


def _with_band(
    ax: Axes, x: FloatArray | IntArray, y: FloatArray, std: FloatArray, label: str = "± 2 std"
) -> None:
    """Draw a series. Where the sawtooth was lost its band is vast, and may leave the axis."""
    ax.plot(x, y, color=FIT_COLOUR, linewidth=0.8, label=label, zorder=3)
    margin = max(0.1 * ax.dataLim.height, 3 * float(np.median(std)))
    ax.set_ylim(ax.dataLim.y0 - margin, ax.dataLim.y1 + margin)
    ax.fill_between(x, y - 2 * std, y + 2 * std, color=FIT_COLOUR, alpha=0.3, linewidth=0, zorder=3)

"""A sawtooth followed through a record, as the user gets it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crlbkit.clocksync import link
from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting.estimate import Estimate
from crlbkit.clocksync.fitting.known_values import KnownValues
from crlbkit.clocksync.tracking.tracker import Tracked
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.generated import link as maps

SERIES = ("index", "value", "baseline", "baseline_std", "sawtooth", "frequency")
LINK_SERIES = ("time", "distance", "distance_std", "frequency_offset")


@dataclass(frozen=True, kw_only=True, eq=False)
class Track:
    """``value = baseline + sawtooth + noise``, with an entry of each array for each sample.

    Attributes
    ----------
    amplitude
        The sawtooth's height in seconds. It is positive, unless it was given as negative.
    index, value
        Each sample's step, counted from the first row used, and its value in seconds.
    baseline, baseline_std
        The middle of the sawtooth, and its standard deviation.
    sawtooth
        amplitude · (mod₁(phase) − 1/2), which is centred on 0.
    frequency
        The rate of that phase in cycles a sample, from −1/2 to 1/2.
    time, distance, distance_std, frequency_offset
        For a link: the same in seconds, metres and hertz. Otherwise None.
    outliers
        True for each sample that was set aside.
    noise, jitter
        The standard deviations outside the wrap, in seconds, and inside it, in cycles.
    poorly_known
        The stretches of steps, each with its end left out, in which nothing wraps.
    """

    amplitude: Estimate
    index: IntArray
    value: FloatArray
    baseline: FloatArray
    baseline_std: FloatArray
    sawtooth: FloatArray
    frequency: FloatArray
    outliers: BoolArray
    noise: float
    jitter: float
    poorly_known: tuple[tuple[int, int], ...] = ()
    time: FloatArray | None = None
    distance: FloatArray | None = None
    distance_std: FloatArray | None = None
    frequency_offset: FloatArray | None = None


def series_of(track: Track) -> dict[str, Any]:
    """Return the arrays that ``--track`` writes, by their columns."""
    columns = {name: getattr(track, name) for name in (*SERIES, *LINK_SERIES)}
    return {name: column for name, column in columns.items() if column is not None}


def without_series(track: Track) -> dict[str, Any]:
    """Return what JSON says of a track: all but its arrays."""
    return {
        "amplitude": track.amplitude,
        "noise": track.noise,
        "jitter": track.jitter,
        "outliers": int(track.outliers.sum()),
        "median_baseline_std": float(np.median(track.baseline_std)),
        "poorly_known": track.poorly_known,
    }


def drifting_track(y: FloatArray, steps: IntArray, found: Tracked, known: KnownValues) -> Track:
    """Name what the tracker found.

    It takes the height as positive. Since −(mod₁(−φ) − 1/2) = mod₁(φ) − 1/2, the same sawtooth has
    a negative amplitude and the opposite frequency.
    """
    sign = -1 if (known.nominal_amplitude or 0) < 0 else 1
    track = Track(
        amplitude=Estimate(sign * found.height, found.height_std, "s"),
        index=steps,
        value=y,
        baseline=found.baseline,
        baseline_std=found.baseline_std,
        sawtooth=found.sawtooth,
        frequency=sign * found.frequency,
        outliers=found.outliers,
        noise=found.noise,
        jitter=found.jitter,
        poorly_known=found.poorly_known,
    )
    return _with_link(track, known.link)


def steady_track(y: FloatArray, steps: IntArray, fit: MLFit, known: KnownValues) -> Track:
    """Return the series of a steady fit, whose baseline α + ψ/2 and frequency are constant.

    A sample near a wrap is put on the side of it that its value shows.
    """
    ramp = (fit.frequency * steps + fit.phase) % 1
    other_side = ramp - np.sign(ramp - 0.5)
    seen = (y - fit.offset) / fit.amplitude
    # The log-odds of the other side: the jitter that it takes, against the residual that it saves.
    cost = (np.minimum(ramp, 1 - ramp) * fit.noise / fit.amplitude) ** 2
    saving = ((seen - ramp) ** 2 - (seen - other_side) ** 2) * fit.jitter**2
    ramp = np.where(saving > cost, other_side, ramp)
    # The middle of a ramp is uncorrelated with its height, so var α = var(middle) + var(ψ)/4.
    std = np.sqrt(abs(fit.offset_std**2 - fit.amplitude_std**2 / 4))
    track = Track(
        amplitude=Estimate(fit.amplitude, fit.amplitude_std, "s"),
        index=steps,
        value=y,
        baseline=np.full(len(y), fit.offset + fit.amplitude / 2),
        baseline_std=np.full(len(y), std),
        sawtooth=fit.amplitude * (ramp - 0.5),
        frequency=np.full(len(y), fit.frequency),
        outliers=fit.outliers,
        noise=fit.noise,
        jitter=fit.jitter,
    )
    return _with_link(track, known.link)


def _with_link(track: Track, known: "link.Link | None") -> Track:
    """Add a link's quantities. The baseline is α + ψ/2, and the distance is linear in α."""
    if known is None:
        return track
    values = [getattr(known, name) for name in link.KNOWN]
    offset = track.baseline - known.amplitude(track.frequency) / 2
    quantities = maps.quantities(offset, track.frequency, 0.0, *values)
    metres_a_second = maps.jacobian(0.0, 0.0, 0.0, *values)[0, 0]
    return replace(
        track,
        time=track.index.astype(np.float64) * known.sample_period,
        distance=quantities["distance"],
        distance_std=metres_a_second * track.baseline_std,
        frequency_offset=quantities["frequency_offset"],
    )

"""The reasons to doubt a fit, with advice that suits the verdict."""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting import diagnosis
from crlbkit.clocksync.fitting.estimate import Estimate
from crlbkit.clocksync.fitting.track import Track
from crlbkit.clocksync.trust import LONGER_RECORD
from crlbkit.clocksync.verdict.residuals import is_correlated
from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.core.units import format_value
from crlbkit.recording.reading import MIN_SAMPLES

NOT_STEADY = "No steady sawtooth"
"""How the warning starts on a window whose estimates do not hold."""
NO_SAWTOOTH = (
    "No steady sawtooth stands out, nor a drifting one, so the estimates mean nothing. Check the "
    "column. A slow sawtooth shows only in a record that holds its jumps."
)

# Outliers are too many for accidents if they are over both this share and this count.
_MANY_OUTLIERS_SHARE, _MANY_OUTLIERS_COUNT = 0.05, 3
_MOST_TRACKED_NOISE = 0.18  # in heights; the 95% band holds at 0.2, and covers 77% at 0.24

# A jump that was smoothed over shows as a climb of 0.4 heights or more in so many samples, about
# 100 times the usual one. A wandering baseline's steepest is under ten times its usual.
_CLIMB_SAMPLES, _LEAST_CLIMB, _CLIMB_OVER_USUAL = 50, 0.25, 20
_LEAST_CLIMBS = 6  # in the record, to know the usual one

# A fitted amplitude is at odds with the expected one if it differs by both of these.
_AMPLITUDE_TOLERANCE, _AMPLITUDE_STANDARD_ERRORS = 0.03, 5
# Units of time are a factor of 1000 apart. From about halfway, a wrong unit is the likely cause.
_WRONG_UNIT_DECADES = 1.5
_ROUGH_AMPLITUDE_FACTOR = 30  # so an amplitude that is only guessed is allowed about that much


def window_warnings(y: FloatArray, steps: IntArray, fit: MLFit, *, drifting: bool) -> Iterator[str]:
    """Yield each reason to doubt the fit of a window, in a record that may be ``drifting``."""
    y, steps = y[~fit.outliers], steps[~fit.outliers]
    if len(y) < MIN_SAMPLES or not y.std() or not diagnosis.has_sawtooth(y, steps, fit):
        yield f"{NOT_STEADY} stands out from the noise, so the estimates may mean nothing."
    elif is_correlated(y, steps, fit):
        yield f"{NOT_STEADY} fits: the residuals are correlated. Use shorter windows, or --track."
    yield from _outliers(fit.outliers)
    for warning in fit.warnings:
        yield warning.replace(LONGER_RECORD, "") if drifting else warning


def steady_warnings(y: FloatArray, steps: IntArray, fit: MLFit) -> Iterator[str]:
    """Yield each reason to doubt the fit of ml to a steady sawtooth."""
    y, steps = y[~fit.outliers], steps[~fit.outliers]
    if len(y) >= MIN_SAMPLES and is_correlated(y, steps, fit):
        yield (
            "The residuals are correlated: the frequency drifts, or the noise is not white. "
            "The error bars are too small. Follow a drift with --window."
        )
    yield from _outliers(fit.outliers)
    yield from fit.warnings


def drift_warnings(track: Track) -> Iterator[str]:
    """Yield what a user of a drifting sawtooth must know."""
    yield (
        "The sawtooth or its baseline drifts, so the residuals of one steady fit are correlated "
        "and its estimates do not hold. Use the tracked series, which --track FILE.csv writes."
    )
    total_noise = math.hypot(track.noise / track.amplitude.value, track.jitter)
    if total_noise > _MOST_TRACKED_NOISE:
        yield (
            f"Noise and jitter come to {total_noise:.2g} of the height. In so much, wraps may be "
            "miscounted and the baseline's band too narrow. Compare it with the fits of --window."
        )
    if (step := _smoothed_step(track)) is not None:
        yield (
            f"The baseline seems to jump near step {step:,}, by so nearly one height that it "
            "passes for a wrap. The band does not hold around there. Fit each side with --rows."
        )
    yield from _outliers(track.outliers)


def _smoothed_step(track: Track) -> int | None:
    """Return where the baseline climbs far more steeply than elsewhere, if it does.

    A jump that the tracker saw is a single step, and is left out, as is the change across a gap.
    """
    changes = np.diff(track.baseline) / abs(track.amplitude.value)
    if len(changes) < _LEAST_CLIMBS * _CLIMB_SAMPLES:
        return None
    changes -= np.median(changes)
    changes[(abs(changes) > _LEAST_CLIMB) | (np.diff(track.index) > _CLIMB_SAMPLES)] = 0
    level = changes.cumsum()
    climbs = abs(level[_CLIMB_SAMPLES:] - level[:-_CLIMB_SAMPLES])
    if climbs.max() < max(_LEAST_CLIMB, _CLIMB_OVER_USUAL * np.median(climbs)):
        return None
    return int(track.index[climbs.argmax() + _CLIMB_SAMPLES // 2])


def _outliers(marks: BoolArray) -> Iterator[str]:
    count, share = int(np.count_nonzero(marks)), marks.mean()
    if not count:
        return
    subject = "outliers were" if count > 1 else "outlier was"
    warning = f"{count:,} {subject} set aside ({share:.2%})."
    if share > _MANY_OUTLIERS_SHARE and count > _MANY_OUTLIERS_COUNT:
        warning += " That is too many for accidents: the model may not describe these data."
    yield warning


def amplitude_warning(
    y: FloatArray, expected: float, free: Estimate | None, origin: str
) -> str | None:
    """Warn if the data's amplitude is not the one expected, which comes from ``origin``.

    The data's is the one found with the amplitude ``free``. Without one it is guessed as
    √12 standard deviations, which is the width of a uniform distribution.
    """
    if free is not None:
        found = free.value
        allowed = max(
            _AMPLITUDE_TOLERANCE * abs(expected),
            _AMPLITUDE_STANDARD_ERRORS * free.std,
        )
        if abs(found - abs(expected)) < allowed:
            return None
    else:
        found = math.sqrt(12) * float(y.std())
        if 1 / _ROUGH_AMPLITUDE_FACTOR < found / abs(expected) < _ROUGH_AMPLITUDE_FACTOR:
            return None
    ratio = found / abs(expected)
    mend = "Check that value."
    if abs(math.log10(ratio)) > _WRONG_UNIT_DECADES:
        mend = "Check the file's unit (--unit) and that value."
    return (
        f"The amplitude is at odds with {origin}: the data show about "
        f"{format_value(found, 's', 3)}, "
        f"{ratio:.3g} times the {format_value(abs(expected), 's')} expected. {mend}"
    )

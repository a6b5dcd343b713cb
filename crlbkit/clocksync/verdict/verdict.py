"""The verdict on a record: a steady sawtooth, a drifting one, or none."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.screening import plausible
from crlbkit.clocksync.trend import slow_trend
from crlbkit.clocksync.verdict.jumps import Jumps, find_jumps
from crlbkit.clocksync.verdict.residuals import is_correlated
from crlbkit.clocksync.verdict.rivals import compare
from crlbkit.core.arrays import FloatArray, IntArray

# The log-likelihood ratio by which a sawtooth must beat each rival: odds of about 150 to 1.
_MARGIN = 5.0
_MARGIN_IF_COHERENT = 1.0  # only breaks a tie, as with a sine at two or three samples a cycle
_DRIFT_FALSE_ALARM = 1e-6  # of each test of the residuals; far firmer than a warning needs

_SAME_HEIGHT = 0.2  # relative; a fit to the baseline is further off, and a few noisy jumps are not

_LEAST_SAMPLES = 8  # the steady fit has up to six parameters
_FLAT_TREAD = 0.01  # heights a step; above the scatter of a median of noisy differences
_MOST_OUTLIERS = 0.25  # a share; the steady fit copes with a tenth on each side

# The cycles that the ramp must cover. In less than one, any step on a slope is a sawtooth of some
# height, so that only a known height makes it evidence.
_LEAST_CYCLES, _LEAST_CYCLES_OF_KNOWN_HEIGHT = 1.0, 0.5

# The coherence |mean exp(2πi·(y/ψ − βn))| of a square wave is at most 2/π = 0.64, that of a sine
# 0.58 and that of a triangle about 0.6. A sawtooth with 0.13 heights of noise and jitter has 0.7.
_SAWTOOTH_COHERENCE = 0.7


@dataclass(frozen=True)
class Verdict:
    """What a record holds.

    Attributes
    ----------
    kind
        A steady sawtooth; one whose frequency or baseline drifts; or none.
    height
        Positive, in the unit of the data, and NaN for "none". For "drifting" it is good to a few
        percent.
    reason
        One sentence with the evidence.
    """

    kind: Literal["steady", "drifting", "none"]
    height: float
    reason: str


def judge(y: FloatArray, steps: IntArray, steady_fit: MLFit, height: float | None) -> Verdict:
    """Tell whether a record holds a steady sawtooth, a drifting one, or none.

    Parameters
    ----------
    y, steps
        The samples, with no NaN, and their rising whole indices.
    steady_fit
        The robust maximum-likelihood fit of one steady sawtooth.
    height
        The height that the fit was told, if any. Jumps are measured without it. A wrong one
        leaves correlated residuals, as a drift does: judge a fit with the height free to tell.
    """
    verdict = _judge_fit(y, steps, steady_fit, height is not None)
    if verdict.kind == "steady":
        return verdict
    jumps = _jumps_on_any_baseline(y, steps, height)
    if jumps is None:
        return verdict
    evidence = f"{jumps.teeth:,} jumps of one height are each undone by a ramp"
    if _fits_jumps(y, steps, steady_fit, jumps.height):  # in a record too short to beat the rivals
        reason = f"{evidence}, and one steady sawtooth fits them."
        return Verdict("steady", abs(steady_fit.amplitude), reason)
    reason = f"{evidence}, but no one frequency on a level baseline fits them."
    return Verdict("drifting", jumps.height, reason)


def _jumps_on_any_baseline(y: FloatArray, steps: IntArray, height: float | None) -> Jumps | None:
    """Look for jumps in the samples without their far outliers, and then without their trend.

    Less its trend a staircase is a sawtooth too, but its treads are flat: no ramp undoes a jump.
    """
    kept = plausible(y, None)
    if jumps := find_jumps(y[kept], steps[kept], height):
        return jumps
    if len(y) < _LEAST_SAMPLES:
        return None
    level = y - slow_trend(y, steps)
    kept = plausible(level, None)
    jumps = find_jumps(level[kept], steps[kept], height)
    is_staircase = jumps and abs(np.median(np.diff(y))) < _FLAT_TREAD * jumps.height
    return None if is_staircase else jumps


def _judge_fit(y: FloatArray, steps: IntArray, fit: MLFit, height_is_known: bool) -> Verdict:
    """Judge by the steady fit alone."""
    y, steps = y[~fit.outliers], steps[~fit.outliers]
    if len(y) < _LEAST_SAMPLES or not np.ptp(y):
        return _none("Too few samples differ from one another to show a sawtooth.")
    if fit.outliers.mean() > _MOST_OUTLIERS:
        return _none(f"The best sawtooth misses {fit.outliers.mean():.0%} of the samples.")
    comparison = compare(y, steps, fit)
    # Least squares takes the samples that jitter throws across a wrap for heavy noise. On the
    # circle they are not noise, so a sawtooth that is coherent there needs less of a margin.
    margin = _MARGIN_IF_COHERENT if _is_coherent(y, steps, fit) else _MARGIN
    # An autoregression can predict a short period exactly, but data free of noise are not noise.
    if comparison.over_noise <= margin and fit.status != "noise-free":
        return _none("White or coloured noise explains the data as well as a sawtooth does.")
    for waveform, ratio in comparison.over_waveforms.items():
        if ratio <= margin:
            return _none(f"{waveform.capitalize()} fits as well as a sawtooth does.")
    least_cycles = _LEAST_CYCLES_OF_KNOWN_HEIGHT if height_is_known else _LEAST_CYCLES
    if abs(fit.frequency) * np.ptp(steps) < least_cycles:
        return _none("A line with at most one step fits as well as a sawtooth does.")
    evidence = (
        f"sawtooth fits better than noise does, and better than a sine or other simple curve "
        f"by a log-likelihood ratio of {min(comparison.over_waveforms.values()):,.0f}"
    )
    if is_correlated(y, steps, fit, _DRIFT_FALSE_ALARM):
        reason = f"A {evidence}, but its residuals are correlated."
        return Verdict("drifting", abs(fit.amplitude), reason)
    return Verdict("steady", abs(fit.amplitude), f"One steady {evidence}.")


def _fits_jumps(y: FloatArray, steps: IntArray, fit: MLFit, height: float) -> bool:
    """Tell whether the fit has the jumps' height, follows the data and leaves white residuals."""
    kept = ~fit.outliers
    return (
        math.isclose(abs(fit.amplitude), height, rel_tol=_SAME_HEIGHT)
        and fit.outliers.mean() <= _MOST_OUTLIERS
        and _is_coherent(y[kept], steps[kept], fit)
        and not is_correlated(y[kept], steps[kept], fit, _DRIFT_FALSE_ALARM)
    )


def _is_coherent(y: FloatArray, steps: IntArray, fit: MLFit) -> bool:
    cycles = (y - fit.offset) / fit.amplitude - fit.frequency * steps
    return bool(abs(np.exp(1j * math.tau * cycles).mean()) > _SAWTOOTH_COHERENCE)


def _none(reason: str) -> Verdict:
    return Verdict("none", math.nan, reason)

"""The verdict on a record: a steady sawtooth, a drifting one, or none."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.verdict.jumps import find_jumps
from crlbkit.clocksync.verdict.residuals import is_correlated
from crlbkit.clocksync.verdict.rivals import Comparison, compare
from crlbkit.core.arrays import FloatArray, IntArray

# The log-likelihood ratio by which a sawtooth must beat each rival: odds of about 150 to 1.
_MARGIN = 5.0
_MARGIN_IF_COHERENT = 1.0  # only breaks a tie, as with a sine at two or three samples a cycle
_DRIFT_FALSE_ALARM = 1e-6  # of each test of the residuals; far firmer than a warning needs

_LEAST_SAMPLES = 8  # the steady fit has up to six parameters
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
        The height that the fit was told, if any. Jumps are measured without it.
    """
    of_fit = _judge_fit(y, steps, steady_fit, height is not None)
    if of_fit.kind == "steady":
        return of_fit
    jumps = find_jumps(y, steps)
    if jumps is None:
        return of_fit
    return Verdict(
        "drifting",
        jumps.height,
        f"{jumps.teeth:,} jumps of one height are each undone by a ramp, but no one frequency on "
        "a level baseline fits them.",
    )


def _judge_fit(y: FloatArray, steps: IntArray, fit: MLFit, height_is_known: bool) -> Verdict:
    """Judge by the steady fit alone."""
    y, steps = y[~fit.outliers], steps[~fit.outliers]
    if len(y) < _LEAST_SAMPLES or not np.ptp(y):
        return _none("Too few samples differ from one another to show a sawtooth.")
    if fit.outliers.mean() > _MOST_OUTLIERS:
        return _none(f"The best sawtooth misses {fit.outliers.mean():.0%} of the samples.")
    comparison = compare(y, steps, fit)
    rival = _unbeaten_rival(comparison, _coherence(y, steps, fit))
    if rival:
        return _none(f"{rival.capitalize()} explains the data as well as a sawtooth does.")
    least_cycles = _LEAST_CYCLES_OF_KNOWN_HEIGHT if height_is_known else _LEAST_CYCLES
    if abs(fit.frequency) * np.ptp(steps) < least_cycles:
        return _none("A line with at most one step explains the data as well as a sawtooth does.")
    evidence = (
        f"sawtooth explains the data better than noise or {comparison.waveform} does "
        f"(log-likelihood ratio {min(comparison.over_noise, comparison.over_waveform):,.0f})"
    )
    if is_correlated(y, steps, fit, _DRIFT_FALSE_ALARM):
        reason = f"A {evidence}, but its residuals are correlated."
        return Verdict("drifting", abs(fit.amplitude), reason)
    return Verdict("steady", abs(fit.amplitude), f"One steady {evidence}.")


def _unbeaten_rival(comparison: Comparison, coherence: float) -> str | None:
    """Name what explains the data as well as the sawtooth, if anything does.

    Least squares takes the samples that jitter throws across a wrap for heavy noise. On the circle
    they are not noise, so a sawtooth that is coherent there needs less of a margin.
    """
    margin = _MARGIN_IF_COHERENT if coherence > _SAWTOOTH_COHERENCE else _MARGIN
    if comparison.over_noise <= margin:
        return "white or coloured noise"
    if comparison.over_waveform <= margin:
        return comparison.waveform
    return None


def _coherence(y: FloatArray, steps: IntArray, fit: MLFit) -> float:
    cycles = (y - fit.offset) / fit.amplitude - fit.frequency * steps
    return float(abs(np.exp(1j * math.tau * cycles).mean()))


def _none(reason: str) -> Verdict:
    return Verdict("none", math.nan, reason)

"""Fitting a recording, and judging the fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crlbkit.clocksync import estimator_results, link
from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting import fit_warnings
from crlbkit.clocksync.fitting.estimate import Estimate
from crlbkit.clocksync.fitting.known_values import KnownValues, snr_db
from crlbkit.clocksync.fitting.record_fit import RecordFit, Window
from crlbkit.clocksync.fitting.track import Track, drifting_track
from crlbkit.clocksync.tracking import tracker
from crlbkit.clocksync.verdict.verdict import Verdict, judge
from crlbkit.core import plugins
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.plugins import Estimator
from crlbkit.core.units import parse_count
from crlbkit.recording.reading import MIN_SAMPLES, Recording

MAX_WINDOWS = 5000  # each is a fit of its own and a row of the output
_MIN_WINDOW = 8  # steps; ml has up to six parameters to fit
_START_SAMPLES = 100_000  # enough to check an amplitude on, or to see a drift in
_ROUGH_HEIGHT_STD = 0.02  # relative, of the height that the verdict finds in a drifting sawtooth
_HEIGHTS_AGREE = 5 * _ROUGH_HEIGHT_STD  # as for the warning on the amplitude

# Blank lines count as missing samples only if the log-likelihood gains more, so a tie skips them.
_BLANKS_LOG_LIKELIHOOD_GAIN = 1


class Fitter:
    """Fits with the chosen estimator, and always with robust maximum likelihood to judge by."""

    def __init__(self, known: KnownValues, estimator: str | Estimator) -> None:
        self.known, self._ml = known, plugins.find("ml").load()
        if isinstance(estimator, str):
            self.label, self._chosen = estimator, plugins.find(estimator).load()
        else:
            self.label, self._chosen = getattr(estimator, "__name__", "the estimator"), estimator
        if self._chosen is not self._ml and known.amplitude_function is None:
            raise InputError(
                f"{self.label} must be told the amplitude. Give a link or --amplitude, or use ml."
            )

    def _robust_ml(self, y: FloatArray, steps: IntArray, amplitude: Any) -> MLFit:
        found: MLFit = self._ml(y, amplitude, index=steps, robust=True)
        return found

    def _estimates(
        self, y: FloatArray, steps: IntArray, fit: MLFit
    ) -> tuple[dict[str, Estimate], list[str]]:
        """Return the chosen estimator's estimates and warnings. ``fit`` is that of ml."""
        if self._chosen is self._ml:
            return self.known.estimates(estimator_results.parameters(fit), fit), []
        filled = link.Sawtooth(fit.offset, fit.frequency, fit.phase, fit.amplitude).waveform(
            np.arange(steps[-1] + 1)
        )
        filled[steps[~fit.outliers]] = y[~fit.outliers]
        try:
            result = self._chosen(filled, self.known.amplitude_function)
            fitted = estimator_results.parameters(result)
        except Exception as error:
            raise InputError(f"{self.label} failed: {plugins.describe_error(error)}") from None
        if not all(map(math.isfinite, fitted)):
            raise InputError(f"{self.label} gave {fitted}, which is no estimate. Try ml.")
        warnings = [f"{self.label}: {text}" for text in getattr(result, "warnings", ())]
        holes = len(filled) - int((~fit.outliers).sum())
        if holes:
            warnings.append(
                f"{self.label} cannot skip a sample, so {holes} were filled in from the fit of ml."
            )
        return self.known.estimates(fitted, None), warnings

    def _judge(self, y: FloatArray, steps: IntArray, fit: MLFit) -> tuple[Verdict, str | None]:
        """Return the verdict, and a warning if the data's amplitude is not the one expected.

        A wrong amplitude spoils the fit, so a record that is not steady under it is judged again
        with the amplitude free.
        """
        if (expected := self.known.nominal_amplitude) is None:
            return judge(y, steps, fit, None), None
        verdict, found = judge(y, steps, fit, abs(expected)), None
        y, steps = y[:_START_SAMPLES], steps[:_START_SAMPLES]
        if not np.ptp(y):
            return verdict, None
        free_fit = self._robust_ml(y, steps, None)
        unaided = judge(y, steps, free_fit, None)
        if unaided.kind == "steady":
            found = Estimate(abs(free_fit.amplitude), free_fit.amplitude_std, "s")
        elif unaided.kind == "drifting":
            found = Estimate(unaided.height, _ROUGH_HEIGHT_STD * unaided.height, "s")
        elif verdict.kind == "drifting" and _heights_agree(verdict.height, abs(expected)):
            return verdict, None
        origin = "the clock period" if self.known.link else "the one given"
        warning = fit_warnings.amplitude_warning(
            y[~free_fit.outliers], fit.amplitude, found, origin
        )
        if warning and found and verdict.kind != "steady":
            verdict = unaided
        return verdict, warning

    def _track(self, y: FloatArray, steps: IntArray, height: float) -> Track:
        """Follow a drifting sawtooth, with the expected height unless the data deny it."""
        expected = abs(self.known.nominal_amplitude or 0.0)
        agrees = _heights_agree(height, expected)
        found = tracker.track(y, steps, expected if agrees else height, height_is_known=agrees)
        return drifting_track(y, steps, found, self.known)

    def _settle_blanks(self, recording: Recording) -> tuple[Recording, MLFit]:
        """Let the likelihood say what blank lines are, where the file does not."""
        fit = self._robust_ml(recording.y, recording.steps, self.known.amplitude_function)
        steps = recording.steps_with_blanks
        if steps is None:
            return recording, fit
        fit_with_blanks = self._robust_ml(recording.y, steps, self.known.amplitude_function)
        blanks = int(steps[-1] - recording.steps[-1])
        if fit_with_blanks.log_likelihood > fit.log_likelihood + _BLANKS_LOG_LIKELIHOOD_GAIN:
            recording = replace(recording, steps=steps, span=recording.span + blanks)
            fit, decision = fit_with_blanks, "taken as such, which fits better"
        else:
            decision = "skipped, which fits no worse"
        remark = (
            f"{blanks} blank line(s) among the data may or may not be missing samples. They were "
            f"{decision}. Settle it with --blank-lines skip or --blank-lines missing."
        )
        return replace(recording, remarks=(*recording.remarks, remark)), fit

    def _fit_and_judge(self, recording: Recording) -> tuple[Recording, MLFit, Verdict, str | None]:
        """Return the recording with its blanks settled, its steady fit, and what `_judge` says.

        If a long record's start drifts, so does the whole. One steady fit to all of it would take
        longer than tracking it and mean nothing, so that of the start stands in.
        """
        y, steps = recording.y[:_START_SAMPLES], recording.steps[:_START_SAMPLES]
        rest = len(recording.y) - len(y)
        if rest > _START_SAMPLES and recording.steps_with_blanks is None and np.ptp(y):
            fit = self._robust_ml(y, steps, self.known.amplitude_function)
            verdict, warning = self._judge(y, steps, fit)
            if verdict.kind == "drifting":
                reason = f"{verdict.reason} That is judged on the first {len(y):,} samples."
                fit = replace(fit, outliers=np.pad(fit.outliers, (0, rest)))
                return recording, fit, replace(verdict, reason=reason), warning
        recording, fit = self._settle_blanks(recording)
        return recording, fit, *self._judge(recording.y, recording.steps, fit)

    def fit(self, recording: Recording, window: int | None) -> RecordFit:
        """Fit the whole recording, and each window of it."""
        length = None if window is None else _window_length(window, recording.span)
        if len(recording.y) < MIN_SAMPLES or not np.ptp(recording.y):
            raise InputError(
                f"{recording.name} is constant or has under {MIN_SAMPLES} samples, so it holds no "
                "sawtooth. Check the column."
            )
        recording, fit, verdict, amplitude_warning = self._fit_and_judge(recording)
        y, steps, known_link = recording.y, recording.steps, self.known.link
        estimates, own_warnings = self._estimates(y, steps, fit)
        track, outliers, distance = None, fit.outliers, math.nan
        if verdict.kind == "steady":
            doubts = [*fit_warnings.steady_warnings(y, steps, fit), *own_warnings]
            distance = estimates["distance"].value if known_link else distance
        elif verdict.kind == "drifting":
            track = self._track(y, steps, verdict.height)
            doubts, outliers = list(fit_warnings.drift_warnings(track)), track.outliers
            distance = distance if track.distance is None else float(np.median(track.distance))
        else:
            doubts = [fit_warnings.NO_SAWTOOTH]
        warnings = [
            amplitude_warning,
            *doubts,
            *recording.remarks,
            recording.timing.warning(known_link.sample_period if known_link else None),
        ]
        if distance < 0:
            warnings.append("The distance is negative. Check reply_delay and the file's unit.")
        return RecordFit(
            estimates=estimates,
            noise={"jitter": fit.jitter, "noise": fit.noise} | snr_db(fit),
            bound=self.known.bound(fit, steps[~fit.outliers]),
            warnings=tuple(text for text in warnings if text),
            samples=len(y),
            missing=recording.span - len(y),
            outliers=int(outliers.sum()),
            windows=tuple(self._windows(recording, length, track is not None)) if length else (),
            verdict=verdict.kind,
            track=track,
            _reason=verdict.reason,
            _recording=recording,
            _fit=fit,
            _estimator=self.label,
        )

    def _windows(self, recording: Recording, length: int, drifting: bool) -> Iterator[Window]:
        """Fit each window. A last one of half the length or less is left out."""
        for start in range(0, recording.span - length // 2, length):
            stop = min(start + length, recording.span)
            part = slice(*np.searchsorted(recording.steps, [start, stop]))
            y, steps = recording.y[part], recording.steps[part] - start
            try:
                fit = self._robust_ml(y, steps, self.known.amplitude_function)
                estimates, warnings = self._estimates(y, steps, fit)
            except InputError as error:
                yield Window(start, stop, {}, (f"No fit: {error}",))
            else:
                doubts = fit_warnings.window_warnings(y, steps, fit, drifting=drifting)
                yield Window(start, stop, estimates, (*doubts, *warnings))


def _heights_agree(found: float, expected: float) -> bool:
    return abs(found - expected) < _HEIGHTS_AGREE * expected


def _window_length(window: int, span: int) -> int:
    length = parse_count(window, "window", least=_MIN_WINDOW, most=max(span, _MIN_WINDOW))
    if span / length > MAX_WINDOWS:
        raise InputError(
            f"That makes over {MAX_WINDOWS:,} windows. Use longer ones, or fewer --rows."
        )
    return length

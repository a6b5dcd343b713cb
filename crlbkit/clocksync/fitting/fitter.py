"""Fitting a recording, and judging the fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crlbkit.clocksync import estimator_results, link
from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting import diagnosis
from crlbkit.clocksync.fitting.known_values import KnownValues, snr_db
from crlbkit.clocksync.fitting.record_fit import Estimate, RecordFit, Window
from crlbkit.clocksync.verdict.residuals import is_correlated
from crlbkit.core import plugins
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.plugins import Estimator
from crlbkit.core.units import parse_count
from crlbkit.recording.reading import MIN_SAMPLES, Recording

MAX_WINDOWS = 5000  # each is a fit of its own and a row of the output
_MIN_WINDOW = 8  # steps; ml has up to six parameters to fit
_AMPLITUDE_SAMPLES = 100_000  # enough to check an amplitude on

# Outliers are too many for accidents if they are over both this share and this count.
_MANY_OUTLIERS_SHARE, _MANY_OUTLIERS_COUNT = 0.05, 3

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

    def _warnings(self, y: FloatArray, steps: IntArray, fit: MLFit) -> Iterator[str]:
        """Yield each reason to doubt the fit of ml."""
        y, steps = y[~fit.outliers], steps[~fit.outliers]
        if len(y) < MIN_SAMPLES or not y.std() or not diagnosis.has_sawtooth(y, steps, fit):
            yield "No steady sawtooth stands out from the noise, so the estimates may mean nothing."
        if len(y) >= MIN_SAMPLES and is_correlated(y, steps, fit):
            yield (
                "The residuals are correlated: the frequency drifts, or the noise is not white. "
                "The error bars are too small. Follow a drift with --window."
            )
        if fit.outliers.any():
            yield _outliers_warning(fit)
        yield from fit.warnings

    def _amplitude_warning(self, y: FloatArray, steps: IntArray, expected: float) -> str | None:
        """Fit again with the amplitude free, and compare it with the one expected."""
        y, steps = y[:_AMPLITUDE_SAMPLES], steps[:_AMPLITUDE_SAMPLES]
        if not np.ptp(y):
            return None
        free_fit = self._robust_ml(y, steps, None)
        y, steps = y[~free_fit.outliers], steps[~free_fit.outliers]
        has_full_cycle = abs(free_fit.frequency) * np.ptp(steps) > 1 and diagnosis.has_sawtooth(
            y, steps, free_fit
        )
        steady = has_full_cycle and not is_correlated(y, steps, free_fit)
        return diagnosis.amplitude_warning(
            y,
            expected,
            free_fit if steady else None,
            "the clock period" if self.known.link else "the one given",
        )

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

    def fit(self, recording: Recording, window: int | None) -> RecordFit:
        """Fit the whole recording, and each window of it."""
        length = None if window is None else _window_length(window, recording.span)
        if len(recording.y) < MIN_SAMPLES or not np.ptp(recording.y):
            raise InputError(
                f"{recording.name} is constant or has under {MIN_SAMPLES} samples, so it holds no "
                "sawtooth. Check the column."
            )
        recording, fit = self._settle_blanks(recording)
        y, steps, known_link = recording.y, recording.steps, self.known.link
        estimates, own_warnings = self._estimates(y, steps, fit)
        amplitude_warning = None
        if self.known.amplitude_function is not None:
            amplitude_warning = self._amplitude_warning(y, steps, fit.amplitude)
        warnings = [
            amplitude_warning,
            *self._warnings(y, steps, fit),
            *own_warnings,
            *recording.remarks,
            recording.timing.warning(known_link.sample_period if known_link else None),
        ]
        if known_link and estimates["distance"].value < 0:
            warnings.append("The distance is negative. Check reply_delay and the file's unit.")
        return RecordFit(
            estimates=estimates,
            noise={"jitter": fit.jitter, "noise": fit.noise} | snr_db(fit),
            bound=self.known.bound(fit, steps[~fit.outliers]),
            warnings=tuple(text for text in warnings if text),
            samples=len(y),
            missing=recording.span - len(y),
            outliers=int(fit.outliers.sum()),
            windows=tuple(self._windows(recording, length)) if length else (),
            _recording=recording,
            _fit=fit,
            _estimator=self.label,
        )

    def _windows(self, recording: Recording, length: int) -> Iterator[Window]:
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
                yield Window(start, stop, estimates, (*self._warnings(y, steps, fit), *warnings))


def _window_length(window: int, span: int) -> int:
    length = parse_count(window, "window", least=_MIN_WINDOW, most=max(span, _MIN_WINDOW))
    if span / length > MAX_WINDOWS:
        raise InputError(
            f"That makes over {MAX_WINDOWS:,} windows. Use longer ones, or fewer --rows."
        )
    return length


def _outliers_warning(fit: MLFit) -> str:
    count, share = int(fit.outliers.sum()), fit.outliers.mean()
    subject = "outliers were" if count > 1 else "outlier was"
    warning = f"{count:,} {subject} set aside ({share:.2%})."
    if share > _MANY_OUTLIERS_SHARE and count > _MANY_OUTLIERS_COUNT:
        warning += " That is too many for accidents: the model may not describe these data."
    return warning

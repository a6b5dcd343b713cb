"""Fitting a recording, and judging the fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crlbkit.clocksync import estimator_results, link
from crlbkit.clocksync.bounds import exact_bound
from crlbkit.clocksync.estimator_results import MLFit
from crlbkit.clocksync.fitting import diagnosis
from crlbkit.clocksync.fitting.record_fit import Estimate, RecordFit, Window
from crlbkit.core import plugins
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.core.plugins import Estimator
from crlbkit.core.units import parse_count, parse_value
from crlbkit.recording.reading import Recording

MAX_WINDOWS = 5000
_MIN_WINDOW = 8
_AMPLITUDE_SAMPLES = 100_000  # enough to check an amplitude on
_MANY_OUTLIERS = 0.05


@dataclass(frozen=True)
class Setting:
    """What the user knows: a link, an amplitude, or neither."""

    link: "link.Link | None"
    amplitude: float | None

    @classmethod
    def of(cls, values: Mapping[str, object], amplitude: float | str | None) -> "Setting":
        """Check what was given. A link's known values never come from defaults."""
        known = {
            resolve(k, link.KNOWN, "A fit takes only the link's known values, and not"): v
            for k, v in values.items()
        }
        if known and amplitude is not None:
            raise InputError("A link fixes the amplitude. Give either its values or --amplitude.")
        if amplitude is not None:
            height = parse_value(amplitude, "amplitude", "s")
            if not height:
                raise InputError("amplitude must not be 0. It is negative for a falling ramp.")
            return cls(None, height)
        if not known:
            return cls(None, None)
        if missing := [name for name in link.KNOWN if name not in known and name != "wave_speed"]:
            raise InputError(f"A link's fit also needs {listing(missing)}. Add each as name=value.")
        return cls(link.Link.from_values(known), None)

    @property
    def told(self) -> Any:
        """An estimator's second argument."""
        if self.amplitude is not None:  # a function, as in a study
            return lambda frequency: np.full(np.shape(frequency), self.amplitude)[()]
        return self.link and self.link.amplitude

    def estimates(
        self, fitted: tuple[float, float, float], full: MLFit | None
    ) -> dict[str, Estimate]:
        """Name a fitted (α, β, γ). ``full`` has its standard errors, if it is that of ml."""
        covariance = np.full((3, 3), np.nan) if full is None else full.covariance
        if self.link:
            values, units = (
                self.link.quantities(*fitted),
                [link.UNITS[name] for name in link.QUANTITIES],
            )
            stds = link.standard_errors(self.link, fitted, covariance)
        else:
            values, units = (
                dict(zip(("offset", "frequency", "phase"), fitted, strict=True)),
                ["s", "cycles/sample", "cycles"],
            )
            stds = np.sqrt(abs(covariance.diagonal()))
        found = {
            k: Estimate(v, float(s), u)
            for (k, v), s, u in zip(values.items(), stds, units, strict=True)
        }
        if self.link:
            offset, to_ppb = found["frequency_offset"], 1e9 * self.link.clock_period
            found["frequency_offset_ppb"] = Estimate(
                offset.value * to_ppb, offset.std * to_ppb, "ppb"
            )
        elif self.amplitude is None and full:
            found["amplitude"] = Estimate(full.amplitude, full.amplitude_std, "s")
        return found


class Fitter:
    """Fits with the chosen estimator, and always with robust maximum likelihood to judge by."""

    def __init__(self, setting: Setting, estimator: str | Estimator) -> None:
        self.setting, self._ml = setting, plugins.find("ml").load()
        self.label = (
            estimator
            if isinstance(estimator, str)
            else getattr(estimator, "__name__", "the estimator")
        )
        self._chosen = plugins.find(estimator).load() if isinstance(estimator, str) else estimator
        if self._chosen is not self._ml and setting.told is None:
            raise InputError(
                f"{self.label} must be told the amplitude. Give a link or --amplitude, or use ml."
            )

    def _robust(self, y: FloatArray, steps: IntArray, told: Any) -> MLFit:
        found: MLFit = self._ml(y, told, index=steps, robust=True)
        return found

    def _estimates(
        self, y: FloatArray, steps: IntArray, fit: MLFit
    ) -> tuple[dict[str, Estimate], list[str]]:
        if self._chosen is self._ml:
            return self.setting.estimates(estimator_results.parameters(fit), fit), []
        filled = link.Sawtooth(fit.offset, fit.frequency, fit.phase, fit.amplitude).waveform(
            np.arange(steps[-1] + 1)
        )
        filled[steps[~fit.outliers]] = y[~fit.outliers]
        try:
            result = self._chosen(filled, self.setting.told)
            fitted = estimator_results.parameters(result)
        except Exception as error:
            raise InputError(f"{self.label} failed: {plugins.describe_error(error)}") from None
        if not all(map(math.isfinite, fitted)):
            raise InputError(f"{self.label} gave {fitted}, which is no estimate. Try ml.")
        warnings = [f"{self.label}: {text}" for text in getattr(result, "warnings", ())]
        if holes := len(filled) - int((~fit.outliers).sum()):
            warnings.append(
                f"{self.label} cannot skip a sample, so {holes} were filled in from the fit of ml."
            )
        return self.setting.estimates(fitted, None), warnings

    def _doubts(self, y: FloatArray, steps: IntArray, fit: MLFit) -> Iterator[str]:
        y, steps, share = y[~fit.outliers], steps[~fit.outliers], fit.outliers.mean()
        if len(y) < 4 or not y.std() or not diagnosis.has_sawtooth(y, steps, fit):
            yield "No steady sawtooth stands out from the noise, so the estimates may mean nothing."
        if len(y) >= 4 and diagnosis.is_correlated(y, steps, fit):
            yield (
                "The residuals are correlated: the frequency drifts, or the noise is not white. "
                "The error bars are too small. Follow a drift with --window."
            )
        if share:
            count = int(fit.outliers.sum())
            many = " That is too many for accidents: the model may not describe these data."
            yield (
                f"{count:,} outlier{'s were' if count > 1 else ' was'} set aside ({share:.2%})."
                + (many if share > _MANY_OUTLIERS and count > 3 else "")
            )
        yield from fit.warnings

    def _amplitude_doubt(self, y: FloatArray, steps: IntArray, expected: float) -> str | None:
        y, steps = y[:_AMPLITUDE_SAMPLES], steps[:_AMPLITUDE_SAMPLES]
        if not np.ptp(y):
            return None
        free = self._robust(y, steps, None)
        y, steps = y[~free.outliers], steps[~free.outliers]
        whole = abs(free.frequency) * np.ptp(steps) > 1 and diagnosis.has_sawtooth(y, steps, free)
        steady = whole and not diagnosis.is_correlated(y, steps, free)
        return diagnosis.amplitude_doubt(
            y,
            expected,
            free if steady else None,
            "the clock period" if self.setting.link else "the one given",
        )

    def _settle_blanks(self, recording: Recording) -> tuple[Recording, MLFit]:
        """Let the likelihood say what blank lines are, where the file does not."""
        fit = self._robust(recording.y, recording.steps, self.setting.told)
        steps = recording.steps_with_blanks
        if steps is None:
            return recording, fit
        other = self._robust(recording.y, steps, self.setting.told)
        blanks, missing = (
            int(steps[-1] - recording.steps[-1]),
            other.log_likelihood > fit.log_likelihood + 1,
        )
        remark = (
            f"{blanks} blank line(s) among the data may or may not be missing samples. They were "
            + ("taken as such, which fits better" if missing else "skipped, which fits no worse")
            + ". Settle it with --blank-lines skip or --blank-lines missing."
        )
        recording = replace(recording, remarks=(*recording.remarks, remark))
        return (
            (replace(recording, steps=steps, span=recording.span + blanks), other)
            if missing
            else (recording, fit)
        )

    def fit(self, recording: Recording, window: int | None) -> RecordFit:
        """Fit the whole recording, and each window of it."""
        length = (
            None
            if window is None
            else parse_count(
                window, "window", least=_MIN_WINDOW, most=max(recording.span, _MIN_WINDOW)
            )
        )
        if length and recording.span / length > MAX_WINDOWS:
            raise InputError(
                f"That makes over {MAX_WINDOWS:,} windows. Use longer ones, or fewer --rows."
            )
        if len(recording.y) < 4 or not np.ptp(recording.y):
            raise InputError(
                f"{recording.name} is constant or has under 4 samples, so it holds no sawtooth. "
                "Check the column."
            )
        recording, fit = self._settle_blanks(recording)
        y, steps, known = recording.y, recording.steps, self.setting.link
        estimates, own_warnings = self._estimates(y, steps, fit)
        warnings = [
            self.setting.told is not None and self._amplitude_doubt(y, steps, fit.amplitude),
            *self._doubts(y, steps, fit),
            *own_warnings,
            *recording.remarks,
            recording.timing.warning(known.sample_period if known else None),
        ]
        if known and estimates["distance"].value < 0:
            warnings.append("The distance is negative. Check reply_delay and the file's unit.")
        return RecordFit(
            estimates=estimates,
            noise={"jitter": fit.jitter, "noise": fit.noise} | _signal_to_noise(fit),
            bound=self._bound(fit, steps[~fit.outliers]),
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
        for start in range(0, recording.span - length // 2, length):
            stop = min(start + length, recording.span)
            part = slice(*np.searchsorted(recording.steps, [start, stop]))
            y, steps = recording.y[part], recording.steps[part] - start
            try:
                fit = self._robust(y, steps, self.setting.told)
                estimates, warnings = self._estimates(y, steps, fit)
            except InputError as error:
                yield Window(start, stop, {}, (f"No fit: {error}",))
            else:
                yield Window(start, stop, estimates, (*self._doubts(y, steps, fit), *warnings))

    def _bound(self, fit: MLFit, steps: IntArray) -> dict[str, float]:
        """Return the least standard deviations at the fitted values, where a bound is computed."""
        levels = _signal_to_noise(fit)
        if not len(steps) or not all(
            low <= levels[name] <= high for name, (low, high) in exact_bound.SNR_LIMITS.items()
        ):
            return {}
        if known := self.setting.link:
            values = vars(known) | known.quantities(*estimator_results.parameters(fit))
            names, places = [*link.QUANTITIES], slice(0, 3)
        else:  # any sawtooth is that of a link so slow that its amplitude ignores the frequency
            period = abs(fit.amplitude)
            values = link.DEFAULTS | {
                "clock_period": period,
                "sample_period": 1e12 * period,
                "frequency_offset": fit.frequency / (1e12 * period),
                "distance": 0.0,
                "phase": math.tau * fit.phase,
            }
            names, places = ["offset", "frequency", "phase"], slice(3, 6)
        variance, _ = exact_bound.ExactEvaluator().at(values | levels, steps)
        bound = dict(zip(names, np.sqrt(variance[places]).tolist(), strict=True))
        if known:
            bound["frequency_offset_ppb"] = bound["frequency_offset"] * 1e9 * known.clock_period
        return bound


def _signal_to_noise(fit: MLFit) -> dict[str, float]:
    levels = {"snr_in_db": fit.jitter, "snr_out_db": fit.noise / abs(fit.amplitude)}
    return {name: -20 * math.log10(level) if level else math.inf for name, level in levels.items()}

"""For a model that is written as formulas: the error that an efficient estimator would make."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.maximum_likelihood import damped_inverse

_BOUND_TOLERANCE = 3e-5  # of the mean of e*² from the bound; a third of the least error of mse_cv

# A rival peak is looked for at these distances from the truth, in standard deviations.
_PROBED_STDS = 4 * np.sqrt(2) ** np.arange(7)
# A point whose log-likelihood is D under the truth's beats it in about exp(−D/4) of all records.
# From here on that is too rare to matter, even among a million rivals.
_SAFE_DROP = 100.0


class EfficientErrors:
    """e* = ∇gᵀ·F⁻¹·s for each quantity g, at one set of values. See `control_variate`.

    ``fisher`` and ``gradients`` are called when first needed. The gradients have a row for each
    quantity.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        values: Mapping[str, float],
        unknown: Sequence[str],
        bound: FloatArray,
        fisher: Callable[[], FloatArray],
        gradients: Callable[[], FloatArray],
    ) -> None:
        self._likelihood, self._values, self._unknown = likelihood, values, unknown
        self._bound, self._fisher, self._gradients = bound, fisher, gradients

    @cached_property
    def _matrices(self) -> tuple[FloatArray, FloatArray]:
        """F⁻¹, and the rows w = F⁻¹·∇g; NaN where float64 does not give wᵀ·F·w = bound."""
        fisher = self._fisher()
        covariance = damped_inverse(fisher)
        weights = self._gradients() @ covariance
        mean_square = np.einsum("qi,ij,qj->q", weights, fisher, weights)
        agrees = abs(mean_square / self._bound - 1) < _BOUND_TOLERANCE
        return covariance, np.where(agrees[:, None], weights, np.nan)

    def __call__(self, record: Any) -> FloatArray:
        """Return e* for each quantity.

        A record with no score gives inf, which rules the control variate out. NaN would leave the
        record out of it, and so move its mean.
        """
        score = self._likelihood.score(record, self._values)
        if not np.isfinite(score).all():
            return np.full_like(self._bound, np.inf)
        return self._matrices[1] @ score

    def has_rival_peak(self, record: Any) -> bool:
        """Tell whether the likelihood rises again, or levels off, not far under the truth's.

        That is what a threshold comes from. The gross errors that it causes may be too rare to
        occur in a study and still decide the MSE, so no sharp error bar can be believed there.
        Each unknown is moved both ways, with the others following as their covariance has it.
        """
        covariance = self._matrices[0]
        at_truth = self._likelihood.value(record, self._values)[0]
        for direction in covariance / np.sqrt(covariance.diagonal())[:, None]:
            for sign in (1, -1):
                if self._stops_falling(record, at_truth, sign * direction):
                    return True
        return False

    def _stops_falling(self, record: Any, at_truth: float, direction: FloatArray) -> bool:
        last_drop = -np.inf
        for stds in _PROBED_STDS:
            steps = zip(self._unknown, stds * direction, strict=True)
            moved = {name: self._values[name] + step for name, step in steps}
            drop = at_truth - self._likelihood.value(record, {**self._values, **moved})[0]
            if not drop < _SAFE_DROP:  # NaN too, where the model does not hold
                return False
            if drop <= last_drop:
                return True
            last_drop = drop
        return False

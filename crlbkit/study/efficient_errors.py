"""For a model that is written as formulas: the error that an efficient estimator would make."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.study.case import BlockFunction
from crlbkit.study.likelihood import Likelihood
from crlbkit.study.maximum_likelihood import damped_inverse
from crlbkit.study.trial_block import TrialValues, stacked, times

_BOUND_TOLERANCE = 3e-5  # of the mean of e*² from the bound; a third of the least error of mse_cv

# A rival peak is looked for at these distances from the truth, in standard deviations.
_PROBED_STDS = 4 * np.sqrt(2) ** np.arange(7)
# A point whose log-likelihood is D under the truth's beats it in about exp(−D/4) of all records.
# From here on that is too rare to matter, even among a million rivals.
_SAFE_DROP = 100.0


class EfficientWeights:
    """F⁻¹, and the rows w = F⁻¹·∇g, for each of several cases. They are made when first needed.

    ``bounds`` is shaped (case, quantity). ``fisher`` gives each case's F, and ``gradients`` its ∇g,
    with a row for each quantity.
    """

    def __init__(
        self,
        bounds: FloatArray,
        fisher: Callable[[], FloatArray],
        gradients: Callable[[], FloatArray],
    ) -> None:
        self._bounds, self._fisher, self._gradients = bounds, fisher, gradients

    @cached_property
    def matrices(self) -> tuple[FloatArray, FloatArray]:
        """F⁻¹ and w, with the cases first; NaN where float64 does not give wᵀ·F·w = bound."""
        fisher = self._fisher()
        covariance = damped_inverse(fisher)
        weights = self._gradients() @ covariance
        mean_square = np.einsum("cqi,cij,cqj->cq", weights, fisher, weights)
        agrees = abs(mean_square / self._bounds - 1) < _BOUND_TOLERANCE
        return covariance, np.where(agrees[..., None], weights, np.nan)


@dataclass(frozen=True)
class EfficientErrors(BlockFunction):
    """e* = ∇gᵀ·F⁻¹·s for each quantity g, at one set of values. See `control_variate`.

    ``place`` is that of these values among the cases of ``weights``.
    """

    likelihood: Likelihood
    values: Mapping[str, float]
    unknown: Sequence[str]
    weights: EfficientWeights
    place: int

    @classmethod
    def of_block(cls, functions: Sequence[Self], records: Sequence[Any]) -> FloatArray:
        """Return e* for each record and quantity.

        A record with no score gives inf, which rules the control variate out. NaN would leave the
        record out of it, and so move its mean.
        """
        values = TrialValues.of([one.values for one in functions])
        scores = functions[0].likelihood.score(stacked(records), values)
        errors = times(np.array([one.weights.matrices[1][one.place] for one in functions]), scores)
        return np.where(np.isfinite(scores).all(axis=1, keepdims=True), errors, np.inf)

    def has_rival_peak(self, record: Any) -> bool:
        """Tell whether the likelihood rises again, or levels off, not far under the truth's.

        That is what a threshold comes from. The gross errors that it causes may be too rare to
        occur in a study and still decide the MSE, so no sharp error bar can be believed there.
        Each unknown is moved both ways, with the others following as their covariance has it.
        """
        covariance = self.weights.matrices[0][self.place]
        directions = covariance / np.sqrt(covariance.diagonal())[:, None]
        directions = np.concatenate([directions, -directions])
        truth, records = TrialValues.of([self.values]), stacked([record])
        (at_truth,), _ = self.likelihood.value(records, truth)
        last_drops = np.full(len(directions), -np.inf)
        for stds in _PROBED_STDS:
            probes = truth[[0] * len(directions)].replaced(
                self.unknown, truth.columns(self.unknown) + stds * directions
            )
            copies = np.broadcast_to(records, (len(directions), *records.shape[1:]))
            drops = at_truth - self.likelihood.value(copies, probes)[0]
            near = drops < _SAFE_DROP  # not so for NaN, where the model does not hold
            if (near & (drops <= last_drops)).any():
                return True
            if not near.any():
                break
            directions, last_drops = directions[near], drops[near]
        return False

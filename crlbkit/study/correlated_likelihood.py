"""The likelihood of Gaussian samples whose covariance is a full matrix."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from crlbkit.core.arrays import FloatArray
from crlbkit.study.likelihood import Likelihood, sum_and_rounding
from crlbkit.study.sampling import CorrelatedSampler, by_pair, compiled
from crlbkit.study.trial_block import TrialValues
from crlbkit.study.trial_formulas import TrialFormulas
from crlbkit.symbolic.fisher import Information


class CorrelatedLikelihood(Likelihood):
    """That of Gaussian samples with the covariance C = L L*.

    With the whitened residual ``r = inverse(L) (y - mean)``, the log-likelihood is
    ``-parts/2 * (|r|² + log det C)``, where ``parts`` is 2 for complex samples and else 1.
    """

    def __init__(self, information: Information, sampler: CorrelatedSampler) -> None:
        model, slopes = information.model, information.covariance_gradient
        assert slopes is not None
        self._sampler, self._parts = sampler, sampler.family.real_parts
        self._mean = TrialFormulas(model, model.mean[:1])
        self._mean_slopes = TrialFormulas(model, information.rows[0].gradient)
        self._covariance_slopes = None if slopes.is_zero_matrix else compiled(model, slopes)
        # Each step of a search then has an L of its own, and the sampler keeps only the last.
        self.one_by_one = self._covariance_slopes is not None

    def _value(self, records: Any, values: TrialValues) -> tuple[FloatArray, FloatArray]:
        value, rounding = np.full(len(values), -np.inf), np.zeros(len(values))
        residuals = self._residuals(records, values)
        for group in values.groups(self._sampler.noise_inputs):
            with suppress(ValueError):  # the covariance is undefined, or not positive definite
                factor = self._sampler.cholesky_factor(values.one(group[0]))
                squares = abs(_whitened(factor, residuals[group])) ** 2
                terms = -self._parts / 2 * (squares + 2 * np.log(factor.diagonal().real)[:, None])
                value[group], rounding[group] = sum_and_rounding(terms.reshape(len(group), -1))
        return value, rounding

    def _score_and_fisher(self, records: Any, values: TrialValues) -> tuple[FloatArray, FloatArray]:
        """With d and D the whitened derivatives of the mean and of C, the score is
        ``parts * (Re(d* r) + trace(D (r r* - I))/2)``. F is that of Slepian and Bangs.
        """
        residuals, slopes = self._residuals(records, values), self._mean_slopes.by_step(values)
        (count, size, steps), repeats = slopes.shape, residuals.shape[2]
        score, fisher = np.empty((count, size)), np.empty((count, size, size))
        for group in values.groups(self._sampler.noise_inputs):
            at = values.one(group[0])
            factor = self._sampler.cholesky_factor(at)
            r, d = (
                _whitened(factor, residuals[group]),
                _whitened(factor, slopes[group].swapaxes(1, 2)),
            )
            score[group] = (_adjoint(d) @ r.sum(axis=2, keepdims=True))[..., 0].real
            fisher[group] = (_adjoint(d) @ d).real
            if self._covariance_slopes is not None:
                halves = _whitened(factor, by_pair(self._covariance_slopes, at))
                rows = _whitened(factor, _adjoint(halves)).reshape(size, -1)
                fisher[group] += (rows.conj() @ rows.T).real / 2
                for trial, residual in zip(group, r, strict=True):
                    excess = residual @ _adjoint(residual) - repeats * np.eye(steps)
                    score[trial] += (rows.conj() @ excess.ravel()).real / 2
        return self._parts * score, self._parts * repeats * fisher

    def _residuals(self, records: Any, values: TrialValues) -> Any:
        """Return the records less their means, shaped (trial, step, repeat)."""
        return records.reshape(*records.shape[:2], -1) - self._mean.by_step(values)[:, 0, :, None]


def _adjoint(matrices: Any) -> Any:
    return matrices.conj().swapaxes(-1, -2)


def _whitened(factor: Any, matrices: Any) -> Any:
    """Return inverse(L) times each matrix.

    They go to LAPACK one at a time, since its last bits depend on how many columns it is given.
    """
    (solve,) = linalg.get_lapack_funcs(("trtrs",), (factor, matrices))
    lower = np.asfortranarray(factor, dtype=solve.dtype)
    whitened = np.empty(matrices.shape, dtype=solve.dtype)
    for place, matrix in enumerate(matrices):
        whitened[place] = solve(lower, matrix, lower=True)[0]
    return whitened

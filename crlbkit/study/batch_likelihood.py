"""The log-likelihood of one record at many points at once, with no derivatives.

Inside, an array has a row for each point and a column for each step, or lacks an axis along which
it does not vary. The points are taken a few at a time, so that the arrays stay in the cache.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from crlbkit.bounds.long_records.state_space import Levels
from crlbkit.bounds.tabulation import BLOCK
from crlbkit.core.arrays import FloatArray
from crlbkit.families.family import OBSERVED, Family
from crlbkit.families.gaussian import Gaussian
from crlbkit.numeric.program import Program
from crlbkit.study.batch_formulas import BatchFormulas
from crlbkit.study.likelihood import LogLikelihoodForms, by_observation
from crlbkit.study.trial_formulas import observed
from crlbkit.symbolic.model import Model, family_of, noise_of, observations
from crlbkit.symbolic.steps import m, n

_Values = Mapping[str, Any]
_Whitener = Callable[[Any], tuple[Any, float]]
"""Returns ``inverse(L) r`` for each row r, and ``log det C``, for a covariance ``C = L L*``."""

_SMALL_MATRIX = 48  # steps, up to which a call for each matrix would cost more than its arithmetic


def batch_likelihood(model: Model) -> "BatchLikelihood":
    """Return the model's log-likelihood, as a function of a record and of many points."""
    if noise_of(model) is not None:
        return _Processes(model)
    if model.covariance is not None:
        return _Dense(model)
    if isinstance(family_of(model), Gaussian):
        return _IndependentGaussian(model)
    return _Independent(model)


class BatchLikelihood(ABC):
    """A model's log-likelihood, less a constant that depends only on the record."""

    @np.errstate(all="ignore")
    def __call__(self, record: Any, values: _Values) -> FloatArray:
        """Return the log-likelihood at each point.

        ``values`` has, for each name, a float or a 1-D array with an entry for each point. The
        result is -inf where a constraint fails, a formula is undefined, or the record lies
        outside the support.
        """
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        (count,) = np.broadcast_shapes((1,), *(array.shape for array in arrays.values()))
        columns = {k: v.reshape(())[()] if v.size == 1 else v[:, None] for k, v in arrays.items()}
        columns["n"] = np.arange(len(record), dtype=np.float64)
        found = np.full(count, -np.inf)
        if count:
            self._fill(found, np.asarray(record), columns)
        found[np.isnan(found)] = -np.inf
        return found

    @abstractmethod
    def _fill(self, found: FloatArray, record: Any, values: _Values) -> None:
        """Write the log-likelihood at each point. NaN stands for -inf."""


def _chunks(count: int, entries_a_point: int) -> Iterator[slice]:
    at_once = max(1, BLOCK // entries_a_point)
    return (slice(first, first + at_once) for first in range(0, count, at_once))


def _at(values: _Values, points: Any) -> dict[str, Any]:
    """Return the values at some of the points."""
    return {name: value[points] if value.ndim == 2 else value for name, value in values.items()}


def _sum_over_steps(terms: Any, steps: int) -> Any:
    """Add along the last axis, which stands for that many equal entries if it is short of them."""
    terms = np.atleast_1d(terms)
    return terms[..., 0] * steps if terms.shape[-1] == 1 else terms @ np.ones(steps)


def _squared_lengths(rows: Any) -> Any:
    """Return the sum of the squared sizes along the last axis."""
    parts = np.ascontiguousarray(rows).view(np.float64)
    return np.einsum("...i,...i->...", parts, parts)


class _IndependentGaussian(BatchLikelihood):
    """``-parts/2 * sum(|y - mean|²/v + log v)``, where ``parts`` is 2 for complex samples, else 1.

    R repeats enter by their average a: ``sum(|y - mean|²) = R |a - mean|² + sum(|y - a|²)``.
    """

    def __init__(self, model: Model) -> None:
        self._parts = family_of(model).real_parts
        self._observations = [
            BatchFormulas(model, [one["mean"], one["variance"]]) for one in observations(model)
        ]

    def _fill(self, found: FloatArray, record: Any, values: _Values) -> None:
        found[:] = 0.0
        tables = by_observation(record, len(self._observations))
        for formulas, y in zip(self._observations, tables, strict=True):
            (steps, repeats), average = y.shape, y.mean(axis=1)
            scatter = _squared_lengths(y - average[:, None]) / repeats
            for points in _chunks(len(found), steps):
                mean, variance = formulas(_at(values, points))
                residuals, variance = average - mean, np.atleast_1d(variance.real)
                if variance.shape[-1] == 1:
                    squares = (_squared_lengths(residuals) + scatter.sum()) / variance[..., 0]
                else:
                    squares = _sum_over_steps((abs(residuals) ** 2 + scatter) / variance, steps)
                total = squares + _sum_over_steps(np.log(variance), steps)
                found[points] -= self._parts * repeats / 2 * total


class _Independent(BatchLikelihood):
    """The sum of the family's log-density, at the parameters that the model's formulas give."""

    def __init__(self, model: Model) -> None:
        family = family_of(model)
        self._names = [symbol.name for symbol in family.parameters.values()]
        self._observations = [
            BatchFormulas(model, [one[key] for key in family.parameters])
            for one in observations(model)
        ]
        self._forms = LogLikelihoodForms(family, family.parameters)
        self._densities = [Program([form]) for form in self._forms.expressions]
        self._margins, self._strict = _margins(family)

    def _fill(self, found: FloatArray, record: Any, values: _Values) -> None:
        found[:] = 0.0
        tables = by_observation(record, len(self._observations))
        for formulas, y in zip(self._observations, tables, strict=True):
            extremes = {"y.least": y.min(axis=1), "y.largest": y.max(axis=1)}
            parts = [
                (self._densities[place], chosen.ravel(), _steps_of(chosen, steps, len(y)))
                for place, chosen, steps in self._forms.split(y)
            ]
            for points in _chunks(len(found), y.size):
                listed = [parameter.real for parameter in formulas(_at(values, points))]
                parameters = dict(zip(self._names, listed, strict=True))
                allowed = self._allowed(parameters | extremes)
                total = 0.0
                if allowed.any():
                    total = sum(_log_density(*part, parameters, allowed) for part in parts)
                found[points] += np.where(allowed, total, -np.inf)

    def _allowed(self, parameters: _Values) -> Any:
        """Mark the points at which the constraints hold, and the support holds the record."""
        allowed: Any = np.True_
        for margin, strict in zip(self._margins.plain(parameters), self._strict, strict=True):
            allowed = allowed & np.atleast_1d(margin > 0 if strict else margin >= 0).all(axis=-1)
        for name in self._names:
            allowed = allowed & np.atleast_1d(np.isfinite(parameters[name])).all(axis=-1)
        return allowed


def _last(array: Any) -> int:
    return int(np.atleast_1d(array).shape[-1])


def _margins(family: Family) -> tuple[Program, list[bool]]:
    """Return what must not be negative, and for each whether 0 is refused too."""
    (low, high), (least, largest) = family.support, sp.symbols("y.least y.largest", real=True)
    margins = [(constraint.margin, constraint.strict) for constraint in family.constraints]
    margins += [(gap, False) for gap in (least - low, high - largest) if not gap.has(sp.oo, -sp.oo)]
    return Program(margin for margin, _ in margins), [strict for _, strict in margins]


def _steps_of(chosen: Any, steps: Any, size: int) -> Any:
    """Return the index that picks the step of each of the chosen observations."""
    flat = np.broadcast_to(steps, chosen.shape).ravel()
    return slice(None) if np.array_equal(flat, np.arange(size)) else flat


def _log_density(density: Program, y: Any, steps: Any, parameters: _Values, allowed: Any) -> Any:
    """Add the log-density of the observations y, which were made at these steps."""
    at = observed(y)
    for name in density.inputs - {part.name for part in OBSERVED}:
        value = parameters[name]
        at[name] = value[..., steps] if _last(value) > 1 else value
    total = np.atleast_1d(_sum_over_steps(density.plain(at)[0].real, len(y)))
    # An exponential may have left the range of float64 on the way to its logarithm.
    again = allowed & ~np.isfinite(total)
    if again.any():
        total = np.broadcast_to(total, again.shape).copy()
        (terms,) = density.widely({k: v[again] if v.ndim == 2 else v for k, v in at.items()})
        total[again] = _sum_over_steps(terms.value.real, len(y))
    return total


class _Correlated(BatchLikelihood):
    """``-parts/2 * (|r|² + log det C)`` for each repeat, with r the whitened residual.

    C is ``scale`` times a matrix. Points that share the matrix are taken together, and its last
    factorisation is kept.
    """

    def __init__(self, model: Model, noise_inputs: set[str], scale: sp.Expr = sp.S.One) -> None:
        self._parts = family_of(model).real_parts
        self._mean_and_scale = BatchFormulas(model, [*model.mean, scale])
        self._noise_inputs = sorted((noise_inputs | {"N"}) - {"n", "m"})
        self._last: tuple[list[float], _Whitener | None] = ([math.nan], None)

    @abstractmethod
    def _whitener(self, values: _Values) -> _Whitener | None:
        """Return what whitens at one point, or None if there is no covariance there."""

    def _fill(self, found: FloatArray, record: Any, values: _Values) -> None:
        y = record.reshape(len(record), -1)
        (steps, repeats), average = y.shape, y.mean(axis=1)
        for group in self._groups(values, len(found)):
            if (whiten := self._kept_whitener(_at(values, (group[0], 0)))) is None:
                continue
            scatter = 0.0  # of the repeats about their average
            if repeats > 1:
                scatter = _squared_lengths(whiten(y.T - average)[0]).sum() / repeats
            for chunk in _chunks(len(group), steps):
                mean, scale = self._mean_and_scale(_at(values, group[chunk]))
                whitened, log_determinant = whiten(np.atleast_2d(average - mean))
                squares, scale = _squared_lengths(whitened) + scatter, scale.ravel()
                total = squares / scale + steps * np.log(scale) + log_determinant
                found[group[chunk]] = -self._parts * repeats / 2 * total

    def _groups(self, values: _Values, count: int) -> list[Any]:
        """Return the places of the points, in groups that share a covariance."""
        varying = [values[name][:, 0] for name in self._noise_inputs if values[name].ndim]
        if not varying:
            return [np.arange(count)]
        order = np.lexsort(varying)
        differs = (np.diff(np.array(varying)[:, order], axis=1) != 0).any(axis=0)
        return np.split(order, np.flatnonzero(differs) + 1)

    def _kept_whitener(self, values: _Values) -> _Whitener | None:
        key = [float(values[name]) for name in self._noise_inputs]
        last_key, whiten = self._last
        if key != last_key:
            whiten = self._whitener(values)
            self._last = key, whiten
        return whiten


class _Dense(_Correlated):
    """Whitens with the covariance's Cholesky factor."""

    def __init__(self, model: Model) -> None:
        scale, matrix = _scale_and_matrix(model.covariance)
        self._covariance = BatchFormulas(model, [matrix])
        super().__init__(model, self._covariance.inputs, scale)

    def _fill(self, found: FloatArray, record: Any, values: _Values) -> None:
        steps = len(record)
        if steps > _SMALL_MATRIX or not any(values[name].ndim for name in self._noise_inputs):
            super()._fill(found, record, values)
            return
        for points in _chunks(len(found), steps * max(steps, record.size // steps)):
            try:
                found[points] = self._side_by_side(record.reshape(steps, -1), _at(values, points))
            except np.linalg.LinAlgError:  # some point has no covariance
                super()._fill(found[points], record, _at(values, points))

    def _side_by_side(self, y: Any, values: _Values) -> Any:
        """Factorise a matrix for each point in one call."""
        (steps, repeats), at = y.shape, {k: v[..., None] for k, v in values.items()}
        (matrices,) = self._covariance({**at, "m": values["n"]})
        factors = np.linalg.cholesky(np.broadcast_to(matrices, (len(matrices), steps, steps)))
        mean, scale = self._mean_and_scale(values)
        whitened = np.linalg.solve(factors, y - np.atleast_2d(mean)[..., None])
        squares = _squared_lengths(whitened.reshape(len(factors), -1)) / repeats
        log_determinants = 2 * np.log(factors.diagonal(axis1=1, axis2=2).real).sum(axis=1)
        total = squares / scale.ravel() + steps * np.log(scale.ravel()) + log_determinants
        return -self._parts * repeats / 2 * total

    def _whitener(self, values: _Values) -> _Whitener | None:
        steps = values["n"]
        (covariance,) = self._covariance({**values, "n": steps[:, None], "m": steps})
        try:
            factor = linalg.cholesky(np.broadcast_to(covariance, (len(steps),) * 2), lower=True)
        except ValueError:  # it is undefined, or not positive definite
            return None
        return partial(_by_factor, factor, 2 * float(np.log(factor.diagonal().real).sum()))


def _scale_and_matrix(covariance: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Split off a factor that holds no step, and is positive if the whole is a covariance."""
    scale, matrix = covariance.as_independent(n, m, as_Add=False)
    if not scale.has(sp.I) and matrix.xreplace({m: n}).is_nonnegative:
        return scale, matrix
    squares = [factor for factor in sp.Mul.make_args(scale) if factor.is_nonnegative]
    return sp.Mul(*squares), covariance / sp.Mul(*squares)


def _by_factor(factor: Any, log_determinant: float, rows: Any) -> tuple[Any, float]:
    whitened = linalg.solve_triangular(factor, rows.T, lower=True, check_finite=False)
    return whitened.T, log_determinant


class _Processes(_Correlated):
    """Whitens a sum of noise processes with the Kalman filter, in O(N) time and memory."""

    def __init__(self, model: Model) -> None:
        noise = noise_of(model)
        assert noise is not None
        self._levels = BatchFormulas(model, noise.formulas)
        super().__init__(model, self._levels.inputs)

    def _whitener(self, values: _Values) -> _Whitener | None:
        from crlbkit.study.long_records import whiten_rows  # which alone needs numba

        levels = Levels._make(level.item() for level in self._levels(values))
        if not (min(levels[:-1]) >= 0 and levels.fit_float64):
            return None
        return partial(whiten_rows, levels)

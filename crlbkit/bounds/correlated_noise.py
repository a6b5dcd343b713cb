"""The Fisher matrix of Gaussian observations with a covariance C: the Slepian–Bangs formula.

With d_i the derivative of the vector of means by unknown i, and D_i that of C,

    F_ij = parts * (Re(d_i* inverse(C) d_j) + trace(inverse(C) D_i inverse(C) D_j) / 2)

where ``parts`` is 1 for real samples and 2 for circular complex ones. Repeats of the record
multiply F. With the Cholesky factor L
of C, both terms are inner products: of ``inverse(L) d_i``, and of ``inverse(L) D_i inverse(L)*``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat
from scipy import linalg

from crlbkit.bounds import tabulation, whitening
from crlbkit.bounds.ball_budget import MATRIX_SPEEDUP, Budget, operation_cost
from crlbkit.bounds.elimination import UndecidedError
from crlbkit.bounds.evaluator import Points, count, describe, point
from crlbkit.bounds.independent_noise import (
    IndependentNoise,
    accumulated_rounding,
    first_place,
    gram,
    make_root,
    real_rows,
    refuse_undefined,
)
from crlbkit.bounds.inversion import TOLERANCE, Root, Uncertain
from crlbkit.bounds.whitening import Tiles, Whitening
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.precision import precision
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import family_of
from crlbkit.symbolic.steps import m, n

MAX_CORRELATED = 2000

_DEFINITE_BITS = (256, 1280, 5120)  # a covariance that is singular to 1500 digits is singular
_SIMULATION_DISTANCE = 1.0  # a worst case: the variances drawn are then off by well under 1%
_NORM_MARGIN = 3.0  # LAPACK's estimate of an inverse's norm is a lower bound, seldom off by more


@dataclass(frozen=True)
class Factorisation:
    """A covariance in float64.

    Attributes
    ----------
    factor
        Its Cholesky factor L.
    error
        A bound on each entry of ``L L* - C``.
    scale, inverse_norm
        The standard deviation of each step, and the norm of the correlation matrix's inverse.
    """

    factor: Any
    error: FloatArray
    scale: FloatArray
    inverse_norm: float

    def whitened_size(self, error: FloatArray, order: Any) -> float:
        """Bound a norm of ``inverse(L) E inverse(L)*``, given a bound on each entry of E."""
        scaled = error / self.scale / self.scale[:, None]
        return self.inverse_norm * float(np.linalg.norm(scaled, order))

    @property
    def distance(self) -> float:
        """A bound on the relative error of the variance that L gives any combination of steps."""
        return self.whitened_size(self.error, 1)

    def whiten(self, columns: Any, *, adjoint: bool = False) -> Any:
        """Return ``inverse(L) columns``, or the same with L*."""
        return linalg.solve_triangular(
            self.factor, columns, lower=True, trans="C" if adjoint else "N", check_finite=False
        )


class CorrelatedNoise(IndependentNoise):
    """Whitens with the covariance before summing."""

    max_samples = MAX_CORRELATED

    def __init__(self, information: Information) -> None:
        super().__init__(information)
        covariance, gradient = information.model.covariance, information.covariance_gradient
        assert covariance is not None
        assert gradient is not None
        self._parts = family_of(information.model).real_parts
        self._varying = [i for i, entry in enumerate(gradient) if entry != 0]
        self._covariance = Formulas(Program([covariance]), self.unknown)
        # An unknown that only scales the noise has D = c*C, and its whitened D is c*I.
        self._derivatives = {
            i: _Derivative(gradient[i], covariance, self.unknown) for i in self._varying
        }
        self.inputs |= self._covariance.program.inputs - {"n", "m"}

    def terms(self, sizes: FloatArray) -> FloatArray:
        """Return how many terms are evaluated at each N."""
        return sizes**2

    def work(self, sizes: Any, bits: int) -> Any:
        """Return the work of `in_balls` at each N."""
        full = [d.formulas for d in self._derivatives.values() if not d.proportional]
        operations = sum(f.program.operations + 10 for f in (self._covariance, *full))
        entries = sizes**2 / 2 * (operations + 3 * len(self._varying) ** 2)
        # Finding W takes N³/3 multiplications, and each W A W* takes N³/2.
        products = sizes**3 * (1 / 3 + (1 + len(full)) / 2) / MATRIX_SPEEDUP
        cost = entries * operation_cost(bits) + products * (bits / 128) ** 1.2
        return super().work(sizes, bits) + cost

    def can_simulate(self, values: Mapping[str, float]) -> bool:
        """Tell whether noise drawn with a float64 Cholesky factor has the model's covariance."""
        covariance = self.factorise(values, Budget())
        return covariance is not None and covariance.distance < _SIMULATION_DISTANCE

    def factorise(self, values: Mapping[str, float], budget: Budget) -> Factorisation | None:
        """Factorise the covariance, or return None if it is too stiff for float64."""
        covariance, error = _square(self._covariance, values, budget)
        if not (np.isfinite(covariance).all() and np.isfinite(error).all()):
            return None
        if (abs(covariance - covariance.conj().T) > 2 * (error + error.T)).any():
            raise InputError("The covariance is not symmetric in n and m. Check its formula.")
        cholesky, estimate = linalg.get_lapack_funcs(("potrf", "pocon"), (covariance,))
        factor, failed_order = cholesky(covariance, lower=True, clean=True)
        if failed_order:
            leading = np.s_[:failed_order, :failed_order]
            self._require_definite(values, Uncertain(covariance[leading], error[leading]), budget)
            return None
        scale = np.sqrt(covariance.diagonal().real)
        inverse_norm = _NORM_MARGIN / np.float64(
            estimate(factor / scale[:, None], 1.0, uplo="L")[0]
        )
        sizes = abs(factor)
        backward_error = accumulated_rounding(len(factor)) * (sizes @ sizes.T)
        return Factorisation(factor, error + backward_error, scale, float(inverse_norm))

    def _require_definite(
        self, values: Mapping[str, float], leading: Uncertain, budget: Budget
    ) -> None:
        """Refuse a covariance unless the rows that float64 failed on are merely stiff."""
        size = len(leading.value)
        rounding = accumulated_rounding(size) * abs(leading.value)
        doubt = np.linalg.norm(leading.error + rounding, 1)
        if not np.linalg.eigvalsh(leading.value)[0] < -doubt:
            for bits in _DEFINITE_BITS:
                if not budget.spend(self.work(size, bits)):
                    return
                try:
                    with precision(bits):
                        Whitening(_tiles(self._covariance, values, size, bits))
                    return
                except UndecidedError:
                    continue
        raise InputError(
            f"The covariance is not positive definite at {describe(values)}. "
            "Check it, or add white noise such as sigma^2*delta(n - m)."
        )

    @np.errstate(all="ignore")
    def root(self, points: Points, budget: Budget) -> Root:
        """Return the square root of F, with NaN where float64 cannot factorise the covariance."""
        factor, squared_error = self.prior_root(points)
        column_error, entry_error = np.sqrt(squared_error), np.zeros_like(factor)
        relative = np.full(count(points), np.nan)
        for index in range(count(points)):
            values = point(points, index)
            if (covariance := self.factorise(values, budget)) is not None:
                rows, errors = self._whitened(values, covariance, budget)
                repeats = self.repeats_in_float64(values)
                stacked = np.concatenate([factor[index], rows * repeats**0.5])
                factor[index] = np.linalg.qr(stacked, mode="r")
                column_error[index] += errors.columns * repeats**0.5
                entry_error[index], relative[index] = errors.entries * repeats, errors.relative
        return make_root(factor, column_error, entry_error, relative, points["N"])

    def _whitened(
        self, values: Mapping[str, float], covariance: Factorisation, budget: Budget
    ) -> tuple[FloatArray, "_Errors"]:
        """Return rows whose inner products make up F, and the bounds on their errors."""
        size, distance = len(covariance.factor), covariance.distance
        steps = {**values, "n": np.arange(size, dtype=np.float64)}
        slopes, slope_error = self.rows[0].in_float64(steps, np.ones(size, dtype=bool), budget)
        means = covariance.whiten(slopes.T)
        # A triangular solve is exact for a factor that is off by its roundings.
        solve_error = accumulated_rounding(size) * abs(covariance.factor)
        slope_error = slope_error.T + solve_error @ abs(means)
        lengths = np.linalg.norm(slope_error / covariance.scale[:, None], axis=0)
        errors = _Errors(lengths * (self._parts * covariance.inverse_norm) ** 0.5, 0.0, 0.0)
        rows = [real_rows(means, axis=0) * self._parts**0.5]

        found = {i: d.whitened(values, covariance, budget) for i, d in self._derivatives.items()}
        derivative_error = np.zeros(len(self.unknown))
        if found:
            columns = real_rows(np.array([w.value.ravel() for w in found.values()]).T, axis=0)
            rows.append(np.zeros((min(columns.shape), len(self.unknown))))
            rows[-1][:, self._varying] = np.linalg.qr(columns, "r") * (self._parts / 2) ** 0.5
            for i, derivative in found.items():
                derivative_error[i] = covariance.whitened_size(derivative.error, "fro")

        # Norms give a bound at no cost. For a stiff covariance it is far too wide, and only its
        # square is kept, for the second order; the first order is then taken entry by entry.
        stacked = np.concatenate(rows)
        share = derivative_error / np.maximum(np.linalg.norm(stacked, axis=0), 1e-300)
        if distance + share.max() <= TOLERANCE / 10:
            return stacked, _Errors(errors.columns + derivative_error, 0.0, 2 * distance)
        second_order = 2 * np.outer(derivative_error, derivative_error)
        entries = self._parts * self._entry_errors(covariance, means, found) + second_order
        return stacked, _Errors(errors.columns, entries, 16 * distance**2)

    def _entry_errors(
        self, covariance: Factorisation, means: Any, derivatives: Mapping[int, Uncertain]
    ) -> FloatArray:
        """Bound the first-order change of each entry of F with those of C and the D_i."""

        def unwhiten(matrix: Any) -> Any:
            """Return ``inverse(L)* matrix inverse(L)``, conjugated and transposed."""
            return covariance.whiten(covariance.whiten(matrix, adjoint=True).conj().T, adjoint=True)

        weights = abs(covariance.whiten(means, adjoint=True))
        errors: FloatArray = weights.T @ covariance.error @ weights
        sensitivity = {i: abs(unwhiten(d.value)) for i, d in derivatives.items()}
        for i, j in combinations_with_replacement(derivatives, 2):
            first, second = derivatives[i], derivatives[j]
            of_covariance = (abs(unwhiten(first.value @ second.value)) * covariance.error).sum()
            of_derivatives = (first.error * sensitivity[j] + second.error * sensitivity[i]).sum()
            errors[i, j] = errors[j, i] = errors[i, j] + of_covariance + of_derivatives / 2
        return errors

    def in_balls(self, values: Mapping[str, float], bits: int) -> arb_mat:
        """Return F at one point, or raise `UndecidedError` if the covariance needs more bits."""
        size = int(values["N"])
        with precision(bits):
            white = Whitening(_tiles(self._covariance, values, size, bits))
            of_means = gram(white.vectors(self.rows[0].at_every_step(values, bits)))
            whitened = {i: d.in_balls(values, white, bits) for i, d in self._derivatives.items()}
            traces = arb_mat(len(self.unknown), len(self.unknown))
            for i, j in combinations_with_replacement(whitened, 2):
                traces[i, j] = traces[j, i] = whitening.inner_product(whitened[i], whitened[j])
            # The inverse of W C W* is within 2*distance of the identity; a trace has it twice.
            fisher = (
                _widened(of_means, 2 * white.distance) + _widened(traces, 6 * white.distance) / 2
            )
            copies: arb = self._parts * self.repeats_in_balls(values, bits)
            return fisher * copies + self.prior_in_balls(values, bits)


@dataclass(frozen=True)
class _Errors:
    """The error bounds of a `Root`, at one point."""

    columns: FloatArray
    entries: FloatArray | float
    relative: float


class _Derivative:
    """The derivative D of the covariance by one unknown."""

    def __init__(self, derivative: sp.Expr, covariance: sp.Expr, unknown: list[str]) -> None:
        ratio = sp.factor_terms(derivative) / sp.factor_terms(covariance)
        self.proportional = not ratio.has(n, m)
        self.formulas = Formulas(Program([derivative]), unknown)
        self._ratio = Formulas(Program([ratio]), unknown) if self.proportional else None

    def whitened(
        self, values: Mapping[str, float], covariance: Factorisation, budget: Budget
    ) -> Uncertain:
        """Return ``inverse(L) D inverse(L)*``, and the error in D that stands for all roundings."""
        derivative, error = _square(self.formulas, values, budget)
        half = covariance.whiten(derivative)
        solve_error = accumulated_rounding(len(half)) * abs(covariance.factor) @ abs(half)
        return Uncertain(covariance.whiten(half.conj().T), error + solve_error + solve_error.T)

    def in_balls(self, values: Mapping[str, float], white: Whitening, bits: int) -> Tiles:
        """Return ``W D W*``."""
        if self._ratio is None:
            return white.both_sides(_tiles(self.formulas, values, int(values["N"]), bits))
        ratio = self._ratio.enclose(values, bits).item()
        return [[tile * ratio for tile in row] for row in white.covariance]


def _square(formulas: Formulas, values: Mapping[str, float], budget: Budget) -> Uncertain:
    """Evaluate one expression in float64 at every pair of steps."""
    steps = np.arange(values["N"], dtype=np.float64)
    pairs = {**values, "n": steps[:, None], "m": steps}
    table = tabulation.in_float64(formulas, pairs, np.ones((len(steps),) * 2, dtype=bool))
    undefined = tabulation.mend(table, formulas, pairs, tabulation.failed(table), budget)
    if undefined.any():
        refuse_undefined(first_place(formulas, pairs, undefined))
    return Uncertain(table.value[0], table.error[0])


def _tiles(formulas: Formulas, values: Mapping[str, float], size: int, bits: int) -> Tiles:
    """Evaluate one Hermitian expression in balls, at every pair of the first ``size`` steps."""
    steps = np.arange(size, dtype=np.float64)

    def block(rows: slice, columns: slice) -> Any:
        (table,) = formulas.enclose({**values, "n": steps[rows, None], "m": steps[columns]}, bits)
        return whitening.matrix(np.broadcast_to(table, (len(steps[rows]), len(steps[columns]))))

    return whitening.tiled(size, block)


def _widened(products: arb_mat, share: arb) -> arb_mat:
    """Widen each inner product by a share of the product of the two lengths."""
    size = range(products.nrows())
    lengths = [products[i, i].abs_upper().sqrt() for i in size]
    return products + arb_mat([[arb(0, share * a * b) for b in lengths] for a in lengths])

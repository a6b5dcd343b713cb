"""The Fisher matrix of a mean in noise processes whose levels are known.

With d_i the derivative of the vector of means by unknown i, ``F_ij = parts * Re(d_i* inverse(C)
d_j)``, where ``parts`` is 1 for real samples and 2 for circular complex ones. A Kalman filter
whitens the d_i, and their QR factorisation is updated block by block.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, arb_mat

from crlbkit.bounds import tabulation
from crlbkit.bounds.ball_budget import Budget, operation_cost
from crlbkit.bounds.elimination import UndecidedError
from crlbkit.bounds.evaluator import Points, count, point, single
from crlbkit.bounds.independent_noise import (
    MAX_SUMMED,
    Approximation,
    IndependentNoise,
    accumulated_rounding,
    gram,
    make_root,
    real_rows,
)
from crlbkit.bounds.inversion import Root, Uncertain
from crlbkit.bounds.long_records import ball_filter, kernels
from crlbkit.bounds.long_records.basis import Basis
from crlbkit.bounds.long_records.kalman import KalmanFilter
from crlbkit.bounds.long_records.state_space import Levels, covariance_error, rounding_growth
from crlbkit.core.arrays import FloatArray
from crlbkit.core.precision import precision
from crlbkit.numeric import balls
from crlbkit.numeric.balls import Balls
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import family_of, noise_of

# Of a column, the most that `kernels.FLUSHED` can lose: √N times the N² of a doubly summed error.
_FLUSHED_LENGTH = 10 * MAX_SUMMED**2.5 * kernels.FLUSHED


class _Progress(NamedTuple):
    """The filter, R of the whitened columns so far, and each column's sum of squared errors."""

    kalman: KalmanFilter
    factor: FloatArray
    squared_error: FloatArray


class _Whitened(NamedTuple):
    """The whitened basis at one point. The attributes are those of a `Root`."""

    factor: FloatArray
    column_error: FloatArray
    relative: float


class ProcessNoise(IndependentNoise):
    """Whitens with a Kalman filter before summing."""

    def __init__(self, information: Information) -> None:
        super().__init__(information)
        model = information.model
        noise = noise_of(model)
        assert noise is not None
        self._parts = family_of(model).real_parts
        self._levels = Formulas(Program(noise.formulas), ())
        self.basis = Basis(information.rows[0].gradient, self.unknown)
        self.inputs |= self._levels.program.inputs
        # The progress after each whole block, for the last values: a plan or a sweep over N then
        # filters the longest record once.
        self._kept: tuple[object, list[_Progress]] = (None, [])

    def work(self, sizes: Any, bits: int) -> Any:
        """Return the work of `in_balls` at each N."""
        step = ball_filter.step_work(self._parts * len(self.unknown))
        return super().work(sizes, bits) + sizes * step * operation_cost(bits)

    def levels(self, values: Mapping[str, float]) -> Uncertain:
        """Return the `Levels` in float64, and their errors."""
        table = tabulation.in_float64(self._levels, values, np.ones(1, dtype=bool))
        tabulation.mend(table, self._levels, values, tabulation.failed(table))
        table.value[:-1] = np.maximum(table.value[:-1], 0.0)  # a level of 0 may round to less
        return Uncertain(*(Levels._make(part[:, 0]) for part in table))

    @np.errstate(all="ignore")
    def root(self, points: Points, budget: Budget) -> Root:
        """Return the square root of F, with NaN where float64 cannot hold the levels."""
        factor, squared_error = self.prior_root(points)
        column_error, relative = np.sqrt(squared_error), np.full(count(points), np.nan)
        for index in range(count(points)):
            values = point(points, index)
            if (basis := self._whitened_basis(values, budget)) is None:
                continue
            weights = self.basis.weights(values, budget)
            scale = (self._parts * self.repeats_in_float64(values)) ** 0.5
            rows = scale * real_rows(basis.factor @ weights.value, axis=0)
            factor[index] = np.linalg.qr(np.concatenate([factor[index], rows]), mode="r")
            lengths = np.linalg.norm(basis.factor, axis=0) + basis.column_error
            errors = basis.column_error @ abs(weights.value) + lengths @ weights.error
            column_error[index] += scale * errors
            relative[index] = basis.relative
        return make_root(factor, column_error, np.zeros_like(factor), relative, points["N"])

    @np.errstate(all="ignore")
    def approximation(self, values: Mapping[str, float], budget: Budget) -> Approximation | None:
        """Combine the whitened basis in balls.

        That is enough where the basis is well conditioned and the gradients are not, as those of
        a line over times that start at 1.7e9.
        """
        basis = self._whitened_basis(values, budget)
        if basis is None or len(basis.factor) < len(basis.column_error):
            return None
        if not (np.isfinite(basis.factor).all() and basis.factor.diagonal().all()):
            return None
        # No combination of the columns changes its length by a larger share than this.
        stds = np.linalg.norm(np.linalg.inv(basis.factor), axis=1)
        change = float(stds @ basis.column_error)

        def matrix(bits: int) -> arb_mat:
            rows = balls.each(arb, basis.factor) @ self.basis.weights_in_balls(values, bits)
            if not balls.finite(rows).all():
                raise UndecidedError
            copies = self._parts * self.repeats_in_balls(values, bits)
            fisher: arb_mat = gram(rows.T) * copies + self.prior_in_balls(values, bits)
            return fisher

        operations = 2 * basis.factor.size * len(self.unknown)
        return Approximation(matrix, operations, 3 * change + basis.relative)

    def _whitened_basis(self, values: Mapping[str, float], budget: Budget) -> _Whitened | None:
        """Return None where float64 cannot hold the levels."""
        (levels, level_errors), size = self.levels(values), values["N"]
        if not levels.fit_float64:
            return None
        _, factor, squared_error = self._filtered(values, levels, budget)
        rounding = rounding_growth(levels, size) * kernels.ROUNDING
        # No column grows by more than the inverse root of C's least eigenvalue when whitened.
        errors = (np.sqrt(squared_error) + _FLUSHED_LENGTH) / np.sqrt(levels.least_variance)
        errors += (rounding + accumulated_rounding(size)) * np.linalg.norm(factor, axis=0)
        distance = rounding + covariance_error(levels, level_errors, size)
        return _Whitened(factor, errors, 2 * distance)

    def _filtered(self, values: Mapping[str, float], levels: Levels, budget: Budget) -> _Progress:
        """Whiten the columns of the basis over the whole record."""
        basis, size = self.basis, int(values["N"])
        key = (levels, [values[name] for name in sorted(basis.inputs)])
        last_key, kept = self._kept
        if key != last_key:
            width = basis.powers + basis.others
            start = KalmanFilter.start(levels, basis.powers, basis.others)
            kept = [_Progress(start, np.zeros((0, width)), np.zeros(width))]
        kept = list(kept)
        progress = kept[min(size // tabulation.BLOCK, len(kept) - 1)]
        while (first := progress.kalman.steps) < size:
            columns = basis.columns(values, first, min(first + tabulation.BLOCK, size), budget)
            whitened, kalman = progress.kalman.whiten(columns.value)
            stacked = np.hstack([progress.factor.T, whitened]).T
            factor = np.asarray(np.linalg.qr(stacked, mode="r"))
            squared_error = np.pad((columns.error**2).sum(axis=1), (basis.powers, 0))
            progress = _Progress(kalman, factor, progress.squared_error + squared_error)
            # A block that the budget left unfinished must not spoil a later call.
            if kalman.steps == len(kept) * tabulation.BLOCK and np.isfinite(factor).all():
                kept.append(progress)
        self._kept = key, kept
        return progress

    def in_balls(self, values: Mapping[str, float], bits: int) -> arb_mat:
        """Return F at one point, or raise `UndecidedError` if the levels need more bits."""
        with precision(bits):
            levels = Levels._make(self._levels.enclose(values, bits)[:, 0])
            blocks = self._real_gradients(values, bits)
            products = ball_filter.whitened_products(levels, blocks, int(values["N"]), bits)
            size, fisher = len(self.unknown), self.prior_in_balls(values, bits)
            copies = self._parts * self.repeats_in_balls(values, bits)
            for first in range(0, products.nrows(), size):  # the real, then the imaginary parts
                places = range(first, first + size)
                fisher += copies * arb_mat([[products[i, j] for j in places] for i in places])
            return fisher

    def _real_gradients(self, values: Mapping[str, float], bits: int) -> Iterator[Balls]:
        """Yield blocks of steps, with a row for each unknown; for complex samples, two."""
        for _, block, live in tabulation.grid_blocks(single(values), MAX_SUMMED):
            table = self.rows[0].in_balls(block, live, bits)
            if self._parts == 2:
                table = np.vstack(np.hsplit(balls.real_and_imaginary(balls.each(acb, table)), 2))
            yield table

"""The Fisher matrix as a numeric sum over n, for independent or correlated observations."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.limits import limit
from crlbkit.bounds.source import Points, count, describe, point
from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.program import Program

MAX_SUMMED = 10_000_000
MAX_CORRELATED = 2000

_BLOCK = 2**15
_MAX_PATCHES = 5000


def grid_blocks(points: Points, steps: int) -> Iterator[tuple[slice, dict[str, Any], BoolArray]]:
    """Cover every point and step n < min(N, steps) with blocks that fit the cache.

    Yields which points, their values as columns with ``n`` as a row, and where n < N.
    """
    total = count(points)
    sizes = np.minimum(np.broadcast_to(points["N"], total), steps)
    height = max(1, _BLOCK // int(sizes.max()))
    for top in range(0, total, height):
        which = slice(top, top + height)
        columns = {k: (v if len(v) == 1 else v[which])[:, None] for k, v in points.items()}
        longest = int(sizes[which].max())
        for first in range(0, longest, _BLOCK):
            n = np.arange(first, min(first + _BLOCK, longest), dtype=np.float64)
            yield which, {**columns, "n": n}, n < sizes[which, None]


def _table(program: Program, values: Mapping[str, Any], live: BoolArray) -> tuple[Any, FloatArray]:
    """Evaluate where ``live``, taking limits where float64 reads 0/0. Return values and errors."""
    for evaluate in (program.rounded, program.widely):
        results = evaluate(values)
        with np.errstate(all="ignore"):
            table = np.array([np.where(live, result.value, 0.0) for result in results])
            errors = np.array([np.where(live, result.error, 0.0) for result in results])
        broken = np.argwhere(~(np.isfinite(table) & np.isfinite(errors)).all(axis=0))
        if not len(broken):
            break
    for place in map(tuple, broken):
        at = {
            k: float(np.broadcast_to(values[k], live.shape)[place]) for k in sorted(program.inputs)
        }
        for fixed in ({"N", "n", "m"}, {"N"}):
            found = np.array(limit(program.precise, at, fixed | program.in_jumps), dtype=complex)
            if usable := np.isfinite(found).all() and (
                np.iscomplexobj(table) or not found.imag.any()
            ):
                break
        if not usable or len(broken) > _MAX_PATCHES:
            raise InputError(
                f"The model or its derivative is undefined or too large at {describe(at)}. "
                "Change the values or the formula."
            )
        table[:, *place] = found if np.iscomplexobj(table) else found.real
        errors[:, *place] = ROUNDING * abs(found)
    return table, errors


def _split(matrix: Any, axis: int) -> FloatArray:
    """Stack real and imaginary parts, each of which carries information of its own."""
    parts = (matrix.real, matrix.imag) if np.iscomplexobj(matrix) else (matrix,)
    return np.concatenate(parts, axis=axis)


class Independent:
    """Sums the information of independent observations."""

    max_precise = 5000
    """How many steps, over all its points, one call sums in mpmath."""

    def __init__(self, information: Information) -> None:
        self._size = len(information.model.unknown)
        self._rows = Program(e for row in information.rows for e in (*row.gradient, row.spread))
        self._prior = Program(information.prior.diagonal())
        self.inputs = (self._rows.inputs | self._prior.inputs) - {"n"}
        self.in_jumps = self._rows.in_jumps

    def root(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """Return R with ``F = R'R``, shaped (unknown, unknown, point), and its columns' errors."""
        root = self._prior_root(points)
        squared_error = np.zeros((count(points), self._size))
        for which, values, live in grid_blocks(points, MAX_SUMMED):
            table, errors = (
                array.reshape(-1, self._size + 1, *live.shape)
                for array in _table(self._rows, values, live)
            )
            gradient, spread = table[:, :-1], table[:, -1:].real
            if ((spread == 0) & (abs(gradient) > 1e-150)).any():
                raise InputError(
                    "A mean count or a variance is 0 where it still varies with the unknowns, "
                    "so no bound holds. Move a value, or add a background."
                )
            spread = np.where(spread > 0, spread, np.inf)  # a count that is surely 0 says nothing
            with np.errstate(all="ignore"):
                rows = gradient / np.sqrt(spread)
                error = errors[:, :-1] / np.sqrt(spread) + abs(rows) * (errors[:, -1:] / spread)
                squared_error[which] += np.einsum("rupn,rupn->pu", error, error)
            stacked = _split(rows, 0).transpose(2, 0, 3, 1).reshape(len(live), -1, self._size)
            root[which] = np.linalg.qr(np.concatenate([root[which], stacked], axis=1), mode="r")
        return _by_point_last(root, np.sqrt(squared_error), points["N"])

    def _prior_root(self, points: Points) -> FloatArray:
        root = np.zeros((count(points), self._size, self._size))
        for i, information in enumerate(self._prior(points)):
            root[:, i, i] = np.sqrt(information)
        return root

    def precise(self, values: Mapping[str, Any], mp: Any) -> list[Any]:
        """Return the matrix's entries, row by row, in the context ``mp``."""
        steps = np.array([mp.mpf(n) for n in range(int(values["N"]))], dtype=object)
        table = self._precise_table({**values, "n": steps}, steps.shape, mp)
        for n in np.flatnonzero([not all(map(mp.isfinite, column)) for column in table.T]):
            nudged = steps[n : n + 1] + mp.sqrt(mp.eps)
            table[:, n : n + 1] = self._precise_table({**values, "n": nudged}, (1,), mp)
        gradient, spread = np.split(table.reshape(-1, self._size + 1, len(steps)), [-1], axis=1)
        weight = np.frompyfunc(lambda x: 1 / x if x else x, 1, 1)(spread)
        weighted, plain = (
            g.swapaxes(0, 1).reshape(self._size, -1) for g in (gradient * weight, gradient)
        )
        return self._with_prior(weighted, plain, values, mp)

    def _precise_table(self, values: Mapping[str, Any], shape: tuple[int, ...], mp: Any) -> Any:
        results = self._rows.precise(values, mp)
        return np.array([np.broadcast_to(np.asarray(r, dtype=object), shape) for r in results])

    def _with_prior(self, left: Any, right: Any, values: Mapping[str, Any], mp: Any) -> list[Any]:
        prior = self._prior.precise(values, mp)
        return [
            mp.re(mp.fdot(list(left[i]), list(right[j]), conjugate=True)) + prior[i] * (i == j)
            for i in range(self._size)
            for j in range(self._size)
        ]


class Correlated(Independent):
    """Whitens with the covariance's Cholesky factor before summing."""

    max_precise = 30

    def __init__(self, information: Information) -> None:
        super().__init__(information)
        gradient = information.covariance_gradient or sp.Matrix()
        self._varying = [i for i, entry in enumerate(gradient) if entry != 0]
        self._matrices = Program(
            [information.model.covariance, *(gradient[i] for i in self._varying)]
        )
        self._parts = 2 if information.model.family == "complex-gaussian" else 1
        self.inputs |= self._matrices.inputs - {"n", "m"}
        self.in_jumps |= self._matrices.in_jumps

    def covariance(self, values: Mapping[str, float]) -> tuple[Any, Any, float]:
        """Return the covariance's Cholesky factor, its derivatives and their relative error."""
        from scipy import linalg

        n = np.arange(values["N"], dtype=np.float64)
        everywhere = np.ones((len(n), len(n)), dtype=bool)
        matrices, errors = _table(self._matrices, {**values, "n": n[:, None], "m": n}, everywhere)
        covariance = matrices[0]
        if (abs(covariance - covariance.conj().T) > 4 * (errors[0] + errors[0].T)).any():
            raise InputError("The covariance is not symmetric in n and m. Check its formula.")
        try:
            factor = linalg.cholesky(covariance, lower=True)
        except linalg.LinAlgError:
            raise InputError(
                f"The covariance is not positive definite at {describe(values)}. "
                "Check it, or add white noise such as sigma^2*delta(n - m)."
            ) from None
        scale = np.sqrt(covariance.diagonal().real)
        (estimate,) = linalg.get_lapack_funcs(("pocon",), (factor,))
        inverse_norm = 1 / estimate(factor / scale[:, None], 1.0, uplo="L")[0]
        noise = (errors[0] + ROUNDING * abs(covariance)) / scale / scale[:, None]
        return factor, matrices[1:], float(inverse_norm * noise.sum(axis=0).max())

    def root(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """Return R with ``F = R'R``, shaped (unknown, unknown, point), and its columns' errors."""
        from scipy.linalg import solve_triangular

        root = self._prior_root(points)
        column_error = np.zeros((count(points), self._size))
        for index in range(count(points)):
            values = point(points, index)
            factor, derivatives, error = self.covariance(values)
            steps = {**values, "n": np.arange(values["N"])}
            table, errors = _table(self._rows, steps, np.ones(len(factor), dtype=bool))
            mean_rows = solve_triangular(factor, table[:-1].T, lower=True) * self._parts**0.5
            blocks = [root[index], _split(mean_rows, 0)]
            if self._varying:
                whitened = [
                    solve_triangular(
                        factor, solve_triangular(factor, d, lower=True).conj().T, lower=True
                    )
                    for d in derivatives
                ]
                columns = _split(np.array([w.ravel() for w in whitened]).T, 0)
                blocks.append(np.zeros((min(columns.shape), self._size)))
                blocks[-1][:, self._varying] = np.linalg.qr(columns, "r") * (self._parts / 2) ** 0.5
            root[index] = np.linalg.qr(np.concatenate(blocks), mode="r")
            own = np.linalg.norm(solve_triangular(factor, errors[:-1].T, lower=True), axis=0)
            column_error[index] = own + error * np.linalg.norm(root[index], axis=0)
        return _by_point_last(root, column_error, points["N"])

    def precise(self, values: Mapping[str, Any], mp: Any) -> list[Any]:
        """Return the matrix's entries, row by row, in the context ``mp``."""
        n = np.array([mp.mpf(step) for step in range(int(values["N"]))], dtype=object)
        covariance, *derivatives = (
            np.broadcast_to(np.asarray(entry, dtype=object), (len(n), len(n)))
            for entry in self._matrices.precise({**values, "n": n[:, None], "m": n}, mp)
        )
        inverse = np.array(mp.inverse(mp.matrix(covariance.tolist())).tolist(), dtype=object)
        gradient = self._precise_table({**values, "n": n}, n.shape, mp)[:-1]
        products = np.full((self._size, len(n), len(n)), mp.zero, dtype=object)
        for i, derivative in zip(self._varying, derivatives, strict=True):
            products[i] = inverse @ derivative
        # The trace of a product, as a dot product with the conjugate transpose.
        left = [(inverse @ gradient.T).T, products.reshape(self._size, -1) / 2]
        right = [gradient, np.conj(products).swapaxes(1, 2).reshape(self._size, -1)]
        return self._with_prior(np.hstack(left) * self._parts, np.hstack(right), values, mp)


def _by_point_last(
    root: FloatArray, error: FloatArray, sizes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    rounding = (32 + 4 * np.sqrt(sizes[:, None])) * ROUNDING * np.linalg.norm(root, axis=1)
    return root.transpose(1, 2, 0), (error + rounding).T

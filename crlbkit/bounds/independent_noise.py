"""The Fisher matrix of independent observations, as a numeric sum over the steps n.

Each parameter of the family that holds an unknown has a gradient d and an information 1/s, and
adds ``Re(d d*)/s``. With the whitened gradients ``d/sqrt(s)`` as the rows of J, F = Re(J* J).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from crlbkit.bounds import tabulation
from crlbkit.bounds.ball_budget import MATRIX_SPEEDUP, Budget, operation_cost
from crlbkit.bounds.evaluator import Points, count, describe, single
from crlbkit.bounds.inversion import Root, Uncertain
from crlbkit.core.arrays import ROUNDING, BoolArray, FloatArray
from crlbkit.core.errors import NoBoundError
from crlbkit.core.precision import precision
from crlbkit.families.family import Family
from crlbkit.families.integrals import Quadrature
from crlbkit.numeric import balls
from crlbkit.numeric.balls import Balls
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.numeric.rewriting import QUOTIENT
from crlbkit.symbolic.fisher import Information, Row
from crlbkit.symbolic.model import family_of, repeats_of
from crlbkit.symbolic.steps import n

MAX_SUMMED = 10_000_000
MAX_INTEGRATED = 100_000
"""The largest N if each step needs a quadrature of its own, which takes about a millisecond."""

_REPEATS_BITS = 256  # so that a formula for the repeats is right to the last bit of a float


class WhitenedGradient:
    """One row of J, as a function of the values and the step."""

    def __init__(self, row: Row, unknown: list[str], family: Family) -> None:
        root = sp.Pow(row.variance, sp.S.Half, evaluate=False)
        entries = row.gradient if row.variance == 1 else (QUOTIENT(d, root) for d in row.gradient)
        degenerates = any(constraint.degenerate for constraint in family.constraints)
        # Where the variance touches 0, its root has a kink, and the row changes sign.
        self.formulas = Formulas(Program(entries), unknown, up_to_sign=degenerates)
        self._variance = Formulas(Program([row.variance]), unknown) if degenerates else None
        self._degenerate_subject = family.degenerate_subject.capitalize()

    def in_float64(
        self, values: Mapping[str, Any], live: BoolArray, budget: Budget | None
    ) -> Uncertain:
        """Evaluate where ``live``, with the unknowns along a first axis."""
        table = tabulation.in_float64(self.formulas, values, live)
        places = tabulation.failed(table)
        if places.any():
            silent = self._always_degenerate(values, places)
            table.value[:, silent] = table.error[:, silent] = 0
            undefined = tabulation.mend(table, self.formulas, values, places & ~silent, budget)
            self._require_defined(values, undefined)
        return table

    def in_balls(self, values: Mapping[str, Any], live: BoolArray, bits: int) -> Balls:
        """As `in_float64`, with a column for each live place that can carry information."""
        places = live & ~self._always_degenerate(values, live)
        if not places.any():
            return np.full((self.formulas.program.size, 1), arb(0), dtype=object)
        chosen = self.formulas.select(values, places)
        # A value that is the same at every step is converted, and computed with, only once.
        chosen |= {name: values[name] for name in chosen if np.size(values[name]) == 1}
        table = self.formulas.enclose({k: np.ravel(v) for k, v in chosen.items()}, bits)
        undefined = np.zeros_like(places)
        undefined[places] = ~balls.defined(table)
        self._require_defined(values, undefined)
        return np.broadcast_to(table, (len(table), int(places.sum())))

    def at_every_step(self, values: Mapping[str, float], bits: int) -> Balls:
        """As `in_balls`, at all steps of one point."""
        steps = np.arange(values["N"], dtype=np.float64)
        return self.in_balls({**values, "n": steps}, np.ones(len(steps), dtype=bool), bits)

    def _always_degenerate(self, values: Mapping[str, Any], places: BoolArray) -> BoolArray:
        """Mark the observations that are sure whatever the unknowns, and so tell nothing."""
        if self._variance is None:
            return np.zeros_like(places)
        return tabulation.always_zero(self._variance, values, places)

    def _require_defined(self, values: Mapping[str, Any], undefined: BoolArray) -> None:
        if not undefined.any():
            return
        at = first_place(self.formulas, values, undefined)
        if self._variance and not tabulation.signs(self._variance, at, np.ones(1, dtype=bool)):
            raise NoBoundError(
                f"{self._degenerate_subject} is 0 at {describe(at)}, where its information is "
                "infinite or has no single limit, so no bound holds. Move a value, or add a "
                "background."
            )
        refuse_undefined(at)


def first_place(
    formulas: Formulas, values: Mapping[str, Any], places: BoolArray
) -> dict[str, float]:
    """Return the inputs at the first of the marked places, with the steps last."""
    chosen = formulas.select(values, places)
    names = sorted(chosen, key=lambda name: (name in ("n", "m"), name))
    return {name: float(chosen[name][0]) for name in names}


def refuse_undefined(at: Mapping[str, float]) -> NoReturn:
    """Refuse a model that has no value, and no limit, at these values."""
    raise NoBoundError(
        f"The model or its derivative is undefined or too large at {describe(at)}. "
        "Change the values or the formula."
    )


class Approximation(NamedTuple):
    """F at so many bits, the operations that takes, and the share that it is off by in any case."""

    matrix: Callable[[int], arb_mat]
    operations: float
    relative: float


class IndependentNoise:
    """Sums the information of independent observations."""

    max_samples = MAX_SUMMED

    def __init__(self, information: Information) -> None:
        model = information.model
        self.unknown = [symbol.name for symbol in model.unknown]
        self.rows = [
            WhitenedGradient(row, self.unknown, family_of(model)) for row in information.rows
        ]
        if any(q.has(n) for row in information.rows for q in row.gradient.atoms(Quadrature)):
            self.max_samples = MAX_INTEGRATED
        # A prior is one more observation of its unknown, with the whitened gradient 1/std.
        inverse_stds = (
            1 / model.prior_std[s] if s in model.prior_std else 0 for s in model.unknown
        )
        self._prior = Formulas(Program(inverse_stds), ())
        self._repeats = Formulas(Program([repeats_of(model)]), ())
        programs = (
            self._prior.program,
            self._repeats.program,
            *(row.formulas.program for row in self.rows),
        )
        self.inputs = {name for program in programs for name in program.inputs} - {"n"}

    def terms(self, sizes: FloatArray) -> FloatArray:
        """Return how many terms are evaluated at each N."""
        return sizes

    def work(self, sizes: Any, bits: int) -> Any:
        """Return the work of `in_balls` at each N."""
        size = len(self.unknown)
        operations = sum(row.formulas.program.operations + 3 * size for row in self.rows)
        return sizes * (operations + size**2 / MATRIX_SPEEDUP) * operation_cost(bits)

    def can_simulate(self, values: Mapping[str, float]) -> bool:
        """Tell whether noise drawn in float64 has the model's distribution."""
        return True

    @np.errstate(all="ignore")
    def root(self, points: Points, budget: Budget) -> Root:
        """Return the square root of F, from a QR factorisation of J that is updated by blocks."""
        factor, squared_error = self.prior_root(points)
        for which, values, live in tabulation.grid_blocks(points, MAX_SUMMED):
            tables = [row.in_float64(values, live, budget) for row in self.rows]
            blocks = [factor[which]]
            for value, error in tables:
                squared_error[which] += np.einsum("upn,upn->pu", error, error)
                blocks.append(real_rows(value.transpose(1, 2, 0), axis=1))
            factor[which] = np.linalg.qr(np.concatenate(blocks, axis=1), mode="r")
        nothing = np.zeros_like(factor)
        return make_root(factor, np.sqrt(squared_error), nothing, nothing[:, 0, 0], points["N"])

    def approximation(self, values: Mapping[str, float], budget: Budget) -> Approximation | None:
        """Return a way to F that is more accurate than `root` and quicker than `in_balls`."""
        return None

    def repeats_in_float64(self, values: Mapping[str, float]) -> float:
        """Return the number of repeats. The rows of independent observations already hold it."""
        return float(self.repeats_in_balls(values, _REPEATS_BITS))

    def repeats_in_balls(self, values: Mapping[str, float], bits: int) -> Any:
        """As `repeats_in_float64`."""
        return self._repeats.enclose(values, bits).item()

    def prior_root(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """Return the prior's R, shaped (point, unknown, unknown), and its squared errors."""
        prior = tabulation.in_float64(self._prior, points, np.ones(count(points), dtype=bool))
        return prior.value.T[:, None] * np.eye(len(self.unknown)), prior.error.T**2

    def in_balls(self, values: Mapping[str, float], bits: int) -> arb_mat:
        """Return F at one point."""
        with precision(bits):
            fisher = self.prior_in_balls(values, bits)
            for _, block, live in tabulation.grid_blocks(single(values), MAX_SUMMED):
                for row in self.rows:
                    fisher += gram(row.in_balls(block, live, bits))
            return fisher

    def prior_in_balls(self, values: Mapping[str, float], bits: int) -> arb_mat:
        """Return the information from before the first step."""
        return gram(np.diag(self._prior.enclose(values, bits)[:, 0]))


def gram(vectors: Balls) -> arb_mat:
    """Return the real part of the inner product of each pair of rows."""
    matrix = arb_mat(balls.real_and_imaginary(vectors).tolist())
    return matrix * matrix.transpose()


def real_rows(matrix: Any, axis: int) -> FloatArray:
    """Stack real and imaginary parts, each of which carries information of its own."""
    parts = (matrix.real, matrix.imag) if np.iscomplexobj(matrix) else (matrix,)
    return np.concatenate(parts, axis=axis)


def accumulated_rounding(terms: Any) -> Any:
    """Return the relative error of a factorisation whose sums have so many terms.

    Roundings add like independent errors, with the root of their number, as in probabilistic
    rounding error analysis. The constants leave a wide margin.
    """
    return (32 + 4 * np.sqrt(terms)) * ROUNDING


def make_root(
    factor: FloatArray,
    column_error: FloatArray,
    entry_error: FloatArray,
    relative: FloatArray,
    sizes: FloatArray,
) -> Root:
    """Add the error of the QR factorisation itself, and move the points to the last axis."""
    column_error = column_error + accumulated_rounding(sizes[:, None]) * np.linalg.norm(
        factor, axis=1
    )
    return Root(factor.transpose(1, 2, 0), column_error.T, entry_error.transpose(1, 2, 0), relative)

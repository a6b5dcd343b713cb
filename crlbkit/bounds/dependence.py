"""Which unknowns cannot be told apart, found without the whole Fisher matrix.

Showing that a pivot is 0 takes a thousand bits, which is dear for a long record. But the null
space of F is that of the plain gradients, whatever the noise. And if gradients depend linearly on
one another with random numbers in place of n and of each function of n, they do so at every step.
That misses a dependence that rests on an identity such as sin² + cos² = 1; the full sum finds it.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp
from flint import arb_mat

from crlbkit.bounds.independent_noise import IndependentNoise, gram
from crlbkit.bounds.inversion import Root
from crlbkit.families.integrals import Quadrature
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import has_known_processes
from crlbkit.symbolic.steps import m, n

_RESIDUAL = 1e-9  # in float64, the share of a dependent gradient that the others may leave over


class Dependence:
    """A small matrix whose null space lies within that of F."""

    def __init__(self, information: Information, total: IndependentNoise) -> None:
        self._total = total
        # Known processes add no gradient of their own, and their records are long.
        long = has_known_processes(information.model)
        self._correlated = information.covariance_gradient is not None and not long
        gradients = [row.gradient for row in information.rows]
        if self._correlated:
            gradients = [information.covariance_gradient]  # the means are few: all are used
        stand_ins: dict[sp.Expr, sp.Symbol] = {}
        self._gradients = [
            Formulas(Program(_rational(entry, stand_ins) for entry in gradient), total.unknown)
            for gradient in gradients
        ]
        rng, samples = np.random.default_rng(0), len(total.unknown) + 2
        self._random = {symbol.name: rng.uniform(1, 2, samples) for symbol in stand_ins.values()}

    def operations(self, size: float) -> float:
        """Return how many operations on balls `in_balls` takes at this N."""
        samples = len(self._total.unknown) + 2
        total: float = samples * sum(g.program.operations + g.program.size for g in self._gradients)
        if self._correlated:
            total += size * self._total.rows[0].formulas.program.operations
        return total

    def in_balls(self, values: Mapping[str, float], bits: int) -> arb_mat:
        """Return the inner products of the gradients."""
        products = self._total.prior_in_balls(values, bits)
        for gradient in self._gradients:
            products += gram(gradient.enclose({**values, **self._random}, bits))
        if self._correlated:
            products += gram(self._total.rows[0].at_every_step(values, bits))
        return products


def _rational(expression: sp.Expr, stand_ins: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Replace n, m and each function of them that is not rational by a symbol of its own.

    So too each result of a quadrature, whose error no precision would narrow.
    """
    if not expression.has(n, m, Quadrature):
        return expression
    if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
        return expression.func(*(_rational(part, stand_ins) for part in expression.args))
    return stand_ins.setdefault(expression, sp.Symbol(f"_{len(stand_ins)}", real=True))


def contradicted(root: Root, pivots: list[int]) -> bool:
    """Tell whether float64 shows information beyond the pivots, which a limit can bring."""
    for free in sorted(set(range(len(root.factor))) - {*pivots}):
        residual = abs(root.columns([*pivots, free]).factor[-1, -1, 0])
        length = np.linalg.norm(root.factor[:, free])
        if residual > _RESIDUAL * length + 2 * root.column_error[free, 0]:
            return True
    return False

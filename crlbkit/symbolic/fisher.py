"""The Fisher information of a model, as far as algebra can take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, count

import sympy as sp

from crlbkit.core.errors import InputError, NoBoundError
from crlbkit.core.names import spell
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.families.family import Observation
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.symbolic.budget import SYMPY_NODE, attempt, spend
from crlbkit.symbolic.complex_parts import conjugate
from crlbkit.symbolic.inverse import Inverse, invert
from crlbkit.symbolic.model import (
    Model,
    data_columns,
    family_of,
    has_known_processes,
    irregularity,
    noise_of,
    observations,
    parameters,
    repeats_of,
    targets,
)
from crlbkit.symbolic.rational import factored, shortest
from crlbkit.symbolic.sizes import derivative_nodes, nodes
from crlbkit.symbolic.steps import N, n
from crlbkit.symbolic.sums import ClosedSum, closed_sum

# Nodes of one term. On a larger one, `sympy.powsimp` can take minutes and helps no reader.
_MAX_JOINED = 300


@dataclass(frozen=True)
class Row:
    """One source of information at step n: it adds ``Re(d d*)/s`` to the Fisher matrix.

    Attributes
    ----------
    gradient
        d, the gradient of one of the family's parameters by the unknowns.
    variance
        s, the variance bound on that parameter from one observation.
    """

    gradient: sp.Matrix
    variance: sp.Expr


class Information:
    """The derivation of one model. Each stage runs when first asked for, within its own budget."""

    def __init__(self, model: Model) -> None:
        if (found := irregularity(model)) is not None:
            raise NoBoundError(
                f"{found.cause} {found.advice} As it is, the model has a Bayes limit: run a "
                'study that draws its unknowns, with bounds = ["bayes"].'
            )
        self.model = model
        if attempt(lambda: (self.rows, self.gradients, self.covariance_gradient)) is None:
            raise InputError(f"{model.name} is too involved to differentiate. Simplify it.")

    def gradient(self, expression: sp.Expr) -> sp.Matrix:
        """Differentiate with respect to the unknowns."""
        spend(SYMPY_NODE * sum(derivative_nodes(expression, s) for s in self.model.unknown))
        return sp.Matrix([_joined_powers(expression.diff(symbol)) for symbol in self.model.unknown])

    @cached_property
    def gradients(self) -> dict[str, sp.Matrix]:
        """The gradient of each unknown and quantity."""
        return {name: self.gradient(target) for name, target in targets(self.model).items()}

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """What each observation contributes. With a covariance, it is yet to be whitened."""
        if self.model.covariance is not None:
            return (Row(self.gradient(self.model.mean[0]), sp.S.One),)
        rows = (row for one in observations(self.model) for row in self._rows_of(one))
        return tuple(replace(row, variance=row.variance / repeats_of(self.model)) for row in rows)

    def _rows_of(self, observation: Observation) -> list[Row]:
        """Apply the chain rule ``F = G I G*``, with G the gradients of the family's parameters.

        The family's information I is written as ``L diag(1/s) L'``. Each column of ``G L`` is then
        a source of its own.
        """
        family = family_of(self.model)
        formulas = [observation[key] for key in family.parameters]
        varying = [i for i, formula in enumerate(formulas) if formula.has(*self.model.unknown)]
        if family.mean_keeps_row:
            varying = sorted({0, *varying})
        if not varying:
            return []
        weights, variances = family.sources(varying)
        gradients = sp.Matrix.hstack(*(self.gradient(formulas[i]) for i in varying))
        combined = gradients * family.substituted(weights, observation)
        rows = [
            Row(combined[:, k], family.substituted(variance, observation))
            for k, variance in enumerate(variances)
        ]
        # A number such as a concentration of 0 leaves 1/0. Either there is then no information,
        # or the number breaks one of the family's constraints, and is refused with the values.
        nothing = Row(sp.zeros(len(self.model.unknown), 1), sp.S.One)
        return [nothing if _divides_by_zero(row) else row for row in rows]

    @cached_property
    @sympy_defaults()
    def abbreviations(self) -> dict[sp.Symbol, sp.Expr]:
        """Letters for the sums in the variance, inner ones first, so that they stay whole.

        The closed forms are written in these letters; `expanded` takes them out again.
        """
        taken = set(map(spell, [*parameters(self.model), *self.model.quantities]))
        letters = (f"{letter}{k or ''}" for k in count() for letter in "uvw")
        names = (name for name in letters if name not in taken)
        sums = (
            part
            for variance in self.model.variance
            for part in sp.postorder_traversal(variance)
            if part.is_Add and not part.has(n, N) and not _in_function(part, variance)
        )
        return {sp.Symbol(next(names), real=True): part for part in dict.fromkeys(sums)}

    @sympy_defaults()
    def abbreviated(self, expression: sp.Basic) -> sp.Basic:
        """Write an expression or a matrix with the `abbreviations`."""
        return expression.xreplace({v: k for k, v in self.abbreviations.items()})

    @sympy_defaults()
    def expanded(self, expression: sp.Basic) -> sp.Basic:
        """Write an expression or a matrix in the model's own symbols."""
        return expression.xreplace(self.abbreviations)

    @cached_property
    def covariance_gradient(self) -> sp.Matrix | None:
        """The gradient of the covariance of steps n and m, if the noise is correlated."""
        return None if self.model.covariance is None else self.gradient(self.model.covariance)

    @cached_property
    @sympy_defaults()
    def prior(self) -> sp.Matrix:
        """The information that is there before any sample."""
        stds = self.model.prior_std
        return sp.diag(*(stds[s] ** -2 if s in stds else 0 for s in self.model.unknown))

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The places in the upper triangle of the Fisher matrix."""
        return list(combinations_with_replacement(range(len(self.model.unknown)), 2))

    @cached_property
    def _abbreviated_rows(self) -> list[Row]:
        return [Row(self.abbreviated(r.gradient), self.abbreviated(r.variance)) for r in self.rows]

    @sympy_defaults()
    def summand(self, i: int, j: int) -> sp.Expr:
        """Return what step n adds to one entry."""
        rows = self._abbreviated_rows
        products = [row.gradient[i] * conjugate(row.gradient[j]) / row.variance for row in rows]
        return sp.Add(*((product + conjugate(product)) / 2 for product in products))

    @property
    def numeric_route(self) -> str | None:
        """How one observation's information is found, if not in closed form: as by quadrature."""
        family = family_of(self.model)
        return family.numeric_route if isinstance(family, IntegratedFamily) else None

    @cached_property
    def sums(self) -> dict[tuple[int, int], ClosedSum] | None:
        """Each entry's sum over n, if all of them have a closed form."""
        if self.model.covariance is not None or self.numeric_route:
            return None
        return attempt(lambda: {pair: closed_sum(self.summand(*pair)) for pair in self.pairs})

    @cached_property
    @sympy_defaults()
    def denominators(self) -> list[sp.Expr]:
        """Expressions that are 0 where the closed form reads 0/0."""
        found = {
            self.expanded(denominator)
            for total in (self.sums or {}).values()
            for denominator in total.denominators
        }
        return sorted(found, key=sp.default_sort_key)

    @property
    def polynomial(self) -> bool:
        """Whether all sums are of polynomials, so that N need not be whole."""
        return self.sums is not None and not self.denominators

    @sympy_defaults()
    def assemble(self, upper: dict[tuple[int, int], sp.Expr]) -> sp.Matrix:
        """Return the symmetric matrix with this upper triangle, plus the prior."""
        size = len(self.model.unknown)
        return sp.Matrix(size, size, lambda i, j: upper[min(i, j), max(i, j)]) + self.prior

    @cached_property
    def fisher(self) -> sp.Matrix | None:
        """The Fisher matrix in closed form in N."""
        if self.sums is None:
            return None
        upper = {pair: total.value for pair, total in self.sums.items()}
        if self.polynomial:
            upper = (
                attempt(lambda: {k: shortest(factored(v), v) for k, v in upper.items()}) or upper
            )
        return self.assemble(upper)

    @cached_property
    def inverse(self) -> Inverse | None:
        """The inverse and the bounds in closed form."""
        fisher = self.fisher
        if fisher is None:
            return None
        if fisher.rows > 1 and any(wave.has(N) for wave in fisher.atoms(sp.sin, sp.cos)):
            return None  # pages of products of sines, which no one would read
        return attempt(lambda: self._invert(fisher))

    def _invert(self, fisher: sp.Matrix) -> Inverse | None:
        inverse = invert(fisher, self.gradients)
        if inverse and self.abbreviations:  # which could hide that the matrix is singular
            denominators = (self.expanded(sp.denom(bound)) for bound in inverse.bounds.values())
            if inverse.null_space or any(
                factored(denominator) == 0 for denominator in denominators
            ):
                return invert(self.expanded(fisher), self.gradients)
        return inverse

    @property
    def method(self) -> str:
        """A sentence on what was had in closed form and what was not."""
        if (noise := noise_of(self.model)) is not None:
            route = "It holds an unknown, so its whole covariance is factorised"
            if has_known_processes(self.model):
                route = "A Kalman filter whitens it"
            return f"The noise is {noise}. {route}; the Fisher matrix and its inverse are numeric."
        if self.model.covariance is not None:
            return "The noise is correlated, so the Fisher matrix and its inverse are numeric."
        if self.numeric_route:
            return (
                f"The information in each observation is found by {self.numeric_route}, with a "
                "checked error. The sum over n and the inverse are numeric."
            )
        if self.fisher is None and data_columns(self.model):
            return "The sum runs over the data, so it and the inverse are numeric."
        if self.fisher is None:
            return "No closed form was found for the sum over n, so it and the inverse are numeric."
        if self.inverse is None:
            return (
                "The Fisher matrix is in closed form. No closed form of useful size was found "
                "for its inverse, which is numeric."
            )
        return "The Fisher matrix and the bounds are in closed form."


def _divides_by_zero(row: Row) -> bool:
    return any(part.has(sp.zoo, sp.nan) for part in (row.variance, *row.gradient))


def _joined_powers(derivative: sp.Expr) -> sp.Expr:
    """Write ``n*r**n/r`` as ``n*r**(n - 1)``."""
    terms = sp.Add.make_args(derivative)
    return sp.Add(*(sp.powsimp(term) if nodes(term) <= _MAX_JOINED else term for term in terms))


def _in_function(part: sp.Expr, whole: sp.Expr) -> bool:
    arguments = [*whole.atoms(sp.Function), *(power.exp for power in whole.atoms(sp.Pow))]
    return any(argument.has(part) for argument in arguments)

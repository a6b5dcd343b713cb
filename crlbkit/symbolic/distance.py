"""The distance between the records that two values of the unknowns give, in known Gaussian noise.

With s the mean, v the variance and R the repeats,

    d²(θ, θ + δ) = parts · R · Σ_n |s_n(θ + δ) − s_n(θ)|² / v_n

where ``parts`` is 1 for real samples and 2 for circular complex ones. With a covariance C, the sum
is Δs* C⁻¹ Δs. The best test between the two values errs with probability Q(d/2).
"""

from functools import cached_property

import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.core.names import listing
from crlbkit.families.gaussian import Gaussian
from crlbkit.symbolic.budget import OPERATIONS, attempt
from crlbkit.symbolic.complex_parts import conjugate
from crlbkit.symbolic.functions import JUMPS
from crlbkit.symbolic.model import Model, family_of, repeats_of, targets
from crlbkit.symbolic.steps import n
from crlbkit.symbolic.sums import ClosedSum, closed_sum

_OPERATIONS = OPERATIONS // 5  # a closed form that takes more is no quicker than the sum


class DistanceFormula:
    """The formulas of d² for a model, which is refused unless it has such a distance.

    Attributes
    ----------
    offsets
        The symbols of δ, one for each unknown. No model can have their names.
    differences
        s(θ + δ) − s(θ), for each observation of a step.
    factor
        parts · R.
    """

    def __init__(self, model: Model) -> None:
        _check_noise(model)
        self.model = model
        self.offsets = [sp.Symbol(f"offset of {u.name}", real=True) for u in model.unknown]
        moved = {u: u + offset for u, offset in zip(model.unknown, self.offsets, strict=True)}
        self.differences = [mean.xreplace(moved) - mean for mean in model.mean]
        self.factor = family_of(model).real_parts * repeats_of(model)

    @cached_property
    def closed(self) -> ClosedSum | None:
        """The sum over n, without `factor`, if it has a closed form."""
        if self.model.covariance is not None:
            return None
        pairs = zip(self.differences, self.model.variance, strict=True)
        summand = sp.Add(*(change * conjugate(change) / variance for change, variance in pairs))
        return attempt(lambda: closed_sum(summand), _OPERATIONS)

    @cached_property
    def slopes(self) -> list[list[sp.Expr]] | None:
        """If the mean is linear in the unknowns, its derivative by each, for each observation."""
        rows = [self._linear(mean) for mean in self.model.mean]
        linear = [row for row in rows if row is not None]
        return linear if len(linear) == len(rows) else None

    @cached_property
    def shift_invariant(self) -> list[bool]:
        """For each unknown, whether d is shown to depend on its offset alone, and not its value."""
        return [
            all(self._shifts_out(mean, unknown) for mean in self.model.mean)
            or (self.closed is not None and not self.closed.value.has(unknown))
            for unknown in self.model.unknown
        ]

    @cached_property
    def linear_targets(self) -> dict[str, list[sp.Expr]]:
        """The coefficients a of each unknown and quantity that is aᵀθ plus a constant."""
        found = {name: self._linear(formula) for name, formula in targets(self.model).items()}
        return {name: a for name, a in found.items() if a and any(entry != 0 for entry in a)}

    def _linear(self, formula: sp.Expr) -> list[sp.Expr] | None:
        slopes = [self._slope(formula, unknown) for unknown in self.model.unknown]
        fixed = [s for s in slopes if s is not None and not s.has(*self.model.unknown)]
        return fixed if len(fixed) == len(slopes) else None

    @staticmethod
    def _slope(formula: sp.Expr, unknown: sp.Symbol) -> sp.Expr | None:
        """Return the derivative, or None if it would hide a jump."""
        if any(jump.has(unknown) for jump in formula.atoms(*JUMPS)):
            return None
        return formula.diff(unknown)

    def _shifts_out(self, mean: sp.Expr, unknown: sp.Symbol) -> bool:
        """Tell whether an unknown θ enters as a term c·θ or a factor exp(jcθ), with c known."""
        slope = self._slope(mean, unknown)
        if slope is None:
            return False
        if not slope.has(*self.model.unknown):
            return True
        rate = slope / (sp.I * mean)
        if rate.has(sp.I, *self.model.unknown):
            return False
        # Correlated noise compares the steps, so it sees a rotation that differs between them.
        return self.model.covariance is None or not rate.has(n)


def _check_noise(model: Model) -> None:
    if not isinstance(family_of(model), Gaussian):
        raise InputError(
            f"The Ziv–Zakai bound needs Gaussian noise of a known variance, and the family of "
            f"{model.name} is {model.family}. "
            'A study with bounds = ["bayes"] gives the Bayes limit.'
        )
    noise = model.variance if model.covariance is None else [model.covariance]
    if inside := [u.name for u in model.unknown if any(formula.has(u) for formula in noise)]:
        raise InputError(
            f"The Ziv–Zakai bound needs noise of a known variance, and that of {model.name} "
            f"depends on {listing(inside)}. Take that as known, or use a study with bounds = "
            '["bayes"] for the Bayes limit.'
        )


def check_prior(model: Model) -> None:
    """Refuse a model whose unknowns are not all uniform on a range, with nothing else known."""
    if missing := [u.name for u in model.unknown if u.name not in model.ranges]:
        raise InputError(
            f"The Ziv–Zakai bound takes each unknown to be uniform on a range, and {model.name} "
            f"has none for {listing(missing)}. Add {missing[0]} = [low, high] under [ranges], or "
            f"take {missing[0]} as known."
        )
    if model.prior_std:
        raise InputError(
            f"The Ziv–Zakai bound takes the ranges as the prior, and {model.name} has a second one "
            f"on {listing(u.name for u in model.prior_std)}. Remove it from [prior_std]."
        )


def distance_if_ranged(model: Model) -> DistanceFormula | None:
    """Return the distance function if the model, as it is, has a Ziv–Zakai bound."""
    try:
        check_prior(model)
        return DistanceFormula(model)
    except InputError:
        return None

"""Counts of successes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.exponential_family import ExponentialFamily
from crlbkit.families.family import OBSERVED, Constraint, Observation, y

k = sp.Symbol("k", real=True)
p = sp.Symbol("p", real=True)

_MOST_TRIALS = 2.0**53  # up to which float64 holds every whole number
_NEARLY_WHOLE = sp.Rational(1, 10**12)  # of sin(πk)²: a formula for k may be off by a rounding
_IN_RANGE = "It must lie from 0 to 1"


class Binomial(ExponentialFamily):
    """The number of successes in k trials, each with the probability p."""

    name = "binomial"
    adjective = "binomial counts"
    parameters = {"trials": k, "probability": p}
    log_density = (
        sp.loggamma(k + 1)
        - sp.loggamma(y + 1)
        - sp.loggamma(k - y + 1)
        + y * sp.log(p)
        + (k - y) * sp.log(1 - p)
    )
    support, discrete = (sp.S.Zero, k), True
    constraints = (
        Constraint("trials", "The number of trials", k, "It must not be negative", strict=False),
        Constraint(
            "trials",
            "The number of trials",
            _NEARLY_WHOLE - sp.sin(sp.pi * k) ** 2,
            "It must be a whole number",
        ),
        Constraint("probability", "The probability", p, _IN_RANGE, strict=False, degenerate=True),
        Constraint(
            "probability", "The probability", 1 - p, _IN_RANGE, strict=False, degenerate=True
        ),
    )
    degenerate_subject = "the probability of a success or of a failure"

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        trials = np.rint(parameters["trials"]).astype(np.int64)
        return rng.binomial(trials, np.clip(parameters["probability"], 0, 1)).astype(np.float64)

    def can_sample(self, **parameters: Any) -> bool:
        return bool(parameters["trials"].max() <= _MOST_TRIALS)

    def centre(self, **parameters: Any) -> Any:
        return parameters["trials"] * parameters["probability"]

    def sources(self, varying: Sequence[int]) -> tuple[sp.Matrix, list[sp.Expr]]:
        """Keep k in L, so that a step with no trials adds 0 and divides by nothing."""
        failure = sp.Dummy()  # so that SymPy writes 1 - p, and not -(p - 1)
        variance = (k / self.information[1, 1]).xreplace({p - 1: -failure})
        return sp.Matrix([sp.sqrt(k)]), [variance.xreplace({failure: 1 - p})]

    def log_likelihood(self, observation: Observation) -> sp.Expr:
        """Add 1 under the logarithm that a count of 0 multiplies, so that no 0*log(0) is left."""
        guards = {
            sp.log(chance): sp.log(chance + sp.Max(0, 1 - 2 * count, evaluate=False))
            for chance, count in ((p, y), (1 - p, k - y))
        }
        varying = self.log_density.as_independent(p, as_Add=True)[1]
        return self.substituted(varying.xreplace(guards).xreplace({y: OBSERVED[0]}), observation)

    def log_likelihood_at(self, observation: Observation) -> dict[int, sp.Expr]:
        return {}

    def explanation(self) -> str:
        return (
            r"Its derivative by $p$ has the mean 0, which gives the mean of $y$. Put that in the "
            r"second derivative. The information on $p$ is"
        )

    def shown_information(self) -> sp.Matrix:
        lower, (variance,) = self.sources([1])
        return lower * lower.T / variance

    def chain_rule(self) -> str:
        return (
            r"By the chain rule, a count adds $\mathbf{d}\mathbf{d}^\mathsf{T}/s$ to the "
            r"information on the unknowns, with $\mathbf{d} = \sqrt{k}\,\nabla p$ and "
            r"$s = p(1 - p)$. Here these are"
        )

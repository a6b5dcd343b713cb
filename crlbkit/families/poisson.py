"""Poisson counts."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import CHAIN_RULE_FOR_MEANS, Constraint, Family, polynomial_mean, y

mu = sp.Symbol("mu", real=True)

_LARGEST_MEAN = 1e18  # NumPy draws counts as 64-bit integers
# From a mean of about 1e14 on, NumPy's counts have the wrong variance. Above this one, the normal
# distribution differs from Poisson's by a skewness of 1e-6.
_NORMAL_MEAN = 1e12


class Poisson(Family):
    """A count with mean μ."""

    name = "poisson"
    adjective = "Poisson counts"
    parameters = {"mean": mu}
    log_density = y * sp.log(mu) - mu - sp.log(sp.factorial(y))
    support, discrete = (sp.S.Zero, sp.oo), True
    constraints = (
        Constraint(
            "mean", "The mean count", mu, "It must not be negative", strict=False, degenerate=True
        ),
    )
    degenerate_subject = "a mean count"
    mean_keeps_row = True

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        mean = parameters["mean"]
        counts = rng.poisson(mean).astype(np.float64)
        large = mean > _NORMAL_MEAN
        counts[large] = np.rint(rng.normal(mean[large], np.sqrt(mean[large])))
        return counts

    def can_sample(self, **parameters: Any) -> bool:
        return bool(parameters["mean"].max() <= _LARGEST_MEAN)

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        return polynomial_mean(expression, [sp.S.One, mu])

    def advice_on(self, key: str) -> str:
        if key in ("variance", "covariance"):
            return "A Poisson count's variance is its mean. Remove the variance."
        return super().advice_on(key)

    def label(self, key: str, mark: str) -> str:
        return rf"\operatorname{{E}} y{mark}_n"

    def introduction(self) -> str:
        return r"A count with mean $\mu$ has"

    def explanation(self) -> str:
        return (
            r"Differentiate twice and put in $\operatorname{E} y = \mu$. "
            r"The information on $\mu$ is"
        )

    def chain_rule(self) -> str:
        return CHAIN_RULE_FOR_MEANS

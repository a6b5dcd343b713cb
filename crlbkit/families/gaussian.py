"""Real Gaussian samples."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import CHAIN_RULE_FOR_MEANS, Constraint, Family, polynomial_mean, y

mu = sp.Symbol("mu", real=True)
v = sp.Symbol("v", positive=True)


class Gaussian(Family):
    """The normal distribution with mean μ and variance v."""

    name = "gaussian"
    adjective = "real and Gaussian"
    parameters = {"mean": mu, "variance": v}
    log_density = -((y - mu) ** 2) / (2 * v) - sp.log(2 * sp.pi * v) / 2
    constraints = (Constraint("variance", "The variance", v),)
    location = "mean"
    covariance_replaces = "variance"
    mean_keeps_row = True

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        mean = parameters["mean"]
        return mean + np.sqrt(parameters["variance"]) * self.standard_noise(rng, mean.shape)

    def standard_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Draw samples of mean 0 and variance 1."""
        return rng.standard_normal(shape)

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        return polynomial_mean(expression, [sp.S.One, mu, mu**2 + v])

    def label(self, key: str, mark: str) -> str:
        operator = {"mean": "E", "variance": "var"}[key]
        return rf"\operatorname{{{operator}}} y{mark}_n"

    def introduction(self) -> str:
        return r"A real Gaussian sample with mean $\mu$ and variance $v$ has"

    def explanation(self) -> str:
        return (
            r"Differentiate twice and put in $\operatorname{E} y = \mu$ and "
            r"$\operatorname{E} y^2 = \mu^2 + v$. The information on $(\mu, v)$ is"
        )

    def chain_rule(self) -> str:
        return CHAIN_RULE_FOR_MEANS

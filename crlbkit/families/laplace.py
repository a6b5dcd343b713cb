"""Laplace noise."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import Constraint, y
from crlbkit.families.symmetric_family import SymmetricFamily, mu, scale, u


class Laplace(SymmetricFamily):
    """The two-sided exponential distribution with location μ and scale b."""

    name = "laplace"
    adjective = "Laplace distributed"
    parameters = {"location": mu, "scale": scale}
    log_density = -sp.Abs(y - mu) / scale - sp.log(2 * scale)
    constraints = (Constraint("scale", "The scale", scale),)
    distance = u

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        return rng.laplace(parameters["location"], parameters["scale"])

    @cached_property
    def information(self) -> sp.Matrix:
        """``E[score score']``, since the kink at y = μ has no second derivative."""
        score = sp.Matrix([self.log_density.diff(s) for s in self.parameters.values()])
        return (score * score.T).applyfunc(self.expectation)

    def explanation(self) -> str:
        return (
            r"The kink at $y = \mu$ has no curvature, so take the mean of the products of the "
            r"first derivatives, which is the same wherever both exist. The information on "
            r"$(\mu, b)$ is"
        )

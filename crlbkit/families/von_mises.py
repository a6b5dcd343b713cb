"""Angles with von Mises noise."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.arrays import wrapped
from crlbkit.families.exponential_family import ExponentialFamily
from crlbkit.families.family import Constraint, y

mu = sp.Symbol("mu", real=True)
kappa = sp.Symbol("kappa", positive=True)


class VonMises(ExponentialFamily):
    """An angle in radians, from -π to π, with mean direction μ and concentration κ."""

    name = "von-mises"
    adjective = "angles with a von Mises distribution"
    parameters = {"location": mu, "concentration": kappa}
    log_density = kappa * sp.cos(y - mu) - sp.log(2 * sp.pi * sp.besseli(0, kappa))
    support = (-sp.pi, sp.pi)
    constraints = (
        Constraint(
            "concentration", "The concentration", kappa, "It must not be negative", strict=False
        ),
    )

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        noise = rng.vonmises(0.0, parameters["concentration"])
        return wrapped(parameters["location"] + noise, 2 * np.pi)

    def centre(self, **parameters: Any) -> Any:
        return wrapped(parameters["location"], 2 * np.pi)

"""Student's t noise."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import Constraint, y
from crlbkit.families.symmetric_family import SymmetricFamily, mu, scale, u

nu = sp.Symbol("nu", positive=True)


class StudentT(SymmetricFamily):
    """Student's t with location μ, scale b and ν degrees of freedom. ν = 1 is Cauchy's."""

    name = "student-t"
    adjective = "distributed as Student's t"
    parameters = {"location": mu, "scale": scale, "dof": nu}
    log_density = (
        sp.loggamma((nu + 1) / 2)
        - sp.loggamma(nu / 2)
        - sp.log(sp.pi * nu) / 2
        - sp.log(scale)
        - (nu + 1) * sp.log(1 + (y - mu) ** 2 / (nu * scale**2)) / 2
    )
    constraints = (
        Constraint("scale", "The scale", scale),
        Constraint("dof", "The number of degrees of freedom", nu),
    )
    distance = sp.sqrt(nu * (1 / u - 1))  # u = 1/(1 + z²/ν)

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        return parameters["location"] + parameters["scale"] * rng.standard_t(parameters["dof"])

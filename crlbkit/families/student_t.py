"""Student's t noise."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.families.family import Constraint, y
from crlbkit.families.symmetric_family import SymmetricFamily, mu, scale, u

nu = sp.Symbol("nu", positive=True)

_LEAST_DOF = 0.1  # with which one draw in 1e15 is over 1e150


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

    def can_sample(self, **parameters: Any) -> bool:
        if (least := parameters["dof"].min()) < _LEAST_DOF:
            raise InputError(
                f"With {least:.6g} degrees of freedom, observations are too large for float64 to "
                f"square, so they cannot be simulated. Use {_LEAST_DOF} or more."
            )
        return True

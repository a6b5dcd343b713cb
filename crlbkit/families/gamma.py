"""Gamma distributed observations."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.families.exponential_family import ExponentialFamily
from crlbkit.families.family import Constraint, y

shape = sp.Symbol("alpha", positive=True)
rate = sp.Symbol("beta", positive=True)

_LEAST_SHAPE = 0.03  # with which one draw in a billion is under 1e-300


class Gamma(ExponentialFamily):
    """The gamma distribution with shape α and rate β. α = 1 is the exponential."""

    name = "gamma"
    adjective = "gamma distributed"
    parameters = {"shape": shape, "rate": rate}
    log_density = shape * sp.log(rate) - sp.loggamma(shape) + (shape - 1) * sp.log(y) - rate * y
    support = (sp.S.Zero, sp.oo)
    constraints = (Constraint("shape", "The shape", shape), Constraint("rate", "The rate", rate))

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        return rng.gamma(parameters["shape"], 1 / parameters["rate"])

    def can_sample(self, **parameters: Any) -> bool:
        if (least := parameters["shape"].min()) < _LEAST_SHAPE:
            raise InputError(
                f"A shape of {least:.6g} gives observations too near 0 for float64 to hold, so it "
                f"cannot be simulated. Use a shape of {_LEAST_SHAPE} or more."
            )
        return True

    def centre(self, **parameters: Any) -> Any:
        return parameters["shape"] / parameters["rate"]

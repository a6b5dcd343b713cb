"""The magnitude of a complex Gaussian sample."""

from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import OBSERVED, Constraint, Observation, y
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.families.scaled_bessel import log_scaled_i0

amplitude = sp.Symbol("A", real=True)
sigma = sp.Symbol("sigma", positive=True)

_AT_HIGH_SNR = (
    sp.log(y)
    - 2 * sp.log(sigma)
    - (y - amplitude) ** 2 / (2 * sigma**2)
    + log_scaled_i0(y * amplitude / sigma**2)
)


class Rician(IntegratedFamily):
    """``|A + σ(u + iv)|``, with u and v independent and standard normal."""

    name = "rician"
    adjective = "Rician"
    parameters = {"amplitude": amplitude, "sigma": sigma}
    log_density = (
        sp.log(y)
        - 2 * sp.log(sigma)
        - (y**2 + amplitude**2) / (2 * sigma**2)
        + sp.log(sp.besseli(0, y * amplitude / sigma**2))
    )
    support = (sp.S.Zero, sp.oo)
    constraints = (
        Constraint(
            "amplitude", "The amplitude", amplitude, "It must not be negative", strict=False
        ),
        Constraint("sigma", "The deviation of each part", sigma),
    )

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        real = rng.normal(parameters["amplitude"], parameters["sigma"])
        return np.hypot(real, rng.normal(0.0, parameters["sigma"]))

    def other_form(self) -> tuple[sp.Expr, sp.Expr]:
        """At a high SNR the log-density's last two terms nearly cancel. So join them."""
        return amplitude - sigma, _AT_HIGH_SNR

    def log_likelihood(self, observation: Observation) -> sp.Expr:
        return self.substituted((_AT_HIGH_SNR - sp.log(y)).xreplace({y: OBSERVED[0]}), observation)

    def landmarks(self) -> list[sp.Expr]:
        return [amplitude]

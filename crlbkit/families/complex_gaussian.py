"""Circular complex Gaussian samples."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.families.family import OBSERVED, Observation
from crlbkit.families.gaussian import Gaussian, mu, v


class ComplexGaussian(Gaussian):
    """Two independent real Gaussian parts, each with half the variance v."""

    name = "complex-gaussian"
    adjective = "circular complex Gaussian"
    real_parts = 2

    def standard_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    @cached_property
    def information(self) -> sp.Matrix:
        """That on either part of the mean, and that of both parts together on the variance."""
        of_mean, of_half_variance = self.shown_information().xreplace({v: v / 2}).diagonal()
        return sp.diag(of_mean, 2 * of_half_variance * (v / 2).diff(v) ** 2)

    def log_likelihood(self, observation: Observation) -> sp.Expr:
        """Add the two parts' log-densities, in which ``(y - μ)²`` sums to ``|y - μ|²``."""
        residual = OBSERVED[0] + sp.I * OBSERVED[1] - observation["mean"]
        squared_size = residual * residual.xreplace({sp.I: -sp.I})
        one_part = super().log_likelihood({"mean": mu, "variance": v / 2})
        both = 2 * one_part.xreplace({(OBSERVED[0] - mu) ** 2: _SQUARED_SIZE / 2})
        return both.xreplace({_SQUARED_SIZE: squared_size, v: observation["variance"]})

    def shown_information(self) -> sp.Matrix:
        return Gaussian().information

    def remark(self) -> str:
        return "A circular complex sample is two real ones, each with half its variance."


_SQUARED_SIZE = sp.Dummy("squared_size")

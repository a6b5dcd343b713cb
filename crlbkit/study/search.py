"""The seam between a study and what searches a model's likelihood without knowing the truth."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlbkit.core.arrays import FloatArray


class UnresolvedError(ArithmeticError):
    """A search reached its limit of work before it had resolved the likelihood."""


@dataclass(frozen=True)
class Posterior:
    """The distribution of the quantities given one record, as weighted points.

    The points are a quadrature rule or an importance sample: for any function g, the posterior
    mean of g is close to Σ weights · g(quantities).

    Attributes
    ----------
    quantities
        The scenario's quantities at each point, shaped (point, quantity). An angle may be in any
        turn, and a total is 0.
    weights
        They are not negative, and sum to 1.
    highest
        The highest `Search.log_likelihood` that was met. If that of the truth is far higher, a
        mode was missed.
    """

    quantities: FloatArray
    weights: FloatArray
    highest: float


class Search(ABC):
    """Explores the likelihood of a record over a prior on some unknowns.

    ``known`` holds every value of a trial but those of the prior, so a search cannot see the truth.
    Its result depends on its arguments alone, never on an earlier call. It raises `UnresolvedError`
    where it cannot stand behind one.
    """

    @abstractmethod
    def check(self, record: Any, known: Mapping[str, float]) -> None:
        """Raise `UnresolvedError` if a search would pass a limit that can be seen beforehand."""

    @abstractmethod
    def posterior(
        self, record: Any, known: Mapping[str, float], rng: np.random.Generator
    ) -> Posterior:
        """Return the posterior, which is proportional to the prior times the likelihood."""

    @abstractmethod
    def maximum(self, record: Any, known: Mapping[str, float], rng: np.random.Generator) -> Any:
        """Return the likelihood's highest point within the prior, as an estimator's result."""

    @abstractmethod
    def log_likelihood(self, record: Any, values: Mapping[str, float]) -> float:
        """Return the log-likelihood at a trial's values, less a constant of the known ones."""

    @abstractmethod
    def parameters(self, quantities: FloatArray, known: Mapping[str, float]) -> Sequence[float]:
        """Return the scenario's `fitted` parameters for an estimate of each quantity."""

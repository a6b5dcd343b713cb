"""What a study needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Points
from crlbkit.core.arrays import FloatArray, wrapped
from crlbkit.core.errors import InputError
from crlbkit.core.units import full_turn
from crlbkit.study.case import Case
from crlbkit.study.draws import Prior
from crlbkit.study.named_bound import CRAMER_RAO, NamedBound
from crlbkit.study.search import Search


class Scenario(ABC):
    """A model that can be simulated, with its bounds."""

    evaluator: BoundEvaluator
    quantities: Sequence[str]
    needed: Sequence[str]
    fitted: Sequence[str]
    """The parameters that an estimator returns."""
    unknown: Sequence[str]
    """The values that an estimator must not be told."""
    ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """Where the model says that some of those lie."""
    bounds: Sequence[NamedBound] = (CRAMER_RAO,)
    totals: Mapping[str, Sequence[str]] = MappingProxyType({})
    """The quantities that are sums of others' variances, with those others."""
    has_own_ml: bool = False
    """Whether ``ml`` is each case's `maximum_likelihood`, and not the installed estimator."""
    ml_runs_in_blocks: bool = False
    """Whether that ``ml`` takes far less time a trial in a block of hundreds."""
    why_no_bound: str = ""
    """Why the model has no Cramér–Rao bound at any values, in a sentence; empty if it has one."""
    prior_left_out: bool = False
    """Whether the model has prior information, which no simulated record holds."""

    @property
    def names(self) -> Sequence[str]:
        """All that can be given a value."""
        return self.evaluator.names

    @property
    def defaults(self) -> Mapping[str, float]:
        """The values that a study need not give."""
        return self.evaluator.defaults

    @property
    def units(self) -> Mapping[str, str]:
        """The units of values and quantities."""
        return self.evaluator.units

    @abstractmethod
    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""

    @abstractmethod
    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""

    def cases(self, trials: Sequence[Mapping[str, float]]) -> list[Case]:
        """Return the `case` of each trial of one point. Override this to share their work."""
        return [self.case(values) for values in trials]

    def convert(self, cases: Sequence[Case], fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `Case.convert` of each case's own fits, with the cases along a first axis."""
        quantities = np.empty((*fitted.shape[:2], len(self.quantities)))
        gradients = np.empty((*quantities.shape, len(self.fitted)))
        for place, case in enumerate(cases):
            quantities[place], gradients[place] = case.convert(fitted[place])
        return quantities, gradients

    @abstractmethod
    def parameters(self, result: Any) -> Sequence[float]:
        """Return the `fitted` parameters from an estimator's result."""

    def search(self, prior: Prior) -> Search:
        """Return what searches over a prior on some of the `unknown` values, or refuse."""
        raise InputError(f"{self.evaluator.name} has no search of its likelihood.")

    def ziv_zakai(self, prior: Prior) -> Callable[[Mapping[str, float]], FloatArray]:
        """Return the Ziv–Zakai bound of each quantity as a function of the other values, or refuse.

        It is NaN for a quantity that has none.
        """
        raise InputError(
            f"The Ziv–Zakai bound needs Gaussian noise of a known variance, which "
            f"{self.evaluator.name} does not have."
        )

    def errors(self, estimates: FloatArray, truth: FloatArray) -> FloatArray:
        """Return the errors, with the quantities last.

        An angle's error e is wrapped to half a turn either way: e − turn · round(e / turn).
        """
        errors = estimates - truth
        for q, name in enumerate(self.quantities):
            if turn := full_turn(self.units.get(name, "")):
                errors[..., q] = wrapped(errors[..., q], turn)
        return self.with_totals(errors)

    def with_totals(self, errors: FloatArray) -> FloatArray:
        """Fill in each total's error: the length of its parts', so its MSE is the sum of theirs."""
        for name, parts in self.totals.items():
            of_parts = errors[..., [self.quantities.index(part) for part in parts]]
            errors[..., self.quantities.index(name)] = np.sqrt((of_parts**2).sum(axis=-1))
        return errors

"""A model at one set of values: all that a trial needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from crlbkit.core.arrays import FloatArray

if TYPE_CHECKING:  # it needs SymPy, which not every scenario does
    from crlbkit.study.maximum_likelihood import MaximumLikelihood


class BlockFunction(ABC):
    """A case's function of one record, which takes less time for many records at once."""

    @classmethod
    @abstractmethod
    def of_block(cls, functions: Sequence[Self], records: Sequence[Any]) -> FloatArray:
        """Return a row for each function and its record. All are of one point of one study."""

    def __call__(self, record: Any) -> FloatArray:
        """Return the result for one record."""
        return np.asarray(self.of_block([self], [record])[0])


@dataclass(frozen=True)
class Case:
    """The model at one set of values.

    Attributes
    ----------
    values
        Those values, the true unknowns included.
    truth, bound
        The true value of each quantity, and its Cramér–Rao bound.
    doubts
        The reasons, if any, not to judge an estimator by that bound.
    draw
        Simulates a record.
    told
        An estimator's second argument: what it may know.
    curve
        Gives the mean at each step for fitted parameters.
    convert
        Gives the quantities and their gradients for fitted parameters, a row for each fit.
    maximum_likelihood
        The model's own estimator ``ml``, where the scenario has one.
    efficient_error
        Gives each quantity's e* = ∇gᵀ·F⁻¹·s for a record, or NaN; see `control_variate`.
        A `BlockFunction` is given a block of records at once.
    has_rival_peak
        Tells whether a record's likelihood shows a threshold to be near. A model whose ``doubts``
        say so needs none.
    """

    values: Mapping[str, float]
    truth: FloatArray
    bound: FloatArray
    doubts: Sequence[str]
    draw: Callable[[np.random.Generator], Any]
    told: Any
    curve: Callable[[FloatArray], Any]
    convert: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    maximum_likelihood: "MaximumLikelihood | None" = None
    efficient_error: Callable[[Any], FloatArray] | None = None
    has_rival_peak: Callable[[Any], bool] | None = None

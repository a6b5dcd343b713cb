"""Gaussian samples of which only the cell between two thresholds is seen."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.families.family import Constraint, Family, Observation, Reader, y

mu = sp.Symbol("mu", real=True)
sigma = sp.Symbol("sigma", positive=True)
_EDGE = sp.Symbol("t", real=True)

MAX_THRESHOLDS = 255
"""Those of an 8-bit converter. Each cell is a term of the derivation."""


class Quantised(Family):
    """The number of thresholds that a Gaussian sample of mean μ and deviation σ exceeds.

    Attributes
    ----------
    cells
        The probability of each value of y, from 0 up.
    """

    name = "quantised"
    adjective = "quantised Gaussian samples"
    discrete = True

    def __init__(self, count: int = 1) -> None:
        self._thresholds = {
            f"threshold {j}": sp.Symbol(f"t_{j}", real=True) for j in range(1, count + 1)
        }
        self.parameters = {"mean": mu, "std": sigma, **self._thresholds}
        self.support = (sp.S.Zero, sp.Integer(count))
        below = [sp.S.Zero, *map(_chance_below, self._thresholds.values()), sp.S.One]
        self.cells = [high - low for low, high in pairwise(below)]
        logarithms = (sp.log(cell, evaluate=False) for cell in self.cells)
        self.log_density = sp.Add(*(sp.KroneckerDelta(y, j) * L for j, L in enumerate(logarithms)))
        self.constraints = [Constraint("std", "The standard deviation", sigma)]
        for (_, low), (key, high) in pairwise(self._thresholds.items()):
            demand = "It must be above the threshold before it"
            self.constraints.append(Constraint(key, f"As {key},", high - low, demand))

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantised, (len(self._thresholds),)

    def configured(
        self, written: Mapping[str, Any], read: Reader
    ) -> tuple[Family, Mapping[str, Any]]:
        """Make each of the thresholds a parameter."""
        for key in written:
            if key not in ("mean", "std", "thresholds"):
                raise InputError(self.advice_on(key))
        others = dict(written)
        listed = others.pop("thresholds", [])
        if isinstance(listed, np.ndarray):
            listed = listed.tolist()
        if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= MAX_THRESHOLDS:
            raise InputError(
                f"thresholds must be a list of 1 to {MAX_THRESHOLDS} numbers or formulas, as in "
                "thresholds = [-1, 0, 1]."
            )
        family = Quantised(len(listed))
        return family, others | dict(zip(family._thresholds, listed, strict=True))

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        level = rng.normal(parameters["mean"], parameters["std"])
        return sum((level > parameters[key]).astype(np.float64) for key in self._thresholds)

    def centre(self, **parameters: Any) -> Any:
        from scipy.special import ndtr

        mean, std = parameters["mean"], parameters["std"]
        return sum(ndtr((mean - parameters[key]) / std) for key in self._thresholds)

    @cached_property
    def information(self) -> sp.Matrix:
        """``E[score score']``, which is the sum of ``∇P ∇P'/P`` over the cells."""
        slopes, cells = self.sources(range(len(self.parameters)))
        return slopes * sp.diag(*(1 / cell for cell in cells)) * slopes.T

    def sources(self, varying: Sequence[int]) -> tuple[sp.Matrix, list[sp.Expr]]:
        """Make each cell a source, so that nothing is subtracted that could cancel."""
        symbols = list(self.parameters.values())
        slopes = sp.zeros(len(varying), len(self.cells))
        for row, place in enumerate(varying):
            # A threshold adds the chance of being below it to one cell, and takes it from the next.
            for j, threshold in enumerate(self._thresholds.values()):
                if symbols[place] in (mu, sigma, threshold):
                    slope = _chance_below(_EDGE).diff(_EDGE if place > 1 else symbols[place])
                    slopes[row, j] += slope.xreplace({_EDGE: threshold})
                    slopes[row, j + 1] -= slope.xreplace({_EDGE: threshold})
        return slopes, self.cells

    def log_likelihood_at(self, observation: Observation) -> dict[int, sp.Expr]:
        return {j: sp.log(self.substituted(P, observation)) for j, P in enumerate(self.cells)}

    def advice_on(self, key: str) -> str:
        return f"The quantised family takes mean, std and thresholds. Remove {key}."

    def introduction(self) -> str:
        return (
            r"Let $y$ count the thresholds $t_1 < t_2 < \dots$ that a sample of mean $\mu$ and "
            r"deviation $\sigma$ exceeds. With $-\infty$ and $\infty$ as the outer edges, it has"
        )

    def shown_density(self) -> str:
        low, high = sp.Symbol("t_y"), sp.Symbol("t_{y+1}")
        return rf"\log p(y) = {sp.latex(sp.log(_chance_below(high) - _chance_below(low)))}"

    def explanation(self) -> str:
        return (
            r"The mean of the products of its first derivatives is a sum over the cells. With "
            r"$P_j$ the probability of $y = j$, the information on a parameter $\theta$ is"
        )

    def shown_information(self) -> str:
        slope = r"\frac{\partial P_j}{\partial \theta}"
        return rf"\sum_{{j=0}}^{{{self.support[1]}}} \frac{{1}}{{P_j}} \left({slope}\right)^2"

    def chain_rule(self) -> str:
        return (
            r"So each cell adds $\mathbf{d}\mathbf{d}^\mathsf{T}/s$ to the information on the "
            r"unknowns, with $\mathbf{d} = \nabla P_j$ and $s = P_j$. Here these are"
        )


def _chance_below(threshold: sp.Expr) -> sp.Expr:
    """Return the normal distribution function. `numeric.rewriting` keeps its tails accurate."""
    return (1 + sp.erf((threshold - mu) / (sp.sqrt(2) * sigma))) / 2

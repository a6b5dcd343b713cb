"""Simulated observations against their density, for a model that has no Fisher matrix to check."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.family import Family, y
from crlbkit.numeric import drawing
from crlbkit.numeric.program import Program
from crlbkit.symbolic.model import family_of
from crlbkit.verification.checks import Check, as_expected
from crlbkit.verification.score_check import parameter_cases, score_check

_DRAWS = 100_000  # which show an error of 7% in one bin's probability
_BINS = 20
# The tanh-sinh rule on (0, 1), whose nodes crowd at the ends, where a bin's density may peak. With
# so many, a jump inside a bin costs 0.1% of its probability.
_T, _STEP = np.linspace(-3, 3, 6001, retstep=True)
_NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_T))) / 2
_WEIGHTS = _STEP * np.pi / 4 * np.cosh(_T) / np.cosh(np.pi / 2 * np.sinh(_T)) ** 2


def sampler_check(evaluator: FormulaEvaluator) -> Check:
    """Check that observations are drawn from the family's density, at the model's values."""
    family = family_of(evaluator.model)
    if family.has_sampler:  # such a family is regular in its own parameters
        return score_check(evaluator)
    subject, route = "simulated observations", "a histogram against the density's integrals"
    evidence = "the model can be simulated at none of the values tried; give [values]"
    for _, parameters in parameter_cases(evaluator):
        try:
            in_bins, chances = _histogram(family, parameters)
        except InputError as reason:
            evidence = str(reason)
            continue
        if len(chances):
            return as_expected(subject, route, in_bins, chances)
    return Check(subject, route, "undecided", evidence)


def _histogram(family: Family, parameters: Mapping[str, float]) -> tuple[Any, FloatArray]:
    """Mark the draws that lie in each bin, and return each bin's probability.

    The edges are quantiles of other draws. The tails beyond them hold what probability is left.
    """
    rng = np.random.default_rng(0)
    draw = drawing.sampler(family, {key: np.full(_DRAWS, v) for key, v in parameters.items()})
    shares = np.linspace(0.01, 0.99, _BINS + 1)
    edges, drawn = np.unique(np.quantile(draw(rng), shares, method="lower")), draw(rng)
    at = {family.parameters[key].name: value for key, value in parameters.items()}
    density = Program([family.log_density])
    least, largest = (
        float(end) if end.is_infinite else Program([end])(at)[0] for end in family.support
    )
    marks, chances = [], []
    for low, high in pairwise(edges):
        places, weights = low + (high - low) * _NODES, (high - low) * _WEIGHTS
        if family.discrete:
            places, weights = np.arange(low + 1, high + 1), np.ones(int(high - low))
        heights = np.nan_to_num(np.exp(density({**at, y.name: places})[0]), posinf=0.0)
        chances.append((heights * weights) @ ((least <= places) & (places <= largest)))
        marks.append((low < drawn) & (drawn <= high))
    return np.array(marks), np.array(chances)

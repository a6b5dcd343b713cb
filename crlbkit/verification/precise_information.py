"""A family's information on its parameters in mpmath, by another way than the bounds take."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from crlbkit.families.family import Family
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.families.quantised import Quantised
from crlbkit.verification.multiprecision import Evaluator
from crlbkit.verification.precise_quadrature import score_covariance

_Entries = dict[tuple[int, ...], Any]


def precise_information(family: Family, varying: Sequence[int], at: Evaluator) -> _Entries:
    """Return the entries for each pair of the ``varying`` parameters, at the values in ``at``."""
    if isinstance(family, Quantised):
        return _over_cells(family, varying, at)
    if isinstance(family, IntegratedFamily):
        values = tuple(
            0.0 if key == family.location else float(at.mp.re(at.values[symbol.name]))
            for key, symbol in family.parameters.items()
        )
        places = family.informative(varying)
        matrix = score_covariance(family, tuple(places), values)
        return {(places[i], places[j]): at.mp.mpf(x) for (i, j), x in np.ndenumerate(matrix)}
    return {(i, j): at(family.information[i, j]) for i, j in product(varying, repeat=2)}


def _over_cells(family: Quantised, varying: Sequence[int], at: Evaluator) -> _Entries:
    """Sum ``∇P ∇P'/P``, with each cell's probability P taken from the tail that it lies in."""
    mp, symbols = at.mp, list(family.parameters.values())
    mean, std, *thresholds = (at.values[symbol.name] for symbol in symbols)
    edges = [-mp.inf, *((threshold - mean) / std for threshold in thresholds), mp.inf]
    slopes, _ = family.sources(varying)
    entries: _Entries = dict.fromkeys(product(varying, repeat=2), mp.zero)
    for cell, (low, high) in enumerate(pairwise(edges)):
        chance = mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low)
        gradient = {
            i: at(slope) for i, slope in zip(varying, slopes[:, cell], strict=True) if slope
        }
        for i, j in product(gradient, repeat=2):
            entries[i, j] += gradient[i] * gradient[j] / chance
    return entries

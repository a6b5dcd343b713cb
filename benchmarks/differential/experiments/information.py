"""The Fisher information of one observation on its family's parameters.

It is E[score·score'], with the score a finite difference of the log-density. Families with a
textbook matrix use that, which is quicker, and the tests compare it with the expectation.
"""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from mpmath import mp
from mpmath.calculus.quadrature import GaussLegendre

from benchmarks.differential.experiments.densities import BUILT_IN, CUSTOM, Density, Substitution
from benchmarks.differential.experiments.formulas import DataEvaluator
from benchmarks.differential.formulas import Formula

# An error in this positive definite matrix changes each bound by a like share, however singular
# the model is. So it needs no more digits when the reference as a whole takes more.
_DIGITS = 80
_STEP = "1e-35"  # relative, of a forward difference
_AGREEMENT = 1e-10  # between two rules, of which the finer has about twice the digits
_DEGREES = (3, 4, 5, 6, 7)  # degree d has 3·2^(d-1) nodes in each piece
_RULE = GaussLegendre(mp)


def _student_t(location: Any, scale: Any, dof: Any) -> list[list[Any]]:
    mixed = -2 / ((dof + 1) * (dof + 3) * scale)
    on_dof = (_trigamma(dof / 2, mp.prec) - _trigamma((dof + 1) / 2, mp.prec)) / 4
    on_dof -= (dof + 5) / (2 * dof * (dof + 1) * (dof + 3))
    return [
        [(dof + 1) / ((dof + 3) * scale**2), 0, 0],
        [0, 2 * dof / ((dof + 3) * scale**2), mixed],
        [0, mixed, on_dof],
    ]


def _von_mises(location: Any, concentration: Any) -> list[list[Any]]:
    ratio = mp.besseli(1, concentration) / mp.besseli(0, concentration)
    return [[concentration * ratio, 0], [0, 1 - ratio / concentration - ratio**2]]


def _binomial(trials: Any, probability: Any) -> list[list[Any]]:
    """The trials are known. A probability so far in a tail that it rounds to 1 adds nothing."""
    variance = probability * (1 - probability)
    return [[0, 0], [0, trials / variance if variance else 0]]


@cache
def _trigamma(x: Any, bits: int) -> Any:
    with mp.workprec(bits):
        return mp.psi(1, x)


TEXTBOOK: dict[str, Callable[..., list[list[Any]]]] = {
    "laplace": lambda location, scale: [[scale**-2, 0], [0, scale**-2]],
    "student-t": _student_t,
    "von-mises": _von_mises,
    "gamma": lambda shape, rate: [
        [_trigamma(shape, mp.prec), -1 / rate],
        [-1 / rate, shape / rate**2],
    ],
    "binomial": _binomial,
}


def information(family: str, parameters: Mapping[str, Any]) -> Any:
    """Return the matrix, in the order of the parameters, which is that of the density's."""
    if family in TEXTBOOK:
        return np.array(TEXTBOOK[family](**parameters), dtype=object)
    return _remembered(family, tuple((key, mp.nstr(x, 50)) for key, x in parameters.items()))


@cache
def _remembered(family: str, parameters: tuple[tuple[str, str], ...]) -> Any:
    return expected_information((BUILT_IN | CUSTOM)[family], dict(parameters))


def expected_information(density: Density, parameters: Mapping[str, Any]) -> Any:
    """Return E[score·score'], by summation or by Gauss–Legendre rules until two agree."""
    with mp.workdps(_DIGITS):
        values = {key: mp.mpf(value) for key, value in parameters.items()}
        region = density.region(**values)
        if density.discrete:
            mass, found = _moments(density, values, [(mp.mpf(k), 1) for k in region])
        else:
            mass, found = _integrated(density, values, region)
        if abs(mass - 1) > _AGREEMENT / 1000:
            raise ArithmeticError(f"The density has the mass {mass} at {parameters}.")
        return found


def _integrated(density: Density, values: Mapping[str, Any], region: Substitution) -> Any:
    last = None
    for degree in _DEGREES:
        mass, found = _moments(density, values, _nodes(region, degree))
        if last is not None and _agree(last, found):
            return mass, found
        last = found
    raise ArithmeticError(f"The quadrature has not settled at {values}.")


def _agree(first: Any, second: Any) -> bool:
    """Tell whether second⁻¹·first is the identity, so that they agree in every direction."""
    scale = np.array([1 / mp.sqrt(x) for x in second.diagonal()])
    first, second = (mp.matrix((m * np.outer(scale, scale)).tolist()) for m in (first, second))
    inverse = mp.cholesky(second) ** -1
    return bool(mp.mnorm(inverse * (first - second) * inverse.T, 1) < _AGREEMENT)


def _nodes(region: Substitution, degree: int) -> list[tuple[Any, Any]]:
    """Return each y with its weight, which holds dy/dz."""
    observation, breaks = region
    step = mp.mpf(_STEP) ** 0.5
    nodes = []
    for low, high in pairwise(map(mp.mpf, breaks)):
        for z, weight in _RULE.get_nodes(low, high, degree, 100):
            slope = (observation(z + step) - observation(z - step)) / (2 * step)
            nodes.append((observation(z), weight * slope))
    return nodes


def _moments(density: Density, values: Mapping[str, Any], nodes: list[tuple[Any, Any]]) -> Any:
    """Return E[1] and E[score·score']."""
    points, weights = (np.array(x, dtype=object) for x in zip(*nodes, strict=True))
    formula = density.log_density(**{key: Formula(key) for key in values})
    at = DataEvaluator({**values, "y": points}, {})
    masses = weights * np.array([mp.exp(x) for x in at(formula)])
    steps = {key: (abs(value) or 1) * mp.mpf(_STEP) for key, value in values.items()}
    scores = [(at.moved(key, h)(formula) - at(formula)) / h for key, h in steps.items()]
    products = [[mp.fdot(a * masses, b) for b in scores] for a in scores]
    return mp.fsum(masses), np.array(products, dtype=object)

"""A density and its scores as numbers, and the rules that integrate over them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.families.family import y
from crlbkit.families.integrals import Integrand, about
from crlbkit.numeric.rounding import Rounded

MASS_TOLERANCE = 1e-8
"""How far from 1 the integral of a density may be, beyond its stated error."""

_MOST_ON_KINK = 2  # nodes of a panel
_SMALL_ERROR = 1e-14  # a few dozen roundings
_NO_MASS = 1e-200  # at a node with less, the scores may read 0/0 from underflow, and cannot matter


class Compiled(Protocol):
    """What is needed of a `Program`, which itself calls on these modules."""

    def rounded(self, values: Mapping[str, Any]) -> list[Rounded]:
        """Evaluate in float64, and bound each result's error."""

    def widely(self, values: Mapping[str, Any]) -> list[Rounded]:
        """As `rounded`, with exponentials that neither overflow nor underflow."""


Compiler = Callable[[Iterable[sp.Expr]], Compiled]


class Table(NamedTuple):
    """The log-density and then each score, along a first axis, with bounds on their errors."""

    value: FloatArray
    error: FloatArray


@dataclass(frozen=True)
class Rule:
    """Nodes and weights for some cases, each a set of values of the density's symbols.

    Arrays are shaped (case, node), after any first axis of their own.

    Attributes
    ----------
    mass
        The weight of each node times the density there.
    other_mass
        The same by a cruder rule. The two results differ by more than the error of the first.
    places
        Where the nodes are: y itself for a sum; for a quadrature, each panel's landmark, side
        and two ends.
    """

    cases: IntArray
    mass: FloatArray
    other_mass: FloatArray
    table: Table
    places: FloatArray


class Density:
    """An integrand, compiled about each of its landmarks so that y - landmark is exact."""

    def __init__(self, integrand: Integrand, compiler: Compiler) -> None:
        self.integrand, self.size = integrand, 1 + len(integrand.scores)
        forms = filter(None, [(integrand.log_density, *integrand.scores), integrand.other_form])
        origins = integrand.landmarks[:1] if integrand.discrete else integrand.landmarks
        self._programs = [
            compiler(about(expression, origin) for expression in form)
            for form in forms
            for origin in origins
        ]
        self._origins, self._switch = len(origins), compiler([integrand.switch])
        self._landmarks = compiler(integrand.landmarks)

    def landmarks(self, cases: Table) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the landmarks, shaped (case, landmark), and the two ends of the support."""
        count, listed = cases.value.shape[1], self.integrand.landmarks
        results = self._landmarks.rounded(self._inputs(cases, np.arange(count)))
        found = np.stack([np.broadcast_to(r.value, (count, 1))[:, 0] for r in results], axis=1)
        low, high = (
            np.full(count, float(end)) if end.is_infinite else found[:, listed.index(end)]
            for end in self.integrand.support
        )
        return found, low, high

    def at(self, cases: Table, which: IntArray, landmark: IntArray, offset: Rounded) -> Table:
        """Evaluate rows of nodes. Each row has its case, its landmark, and offsets from that."""
        shape = (self.size, *offset.value.shape)
        table = Table(np.empty(shape), np.empty(shape))
        (switch,) = self._switch.rounded(self._inputs(cases, which))
        chosen = landmark + self._origins * (np.ravel(switch.value) > 0)
        for place, program in enumerate(self._programs):
            if not (rows := chosen == place).any():
                continue
            inputs = self._inputs(cases, which[rows])
            inputs[y.name] = offset._replace(value=offset.value[rows])
            results = program.rounded(inputs)
            if not all(np.isfinite(result.value).all() for result in results):
                results = program.widely(inputs)
            for k, result in enumerate(results):
                table.value[k, rows], table.error[k, rows] = result.value, result.error
        # Where the formula has no value there is no mass. The check of the total shows if so.
        table.value[0][np.isnan(table.value[0])] = -np.inf
        return table

    def _inputs(self, cases: Table, which: IntArray) -> dict[str, Rounded]:
        inputs = {}
        for symbol, value, error in zip(self.integrand.symbols, *cases, strict=True):
            value, error = value[which, None], error[which, None]
            # One relative error is quicker to carry than an absolute one for each entry.
            share = float(np.max(np.where(error == 0, 0.0, error / abs(value)), initial=0.0))
            small = share < _SMALL_ERROR
            inputs[symbol.name] = Rounded(value, share) if small else Rounded(value, 0.0, error)
        return inputs


def cleaned(table: Table, mass: FloatArray) -> Table:
    """Clear the nodes that have no mass, and bound the errors at those on a kink."""
    live = mass > _NO_MASS
    value, error = np.where(live, table.value, 0.0), np.where(live, table.error, 0.0)
    failed = ~(np.isfinite(value) & np.isfinite(error))
    if not failed.any():
        return Table(value, error)
    # A node within rounding of a kink has a value between those on its two sides. Where many
    # nodes of a row have none, the formula is at fault, and the NaN stays.
    on_kink = failed & ((~np.isfinite(value)).sum(axis=-1, keepdims=True) <= _MOST_ON_KINK)
    value = np.where(on_kink & ~np.isfinite(value), 0.0, value)
    return Table(value, np.where(on_kink, 2 * abs(value).max(axis=-1, keepdims=True), error))

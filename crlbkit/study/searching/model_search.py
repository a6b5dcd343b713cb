"""The `Search` of a model that is written as formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing
from crlbkit.numeric.removable import Formulas
from crlbkit.study.batch_likelihood import BatchLikelihood, batch_likelihood
from crlbkit.study.draws import Prior
from crlbkit.study.maximum_likelihood import Estimate, FisherScoring
from crlbkit.study.search import Posterior, Search
from crlbkit.study.searching.coordinates import Coordinates
from crlbkit.study.searching.importance import importance_sample
from crlbkit.study.searching.maximum import highest_point
from crlbkit.study.searching.modes import find_modes
from crlbkit.study.searching.proposal import Cells
from crlbkit.study.searching.scan import Scanner
from crlbkit.symbolic.model import Model

MAX_UNKNOWNS = 4
"""Of a prior. With more, no grid that can be scanned is sure to meet every mode."""

_MARGIN = 25.0  # a mode this far under the highest has about 1e-11 of its weight
_RESOLVED = 1.5  # for each unknown; a peak that can rise by less is over a third of a cell wide
_Known = Mapping[str, float]


class ModelSearch(Search):
    """Searches any likelihood, smooth or not, over a prior on up to four unknowns.

    ``quantities`` are the formulas of the scenario's quantities, the first of which are the
    model's unknowns. ``scoring`` gives a maximum its covariance, if the model is regular.
    """

    def __init__(
        self, model: Model, prior: Prior, quantities: Formulas, scoring: FisherScoring | None
    ) -> None:
        self._scoring = scoring
        self._fitted = [symbol.name for symbol in model.unknown]
        _check_prior(prior, self._fitted)
        self._coordinates = Coordinates({k: prior[k] for k in self._fitted if k in prior})
        self._likelihood, self._quantities = batch_likelihood(model), quantities
        self._scanner = Scanner(model, self._coordinates)

    def check(self, record: Any, known: _Known) -> None:
        """Refuse a prior that needs too large a grid."""
        self._scanner.grid(known)

    @np.errstate(all="ignore")
    def posterior(self, record: Any, known: _Known, rng: np.random.Generator) -> Posterior:
        """Return an importance sample, whose effective size is some hundreds or more."""
        likelihood = _OfRecord(self._likelihood, self._coordinates, record, known)
        log_prior, dimension = self._coordinates.log_prior, len(self._coordinates.names)

        def log_posterior(points: FloatArray) -> FloatArray:
            return likelihood(points) + log_prior(points)

        grid, table = self._scanner.scan(record, known, likelihood)
        table = table + log_prior(grid.centres)
        modes = find_modes(
            log_posterior,
            grid,
            table,
            rng,
            tolerance=dimension + 2,  # the elite is then about as wide as the mode
            margin=_MARGIN,
            least_rise=_RESOLVED * dimension,
        )
        points, weights = importance_sample(log_posterior, Cells(grid, table, modes), modes, rng)
        values = {**known, **self._coordinates.values(points)}
        quantities = tabulate(self._quantities, values, weights.shape).T
        return Posterior(quantities, weights, likelihood.highest)

    @np.errstate(all="ignore")
    def maximum(self, record: Any, known: _Known, rng: np.random.Generator) -> Any:
        """Return the unknowns at the highest point. A normal draw spans ±6 deviations."""
        likelihood = _OfRecord(self._likelihood, self._coordinates, record, known)
        grid, table = self._scanner.scan(record, known, likelihood)
        point = highest_point(likelihood, grid, table, rng)
        found: dict[str, Any] = {**known, **self._coordinates.values(point)}
        unknowns = {name: float(found[name]) for name in self._fitted}
        if self._scoring is None:
            return unknowns
        at = {**known, **unknowns}
        return Estimate(unknowns, self._scoring.covariance(record, at, self._coordinates.names))

    def log_likelihood(self, record: Any, values: _Known) -> float:
        """Return the log-likelihood at a trial's values, less a constant of the record."""
        return float(self._likelihood(record, values)[0])

    def parameters(self, quantities: FloatArray, known: _Known) -> Sequence[float]:
        """Return the unknowns, which are the first quantities."""
        return [float(value) for value in quantities[: len(self._fitted)]]


class _OfRecord:
    """One record's log-likelihood at points, -inf outside the prior. It notes the highest."""

    def __init__(
        self, likelihood: BatchLikelihood, coordinates: Coordinates, record: Any, known: _Known
    ) -> None:
        self._likelihood, self._coordinates = likelihood, coordinates
        self._record, self._known = record, known
        self.highest = -np.inf

    def __call__(self, points: FloatArray) -> FloatArray:
        inside, found = self._coordinates.inside(points), np.full(len(points), -np.inf)
        values = {**self._known, **self._coordinates.values(points[inside])}
        found[inside] = self._likelihood(self._record, values)
        self.highest = max(self.highest, float(found.max()))
        return found


def _check_prior(prior: Prior, unknown: Sequence[str]) -> None:
    if others := [name for name in prior if name not in unknown]:
        raise InputError(f"A search is over unknowns, and {listing(others)} is not among them.")
    if not prior:
        raise InputError(f"A search needs a draw or a range for some of {listing(unknown)}.")
    if len(prior) > MAX_UNKNOWNS:
        raise InputError(
            f"A search covers up to {MAX_UNKNOWNS} unknowns, and {listing(list(prior))} are "
            f"{len(prior)}. Name some of them under 'known', or give them fixed values."
        )

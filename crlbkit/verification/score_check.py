"""A family's information, against the covariance of the scores of simulated observations.

The score is the gradient of the log-density by the family's parameters. Its mean is 0 and its
covariance is the information, but only if the density, the sampler and the information all agree.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.bounds.evaluator import single
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.tabulation import tabulate
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.families.family import OBSERVED, Family, Observation, y
from crlbkit.families.gaussian import Gaussian
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.families.poisson import Poisson
from crlbkit.numeric import drawing
from crlbkit.numeric.program import Program
from crlbkit.numeric.removable import Formulas
from crlbkit.symbolic.model import family_of, observations
from crlbkit.verification.checks import MAX_Z, Check
from crlbkit.verification.probing import probes

_DRAWS = 100_000  # which show an error of a few percent
_CASES = 3  # sets of parameters, spread over the steps and the observations
_STEPS = 5  # at which parameters are taken, from the first to the last
_USUAL_SIZE = 10  # N, where the model has none
_LEAST_EVENTS = 200  # draws that must carry a mean, for its error to be normal
_FEW_VALUES = 500  # up to so many different counts, those that are rare are summed, not drawn
_BEYOND = 300  # how far past the counts that were drawn that sum goes: over all of a quantiser
_ROUNDING = 1e-6  # of the information: what a product that is the same in every draw may be off by
_CELL_ERROR = 0.005  # of a sum that takes each cell of the quadrature at its median
_DEGENERATE = 1e-100  # a margin under which the scores' squares could overflow
_NEGLIGIBLE = 1e-280  # the probability of a count whose scores' squares could overflow
_NO_INFORMATION = 1e-50  # what the limit of a 0/0 leaves of an information of 0
_COUNT = sp.Symbol(OBSERVED[0].name, integer=True)

_Parameters = dict[str, float]


def score_check(evaluator: FormulaEvaluator) -> Check:
    """Check the information on each parameter that holds an unknown, at the model's values."""
    family = family_of(evaluator.model)
    subject, route = f"{family.name} information", "simulated scores"
    rng, distances = np.random.default_rng(0), []
    evidence = "the model can be simulated at none of the values tried; give [values]"
    for varying, parameters in parameter_cases(evaluator):
        try:
            distances.append(_Scores(family, varying).distance(parameters, rng))
        except InputError as reason:  # these parameters cannot be simulated
            evidence = str(reason)
        if len(distances) == _CASES:
            break
    if not distances:
        return Check(subject, route, "undecided", evidence)
    worst, draws = float(np.max(distances)), _DRAWS * len(distances)
    evidence = f"{worst:.1f} standard errors apart (limit {MAX_Z:g}) in {draws:,} draws"
    return Check(subject, route, "agrees" if worst <= MAX_Z else "false", evidence)


def parameter_cases(evaluator: FormulaEvaluator) -> Iterator[tuple[list[int], _Parameters]]:
    """Yield which parameters vary and the values of all: at the model's values, then near them."""
    model = evaluator.model
    family, seen = family_of(model), []
    size = min(int(evaluator.defaults.get("N", _USUAL_SIZE)), evaluator.max_samples)
    for values in probes(evaluator, evaluator.names, 5, wide=False, sizes=[max(size, 1)]):
        try:
            evaluator.check(single(values))
        except InputError:
            continue
        found = []
        for observation in observations(model):
            # Correlated samples are whitened, after which they have a variance of 1.
            whole = {key: observation.get(key, sp.S.One) for key in family.parameters}
            varying = [
                place
                for place, key in enumerate(whole)
                if key not in observation or whole[key].has(*model.unknown)
            ]
            for parameters in _at_some_steps(family, whole, values) if varying else ():
                if (varying, parameters) not in seen:
                    seen.append((varying, parameters))
                    found.append(seen[-1])
        stride = max(1, len(found) // _CASES)
        yield from sorted(found, key=lambda case: found.index(case) % stride)
        if found:
            break
    # Gaussian and Poisson models whose values cannot be simulated are checked at a mean of 1.
    if isinstance(family, Gaussian | Poisson) and not any(
        _can_simulate(family, one) for _, one in seen
    ):
        yield list(range(len(family.parameters))), dict.fromkeys(family.parameters, 1.0)


def _at_some_steps(
    family: Family, observation: Observation, values: Mapping[str, float]
) -> Iterator[_Parameters]:
    """Yield the parameters at those of a few steps where the observation is not degenerate."""
    steps = np.unique(np.rint(np.linspace(0, values["N"] - 1, _STEPS)))
    margins = [constraint.margin for constraint in family.constraints if constraint.degenerate]
    # A location changes no score, and at 0 it costs the noise none of its digits.
    formulas = [sp.S.Zero if key == family.location else f for key, f in observation.items()]
    for column in _table(formulas, {**values, "n": steps}, len(steps)).T.tolist():
        at = dict(zip(family.parameters.values(), column, strict=True))
        if np.isfinite(column).all() and all(m.xreplace(at) > _DEGENERATE for m in margins):
            yield dict(zip(observation, column, strict=True))


def _can_simulate(family: Family, parameters: _Parameters) -> bool:
    return family.can_sample(**_as_arrays(parameters))


def _as_arrays(parameters: _Parameters) -> dict[str, FloatArray]:
    return {key: np.array([value]) for key, value in parameters.items()}


def _table(
    expressions: Iterable[sp.Expr], values: Mapping[str, Any], size: int, accuracy: float = 1e-9
) -> FloatArray:
    return np.asarray(tabulate(Formulas(Program(expressions), ()), values, (size,), accuracy).real)


class _Scores:
    """The scores of one observation, for the parameters at the places ``varying``."""

    def __init__(self, family: Family, varying: list[int]) -> None:
        self._family, self._varying = family, varying
        symbols = [list(family.parameters.values())[place] for place in varying]
        density = family.log_likelihood(family.parameters)
        if family.discrete:
            density = family.log_density.xreplace({sp.log(sp.factorial(y)): sp.loggamma(y + 1)})
            density = density.xreplace({y: _COUNT})
        self._log_density, self._scores = density, [density.diff(symbol) for symbol in symbols]
        if not family.has_sampler:
            # The parts of a user's density move together, so the score of one has a mean.
            assert isinstance(family, IntegratedFamily)
            integrand, informative = family.integrand(varying), family.informative(varying)
            self._scores = [
                score - integrand.mean(informative.index(place)) if place in informative else 0
                for place, score in zip(varying, self._scores, strict=True)
            ]

    @np.errstate(all="ignore")
    def distance(self, parameters: _Parameters, rng: np.random.Generator) -> float:
        """Return by how many standard errors the worst mean or product of scores is off."""
        family = self._family
        if not _can_simulate(family, parameters):
            raise InputError("These parameters are too large to be simulated.")
        at = {family.parameters[key].name: value for key, value in parameters.items()}
        information = self._information(at)
        arrays = {key: np.full(_DRAWS, value) for key, value in parameters.items()}
        drawn, counts = np.unique(drawing.sampler(family, arrays)(rng), return_counts=True)
        scores = self._at(self._scores, at, drawn)
        silent = (information.diagonal() < _NO_INFORMATION) & ~scores.any(axis=1)
        sizes = np.where(silent | (information.diagonal() == 0), 1, np.sqrt(information.diagonal()))
        first, second = np.triu_indices(len(sizes))
        scaled = information / sizes / sizes[:, None]
        expected = np.concatenate([np.zeros(len(sizes)), scaled[first, second]])

        def statistics(unscaled: FloatArray) -> FloatArray:
            scores = unscaled / sizes[:, None]
            return np.concatenate([scores, scores[first] * scores[second]])

        table, worst, allowance = statistics(scores), 0.0, _ROUNDING
        if family.discrete and len(drawn) <= _FEW_VALUES:
            rare, chances = self._rare_counts(at, drawn)
            expected -= statistics(self._at(self._scores, at, rare)) @ chances
            table[:, np.isin(drawn, rare)] = 0
            worst = _excess(counts[np.isin(drawn, rare)].sum(), _DRAWS * chances.sum())
        elif not (family.has_sampler or family.discrete):
            # A user's density may have its information in outliers that are too rare to be drawn.
            points, chances = drawing.Quantiles(family, _as_arrays(parameters)).cells()
            exact = statistics(self._at(self._scores, at, points))
            outlying = abs(exact).max(axis=0) > _DRAWS / _LEAST_EVENTS
            expected -= exact[:, outlying] @ chances[outlying]
            allowance += _CELL_ERROR * abs(exact[:, outlying]) @ chances[outlying]
            table[:, abs(table).max(axis=0) > _DRAWS / _LEAST_EVENTS] = 0
        mean = table @ counts / _DRAWS
        error = np.sqrt((table - mean[:, None]) ** 2 @ counts) / _DRAWS
        # The mean of a statistic that a few draws dominate has no normal error.
        dominated = (abs(table) @ counts) ** 2 < _LEAST_EVENTS * (table**2 @ counts)
        distances = abs(mean - expected) / (error + allowance)
        return float(np.max(distances[~dominated], initial=worst))

    def _information(self, at: Mapping[str, float]) -> FloatArray:
        """Put the information together from its sources, as the bounds do."""
        weights, variances = self._family.sources(self._varying)
        entries = weights * sp.diag(*(1 / sp.sqrt(variance) for variance in variances))
        root = _table(entries, at, 1).reshape(entries.shape)
        return root @ root.T

    def _rare_counts(self, at: Mapping[str, float], drawn: FloatArray) -> tuple[Any, FloatArray]:
        """Return the counts that are too rare to be simulated, and their probabilities."""
        low, high = (
            float(end) if end.is_infinite else _table([end], at, 1).item()
            for end in self._family.support
        )
        near = np.unique(np.add.outer(drawn, np.arange(-_BEYOND, _BEYOND + 1)))
        near = near[(low <= near) & (near <= high)]
        chances = np.exp(self._at([self._log_density], at, near)[0])
        rare = (chances > _NEGLIGIBLE) & (chances * _DRAWS < _LEAST_EVENTS)
        return near[rare], chances[rare]

    def _at(self, formulas: list[sp.Expr], at: Mapping[str, float], observed: Any) -> FloatArray:
        if not len(observed):
            return np.zeros((len(formulas), 0))
        parts = {OBSERVED[0].name: observed.real, OBSERVED[1].name: observed.imag}
        return _table(formulas, {**at, **parts}, len(observed), _ROUNDING)


def _excess(count: float, expected: float) -> float:
    """Return how far a Poisson count is from its mean: the root of its deviance, a normal z."""
    if not count:
        return float(np.sqrt(2 * expected))
    return float(np.sqrt(abs(2 * (count * np.log(count / expected) - count + expected))))

"""Studies of any model: records drawn from its definition."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import Evaluation, Points, single
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.irregular_evaluator import IrregularEvaluator
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.bounds.tabulation import tabulate
from crlbkit.bounds.values import check_samples
from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.errors import InputError, NoBoundError
from crlbkit.core.names import listing, spell
from crlbkit.study.case import Case
from crlbkit.study.draws import Prior
from crlbkit.study.efficient_errors import EfficientErrors
from crlbkit.study.likelihood import CorrelatedLikelihood, IndependentLikelihood, Likelihood
from crlbkit.study.maximum_likelihood import Estimate, FisherScoring
from crlbkit.study.sampling import CorrelatedSampler, IndependentSampler, compiled
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Search
from crlbkit.study.searching.model_search import ModelSearch
from crlbkit.symbolic.model import (
    Model,
    data_columns,
    has_known_processes,
    irregularity,
    targets,
    totals_of,
    with_known,
)


class ModelScenario(Scenario):
    """An estimator gets the record and a dict of the known values, and returns the unknowns."""

    evaluator: FormulaEvaluator
    has_own_ml = True

    def __init__(self, model: Model, known: Sequence[str]) -> None:
        # A simulated record holds no prior information, so neither does its bound.
        self.prior_left_out = bool(model.prior_std)
        self.model = with_known(model, known, prior=False)
        self._scoring: FisherScoring | None = None
        if (found := irregularity(self.model)) is None:
            self.evaluator = regular = ModelEvaluator(self.model)
            self._sampler = _sampler(regular)
            self._likelihood = _likelihood(regular, self._sampler)
            self._scoring = FisherScoring(self._likelihood, regular.unknown, self.units)
        else:
            self.evaluator, self.why_no_bound = IrregularEvaluator(self.model), found.cause
            self._sampler = _sampler(self.evaluator)
        self.fitted, self.quantities = self.evaluator.unknown, self.evaluator.targets
        self.unknown, self.ranges = self.fitted, self.model.ranges
        # A total has no value of its own: its error is made of its parts'.
        self.totals = totals_of(self.model)
        self._targets = compiled(
            self.model, [*targets(self.model).values(), *[0] * len(self.totals)]
        )
        used = {*self.evaluator.needed, *self._sampler.inputs, *self._targets.program.inputs}
        self.needed = [name for name in self.names if name in used]

    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""
        check_sizes(points["N"])
        check_samples(self.evaluator, points["N"])
        self.evaluator.check(points)

    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""
        bound, doubts = self._bound(values)
        if self.evaluator.noise is not None and not self.evaluator.noise.can_simulate(values):
            doubts.append("The covariance is too near singular for float64 to simulate it truly.")
        draw = self._sampler.at(values)
        known: dict[str, float] = {k: v for k, v in values.items() if k not in self.fitted}
        efficient = self._efficient_errors(values, known, bound)
        return Case(
            values=values,
            truth=tabulate(self._targets, values, (1,))[:, 0],
            bound=bound,
            doubts=doubts,
            draw=draw,
            told=self._told(known),
            curve=partial(self._curve, known),
            convert=partial(self._convert, known),
            maximum_likelihood=partial(self._scoring.maximise, values) if self._scoring else None,
            efficient_error=efficient,
            has_rival_peak=efficient.has_rival_peak if efficient else None,
        )

    def _efficient_errors(
        self, values: Mapping[str, float], known: Mapping[str, float], bound: FloatArray
    ) -> EfficientErrors | None:
        if self._scoring is None or not np.isfinite(bound).any():
            return None

        def fisher() -> FloatArray:
            no_covariance = np.zeros((1, len(self.fitted)), dtype=bool)
            return np.asarray(self.evaluator.matrices(single(values), no_covariance).fisher[0])

        def gradients() -> FloatArray:
            return np.asarray(
                self._convert(known, np.array([[values[name] for name in self.fitted]]))[1][0]
            )

        return EfficientErrors(self._likelihood, values, self.fitted, bound, fisher, gradients)

    def search(self, prior: Prior) -> Search:
        """Return what searches the likelihood over a prior on up to four unknowns."""
        return ModelSearch(self.model, prior, self._targets, self._scoring)

    def ziv_zakai(self, prior: Prior) -> Callable[[Mapping[str, float]], FloatArray]:
        """Return the bound of each quantity as a function of the other values, or refuse."""
        from crlbkit.study.ziv_zakai import ZivZakaiOfTrial

        return ZivZakaiOfTrial(self.model, self.quantities, prior)

    def _told(self, known: Mapping[str, float]) -> dict[str, Any]:
        """Return what an estimator may know: the known values, and the data."""
        size = int(known["N"])
        data = {column.name: column.values[:size] for column in data_columns(self.model)}
        return {**known, "N": size, **data}

    def _bound(self, values: Mapping[str, float]) -> tuple[FloatArray, list[str]]:
        """Return the Cramér–Rao bounds, and the reasons not to judge an estimator by them."""
        try:
            found = self.evaluator.evaluate(single(values))
        except NoBoundError:
            doubt = "The bound cannot be evaluated at the values of some trials."
            return np.full(len(self.quantities), np.nan), [doubt]
        doubts = [text for text in found.warnings if text == self.evaluator.not_regular]
        if found.error:
            doubts.append("Rounding leaves the bound in doubt.")
        return np.array([_if_settled(found, name) for name in self.quantities]), doubts

    def parameters(self, result: Any) -> Sequence[float]:
        """Return the unknowns from a dict by name, a sequence in order, or one number."""
        given = result.values if isinstance(result, Estimate) else result
        try:
            if isinstance(given, Mapping):
                by_spelling = {spell(str(name)): value for name, value in given.items()}
                given = [by_spelling[spell(name)] for name in self.fitted]
            if np.iscomplexobj(given):
                raise TypeError
            numbers = np.asarray(given, dtype=np.float64).reshape(len(self.fitted))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"An estimator must return real values of {listing(self.fitted)}, in that order "
                f"or as a dict, not {result!r:.80}."
            ) from None
        return list(numbers)

    def _curve(self, known: Mapping[str, float], fitted: FloatArray) -> Any:
        return self._sampler.curve({**known, **dict(zip(self.fitted, fitted, strict=True))})

    def _convert(
        self, known: Mapping[str, float], fitted: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        values = {**known, **dict(zip(self.fitted, fitted.T, strict=True))}
        quantities, gradients = (
            tabulate(formulas, values, (len(fitted),)).T
            for formulas in (self._targets, self.evaluator.gradients)
        )
        gradients = gradients.reshape(len(fitted), -1, len(self.fitted))
        of_totals = np.full((len(fitted), len(self.totals), len(self.fitted)), np.nan)
        return quantities, np.concatenate([gradients, of_totals], axis=1)


def _sampler(evaluator: FormulaEvaluator) -> IndependentSampler:
    model = evaluator.model
    if model.covariance is None:
        return IndependentSampler(model)
    if has_known_processes(model):
        from crlbkit.study.long_records import ProcessSampler  # which alone needs numba

        return ProcessSampler(evaluator)
    return CorrelatedSampler(model)


def _likelihood(evaluator: ModelEvaluator, sampler: IndependentSampler) -> Likelihood:
    if isinstance(sampler, CorrelatedSampler):
        return CorrelatedLikelihood(evaluator.information, sampler)
    if has_known_processes(evaluator.model):
        from crlbkit.study.long_records import ProcessLikelihood

        return ProcessLikelihood(evaluator, sampler)
    return IndependentLikelihood(evaluator)


def _if_settled(found: Evaluation, name: str) -> float:
    """Return a bound, or NaN if it is in doubt, so that no efficiency rests on it."""
    return np.nan if found.error and found.error[name][0] else float(found.variance[name][0])


def check_sizes(sizes: FloatArray) -> None:
    """Refuse an N that no record can have."""
    if sizes.max() > MAX_SAMPLES or (sizes % 1).any():
        raise InputError(f"In a study, N must be a whole number up to {MAX_SAMPLES:,}.")

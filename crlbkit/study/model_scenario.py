"""Studies of any model: records drawn from its definition."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from crlbkit.bounds.evaluator import Evaluation, Points, single
from crlbkit.bounds.formula_evaluator import FormulaEvaluator
from crlbkit.bounds.irregular_evaluator import IrregularEvaluator
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.bounds.values import check_samples
from crlbkit.core.arrays import MAX_SAMPLES, FloatArray
from crlbkit.core.errors import InputError, NoBoundError
from crlbkit.core.names import listing, spell
from crlbkit.study.case import Case
from crlbkit.study.correlated_likelihood import CorrelatedLikelihood
from crlbkit.study.draws import Prior
from crlbkit.study.efficient_errors import EfficientErrors, EfficientWeights
from crlbkit.study.likelihood import IndependentLikelihood, Likelihood
from crlbkit.study.maximum_likelihood import Estimate, FisherScoring, MaximumLikelihood
from crlbkit.study.sampling import CorrelatedSampler, IndependentSampler, compiled
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Search
from crlbkit.study.searching.model_search import ModelSearch
from crlbkit.study.trial_block import TrialValues
from crlbkit.study.trial_formulas import TrialFormulas
from crlbkit.symbolic.model import (
    Model,
    data_columns,
    has_known_processes,
    irregularity,
    is_repeated,
    targets,
    totals_of,
    with_known,
)

_NEAR_SINGULAR = "The covariance is too near singular for float64 to simulate it truly."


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
            # Repeats make a record as large as a block would.
            self.ml_runs_in_blocks = not (self._likelihood.one_by_one or is_repeated(self.model))
        else:
            self.evaluator, self.why_no_bound = IrregularEvaluator(self.model), found.cause
            self._sampler = _sampler(self.evaluator)
        self.fitted, self.quantities = self.evaluator.unknown, self.evaluator.targets
        self.unknown, self.ranges = self.fitted, self.model.ranges
        # A total has no value of its own: its error is made of its parts'.
        self.totals = totals_of(self.model)
        formulas = [*targets(self.model).values(), *[0] * len(self.totals)]
        self._targets = compiled(self.model, formulas)
        self._truths = TrialFormulas(self.model, formulas, real=True)
        self._gradients = TrialFormulas(self.model, self.evaluator.gradient_entries, real=True)
        used = {*self.evaluator.needed, *self._sampler.inputs, *self._targets.program.inputs}
        self.needed = [name for name in self.names if name in used]

    def check(self, points: Points) -> None:
        """Refuse values at which the model cannot be simulated."""
        check_sizes(points["N"])
        check_samples(self.evaluator, points["N"])
        self.evaluator.check(points)

    def case(self, values: Mapping[str, float]) -> Case:
        """Return the model at these values."""
        return self.cases([values])[0]

    def cases(self, trials: Sequence[Mapping[str, float]]) -> list[Case]:
        """Return the model at each trial's values, with their bounds evaluated together."""
        values = TrialValues.of(trials)
        bounds, doubts = self._bounds(values)
        if self.evaluator.noise is not None:
            for group in values.groups(self._sampler.noise_inputs):
                if not self.evaluator.noise.can_simulate(trials[group[0]]):
                    for trial in group:
                        doubts[trial].append(_NEAR_SINGULAR)
        truths, efficient = self._truths.at_values(values), self._efficient_errors(values, bounds)
        return list(map(self._case, trials, truths, bounds, doubts, efficient))

    def _case(
        self,
        values: Mapping[str, float],
        truth: FloatArray,
        bound: FloatArray,
        doubts: Sequence[str],
        efficient: EfficientErrors | None,
    ) -> Case:
        known: dict[str, float] = {k: v for k, v in values.items() if k not in self.fitted}
        return Case(
            values=values,
            truth=truth,
            bound=bound,
            doubts=doubts,
            draw=self._sampler.at(values),
            told=self._told(known),
            curve=partial(self._curve, known),
            convert=partial(self._convert_own, values),
            maximum_likelihood=MaximumLikelihood(self._scoring, values) if self._scoring else None,
            efficient_error=efficient,
            has_rival_peak=efficient.has_rival_peak if efficient else None,
        )

    def _efficient_errors(
        self, values: TrialValues, bounds: FloatArray
    ) -> list[EfficientErrors | None]:
        """Return those of each trial that has a bound."""
        found: list[EfficientErrors | None] = [None] * len(values)
        if self._scoring is None:
            return found
        trials = np.flatnonzero(np.isfinite(bounds).any(axis=1))
        bounded = values[trials]
        weights = EfficientWeights(
            bounds[trials], partial(self._fisher, bounded), lambda: self._quantities(bounded)[1]
        )
        for place, trial in enumerate(trials.tolist()):
            at = values.one(trial)
            found[trial] = EfficientErrors(self._likelihood, at, self.fitted, weights, place)
        return found

    def _fisher(self, values: TrialValues) -> FloatArray:
        no_covariance = np.zeros((len(values), len(self.fitted)), dtype=bool)
        fisher = self.evaluator.matrices(_points(values), no_covariance).fisher
        if len(values) > 1:  # they shared the work that one call may do
            for trial in np.flatnonzero(np.isnan(fisher).any(axis=(1, 2))).tolist():
                (fisher[trial],) = self._fisher(values[[trial]])
        return fisher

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

    def _bounds(self, values: TrialValues) -> tuple[FloatArray, list[list[str]]]:
        """Return each trial's Cramér–Rao bounds, and the reasons not to judge an estimator by them.

        If there is any such reason, the trials are taken one by one, to find whose it is.
        """
        if len(values) == 1:
            bound, doubts = self._bound(values.one(0))
            return bound[None], [doubts]
        with suppress(InputError):
            found, irregular = self.evaluator.evaluate(_points(values)), self.evaluator.not_regular
            if not (found.error or (irregular and any(irregular in w for w in found.warnings))):
                rows = [np.broadcast_to(found.variance[q], len(values)) for q in self.quantities]
                return np.stack(rows, axis=1), [[] for _ in range(len(values))]
        each = [self._bound(values.one(trial)) for trial in range(len(values))]
        return np.array([bound for bound, _ in each]), [doubts for _, doubts in each]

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

    def convert(self, cases: Sequence[Case], fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `Case.convert` of each case's own fits, with the cases along a first axis."""
        values = TrialValues.of([case.values for case in cases])
        of_fits = values[np.repeat(np.arange(len(cases)), fitted.shape[1])]
        quantities, gradients = self._quantities(
            of_fits.replaced(self.fitted, fitted.reshape(len(of_fits), -1))
        )
        shape = (*fitted.shape[:2], len(self.quantities))
        return quantities.reshape(shape), gradients.reshape(*shape, -1)

    def _convert_own(
        self, values: Mapping[str, float], fitted: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        of_fits = TrialValues.of([values])[[0] * len(fitted)]
        return self._quantities(of_fits.replaced(self.fitted, fitted))

    def _quantities(self, values: TrialValues) -> tuple[FloatArray, FloatArray]:
        """Return the quantities and their gradients by the unknowns, a row for each trial."""
        gradients = self._gradients.at_values(values).reshape(len(values), -1, len(self.fitted))
        of_totals = np.full((len(values), len(self.totals), len(self.fitted)), np.nan)
        return self._truths.at_values(values), np.concatenate([gradients, of_totals], axis=1)


def _points(values: TrialValues) -> Points:
    """Return values as an evaluator takes them: one entry for a value that all trials share."""
    columns = zip(values.names, values.table.T.copy(), strict=True)
    points = {k: column[:1] if (column == column[0]).all() else column for k, column in columns}
    if max(map(len, points.values())) < len(values):
        points["N"] = np.repeat(points["N"], len(values))
    return points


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

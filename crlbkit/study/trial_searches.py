"""The searches of one trial: the estimators that do not know the truth, and the Bayes limit."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.study.bayes_sums import BayesTrial
from crlbkit.study.case import Case
from crlbkit.study.design import Design
from crlbkit.study.draws import Prior
from crlbkit.study.named_bound import ZIV_ZAKAI, NamedBound
from crlbkit.study.posterior_mean import PosteriorMean, posterior_mean
from crlbkit.study.priors import Priors
from crlbkit.study.scenario import Scenario
from crlbkit.study.search import Search, UnresolvedError

GLOBAL_ML, POSTERIOR_MEAN = SEARCHING_ESTIMATORS = ("global-ml", "posterior-mean")

Streams = Callable[[int], np.random.Generator]
"""Gives one of a trial's independent generators, by its number."""


class Searches:
    """What a study needs for its limits and searching estimators, made once or refused at once."""

    def __init__(self, scenario: Scenario, priors: Priors, searching: str | None) -> None:
        """``searching`` is the label of one estimator that searches, if there is any."""
        self.scenario, self.priors = scenario, priors
        self.for_limit: Search | None = None
        self.for_estimators: Search | None = None
        self.bounds: list[NamedBound] = []
        if "bayes" in priors.limits:
            self.for_limit = _offered(scenario.search, priors.drawn, "bounds: bayes")
        if "ziv-zakai" in priors.limits:
            bound = _offered(scenario.ziv_zakai, priors.drawn, "bounds: ziv-zakai")
            self.bounds.append(
                replace(ZIV_ZAKAI, value=lambda case: bound(_others(case.values, priors.drawn)))
            )
        self._checks: list[tuple[Search, Prior, str]] = []
        if self.for_limit is not None:
            self._checks.append((self.for_limit, priors.drawn, "bounds: bayes"))
        if searching is not None:
            shared = self.for_limit if priors.searched == priors.drawn else None
            self.for_estimators = shared or _offered(scenario.search, priors.searched, searching)
            if shared is None:
                self._checks.append((self.for_estimators, priors.searched, searching))

    def check(self, design: Design) -> None:
        """Refuse a study whose first trial cannot be searched at a corner of the sweep."""
        for search, prior, asked_for in self._checks:
            for ends in itertools.product(*({min(v), max(v)} for v in design.sweep.values())):
                values, rng = design.trial(dict(zip(design.sweep, ends, strict=True)), 0)
                try:
                    search.check(self.scenario.case(values).draw(rng), _others(values, prior))
                except UnresolvedError as error:
                    raise InputError(f"{asked_for}: {error}") from None


def _offered(make: Callable[[Prior], Any], prior: Prior, asked_for: str) -> Any:
    try:
        return make(prior)
    except InputError as error:
        raise InputError(f"{asked_for}: {error}") from None


def _others(values: Mapping[str, float], prior: Prior) -> dict[str, float]:
    """Return the values that are not in a prior: all that its search is told."""
    return {name: value for name, value in values.items() if name not in prior}


class TrialSearches:
    """Searches one record. The limit and `posterior-mean` share a posterior where they can."""

    def __init__(self, searches: Searches, case: Case, record: Any, streams: Streams) -> None:
        self._searches, self._case, self._record, self._streams = searches, case, record, streams
        self._found: dict[Search, PosteriorMean] = {}

    def estimate(self, name: str) -> Any:
        """Return the result of one of the `SEARCHING_ESTIMATORS`."""
        search, prior = self._searches.for_estimators, self._searches.priors.searched
        assert search is not None
        if name == POSTERIOR_MEAN:
            return self._posterior_mean(search, prior)
        return search.maximum(self._record, _others(self._case.values, prior), self._streams(1))

    def parameters(self, result: Any) -> Sequence[float]:
        """Return the fitted parameters from the result of any estimator."""
        search, prior = self._searches.for_estimators, self._searches.priors.searched
        if search is not None and isinstance(result, PosteriorMean):
            return search.parameters(result.quantities, _others(self._case.values, prior))
        return self._searches.scenario.parameters(result)

    def bayes(self) -> BayesTrial:
        """Return this trial's part in the Bayes limit. Only its check sees the truth."""
        search, case = self._searches.for_limit, self._case
        assert search is not None
        mean = self._posterior_mean(search, self._searches.priors.drawn)
        return BayesTrial(
            errors=self._searches.scenario.errors(mean.quantities, case.truth),
            variance=mean.variance,
            fourth_moment=mean.fourth_moment,
            truth_over_highest=search.log_likelihood(self._record, case.values) - mean.highest,
        )

    def _posterior_mean(self, search: Search, prior: Prior) -> PosteriorMean:
        if search not in self._found:
            told = _others(self._case.values, prior)
            posterior = search.posterior(self._record, told, self._streams(0))
            self._found[search] = posterior_mean(posterior, self._searches.scenario)
        return self._found[search]

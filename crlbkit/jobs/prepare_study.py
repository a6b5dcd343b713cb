"""From a study as written to one that is ready to run, refusing what is wrong with it at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from crlbkit.core import plugins
from crlbkit.core.errors import InputError
from crlbkit.core.schema import validate
from crlbkit.providers.lookup import WithData, find_provider
from crlbkit.providers.provider import ModelProvider
from crlbkit.study.bundled import bundled
from crlbkit.study.design import Design, make_design
from crlbkit.study.loading_estimators import estimator_specs, load_estimator
from crlbkit.study.prepared import PreparedStudy
from crlbkit.study.priors import check_searchable, read_priors
from crlbkit.study.provenance import Provenance
from crlbkit.study.requirements import read_requirement
from crlbkit.study.running_trials import TrialRunner, TrialSetup
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import StudySpec, read_study
from crlbkit.study.stored import StoredStudy
from crlbkit.study.trial_searches import POSTERIOR_MEAN, SEARCHING_ESTIMATORS
from crlbkit.study.written_units import study_unit_warnings

StudyLike: TypeAlias = "str | Path | Mapping[str, Any]"

# The rough cost of one estimate, which serves only to refuse a study that cannot be meant.
_SECONDS_PER_ESTIMATE = 3e-4
_SECONDS_PER_SAMPLE = 3e-7
_ESTIMATES_PER_SEARCH = 20


@dataclass(frozen=True)
class OpenedStudy:
    """A study as far as its records go: no estimator has been touched.

    ``origin`` is what to call the study in a message, and its paths start at ``folder``.
    """

    spec: StudySpec
    provider: ModelProvider
    scenario: Scenario
    design: Design
    origin: str
    folder: Path


@dataclass(frozen=True)
class ProvidedStudy(PreparedStudy):
    """A prepared study, and the provider of its model's checks and formulas."""

    provider: ModelProvider


def open_study(study: StudyLike, **overrides: Any) -> OpenedStudy:
    """Read a study and derive its model: enough to simulate, and no user's code is run."""
    contents, origin, folder = read_study(study)
    given = {key: value for key, value in overrides.items() if value is not None}
    spec = validate(StudySpec, contents | given, origin)
    try:
        provider = find_provider(WithData(spec.model, spec.data), folder)
        scenario = provider.scenario(spec.known)
        return OpenedStudy(spec, provider, scenario, make_design(spec, scenario), origin, folder)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def prepare(study: StudyLike, **overrides: Any) -> ProvidedStudy:
    """Make a study ready to run: open it, load its estimators and read its requirements.

    Each of ``overrides`` that is not None replaces that key of the study.
    """
    opened = open_study(study, **overrides)
    spec, scenario, design = opened.spec, opened.scenario, opened.design
    provenance = Provenance()
    plugins.forget_imports()
    try:
        listed = estimator_specs(spec)
        priors = read_priors(spec, scenario, design)
        searches = {item.use for item in listed if item.use in SEARCHING_ESTIMATORS}
        searches |= {POSTERIOR_MEAN} if "bayes" in priors.limits else set()
        _check_cost(
            design, len(listed) + _ESTIMATES_PER_SEARCH * len(searches), spec.max_core_hours
        )
        loaded = [
            load_estimator(item, spec.model, scenario, opened.folder, provenance) for item in listed
        ]
        estimators, functions = zip(*loaded, strict=True)
        labels = [estimator.label for estimator in estimators]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"Two estimators are called '{repeated[0]}'. Give each a label.")
        if searching := [e.label for e in estimators if e.built_in in SEARCHING_ESTIMATORS]:
            check_searchable(searching, priors, scenario, design)
        requirements = [
            read_requirement(item, labels, priors.limits, scenario, design) for item in spec.require
        ]
        only_ml = all(e.built_in == "ml" for e in estimators) and not priors.limits
        design = replace(design, in_blocks=only_ml and scenario.ml_runs_in_blocks)
        make_scenario = partial(opened.provider.scenario, spec.known)
        setup = TrialSetup(
            make_scenario, design, priors, estimators, spec.gross_error, provenance.shared
        )
        runner = TrialRunner(setup, scenario, functions)
        runner.searches.check(design)
    except InputError as error:
        raise InputError(f"{opened.origin}: {error}") from None
    name, model_name = Path(opened.origin).stem, scenario.evaluator.name
    document = StoredStudy(
        title=spec.title or f"{name}: estimators against the bound of {model_name}",
        model=str(spec.model) if isinstance(spec.model, str | Path) else model_name,
        known=list(spec.known),
        trials=design.trials,
        seed=design.seed,
        values=design.written_values(),
        sweep={name: list(values) for name, values in design.sweep.items()},
        estimators=[
            {
                "use": item.use if isinstance(item.use, str) else "a Python callable",
                "label": label,
                "settings": item.settings,
            }
            for item, label in zip(listed, labels, strict=True)
        ],
        require=requirements,
        gross_error=spec.gross_error,
    )
    if priors.limits:
        document["bounds"] = list(priors.limits)
    if searching:
        document["ranges"] = {
            name: [prior.first, prior.second]
            for name, prior in priors.searched.items()
            if prior != priors.drawn.get(name)
        }
    is_bundled = opened.origin in bundled() and overrides.get("estimators") is None
    return ProvidedStudy(
        name=name,
        document=document,
        model_key=repr(opened.provider),
        bundled_as=opened.origin if is_bundled else None,
        runner=runner,
        unit_warnings=study_unit_warnings(spec, opened.provider.written_values(), scenario),
        provenance=provenance,
        provider=opened.provider,
    )


def _check_cost(design: Design, estimators: int, max_hours: float) -> None:
    seconds_per_sweep = sum(
        _SECONDS_PER_ESTIMATE + _SECONDS_PER_SAMPLE * design.size(point) for point in design.points
    )
    hours = seconds_per_sweep * design.trials * estimators / 3600
    if hours > max_hours:
        raise InputError(
            f"{design.trials * len(design.points):,} trials would take roughly {hours:,.0f} "
            f"core-hours, and the limit is {max_hours:g}. Use fewer, or raise max_core_hours "
            "in the study."
        )

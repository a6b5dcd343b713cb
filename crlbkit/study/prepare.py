"""From a study as written to one that is ready to run, refusing what is wrong with it at once."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from crlbkit.core import plugins
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import digest
from crlbkit.core.names import resolve
from crlbkit.core.plugins import Estimator
from crlbkit.core.schema import validate
from crlbkit.core.units import parse_value, unit_of
from crlbkit.models.index import BUILT_IN, locate
from crlbkit.study.design import Design, make_design
from crlbkit.study.provenance import Provenance
from crlbkit.study.scenario import Scenario, make_scenario
from crlbkit.study.spec import EstimatorSpec, Requirement, StudySpec, read_study
from crlbkit.study.work import Bench, Entrant, Job
from crlbkit.study.written_units import study_unit_warnings

StudyLike: TypeAlias = "str | Path | Mapping[str, Any]"

MAX_ESTIMATORS = 12
LIBRARIES = ("numpy", "scipy", "numba", "sympy", "mpmath", "python-flint")

# Rough costs of one estimate, for refusing a study that cannot be meant.
_SECONDS_EACH, _SECONDS_A_SAMPLE = 3e-4, 3e-7


@dataclass(frozen=True)
class Prepared:
    """A study that has passed every check.

    ``document`` is the study in full, in the model's units. ``model`` is a reference for `verify`.
    """

    name: str
    document: dict[str, Any]
    model: Any
    bench: Bench
    unit_warnings: tuple[str, ...]
    provenance: Provenance

    @property
    def fingerprint(self) -> str | None:
        """A hash of all that the numbers depend on, under which finished work is stored.

        It is None if the code cannot be known, and then no work is stored or reused.
        """
        job, code = self.bench.job, self.provenance.digest
        entrants = [e.plugin.attribute if e.plugin else e.settings for e in job.entrants]
        parts = (job.model, job.known, job.design, entrants, job.gross_error, code)
        return None if code is None else digest([repr(parts).encode()])


def open_design(
    study: StudyLike, **overrides: Any
) -> tuple[StudySpec, Any, Scenario, Design, str, Path]:
    """Read a study as far as its records go, without touching an estimator."""
    contents, source, folder = read_study(study)
    spec = validate(
        StudySpec, contents | {k: v for k, v in overrides.items() if v is not None}, source
    )
    try:
        model = spec.model
        if not (isinstance(model, str) and model in ("sawtooth", "unwrapped")):
            from crlbkit.models.files import load

            model = load(model, folder).model
        scenario = make_scenario(model, spec.known)
        return spec, model, scenario, make_design(spec, scenario), source, folder
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def prepare(study: StudyLike, **overrides: Any) -> Prepared:
    """Check a study, derive its model and load its estimators."""
    spec, model, scenario, design, source, folder = open_design(study, **overrides)
    provenance = Provenance()
    plugins.forget_imports()
    try:
        listed = _estimator_specs(spec)
        _check_cost(design, len(listed), spec.max_core_hours)
        entrants, functions = zip(
            *(_entrant(item, model, folder, provenance) for item in listed), strict=True
        )
        labels = [entrant.label for entrant in entrants]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"Two estimators are called '{repeated[0]}'. Give each a label.")
        requirements = [_requirement(item, labels, scenario, design) for item in spec.require]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    name = Path(source).stem
    document = {
        "title": spec.title or f"{name}: estimators against the bound of {scenario.source.name}",
        "model": str(spec.model) if isinstance(spec.model, str | Path) else scenario.source.name,
        "known": list(spec.known),
        **design.document(),
        "estimators": [
            {
                "use": item.use if isinstance(item.use, str) else "a Python callable",
                "label": label,
                "settings": item.settings,
            }
            for item, label in zip(listed, labels, strict=True)
        ],
        "require": requirements,
        "gross_error": spec.gross_error,
    }
    job = Job(model, spec.known, design, entrants, spec.gross_error, provenance.shared)
    reference = spec.model
    if isinstance(reference, str | Path) and reference not in BUILT_IN:
        reference = locate(reference, folder)
    warnings = study_unit_warnings(spec, model, scenario)
    return Prepared(
        name, document, reference, Bench(job, scenario, functions), warnings, provenance
    )


def _estimator_specs(spec: StudySpec) -> list[EstimatorSpec]:
    items = spec.estimators
    if isinstance(items, Mapping):
        items = [
            {**(use if isinstance(use, Mapping) else {"use": use}), "label": label}
            for label, use in items.items()
        ]
    if not 1 <= len(items) <= MAX_ESTIMATORS:
        raise InputError(f"estimators must list 1 to {MAX_ESTIMATORS}.")
    return [
        validate(EstimatorSpec, i if isinstance(i, Mapping) else {"use": i}, "estimators")
        for i in items
    ]


def _check_cost(design: Design, estimators: int, most: float) -> None:
    each = sum(_SECONDS_EACH + _SECONDS_A_SAMPLE * design.size(point) for point in design.points)
    hours = each * design.trials * estimators / 3600
    if hours > most:
        raise InputError(
            f"{design.trials * len(design.points):,} trials would take roughly {hours:,.0f} "
            f"core-hours, and the limit is {most:g}. Use fewer, or raise max_core_hours "
            "in the study."
        )


def _entrant(
    item: EstimatorSpec, model: Any, folder: Path, provenance: Provenance
) -> tuple[Entrant, Estimator | None]:
    use, function, plugin = item.use, None, None
    if not isinstance(use, str) and not callable(use):
        raise InputError(
            f"An estimator is a name, file.py:function or a callable, not {use!r:.60}."
        )
    label = (
        item.label
        if item.label is not None
        else use
        if isinstance(use, str)
        else getattr(use, "__name__", type(use).__name__)
    )
    if not label.strip() or len(label) > 60 or not label.isprintable():
        raise InputError(f"The label {label!r:.70} must be 1 to 60 printable characters. Give one.")
    if callable(use):
        function, plugin = use, plugins.carry(use, label)
        provenance.add(label, plugin, use, item.settings)
    elif model != "sawtooth" and use in ("pcp", "lgs", "ggs"):
        raise InputError(f"{use} estimates a sawtooth. For this model, use ml or your own.")
    elif model == "sawtooth" or use != "ml":
        plugin = plugins.find(use, folder)
        provenance.add(label, plugin, None, item.settings)
        function = plugin.load()
    _check_call(function or (lambda y, known, *, start=None: None), label, item.settings)
    return Entrant(label, plugin, item.settings), function


def _check_call(function: Estimator, label: str, settings: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(None, None, **settings)
    except TypeError as error:
        accepted = list(signature.parameters)[2:]
        strange = [name for name in settings if name not in accepted]
        hint = (
            suggest(strange[0], accepted)
            if strange
            else "It gets the record, what is known, and its settings."
        )
        raise InputError(f"{label} cannot be called: {error}. {hint}") from None


def _requirement(
    item: Requirement, labels: list[str], scenario: Scenario, design: Design
) -> dict[str, Any]:
    """Return a requirement with its names resolved and its values in SI units."""
    if item.estimator not in labels:
        raise InputError(
            f"require: there is no estimator '{item.estimator}'. {suggest(item.estimator, labels)}"
        )
    found = item.model_dump(exclude_none=True)
    if item.quantity is not None:
        found["quantity"] = resolve(
            item.quantity, scenario.quantities, "require: there is no quantity"
        )
    if item.max_rmse is not None:
        if item.quantity is None:
            raise InputError("require: max_rmse is in one quantity's unit. Name the quantity.")
        found["max_rmse"] = parse_value(
            item.max_rmse, "require.max_rmse", unit_of(found["quantity"], scenario.units)
        )
        if found["max_rmse"] <= 0:
            raise InputError("require: max_rmse must be positive.")
    found["where"] = {}
    for label, limits in item.where.items():
        name = resolve(label, design.sweep, "require.where: the study does not sweep")
        unit = unit_of(name, scenario.units)
        ends = {
            k: parse_value(v, f"require.where.{name}", unit)
            for k, v in limits.model_dump(exclude_none=True).items()
        }
        if not any(
            ends.get("min", -math.inf) <= v <= ends.get("max", math.inf) for v in design.sweep[name]
        ):
            raise InputError(
                f"require.where: no swept {name} lies there, so nothing would be checked."
            )
        found["where"][name] = ends
    return found

"""A study's estimators: found, loaded and checked before any trial runs."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crlbkit.applications import ESTIMATOR_MODELS
from crlbkit.core import plugins
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.plugins import Estimator
from crlbkit.core.schema import validate
from crlbkit.study.provenance import Provenance
from crlbkit.study.running_trials import StudyEstimator
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import EstimatorSpec, StudySpec
from crlbkit.study.trial_searches import SEARCHING_ESTIMATORS

MAX_ESTIMATORS = 12  # as many as the figures have markers for
MAX_LABEL_LENGTH = 60  # as many characters as a figure's legend is wide


def estimator_specs(spec: StudySpec) -> list[EstimatorSpec]:
    """Return the estimators of a study, however they were listed."""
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


def load_estimator(
    item: EstimatorSpec, model: object, scenario: Scenario, folder: Path, provenance: Provenance
) -> tuple[StudyEstimator, Estimator | None]:
    """Return an estimator and its function, which is None for one that is built in."""
    use, function, plugin = item.use, None, None
    if not isinstance(use, str) and not callable(use):
        raise InputError(
            f"An estimator is a name, file.py:function or a callable, not {use!r:.60}."
        )
    label = item.label if item.label is not None else _default_label(use)
    if not label.strip() or len(label) > MAX_LABEL_LENGTH or not label.isprintable():
        raise InputError(
            f"The label {label!r:.70} must be 1 to {MAX_LABEL_LENGTH} printable characters. "
            "Give one."
        )
    if callable(use):
        function, plugin = use, plugins.pack(use, label)
        provenance.add(label, plugin, use, item.settings)
    elif ESTIMATOR_MODELS.get(use, model) != model:
        raise InputError(
            f"{use} estimates a {ESTIMATOR_MODELS[use]}. For this model, use ml or your own."
        )
    elif use in SEARCHING_ESTIMATORS:
        if item.settings:
            raise InputError(f"{use} takes no settings. It searches the ranges or the draws.")
    elif use == "ml" and scenario.why_no_bound:
        raise InputError(
            f"ml follows the score, which needs a regular model. {scenario.why_no_bound} Under "
            "estimators, list global-ml, posterior-mean or your own."
        )
    elif use != "ml" or not scenario.has_own_ml:
        plugin = plugins.find(use, folder, SEARCHING_ESTIMATORS)
        provenance.add(label, plugin, None, item.settings)
        function = plugin.load()
    _check_call(function or (lambda y, known, *, start=None: None), label, item.settings)
    return StudyEstimator(label, plugin, item.settings, None if plugin else use), function


def _default_label(use: object) -> str:
    return use if isinstance(use, str) else getattr(use, "__name__", type(use).__name__)


def _check_call(function: Estimator, label: str, settings: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(None, None, **settings)
    except TypeError as error:
        accepted = list(signature.parameters)[2:]
        unexpected = [name for name in settings if name not in accepted]
        hint = (
            suggest(unexpected[0], accepted)
            if unexpected
            else "It gets the record, what is known, and its settings."
        )
        raise InputError(f"{label} cannot be called: {error}. {hint}") from None

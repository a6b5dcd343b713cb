"""Warnings of how the units in a study were read."""

from collections.abc import Iterator, Mapping
from typing import Any

from crlbkit.core.names import resolve
from crlbkit.core.unit_warnings import unit_warnings
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import StudySpec

_PAIRS = ("uniform", "log_uniform", "normal", "linear", "log")  # keys of a draw or of a range


def study_unit_warnings(
    spec: StudySpec, written_defaults: Mapping[str, object], scenario: Scenario
) -> tuple[str, ...]:
    """Return the warnings for a study whose values have been read without an error."""

    def warnings(written: Mapping[str, Any], defaults: Mapping[str, object]) -> tuple[str, ...]:
        names = [*scenario.names, *scenario.quantities]
        named = {resolve(label, names, "There is no"): _listed(v) for label, v in written.items()}
        return unit_warnings({**defaults, **named}, scenario.units)

    found = list(warnings(spec.values | spec.sweep, written_defaults))
    found += [f"In the ranges: {warning}" for warning in warnings(spec.ranges, {})]
    for written in _requirements(spec):
        found += [f"In a requirement: {warning}" for warning in warnings(written, {})]
    return tuple(dict.fromkeys(found))


def _requirements(spec: StudySpec) -> Iterator[Mapping[str, Any]]:
    for item in spec.require:
        if item.quantity is not None:
            yield {item.quantity: item.max_rmse}
        yield {label: [limits.min, limits.max] for label, limits in item.where.items()}


def _listed(value: Any) -> Any:
    """Return the numbers of a list, a draw or a range as texts, if any of them is a text."""
    if isinstance(value, Mapping):
        value = next(value[key] for key in _PAIRS if value.get(key) is not None)
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return [str(item) for item in value if item is not None]
    return value

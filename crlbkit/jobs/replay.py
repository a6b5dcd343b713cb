"""`replay`: one trial's record, made again from its seed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from crlbkit.core.errors import InputError
from crlbkit.core.names import resolve
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.units import parse_count, parse_value, unit_of
from crlbkit.jobs.prepare_study import StudyLike, open_study

_PRINTED_PRECISION = 1e-3  # relative; a report prints a swept value to four digits


@dataclass(frozen=True)
class Trial:
    """One trial. An estimator was called as ``estimator(y, told)``.

    Attributes
    ----------
    y
        The record.
    told
        What the model lets an estimator know. For a model file, a dict of the known values.
    values
        Every value it was simulated at, the true unknowns included.
    """

    y: Any
    told: Any
    values: dict[str, float]


@sympy_defaults()
def replay(
    study: StudyLike,
    point: Mapping[str, float | str] | None = None,
    /,
    *,
    trial: int,
    seed: int | None = None,
    **more: float | str,
) -> Trial:
    """Make one trial's record again, without running any estimator.

    Parameters
    ----------
    study
        The study, as given to `report`.
    point, **more
        The swept values, to the four digits that a report prints.
    trial
        The trial's number, from 0.
    seed
        The seed, if the run had another than the study's.
    """
    opened = open_study(study, seed=seed)
    scenario, design = opened.scenario, opened.design
    given = {
        resolve(k, design.sweep, "The study does not sweep"): v
        for k, v in {**(point or {}), **more}.items()
    }
    swept = {}
    for name, values in design.sweep.items():
        if name not in given and len(values) > 1:
            raise InputError(
                f"The study sweeps {name}. Say at which value, as in {name}={values[0]:g}."
            )
        wanted = parse_value(given.get(name, values[0]), name, unit_of(name, scenario.units))
        swept[name] = _nearest(values, wanted)
        if not math.isclose(swept[name], wanted, rel_tol=0 if name == "N" else _PRINTED_PRECISION):
            raise InputError(
                f"The study has no point at {name}={wanted:g}. The nearest is {swept[name]:g}."
            )
    values_used, rng = design.trial(swept, parse_count(trial, "trial", least=0, most=10**15))
    case = scenario.case(values_used)
    return Trial(case.draw(rng), case.told, values_used)


def _nearest(values: tuple[float, ...], wanted: float) -> float:
    return min(values, key=lambda value: abs(value - wanted))

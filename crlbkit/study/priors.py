"""What a study's limits and searching estimators may assume of the unknowns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import listing
from crlbkit.study.design import Design
from crlbkit.study.draws import Draw, Prior
from crlbkit.study.named_bound import BOUND_KINDS, CRAMER_RAO
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import StudySpec
from crlbkit.symbolic.unknown_ranges import read_ranges


@dataclass(frozen=True)
class Priors:
    """The two priors of a study. They are the same if it draws every unknown.

    Attributes
    ----------
    limits
        The kinds of bound that the study asks for beside the Cramér–Rao bound.
    drawn
        The unknowns that the study draws. The limits are means over these draws, and are told any
        other unknown. That can only lower them, so they stay true.
    searched
        Where an estimator looks for each unknown: in the study's range for it, or else by its
        draw, or else in the model's range. An unknown with none of these is missing.
    """

    limits: tuple[str, ...]
    drawn: Prior
    searched: Prior


def read_priors(spec: StudySpec, scenario: Scenario, design: Design) -> Priors:
    """Read the keys ``bounds`` and ``ranges``."""
    for kind in spec.bounds:
        if kind not in BOUND_KINDS:
            raise InputError(f"bounds: there is no bound '{kind}'. {suggest(kind, BOUND_KINDS)}")
    limits = tuple(k for k, b in BOUND_KINDS.items() if k in spec.bounds and b is not CRAMER_RAO)
    of_model = _uniform(scenario.ranges)
    of_study = _uniform(read_ranges(spec.ranges, scenario.unknown, scenario.units))
    drawn = _in_order(design.drawn, scenario)
    if limits and not drawn:
        name = scenario.unknown[0]
        low, high = scenario.ranges.get(name, (0, 1))
        raise InputError(
            f"bounds: {limits[0]} is a limit on the mean over a random truth, and this study draws "
            f"no unknown. Draw {listing(scenario.unknown)} under [values], as in "
            f"{name} = {{ uniform = [{low:g}, {high:g}] }}."
        )
    return Priors(limits, drawn, _in_order(of_model | drawn | of_study, scenario))


def _uniform(ranges: Mapping[str, tuple[float, float]]) -> dict[str, Draw]:
    return {name: Draw("uniform", *ends, random_sign=False) for name, ends in ranges.items()}


def _in_order(draws: Mapping[str, Draw], scenario: Scenario) -> dict[str, Draw]:
    return {name: draws[name] for name in scenario.unknown if name in draws}


def check_searchable(
    labels: Collection[str], priors: Priors, scenario: Scenario, design: Design
) -> None:
    """Refuse searching estimators that would have to be told an unknown, or could not find it."""
    if missing := [name for name in scenario.unknown if name not in priors.searched]:
        raise InputError(
            f"{listing(labels)} cannot see the truth, and so must know where to look for "
            f"{listing(missing)}. Give a range, as in ranges = {{ {missing[0]} = [0, 1] }}, or "
            "draw the truth under [values]."
        )
    for name, prior in priors.searched.items():
        if prior == priors.drawn.get(name):
            continue
        if name in design.drawn:
            truths = design.drawn[name].extremes
        else:
            truths = [{**design.fixed, **point}[name] for point in design.points]
        for truth in truths:
            if not prior.first <= truth <= prior.second:
                raise InputError(
                    f"{name} = {truth:g} lies outside its range, {prior.first:g} to "
                    f"{prior.second:g}, where {listing(labels)} would look for it. Give the study "
                    "a wider one under [ranges]."
                )

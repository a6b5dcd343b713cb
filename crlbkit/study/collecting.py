"""Collecting what a finished study stores."""

import json
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from crlbkit.core.document import Block
from crlbkit.core.version import VERSION
from crlbkit.study import result_folder
from crlbkit.study.design import Design
from crlbkit.study.prepared import PreparedStudy
from crlbkit.study.resuming import Totals
from crlbkit.study.stored import ExampleRecord, FirstEvent, StoredResults, Sums
from crlbkit.verification.checks import Check

_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "mpmath", "python-flint")
_SHOWN_SAMPLES = 500  # as many as one column of a page shows apart


def collect(
    prepared: PreparedStudy,
    totals: Totals,
    checks: Iterable[Check],
    formulas: list[Block],
    extras: dict[str, Any],
) -> StoredResults:
    """Return the contents of ``results.json``. The last three come from the model's provider."""
    scenario, setup = prepared.runner.scenario, prepared.runner.setup
    typical, _ = setup.design.trial(setup.design.points[-1], 0)
    has_bound = np.isfinite(scenario.case(typical).bound).any()
    rates = scenario.evaluator.rates(typical) if has_bound else {}
    stored = StoredResults(
        format=result_folder.FORMAT,
        study=prepared.document,
        seed=setup.design.seed,
        versions={"crlbkit": VERSION} | {name: version(name) for name in _LIBRARIES},
        model=scenario.evaluator.name,
        started_at_truth=[entry.label for entry in setup.estimators if entry.built_in == "ml"],
        prior_left_out=scenario.prior_left_out,
        quantities=list(scenario.quantities),
        units=dict(scenario.units),
        derived_powers={name: rate.terms[0][1] for name, rate in rates.items()},
        first_failures={int(e): FirstEvent(*event) for e, event in totals.failures.items()},
        first_warnings={int(e): FirstEvent(*event) for e, event in totals.warnings.items()},
        doubts=totals.doubts,
        checks=tuple(checks),
        formulas=formulas,
        record=_record(prepared),
        sums=Sums.from_json({k: [t[k] for t in totals.sums] for k in totals.sums[0]}),
        unit_warnings=list(prepared.unit_warnings),
        reuse_notice=prepared.provenance.notice,
        unknown=list(scenario.unknown),
        searchable=list(setup.priors.searched),
        unresolved=totals.unresolved,
        why_no_bound=scenario.why_no_bound,
        extras=extras,
    )
    # Through JSON, so that a first drawing and a later one start from the very same thing.
    return StoredResults.from_json(json.loads(result_folder.to_json(stored.to_json())))


def _record(prepared: PreparedStudy) -> ExampleRecord:
    """Return the start of one trial's record, with each estimator's fit."""
    runner, design = prepared.runner, prepared.runner.setup.design
    point = _example_point(design)
    values, rng = design.trial(point, 0)
    case = runner.scenario.case(values)
    record = case.draw(rng)

    def shown(samples: Any) -> Any:
        return np.reshape(samples, (len(record), -1))[:_SHOWN_SAMPLES, 0].real

    curves = {}
    searches = runner.searches_of(point, 0, case, record)
    estimators = runner.estimators_for(case, record, searches)
    for entry, estimator in zip(runner.setup.estimators, estimators, strict=True):
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):  # counted among the trials
            curves[entry.label] = shown(case.curve(np.array(searches.parameters(estimator()))))
    part = "first observation" if record.ndim > 1 else "observation"
    if np.iscomplexobj(record):
        part = f"real part of the {part}"
    return {"point": point, "part": part, "samples": shown(record), "curves": curves}


def _example_point(design: Design) -> dict[str, float]:
    """Return the point whose N best fills the figure; of several, the nearest to the middle."""
    points = design.points

    def distances(index: int) -> tuple[int, int]:
        return abs(design.size(points[index]) - _SHOWN_SAMPLES), abs(index - len(points) // 2)

    return points[min(range(len(points)), key=distances)]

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
    scenario, job = prepared.runner.scenario, prepared.runner.job
    typical, _ = job.design.trial(job.design.points[-1], 0)
    bounded = np.isfinite(scenario.case(typical).bound).any()
    rates = scenario.evaluator.rates(typical) if bounded else {}
    stored = StoredResults(
        format=result_folder.FORMAT,
        study=prepared.document,
        seed=job.design.seed,
        versions={"crlbkit": VERSION} | {name: version(name) for name in _LIBRARIES},
        model=scenario.evaluator.name,
        baselines=[entrant.label for entrant in job.entrants if entrant.plugin is None],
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
        tallies=Sums.from_json({k: [t[k] for t in totals.tallies] for k in totals.tallies[0]}),
        unit_warnings=list(prepared.unit_warnings),
        reuse_notice=prepared.provenance.notice,
        extras=extras,
    )
    # Through JSON, so that a first drawing and a later one start from the very same thing.
    return StoredResults.from_json(json.loads(result_folder.to_json(stored.to_json())))


def _record(prepared: PreparedStudy) -> ExampleRecord:
    """Return the start of one trial's record, with each estimator's fit."""
    runner, design = prepared.runner, prepared.runner.job.design
    points = design.points
    middle_first = sorted(range(len(points)), key=lambda place: abs(place - len(points) // 2))
    point = points[
        min(middle_first, key=lambda place: abs(design.size(points[place]) - _SHOWN_SAMPLES))
    ]
    values, rng = design.trial(point, 0)
    case = runner.scenario.case(values)
    record = case.draw(rng)

    def shown(samples: Any) -> Any:
        return np.reshape(samples, (len(record), -1))[:_SHOWN_SAMPLES, 0].real

    curves = {}
    for entrant, estimator in zip(runner.job.entrants, runner.estimators(case), strict=True):
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):  # counted among the trials
            curves[entrant.label] = shown(
                case.curve(np.array(runner.scenario.parameters(estimator(record))))
            )
    part = (
        "real part of the " * np.iscomplexobj(record) + "first " * (record.ndim > 1) + "observation"
    )
    return {"point": point, "part": part, "samples": shown(record), "curves": curves}

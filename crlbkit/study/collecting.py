"""Collecting what a finished study stores."""

import json
from collections.abc import Iterable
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


def collect(
    prepared: PreparedStudy,
    totals: Totals,
    record: ExampleRecord,
    checks: Iterable[Check],
    checks_reused: bool,
    formulas: list[Block],
    extras: dict[str, Any],
) -> StoredResults:
    """Return the contents of ``results.json``. The last four come from the model's provider."""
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
        checks_reused=checks_reused,
        formulas=formulas,
        record=record,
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

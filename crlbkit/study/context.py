"""What a report shows beside the statistics. It is stored, so that redrawing runs nothing."""

from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from crlbkit.core import plugins
from crlbkit.core.document import Block, Equation, Math, Paragraph, prose
from crlbkit.core.version import VERSION
from crlbkit.derivation import link_text
from crlbkit.derivation.model_text import bound_formulas
from crlbkit.sawtooth.link import Link
from crlbkit.sawtooth.simulation import draw
from crlbkit.study import store
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.study.prepare import LIBRARIES, Prepared
from crlbkit.study.runner import Totals
from crlbkit.verification.checks import Verification

_SHOWN_SAMPLES = 500
_POOL = 8  # the cost surface is stored at one point in this many along each side


def stored_results(
    prepared: Prepared, totals: Totals, verification: Verification, is_paper: bool
) -> dict[str, Any]:
    """Return the contents of ``results.json``."""
    scenario, job = prepared.bench.scenario, prepared.bench.job
    on_grid = any(entry["use"] in ("lgs", "ggs") for entry in prepared.document["estimators"])
    typical, _ = job.design.trial(job.design.points[-1], 0)
    bounded = np.isfinite(scenario.case(typical).bound).any()
    rates = scenario.source.rates(typical) if bounded else {}
    return {
        "format": store.FORMAT,
        "study": prepared.document,
        "seed": job.design.seed,
        "versions": {"crlbkit": VERSION} | {name: version(name) for name in LIBRARIES},
        "model": scenario.source.name,
        "exact_sawtooth": job.model == "sawtooth",
        "paper": is_paper,
        "baselines": [entrant.label for entrant in job.entrants if entrant.plugin is None],
        "prior_left_out": bool(getattr(job.model, "prior_std", None)),
        "unit_warnings": list(prepared.unit_warnings),
        "quantities": list(scenario.quantities),
        "units": dict(scenario.units),
        "derived_powers": {name: rate.terms[0][1] for name, rate in rates.items()},
        "first_failures": totals.failures,
        "first_warnings": totals.warnings,
        "doubts": totals.doubts,
        "reuse_notice": prepared.provenance.notice,
        "checks": [vars(check) for check in verification.checks],
        "formulas": [_stored_block(block) for block in _formulas(prepared)],
        "record": _record(prepared),
        "surface": _surface(job.design.seed) if on_grid else None,
        "tallies": {
            name: np.array([t[name] for t in totals.tallies]) for name in totals.tallies[0]
        },
    }


def _formulas(prepared: Prepared) -> list[Block]:
    scenario = prepared.bench.scenario
    if isinstance(scenario, ModelScenario):
        return bound_formulas(scenario.engine.information)
    exact = [
        prose(
            r"""A round trip takes $y_n = \alpha + W_n + \psi \, \operatorname{mod}_1(\beta n +
            \gamma + V_n)$. With $x = (y - \alpha)/\psi$, $s_w = \sigma_w/|\psi|$ and
            $m_k = \beta n + \gamma + k$ for whole $k$, SymPy derives its density, from whose scores
            the exact bound follows by quadrature:"""
        ),
        *link_text.density_formulas(),
    ]
    return [
        *(exact if prepared.bench.job.model == "sawtooth" else []),
        prose("With the wraps removed, and one of distance and phase known, the bounds are"),
        *link_text.unwrapped_formulas(),
    ]


def _stored_block(block: Block) -> dict[str, Any]:
    if isinstance(block, Equation):
        return {"lines": list(block.lines)}
    assert isinstance(block, Paragraph)
    return {"pieces": [["math" if isinstance(piece, Math) else "text", piece] for piece in block]}


def _record(prepared: Prepared) -> dict[str, Any]:
    """Return the start of one trial's record, with each estimator's fit."""
    bench, design = prepared.bench, prepared.bench.job.design
    points = design.points
    middle_first = sorted(range(len(points)), key=lambda place: abs(place - len(points) // 2))
    point = points[
        min(middle_first, key=lambda place: abs(design.size(points[place]) - _SHOWN_SAMPLES))
    ]
    values, rng = design.trial(point, 0)
    case = bench.scenario.case(values)
    record = case.draw(rng)

    def shown(samples: Any) -> Any:
        return np.reshape(samples, (len(record), -1))[:_SHOWN_SAMPLES, 0].real

    curves = {}
    for entrant, estimator in zip(bench.job.entrants, bench.estimators(case), strict=True):
        with suppress(Exception, SystemExit), np.errstate(all="ignore"):  # counted among the trials
            curves[entrant.label] = shown(
                case.curve(np.array(bench.scenario.parameters(estimator(record))))
            )
    part = (
        "real part of the " * np.iscomplexobj(record) + "first " * (record.ndim > 1) + "observation"
    )
    return {"point": point, "part": part, "samples": shown(record), "curves": curves}


def _surface(seed: int) -> dict[str, Any]:
    """Return the cost of GGS for the example of the paper's first figure."""
    link = Link(phase=np.pi, wave_speed=3e8)
    sawtooth = link.sawtooth()
    record = draw(sawtooth, 500, np.random.default_rng(seed))
    fit = plugins.find("ggs").load()(record, link.amplitude, frequency_range=(0.0, 0.01))
    frequencies, phases, costs = fit.surface()
    costs = (costs * 1e18).round(3)  # ns²
    row, column = abs(frequencies - fit.frequency).argmin(), abs(phases - fit.phase).argmin()
    return {
        "frequencies": frequencies,
        "phases": phases,
        "pooled": costs.reshape(len(frequencies) // _POOL, _POOL, -1, _POOL).min(axis=(1, 3)),
        "by_frequency": costs[:, column],
        "by_phase": costs[row],
        "best": [fit.frequency, fit.phase],
        "truth": [sawtooth.frequency, sawtooth.phase],
    }

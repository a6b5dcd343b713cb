"""The paper's slips outside its formulas, each with evidence computed here."""

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from crlbkit.bounds.result import evaluate
from crlbkit.clocksync.bounds.exact_bound import ExactEvaluator
from crlbkit.clocksync.derivation.unwrapped_results import derive_unwrapped
from crlbkit.clocksync.link import Link
from crlbkit.clocksync.symbolic import link_equations
from crlbkit.clocksync.verification.paper import SAMPLE, Printed
from crlbkit.symbolic.rational import is_zero
from crlbkit.symbolic.steps import N
from crlbkit.verification.checks import Check

_PUBLISHED_DB = -34.8  # the frequency MSE of LGS at N = 5000, in the authors' data for their figure
_PUBLISHED_N = 5000
_ZERO_PADDING = 5  # of the periodogram on whose peak LGS centres its grid, by the paper's table
_LGS_HALF_WIDTH = 5e-4  # of that grid, in cycles a sample, by the same table
_MARGIN_DB = 3  # a factor of two, far more than the Monte Carlo error of the published figure


def _erratum(subject: str, route: str, shown: object, evidence: str) -> Check:
    return Check(subject, route, "erratum" if shown else "false", evidence)


def errata(printed: Printed) -> Iterator[Check]:
    """Yield each slip; one whose evidence does not hold up is a failure."""
    yield _offset_estimate(printed)
    yield _noise_levels(printed)
    yield _local_grid(printed)

    short, long = evaluate(ExactEvaluator(), {"N": [500, 5000]}).std["distance"] * 100
    evidence = f"the exact bound is {short:.2f} cm at N = 500 and {long:.2f} cm at N = 5000"
    yield _erratum("ranging under 0.1 cm", "exact bound", long > 0.1, evidence)
    evidence = "with both noise levels above zero the likelihood is smooth and the bound finite"
    yield _erratum("no CRLB applies", "exact bound", 0 < short < math.inf, evidence)


def _local_grid(printed: Printed) -> Check:
    """Compare the published MSE of LGS with the least error that the printed grid allows."""
    link, length = Link(), _ZERO_PADDING * _PUBLISHED_N
    beta = link.sawtooth().frequency
    nearest_bin = round(beta * length) / length
    grid = nearest_bin + np.linspace(-_LGS_HALF_WIDTH, _LGS_HALF_WIDTH, printed.local_frequencies)
    least_db = 20 * math.log10(abs(grid - beta).min() / link.sample_period)
    evidence = (
        f"{len(grid)} frequencies come no nearer than {least_db:.1f} dB Hz² at N = {_PUBLISHED_N}, "
        f"yet {_PUBLISHED_DB} is published: the grid was 1000 × 100"
    )
    shown = least_db > _PUBLISHED_DB + _MARGIN_DB
    return _erratum("LGS grid of 100 × 1000", "arithmetic", shown, evidence)


def _offset_estimate(printed: Printed) -> Check:
    """Compare the printed estimate with the offset that minimises the squared residuals."""
    size = 5  # any N above 1 shows a missing 1/N
    cost = sum(
        (
            SAMPLE[k]
            - link_equations.alpha
            - link_equations.psi * sp.Mod(link_equations.beta * k + link_equations.gamma, 1)
        )
        ** 2
        for k in range(size)
    )
    (best,) = sp.solve(sp.diff(cost, link_equations.alpha), link_equations.alpha)
    ratio = sp.cancel(printed.offset_estimate.subs(N, size).doit() / best)
    evidence = f"for N = {size} the printed sums are {ratio} times the least-squares offset"
    if ratio == size:
        evidence += ": both need 1/N"
    return _erratum("offset estimate", "symbolic", ratio == size, evidence)


def _noise_levels(printed: Printed) -> Check:
    """Compare the derived variance with that of W + period·V, at the levels that the text gives."""
    derived = derive_unwrapped()
    u, v = derived.line.abbreviations
    variance = derived.steps[v].subs(u, derived.steps[u])
    outer, inner = printed.noise_levels["W"], printed.noise_levels["V"]
    as_printed = outer**2 + link_equations.period**2 * inner**2
    swapped = inner**2 + link_equations.period**2 * outer**2
    evidence = (
        "the paper's own variance follows only if W has σ_w and V has σ_v, the reverse of its text"
    )
    shown = is_zero(variance - swapped) and not is_zero(variance - as_printed)
    return _erratum("noise levels", "symbolic", shown, evidence)

"""The paper's slips outside its formulas, each with evidence computed here."""

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from crlbkit.bounds.evaluate import bound
from crlbkit.derivation.builtin import solve
from crlbkit.models import clock
from crlbkit.sawtooth.link import Link
from crlbkit.symbolic.rational import is_zero
from crlbkit.verification.checks import Check

_PUBLISHED_DB = -34.8  # the frequency MSE of LGS at N = 5000, in the authors' data for their figure


def _erratum(subject: str, route: str, shown: object, evidence: str) -> Check:
    return Check(subject, route, "erratum" if shown else "false", evidence)


def errata() -> Iterator[Check]:
    """Yield each slip; one whose evidence does not hold up is a failure."""
    residuals = sp.symbols("r:5")
    (best,) = sp.solve(
        sp.diff(sum((r - clock.alpha) ** 2 for r in residuals), clock.alpha), clock.alpha
    )
    ratio = sp.cancel(sum(residuals) / best)
    evidence = (
        f"for N = {len(residuals)} the printed sums are {ratio} times the least-squares offset: "
        "both need 1/N"
    )
    yield _erratum("offset estimate", "symbolic", ratio == len(residuals), evidence)

    found = solve()
    u, v = found.line.abbreviations
    variance = found.steps[v].subs(u, found.steps[u])
    swapped = variance.subs(
        {clock.jitter: clock.noise, clock.noise: clock.jitter}, simultaneous=True
    )
    stated = clock.noise**2 + clock.period**2 * clock.jitter**2
    evidence = (
        "the paper's own variance follows only if W has σ_w and V has σ_v, the reverse of its text"
    )
    yield _erratum(
        "noise levels",
        "symbolic",
        is_zero(variance - stated) and not is_zero(swapped - stated),
        evidence,
    )

    link, length = Link(), 5 * 5000
    beta = link.sawtooth().frequency
    grid = round(beta * length) / length + np.linspace(-5e-4, 5e-4, 100)
    floor = 20 * math.log10(abs(grid - beta).min() / link.sample_period)
    evidence = (
        f"100 frequencies come no nearer than {floor:.1f} dB Hz² at N = 5000, yet {_PUBLISHED_DB} "
        "is published: the grid was 1000 × 100"
    )
    yield _erratum("LGS grid of 100 × 1000", "arithmetic", floor > _PUBLISHED_DB + 3, evidence)

    short, long = bound("sawtooth", N=[500, 5000]).std["distance"] * 100
    evidence = f"the exact bound is {short:.2f} cm at N = 500 and {long:.2f} cm at N = 5000"
    yield _erratum("ranging under 0.1 cm", "exact bound", long > 0.1, evidence)
    evidence = "with both noise levels above zero the likelihood is smooth and the bound finite"
    yield _erratum("no CRLB applies", "exact bound", 0 < short < math.inf, evidence)

"""The sawtooth's density, scores and exact bound, checked by independent routes."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from crlbkit.bounds.result import evaluate
from crlbkit.clocksync.bounds.exact_bound import ExactEvaluator
from crlbkit.clocksync.bounds.sample_information import PAIRS, information_table
from crlbkit.clocksync.link import DEFAULTS, QUANTITIES, Sawtooth
from crlbkit.clocksync.simulation import draw
from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density
from crlbkit.verification.checks import Check, as_expected, within
from crlbkit.verification.multiprecision import precision

_CASES = ((0.004, 0.01, 0.1), (0.93, 0.1, 0.03), (0.4, 0.3, 0.5))  # mod1(βn + γ), jitter, noise
_DRAWS = 100_000

# A short record with K = 2, so that the amplitude's tie to the frequency matters.
_SHORT_LINK = DEFAULTS | {
    "N": 2,
    "sample_period": 2e-8,
    "frequency_offset": -2.3e7,
    "snr_in_db": 22,
    "snr_out_db": 18,
}


def _generated(x: Any, ramp: float, jitter: float, noise: float) -> dict[str, FloatArray]:
    branches = density.branch(x, ramp + np.arange(-3, 4)[:, None], jitter, noise)
    return {name: part.sum(axis=0) for name, part in branches.items()}


def density_checks() -> Iterator[Check]:
    """Check the density and the scores against integration and simulation."""
    rng, route = np.random.default_rng(0), "simulated samples"
    totals, below, shares, scores, products, information = [], [], [], [], [], []
    for ramp, jitter, noise in _CASES:
        x, step = np.linspace(-10 * noise, 1 + 10 * noise, 20_001, retstep=True)
        p = _generated(x, ramp, jitter, noise)["density"]
        cumulative = (np.cumsum(p) - p / 2) * step
        totals.append(cumulative[-1] - 1)
        drawn = draw(Sawtooth(0.0, 0.0, ramp, 1.0, jitter, noise), _DRAWS, rng)
        cuts = np.quantile(drawn, np.linspace(0.02, 0.98, 13))
        below.append(drawn < cuts[:, None])
        shares.append(np.interp(cuts, x, cumulative))

        parts = _generated(drawn, ramp, jitter, noise)
        scores.append(
            [part / parts["density"] for name, part in parts.items() if name != "density"]
        )
        table = information_table(jitter, noise)
        own = table.scores(parts) / parts["density"]
        products.append(own[PAIRS[0]] * own[PAIRS[1]])
        information.append(table.at(np.array([ramp - round(ramp)]))[0])
    yield within("density integrates to 1", "trapezoid rule", totals, 1e-10, f"{len(totals)} cases")
    yield as_expected("density", route, below, shares)
    yield as_expected("scores have mean 0", route, scores, 0.0)
    yield as_expected("scores' covariance is the information", route, products, information)


def _convolved(x: Any, ramp: Any, jitter: Any, noise: Any, mp: Any) -> Any:
    """Return the density as the model defines it: the wrapped Gaussian, blurred by the noise."""

    def integrand(u: Any) -> Any:
        return sum(mp.npdf(u, ramp + k, jitter) for k in (-1, 0, 1)) * mp.npdf(x, u, noise)

    return mp.quad(integrand, mp.linspace(0, 1, 6), method="gauss-legendre", maxdegree=4)


def _closed(x: Any, ramp: Any, jitter: Any, noise: Any, mp: Any) -> Any:
    spread = mp.hypot(jitter, noise)
    width, total = jitter * noise / spread, 0
    for k in (k for k in (-1, 0, 1) if abs(ramp + k - 0.5) < 0.5 + 8 * jitter):
        mean = (jitter**2 * x + noise**2 * (ramp + k)) / spread**2
        if mean > 0.5:
            mean = 1 - mean
        total += mp.npdf(x, ramp + k, spread) * (
            mp.ncdf(mean / width) - mp.ncdf((mean - 1) / width)
        )
    return total


def reference_bounds(link: Mapping[str, float]) -> list[float]:
    """Return the exact bounds of a short record by mpmath quadrature and finite differences."""
    mp = precision(25)
    v = {name: mp.mpf(value) for name, value in link.items()}
    true_period = 1 / (v["frequency_offset"] + 1 / v["clock_period"])
    jitter, noise = 10 ** (-v["snr_in_db"] / 20), true_period * 10 ** (-v["snr_out_db"] / 20)
    steps = [1e-8 * s for s in (v["wave_speed"] * true_period, 1 / v["sample_period"], 1)]

    def p(y: Any, n: int, w: Mapping[str, Any]) -> Any:
        period, flight = (
            1 / (w["frequency_offset"] + 1 / w["clock_period"]),
            w["distance"] / w["wave_speed"],
        )
        cycles = (
            w["sample_period"] * w["frequency_offset"] * n
            + flight / period
            + w["phase"] / (2 * mp.pi)
        )
        return (
            _closed(1 - (y - 2 * flight) / period, mp.frac(cycles), jitter, noise / period, mp)
            / period
        )

    @cache
    def slopes(y: Any, n: int) -> tuple[Any, ...]:
        root = mp.sqrt(p(y, n, v))
        return tuple(
            (p(y, n, v | {name: v[name] + h}) - p(y, n, v | {name: v[name] - h})) / (2 * h * root)
            for name, h in zip(QUANTITIES, steps, strict=True)
        )

    low = 2 * v["distance"] / v["wave_speed"] - 7 * noise
    panels = mp.linspace(low, low + true_period + 14 * noise, 12)
    fisher = mp.zeros(3)
    for i, j in zip(*PAIRS, strict=True):
        for n in range(int(link["N"])):
            total = mp.quad(
                lambda y, n=n, i=i, j=j: (
                    slopes(y, n)[i] * slopes(y, n)[j] * steps[i] * steps[j] * 1e16
                ),
                panels,
                method="gauss-legendre",
                maxdegree=3,
            )
            fisher[int(i), int(j)] = fisher[int(j), int(i)] = fisher[int(i), int(j)] + total
    return [float((fisher**-1)[i, i] * steps[i] ** 2 * 1e16) for i in range(3)]


def quadrature_checks() -> Iterator[Check]:
    """Check the density, and the whole bound, against mpmath."""
    mp, errors = precision(25), []
    for x, ramp in ((-0.1, 0.97), (0.5, 0.4), (1.05, 0.02)):
        exact = _convolved(x, ramp, 0.08, 0.12, mp)
        errors.append(float(_generated(x, ramp, 0.08, 0.12)["density"].item() / exact - 1))
    yield within("density", "mpmath convolution", errors, 1e-10, f"{len(errors)} points")
    found = evaluate(ExactEvaluator(), _SHORT_LINK).variance
    ratios = np.array([found[name] for name in QUANTITIES]) / reference_bounds(_SHORT_LINK)
    yield within("exact bounds", "mpmath quadrature", ratios - 1, 1e-6, "3 quantities at K = 2")

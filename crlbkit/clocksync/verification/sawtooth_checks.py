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

_CASES = ((0.004, 0.01, 0.1), (0.93, 0.1, 0.03), (0.4, 0.3, 0.5))  # m = mod1(βn + γ), σ_v and s_w
_DRAWS = 100_000  # for each case; they give the information to about 1%
_DIGITS = 25  # of mpmath; central differences lose 8 of them
_DIFFERENCE_STEP = 1e-8  # in cycles, roughly; the error of a central difference is its square
_DENSITY_TOLERANCE, _BOUND_TOLERANCE = 1e-10, 1e-6  # relative; the second is what the docs promise

# A short record with K = 2, so that the amplitude's tie to the frequency matters.
_SHORT_LINK = DEFAULTS | {
    "N": 2,
    "sample_period": 2e-8,
    "frequency_offset": -2.3e7,
    "snr_in_db": 22,
    "snr_out_db": 18,
}


def _generated_density(x: Any, m: float, jitter: float, noise: float) -> dict[str, FloatArray]:
    branches = density.branch(x, m + np.arange(-3, 4)[:, None], jitter, noise)
    return {name: part.sum(axis=0) for name, part in branches.items()}


def density_checks() -> Iterator[Check]:
    """Check the density and the scores against integration and simulation."""
    rng, route = np.random.default_rng(0), "simulated samples"
    totals, below, shares, scores, products, information = [], [], [], [], [], []
    for m, jitter, noise in _CASES:
        x, step = np.linspace(-10 * noise, 1 + 10 * noise, 20_001, retstep=True)
        p = _generated_density(x, m, jitter, noise)["density"]
        cumulative = (np.cumsum(p) - p / 2) * step
        totals.append(cumulative[-1] - 1)
        drawn = draw(Sawtooth(0.0, 0.0, m, 1.0, jitter, noise), _DRAWS, rng)
        cuts = np.quantile(drawn, np.linspace(0.02, 0.98, 13))
        below.append(drawn < cuts[:, None])
        shares.append(np.interp(cuts, x, cumulative))

        parts = _generated_density(drawn, m, jitter, noise)
        scores.append(
            [part / parts["density"] for name, part in parts.items() if name != "density"]
        )
        table = information_table(jitter, noise)
        own = table.scores(parts) / parts["density"]
        products.append(own[PAIRS[0]] * own[PAIRS[1]])
        information.append(table.at(np.array([m - round(m)]))[0])
    yield within(
        "density integrates to 1",
        "trapezoid rule",
        totals,
        _DENSITY_TOLERANCE,
        f"{len(totals)} cases",
    )
    yield as_expected("density", route, below, shares)
    yield as_expected("scores have mean 0", route, scores, 0.0)
    yield as_expected("scores' covariance is the information", route, products, information)


def _convolved_density(x: Any, m: Any, jitter: Any, noise: Any, mp: Any) -> Any:
    """Return the density as the model defines it: the wrapped Gaussian, blurred by the noise."""

    def integrand(u: Any) -> Any:
        return sum(mp.npdf(u, m + k, jitter) for k in (-1, 0, 1)) * mp.npdf(x, u, noise)

    return mp.quad(integrand, mp.linspace(0, 1, 6), method="gauss-legendre", maxdegree=4)


def _closed_form_density(x: Any, m: Any, jitter: Any, noise: Any, mp: Any) -> Any:
    """Return the density of `sample_information`'s docstring, sharing no code with the bound."""
    s = mp.hypot(jitter, noise)
    tau, total = jitter * noise / s, 0
    for k in (k for k in (-1, 0, 1) if abs(m + k - 0.5) < 0.5 + 8 * jitter):
        mean = (jitter**2 * x + noise**2 * (m + k)) / s**2
        if mean > 0.5:  # by symmetry, so that the difference below does not cancel
            mean = 1 - mean
        total += mp.npdf(x, m + k, s) * (mp.ncdf(mean / tau) - mp.ncdf((mean - 1) / tau))
    return total


def reference_bounds(link: Mapping[str, float]) -> list[float]:
    """Return the exact bounds of a short record by mpmath quadrature and finite differences.

    It integrates F_ij = Σ_n ∫ ∂_i p·∂_j p / p dy directly in distance, frequency offset and phase.
    Rows and columns are scaled to about a cycle each, since mpmath's error control is absolute.
    """
    mp = precision(_DIGITS)
    v = {name: mp.mpf(value) for name, value in link.items()}
    true_period = 1 / (v["frequency_offset"] + 1 / v["clock_period"])
    jitter, noise = 10 ** (-v["snr_in_db"] / 20), true_period * 10 ** (-v["snr_out_db"] / 20)
    increments = [
        _DIFFERENCE_STEP * scale
        for scale in (v["wave_speed"] * true_period, 1 / v["sample_period"], 1)
    ]

    def p(y: Any, n: int, w: Mapping[str, Any]) -> Any:
        """Return the density of sample n, less the reply delay, for the link ``w``."""
        period = 1 / (w["frequency_offset"] + 1 / w["clock_period"])
        flight = w["distance"] / w["wave_speed"]
        cycles = (
            w["sample_period"] * w["frequency_offset"] * n
            + flight / period
            + w["phase"] / (2 * mp.pi)
        )
        return (
            _closed_form_density(
                1 - (y - 2 * flight) / period, mp.frac(cycles), jitter, noise / period, mp
            )
            / period
        )

    @cache
    def scaled_scores(y: Any, n: int) -> tuple[Any, ...]:
        """Return each ∂p/√p."""
        root = mp.sqrt(p(y, n, v))
        return tuple(
            (p(y, n, v | {name: v[name] + h}) - p(y, n, v | {name: v[name] - h})) / (2 * h * root)
            for name, h in zip(QUANTITIES, increments, strict=True)
        )

    # The ramp, and 7 standard deviations of noise beyond each end.
    low = 2 * v["distance"] / v["wave_speed"] - 7 * noise
    panels = mp.linspace(low, low + true_period + 14 * noise, 12)
    rescale = round(1 / _DIFFERENCE_STEP) ** 2
    fisher = mp.zeros(3)
    for i, j in zip(*PAIRS, strict=True):
        for n in range(int(link["N"])):
            total = mp.quad(
                lambda y, n=n, i=i, j=j: (
                    scaled_scores(y, n)[i]
                    * scaled_scores(y, n)[j]
                    * increments[i]
                    * increments[j]
                    * rescale
                ),
                panels,
                method="gauss-legendre",
                maxdegree=3,
            )
            fisher[int(i), int(j)] = fisher[int(j), int(i)] = fisher[int(i), int(j)] + total
    return [float((fisher**-1)[i, i] * increments[i] ** 2 * rescale) for i in range(3)]


def quadrature_checks() -> Iterator[Check]:
    """Check the density, and the whole bound, against mpmath."""
    mp, errors = precision(_DIGITS), []
    for x, m in ((-0.1, 0.97), (0.5, 0.4), (1.05, 0.02)):
        exact = _convolved_density(x, m, 0.08, 0.12, mp)
        errors.append(float(_generated_density(x, m, 0.08, 0.12)["density"].item() / exact - 1))
    yield within(
        "density", "mpmath convolution", errors, _DENSITY_TOLERANCE, f"{len(errors)} points"
    )
    found = evaluate(ExactEvaluator(), _SHORT_LINK).variance
    ratios = np.array([found[name] for name in QUANTITIES]) / reference_bounds(_SHORT_LINK)
    yield within(
        "exact bounds", "mpmath quadrature", ratios - 1, _BOUND_TOLERANCE, "3 quantities at K = 2"
    )

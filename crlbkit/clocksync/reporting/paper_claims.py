"""The claims of the paper's results section, tested on a run of its study."""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.clocksync.bounds.named_bound import UNWRAPPED
from crlbkit.core.tables import Table
from crlbkit.core.units import format_value
from crlbkit.study.critical_values import critical_z
from crlbkit.study.power_laws import fit_power_law
from crlbkit.study.significance import log_mse_se
from crlbkit.study.statistics import DB, Statistics

_Row = tuple[str, str, str]

# How the paper's words are read as numbers.
_FROM_N = 500  # where its claims begin
_SAME_RATE = 0.3  # in powers of N; "follows the decay of"
_FALLS = 3  # standard errors by which a fitted power of N must be negative
_WELL_BELOW_DB = 3  # half the bound, at the median N

# Each is an estimator, a quantity, the N from which the claim holds, its limit on the RMS error,
# that limit in the paper's words, and the share of the sizes that must meet it.
_ACCURACIES = (
    ("pcp", "distance", 500, 1e-3, "mostly below 0.1 cm", 0.5),
    ("lgs", "distance", 500, 1e-3, "mostly below 0.1 cm", 0.5),
    ("pcp", "frequency_offset", 500, 1.0, "below 10 ppb (1 Hz)", 1.0),
    ("pcp", "phase", 500, math.tau / 10, "well below 2π/10", 1.0),
    ("lgs", "phase", 500, math.tau / 100, "below 2π/100", 1.0),
    ("lgs", "frequency_offset", 1500, 0.1, "below 1 ppb (0.1 Hz)", 1.0),
)


def claims_table(results: Statistics) -> Table:
    """Return each claim, whether it held, and the evidence."""
    return Table(
        ["claim", "verdict", "evidence"],
        [*_rates(results), *_under_bound(results), *_accuracies(results)],
    )


def _place(results: Statistics, label: str, quantity: str) -> tuple[int, int]:
    return results.estimators.index(label), results.quantities.index(quantity)


def _verdict(held: object) -> str:
    return "held" if held else "did not hold"


def _rates(results: Statistics) -> Iterator[_Row]:
    places = np.flatnonzero(results.points["N"] >= _FROM_N)

    def power(values: np.typing.NDArray[np.float64]) -> tuple[float, float]:
        return fit_power_law(results, places, values) or (math.nan, math.nan)

    for label in ("pcp", "lgs"):
        fits = [power(curve) for curve in results.best_mse[:, results.estimators.index(label)].T]
        evidence = (
            f"for N ≥ {_FROM_N} it goes as N to the powers {', '.join(f'{p:.2f}' for p, _ in fits)}"
        )
        yield (
            f"{label.upper()}: every MSE falls as N grows",
            _verdict(all(p < -_FALLS * error for p, error in fits)),
            evidence,
        )
    for quantity, follows in (("distance", True), ("frequency_offset", True), ("phase", False)):
        e, q = _place(results, "lgs", quantity)
        own, error = power(results.best_mse[:, e, q])
        bound, _ = power(results.bounds[UNWRAPPED.column][:, q])
        if follows:
            claim, held = "follows the decay of", abs(own - bound) <= _SAME_RATE
        else:
            claim, held = "falls much more slowly than", own - bound > _SAME_RATE
        yield (
            f"LGS: the MSE of {quantity} {claim} the unwrapped bound",
            _verdict(held),
            f"power {own:.2f} ± {error:.2f} against {bound:.2f}; within {_SAME_RATE} counts "
            "as the same",
        )


def _under_bound(results: Statistics) -> Iterator[_Row]:
    chosen = results.points["N"] >= _FROM_N
    for label in ("pcp", "lgs"):
        e, q = _place(results, label, "distance")
        margin = DB * np.log(
            results.bounds[UNWRAPPED.column][chosen, q] / results.best_mse[chosen, e, q]
        )
        evidence = f"for N ≥ {_FROM_N} it lies {margin.min():.1f} to {margin.max():.1f} dB below"
        yield (
            f"{label.upper()}: the distance error is well below the unwrapped bound",
            _verdict(margin.min() > 0 and np.median(margin) > _WELL_BELOW_DB),
            evidence,
        )


def _accuracies(results: Statistics) -> Iterator[_Row]:
    for label, quantity, start, limit, words, share in _ACCURACIES:
        (e, q), sizes = _place(results, label, quantity), results.points["N"]
        chosen = sizes >= start
        rmse, errors = (
            np.sqrt(results.best_mse[chosen, e, q]),
            log_mse_se(results)[chosen, e, q],
        )
        # A miss must be significant: log(MSE/limit²) is compared with the MSE's relative error.
        missed = 2 * np.log(rmse / limit) > critical_z(len(rmse)) * errors
        if 1 - missed.mean() >= share:
            verdict = "held"
        elif missed.mean() < 0.5:
            verdict = "held in part"
        else:
            verdict = "did not hold"
        low, high = (
            format_value(value, results.unit(quantity), 2) for value in (rmse.min(), rmse.max())
        )
        evidence = f"RMS error {low} to {high}"
        if missed.any():
            evidence += (
                f"; significantly over at {missed.sum()} of {len(missed)} sizes, up to N = "
                f"{sizes[chosen][missed].max():.0f}"
            )
        yield f"{label.upper()}: for N ≥ {start} the {quantity} error is {words}", verdict, evidence

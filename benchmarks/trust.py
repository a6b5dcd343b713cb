"""Where `ml` leaves the exact bound: the calibration of `crlbkit.clocksync.trust`. Three minutes.

Links are drawn over a wide range. Each criterion is varied with the others satisfied. A trial's
squared error is divided by its own bound and capped at 100, so that one gross error cannot
decide a row; the worst of the three quantities is shown.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from measuring import show

import crlbkit
from crlbkit.clocksync import trust
from crlbkit.clocksync.bounds.exact_bound import ExactEvaluator
from crlbkit.clocksync.bounds.record_information import record_information
from crlbkit.clocksync.link import QUANTITIES
from crlbkit.clocksync.simulation import draw
from crlbkit_estimators import ml

CRITERIA = {  # the edges of the rows, and the trusted range
    "wraps": ((0.3, 1, trust.MIN_WRAPS, 2, 100), (trust.MIN_WRAPS, math.inf)),
    "near_wrap": ((0, trust.MIN_NEAR_WRAP, 8, 5000), (trust.MIN_NEAR_WRAP, math.inf)),
    "wrap_std_in_jitters": (
        (0, 0.4, trust.MAX_WRAP_STD_IN_JITTERS, 0.6, 1),
        (0, trust.MAX_WRAP_STD_IN_JITTERS),
    ),
    "near_ends": ((0, 2, 4, trust.MIN_NEAR_ENDS, 12), (trust.MIN_NEAR_ENDS, math.inf)),
    "wrap_std": ((0, 0.01, trust.MAX_WRAP_STD, 0.02, 0.04), (0, trust.MAX_WRAP_STD)),
}


def trial(seed: int) -> list[float]:
    """Return the criteria of a random link, and ml's squared errors over the bound."""
    rng = np.random.default_rng(seed)
    size = int(10 ** rng.uniform(1.5, 3.5))
    wraps = min(10 ** rng.uniform(-0.5, 2), size * rng.uniform(0.2, 0.45))
    link = crlbkit.Link(
        snr_in_db=rng.choice([10, 14, 20, 26, 30, 35, 40, 45, 50, 60]),
        snr_out_db=rng.choice([0, 3, 6, 10, 15, 20, 30, 40, 60]),
        frequency_offset=rng.choice([-1e4, 1e4]) * wraps / size,
        phase=rng.uniform(0, math.tau),
    )
    fit, steps = ml(draw(link.sawtooth(), size, rng), link.amplitude), np.arange(size)
    found = link.quantities(fit.offset, fit.frequency, fit.phase)
    errors = np.array([found[name] - getattr(link, name) for name in QUANTITIES])
    errors[2] = math.remainder(errors[2], math.tau)
    _, criteria = record_information(vars(link), steps)
    bound = ExactEvaluator().at(vars(link), steps)[0][:3]
    return [*(getattr(criteria, name) for name in CRITERIA), *np.minimum(errors**2 / bound, 100)]


def rows(table: np.ndarray) -> Iterator[list[str]]:
    """Yield the loss in each range of each criterion."""
    values, ratios = table[:, : len(CRITERIA)], table[:, len(CRITERIA) :]
    low, high = np.transpose([trusted for _, trusted in CRITERIA.values()])
    satisfied = (values >= low) & (values <= high)

    def loss(chosen: np.ndarray) -> str:
        return f"{10 * np.log10(ratios[chosen].mean(axis=0).max()):.1f} dB ({chosen.sum():,})"

    for place, (name, (edges, _)) in enumerate(CRITERIA.items()):
        others = np.delete(satisfied, place, axis=1).all(axis=1)
        ranges = (
            (a, b, others & (values[:, place] >= a) & (values[:, place] < b))
            for a, b in itertools.pairwise(edges)
        )
        yield [
            name,
            "; ".join(f"{a:g} to {b:g}: {loss(chosen)}" for a, b, chosen in ranges if chosen.any()),
        ]
    yield ["all satisfied", loss(satisfied.all(axis=1))]


if __name__ == "__main__":
    trials = Parallel(-1, batch_size=500)(delayed(trial)(seed) for seed in range(80_000))
    show(
        "MSE over the bound (and the number of trials)",
        ["criterion", "loss"],
        rows(np.array(trials)),
    )

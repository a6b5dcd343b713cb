"""The Bayes limit of a random link, how near estimators come to it, and the time that it takes.

    python benchmarks/bayes_sawtooth.py [TRIALS]

With the default of 1000 trials it takes about eight minutes on one core.
"""

import math
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from measuring import show

from crlbkit.clocksync import link
from crlbkit.clocksync.sawtooth_scenario import SawtoothScenario
from crlbkit.clocksync.simulation import draw
from crlbkit.study.draws import Draw
from crlbkit.study.posterior_mean import posterior_mean
from crlbkit_estimators import ml

PRIOR = {
    "distance": Draw("uniform", 1, 3, False),
    "frequency_offset": Draw("uniform", 10, 200, True),
    "phase": Draw("uniform", 0, math.tau, False),
}
SIZES = (10, 25, 50, 100, 200, 400, 800, 2000)
MISSED = 3.0  # nats by which the truth lies above every point of a posterior that missed a mode
SCENARIO = SawtoothScenario([])
DECIBELS = 10 / math.log(10)


@dataclass
class Run:
    """The first three arrays are shaped (trial, quantity). Errors are squared."""

    variance: np.ndarray
    mean_error: np.ndarray
    ml_error: np.ndarray
    missed: int
    seconds: float


def run(size: int, inner: int, outer: int, trials: int) -> Run:
    """Simulate random links, and time their posteriors."""
    search = SCENARIO.search(PRIOR)
    known = {name: value for name, value in link.DEFAULTS.items() if name not in PRIOR}
    known |= {"wave_speed": 3e8, "snr_in_db": inner, "snr_out_db": outer}
    rows, missed, seconds = [], 0, 0.0
    for trial in range(trials):
        rng = np.random.default_rng([size, inner, outer, trial])
        drawn = {name: prior.sample(rng) for name, prior in PRIOR.items()}
        true_link, truth = link.Link(**known, **drawn), np.array(list(drawn.values()))
        record = draw(true_link.sawtooth(), size, rng)
        start = time.process_time()
        posterior = search.posterior(record, known, rng)
        seconds += time.process_time() - start
        missed += search.log_likelihood(record, known | drawn) > posterior.highest + MISSED
        mean = posterior_mean(posterior, SCENARIO)
        with warnings.catch_warnings(action="ignore"):
            fit = SCENARIO.parameters(ml(record, true_link.amplitude))
        estimates = np.array([mean.quantities, list(true_link.quantities(*fit).values())])
        rows.append([mean.variance, *SCENARIO.errors(estimates, truth) ** 2])
    return Run(*np.transpose(rows, (1, 0, 2)), missed, seconds / trials)


def level(values: np.ndarray) -> list[str]:
    """Write each quantity's mean in dB, with its standard error."""
    mean = values.mean(axis=0)
    return written(mean, values / mean, "")


def gap(errors: np.ndarray, variance: np.ndarray) -> list[str]:
    """Write each quantity's MSE over the limit in dB, with its paired standard error."""
    mse, limit = errors.mean(axis=0), variance.mean(axis=0)
    return written(mse / limit, errors / mse - variance / limit, "+")


def written(values: np.ndarray, relative_terms: np.ndarray, sign: str) -> list[str]:
    """Write values in dB. The mean of the terms has the same relative error as they do."""
    errors = relative_terms.std(axis=0, ddof=1) / math.sqrt(len(relative_terms))
    return [
        f"{DECIBELS * math.log(value):{sign}.2f} ± {DECIBELS * error:.2f}"
        for value, error in zip(values, errors, strict=True)
    ]


def show_levels(trials: int) -> None:
    """Print the limit and the two MSEs at the default noise."""
    rows = []
    for size in (25, 50):
        found = run(size, 40, 20, trials)
        rows.append([str(size), "mean posterior variance", *level(found.variance)])
        rows.append(["", "posterior mean", *level(found.mean_error)])
        rows.append(["", "`ml`", *level(found.ml_error)])
    show(f"MSE in dB, {trials} trials", ["N", "", *link.QUANTITIES], rows)


def show_gaps(inner: int, outer: int, sizes: tuple[int, ...], trials: int) -> None:
    """Print how far the estimators lie above the limit."""
    rows = []
    for size in sizes:
        found = run(size, inner, outer, trials)
        gaps = [*gap(found.mean_error, found.variance), *gap(found.ml_error, found.variance)]
        rows.append([str(size), *gaps, str(found.missed), f"{1e3 * found.seconds:.1f}"])
    names = [f"{who}: {name}" for who in ("posterior mean", "`ml`") for name in link.QUANTITIES]
    title = f"dB above the Bayes limit at SNRs of {inner} dB in and {outer} dB out, {trials} trials"
    show(title, ["N", *names, "missed modes", "ms a posterior"], rows)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    run(50, 40, 20, 1)  # compiles
    show_levels(6 * count)
    for snr_in in (20, 40, 60):
        show_gaps(snr_in, 20, SIZES, count)
    for snr_out in (0, 10, 40):
        show_gaps(60, snr_out, (10, 50, 200, 800), count)

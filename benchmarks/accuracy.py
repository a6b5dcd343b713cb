"""How near `ml` comes to the exact bound, and how often `fit` warns. About ten minutes."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from measuring import show

import crlbkit
from crlbkit.clocksync.bounds.exact_bound import ExactEvaluator
from crlbkit.clocksync.link import QUANTITIES
from crlbkit.clocksync.simulation import draw
from crlbkit.jobs.prepare_study import prepare
from crlbkit_estimators import ml
from crlbkit_estimators._ml_local_search import Problem, local_search
from crlbkit_estimators._ml_record import Record

RANDOM = {
    "distance": {"uniform": [1, 3]},
    "frequency_offset": {"uniform": [10, 200], "random_sign": True},
    "phase": {"uniform": [0, math.tau]},
}
LINK = {"clock_period": 1e-8, "sample_period": 1e-4, "reply_delay": 5e-6}
TRIALS = 10_000


def efficiency(folder: Path) -> Iterator[list[str]]:
    """Yield the MSE over the bound in dB, and the coverage of 95% intervals."""
    studies = {"default": {"sweep": {"N": [500, 550, 600, 700, 1000, 2000, 5000]}}}
    for inner, outer in ((40, 20), (40, 10), (40, 3), (20, 30), (14, 30)):
        studies[f"random, SNR {inner} and {outer} dB"] = {
            "values": RANDOM | {"N": 2000, "snr_in_db": inner, "snr_out_db": outer}
        }
    for name, study in studies.items():
        results = crlbkit.report(study, trials=TRIALS, out=folder)
        gaps, errors = (
            -10 * np.log10(results.efficiency[:, 0]),
            4.343 * (results.mse_se / results.mse)[:, 0],
        )
        for size, gap, error, covered in zip(
            results.points["N"], gaps, errors, results.coverage[:, 0], strict=True
        ):
            cells = (
                f"{g:+.2f} ± {e:.2f} dB, {c:.1%}"
                for g, e, c in zip(gap, error, covered, strict=True)
            )
            yield [name, f"{size:.0f}", *cells]


def shortfall() -> Iterator[list[str]]:
    """Yield what limits the frequency at SNRs of 40 and 3 dB: the search, or the likelihood."""
    study = {"trials": TRIALS, "values": RANDOM | {"N": 2000, "snr_in_db": 40, "snr_out_db": 3}}
    design = prepare(study).runner.setup.design

    def trial(number: int) -> list[float]:
        values, rng = design.trial({"N": 2000.0}, number)
        link = crlbkit.Link(**{name: value for name, value in values.items() if name != "N"})
        true, n = link.sawtooth(), np.arange(2000)
        y = draw(true, len(n), rng)
        problem = Problem(
            Record((y - true.offset) / true.amplitude, n - 999.0), np.ones_like, {}, 0.0
        )
        start = [
            0,
            true.frequency,
            true.phase + 999 * true.frequency,
            np.log(true.jitter),
            np.log(true.noise / -true.amplitude),
            0,
        ]
        found = (
            ml(y, link.amplitude).frequency,
            local_search(problem, np.array(start)).point[1],
            ml(y, link.amplitude, jitter=true.jitter, noise=true.noise).frequency,
        )
        return [*((f - true.frequency) ** 2 for f in found), ExactEvaluator().at(values, n)[0][4]]

    *squares, least = np.mean(
        Parallel(-1, batch_size=200)(map(delayed(trial), range(TRIALS))), axis=0
    )
    for name, mse in zip(
        ("as it is", "a local search from the truth", "told the noise levels"), squares, strict=True
    ):
        yield [name, f"{10 * np.log10(mse / least):+.2f} dB"]


def warnings() -> Iterator[list[str]]:
    """Yield how often each kind of record draws a warning, and what outliers and gaps cost."""
    rng = np.random.default_rng(0)
    kinds = {
        "good, N = 1000": lambda: crlbkit.simulate(1000, rng=rng),
        "good, N = 5000": lambda: crlbkit.simulate(5000, rng=rng),
        "white noise of 0.1 to 10 ns, N = 1000": lambda: (
            5.02e-6 + 10 ** rng.uniform(-10, -8) * rng.standard_normal(1000)
        ),
        "a random walk with such steps, N = 1000": lambda: (
            5.02e-6 + 10 ** rng.uniform(-10, -8) * rng.standard_normal(1000).cumsum()
        ),
    }
    for name, make in kinds.items():
        yield [
            name,
            f"{np.mean([bool(crlbkit.fit(make(), LINK).warnings) for _ in range(500)]):.1%} "
            "draw a warning",
        ]
    errors = []
    for _ in range(500):
        clean = crlbkit.simulate(2000, rng=rng)
        spoilt, places = clean.copy(), rng.choice(2000, 120, replace=False)
        spoilt[places[:10]], spoilt[places[20:]] = 1e-3, np.nan
        spoilt[places[10:20]] += rng.uniform(-3e-8, 3e-8, 10)
        fits = [crlbkit.fit(y, LINK).estimates for y in (clean, spoilt)]
        errors.append([[f[k].value - getattr(crlbkit.Link(), k) for k in QUANTITIES] for f in fits])
    of_clean, of_spoilt = np.mean(np.square(errors), axis=0)
    costs = ", ".join(f"{cost:+.2f}" for cost in 10 * np.log10(of_spoilt / of_clean))
    yield ["1% outliers and 5% missing, N = 2000", f"MSE {costs} dB over the clean record's"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        show(f"ml, {TRIALS:,} trials a row", ["link", "N", *QUANTITIES], efficiency(Path(scratch)))
    show("ml at SNR 40 and 3 dB, on the same records", ["search", "frequency"], shortfall())
    show("fit, 500 records a row", ["record", "outcome"], warnings())

"""The posterior and the global maximum likelihood of formula models: accuracy and time.

Run ``python -m benchmarks.bayes_models [tone] [closed] [calibration] [--scale 0.1] [--only TEXT]``.
The scale multiplies every number of trials. Errors are one standard error.
"""

import argparse
import math
import time
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, stats

from benchmarks.measuring import show
from crlbkit import Model
from crlbkit.models.files import load
from crlbkit.models.index import locate
from crlbkit.study.draws import Draw
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.study.search import UnresolvedError

MISSED = 3.0  # the truth's log-likelihood is this far above the highest that a posterior met
SHORT = 0.02  # the maximum is this far under the truth, or under a point of the posterior


def from_catalogue(name):
    return load(locate(name)).model


def uniform(low, high, random_sign=False):
    return Draw("uniform", low, high, random_sign)


def log_uniform(low, high):
    return Draw("log_uniform", low, high, False)


def normal(mean, deviation):
    return Draw("normal", mean, deviation, False)


@dataclass
class Trials:
    """For each trial, the figures of one unknown, which is no angle."""

    variance: list = field(default_factory=list)
    mean_error: list = field(default_factory=list)
    ml_error: list = field(default_factory=list)
    ranks: list = field(default_factory=list)
    missed: int = 0
    short: int = 0
    unresolved: int = 0
    posterior_seconds: float = 0.0
    maximum_seconds: float = 0.0

    def times(self):
        each = 1e3 / max(len(self.variance), 1)
        return f"{self.posterior_seconds * each:.1f}", f"{self.maximum_seconds * each:.1f}"


def run(model, prior, known, trials):
    """Draw truths and records, and search each. The figures are of the prior's first unknown."""
    scenario, rng, found = ModelScenario(model, ()), np.random.default_rng(1), Trials()
    search, name = scenario.search(prior), next(iter(prior))
    known = {k: v for k, v in {**scenario.defaults, **known}.items() if k not in prior}
    for _ in range(max(round(trials), 2)):
        truth = {**known, **{k: draw.sample(rng) for k, draw in prior.items()}}
        record = scenario.case(truth).draw(rng)
        try:
            start = time.process_time()
            posterior = search.posterior(record, known, rng)
            middle = time.process_time()
            result = search.maximum(record, known, rng)
        except UnresolvedError:
            found.unresolved += 1
            continue
        found.maximum_seconds += time.process_time() - middle
        found.posterior_seconds += middle - start
        top = dict(zip(scenario.fitted, scenario.parameters(result), strict=True))
        points, weights = (
            posterior.quantities[:, scenario.quantities.index(name)],
            posterior.weights,
        )
        mean = weights @ points
        found.variance.append(weights @ (points - mean) ** 2)
        found.mean_error.append((mean - truth[name]) ** 2)
        found.ml_error.append((top[name] - truth[name]) ** 2)
        found.ranks.append(weights @ (points < truth[name]))
        at_truth, at_top = (search.log_likelihood(record, v) for v in (truth, {**known, **top}))
        found.missed += at_truth > posterior.highest + MISSED
        found.short += max(at_truth, posterior.highest) > at_top + SHORT
    return found


def decibels(samples):
    mean, error = np.mean(samples), np.std(samples, ddof=1) / math.sqrt(len(samples))
    return f"{10 * math.log10(mean):.2f} ± {10 / math.log(10) * error / mean:.2f}"


TONE = from_catalogue("complex-tone")
FREQUENCY, PHASE = uniform(0, 0.5), uniform(-math.pi, math.pi)
# The Bayes limit and global ML in dB, from a grid of 4000 frequencies and 40,000 trials.
TONE_TABLE = {
    "known": {1: (-59.03, -59.05), 2: (-27.58, -26.30), 3: (-20.24, -18.57), 6: (-17.24, -14.83)},
    "uniform": {1: (-53.14, -53.13), 2: (-25.36, -23.77), 3: (-19.17, -17.30), 6: (-16.99, -14.34)},
}


def tone_table(scale, only):
    rows = []
    for phase, table in TONE_TABLE.items():
        prior = {"f": FREQUENCY} if phase == "known" else {"f": FREQUENCY, "phi": PHASE}
        for sigma, (limit, ml) in table.items():
            found = run(TONE, prior, {"N": 32, "sigma": sigma}, 4000 * scale)
            figures = map(decibels, (found.variance, found.mean_error, found.ml_error))
            rows.append([phase, str(sigma), *figures, f"{limit:.2f}, {ml:.2f}", *found.times()])
    header = ["phase", "σ", "Bayes limit", "posterior mean", "global ML", "reference limit, ML"]
    show("A tone at N = 32: MSE of f in dB", [*header, "posterior ms", "ML ms"], rows)


def polynomial(size):
    names = "abcd"[:size]
    mean = " + ".join(f"{name}*n^{power}" for power, name in enumerate(names))
    return Model(unknown=list(names), mean=mean, variance="sigma^2"), names


def delay():
    family = {"name": "custom", "log_density": "-(y - d)", "support": ["d", "inf"]}
    return Model(unknown=["d"], family=family)


def delay_limit(size, width):
    """With d uniform on 0 to W, the posterior is an exponential of rate N, cut to 0 … min(y, W)."""

    def variance(end):
        return 1 / size**2 - (end / 2 / math.sinh(min(size * end / 2, 300))) ** 2

    within = integrate.quad(lambda t: variance(t) * -math.expm1(-size * t) / width, 0, width)[0]
    return within + variance(width) * -math.expm1(-size * width) / (size * width)


def closed_forms(scale, only):
    rows = []
    for size in range(1, 5):
        model, names = polynomial(size)
        for sigma in (3, 1e-6):
            prior = {name: normal(1, 2) for name in names}
            found = run(model, prior, {"N": 12, "sigma": sigma}, 200 * scale)
            design = np.vander(np.arange(12.0), size, increasing=True)
            exact = np.linalg.inv(design.T @ design / sigma**2 + np.eye(size) / 4)[0, 0]
            rows.append((f"polynomial, {size} unknowns, σ = {sigma:g}", exact, found))
    for size in (3, 100):
        found = run(delay(), {"d": uniform(0, 2)}, {"N": size}, 2000 * scale)
        rows.append((f"exponential delay, N = {size}", delay_limit(size, 2), found))
    show(
        "The Bayes limit over its closed form, in dB",
        ["model", "ratio", "unresolved", "posterior ms", "ML ms"],
        (
            [
                label,
                decibels(np.array(found.variance) / exact),
                str(found.unresolved),
                *found.times(),
            ]
            for label, exact, found in rows
        ),
    )


def hard_cases():
    """Yield a label, a model, a prior, the known values and a number of trials."""
    both = {"f": FREQUENCY, "phi": PHASE}
    three = {**both, "A": uniform(0.5, 2)}
    for size, sigma, trials in [
        (32, 1e-3, 1000),
        (32, 1.5, 1000),
        (1000, 9, 200),
        (1000, 0.1, 200),
    ]:
        yield f"tone, N = {size}, σ = {sigma}", TONE, both, {"N": size, "sigma": sigma}, trials
    signed = {"f": uniform(0.05, 0.3, random_sign=True), "A": log_uniform(0.2, 5)}
    yield "tone, signed f and A", TONE, signed, {"N": 32}, 500
    yield "real tone", from_catalogue("real-tone"), three, {"N": 32}, 300
    yield "one-bit tone", from_catalogue("one-bit-tone"), three, {"N": 32, "sigma": 0.5}, 100
    two_tones = Model(
        unknown=["f", "g", "p", "q"],
        family="complex-gaussian",
        mean="exp(1j*(2*pi*f*n + p)) + exp(1j*(2*pi*g*n + q))",
        variance="sigma^2",
    )
    for sigma in (0.05, 2):
        values, prior = {"N": 32, "sigma": sigma}, {**three, "k": uniform(0, 0.01)}
        yield f"chirp, σ = {sigma}", from_catalogue("chirp"), prior, values, 100
        prior = {"f": FREQUENCY, "g": FREQUENCY, "p": PHASE, "q": PHASE}
        yield f"two tones, σ = {sigma}", two_tones, prior, values, 60
    offset = Model(unknown=["f", "c"], mean="c + cos(2*pi*f*n)", variance=0.1)
    yield "tone on an offset", offset, {"f": FREQUENCY, "c": uniform(-50, 50)}, {"N": 32}, 300
    prior = {"r": uniform(0.3, 0.99), "A": log_uniform(0.1, 100)}
    yield "decay", from_catalogue("exponential-decay"), prior, {"N": 20, "sigma": 0.1}, 400
    prior = {"tau": log_uniform(1, 30), "A": log_uniform(1, 1000)}
    yield "Poisson decay", from_catalogue("poisson-decay"), prior, {"N": 20}, 400
    prior = {"T2": uniform(20, 200), "S0": uniform(2, 40)}
    yield "Rician decay", from_catalogue("t2-decay"), prior, {"N": 8}, 300
    prior = {"b": normal(34, 5), "a": normal(-60, 5)}
    yield "dose response", from_catalogue("dose-response"), prior, {"N": 8}, 300
    prior = {"x": uniform(-100, 200), "y": uniform(-100, 200), "bias": uniform(-100, 100)}
    yield "time differences", from_catalogue("time-difference"), prior, {"N": 4}, 300
    values = {"N": 8, "snapshots": 10, "power": 0.3}
    yield (
        "direction",
        from_catalogue("direction-of-arrival"),
        {"theta": uniform(-1, 1)},
        values,
        1000,
    )
    laplace = Model(
        unknown=["a", "b"], family={"name": "laplace", "location": "a + b*n", "scale": 1}
    )
    yield "Laplace line", laplace, {"a": uniform(-50, 50), "b": normal(0, 3)}, {"N": 10}, 400
    family = {"name": "student-t", "location": "a", "scale": 1, "dof": 1}
    yield (
        "Cauchy level",
        Model(unknown=["a"], family=family),
        {"a": uniform(-1e4, 1e4)},
        {"N": 4},
        1000,
    )
    pulse = Model(unknown=["t", "w"], mean="step(n - t) - step(n - t - w)", variance="sigma^2")
    for sigma in (0.1, 0.8):
        prior, values = {"t": uniform(0, 80), "w": uniform(5, 20)}, {"N": 100, "sigma": sigma}
        yield f"rectangular pulse, σ = {sigma}", pulse, prior, values, 300
    family = {"name": "custom", "log_density": "-(y - a - b*n)", "support": ["a + b*n", "inf"]}
    prior = {"a": uniform(0, 100), "b": uniform(-1, 1)}
    yield "delays on a line", Model(unknown=["a", "b"], family=family), prior, {"N": 30}, 300
    product = Model(unknown=["a", "b"], mean="a*b", variance="sigma^2")
    for sigma in (0.1, 0.003):
        prior, values = {"a": uniform(0.2, 2), "b": uniform(0.2, 2)}, {"N": 4, "sigma": sigma}
        yield f"only a·b is seen, σ = {sigma}", product, prior, values, 200


def calibration(scale, only):
    rows = []
    for label, model, prior, known, trials in hard_cases():
        if only not in label:
            continue
        found = run(model, prior, known, trials * scale)
        row = [label, str(len(found.variance)), "", "", ""]
        if len(found.variance) > 1:
            # The posterior's weight below the truth is uniform from 0 to 1 (Kolmogorov–Smirnov).
            chance = stats.kstest(found.ranks, "uniform").pvalue
            row[2:] = decibels(found.variance), decibels(found.mean_error), f"{chance:.3f}"
        rows.append(
            [*row, *map(str, (found.missed, found.short, found.unresolved)), *found.times()]
        )
    header = ["model", "trials", "variance dB", "MSE dB", "p of ranks", "modes missed"]
    show("Calibration", [*header, "ML short", "unresolved", "posterior ms", "ML ms"], rows)


if __name__ == "__main__":
    PARTS = {"tone": tone_table, "closed": closed_forms, "calibration": calibration}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.scale, arguments.only)

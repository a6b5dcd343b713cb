"""Models whose sample points are columns of data."""

from collections.abc import Callable

from benchmarks.differential.draft import rounded
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.draft import ExperimentDraft
from benchmarks.differential.experiments.formulas import column, defined
from benchmarks.differential.formulas import (
    Formula,
    absolute,
    atan,
    cos,
    delta,
    exp,
    j,
    log,
    m,
    minimum,
    n,
    pi,
    sin,
    sqrt,
)
from benchmarks.differential.kinds import white_noise
from benchmarks.differential.terms import signal, total


def sample_points(d: ExperimentDraft) -> Experiment:
    """Irregular, clustered or repeated times."""
    d.choose_size(120)
    d.choose_points(d.in_turn(["irregular", "clustered", "repeated"]))
    family = d.in_turn(["gaussian", "gaussian", "poisson", "complex-gaussian"])
    rate = d.unknown("g", d.power(-1, 0.5) / d.duration)
    mean = d.sometimes_named("shape", signal(d, family)) * exp(-rate * d.time)
    return d.finish(mean, **white_noise(d, family))


def far_points(d: ExperimentDraft) -> Experiment:
    """Times such as Julian dates or Unix seconds, far from their origin."""
    d.choose_size(120)
    start = rounded(d.power(3, 9.3), 4)
    d.choose_points(d.form.choice(["irregular", "irregular", "repeated"]), start)
    t, amplitude = d.time, d.unknown("A", d.power(-1, 1))

    def polynomial() -> Formula:
        return amplitude + d.unknown("b", d.between(-2, 2)) * t + d.unknown("c", 0.5) * t**2

    def tone() -> Formula:
        frequency = d.unknown("f", rounded(d.between(0.01, 2) / d.interval, 6))
        return amplitude * cos(2 * pi * frequency * t + d.unknown("p", d.between(-3, 3)))

    def pulse() -> Formula:
        centre = d.unknown("x", start + d.between(0.2, 0.8) * d.duration)
        distance = defined("u", (t - centre) / d.either("w", d.between(0.1, 0.4) * d.duration))
        return amplitude * exp(-(distance**2) / 2)

    def decay() -> Formula:
        elapsed = defined("elapsed", t - d.known("t0", start))
        return amplitude * exp(-d.unknown("k", d.power(-1, 1) / d.duration) * elapsed)

    return d.finish(d.in_turn([polynomial, tone, pulse, decay])(), **white_noise(d))


def zeros_in_data(d: ExperimentDraft) -> Experiment:
    """Formulas that read 0/0 or 0·log(0) where a time or a dose is 0."""
    d.choose_size(40)
    d.choose_points("with zeros")
    x = d.sometimes_named("x", d.unknown("k", d.power(-0.5, 1) / d.duration) * d.time)
    shapes: list[Callable[[], Formula]] = [
        lambda: sin(x) / x,
        lambda: 1 / (1 + x ** d.unknown("h", d.between(0.7, 3))),
        lambda: (1 - exp(-x)) / x + x * log(x),
        lambda: (1 - cos(x)) / x**2,
    ]
    mean = d.unknown("A", d.power(-1, 1)) * d.in_turn(shapes)() + d.either("c", d.between(-2, 2))
    return d.finish(mean, limit_in="t", **white_noise(d))


def _anchors(d: ExperimentDraft) -> Experiment:
    """Ranges and bearings from anchors that may lie nearly on a line."""
    flatness = d.power(-8, 0)
    east = d.unknown("x", d.between(-50, 50)) - d.column("ax", lambda: d.between(-100, 100))
    across = d.column("ay", lambda: rounded(flatness * d.between(-100, 100), 6))
    north = d.unknown("z", rounded(flatness * d.between(-50, 50), 6)) - across
    east, north = defined("east", east), defined("north", north)
    means = [defined("distance", sqrt(east**2 + north**2)) + d.either("bias", d.between(0, 9))]
    if d.form.random() < 0.5:
        means.append(atan(north / east))
    return d.finish(means, variance=d.column("s", lambda: d.power(-2, 1)) ** 2)


def _collinear(d: ExperimentDraft) -> Experiment:
    """A regression whose third column is the sum of two others, exactly or nearly."""
    u, v = (d.column(name, lambda: round(d.between(-9, 9), 1)) for name in "uv")
    gap, sums = d.rng.choice([0, d.power(-11, -2)]), zip(d.data["u"], d.data["v"], strict=True)
    w = d.column("w", lambda: round(sum(next(sums)), 1) + gap * d.rng.randint(-3, 3))
    a, b, c = (d.unknown(name, d.between(-2, 2)) for name in "abc")
    return d.finish(a * u + b * v + c * w, quantities={"Q": a + c}, **white_noise(d))


def _exposures(d: ExperimentDraft) -> Experiment:
    """Counts whose exposures are decades apart, with a covariate that is 0 or 1."""
    covariates = [
        d.column("u", lambda: d.between(-3, 3)),
        d.column("v", lambda: d.rng.randint(0, 1)),
    ]
    slopes = total([d.unknown("b", d.between(-2, 2)) * x for x in covariates])
    rate = defined("rate", exp(defined("eta", d.unknown("a", d.between(-9, 9)) + slopes)))
    return d.finish(d.column("exposure", lambda: d.power(-6, 6)) * rate, family="poisson")


def _sensor_array(d: ExperimentDraft) -> Experiment:
    """A plane wave on scattered sensors, whose noise levels are decades apart."""
    u, v = (d.column(name, lambda: d.between(-5, 5)) for name in "uv")
    bearing = d.unknown("theta", d.between(-3, 3))
    phase = 2 * pi * (u * cos(bearing) + v * sin(bearing)) + d.unknown("p", d.between(-3, 3))
    mean = d.either("A", d.power(-1, 1)) * exp(j * defined("phase", phase))
    variance = d.either("level", d.power(-3, 1)) * d.column("s", lambda: d.power(-8, 8))
    return d.finish(mean, variance=variance, family="complex-gaussian")


def several_columns(d: ExperimentDraft) -> Experiment:
    """Two to four columns."""
    d.choose_size(60)
    return d.in_turn([_anchors, _collinear, _exposures, _sensor_array])(d)


def covariance_over_data(d: ExperimentDraft) -> Experiment:
    """A Gaussian process at the times t[n] and t[m], with white noise that may be tiny."""
    d.choose_size(24)
    layout = d.in_turn(["irregular", "clustered", "repeated", "irregular", "irregular"])
    start = d.in_turn([0, 0, 0, 1, 0]) * rounded(d.power(3, 9), 4)
    d.choose_points(layout, start)
    here, there = column("t", n), column("t", m)
    length = d.either("l", d.power(-1.5, 1) * d.duration)
    lag = absolute(here - there) / length
    scaled = [defined("u", column("t", step) / length, step) for step in (n, m)]
    shape = d.in_turn(
        [
            exp(-lag),
            exp(-((scaled[0] - scaled[1]) ** 2) / 2),
            minimum(here, there) / length,
            (1 + lag) * exp(-lag),
            exp(-lag) * cos(3 * (scaled[0] - scaled[1])),
        ]
    )
    floor = d.power(-7, 0)
    errors = d.column("s", lambda: rounded(floor * d.between(0.5, 2), 3))
    covariance = d.either("q", d.power(-2, 2)) * shape + errors * column("s", m) * delta(n - m)
    mean = d.unknown("a", d.between(-2, 2)) + d.either("b", d.between(-2, 2)) * d.time
    return d.finish(mean, covariance=covariance)

"""Models with special functions, and with the parts of complex numbers."""

from collections.abc import Callable

from benchmarks.differential.draft import rounded
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.draft import ExperimentDraft
from benchmarks.differential.experiments.formulas import (
    besseli,
    besselj,
    conj,
    expit,
    gamma,
    im,
    loggamma,
    re,
    sinc,
)
from benchmarks.differential.formulas import Formula, N, exp, j, log, n, pi
from benchmarks.differential.kinds import white_noise

Shape = Callable[[ExperimentDraft], Formula]


def _near_a_sample(d: ExperimentDraft) -> Formula:
    """Return the distance from an unknown that lies on a sample, just off it, or anywhere."""
    offset = d.rng.choice([0, d.power(-11, -3), d.between(0, 1)])
    return n - d.unknown("tau", d.rng.randrange(d.size) + offset)


def _sinc(d: ExperimentDraft) -> Formula:
    bandwidth = d.rng.choice([1, 0.5, d.power(-5, 0), d.power(0, 3)])
    return sinc(d.unknown("B", bandwidth) * _near_a_sample(d))


def _besselj(d: ExperimentDraft) -> Formula:
    return besselj(d.form.choice([0, 1, 2]), d.unknown("k", d.power(-5, 3)) * _near_a_sample(d))


def _airy(d: ExperimentDraft) -> Formula:
    x = d.unknown("k", d.power(-2, 0.5)) * _near_a_sample(d)
    return (2 * besselj(1, x) / x) ** 2


def _sidebands(d: ExperimentDraft) -> Formula:
    return besselj(n, d.unknown("beta", d.power(-3, 2)))


def _besseli(d: ExperimentDraft) -> Formula:
    x = d.unknown("k", d.power(-4, 4)) * (n + 1) / N
    return besseli(d.form.choice([0, 1, 2.5]), x) * exp(-x)


def _besseli_ratio(d: ExperimentDraft) -> Formula:
    x = d.unknown("k", d.power(-4, 5)) * (n + 1) / N
    return besseli(1, x) / besseli(0, x)


def _gamma(d: ExperimentDraft) -> Formula:
    """Its argument may be negative, beside a pole, or so large that float64 overflows."""
    start = d.rng.choice([d.power(-6, 2.6), -d.between(0.01, 0.99) - 3, d.power(-8, -2) - 2])
    a = d.unknown("a", start)
    return gamma(a + n) / gamma(a + n + d.either("h", rounded(d.between(0.1, 0.9), 2) + 0.00005))


def _loggamma(d: ExperimentDraft) -> Formula:
    a = d.unknown("a", d.power(-4, 8))
    return loggamma(a + n) - loggamma(a) - n * log(a) + 1


def _expit(d: ExperimentDraft) -> Formula:
    """A transition that may lie far outside the record."""
    slope = d.unknown("k", d.sign() * d.power(-2, 1.7) / d.size)
    return expit(slope * (n - d.unknown("x", d.between(-2, 3) * d.size)))


def special_functions(d: ExperimentDraft) -> Experiment:
    """Each function at small and large arguments, and at its special points."""
    d.choose_size(24)
    shapes: list[Shape] = [
        *(_sinc, _besselj, _airy, _sidebands, _besseli, _besseli_ratio),
        *(_gamma, _loggamma, _expit, _sinc),
    ]
    shape = d.in_turn(shapes)
    mean = d.either("A", d.power(-1, 1)) * d.sometimes_named("shape", shape(d))
    return d.finish(mean, limit_in="tau" if shape is _airy else None, **white_noise(d))


def complex_parts(d: ExperimentDraft) -> Experiment:
    """A resonance seen in its two parts, in its power, or with an image of itself."""
    d.choose_size(60)
    detuning = (n - d.unknown("x", d.between(0, 1) * d.size)) / d.either("w", d.power(-2, 3))
    turn = exp(j * (d.either("p", d.between(-3, 3)) + 2 * pi * d.either("f", d.power(-4, -1)) * n))
    z = d.sometimes_named("z", d.unknown("A", d.power(-1, 1)) * turn / (1 + j * detuning))
    variants: list[Callable[[], Experiment]] = [
        lambda: d.finish([re(z), im(z)], **white_noise(d)),
        lambda: d.finish(re((1 + z) * conj(1 + z)), family="poisson"),
        lambda: d.finish(
            z + d.unknown("g", d.power(-6, 0)) * conj(z), **white_noise(d, "complex-gaussian")
        ),
    ]
    return d.in_turn(variants)()

"""The terms that random means, variances and covariances are composed of.

A term of a mean has a size near 1 over the record, and is given an amplitude by `signal`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

from benchmarks.differential.draft import Draft
from benchmarks.differential.formulas import (
    Formula,
    N,
    absolute,
    atan,
    cos,
    delta,
    erfc,
    exp,
    j,
    log,
    m,
    maximum,
    minimum,
    n,
    pi,
    sin,
    sqrt,
    step,
    tanh,
)

Term = Callable[[Draft, Formula], Formula]
"""Takes the draft and an amplitude, or for noise a variance."""


def _rate(d: Draft) -> Formula:
    return d.either("k", d.power(-1.5, 1) / d.duration)


def _width(d: Draft) -> Formula:
    return d.either("w", d.between(0.08, 0.5) * d.duration)


def _from_centre(d: Draft) -> Formula:
    return (d.time - d.either("x", d.between(0.1, 0.9) * d.duration)) / _width(d)


def _angle(d: Draft) -> Formula:
    frequency = d.either("f", d.between(0.01, 0.49) / d.interval)
    return 2 * pi * frequency * d.time + d.either("p", d.between(-3, 3))


def _chirp_angle(d: Draft) -> Formula:
    return _angle(d) + d.either("c", d.between(0.1, 3) / d.duration**2) * d.time**2


POSITIVE: list[Term] = [
    lambda d, a: a,
    lambda d, a: a * n / N + a / 10,
    lambda d, a: a * exp(-_rate(d) * d.time),
    lambda d, a: a * d.either("r", d.between(0.5, 1.02)) ** n,
    lambda d, a: a * exp(-(_from_centre(d) ** 2) / 2),
    lambda d, a: a / (1 + _from_centre(d) ** 2),
    lambda d, a: a / (1 + exp(-_from_centre(d))),
    lambda d, a: a * erfc(_from_centre(d)),
    lambda d, a: a * (n + 1) ** d.either("g", d.between(-2, 1)),
    lambda d, a: a * (1 + d.either("V", d.between(0.1, 0.99)) * cos(_angle(d))),
    lambda d, a: a * log(2 + _rate(d) * d.time),
    lambda d, a: a * sqrt(1 + _rate(d) * d.time),
]
REAL: list[Term] = [
    *POSITIVE,
    lambda d, a: a * n,
    lambda d, a: a * (n / N) ** 2,
    lambda d, a: a * cos(_angle(d)),
    lambda d, a: a * sin(_angle(d)) * exp(-_rate(d) * d.time),
    lambda d, a: a * cos(_chirp_angle(d)),
    lambda d, a: a * tanh(_from_centre(d)),
    lambda d, a: a * atan(_rate(d) * d.time),
    lambda d, a: a * d.time / (_width(d) + d.time),
    lambda d, a: a * step(n - d.known("edge", d.size // 2 - 0.5)),
    lambda d, a: a * absolute(n - d.either("knee", d.size // 3 + d.between(0.1, 0.9))),
]
COMPLEX: list[Term] = [
    lambda d, a: a * exp(j * _angle(d)),
    lambda d, a: a * exp(j * _angle(d) - _rate(d) * d.time),
    lambda d, a: a * exp(j * _chirp_angle(d)),
    lambda d, a: a * exp(j * d.either("p", d.between(-3, 3))),
    lambda d, a: a / (1 + j * _from_centre(d)),
    lambda d, a: a * exp(j * pi * n * sin(d.either("theta", d.between(-1.5, 1.5)))),
]
TERMS = {"gaussian": REAL, "complex-gaussian": COMPLEX, "poisson": POSITIVE}


def signal(d: Draft, family: str = "gaussian", scale: float = 1.0, most: int = 2) -> Formula:
    """Return a sum of up to ``most`` terms that suit the family, with sizes near ``scale``."""
    terms = d.form.sample(TERMS[family], d.form.randint(1, most))
    return total([term(d, d.either("A", scale * d.power(-1, 1))) for term in terms])


def total(formulas: Sequence[Formula]) -> Formula:
    """Return the sum."""
    return reduce(add, formulas)


def varying_variance(d: Draft, mean: Formula) -> Formula:
    """Return a variance that depends on n or on the real mean's parameters."""
    variances: list[Term] = [
        lambda d, v: v * (n + 1),
        lambda d, v: v * exp(_rate(d) * d.time),
        lambda d, v: v * d.either("rho", d.between(0.7, 1.3)) ** n,
        lambda d, v: v + (d.either("h", d.power(-3, 0)) * mean) ** 2,
        lambda d, v: v * (1 + mean**2) ** d.either("h", d.between(0.2, 1.5)),
        lambda d, v: v + d.either("u", d.power(-6, 2)) * n**2,
    ]
    return d.form.choice(variances)(d, d.either("v", d.power(-4, 1)))


def white(d: Draft, variance: Formula) -> Formula:
    """White noise."""
    return variance * delta(n - m)


def random_walk(d: Draft, variance: Formula) -> Formula:
    """Brownian motion, sampled from time 1."""
    return variance * minimum(n + 1, m + 1)


def integrated_random_walk(d: Draft, variance: Formula) -> Formula:
    """The integral of Brownian motion, sampled from time 1."""
    early, late = minimum(n + 1, m + 1), maximum(n + 1, m + 1)
    return variance * early**2 * (3 * late - early) / 6


def squared_exponential(d: Draft, variance: Formula) -> Formula:
    """A smooth process, with a tiny nugget."""
    smooth = variance * exp(-((n - m) ** 2) / (2 * d.either("l", d.between(1, 8)) ** 2))
    return smooth + d.known("s", d.power(-8, -2)) ** 2 * delta(n - m)


def autoregressive(d: Draft, variance: Formula) -> Formula:
    """AR(1), with a coefficient that is mostly near 1."""
    coefficient = d.form.choice([d.known, d.unknown])("rho", 1 - d.power(-11, -0.1))
    shape = coefficient ** absolute(n - m)
    return variance * d.form.choice([shape, shape / (1 - coefficient**2)])


def fractional(d: Draft, variance: Formula) -> Formula:
    """Fractional Gaussian noise, with a Hurst exponent up to 0.99999."""
    power = 2 * d.either("H", 1 - d.power(-5, -0.05))
    above, at, below = (absolute(lag) ** power for lag in (n - m + 1, n - m, n - m - 1))
    return variance * (above - 2 * at + below) / 2


def matern(d: Draft, variance: Formula) -> Formula:
    """The Matérn process of order 3/2."""
    distance = absolute(n - m) / d.either("l", d.power(0, 4))
    return variance * (1 + distance) * exp(-distance)


COVARIANCES: list[Term] = [
    integrated_random_walk,
    squared_exponential,
    autoregressive,
    fractional,
    matern,
    random_walk,
]

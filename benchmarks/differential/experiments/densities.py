"""The log-density of each family, and where to take its sums and integrals.

An integral over y is taken over a variable z, in which the integrand is smooth and has a width
near 1 whatever the parameters. Beyond the outer breaks lies under 1e-20 of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpmath import mp

from benchmarks.differential.experiments.formulas import besseli, loggamma, y
from benchmarks.differential.formulas import Formula, absolute, cos, exp, log, number, pi, sqrt

# The function y(z), and the values of z that cut its range into pieces.
Substitution = tuple[Callable[[Any], Any], Sequence[Any]]

LINE, POSITIVE = ("-inf", "inf"), ("0", "inf")


@dataclass(frozen=True)
class Density:
    """A distribution. Both functions take its parameters by name: as formulas, and as numbers."""

    log_density: Callable[..., Formula]
    region: Callable[..., Any]
    """Returns a `Substitution`, or if ``discrete`` the range of whole numbers to sum over."""
    support: tuple[str, str] = LINE
    discrete: bool = False


def _around(location: Any, scale: Any, breaks: Sequence[Any] = (-5, -2, 0, 2, 5)) -> Substitution:
    """y = location + scale·sinh(z). The default suits tails that fall exponentially."""
    return lambda z: location + scale * mp.sinh(z), breaks


def _power_tails(location: Any, scale: Any, power: Any) -> Substitution:
    """For tails whose mass falls as y^-power."""
    outer = [mp.mpf(3), 3 + 12 / power, 4 + 60 / power]
    return _around(location, scale, [*(-z for z in reversed(outer)), 0, *outer])


def _logarithmic(scale: Any, power: Any) -> Substitution:
    """For a y of which (y/scale)^power is like an exponential variable."""
    return lambda z: scale * mp.exp(z / power), (-60, -15, -3, 1, 4.3)


def _student_t(location: Formula, scale: Formula, dof: Formula) -> Formula:
    constant = loggamma((dof + 1) / 2) - loggamma(dof / 2) - log(pi * dof) / 2 - log(scale)
    return constant - (dof + 1) / 2 * log(1 + ((y - location) / scale) ** 2 / dof)


def _rician(amplitude: Formula, sigma: Formula) -> Formula:
    exponent = (y**2 + amplitude**2) / (2 * sigma**2)
    return log(y / sigma**2) - exponent + log(besseli(0, y * amplitude / sigma**2))


def _rician_region(amplitude: Any, sigma: Any) -> Substitution:
    low = max(-amplitude / sigma, -11)
    return lambda z: amplitude + sigma * z, (low, (low + 11) / 2 - 1, 11)


def _binomial(trials: Formula, probability: Formula) -> Formula:
    ways = loggamma(trials + 1) - loggamma(y + 1) - loggamma(trials - y + 1)
    return ways + y * log(probability) + (trials - y) * log(1 - probability)


BUILT_IN = {
    "laplace": Density(
        lambda location, scale: -absolute(y - location) / scale - log(2 * scale), _around
    ),
    "student-t": Density(
        _student_t, lambda location, scale, dof: _power_tails(location, scale, dof)
    ),
    "von-mises": Density(
        lambda location, concentration: (
            concentration * cos(y - location) - log(2 * pi * besseli(0, concentration))
        ),
        lambda location, concentration: (lambda z: location + z, (-mp.pi, 0, mp.pi)),
    ),
    "gamma": Density(
        lambda shape, rate: shape * log(rate) - loggamma(shape) + (shape - 1) * log(y) - rate * y,
        lambda shape, rate: _logarithmic(shape / rate, min(shape, 1)),
    ),
    "rician": Density(_rician, _rician_region),
    "binomial": Density(
        _binomial, lambda trials, probability: range(int(trials) + 1), discrete=True
    ),
}


def _normal(x: Formula, std: Formula | float) -> Formula:
    return exp(-((x / std) ** 2) / 2) / (sqrt(2 * pi) * std)


def _logistic(location: Formula, scale: Formula) -> Formula:
    z = (y - location) / scale
    return -z - 2 * log(1 + exp(-z)) - log(scale)


def _gumbel(location: Formula, scale: Formula) -> Formula:
    z = (y - location) / scale
    return -z - exp(-z) - log(scale)


def _two_peaks_region(distance: Any, width: Any, weight: Any) -> Substitution:
    """Cut around each peak, and finely on the flanks, where one peak takes over from the other."""
    offsets = (-11, -8, -6, -4, -2, 0, 2, 4, 6, 8, 11)
    return lambda z: z, sorted({*offsets, *(distance + width * k for k in offsets)})


def _beta(first: Formula, second: Formula) -> Formula:
    constant = loggamma(first + second) - loggamma(first) - loggamma(second)
    return constant + (first - 1) * log(y) + (second - 1) * log(1 - y)


def _beta_region(first: Any, second: Any) -> Substitution:
    breaks = (-5 - 55 / first, -12, -4, 0, 4, 12, 5 + 55 / second)
    return lambda z: 1 / (1 + mp.exp(-z)), sorted(breaks)


def _negative_binomial(mean: Formula, size: Formula) -> Formula:
    ways = loggamma(y + size) - loggamma(size) - loggamma(y + 1)
    return ways + size * log(size / (size + mean)) + y * log(mean / (size + mean))


CUSTOM = {
    "logistic": Density(_logistic, _around),
    "gumbel": Density(_gumbel, lambda location, scale: _around(location, scale, (-2.2, 0, 2, 5))),
    "cauchy": Density(
        lambda location, scale: -log(pi * scale * (1 + ((y - location) / scale) ** 2)),
        lambda location, scale: _power_tails(location, scale, mp.one),
    ),
    "subbotin": Density(
        lambda location, scale: (
            -(absolute((y - location) / scale) ** 1.5) - log(2 * scale) - loggamma(number(5) / 3)
        ),
        lambda location, scale: (lambda z: location + scale * z * abs(z), (-4, -2, 0, 2, 4)),
    ),
    "weibull": Density(
        lambda scale, shape: (
            log(shape / scale) + (shape - 1) * log(y / scale) - (y / scale) ** shape
        ),
        lambda scale, shape: _logarithmic(scale, shape),
        POSITIVE,
    ),
    "log-normal": Density(
        lambda centre, width: (
            -(((log(y) - centre) / width) ** 2) / 2 - log(sqrt(2 * pi) * width * y)
        ),
        lambda centre, width: (lambda z: mp.exp(centre + width * z), (-11, -3, 3, 11)),
        POSITIVE,
    ),
    "beta": Density(_beta, _beta_region, ("0", "1")),
    "truncated exponential": Density(
        lambda rate: log(rate / (1 - exp(-rate))) - rate * y,
        lambda rate: (lambda z: z, (0, min(1, 70 / rate))),
        ("0", "1"),
    ),
    "two peaks": Density(
        lambda distance, width, weight: log(
            (1 - weight) * _normal(y, 1) + weight * _normal(y - distance, width)
        ),
        _two_peaks_region,
    ),
    "negative binomial": Density(
        _negative_binomial,
        lambda mean, size: range(int(60 + 3 * mean + 70 * mean / min(size, mp.sqrt(size)))),
        POSITIVE,
        discrete=True,
    ),
    "positive poisson": Density(
        lambda rate: y * log(rate) - rate - loggamma(y + 1) - log(1 - exp(-rate)),
        lambda rate: range(max(1, int(rate - 12 * rate**0.5)), int(rate + 12 * rate**0.5) + 40),
        ("1", "inf"),
        discrete=True,
    ),
}

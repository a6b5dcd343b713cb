"""The kinds of case, and the case that belongs to each number.

A kind is a function from a `Draft` to a `Case`. A change to `KINDS` renumbers the cases, so add
kinds at the end of `experiments.kinds`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from benchmarks.differential import terms
from benchmarks.differential.case import Case
from benchmarks.differential.draft import CASES_PER_MODEL, LONGEST_SHORT, SWITCHES, Draft, rounded
from benchmarks.differential.formulas import (
    Formula,
    N,
    cos,
    erf,
    exp,
    j,
    log,
    m,
    n,
    number,
    pi,
    sin,
    sqrt,
)
from benchmarks.differential.terms import signal, total

Kind = Callable[[Draft], Case]
T = TypeVar("T")


def white_noise(d: Draft, family: str = "gaussian", scale: float = 1.0) -> dict[str, Any]:
    """Return the keys of a case for independent noise of one level."""
    if family == "poisson":
        return {"family": family}
    return {"family": family, "variance": d.either("sigma", scale * d.power(-3, 1)) ** 2}


def _composed(family: str) -> Kind:
    def kind(d: Draft) -> Case:
        d.choose_size()
        if d.form.random() < 0.3:
            d.choose_interval(-3, 1)
        scale = d.power(-1, 5) if family == "poisson" else 1.0
        return d.finish(signal(d, family, scale, most=3), **white_noise(d, family))

    return kind


def several_means(d: Draft) -> Case:
    """Two or three observations a step, which share a term."""
    d.choose_size(100)
    family = d.form.choice(list(terms.TERMS))
    shared = signal(d, family, most=1)
    means = [shared, shared + signal(d, family, most=1)]
    if d.form.random() < 0.5:
        means.append(shared * d.either("G", d.power(-2, 2)))
    if family == "poisson":
        return d.finish(means, family=family)
    return d.finish(means, family=family, variance=[d.either("v", d.power(-6, 2)) for _ in means])


def varying_variance(d: Draft) -> Case:
    """A variance that depends on n or on the unknowns."""
    d.choose_size(100)
    mean = signal(d)
    return d.finish(mean, variance=terms.varying_variance(d, mean))


def scales(d: Draft) -> Case:
    """Amplitudes, noise and sampling intervals, each from 1e-12 to 1e12."""
    d.choose_size(100)
    d.choose_interval(-12, 12)
    family = d.form.choice(list(terms.TERMS))
    mean = total([signal(d, family, d.power(-12, 12), most=1) for _ in range(d.form.randint(1, 2))])
    return d.finish(mean, **white_noise(d, family, d.power(-12, 12)))


def _correlated_size(d: Draft) -> None:
    """Draw N up to 50, and in one case of 40 up to 150: the reference takes N³ operations."""
    d.choose_size(50)
    if d.turn % 40 == 39:
        d.values["N"] = d.rng.choice([64, 80, 100, 150])


def _covariance(d: Draft, parts: int) -> Formula:
    choices = terms.COVARIANCES if parts == 1 else [*terms.COVARIANCES, terms.white]
    chosen = d.form.sample(choices, parts)
    return total([term(d, d.either("q", d.power(-6, 2))) for term in chosen])


def _correlated(parts: int) -> Kind:
    def kind(d: Draft) -> Case:
        _correlated_size(d)
        mean = number(0) if d.form.random() < 0.15 else signal(d)
        return d.finish(mean, covariance=_covariance(d, parts))

    return kind


def complex_covariance(d: Draft) -> Case:
    """Circular noise whose spectrum is shifted, so that the covariance is Hermitian."""
    d.choose_size(36)
    covariance = _covariance(d, 1) * exp(j * d.either("omega", d.between(-3, 3)) * (n - m))
    if d.form.random() < 0.5:
        covariance += terms.white(d, d.either("v", d.power(-10, 0)))
    family = "complex-gaussian"
    return d.finish(signal(d, family, most=1), covariance=covariance, family=family)


def _offset_time(d: Draft) -> tuple[Formula, float]:
    start = rounded(d.power(2, 9.3) * d.between(0.9, 1), 7)
    if d.form.random() < 0.5:
        d.choose_interval(-5, 1)
    return d.known("t0", start) + d.time, start


def _offset_polynomial(d: Draft) -> Case:
    time, start = _offset_time(d)
    degree = d.form.randint(1, min(3, d.max_unknowns - 1))
    coefficients = [d.unknown(name, d.between(-2, 2)) for name in "abce"[: degree + 1]]

    def polynomial(t: Formula) -> Formula:
        first, second, *others = coefficients
        return total([first, second * t, *(c * t**k for k, c in enumerate(others, start=2))])

    within = d.known("T", start + d.between(0, 1) * d.duration)
    return d.finish(polynomial(time), quantities={"Q": polynomial(within)}, **white_noise(d))


def _offset_tone(d: Draft) -> Case:
    time, _ = _offset_time(d)
    frequency = d.unknown("f", rounded(d.between(0.01, 0.49) / d.interval, 6))
    cycles = frequency * time
    if d.form.random() < 0.4:
        cycles += d.either("c", d.power(-3, 0) / d.duration**2) * d.time**2
    angle = 2 * pi * cycles + d.form.choice([d.unknown, d.known])("p", d.between(-3, 3))
    amplitude = d.either("A", d.power(-1, 1))
    if d.form.random() < 0.3:
        return d.finish(amplitude * exp(j * angle), **white_noise(d, "complex-gaussian"))
    return d.finish(amplitude * cos(angle), **white_noise(d))


def _offset_pulse(d: Draft) -> Case:
    time, start = _offset_time(d)
    centre = d.unknown("x", start + d.between(0.2, 0.8) * d.duration)
    distance = (time - centre) / d.either("w", d.between(0.1, 0.4) * d.duration)
    shape = d.form.choice([exp(-(distance**2) / 2), 1 / (1 + distance**2), exp(-distance)])
    mean = d.either("A", d.power(0, 3)) * shape + d.either("b", d.power(-1, 9))
    return d.finish(mean, **white_noise(d, d.form.choice(["gaussian", "poisson"])))


def _offset_slow(d: Draft) -> Case:
    time, start = _offset_time(d)
    shapes: list[Callable[[Formula], Formula]] = [
        log,
        sqrt,
        lambda t: exp(-t / d.either("tau", start * d.power(-1, 1))),
    ]
    shape = d.form.choice(shapes)
    mean = d.unknown("a", d.between(-2, 2)) + d.unknown("b", d.between(0.5, 2)) * shape(time)
    return d.finish(mean, **white_noise(d))


def _close_rates(d: Draft) -> Case:
    rate = rounded(d.power(-0.5, 0.7) / d.size, 3)
    rates = d.unknown("k", rate), d.form.choice([d.unknown, d.known])("k", _beside(d, rate))
    mean = total([d.either("A", d.power(0, 2)) * exp(-k * n) for k in rates])
    return d.finish(mean, **white_noise(d, d.form.choice(["gaussian", "poisson"])))


def _close_frequencies(d: Draft) -> Case:
    first = d.between(0.05, 0.45)
    family = d.form.choice(["gaussian", "complex-gaussian"])
    tones = []
    for frequency in (first, _beside(d, first)):
        angle = 2 * pi * d.unknown("f", frequency) * n
        wave = cos(angle) if family == "gaussian" else exp(j * angle)
        tones.append(d.either("A", d.power(-1, 1)) * wave)
    return d.finish(total(tones), **white_noise(d, family))


def _ratio_near_one(d: Draft) -> Case:
    ratio = d.unknown("r", 1 + d.sign() * d.power(-9, -1) / 10 ** len(str(d.size)))
    mean = d.unknown("A", d.power(-1, 1)) * ratio**n
    if d.form.random() < 0.7:
        mean += d.either("c", d.between(-2, 2))
    return d.finish(mean, **white_noise(d))


def _tone_near_edge(d: Draft) -> Case:
    gap = d.power(-10, -2)
    frequency = d.unknown("f", d.rng.choice([gap, 0.5 - gap]))
    angle = 2 * pi * frequency * n + d.either("p", d.between(-3, 3))
    mean = d.unknown("A", d.power(-1, 1)) * cos(angle)
    if d.form.random() < 0.3:
        mean += d.either("c", d.between(-2, 2))
    return d.finish(mean, **white_noise(d))


def _absorption(d: Draft, equal: bool = False) -> Case:
    """The Bateman function, which reads 0/0 where its two rates are equal."""
    rate = rounded(d.power(-0.3, 0.8) / d.size, 3)
    ka = d.unknown("ka", rate if equal else _beside(d, rate))
    ke, volume = d.either("ke", rate), d.either("V", d.power(0, 2))
    mean = 100 * ka / (volume * (ka - ke)) * (exp(-ke * n) - exp(-ka * n))
    return d.finish(mean, limit_in="ka" if equal else None, **white_noise(d))


def _beside(d: Draft, value: float) -> float:
    return value * (1 + d.sign() * d.power(-10, -1))


def _redundant(d: Draft) -> Case:
    """Two unknowns that the data show only in one combination, which is a quantity."""
    a, b = d.unknown("a", d.power(-3, 3)), d.unknown("b", d.power(-1, 1))
    seen = d.form.choice([a * b, a + b, a / b, a * exp(b), sqrt(a**2 + b**2)])
    mean = d.form.choice(terms.REAL)(d, seen)
    if d.form.random() < 0.3:
        d.values["N"] = min(d.size, 33)
        return d.finish(mean, covariance=_covariance(d, 1), quantities={"Q": seen})
    return d.finish(mean, quantities={"Q": seen}, **white_noise(d))


def _equal_rates(d: Draft) -> Case:
    shapes: list[Callable[[Formula], Formula]] = [
        lambda k: exp(-k * n),
        lambda k: cos(2 * pi * k * n),
        lambda k: k**n,
    ]
    shape = d.form.choice(shapes)
    rate = d.between(0.05, 0.45)
    a, b = d.unknown("A", d.power(-1, 1)), d.unknown("B", d.power(-1, 1))
    mean = a * shape(d.either("k", rate)) + b * shape(d.either("k", rate))
    return d.finish(mean, quantities={"Q": a + b}, **white_noise(d))


def _tone_at_edge(d: Draft) -> Case:
    frequency = d.unknown("f", d.rng.choice([0, 0.5, 0.5, 1]))
    phase = d.either("p", d.rng.choice([0, d.between(-3, 3)]))
    mean = d.unknown("A", d.power(-1, 1)) * cos(2 * pi * frequency * n + phase)
    return d.finish(mean, **white_noise(d))


def _absent_term(d: Draft) -> Case:
    """An amplitude of 0, which hides its term's other parameters."""
    mean = d.unknown("B", 0) * exp(-d.unknown("kB", d.power(-2, 0)) * n) + signal(d, most=1)
    return d.finish(mean, **white_noise(d))


def _ratio_one(d: Draft) -> Case:
    mean = d.unknown("A", d.power(-1, 1)) * d.unknown("r", 1) ** n + d.unknown("c", d.between(1, 2))
    return d.finish(mean, **white_noise(d))


def _sinc(d: Draft) -> Case:
    delay = d.unknown("tau", d.rng.randrange(d.size))
    x = pi * d.either("B", d.between(0.1, 0.9)) * (n - delay)
    shape = d.form.choice([sin(x) / x, (sin(x) / x) ** 2, (1 - cos(x)) / x**2])
    return d.finish(d.either("A", d.power(-1, 1)) * shape, limit_in="tau", **white_noise(d))


def _rate_zero(d: Draft) -> Case:
    k = d.unknown("k", 0)
    shape = d.form.choice([(1 - exp(-k * n)) / k, ((n + 1) ** k - 1) / k, log(1 + k * n) / k])
    mean = d.either("A", d.power(-1, 1)) * shape + d.either("c", d.between(-2, 2))
    return d.finish(mean, limit_in="k", **white_noise(d))


def _poisson_null(d: Draft) -> Case:
    """A mean count that touches 0, where (∂μ)²/μ reads 0/0."""
    shapes: list[Callable[[], list[Formula]]] = [
        lambda: [(d.unknown("x", d.rng.randrange(d.size)) - n) ** 2],
        lambda: [1 - cos(d.unknown("x", 0) + 2 * pi * n / N)],
        lambda: [cos((x := d.unknown("x", 0)) / 2) ** 2, sin(x / 2) ** 2],
    ]
    flux = d.either("F", d.power(0, 4))
    means = [flux * shape for shape in d.form.choice(shapes)()]
    return d.finish(means, family="poisson", limit_in="x")


def poisson_tail(d: Draft) -> Case:
    """A narrow spot without background, whose far pixels have means that cancel or underflow."""
    d.choose_size(64)
    x = d.unknown("x", d.between(-0.05, 1.05) * d.size)
    width = d.either("w", d.between(0.5, 2.5))
    right, left = (erf((edge - x) / (sqrt(2) * width)) for edge in (n + 0.5, n - 0.5))
    shapes = [(right - left) / 2, exp(-(((n - x) / width) ** 2) / 2), 1 - erf((n - x) / width)]
    mean = d.either("F", d.power(0, 6)) * d.form.choice([shapes[0], *shapes])
    if d.form.random() < 0.25:
        mean += d.either("b", d.power(-12, -3))
    return d.finish(mean, family="poisson")


OFFSET: list[Kind] = [_offset_polynomial, _offset_tone, _offset_pulse, _offset_slow]
NEAR_SINGULAR: list[Kind] = [
    _close_rates,
    _close_frequencies,
    _ratio_near_one,
    _tone_near_edge,
    _absorption,
]
SINGULAR: list[Kind] = [_redundant, _equal_rates, _tone_at_edge, _absent_term, _ratio_one]
REMOVABLE: list[Kind] = [lambda d: _absorption(d, equal=True), _sinc, _rate_zero, _poisson_null]


def _in_turn(variants: list[Kind], longest: int) -> Kind:
    def kind(d: Draft) -> Case:
        d.choose_size(longest)
        return variants[d.turn // CASES_PER_MODEL % len(variants)](d)

    return kind


def _interleaved(counts: Mapping[T, int]) -> list[T]:
    """Repeat each key by its count, so that a short stretch holds many different keys."""
    return [key for i in range(max(counts.values())) for key, count in counts.items() if i < count]


def _redundant_line(d: Draft) -> Case:
    """A singular model without functions, whose reference is cheap even at 640 digits."""
    slope = d.unknown("a", d.power(-3, 3)) * d.unknown("b", d.power(-1, 1))
    mean = d.unknown("c", d.between(-2, 2)) + slope * n / (n + d.known("w", d.power(0, 4)))
    return d.finish(mean, quantities={"Q": slope}, **white_noise(d))


def long_record(d: Draft) -> Case:
    """An awkward model with N beside a high switch, the dearer switches less often."""
    high = [s for s in SWITCHES if s >= LONGEST_SHORT]
    switches = _interleaved({s: round(math.sqrt(max(high) / s)) for s in high})
    d.values["N"] = switches[d.turn // 3 % len(switches)] + d.turn % 3 - 1
    d.max_unknowns = 3
    variants = [*OFFSET, *NEAR_SINGULAR, _sinc, _redundant_line]
    return variants[d.turn // CASES_PER_MODEL % len(variants)](d)


# Each kind, and how many models it has in each round.
KINDS: dict[str, tuple[Kind, int]] = {
    "gaussian": (_composed("gaussian"), 3),
    "complex": (_composed("complex-gaussian"), 2),
    "poisson": (_composed("poisson"), 2),
    "several means": (several_means, 1),
    "varying variance": (varying_variance, 2),
    "scales": (scales, 3),
    "covariance": (_correlated(1), 4),
    "sum of covariances": (_correlated(2), 1),
    "complex covariance": (complex_covariance, 1),
    "large offset": (_in_turn(OFFSET, LONGEST_SHORT), 3),
    "near singular": (_in_turn(NEAR_SINGULAR, LONGEST_SHORT), 4),
    "singular": (_in_turn(SINGULAR, 50), 2),
    "removable 0/0": (_in_turn(REMOVABLE, 50), 2),
    "poisson tail": (poisson_tail, 1),
    "long record": (long_record, 2),
}
_ROUND = _interleaved({name: count for name, (_, count) in KINDS.items()})
_CASES_PER_ROUND = len(_ROUND) * CASES_PER_MODEL
TOTAL = _CASES_PER_ROUND * math.ceil(2000 / _CASES_PER_ROUND)  # whole rounds, 2,000 cases or more


def draw(case_number: int) -> Case:
    """Return the case of this number, which depends on nothing else."""
    model, within = divmod(case_number, CASES_PER_MODEL)
    rounds, place = divmod(model, len(_ROUND))
    name = _ROUND[place]
    kind, count = KINDS[name]
    earlier_models = rounds * count + _ROUND[:place].count(name)
    draft = Draft(case_number, turn=earlier_models * CASES_PER_MODEL + within)
    return replace(kind(draft), kind=name, number=case_number)

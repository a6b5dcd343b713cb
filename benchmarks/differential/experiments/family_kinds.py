"""A kind for each family, with one or all of its parameters unknown, at extreme values too."""

from collections.abc import Callable, Mapping

from benchmarks.differential.draft import rounded
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.draft import ExperimentDraft
from benchmarks.differential.experiments.formulas import expit
from benchmarks.differential.formulas import Formula, N, cos, erfc, exp, n, number, pi, sqrt
from benchmarks.differential.terms import signal

_LONGEST_INTEGRATED = 6  # the reference takes a quadrature for each step


def _parameter(d: ExperimentDraft, name: str, value: float, unknown: bool) -> Formula:
    return d.unknown(name, value) if unknown else d.known(name, value)


def _location(d: ExperimentDraft, unknown: bool, scale: float = 1.0) -> Formula:
    if not unknown:
        return d.known("c", d.between(-2, 2))
    return d.unknown("c", d.sign() * scale * d.power(-2, 6)) + signal(d, scale=scale, most=1)


def _drifting(d: ExperimentDraft, name: str, value: float, unknown: bool) -> Formula:
    """Return a positive parameter, which in half of the models changes over the record."""
    start = _parameter(d, name, value, unknown)
    if d.form.random() < 0.5:
        return start
    return start * exp(_parameter(d, "drift", d.between(-2, 2), unknown) * n / N)


def _which(d: ExperimentDraft, count: int) -> list[bool]:
    """Tell which parameters hold unknowns: all of them, then each alone."""
    alone = [[i == k for i in range(count)] for k in range(count)]
    return d.in_turn([[True] * count, *alone])


def laplace(d: ExperimentDraft) -> Experiment:
    """Scales from 1e-12 to 1e12."""
    d.choose_size(100)
    unknown, scale = _which(d, 2), d.power(-12, 12)
    parameters = {
        "location": _location(d, unknown[0], scale),
        "scale": _drifting(d, "s", scale, unknown[1]),
    }
    return d.finish(family="laplace", parameters=parameters)


def student_t(d: ExperimentDraft) -> Experiment:
    """From tails heavier than Cauchy's to nearly Gaussian."""
    d.choose_size(40)
    unknown, scale = _which(d, 3), d.power(-9, 9)
    dof = d.rng.choice([d.rng.randint(1, 4), d.power(-2, 2), d.power(2, 8)])
    parameters = {
        "location": _location(d, unknown[0], scale),
        "scale": _drifting(d, "s", scale, unknown[1]),
        "dof": _parameter(d, "nu", dof, unknown[2]),
    }
    return d.finish(family="student-t", parameters=parameters)


def von_mises(d: ExperimentDraft) -> Experiment:
    """From nearly uniform to far past where the Bessel functions overflow."""
    d.choose_size(30)
    unknown = _which(d, 2)
    parameters = {
        "location": _location(d, unknown[0]),
        "concentration": _drifting(d, "kappa", d.power(-7, 9), unknown[1]),
    }
    return d.finish(family="von-mises", parameters=parameters)


def gamma(d: ExperimentDraft) -> Experiment:
    """Shapes from 1e-5 to 1e10, with the rate given as such or through the mean."""
    d.choose_size(20)
    unknown = d.in_turn([(True, True), (True, False), (False, True), (True, True)])
    shape = _parameter(d, "alpha", d.power(-5, 10), unknown[0])
    level = _drifting(d, "b", d.power(-9, 9), unknown[1])
    rate = d.in_turn([level, level, level, shape / level])
    return d.finish(family="gamma", parameters={"shape": shape, "rate": rate})


def binomial(d: ExperimentDraft) -> Experiment:
    """Dose responses far into both tails, with groups of no trials, and a fringe."""
    d.choose_size(30)
    most = round(d.power(0, 9))
    trials = d.column("count", lambda: d.rng.choice([0, 1, most, d.rng.randint(1, most)]))
    dose = d.column("dose", lambda: d.between(-1, 1))

    def predictor(reach: float) -> Formula:
        a = d.unknown("a", d.sign() * rounded(reach * d.power(-1.5, 0), 4))
        return d.sometimes_named("eta", a + d.unknown("b", reach * d.power(-2, 0)) * dose)

    def fringe() -> Formula:
        contrast = d.unknown("V", 1 - d.power(-12, -0.3))
        return (1 + contrast * cos(d.unknown("p", d.power(-7, 0)) + 2 * pi * n / N)) / 2

    links: list[Callable[[], Formula]] = [
        lambda: 1 / (1 + exp(-predictor(60))),
        lambda: erfc(-predictor(9) / sqrt(2)) / 2,
        lambda: 1 - exp(-exp(predictor(2.5))),
        lambda: expit(predictor(60)),
        fringe,
    ]
    parameters = {"trials": trials, "probability": d.in_turn(links)()}
    return d.finish(family="binomial", parameters=parameters)


def quantised(d: ExperimentDraft) -> Experiment:
    """One to seven thresholds, with noise from far under a cell's width to far over it."""
    d.choose_size(20)
    unknown = d.in_turn([(True, True), (True, False), (False, True), (True, True)])
    width = d.known("q", d.power(-1, 0.5))
    edges = d.in_turn(
        [
            [-width, number(0), width],
            [number(0)],
            [*(-k * width for k in (3, 2, 1)), *(k * width for k in range(4))],
            [number(0), width],
        ]
    )
    if d.in_turn([False, False, False, True]):
        edges[-1] = width + d.unknown("e", d.power(-6, 0))
    mean = _parameter(d, "A", d.power(-2, 0.3), unknown[0]) * cos(d.known("w", d.between(0, 3)) * n)
    mean += _parameter(d, "c", d.between(-1, 1), unknown[0])
    std = _parameter(d, "s", d.rng.choice([d.power(-1.2, 0), d.power(0, 6)]), unknown[1])
    return d.finish(family="quantised", parameters={"mean": mean, "std": std}, thresholds=edges)


def rician(d: ExperimentDraft) -> Experiment:
    """Amplitudes from a thousandth of the noise to 1e5 times it."""
    d.values["N"] = d.rng.randint(2, _LONGEST_INTEGRATED)
    unknown = d.in_turn([(True, True), (True, False), (False, True), (True, True)])
    sigma = d.power(-6, 6)
    ratio = d.rng.choice([d.power(-3, 0), d.power(0, 1.5), d.power(1.5, 5)])
    amplitude = _parameter(d, "A", rounded(sigma * ratio, 3), unknown[0])
    if d.in_turn([False, True, False, True]):
        amplitude *= exp(-n / d.unknown("T2", d.power(-0.3, 1)))
    parameters = {"amplitude": amplitude, "sigma": _parameter(d, "s", sigma, unknown[1])}
    return d.finish(family="rician", parameters=parameters)


def _located(d: ExperimentDraft) -> dict[str, float]:
    scale = d.power(-9, 9)
    return {"location": rounded(d.sign() * scale * d.power(-2, 7), 6), "scale": scale}


# Values for each density of `densities.CUSTOM`.
_CUSTOM_VALUES: dict[str, Callable[[ExperimentDraft], Mapping[str, float]]] = {
    "logistic": _located,
    "negative binomial": lambda d: {"mean": d.power(-3, 1.2), "size": d.power(-0.3, 4)},
    "weibull": lambda d: {"scale": d.power(-9, 9), "shape": d.power(-0.7, 2)},
    "cauchy": _located,
    "two peaks": lambda d: {
        "distance": d.power(0, 2.5),
        "width": d.power(-2, 0),
        "weight": d.power(-5, -0.4),
    },
    "beta": lambda d: {"first": d.power(-0.5, 1.5), "second": d.power(-0.3, 1.5)},
    "gumbel": _located,
    "log-normal": lambda d: {"centre": d.between(-25, 25), "width": d.power(-5, 0.7)},
    "truncated exponential": lambda d: {"rate": d.power(-6, 6)},
    "positive poisson": lambda d: {"rate": d.power(-6, 4)},
    "subbotin": _located,
}


def custom(d: ExperimentDraft) -> Experiment:
    """Densities on the line, the half-line, an interval and the whole numbers."""
    family = d.in_turn(list(_CUSTOM_VALUES))
    values = _CUSTOM_VALUES[family](d)
    all_unknown = d.form.random() < 0.7
    parameters = {
        key: _parameter(d, key[:3], value, unknown=all_unknown or i == 0)
        for i, (key, value) in enumerate(values.items())
    }
    if family != "two peaks" and d.form.random() < 0.5:
        d.values["N"] = 2
        first = next(iter(parameters))
        parameters[first] *= 1 + d.either("g", d.between(0.1, 0.5)) * n
    else:
        d.choose_size(50)
    return d.finish(family=family, parameters=parameters)

"""A user's own log-density.

The expected bounds are the textbook's for each distribution, as written beside it. Draws are
compared with SciPy's distributions.
"""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from crlbkit import InputError, Model, bound, verify
from crlbkit.study.sampling import IndependentSampler
from crlbkit.verification import precise_information

POSITIVE = [0, "inf"]
NORMAL = "-(y - a)^2/(2*b^2) - log(2*pi*b^2)/2"


def custom(log_density, unknown="a b", *, define=None, values=None, **keys):
    family = {"name": "custom", "log_density": log_density, **keys}
    return Model(unknown=unknown.split(), family=family, define=define, values=values)


CAUCHY = custom("-log(pi*b*(1 + ((y - a)/b)^2))")
LOG_NORMAL = custom("-(log(y) - a)^2/(2*b^2) - log(y*b*sqrt(2*pi))", support=POSITIVE)
LOG_LAPLACE = custom("-abs(log(y) - a)/b - log(2*y*b)", support=POSITIVE)
BETA = custom(
    "(a - 1)*log(y) + (b - 1)*log(1 - y) + loggamma(a + b) - loggamma(a) - loggamma(b)",
    support=[0, 1],
)
POISSON = custom("y*log(a) - a - loggamma(y + 1)", "a", support=POSITIVE, discrete=True)
MIXTURE = custom("log(exp(-(y - a)^2/2)/4 + 3*exp(-(y - b)^2/2)/4) - log(2*pi)/2")


def beta_bounds(a, b):
    fisher = np.diag(special.polygamma(1, [a, b])) - special.polygamma(1, a + b)
    return np.linalg.inv(fisher).diagonal()


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (custom(NORMAL), {"a": 1e9, "b": 1e-9}, [1e-18, 5e-19]),
        (custom("-abs(y - a)/b - log(2*b)"), {"a": 1, "b": 2}, [4, 4]),
        (
            custom("-z - 2*log(1 + exp(-z)) - log(b)", define={"z": "(y - a)/b"}),
            {"a": 1, "b": 2},
            [12, 36 / (3 + math.pi**2)],
        ),
        (LOG_NORMAL, {"a": 20, "b": 1e-3}, [1e-6, 5e-7]),
        (BETA, {"a": 0.3, "b": 0.2}, beta_bounds(0.3, 0.2)),
        (BETA, {"a": 300, "b": 2}, beta_bounds(300, 2)),
        (MIXTURE, {"a": -3, "b": 1e6}, [4, 4 / 3]),
        (POISSON, {"a": 1e-6}, [1e-6]),
        (POISSON, {"a": 2e4}, [2e4]),
        (
            custom("y*log(a) + (1 - y)*log(1 - a)", "a", support=[0, 1], discrete=True),
            {"a": 0.25},
            [0.1875],
        ),
        (custom("log(a) - a*(y - c)", "a", support=["c", "inf"]), {"a": 2, "c": 1e3}, [4]),
        (custom("log(a) - a*(y - 3)", "a", support=["y", "inf"]), {"a": 2, "y": 3}, [4]),
    ],
)
def test_known_distributions(model, values, expected):
    found = bound(pickle.loads(pickle.dumps(model)), N=1, **values)
    assert list(found.variance.values()) == pytest.approx(expected, rel=1e-8, abs=0)
    assert not found.warnings


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-1e12, 1e12), st.floats(-40, 40), st.floats(-30, 30), st.floats(0.01, 3))
def test_the_mass_is_found_anywhere_at_any_scale(location, exponent, log_median, width):
    scale = 10.0**exponent
    found = bound(CAUCHY, a=location, b=scale, N=1).variance
    assert [v / scale**2 for v in found.values()] == pytest.approx([2, 2], rel=1e-8)
    # This one has a kink at a place that the formula does not show.
    found = bound(LOG_LAPLACE, a=log_median, b=width, N=1).variance
    assert [v / width**2 for v in found.values()] == pytest.approx([1, 1], rel=1e-8)


def test_a_line_in_changing_noise_has_the_gaussian_bound():
    define = {"a": "c + d*n", "b": "s*(1 + n)"}
    gaussian = Model(unknown=["c", "d", "s"], mean="a", variance="b^2", define=define)
    values = {"c": 1, "d": 2, "s": 3, "N": 70}
    found = bound(custom(NORMAL, "c d s", define=define), **values)
    assert found.variance == pytest.approx(bound(gaussian, **values).variance, rel=1e-9)


def test_unknowns_that_enter_only_together_are_unbounded():
    found = bound(custom(NORMAL.replace("y - a", "y - a - c"), "a b c"), a=1, b=1, c=1, N=10)
    assert found.variance == {"a": math.inf, "b": pytest.approx(0.05), "c": math.inf}


def test_infinite_information_gives_no_number():
    found = bound(custom("-sqrt(abs(y - a)) - log(4)", "a"), a=1, N=1)
    assert math.isnan(found.variance["a"])
    assert "may be infinite" in found.warnings[0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (custom("-(y - a)^2/(2*b^2)"), r"integrates to 2\.50662827, not 1 at b=1"),
        (custom("-(y - a)^2/(2*(b + n)^2) - log(2*pi*b^2)/2"), "to 2, not 1 at b=1 n=1"),
        (custom("-(y - a)^2/(2*b^2) - log(2*pi)/2"), "does not stay 1 as b moves"),
        (custom("log(a) - a*b*y"), "does not integrate to 1 at a=1 b=1"),
        (custom("-a*y - b", support=[0, 9], discrete=True), r"sums to 0\.58"),
        (custom("log(a*b) - a*y", support=[5, "N"]), "upper end must be above"),
    ],
)
def test_a_formula_that_is_no_density_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        bound(model, a=1, b=1, N=3)


@pytest.mark.parametrize(
    ("density", "keys", "message"),
    [
        ("log(b) - b*(y - a)", {"support": ["a", "inf"]}, "support depends on the unknown a"),
        ("log(b*step(y - a)) - b*(y - a)", {}, "jump .* unknown a, .* no Cramér–Rao bound"),
        ("a + b", {}, "never uses the observation y"),
        (NORMAL, {"support": [1, 0]}, "lower end first"),
        (NORMAL, {"support": "inf"}, "two ends"),
        (NORMAL, {"discrete": "yes"}, "true or false"),
        (NORMAL, {"scale": 1}, "Remove scale"),
        (NORMAL + " + 1j", {}, "is real"),
        ("a*y +", {}, "log_density: the formula ends"),
    ],
)
def test_a_wrong_table_is_refused(density, keys, message):
    with pytest.raises(InputError, match=message):
        bound(custom(density, **keys), a=1, b=1, N=3)


@pytest.mark.parametrize(
    ("model", "values", "cdf"),
    [
        (CAUCHY, {"a": 5, "b": 2}, stats.cauchy(5, 2).cdf),
        (LOG_NORMAL, {"a": 20, "b": 0.01}, stats.lognorm(0.01, scale=math.exp(20)).cdf),
        (BETA, {"a": 0.5, "b": 0.4}, stats.beta(0.5, 0.4).cdf),
        (MIXTURE, {"a": 0, "b": 50}, lambda y: special.ndtr(y) / 4 + special.ndtr(y - 50) * 0.75),
    ],
)
def test_a_draw_is_the_quantile_of_a_uniform_number(model, values, cdf):
    sampler, values = IndependentSampler(model), {**values, "N": 5000}
    drawn = sampler.at(values)(np.random.default_rng(0))
    assert cdf(drawn) == pytest.approx(np.random.default_rng(0).random(5000), abs=2e-5)
    assert cdf(sampler.curve(values)) == pytest.approx(0.5, abs=2e-5)


def test_counts_are_drawn_at_each_steps_own_parameters():
    model = custom(
        "y*log(a*(n + 1)) - a*(n + 1) - loggamma(y + 1)", "a", support=POSITIVE, discrete=True
    )
    drawn = IndependentSampler(model).at({"a": 0.7, "N": 300})(np.random.default_rng(0))
    chances = np.random.default_rng(0).random(300)
    assert (drawn == stats.poisson.ppf(chances, 0.7 * np.arange(1, 301))).all()


def test_a_density_that_float64_cannot_draw_from_is_refused():
    with pytest.raises(InputError, match="cannot be simulated"):
        IndependentSampler(BETA).at({"a": 1, "b": 0.1, "N": 1})


def test_verify_agrees_and_can_fail(monkeypatch):
    model = custom("log(a) - a*y", "a", support=POSITIVE, values={"a": 3})
    for one in (model, POISSON):
        assert [check.status for check in verify(one).checks] == ["agrees"]
    right = precise_information.score_covariance
    monkeypatch.setattr(precise_information, "score_covariance", lambda *a: 1.0001 * right(*a))
    assert verify(model).checks[0].status == "false"


def test_models_that_differ_only_in_the_density_are_told_apart():
    assert repr(custom("-(y - a)^2", "a")) != repr(custom("-(y - a)^4", "a"))


def test_verify_decides_at_any_scale():
    density = "-log(pi*b*(1 + ((y - a)/b)^2))"
    checks = verify(custom(density, "a", values={"a": 1e9, "b": 2e-9})).checks
    assert [check.status for check in checks] == ["agrees"]

"""The bound in a sum of noise processes.

Expected values come from closed forms, from the covariance matrix inverted in mpmath, and from the
same covariance written as a formula, which takes the dense route.
"""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model, bound, plan
from crlbkit.bounds import ball_budget, inversion, tabulation
from crlbkit.bounds.ball_budget import Budget
from crlbkit.bounds.evaluator import single
from crlbkit.bounds.model_evaluator import ModelEvaluator

NOISE = {
    "white": "w",
    "random_walk": "q1",
    "integrated_random_walk": "q2",
    "ar1": {"variance": "s", "coefficient": "r"},
}
DENSE = (
    "w*delta(n - m) + q1*(min(n, m) + 1) + s*r^abs(n - m)/(1 - r^2)"
    " + q2*(min(n, m) + 1)^2*(3*max(n, m) - min(n, m) + 2)/6"
)
SILENT = {"w": 0, "q1": 0, "q2": 0, "s": 0, "r": 0}
ORDINARY = {"w": 2, "q1": 0.3, "q2": 0.01, "s": 0.7, "r": -0.6}
TREND = Model(
    unknown=["a", "b", "c"],
    mean="a + b*n*T + c*(n*T)^2/2",
    noise=NOISE,
    values={"T": 0.1, **SILENT},
)
WAVE = Model(unknown=["a", "b", "c"], mean="a + b*(n - 0.3)^2 + c*sin(0.7*n)", noise=NOISE)


@pytest.fixture
def no_balls(monkeypatch):
    monkeypatch.setattr(ball_budget, "MAX_WORK", 0)


def wave_fisher(size, levels):
    mp = mpmath.mp.clone()
    mp.dps = 120
    w, q1, q2, s, r = (mp.mpf(repr(levels[name])) for name in SILENT)

    def covariance(n, m):
        a, b = min(n, m) + 1, max(n, m) + 1
        return w * (a == b) + q1 * a + q2 * a**2 * (3 * b - a) / 6 + s * r ** (b - a) / (1 - r**2)

    steps = range(size)
    matrix = mp.matrix([[covariance(n, m) for m in steps] for n in steps])
    slopes = mp.matrix([[1, (n - mp.mpf("0.3")) ** 2, mp.sin(mp.mpf("0.7") * n)] for n in steps])
    return slopes.T * matrix**-1 * slopes


LEVEL = st.one_of(st.just(0.0), st.integers(-30, 30).map(lambda power: 3.7 * 10.0**power))
LEVELS = st.fixed_dictionaries(
    dict.fromkeys(["w", "q1", "q2", "s"], LEVEL)
    | {"r": st.sampled_from([0.0, 0.3, -0.9, 0.999999, -0.999999, 0.99999999999999])}
).filter(lambda levels: any(levels[name] for name in ["w", "q1", "q2", "s"]))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(LEVELS, st.integers(3, 14))
def test_any_levels_against_mpmath_and_each_route_within_its_own_error(levels, size):
    fisher = wave_fisher(size, levels)
    inverse = fisher**-1
    result = bound(WAVE, N=size, **levels)
    assert not result.warnings
    expected = [float(inverse[i, i]) for i in range(3)]
    assert list(result.variance.values()) == pytest.approx(expected, rel=1e-9, abs=0)

    noise, values = result._evaluator.noise, {"N": float(size), **levels}
    found = inversion.fisher_of(noise.root(single(values), Budget()))
    assert (abs(found.value - np.array(fisher.tolist(), dtype=float)) <= found.error).all()
    enclosed = noise.in_balls(values, 128)
    for i, j in np.ndindex(3, 3):
        ball = enclosed[i, j]
        middle, radius = (
            fisher.ctx.ldexp(*map(int, x.man_exp())) for x in (ball.mid(), ball.rad())
        )
        assert abs(fisher[i, j] - middle) <= radius


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": "a + b*n + exp(-c*n)"},
        {"mean": "a*sin(b*n)/(b*n) + c*n", "prior_std": {"a": 0.5}, "repeats": 7},
        {"mean": "a*exp(1j*(b*n + c)) + 1j*a*n + c", "family": "complex-gaussian"},
        {"mean": "a + b*t + c*n*t", "data": {"t": np.sqrt(np.arange(60.0))}},
        {"mean": "a + b*(n/N - 1/2)^3 + c*(n/N)^11"},
    ],
    ids=lambda keys: keys["mean"],
)
def test_the_filter_agrees_with_the_dense_route(keys, monkeypatch):
    monkeypatch.setattr(tabulation, "BLOCK", 16)
    values = {"a": 1.5, "b": 0.3, "c": 0.2, **ORDINARY}
    keys = {"unknown": ["a", "b", "c"], "values": values, **keys}
    dense, filtered = Model(covariance=DENSE, **keys), Model(noise=NOISE, **keys)
    sizes = [60, 5, 16, 33, 32]
    expected = bound(dense, N=sizes).variance
    for name, found in bound(filtered, N=sizes).variance.items():
        assert found == pytest.approx(expected[name], rel=1e-8, abs=0)

    at = values | {"N": 60.0}
    fisher, noise = ModelEvaluator(dense).fisher(at).value, ModelEvaluator(filtered).noise
    in_float64 = inversion.fisher_of(noise.root(single(at), Budget())).value
    assert in_float64 == pytest.approx(fisher, rel=1e-9)
    in_balls = np.array(noise.in_balls(at, 128).tolist(), dtype=float)
    assert in_balls == pytest.approx(fisher, rel=1e-12)


def test_a_level_in_ar1_noise_has_the_published_bound():
    model = Model(unknown=["A"], mean="A", noise={"ar1": {"variance": 1, "coefficient": "r"}})
    assert bound(model, N=86400, r=0.9).variance["A"] == pytest.approx(0.00115716633, abs=5e-12)
    r = np.array([-0.999, 0, 0.5, 0.99999])
    expected = 1 / ((1 - r) * (86400 - 86398 * r))
    assert bound(model, N=86400, r=r).variance["A"] == pytest.approx(expected, rel=1e-9)


def test_the_longest_record_of_an_integrated_walk_is_settled_in_float64(no_balls):
    """Second differences are c*T² in MA(1) noise of long-run variance q2.

    With the first two steps spent on a and b, the sum of the entries of the inverse of that
    tridiagonal covariance is (N - 2 + 1/(3 + √3)·2)/q2, up to a geometric term.
    """
    size = 10**7
    result = bound(TREND, N=size, q2=1e-26)
    assert not result.warnings
    information = (size - 2 + 2 / (3 + math.sqrt(3))) / 1e-26 * 0.1**4
    assert result.variance["c"] == pytest.approx(1 / information, rel=1e-10, abs=0)


def test_a_walk_far_under_the_white_noise_leaves_the_bound_of_white_noise(no_balls):
    white = bound(Model(unknown=["a", "b", "c"], mean=TREND.mean[0], variance=3), N=10**5, T=0.1)
    result = bound(TREND, N=10**5, w=3, q1=1e-24, q2=1e-40)
    assert not result.warnings
    assert result.variance == pytest.approx(white.variance, rel=1e-10, abs=0)


@pytest.mark.parametrize("family", ["gaussian", "complex-gaussian"])
def test_a_trend_over_times_far_from_zero_needs_no_filter_in_balls(family, monkeypatch):
    """Moving the origin of time changes the unknowns, but not the trend's value at the start."""
    wave = "1e3*d*exp(1j*n)" if family == "complex-gaussian" else "1e3*d*cos(n)"
    keys = {"unknown": ["a", "b", "c", "d"], "noise": NOISE, "family": family, "repeats": 3}
    late = Model(
        mean=f"a + b*t + c*t^2 + {wave}",
        define={"t": "1.7e9 + n/10"},
        quantities={"start": "a + b*1.7e9 + c*1.7e9^2"},
        **keys,
    )
    early = bound(Model(mean=f"a + b*n/10 + c*(n/10)^2 + {wave}", **keys), N=50_000, **ORDINARY)
    monkeypatch.setattr(ball_budget, "MAX_WORK", 1e5)
    result = bound(late, N=50_000, a=0, b=0, c=0, **ORDINARY)
    assert not result.warnings
    found = [result.variance[name] for name in ("start", "c", "d")]
    assert found == pytest.approx([early.variance[name] for name in "acd"], rel=1e-7, abs=0)


def test_a_level_that_is_zero_only_before_rounding(no_balls):
    model = Model(unknown=["a"], mean="a", noise={"white": "x - 3*y", "random_walk": 2})
    assert bound(model, N=10**5, x=0.3, y=0.1).variance["a"] == pytest.approx(2, rel=1e-9)


def test_balls_stay_narrow_over_a_long_record():
    evaluator, values = ModelEvaluator(TREND), {"N": 5000.0, "T": 0.1, **ORDINARY, "w": 1e8}
    enclosed = evaluator.noise.in_balls(values, 128)
    assert all(ball.rad() < 1e-20 * abs(ball) for ball in enclosed.entries())
    found = inversion.fisher_of(evaluator.noise.root(single(values), Budget()))
    assert (abs(found.value - np.array(enclosed.tolist(), dtype=float)) <= found.error).all()


def test_a_gradient_that_float64_rounds_too_much_is_not_trusted(monkeypatch):
    """The second differences of cos(n/1e6) are -1e-12, of which float64 has four digits."""
    keys = {"unknown": ["a", "b", "c"], "noise": {"integrated_random_walk": 1}}
    curved = Model(mean="a + b*n + c*cos(n/1e6)", **keys)
    expected = bound(Model(mean="a + b*n + c*n^2/2e12", **keys), N=300).variance["c"]
    assert bound(curved, N=300).variance["c"] == pytest.approx(expected, rel=1e-6)
    monkeypatch.setattr(ball_budget, "MAX_WORK", 0)
    assert "Rounding leaves" in bound(curved, N=300).warnings[0]


@pytest.mark.parametrize("scale", [1e-200, 1e-140, 1e140, 1e200])
def test_levels_near_and_beyond_the_range_of_float64(scale):
    """A random walk's slope has the bound q/N when it has taken one step at n = 0."""
    model = Model(unknown=["b"], mean="b*k*(n + 1)", noise={"random_walk": "k^2"})
    assert bound(model, N=50, k=scale).variance["b"] == pytest.approx(1 / 50, rel=1e-9)


def test_unknowns_that_cannot_be_told_apart_in_a_long_record():
    model = Model(unknown=["a", "b", "c"], mean="a + b + c*n", noise={"random_walk": 2})
    result = bound(model, N=200_001)
    assert result.variance == pytest.approx({"a": math.inf, "b": math.inf, "c": 1e-5}, rel=1e-9)
    assert "cannot be told apart" in result.warnings[0]


def test_a_limit_that_only_the_whole_gradient_has():
    keys = {"unknown": ["a"], "noise": {"white": 1, "random_walk": 1}}
    found = bound(Model(mean="a*(n/k - (1 - exp(-k*n))/k^2)", **keys), N=30, k=0).variance
    assert found == pytest.approx(bound(Model(mean="a*n^2/2", **keys), N=30).variance, rel=1e-9)


def test_unknown_levels_take_the_dense_route_until_they_are_known():
    keys = {"unknown": ["a", "q1", "w"], "mean": "a*n", "values": {"a": 1, **ORDINARY}}
    model = Model(noise=NOISE, **keys)
    expected = bound(Model(covariance=DENSE, **keys), N=40).variance
    assert bound(model, N=40).variance == pytest.approx(expected, rel=1e-9)
    with pytest.raises(InputError, match=r"2,000, not 2001\. An unknown in .* With q1 and w taken"):
        bound(model, N=2001)
    result = bound(model, N=50_001, w=0, q2=0, s=0, known=["q1", "w"])
    assert result.variance["a"] == pytest.approx(0.3 / 50_000, rel=1e-9)
    assert "Kalman" in result.method


def test_a_plan_finds_the_length_of_a_long_record():
    """The bound on a walk's slope is q/(N - 1)."""
    model = Model(unknown=["a", "b"], mean="a + b*n", noise={"random_walk": 0.1234565})
    assert plan(model, target={"b": 1e-3}).solution == {"N": 123_458}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"w": 1, "q1": -1e-9}, r"noise\.random_walk, the level q1 is -1e-09 .* not be negative"),
        ({}, "total level .* is 0"),
        ({"s": 1, "r": 1}, "coefficient r is 1 .* between -1 and 1"),
        ({"s": 1, "r": -1.5}, "coefficient r is -1.5"),
        ({"w": 1, "N": 10**7 + 1}, "10,000,000"),
    ],
)
def test_values_that_are_no_noise_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        bound(TREND, {"N": 10} | values)

"""The families whose information has a closed form.

The published figures are those of R's VGAM, the textbook formula for Student's t, 2/π, and one
minus the Lloyd–Max distortion. Other expected values come from SciPy's densities, by numerical
differentiation and integration, or from the formula given beside them.
"""

import math
import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from crlbkit import InputError, Model, bound, derive, verify
from crlbkit.bounds.model_evaluator import ModelEvaluator


def model_of(name, unknown, **keys):
    return Model(unknown=unknown.split(), family={"name": name, **keys})


def fisher(model, **values):
    return ModelEvaluator(model).fisher({"N": 1.0} | {k: float(v) for k, v in values.items()}).value


LAPLACE = model_of("laplace", "a b", location="a", scale="b")
STUDENT = model_of("student-t", "a b c", location="a", scale="b", dof="c")
VON_MISES = model_of("von-mises", "a b", location="a", concentration="b")
GAMMA = model_of("gamma", "a b", shape="a", rate="b")
BINOMIAL = model_of("binomial", "p", trials="k", probability="p")
TWO_BITS = model_of("quantised", "a b c", mean="a", std="b", thresholds=[-1, 0, "c"])


@pytest.mark.parametrize(
    ("model", "values", "published", "digits"),
    [
        (LAPLACE, {"a": 0, "b": 2}, np.diag([0.25, 0.25]), 12),
        (
            model_of("student-t", "a b", location="a", scale="b", dof=4),
            {"a": 0, "b": 2},
            np.diag([0.17857143, 0.28571429]),
            8,
        ),
        (VON_MISES, {"a": 0, "b": 2}, np.diag([1.39554932, 0.16422320]), 8),
        (GAMMA, {"a": 3, "b": 2}, [[0.39493407, -0.5], [-0.5, 0.75]], 8),
        (model_of("quantised", "a", mean="a", std=1, thresholds=[0]), {"a": 0}, [[0.63662]], 5),
        (
            model_of("quantised", "a", mean="a", std=1, thresholds=[-0.9816, 0, 0.9816]),
            {"a": 0},
            [[0.8825]],
            4,
        ),
    ],
)
def test_published_figures(model, values, published, digits):
    assert fisher(model, **values) == pytest.approx(np.array(published), abs=0.5 * 10**-digits)


def scores(log_density, point, y):
    steps = 1e-5 * np.eye(len(point))
    return np.array([log_density(y, *point + h) - log_density(y, *point - h) for h in steps]) / 2e-5


def test_students_t_with_unknown_degrees_of_freedom():
    def log_density(y, a, b, c):
        return stats.t.logpdf(y, c, a, b)

    point, y = np.array([1.0, 2.0, 3.5]), 1 + np.sinh(grid := np.linspace(-12, 12, 2001))
    table = scores(log_density, point, y)
    weights = np.exp(log_density(y, *point)) * np.cosh(grid)
    expected = integrate.trapezoid(table[:, None] * table * weights, grid)
    assert fisher(STUDENT, a=1, b=2, c=3.5) == pytest.approx(expected, abs=1e-8)


def test_many_degrees_of_freedom_lose_no_digits():
    # With the scale unknown too, the information on ν tends to 3/(2ν⁴).
    found = bound(STUDENT, a=0, b=1, c=1e9, N=1)
    assert found.variance["c"] == pytest.approx(2e36 / 3, rel=1e-6)
    assert not found.warnings


def test_an_unknown_threshold():
    def log_chance(cell, a, b, c):
        return np.log(np.diff(stats.norm.cdf([-np.inf, -1, 0, c, np.inf], a, b))[cell])

    point, cells = np.array([0.3, 1.5, 2.0]), np.arange(4)
    table = scores(log_chance, point, cells)
    expected = table * np.exp(log_chance(cells, *point)) @ table.T
    assert fisher(TWO_BITS, a=0.3, b=1.5, c=2) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-35, 35))
def test_far_tails_of_a_quantiser_do_not_cancel(level):
    with mpmath.workdps(400):
        edges = [-mpmath.inf, *(t - mpmath.mpf(level) for t in (0, 1)), mpmath.inf]
        information = sum(
            (mpmath.npdf(high) - mpmath.npdf(low)) ** 2 / (mpmath.ncdf(high) - mpmath.ncdf(low))
            for low, high in pairwise(edges)
        )
    found = bound(THREE_CELLS, a=level, N=1).variance["a"]
    assert found == pytest.approx(float(1 / information), rel=1e-6)


THREE_CELLS = model_of("quantised", "a", mean="a", std=1, thresholds=[0, 1])


def test_one_bit_cannot_tell_a_level_from_the_noise():
    found = bound(model_of("quantised", "a b", mean="a", std="b", thresholds=[0]), a=1, b=2, N=9)
    assert found.variance == {"a": math.inf, "b": math.inf}


def test_a_step_without_trials_adds_nothing():
    model = model_of("binomial", "p", trials="n", probability="p")
    assert bound(model, p=0.25, N=4).variance["p"] == pytest.approx(0.25 * 0.75 / 6)


def test_a_logistic_curve_far_into_both_tails():
    model = model_of("binomial", "a", trials=1, probability="expit(a + n)")
    information = stats.logistic.pdf(np.arange(2000) - 1000.5).sum()
    assert bound(model, a=-1000.5, N=2000).variance["a"] == pytest.approx(1 / information)


def test_a_probability_that_touches_0_gives_the_limit_and_a_warning():
    # For p = cos²(x), p'²/(p(1 - p)) is 4 everywhere.
    found = bound(model_of("binomial", "a", trials=5, probability="cos(a + pi*n/2)^2"), a=0, N=4)
    assert found.variance["a"] == pytest.approx(1 / 80)
    assert "not regular" in found.warnings[0]


def test_no_concentration_hides_the_direction():
    assert bound(VON_MISES, a=1, b=0, N=4).variance == {"a": math.inf, "b": pytest.approx(0.5)}
    uniform = model_of("von-mises", "a", location="a", concentration=0)
    assert bound(uniform, a=1, N=4).variance == {"a": math.inf}


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (BINOMIAL, {"k": 5, "p": 1.2}, r"probability p is 1.2 at p=1.2. It must lie from 0 to 1"),
        (BINOMIAL, {"k": 5, "p": 0}, "is 0 at .*p=0, where its information is infinite"),
        (BINOMIAL, {"k": 5, "p": 1}, "is 0 at .*p=1, where its information is infinite"),
        (BINOMIAL, {"k": 2.5, "p": 0.5}, "trials k is 2.5 at k=2.5. It must be a whole number"),
        (BINOMIAL, {"k": -2, "p": 0.5}, "trials k is -2 at k=-2. It must not be negative"),
        (
            model_of("binomial", "p", trials=1, probability="1/2 - p*n"),
            {"p": 0.2},
            "is -0.1 at p=0.2 n=3. It must lie from 0 to 1",
        ),
        (TWO_BITS, {"a": 0, "b": 1, "c": -0.5}, "threshold 3, c is -0.5 .* must be above"),
        (LAPLACE, {"a": 0, "b": 0}, "The scale b is 0"),
        (model_of("student-t", "a", location="a", scale=1, dof=-1), {"a": 0}, "freedom -1 is"),
        (VON_MISES, {"a": 0, "b": -1}, "The concentration b is -1"),
        (GAMMA, {"a": 0, "b": 1}, "The shape a is 0"),
    ],
)
def test_values_outside_a_family_are_refused(model, values, message):
    with pytest.raises(InputError, match=message):
        bound(model, N=5, **values)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("binomial", {"trials": "a", "probability": 0.5}, "trials depends on the unknown a, .* no"),
        ("quantised", {"mean": "a", "std": 1}, "thresholds must be a list"),
        ("quantised", {"mean": "a", "std": 1, "thresholds": 0}, "thresholds must be a list"),
        ("quantised", {"mean": "a", "sigma": 1}, "takes mean, std and thresholds. Remove sigma"),
        ("laplace", {"mean": "a", "scale": 1}, "takes location and scale. Remove mean"),
    ],
)
def test_a_wrong_table_is_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(name, "a", **keys)


@pytest.mark.parametrize("model", [LAPLACE, STUDENT, VON_MISES, GAMMA, TWO_BITS])
def test_a_pickled_model_is_verified_and_derived(model, tmp_path):
    copy = pickle.loads(pickle.dumps(model))
    assert [check.status for check in verify(copy).checks] == ["agrees"]
    text = next(file for file in derive(copy, out=tmp_path).files if file.suffix == ".md")
    assert r"\log p(y)" in text.read_text(encoding="utf-8")

"""The log-likelihood at many points. Expected values are from scipy.stats, or closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from crlbkit import Model
from crlbkit.study.batch_likelihood import batch_likelihood

SIZE = 7
n = np.arange(SIZE)
A, B = np.random.default_rng(1).uniform(0.2, 0.9, (2, 30))
EDGES = np.array([-np.inf, 0.0, 1.0, np.inf])


def cell(mean, std):
    class Cells:
        def rvs(self, size, random_state):
            return np.searchsorted(EDGES, random_state.normal(mean, std, size)) - 1

        def logpmf(self, y):
            low, high = EDGES[y.astype(int)], EDGES[y.astype(int) + 1]
            return np.log(stats.norm.sf(low, mean, std) - stats.norm.sf(high, mean, std))

    return Cells()


FAMILIES = [
    ({"name": "gaussian", "mean": "a*n", "variance": "b"}, lambda a, b: stats.norm(a * n, b**0.5)),
    (
        {"name": "gaussian", "mean": "a", "variance": "b + n"},
        lambda a, b: stats.norm(a, (b + n) ** 0.5),
    ),
    (
        {"name": "poisson", "mean": "a*n + b*n^2/9"},
        lambda a, b: stats.poisson(a * n + b * n**2 / 9),
    ),
    (
        {"name": "binomial", "trials": "n + 1", "probability": "a*b^n"},
        lambda a, b: stats.binom(n + 1, a * b**n),
    ),
    ({"name": "gamma", "shape": "a + n", "rate": "b"}, lambda a, b: stats.gamma(a + n, 0, 1 / b)),
    ({"name": "laplace", "location": "a*n", "scale": "b"}, lambda a, b: stats.laplace(a * n, b)),
    (
        {"name": "student-t", "location": "a", "scale": "1 + n", "dof": "5*b"},
        lambda a, b: stats.t(5 * b, a, 1 + n),
    ),
    (
        {"name": "von-mises", "location": "a*n/9", "concentration": "b"},
        lambda a, b: stats.vonmises(b, a * n / 9),
    ),
    (
        {"name": "rician", "amplitude": "a*n", "sigma": "b"},
        lambda a, b: stats.rice(a * n / b, 0, b),
    ),
    (
        {"name": "quantised", "mean": "a*n/3", "std": "b", "thresholds": [0, 1]},
        lambda a, b: cell(a * n / 3, b),
    ),
    (
        {"name": "custom", "log_density": "-(y - a*n)/b - exp(-(y - a*n)/b) - log(b)"},
        lambda a, b: stats.gumbel_r(a * n, b),
    ),
]


def assert_equal_but_for_a_constant(found, expected):
    expected = np.asarray(expected)
    np.testing.assert_allclose(found - found[0], expected - expected[0], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("repeats", [None, 3])
@pytest.mark.parametrize(("family", "reference"), FAMILIES, ids=[f["name"] for f, _ in FAMILIES])
def test_each_family(family, reference, repeats):
    model = Model(unknown=["a", "b"], family=family, repeats=repeats)
    y = reference(0.5, 0.6).rvs((repeats or 1, SIZE), random_state=np.random.default_rng(2))
    record = (y.T if repeats else y[0]).astype(float)
    laws = [reference(a, b) for a, b in zip(A, B, strict=True)]
    expected = [(law.logpmf if y.dtype.kind == "i" else law.logpdf)(y).sum() for law in laws]
    likelihood = batch_likelihood(model)
    found = likelihood(record, {"a": A, "b": B, "N": SIZE})
    assert_equal_but_for_a_constant(found, expected)
    assert likelihood(record, {"a": A[3], "b": B[3], "N": SIZE}) == pytest.approx([found[3]])
    assert likelihood(record, {"a": A[3], "b": B, "N": SIZE})[3] == pytest.approx(found[3])
    assert likelihood(record, {"a": 0.5, "b": np.array([-1, np.nan]), "N": SIZE}).max() == -np.inf


def test_several_complex_observations_a_step_with_data_and_repeats():
    t, rng = n**2 / 5, np.random.default_rng(3)
    model = Model(
        unknown=["a", "b"],
        family="complex-gaussian",
        mean=["exp(1j*a*t)", "b"],
        variance=["b", "1 + t"],
        data={"t": list(t)},
        repeats=2,
    )
    y = rng.normal(size=(SIZE, 2, 2)) + 1j * rng.normal(size=(SIZE, 2, 2))

    def expected(a, b):
        residual = y - np.stack([np.exp(1j * a * t), b + 0 * t], axis=1)[..., None]
        std = np.sqrt(np.stack([b + 0 * t, 1 + t], axis=1) / 2)[..., None]
        return stats.norm.logpdf([residual.real, residual.imag], 0, std).sum()

    found = batch_likelihood(model)(y, {"a": A, "b": B, "N": SIZE})
    assert_equal_but_for_a_constant(found, list(map(expected, A, B)))


@pytest.mark.parametrize("family", ["gaussian", "complex-gaussian"])
@pytest.mark.parametrize("b", [B, np.round(B, 1), 0.4], ids=["distinct", "shared", "fixed"])
@pytest.mark.parametrize(
    "noise",
    [
        {"covariance": "b^abs(n - m)/(1 - b^2) + b*(min(n, m) + 1)"},
        {"noise": {"random_walk": "b", "ar1": {"variance": 1, "coefficient": "b"}}},
    ],
    ids=["covariance", "noise"],
)
def test_correlated_noise(noise, b, family):
    model = Model(unknown=["a", "b"], mean="cos(a*n)", family=family, repeats=2, **noise)
    real, imaginary = np.random.default_rng(4).normal(size=(2, 2, SIZE))

    def expected(a, b):
        covariance = b ** abs(n - n[:, None]) / (1 - b**2) + b * (np.minimum(n, n[:, None]) + 1)
        if family == "gaussian":
            return stats.multivariate_normal(np.cos(a * n), covariance).logpdf(real).sum()
        parts = np.vstack([real - np.cos(a * n), imaginary])
        return stats.multivariate_normal(0 * n, covariance / 2).logpdf(parts).sum()

    record = real.T if family == "gaussian" else (real + 1j * imaginary).T
    likelihood = batch_likelihood(model)
    found = likelihood(record, {"a": A, "b": b, "N": SIZE})
    assert_equal_but_for_a_constant(found, list(map(expected, A, np.broadcast_to(b, A.shape))))
    assert likelihood(record, {"a": 1.0, "b": np.array([1.0, -2.0]), "N": SIZE}).max() == -np.inf


@pytest.mark.parametrize(
    ("mean", "reference"),
    [
        ("(1 - exp(-a*n))/a", lambda a: n * special.exprel(-a * n)),
        ("1/a - exp(-a*n)/a", lambda a: n * special.exprel(-a * n)),
        ("sin(a*n)/(a*n)", lambda a: np.sinc(a * n / np.pi)),
        ("(1 - cos(a*n))/(a*n)^2", lambda a: np.sinc(a * n / (2 * np.pi)) ** 2 / 2),
        ("1e13*(1 - exp(-a*n/1e13))", lambda a: -1e13 * np.expm1(-a * n / 1e13)),
        ("exp(900*a)/(1 + exp(900*a))", lambda a: special.expit(900 * a) + 0 * n),
    ],
)
def test_where_float64_alone_fails(mean, reference):
    a, y = np.array([0.3, 0.0, 1e-17, -1e-13, 1.0]), np.cos(n)
    found = batch_likelihood(Model(unknown=["a"], mean=mean, variance=1))(y, {"a": a, "N": SIZE})
    assert_equal_but_for_a_constant(found, [stats.norm.logpdf(y, reference(x)).sum() for x in a])


@pytest.mark.parametrize("covariance", ["b*0.5^abs(n - m)", "-2*b*(c - 1)*c^abs(n - m)"])
def test_an_unknown_that_only_scales_the_covariance(covariance):
    model = Model(unknown=["a", "b"], mean="a*n", covariance=covariance, repeats=2)
    y, matrix = np.array([np.cos(n), np.sin(n)]), 0.5 ** abs(n - n[:, None])
    expected = [
        stats.multivariate_normal(a * n, b * matrix).logpdf(y).sum()
        for a, b in zip(A, B, strict=True)
    ]
    likelihood, known = batch_likelihood(model), {"c": 0.5, "N": SIZE}
    assert_equal_but_for_a_constant(likelihood(y.T, {"a": A, "b": B, **known}), expected)
    assert likelihood(y.T, {"a": 1, "b": np.array([0, -1]), **known}).max() == -np.inf


def test_many_chunks_of_which_half_are_undefined():
    a, y = np.linspace(-1, 1, 40_001), np.cos(n)
    model = Model(unknown=["a"], mean="sqrt(a)*n", variance=1)
    found = batch_likelihood(model)(y, {"a": a, "N": SIZE})
    assert (found[a < 0] == -np.inf).all()
    expected = stats.norm.logpdf(y, np.sqrt(a[a >= 0, None]) * n).sum(axis=1)
    assert_equal_but_for_a_constant(found[a >= 0], expected)


def test_far_tail_of_a_quantiser():
    family = {"name": "quantised", "mean": "a", "std": 1, "thresholds": [0]}
    a = np.array([0.0, -10.0, -100.0])
    found = batch_likelihood(Model(unknown=["a"], family=family))(np.ones(1), {"a": a, "N": 1})
    assert_equal_but_for_a_constant(found, stats.norm.logcdf(a))

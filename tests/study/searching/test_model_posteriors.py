"""Single posteriors and maxima of formula models.

Expected values are closed forms, or sums over a fine grid of a log-likelihood that is written out
here in NumPy. Tolerances are several Monte Carlo errors of a sample whose effective size is 300.
"""

import numpy as np
import pytest
from scipy import stats

from crlbkit import Model
from crlbkit.study.draws import Draw
from crlbkit.study.model_scenario import ModelScenario

TONE = ModelScenario(
    Model(
        unknown=["f", "phi"],
        family="complex-gaussian",
        mean="exp(1j*(2*pi*f*n + phi))",
        variance="sigma^2",
    ),
    (),
)


def uniform(low, high, random_sign=False):
    return Draw("uniform", low, high, random_sign)


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def tone(rng, size, sigma, f, phi):
    noise = rng.standard_normal(size) + 1j * rng.standard_normal(size)
    return np.exp(1j * (2 * np.pi * f * np.arange(size) + phi)) + sigma * noise / np.sqrt(2)


def moments(points, weights):
    mean = weights @ points
    return mean, weights @ (points - mean) ** 2


def normalised(log_density):
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()


def assert_like(posterior, column, points, weights):
    mean, variance = moments(points, weights)
    found_mean, found_variance = moments(posterior.quantities[:, column], posterior.weights)
    assert found_mean == pytest.approx(mean, abs=0.2 * variance**0.5)
    assert found_variance == pytest.approx(variance, rel=0.25)
    assert posterior.weights.sum() == pytest.approx(1)
    assert len(posterior.weights) <= 4097
    assert 1 / (posterior.weights @ posterior.weights) > 250


@pytest.mark.parametrize("sigma", [3, 1e-6])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_a_linear_model_with_normal_draws(size, sigma):
    names, rng = "abcd"[:size], np.random.default_rng(size)
    mean = " + ".join(f"{name}*n^{power}" for power, name in enumerate(names))
    scenario = ModelScenario(Model(unknown=list(names), mean=mean, variance="sigma^2"), ())
    search = scenario.search(dict.fromkeys(names, Draw("normal", 1, 2, False)))
    design, known = np.vander(np.arange(12.0), size, increasing=True), {"N": 12, "sigma": sigma}
    y = design @ rng.normal(1, 2, size) + sigma * rng.standard_normal(12)
    fisher = design.T @ design / sigma**2
    covariance = np.linalg.inv(fisher + np.eye(size) / 4)
    centre = covariance @ (design.T @ y / sigma**2 + 1 / 4)

    posterior = search.posterior(y, known, rng)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (posterior.quantities - centre).T)
    assert white @ posterior.weights == pytest.approx(np.zeros(size), abs=0.2)
    assert (white * posterior.weights) @ white.T == pytest.approx(np.eye(size), abs=0.25)

    top = search.maximum(y, known, rng)
    miss = np.array(scenario.parameters(top)) - np.linalg.lstsq(design, y)[0]
    assert miss @ fisher @ miss < 0.15**2
    assert top.covariance == pytest.approx(np.linalg.inv(fisher), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("size", "sigma", "phi"), [(32, 0.2, 3.14), (32, 1.3, 1), (32, 2, -2), (32, 6, 0), (300, 5, 1)]
)
def test_a_tone_of_any_phase(size, sigma, phi):
    search = TONE.search({"f": uniform(0, 0.5), "phi": uniform(-np.pi, np.pi)})
    rng, known = np.random.default_rng(0), {"N": size, "sigma": sigma}
    frequencies, phases = np.arange(2**14 + 1) / 2**15, middles(-np.pi, np.pi, 256)
    for _ in range(3):
        y = tone(rng, size, sigma, 0.2, phi)
        spectrum = np.fft.fft(y, 2**15)[: len(frequencies)] * 2 / sigma**2
        weights = normalised((spectrum[:, None] * np.exp(-1j * phases)).real)
        posterior = search.posterior(y, known, rng)
        assert_like(posterior, 0, frequencies, weights.sum(axis=1))
        top = search.maximum(y, known, rng).values
        reached = np.exp(-1j * (2 * np.pi * top["f"] * np.arange(size) + top["phi"])) @ y
        assert 2 * reached.real / sigma**2 > abs(spectrum).max() - 0.01


@pytest.mark.parametrize("weight", [1e-3, 1e-7])
def test_a_far_mode_of_little_weight_is_weighed_in_every_posterior(weight):
    """The modes at ±1 have one width, and the second observation sets their odds."""
    model = Model(unknown=["a"], mean=["a^2", "a"], variance=["1e-10", "1"])
    search = ModelScenario(model, ()).search({"a": uniform(-2, 3)})
    y = np.array([[1, -np.log(weight) / 2]])
    for seed in range(5):
        posterior = search.posterior(y, {"N": 1}, np.random.default_rng(seed))
        far = posterior.weights[posterior.quantities[:, 0] < 0].sum()
        assert far == pytest.approx(weight, rel=0.3)


def test_two_tones_have_two_modes_of_one_weight():
    mean = "exp(1j*(2*pi*f*n + p)) + exp(1j*(2*pi*g*n + q))"
    model = Model(unknown=list("fgpq"), family="complex-gaussian", mean=mean, variance=1e-4)
    band, turn, rng = uniform(0, 0.5), uniform(-np.pi, np.pi), np.random.default_rng(0)
    search = ModelScenario(model, ()).search({"f": band, "g": band, "p": turn, "q": turn})
    y = tone(rng, 16, 0.01, 0.1, 1) + tone(rng, 16, 0, 0.33, -2)
    posterior = search.posterior(y, {"N": 16}, rng)
    for f in (0.1, 0.33):
        near = abs(posterior.quantities[:, 0] - f) < 1e-3
        assert posterior.weights[near].sum() == pytest.approx(0.5, abs=0.08)


def test_a_wide_offset_does_not_hide_a_tone():
    model = Model(unknown=["f", "c"], mean="c + cos(2*pi*f*n)", variance=1e-4)
    search = ModelScenario(model, ()).search({"f": uniform(0, 0.5), "c": uniform(-300, 300)})
    rng = np.random.default_rng(0)
    for f, c in rng.uniform([0, -300], [0.5, 300], (5, 2)):
        top = search.maximum(c + np.cos(2 * np.pi * f * np.arange(32)), {"N": 32}, rng)
        assert top.values == pytest.approx({"f": f, "c": c}, abs=1e-3)


@pytest.mark.parametrize("delay", [1e-4, 40.0])
def test_an_exponential_delay(delay):
    """The posterior rises as exp(N·d) to the least observation, and is 0 beyond it."""
    family = {"name": "custom", "log_density": "-(y - d)", "support": ["d", "inf"]}
    search = ModelScenario(Model(unknown=["d"], family=family), ()).search({"d": uniform(0, 100)})
    rng = np.random.default_rng(0)
    y = delay + rng.exponential(size=200)
    points = middles(max(y.min() - 0.2, 0), y.min(), 10_000)
    assert_like(search.posterior(y, {"N": 200}, rng), 0, points, normalised(200 * points))
    assert 0 <= y.min() - search.maximum(y, {"N": 200}, rng)["d"] < 0.01 / 200


@pytest.mark.parametrize("sigma", [0.1, 1.0])
def test_a_rectangular_pulse(sigma):
    model = Model(unknown=["t"], mean="step(n - t) - step(n - t - 8)", variance="sigma^2")
    search, rng = ModelScenario(model, ()).search({"t": uniform(0, 50)}), np.random.default_rng(0)
    points, n, known = middles(0, 50, 5000), np.arange(60), {"N": 60, "sigma": sigma}
    pulses = (n >= points[:, None]) & (n < points[:, None] + 8)
    y = pulses[2040] + sigma * rng.standard_normal(60)
    table = -((y - pulses) ** 2).sum(axis=1) / (2 * sigma**2)
    assert_like(search.posterior(y, known, rng), 0, points, normalised(table))
    assert np.ceil(search.maximum(y, known, rng)["t"]) == np.ceil(points[table.argmax()])


def test_laplace_noise_with_a_signed_log_uniform_draw_and_a_derived_quantity():
    family = {"name": "laplace", "location": "a + b", "scale": 1}
    model = Model(unknown=["b", "a"], family=family, quantities={"size": "a^2"})
    search = ModelScenario(model, ()).search({"a": Draw("log_uniform", 0.1, 10, True)})
    y, sizes = np.array([2.5, 4.1, 3.3]), np.exp(middles(np.log(0.1), np.log(10), 5000))
    points = np.r_[-sizes, sizes]
    weights = normalised(stats.laplace.logpdf(y[:, None], points + 3).sum(axis=0))
    posterior = search.posterior(y, {"N": 3, "b": 3}, np.random.default_rng(0))
    assert posterior.quantities[:, 0] == pytest.approx(3)
    assert_like(posterior, 1, points, weights)
    assert posterior.quantities[:, 2] == pytest.approx(posterior.quantities[:, 1] ** 2)


@pytest.mark.parametrize("sigma", [0.05, 0.002])
def test_a_curved_ridge(sigma):
    """Only a·b is seen. Integrating over b leaves a difference of normal distributions over a."""
    model = Model(unknown=["a", "b"], mean="a*b", variance="sigma^2")
    search = ModelScenario(model, ()).search({"a": uniform(0.2, 2), "b": uniform(0.2, 2)})
    a = middles(0.2, 2, 5000)
    density = (stats.norm.cdf(2 * a, 0.7, sigma) - stats.norm.cdf(0.2 * a, 0.7, sigma)) / a
    posterior = search.posterior(
        np.array([0.7]), {"N": 1, "sigma": sigma}, np.random.default_rng(0)
    )
    assert_like(posterior, 0, a, density / density.sum())


def test_an_unknown_in_the_covariance():
    model = Model(unknown=["r"], mean=0, covariance="r^abs(n - m)")
    search, rng = (
        ModelScenario(model, ()).search({"r": uniform(0.1, 0.9)}),
        np.random.default_rng(0),
    )
    lags, points = abs(np.subtract.outer(np.arange(20), np.arange(20))), middles(0.1, 0.9, 200)
    y = rng.multivariate_normal(np.zeros(20), 0.6**lags)
    table = np.array([stats.multivariate_normal.logpdf(y, cov=r**lags) for r in points])
    assert_like(search.posterior(y, {"N": 20}, rng), 0, points, normalised(table))


def test_repeats_of_two_observations_with_unequal_variances():
    model = Model(unknown=["a"], mean=["a*n", "1e9 + a"], variance=["1 + n", 4], repeats=3)
    search, rng = ModelScenario(model, ()).search({"a": uniform(-3, 3)}), np.random.default_rng(0)
    n, points = np.arange(4.0)[:, None], middles(-3, 3, 3000)
    y = np.stack([rng.normal(n, np.sqrt(1 + n), (4, 3)), rng.normal(1e9 + 1, 2, (4, 3))], axis=1)
    table = [
        ((y[:, 0] - a * n) ** 2 / (1 + n) + (y[:, 1] - 1e9 - a) ** 2 / 4).sum() / -2 for a in points
    ]
    assert_like(search.posterior(y, {"N": 4}, rng), 0, points, normalised(np.array(table)))


def test_a_maximum_at_an_end_of_the_prior_that_no_cell_shows():
    """The mean is highest at a = 1, where it rises within a ten-thousandth of the range."""
    mean = "exp(-(a - 0.7)^2) + exp((a - 1)*10000)/2"
    search = ModelScenario(Model(unknown=["a"], mean=mean, variance=1), ()).search(
        {"a": uniform(0, 1)}
    )
    top = search.maximum(np.array([5.0]), {"N": 1}, np.random.default_rng(0))
    assert top.values["a"] == pytest.approx(1, abs=1e-6)

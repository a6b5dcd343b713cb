"""The vectorised kernels of `ml`, against their definitions.

Expected values come from the C library, NumPy, and a likelihood integrated here by quadrature.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from crlbkit_estimators import _ml_vector_math as vector_math
from crlbkit_estimators._grid_costs import direct_costs
from crlbkit_estimators._ml_covariance import _invert
from crlbkit_estimators._ml_least_squares import (
    PHASE_COUNT,
    best_on_grid,
    phasors,
    residual_moments,
)
from crlbkit_estimators._ml_quasi_newton import evaluate
from crlbkit_estimators._ml_record import Record
from tests.helpers import sawtooth_record


def test_the_polynomials_are_as_accurate_as_they_state():
    for x in np.linspace(-700, 0, 1001):
        assert vector_math.exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)
    for x in np.linspace(-7, 26, 1001):
        assert vector_math.erfc(x) == pytest.approx(math.erfc(x), rel=1e-12, abs=0)
        assert vector_math.sine(x) == pytest.approx(math.sin(math.tau * x), abs=1e-10)
    assert (vector_math.exp(-1e9), vector_math.erfc(1e9), vector_math.erfc(-1e9)) == (0, 0, 2)


def integrated_log_densities(z, n, point, outlier_density):
    """Integrate over the jittered ramp u, by Gauss-Legendre quadrature."""
    offset, frequency, phase = point[:3]
    jitter, noise, amplitude = np.exp(point[3:])
    nodes, weights = np.polynomial.legendre.leggauss(200)
    u = (nodes + 1) / 2
    from_ramp = u - (frequency * n[:, None] + phase) % 1
    inner = sum(np.exp(-(((from_ramp + k) / jitter) ** 2) / 2) for k in range(-3, 4))
    log_outer = -(((z[:, None] - offset - amplitude * u) / noise) ** 2) / 2
    log_p = logsumexp(log_outer, b=inner * weights / (4 * np.pi * jitter * noise), axis=1)
    return np.log(np.exp(log_p) + outlier_density)


@pytest.mark.parametrize(
    ("size", "jitter", "noise", "outlier_density"),
    [
        (5, 0.03, 0.1, 0.0),
        (288, 0.02, 0.1, 0.0),  # one whole block
        (289, 0.06, 0.02, 0.0),
        (600, 0.03, 0.1, 3e-4),
        (100, 0.12, 0.6, 0.0),
        (100, 0.4, 0.05, 0.0),
    ],
)
def test_the_likelihood_and_its_scores_are_those_of_the_model(size, jitter, noise, outlier_density):
    rng, n = np.random.default_rng(size), np.arange(size) - float(size // 2)
    ramp = (0.031 * n + 0.99 + jitter * rng.normal(size=size)) % 1
    z = 1.2 * ramp - 0.5 + noise * rng.normal(size=size)
    point = np.array([-0.5, 0.031, 0.99, *np.log([jitter, noise, 1.2])])
    log_densities = np.empty(size)
    objective, outer = evaluate(z, n, point, 0.0, outlier_density, log_densities)

    def expected(at):
        return integrated_log_densities(z, n, at, outlier_density)

    assert log_densities - point[5] == pytest.approx(expected(point), abs=1e-6)
    assert objective == pytest.approx(expected(point).sum() + point[3], abs=1e-5)
    if not outlier_density:  # whose share of the amplitude's score is defined otherwise
        steps = 1e-7 * np.eye(6)
        scores = (
            np.array([expected(point + step) - expected(point - step) for step in steps]) / 2e-7
        )
        norms = np.linalg.norm(scores, axis=1)
        assert abs((outer - scores @ scores.T) / np.outer(norms, norms)).max() < 1e-5


@settings(max_examples=40)
@given(st.integers(4, 90), st.integers(-48, 48), st.floats(0.5, 2))
def test_the_best_point_of_a_grid_is_that_of_the_definition(size, numerator, amplitude):
    z = sawtooth_record(size, 0.11, amplitude=1.0, jitter=0.02, noise=0.1)
    frequencies = (numerator + np.arange(3)) / 96  # fractions, which put wraps on grid phases
    amplitudes = amplitude + np.arange(3) / 100
    costs = direct_costs(z, frequencies, amplitudes, np.arange(PHASE_COUNT) / PHASE_COUNT)
    index, phase = best_on_grid(Record(z, np.arange(size, dtype=float)), frequencies, amplitudes)
    (tied,) = np.nonzero(costs[index] < costs.min() + 1e-12)
    assert phase * PHASE_COUNT == tied.mean()


def test_the_residuals_moments_and_the_phasors():
    z, n = sawtooth_record(101, 0.11, amplitude=1.0, noise=0.3), np.arange(-50.0, 51)
    residuals = z / 1.1 - (0.12 * n + 0.3) % 1
    expected = residuals.mean(), np.mean(residuals**2), np.exp(2j * np.pi * residuals).mean()
    assert residual_moments(Record(z, n), 0.12, 0.3, 1.1) == pytest.approx(expected, abs=1e-9)
    assert phasors(Record(z, n), 1.1) == pytest.approx(np.exp(2j * np.pi * z / 1.1), abs=1e-6)


@pytest.mark.parametrize("most", [1, 2, 3, 5])
def test_the_periodograms_highest_peaks_come_in_order(most):
    n = np.arange(1000.0)
    tones = {0.0: 1.0, -0.2: 0.95, 0.4: 0.9, 0.1: 0.8, 0.3: 0.5}  # the last is under half power
    signal = sum(size * np.exp(2j * np.pi * frequency * n) for frequency, size in tones.items())
    frequencies, magnitudes = Record(signal.real, n).periodogram_peaks(signal, most)
    assert frequencies == pytest.approx(list(tones)[:4][:most], abs=1e-5)
    assert magnitudes == pytest.approx(list(tones.values())[:4][:most], abs=1e-5)


def test_the_information_is_inverted_whatever_the_parameters_scales():
    root = np.random.default_rng(0).normal(size=(6, 20))
    scales = np.outer(*[[1, 1e9, 1e-3, 1e4, 1, 1e-6]] * 2)
    free = np.array([True, True, True, False, True, False])
    expected = np.zeros((6, 6))
    expected[np.ix_(free, free)] = np.linalg.inv(root[free] @ root[free].T)
    matrix = root @ root.T * scales
    _invert(matrix, free)
    assert matrix * scales == pytest.approx(expected, rel=1e-10, abs=0)

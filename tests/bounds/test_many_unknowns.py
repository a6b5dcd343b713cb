"""Models with as many unknowns as are allowed.

Each unknown is observed once, together with the first, so the least-squares estimates and their
covariances can be read off. The peaks are compared with NumPy's inverse of typed-in gradients.
"""

import numpy as np
import pytest

from crlbkit import Model, bound, verify
from crlbkit.symbolic.model_rules import MAX_UNKNOWNS

NAMES = [f"a{k}" for k in range(MAX_UNKNOWNS)]
MEAN = "a0 + " + " + ".join(f"a{k}*delta(n - {k})" for k in range(1, MAX_UNKNOWNS))


@pytest.fixture(scope="module")
def offsets():
    return Model(unknown=NAMES, mean=MEAN, variance="1")


def expected_covariance(size):
    """The estimates are y[0] and y[k] - y[0]."""
    weights = np.eye(size)
    weights[1:, 0] = -1
    return weights @ weights.T


def test_a_regular_matrix(offsets):
    result = bound(offsets, N=MAX_UNKNOWNS)
    np.testing.assert_allclose(result.covariance, expected_covariance(MAX_UNKNOWNS), rtol=1e-9)


def test_a_record_that_ends_before_the_last_unknowns(offsets):
    result = bound(offsets, N=40)
    np.testing.assert_allclose(result.covariance[:40, :40], expected_covariance(40), rtol=1e-9)
    assert np.isinf(result.covariance.diagonal()[40:]).all()


def test_peaks_far_from_the_first_steps_are_bounded_and_verified():
    centres, steps = np.arange(0, 120, 20), np.arange(110)[:, None]
    model = Model(
        unknown=[f"{letter}{k}" for letter in "hc" for k in range(6)],
        mean=" + ".join(f"h{k}*exp(-(n - c{k})^2/8)" for k in range(6)),
        variance="1",
        values={f"c{k}": c for k, c in enumerate(centres.tolist())}
        | {f"h{k}": 1 for k in range(6)},
    )
    peaks = np.exp(-((steps - centres) ** 2) / 8)
    slopes = np.hstack([peaks, peaks * (steps - centres) / 4])
    expected = np.linalg.inv(slopes.T @ slopes)
    np.testing.assert_allclose(bound(model, N=110).covariance, expected, atol=1e-9)
    assert verify(model).passed

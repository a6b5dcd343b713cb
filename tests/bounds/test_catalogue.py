"""The bounds of the catalogue's models.

Expected values come from each model written again in NumPy, differentiated by central differences.
"""

import numpy as np
import pytest
from scipy import integrate, special, stats

from crlbkit import bound
from crlbkit.models.files import load
from crlbkit.models.index import catalogue

n = np.arange(24.0)

TURN = 2 * np.pi

# Each catalogue model again, in plain NumPy: its mean, and its covariance unless that is white.
PLAIN = {
    "level": lambda A, **_: A + 0 * n,
    "line": lambda A, B, **_: A + B * n,
    "polynomial": lambda a0, a1, a2, a3, **_: np.polyval([a3, a2, a1, a0], n),
    "real-tone": lambda A, f, phi, **_: A * np.cos(TURN * f * n + phi),
    "complex-tone": lambda A, f, phi, **_: A * np.exp(1j * (TURN * f * n + phi)),
    "chirp": lambda A, f, k, phi, **_: A * np.exp(1j * (TURN * (f + k * n / 2) * n + phi)),
    "exponential-decay": lambda A, r, **_: A * r**n,
    "poisson-decay": lambda A, tau, **_: A * np.exp(-n / tau),
    "two-way-exchange": lambda offset, skew, delay, period, wait, **_: np.concatenate(
        [
            offset + skew * n * period + (1 + skew) * delay,
            delay - offset - skew * (n * period + wait),
        ]
    ),
    "drifting-clock": lambda offset, skew, drift, period, **_: np.polyval(
        [drift / 2, skew, offset], n * period
    ),
    "three-noise-clock": lambda **values: PLAIN["drifting-clock"](**values),
}


def time_difference(x, y, sigma, **_):
    offsets = np.array([x, y]) - [[0, 0], [100, 0], [100, 100], [0, 100]]
    slopes = np.column_stack([offsets / np.hypot(*offsets.T)[:, None], np.ones(4)]) / sigma
    return slopes.T @ slopes


def direction_of_arrival(theta, power, noise, snapshots, N, **_):
    lags = np.subtract.outer(np.arange(N), np.arange(N))
    outer = np.exp(1j * np.pi * lags * np.sin(theta))
    derivatives = [1j * np.pi * lags * np.cos(theta) * power * outer, outer, np.eye(int(N))]
    whitened = np.linalg.solve(power * outer + noise * derivatives[2], derivatives)
    return snapshots * np.einsum("inm,jmn->ij", whitened, whitened).real


def dose_response(a, b, **_):
    doses = np.array([1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.861, 1.8839])
    p, design = special.expit(a + b * doses), np.array([doses**0, doses])
    return design * [59, 60, 62, 56, 63, 59, 62, 60] * p * (1 - p) @ design.T


def one_bit_tone(A, f, phi, sigma, **_):
    phase = TURN * f * n + phi
    z = A * np.cos(phase) / sigma
    slopes = np.array([np.cos(phase), -A * TURN * n * np.sin(phase), -A * np.sin(phase)]) / sigma
    return slopes * stats.norm.pdf(z) ** 2 / (stats.norm.cdf(z) * stats.norm.sf(z)) @ slopes.T


def t2_decay(S0, T2, sigma, **_):
    echoes = np.array([10, 20, 40, 60, 80, 120, 160, 240])
    decay = np.exp(-echoes / T2)

    def weighted_square_of_score(y, a):
        score = y * special.i1e(y * a) / special.i0e(y * a) - a
        return stats.rice.pdf(y, a) * score**2

    in_amplitude = [
        integrate.quad(weighted_square_of_score, max(0, a - 12), a + 12, args=(a,))[0]
        for a in S0 * decay / sigma
    ]
    slopes = np.array([decay, S0 * decay * echoes / T2**2]) / sigma
    return slopes * in_amplitude @ slopes.T


# The other models, each as its Fisher matrix with the derivatives taken by hand.
FISHER = {
    "time-difference": time_difference,
    "direction-of-arrival": direction_of_arrival,
    "dose-response": dose_response,
    "one-bit-tone": one_bit_tone,
    "t2-decay": t2_decay,
}


@pytest.mark.parametrize("name", FISHER)
def test_the_catalogue_against_plain_fisher_matrices(name):
    result = bound(name, {} if "N" in load(name).model.values else {"N": len(n)})
    expected = np.linalg.inv(FISHER[name](**result.values)).diagonal()
    assert list(result.variance.values())[: len(expected)] == pytest.approx(
        expected, rel=1e-6, abs=0
    )


def test_every_model_of_the_catalogue_is_compared():
    assert {*PLAIN, *FISHER} == {*catalogue()}


@pytest.mark.parametrize("name", PLAIN)
def test_the_catalogue_against_finite_differences(name):
    result = bound(name, N=len(n))
    values, mean = result.values, PLAIN[name]
    unknown = [key for key in result.variance if key in values]
    steps = {key: 1e-6 * (abs(values[key]) or 1) for key in unknown}
    slopes = np.array(
        [
            (mean(**values | {k: values[k] + h}) - mean(**values | {k: values[k] - h})) / (2 * h)
            for k, h in steps.items()
        ]
    )
    covariance = (
        np.diag(mean(**values))
        if name == "poisson-decay"
        else values["sigma"] ** 2 * np.eye(slopes.shape[1])
    )
    if name == "drifting-clock":
        walk = np.tril(np.ones((len(n), len(n))), -1) * values["walk"]
        covariance += walk @ walk.T
    if name == "three-noise-clock":
        early, late = np.minimum.outer(n, n) + 1, np.maximum.outer(n, n) + 1
        covariance += values["q1"] * early + values["q2"] * early**2 * (3 * late - early) / 6
    fisher = (slopes.conj() @ np.linalg.solve(covariance, slopes.T)).real
    if np.iscomplexobj(slopes):
        fisher *= 2  # each part has half of the variance
    assert [result.variance[k] for k in unknown] == pytest.approx(
        np.linalg.inv(fisher).diagonal(), rel=1e-6, abs=0
    )

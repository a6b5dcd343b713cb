"""The matrices of the three built-in models.

The unwrapped link and the line are compared with the Slepian–Bangs formula on their definitions,
differentiated by mpmath. The sawtooth's matrices are compared with its variances under each choice
of knowns, which fix them, and which test_exact_bound.py checks.
"""

from itertools import combinations

import mpmath
import numpy as np
import pytest

from crlbkit import bound

mp = mpmath.mp.clone()
mp.dps = 60
LINK = {"distance": 3.0, "frequency_offset": 211.0, "phase": 1.0}


def slepian_bangs(moments, values, unknown, size):
    def slopes(n, which):
        return mp.matrix(
            [
                mp.diff(lambda x, k=k: moments(n, **values | {k: x})[which], values[k])
                for k in unknown
            ]
        )

    fisher = mp.zeros(len(unknown))
    for n in range(size):
        variance, of_mean, of_variance = moments(n, **values)[1], slopes(n, 0), slopes(n, 1)
        fisher += of_mean * of_mean.T / variance + of_variance * of_variance.T / (2 * variance**2)
    return fisher


def assert_matrices(result, fisher):
    for found, expected in ((result.fisher, fisher), (result.covariance, fisher**-1)):
        np.testing.assert_allclose(found, np.array(expected.tolist(), dtype=float), rtol=1e-7)


def unwrapped_moments(n, distance, frequency_offset, phase):
    def period_at(offset):
        return 1 / (mp.mpf(offset) + 10**8)

    period, flight = period_at(frequency_offset), 2 * mp.mpf(distance) / 299792458
    cycles = mp.mpf("1e-4") * frequency_offset * n + flight / (2 * period) + phase / (2 * mp.pi)
    noise = period_at(LINK["frequency_offset"]) / 10  # known as a number of seconds
    return flight + period * (1 - cycles), noise**2 + (period / 100) ** 2


@pytest.mark.parametrize(
    ("known", "unknown"),
    [
        ([], ["distance", "frequency_offset"]),
        (["phase"], ["distance", "frequency_offset"]),
        (["round_trip"], ["frequency_offset", "phase"]),
        (["frequency_offset"], ["distance"]),
        (["distance", "phase"], ["frequency_offset"]),
        (["distance", "frequency_offset"], ["phase"]),
    ],
)
def test_the_unwrapped_link(known, unknown):
    result = bound("unwrapped", LINK, N=12, known=known)
    assert result.unknown == unknown
    assert_matrices(result, slepian_bangs(unwrapped_moments, LINK, unknown, 12))
    swept = bound("unwrapped", LINK, N=[12, 20], reply_delay=[[1e-6], [2e-6]], known=known)
    np.testing.assert_allclose(swept.fisher[1, 0], result.fisher)


@pytest.mark.parametrize("known", [[], ["offset"]])
def test_the_line(known):
    def moments(n, offset, slope):
        return offset + slope * n, 1 + (2 + 3 * mp.mpf(slope)) ** 2

    values = {"offset": 0.0, "slope": 0.5}
    result = bound("slope-noise-line", values, N=9, sigma0=1, sigma1=2, sigma2=3, known=known)
    assert_matrices(result, slepian_bangs(moments, values, result.unknown, 9))


def test_the_sawtooth_matrices_give_the_variances_under_every_choice_of_knowns():
    result = bound("sawtooth", LINK, N=500)
    assert result.unknown == list(LINK)
    np.testing.assert_allclose(np.linalg.inv(result.fisher), result.covariance, rtol=1e-7)
    for free in (*combinations(range(3), 1), *combinations(range(3), 2)):
        known = [name for place, name in enumerate(LINK) if place not in free]
        fewer = bound("sawtooth", LINK, N=500, known=known)
        block = result.fisher[np.ix_(free, free)]
        np.testing.assert_allclose(fewer.fisher, block, rtol=1e-7)
        np.testing.assert_allclose(fewer.covariance, np.linalg.inv(block), rtol=1e-7)


@pytest.mark.parametrize(
    ("known", "unknown"),
    [
        (["alpha"], ["frequency_offset", "phase"]),
        (["beta"], ["distance", "phase"]),
        (["gamma"], ["distance", "frequency_offset"]),
        (["beta", "frequency_offset"], ["distance", "phase"]),
        (["gamma", "phase"], ["frequency_offset"]),
        (["alpha", "distance"], ["phase"]),
    ],
)
def test_a_known_parameter_of_the_sawtooth_fixes_one_quantity(known, unknown):
    result = bound("sawtooth", LINK, N=500, known=known)
    assert result.unknown == unknown
    np.testing.assert_allclose(np.linalg.inv(result.fisher), result.covariance, rtol=1e-6)


def test_a_sawtooth_without_wraps_or_without_noise():
    covariance = bound("sawtooth", N=5, phase=0, distance=0.7).covariance
    assert np.isinf(covariance.diagonal()).tolist() == [True, False, True]
    assert np.isnan(covariance[~np.eye(3, dtype=bool)]).all()
    noiseless = bound("sawtooth", N=500, snr_in_db="inf")
    assert np.isnan([noiseless.fisher, noiseless.covariance]).all()

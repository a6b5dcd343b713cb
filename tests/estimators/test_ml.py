"""The maximum-likelihood estimator of a sawtooth.

Expected values are those that made the record, the exact bound, and a likelihood integrated here in
NumPy.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Link, bound, simulate
from crlbkit_estimators import ml
from tests.helpers import cycles_apart, sawtooth_record


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({}, False),
        ({}, True),
        ({"frequency_offset": -131, "snr_in_db": 14, "snr_out_db": 30}, False),
        ({"frequency_offset": 4871, "snr_out_db": 10}, False),
        ({"sample_period": 1e-8, "frequency_offset": -3.1417e7, "snr_in_db": 30}, False),
    ],
)
def test_ml_reaches_the_bound_with_honest_error_bars(values, told):
    shape, rng, trials = Link(**values).sawtooth(), np.random.default_rng(0), 600
    levels = {"jitter": shape.jitter, "noise": shape.noise} if told else {}
    fits = [
        ml(simulate(1500, rng=rng, **values), Link(**values).amplitude, **levels)
        for _ in range(trials)
    ]
    assert all(fit.status == "converged" for fit in fits)
    variance = bound("sawtooth", values, N=1500).variance
    for name, symbol in (("offset", "alpha"), ("frequency", "beta"), ("phase", "gamma")):
        errors = np.array([getattr(fit, name) - getattr(shape, name) for fit in fits])
        errors = cycles_apart(errors) if name == "phase" else abs(errors)
        # 1 dB is four standard errors of the MSE, and 3.5% four of the coverage.
        assert abs(10 * np.log10(np.mean(errors**2) / variance[symbol])) < 1
        assert np.mean(
            errors < 1.96 * np.array([getattr(fit, f"{name}_std") for fit in fits])
        ) == pytest.approx(0.95, abs=0.035)
    assert np.median([fit.jitter for fit in fits]) == pytest.approx(shape.jitter, rel=0.06)
    assert np.median([fit.noise for fit in fits]) == pytest.approx(shape.noise, rel=0.06, abs=0)


def test_ml_states_the_likelihood_of_the_model():
    y = sawtooth_record(120, 0.031, amplitude=-2.0, jitter=0.05, noise=0.2)
    fit = ml(y, -2.0)
    u = (np.arange(4000) + 0.5) / 4000
    offsets = u - (fit.frequency * np.arange(120)[:, None] + fit.phase) % 1
    inner = sum(np.exp(-(((offsets + k) / fit.jitter) ** 2) / 2) for k in (-1, 0, 1))
    outer = np.exp(-(((y[:, None] - fit.offset + 2 * u) / fit.noise) ** 2) / 2)
    expected = np.log((inner * outer).mean(axis=1) / (2 * np.pi * fit.jitter * fit.noise)).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-3)


@settings(max_examples=150)
@given(
    st.integers(30, 1500),
    st.floats(-0.499, 0.499),
    st.floats(0, 0.999),
    st.sampled_from([3.0, -1e-8]),
)
def test_ml_without_noise(size, frequency, phase, amplitude):
    y = amplitude * sawtooth_record(size, frequency, phase, jitter=0, noise=0)
    if np.ptp(y) < 1e-3 * abs(amplitude):
        return
    fit = ml(y, amplitude)
    assert fit.status == "noise-free"
    assert "free of noise" in fit.warnings[0]
    assert fit.frequency == pytest.approx(frequency, abs=1e-9)
    assert cycles_apart(fit.phase - phase) <= 3**0.5 * fit.phase_std + 1e-6


@pytest.mark.parametrize("levels", [{"jitter": 0.0}, {"noise": 0.0}])
def test_ml_with_one_noise_level_zero(levels):
    y = sawtooth_record(1000, 0.0173, **levels)
    for fit in (ml(y, 1.0), ml(y, 1.0, **levels)):
        assert fit.frequency == pytest.approx(0.0173, abs=5 * fit.frequency_std)
        assert fit.frequency_std < 1e-5


def test_ml_with_gaps():
    kept = (
        np.flatnonzero(
            (np.arange(3000) % 700 < 300) & (np.random.default_rng(1).random(3000) < 0.6)
        )
        + 50
    )
    fit = ml(sawtooth_record(3100, -0.0417)[kept], 1.0, index=kept)
    assert fit.frequency == pytest.approx(-0.0417, abs=3e-6)
    assert cycles_apart(fit.phase - 0.3) < 0.005
    with pytest.raises(InputError, match="whole numbers that rise"):
        ml([1, 2, 3, 4], 1.0, index=[0, 2, 1, 3])


def test_ml_warns_of_an_alias_that_fits_as_well():
    fit = ml(sawtooth_record(1000, 0.1313)[::2], 1.0, index=np.arange(0, 1000, 2))
    assert any("fits about as well" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("frequency", "amplitude"), [(0.0173, 3.0), (0.0173, -3.0), (-0.2111, 3.0)]
)
def test_ml_estimates_the_amplitude(frequency, amplitude):
    y = sawtooth_record(1000, frequency, amplitude=amplitude, noise=0.1)
    fit = ml(y, None)
    assert fit.frequency == pytest.approx(abs(frequency), abs=1e-5)
    assert fit.amplitude == pytest.approx(amplitude * np.sign(frequency), abs=4 * fit.amplitude_std)
    curve = fit.offset + fit.amplitude * np.mod(fit.frequency * np.arange(1000) + fit.phase, 1)
    assert np.median(abs(y - curve)) < 0.1


@pytest.mark.parametrize(
    ("period", "burst", "size"), [(10_000, 200, 90_200), (21_000, 1000, 22_000)]
)
def test_ml_counts_the_cycles_in_long_gaps(period, burst, size):
    kept = np.flatnonzero(np.arange(size) % period < burst)
    for seed in range(10):
        fit = ml(
            simulate(size, rng=seed, frequency_offset=73.3)[kept], Link().amplitude, index=kept
        )
        # Noise can favour a neighbouring count; the truth must then be named as its rival.
        right = fit.frequency == pytest.approx(0.00733, abs=5 * fit.frequency_std)
        assert right or any("0.00733 cycles a sample fits" in text for text in fit.warnings)


def test_ml_warns_where_the_cycles_in_a_gap_cannot_be_counted():
    kept = np.flatnonzero(np.arange(200_300) % 200_000 < 300)
    fit = ml(simulate(200_300, rng=0)[kept], Link().amplitude, index=kept)
    assert any("fits about as well" in text for text in fit.warnings)


def test_ml_refuses_samples_whose_variance_underflows():
    with pytest.raises(InputError, match="variance rounds to 0"):
        ml(1e-200 * sawtooth_record(100, 0.031), None)

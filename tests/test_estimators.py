import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Link, bound, simulate
from crlbkit_estimators import _pcp, _search, ggs, lgs, ml, pcp


def wide_ggs(y, amplitude):
    return ggs(y, amplitude, frequency_range=(-0.5, 0.5), frequencies=8001, phases=100)


ALL = [pcp, lgs, ggs, ml]


def record(size, frequency, phase=0.3, amplitude=1.0, jitter=0.003, noise=0.02, seed=0):
    inner, outer = np.random.default_rng(seed).standard_normal((2, size))
    return (
        5
        + noise * outer
        + amplitude * np.mod(frequency * np.arange(size) + phase + jitter * inner, 1)
    )


def turn(difference):
    return abs(difference - np.rint(difference))


@pytest.mark.parametrize("estimator", [pcp, lgs, wide_ggs, ml])
@pytest.mark.parametrize("amplitude", [2.0, -2.0])
@pytest.mark.parametrize("frequency", [0.0073, -0.0073, 1 / 37, -1 / 51, 0.1313, -0.2971])
def test_both_signs_of_frequency_and_amplitude(estimator, amplitude, frequency):
    fit = estimator(record(800, frequency, amplitude=amplitude), amplitude)
    # PCP places the phase to one sample. Past LGS's window, only that window holds its frequency.
    out_of_reach = estimator is lgs and abs(frequency) > 0.028
    assert fit.frequency == pytest.approx(frequency, abs=5e-4 + 1.25e-4 if out_of_reach else 2e-4)
    assert turn(fit.phase - 0.3) < 0.05 + abs(frequency) * (estimator in (pcp, lgs))
    assert fit.offset == pytest.approx(5, abs=0.06)
    assert fit.amplitude == amplitude


@pytest.mark.parametrize("estimator", [pcp, lgs, wide_ggs, ml])
@pytest.mark.parametrize("frequency", [0.5, -0.5, 0.4983])
def test_up_to_half_a_cycle(estimator, frequency):
    fit = estimator(record(600, frequency), 1.0)
    assert abs(fit.frequency) == pytest.approx(
        abs(frequency), abs=1 / (5 * 600)
    )  # a periodogram bin
    assert abs(fit.frequency) <= 0.5
    assert 0 <= fit.phase < 1


@pytest.mark.parametrize("estimator", ALL)
def test_a_record_shorter_than_a_period(estimator):
    fit = estimator(record(60, 0.004, phase=0.9), 1.0)
    assert np.isfinite([fit.offset, fit.frequency, fit.phase]).all()
    if estimator in (ggs, ml):
        assert fit.frequency == pytest.approx(0.004, abs=7e-4)
    assert fit.warnings or estimator is ggs


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize(
    ("y", "amplitude", "message"),
    [
        ([], 1, "has 0 samples"),
        ([1, 2], 1, "has 2 samples"),
        ([3] * 50, 1, "constant"),
        ([1, 2, np.nan, 4, 5], 1, r"y\[2\] is nan"),
        (np.ones((5, 5)), 1, "one-dimensional"),
        ([[1, 2], [3]], 1, "ragged"),
        (np.arange(9) * 1j, 1, "real numbers"),
        (np.ma.masked_greater(np.arange(9), 7), 1, "masked"),
        (range(9), 0, "other than 0"),
        (range(9), "1", "other than 0"),
        (range(9), 1e-20, "same unit"),
    ],
)
def test_bad_data(estimator, y, amplitude, message):
    with pytest.raises(InputError, match=message):
        estimator(y, amplitude)


@pytest.mark.parametrize("estimator", ALL)
def test_lists_integers_and_float32(estimator):
    y = np.rint(1000 * record(500, 0.0073))
    expected = estimator(y, 1000.0)
    for form in (y.tolist(), y.astype(np.int16), y.astype(np.float32), np.repeat(y, 2)[::2]):
        assert estimator(form, 1000).frequency == pytest.approx(expected.frequency, rel=1e-9)


@settings(max_examples=300)
@given(
    size=st.integers(4, 400),
    truth=st.floats(-0.5, 0.5) | st.floats(-0.02, 0.02),
    centre=st.none() | st.sampled_from([0.0, 0.25, -0.01, 0.1, 0.5]),
    half_width=st.sampled_from([1e-9, 5e-4, 0.01, 0.05]),
    first=st.floats(-0.5, 1) | st.sampled_from([0.0, 0.25]),
    span=st.sampled_from([0.056, 0.3, 0.9, 0.99]),
    phases=st.sampled_from([1, 2, 10, 100]),
    noise=st.sampled_from([0.0, 0.1, 1.0]),
)
def test_the_kernel_reaches_the_direct_minimum(
    size, truth, centre, half_width, first, span, phases, noise
):
    x, n = record(size, truth, noise=noise) - 5.5, np.arange(size) * 1.0
    frequencies = (truth if centre is None else centre) + np.linspace(-half_width, half_width, 81)
    grid = (frequencies, 1 / (1 + frequencies / 3), np.linspace(first, first + span, phases))
    direct = _search.direct_costs(x, *grid)
    assert direct[_search.best_frequency(x, n, *grid)].min() == pytest.approx(
        direct.min(), abs=1e-12
    )
    least = _search.best_phases(x, n, *grid)[:, 0]
    assert least == pytest.approx(direct.min(axis=1), abs=1e-12)


@pytest.mark.parametrize("estimator", [lgs, ggs])
def test_a_grid_fit_is_the_least_of_its_surface(estimator):
    link, y = Link(), simulate(300, rng=3)
    fit = estimator(y, link.amplitude, frequencies=100, phases=100)
    frequencies, phases, costs = fit.surface()
    direct = _search.direct_costs(y - y.mean(), frequencies, link.amplitude(frequencies), phases)
    assert costs == pytest.approx(direct, rel=1e-9, abs=0)
    assert fit.cost == pytest.approx(direct.min(), rel=1e-9, abs=0)


def test_a_tie_goes_to_the_middle_of_the_plateau():
    y = record(40, 0.1, phase=0.33, jitter=0, noise=0)
    assert ggs(y, 1.0, frequency_range=(0.09, 0.11), frequencies=1).phase == pytest.approx(
        0.35, abs=0.002
    )


@given(
    st.integers(501, 3000),
    st.floats(1e-4, 0.5),
    st.sampled_from([0.01, 1.0, 30.0]),
    st.sampled_from([4, 5, 9]),
)
def test_the_quick_peak_is_the_periodograms(size, frequency, noise, padding):
    x = record(size, frequency, noise=noise)
    x -= x.mean()
    power = abs(np.fft.rfft(x, padding * size))
    assert power[_pcp.peak_bin(x, padding * size)] == pytest.approx(power.max(), rel=1e-12)


@pytest.mark.parametrize(
    ("frequency", "warning"), [(-0.0073, "outside"), (0.2, "outside"), (0.01004, "edge")]
)
def test_ggs_warns_of_its_range(frequency, warning):
    assert any(warning in text for text in ggs(record(500, frequency), 1.0).warnings)
    assert not ggs(record(500, 0.0073), 1.0).warnings


@pytest.mark.parametrize(
    "settings",
    [
        {"frequencies": 0},
        {"phases": 1e9},
        {"phase_range": (0, 2)},
        {"frequency_range": (0.4, 0.6)},
        {"frequency_range": 3},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match=r"range|points"):
        ggs(record(50, 0.1), 1.0, **settings)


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
        errors = turn(errors) if name == "phase" else abs(errors)
        # 1 dB is four standard errors of the MSE, and 3.5% four of the coverage.
        assert abs(10 * np.log10(np.mean(errors**2) / variance[symbol])) < 1
        assert np.mean(
            errors < 1.96 * np.array([getattr(fit, f"{name}_std") for fit in fits])
        ) == pytest.approx(0.95, abs=0.035)
    assert np.median([fit.jitter for fit in fits]) == pytest.approx(shape.jitter, rel=0.06)
    assert np.median([fit.noise for fit in fits]) == pytest.approx(shape.noise, rel=0.06, abs=0)


def test_ml_states_the_likelihood_of_the_model():
    y = record(120, 0.031, amplitude=-2.0, jitter=0.05, noise=0.2)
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
    y = amplitude * record(size, frequency, phase, jitter=0, noise=0)
    if np.ptp(y) < 1e-3 * abs(amplitude):
        return
    fit = ml(y, amplitude)
    assert fit.status == "noise-free"
    assert "free of noise" in fit.warnings[0]
    assert fit.frequency == pytest.approx(frequency, abs=1e-9)
    assert turn(fit.phase - phase) <= 3**0.5 * fit.phase_std + 1e-6


@pytest.mark.parametrize("levels", [{"jitter": 0.0}, {"noise": 0.0}])
def test_ml_with_one_noise_level_zero(levels):
    y = record(1000, 0.0173, **levels)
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
    fit = ml(record(3100, -0.0417)[kept], 1.0, index=kept)
    assert fit.frequency == pytest.approx(-0.0417, abs=3e-6)
    assert turn(fit.phase - 0.3) < 0.005
    with pytest.raises(InputError, match="whole numbers that rise"):
        ml([1, 2, 3, 4], 1.0, index=[0, 2, 1, 3])


def test_ml_warns_of_an_alias_that_fits_as_well():
    fit = ml(record(1000, 0.1313)[::2], 1.0, index=np.arange(0, 1000, 2))
    assert any("fits about as well" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("frequency", "amplitude"), [(0.0173, 3.0), (0.0173, -3.0), (-0.2111, 3.0)]
)
def test_ml_estimates_the_amplitude(frequency, amplitude):
    y = record(1000, frequency, amplitude=amplitude, noise=0.1)
    fit = ml(y, None)
    assert fit.frequency == pytest.approx(abs(frequency), abs=1e-5)
    assert fit.amplitude == pytest.approx(amplitude * np.sign(frequency), abs=4 * fit.amplitude_std)
    curve = fit.offset + fit.amplitude * np.mod(fit.frequency * np.arange(1000) + fit.phase, 1)
    assert np.median(abs(y - curve)) < 0.1


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import crlbkit, crlbkit_estimators as e; print(e.pcp(crlbkit.simulate(2000, rng=1), "
        "-1e-8).frequency)"
    )
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | nowhere, text=True)
        == "0.0073\n"
    )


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

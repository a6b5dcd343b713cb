"""`fit` on simulated and measured records, and its warnings.

Expected values are those from which a record was simulated, and the exact bound. Each expected
warning is of a fault that the test put in.
"""

import io
import json

import numpy as np
import pytest

from crlbkit import InputError, Link, bound, fit, simulate

LINK = {"clock_period": "10ns", "sample_period": "100us", "reply_delay": "5us"}

ARGUMENTS = [f"{name}={value}" for name, value in LINK.items()]

QUANTITIES = ("distance", "frequency_offset", "phase")


def warns(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("name", ["r.csv", "r.tsv", "r.npy"])
def test_simulate_and_fit(cli, tmp_path, name):
    truth = {"distance": 7.5, "frequency_offset": -120, "phase": 1}
    assert (
        cli(
            "simulate",
            "N=3000",
            *(f"{k}={v}" for k, v in truth.items()),
            "--seed",
            1,
            "--out",
            tmp_path / name,
        ).code
        == 0
    )
    document = json.loads(cli("fit", tmp_path / name, *ARGUMENTS, "--json").out)
    least = bound("sawtooth", truth, N=3000).std
    for key, value in truth.items():
        assert document["estimates"][key]["value"] == pytest.approx(value, abs=4 * least[key])
        assert document["estimates"][key]["std"] == pytest.approx(least[key], rel=0.25)
        assert document["bound"][key] == pytest.approx(least[key], rel=0.25)
    # -120 Hz is -1200 ppb of a 100 MHz clock.
    assert document["estimates"]["frequency_offset_ppb"]["value"] == pytest.approx(-1200, abs=1)
    assert document["noise"]["snr_out_db"] == pytest.approx(20, abs=0.5)
    assert document["warnings"] == []


def test_standard_input(cli, monkeypatch):
    text = cli("simulate", "--seed", 2).out
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    document = json.loads(cli("fit", "-", "--amplitude", "-10ns", "--json").out)
    assert list(document["estimates"]) == ["offset", "frequency", "phase"]
    assert document["estimates"]["frequency"]["value"] == pytest.approx(0.0073, abs=1e-5)
    assert document["bound"]["frequency"] == pytest.approx(
        bound("sawtooth", N=2000).std["beta"], rel=0.2
    )


def test_with_nothing_known_the_amplitude_is_estimated():
    result = fit(simulate(rng=1, frequency_offset=-73))
    assert result.estimates["amplitude"].value == pytest.approx(1e-8, rel=0.04, abs=0)
    assert result.estimates["frequency"].value == pytest.approx(0.0073, abs=1e-5)
    assert "By convention the frequency is positive" in " ".join(str(result).split())


def test_another_estimator():
    y = simulate(rng=1)
    y[100:120] = np.nan
    result = fit(y, LINK, estimator="lgs")
    assert result.estimates["frequency_offset"].value == pytest.approx(73, abs=0.3)
    assert np.isnan(result.estimates["distance"].std)
    assert warns(result, "20 were filled in")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"clock_period": "10ns"}, {}, "also needs sample_period and reply_delay"),
        (LINK | {"distance": 2}, {}, "only the link's known values"),
        (LINK, {"amplitude": 1}, "either"),
        ({}, {"amplitude": "3Hz"}, "is in s"),
        ({}, {"estimator": "lgs"}, "must be told the amplitude"),
        ({}, {"window": 3}, "window must be a whole number from 8"),
    ],
)
def test_bad_settings(values, options, message):
    with pytest.raises(InputError, match=message):
        fit(simulate(100, rng=1), values, **options)


def test_the_measured_receiver(shared):
    path, options = (
        shared / "measured/gnss-pulse-error.csv",
        {"column": "pulse_error_ps", "amplitude": "-20.83ns"},
    )
    # A line fitted to these rows, unwrapped, has a slope of 0.1947 cycles a sample. Over the whole
    # record, the frequency drifts from about 0.33 to zero.
    assert fit(path, rows="25:56", **options).estimates["frequency"].value == pytest.approx(
        0.1947, abs=0.005
    )
    whole = fit(path, window=20, **options)
    assert warns(whole, "drifts")
    frequencies = [window.estimates["frequency"].value for window in whole.windows]
    assert frequencies == sorted(frequencies, reverse=True)
    assert frequencies[0] > 0.28 > 0.02 > abs(frequencies[-1])


def test_good_records_seldom_warn():
    rng = np.random.default_rng(0)
    assert np.mean([bool(fit(simulate(1000, rng=rng), LINK).warnings) for _ in range(400)]) <= 0.05


@pytest.mark.parametrize("known", [LINK, {}], ids=["link", "free"])
@pytest.mark.parametrize("walk", [False, True])
def test_noise_alone_draws_a_warning(known, walk):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((60, 400)) * 10 ** rng.uniform(-10, -8, (60, 1))
    records = 5.02e-6 + (noise.cumsum(axis=1) if walk else noise)
    assert np.mean([warns(fit(y, known), "No steady sawtooth") for y in records]) >= 0.95


def test_each_fault_has_its_warning():
    rng, n = np.random.default_rng(0), np.arange(2000)
    y = simulate(rng=rng)
    drifting = 5.02e-6 - 1e-8 * (
        (0.0073 * n + 4e-8 * n**2 + rng.normal(0, 0.01, 2000)) % 1 + rng.normal(0, 0.1, 2000)
    )
    assert warns(fit(drifting, LINK), "drifts")
    assert warns(
        fit(y + np.convolve(rng.normal(0, 3e-10, 2004), np.ones(5), "valid"), LINK), "correlated"
    )
    for factor in (1e9, 1e3, 1e-3):
        assert warns(fit(y * factor, LINK), "Check the file's unit")
    assert warns(fit(y, LINK | {"clock_period": "8ns"}), "at odds with the clock period")
    assert warns(fit(y, LINK | {"reply_delay": "6us"}), "distance is negative")
    assert warns(fit(y[:150], LINK), "Too few wraps")


def test_a_time_column_at_odds_with_the_sample_period(tmp_path):
    np.savetxt(tmp_path / "r.txt", np.c_[np.arange(2000), simulate(rng=1)], header="time_ms rtt")
    assert warns(fit(tmp_path / "r.txt", LINK), "steps by 0.001 s, but sample_period is 0.0001 s")


@pytest.mark.parametrize("missing", [True, False])
def test_blank_lines_without_an_index(tmp_path, missing):
    y = simulate(rng=1)
    lines = [*map(str, y[:900]), *[""] * 30, *map(str, y[930 if missing else 900 :])]
    (tmp_path / "r.txt").write_text("\n".join(lines))
    result = fit(tmp_path / "r.txt", LINK)
    assert result.missing == (30 if missing else 0)
    assert result.estimates["frequency_offset"].value == pytest.approx(73, abs=0.1)
    assert warns(result, "--blank-lines")


def test_outliers_and_gaps_cost_little():
    rng, errors = np.random.default_rng(0), []
    for _ in range(150):
        clean = simulate(rng=rng)
        spoilt = clean.copy()
        places = rng.choice(np.arange(1, 2000), 120, replace=False)
        spoilt[places[:10]], spoilt[places[20:]] = 1e-3, np.nan
        spoilt[places[10:20]] += rng.choice([-1, 1], 10) * rng.uniform(2e-8, 5e-8, 10)
        results = fit(clean, LINK), fit(spoilt, LINK)
        assert results[1].missing == 100
        assert results[1].outliers - results[0].outliers == pytest.approx(20, abs=1)
        errors.append(
            [[r.estimates[k].value - getattr(Link(), k) for k in QUANTITIES] for r in results]
        )
    of_clean, of_spoilt = np.mean(np.square(errors), axis=0)
    assert (10 * np.log10(of_spoilt / of_clean) < 1.5).all()


def test_a_users_file_is_not_overwritten(cli, tmp_path):
    (tmp_path / "mine.csv").write_text("precious")
    (tmp_path / "mine.html").write_text("precious")
    assert cli("simulate", "--out", tmp_path / "mine.csv").code == 2
    with pytest.raises(InputError, match="not ours"):
        fit(simulate(rng=1), out=tmp_path / "mine.html")
    assert {path.read_text() for path in tmp_path.iterdir()} == {"precious"}


def two_columns(path, header, index, y):
    np.savetxt(path, np.c_[index, y], fmt="%.12g", delimiter=",", header=header, comments="")
    return path


def test_an_index_that_wraps_is_coarse_skips_or_runs_backwards(tmp_path):
    path, y, n = tmp_path / "r.csv", simulate(rng=1), np.delete(np.arange(2000), [700, 1400])
    for width in (256, 1000, 65_536):
        result = fit(two_columns(path, "seq,rtt", (n + 65_000) % width, y[n]), LINK)
        assert (result.missing, result.warnings) == (2, ())
    assert warns(fit(two_columns(path, "time_ms,rtt", n // 10, y[n]), LINK), "too coarse")
    assert warns(fit(two_columns(path, "", 2 * n, y[n]), LINK), "steps by 2,")
    assert warns(fit(two_columns(path, "", 2 * n, y[n])), "counts in steps of 2")
    assert warns(fit(two_columns(path, "time,rtt", 2e-4 * n, y[n]), LINK), "steps by 0.0002,")
    assert not fit(two_columns(path, "time,rtt", 0.1 * n, y[n]), LINK).warnings  # in ms
    with pytest.raises(InputError, match="runs backwards"):
        fit(two_columns(path, "n,rtt", n[::-1], y[n][::-1]), LINK, column="rtt")
    with pytest.raises(InputError, match="goes back at data row 1499"):
        fit(two_columns(path, "n,rtt", n % 1501, y[n]), LINK)


def test_a_long_run_of_missing_samples_at_the_start(tmp_path):
    y = simulate(rng=1)
    y[:420] = np.nan
    np.savetxt(tmp_path / "r.txt", y)
    result = fit(
        tmp_path / "r.txt", amplitude="-10ns", estimator=lambda y, amplitude: (0, amplitude(0.1), 0)
    )
    assert (result.missing, result.estimates["frequency"].value) == (420, -1e-8)

"""`fit` on records that drift or hold no sawtooth. Expected values are those that were put in."""

import csv
import json
import re
import warnings

import numpy as np
import pytest

from crlbkit import InputError, Link, fit, simulate
from crlbkit.clocksync.fitting.time_deviation import time_deviation

LINK = {"clock_period": "10ns", "sample_period": "100us", "reply_delay": "5us"}
NS, STEPS = 1e-9, np.arange(2000)
COLUMNS = ["index", "value", "baseline", "baseline_std", "sawtooth", "frequency"]


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def read_columns(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


@pytest.mark.parametrize(
    "y",
    [
        10 * np.sin(2 * np.pi * np.arange(6000) / 200) + 20 * noise(6000),
        noise(2000).cumsum(),
        10 * np.sin(2 * np.pi * STEPS / 900) + 0.1 * noise(2000),
    ],
    ids=["a sine in noise", "a random walk", "a slow sine"],
)
def test_no_sawtooth_gets_no_estimates(y, cli, tmp_path):
    np.save(tmp_path / "y.npy", y * NS)
    page, track = tmp_path / "fit.html", tmp_path / "track.csv"
    outcome = cli("fit", tmp_path / "y.npy", "--window", 1000, "--out", page, "--track", track)
    assert outcome.out.startswith("No sawtooth.")
    assert "±" not in outcome.out + outcome.err + page.read_text(encoding="utf-8")
    assert "track.csv was not written" in outcome.err
    assert not track.exists()
    document = json.loads(cli("fit", tmp_path / "y.npy", "--json").out)
    assert (document["verdict"], document["track"]) == ("none", None)
    assert list(document["estimates"]) == ["offset", "frequency", "phase", "amplitude"]


@pytest.mark.parametrize(
    "baseline",
    [0.02 * STEPS, 20 * np.sin(2 * np.pi * STEPS / 900), 1.0 * STEPS, -2e4 * STEPS + STEPS**2 / 9],
    ids=["ramp", "sine", "steep ramp", "a crystal 20 ppm off, and drifting"],
)
def test_a_sawtooth_on_a_moving_baseline(baseline):
    result = fit((8 * ((0.137 * STEPS + 0.3) % 1) + 0.1 * noise(2000) + baseline) * NS)
    track = result.track
    assert result.verdict == "drifting"
    assert track.amplitude.value / NS == pytest.approx(8, rel=0.01)
    assert np.median(track.frequency) == pytest.approx(0.137, abs=0.002)
    assert np.mean(abs(track.baseline - (baseline + 4) * NS) < 3 * track.baseline_std) > 0.9
    assert np.std(track.value - track.baseline - track.sawtooth) < 0.12 * NS
    assert "longer record" not in " ".join(result.warnings)


def test_the_measured_receiver_drifts(shared):
    result = fit(shared / "measured/gnss-pulse-error.csv", column="pulse_error_ps")
    assert result.verdict == "drifting"
    assert result.track.amplitude.value / NS == pytest.approx(20.8, rel=0.03)
    assert np.mean(result.track.frequency[25:56]) == pytest.approx(-0.1947, abs=0.01)


def test_a_node_that_moves_is_followed_within_its_band(tmp_path):
    link, n = Link(), np.arange(5000)
    distance = 2 + 0.5 * np.sin(2 * np.pi * n / 5000)
    period = link.clock_period / (1 + link.clock_period * 73)
    cycles = 73e-4 * n + distance / (link.wave_speed * period) + 0.375 + 0.01 * noise(5000, 1)
    y = 5e-6 + 2 * distance / link.wave_speed + period * (1 - cycles % 1 + 0.1 * noise(5000))
    result = fit(y, LINK, track=tmp_path / "track.csv", out=tmp_path)
    track = result.track
    assert np.mean(abs(track.distance - distance) < 2 * track.distance_std) > 0.85
    assert np.median(track.distance_std) < 0.05
    assert np.median(track.frequency_offset) == pytest.approx(73, abs=3)
    written = read_columns(tmp_path / "track.csv")
    assert list(written) == [*COLUMNS, "time", "distance", "distance_std", "frequency_offset"]
    assert all((column == getattr(track, name)).all() for name, column in written.items())
    assert written["time"][-1] == pytest.approx(0.4999)
    assert (tmp_path / "index.html").read_text(encoding="utf-8").count("<img") == 5


def moving_node(distance):
    ramp = 1 - (0.0073 * np.arange(3000) + 0.3) % 1
    return fit(
        5e-6 + 2 * distance / Link().wave_speed + 10 * NS * (ramp + 0.03 * noise(3000)), LINK
    )


@pytest.mark.parametrize("metres_a_step", [5e-5, -5e-5, 0.011, 0.02])
def test_a_node_that_creeps_or_moves_as_fast_as_the_ramp(metres_a_step):
    distance = 3 + metres_a_step * np.arange(3000)
    result = moving_node(distance)
    assert abs(result.track.distance - distance).max() < 0.02
    assert len(result.warnings) == 1


def test_a_jump_that_passes_for_a_wrap_draws_a_warning():
    warning = moving_node(3 + 1.4 * (np.arange(3000) > 1500)).warnings[1]
    assert int(re.search(r"jump near step ([\d,]+),", warning)[1].replace(",", "")) in range(
        1350, 1650
    )


def test_windows_that_drift_show_no_estimates():
    result = fit(simulate(3000, rng=2, drift=True), window=1000)
    assert "±" not in str(result).partition("0:1000")[2]
    advice = " ".join(text for window in result.windows for text in window.warnings)
    assert "No steady sawtooth" in advice
    assert "longer record" not in advice


def test_an_array_that_rises_as_time_stamps_do():
    result = fit((8 * ((0.137 * STEPS + 0.3) % 1) + 0.1 * noise(2000) + 1000 * STEPS) * NS)
    assert result.estimates["frequency"].value == pytest.approx(0.137, abs=1e-5)


def test_replies_that_give_only_a_limit_draw_a_warning(tmp_path):
    times = ["<1" if k % 10 == 0 else f"={2 + k * k % 7}" for k in range(100)]
    (tmp_path / "ping.txt").write_text("".join(f"bytes=32 time{t}ms TTL=64\n" for t in times))
    assert "10 line(s) give only a limit" in " ".join(fit(tmp_path / "ping.txt").warnings)


def test_from_a_simulated_drift_to_its_track(cli, tmp_path):
    record, track = tmp_path / "pulse.csv", tmp_path / "track.csv"
    cli("simulate", "N=3000", "clock_period=8ns", "--drift", "--seed", 1, "--out", record)
    assert cli("fit", record, "--track", track).out.startswith("A drifting sawtooth.")
    document = json.loads(cli("fit", record, "--track", track, "--json").out)  # which replaces it
    assert document["track"]["amplitude"]["value"] / NS == pytest.approx(8, rel=0.01)
    written = read_columns(track)
    assert list(written) == COLUMNS
    assert written["index"].tolist() == list(range(3000))
    assert abs(written["sawtooth"]).max() < 4.1 * NS


def test_a_wrong_amplitude_does_not_hide_a_drifting_sawtooth():
    result = fit(simulate(3000, rng=1, drift=True), amplitude="-14ns")
    assert result.track.amplitude.value / NS == pytest.approx(-10, rel=0.01)
    assert "at odds" in result.warnings[0]


@pytest.mark.parametrize("wild", [0.0, 9.9e37, 1e-3 * noise(40)], ids=["zero", "overflow", "noise"])
def test_a_run_of_wild_values_is_no_move_of_the_baseline(wild):
    y = simulate(3000, rng=2, drift=True)
    clean = fit(y).track
    y[1000:1040] = wild
    track = fit(y).track
    assert track.outliers[1000:1040].all()
    assert track.outliers.sum() < 45
    assert abs(track.baseline - clean.baseline).max() < 5 * NS


def test_a_far_excursion_that_keeps_its_sawtooth_is_followed():
    y = simulate(3000, rng=2, drift=True)
    clean = fit(y).track
    y[1000:1200] += 1003 * NS
    moved = (fit(y).track.baseline - clean.baseline) / NS
    assert moved[1020:1180] == pytest.approx(1003, abs=3)


@pytest.mark.parametrize("resolution", [0.25, 1.0, 1.25])
def test_a_counter_of_coarse_resolution(resolution):
    y = resolution * NS * np.round(simulate(3000, rng=2, drift=True) / (resolution * NS))
    assert fit(y).track.amplitude.value / NS == pytest.approx(10, rel=0.015)


def test_a_long_record_is_judged_by_its_start_only_if_that_drifts(monkeypatch):
    monkeypatch.setattr("crlbkit.clocksync.fitting.fitter._START_SAMPLES", 1000)
    drifting = fit(simulate(3000, rng=2, drift=True))
    assert "judged on the first 1,000 samples" in " ".join(str(drifting).split())
    assert len(drifting.track.baseline) == 3000
    late = simulate(3000, rng=2) + 2e-12 * np.maximum(np.arange(3000) - 1500, 0)
    assert fit(late).verdict == "drifting"


def test_a_band_in_heavy_noise_draws_a_warning():
    cycles = 0.0073 * STEPS + 1e-7 * STEPS**2
    result = fit(10 * NS * (cycles % 1 + 0.21 * noise(2000)), amplitude="10ns")
    assert result.verdict == "drifting"
    assert "band too narrow" in result.warnings[1]


def test_a_steady_sawtooth_has_a_level_baseline(tmp_path):
    y = simulate(rng=1)
    y[100:120] = np.nan
    result = fit(y, LINK, track=tmp_path / "track.csv")
    assert (result.verdict, result.track) == ("steady", None)
    written, distance = read_columns(tmp_path / "track.csv"), result.estimates["distance"]
    assert written["index"].tolist() == [*range(100), *range(120, 2000)]
    assert written["distance"] == pytest.approx(distance.value)
    assert written["distance_std"] == pytest.approx(distance.std)
    residuals = written["value"] - written["baseline"] - written["sawtooth"]
    assert residuals.std() / NS == pytest.approx(1, rel=0.06)  # the noise, and no sample thrown


def test_the_track_replaces_no_other_file(tmp_path):
    y, mine, track = simulate(rng=1), tmp_path / "mine.csv", tmp_path / "track.csv"
    mine.write_text("precious")
    with pytest.raises(InputError, match="not ours"):
        fit(y, track=mine)
    fit(y, track=track)
    with pytest.raises(InputError, match="the record itself"):
        fit(track, column="value", track=track)
    with pytest.raises(InputError, match=r"writes a \.csv file"):
        fit(y, track=tmp_path / "track.xlsx")
    assert mine.read_text() == "precious"


def test_the_time_deviation_is_that_of_allantools():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its own imports
        import allantools
    x, lengths = simulate(3000, rng=1, drift=True), np.array([1, 2, 7, 50, 600])
    expected = allantools.tdev(x - x.mean(), rate=1.0, taus=lengths * 1.0)[1]
    assert time_deviation(x, np.arange(3000), lengths) / expected == pytest.approx(1, rel=1e-9)


def test_gaps_and_a_slope_hardly_change_the_time_deviation():
    """That of white noise of variance 1 is 1/√m."""
    steps = np.flatnonzero(np.random.default_rng(1).random(40_000) > 0.05)
    found = time_deviation(noise(len(steps)) + 3 * steps, steps, np.array([1, 16, 30_000]))
    assert found[:2] == pytest.approx([1, 0.25], rel=0.08)
    assert np.isnan(found[2])

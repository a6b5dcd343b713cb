"""Following a drifting sawtooth on a moving baseline."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.stats import truncnorm

from crlbkit.clocksync.link import Link
from crlbkit.clocksync.tracking import smoother
from crlbkit.clocksync.tracking.constraints import cut_moments
from crlbkit.clocksync.tracking.recipe import drifting_record
from crlbkit.clocksync.tracking.tracker import track
from crlbkit.clocksync.tracking.unwrapping import CONTINUES, NEW_PHASE, NEW_START, Unwrapped


def tracked(y, height=1.03, steps=None, known=False):
    steps = np.arange(y.size) if steps is None else steps
    return track(y, steps, height, height_is_known=known)


def coverage(found, baseline):
    return np.mean(np.abs(found.baseline - baseline) < 1.96 * found.baseline_std)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def dense_prior(record, variances, level, restarts, first_level, first_rate):
    """The mean of a level, and the covariances of it and of its rate with it, in closed form."""
    means, levels, rates = [], [], []
    for part in np.split(np.arange(record.y.size), np.flatnonzero(restarts)[1:]):
        t = (record.steps[part] - record.steps[part[0]]).astype(float)
        early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
        walk, rate_walk = variances[level : level + 2]
        means.append(first_level[part[0]] + first_rate[part[0]] * t)
        levels.append(
            smoother.START_VARIANCE
            + smoother.START_RATE_VARIANCE * np.outer(t, t)
            + walk * early
            + rate_walk * early**2 * (3 * late - early) / 6
        )
        rates.append(smoother.START_RATE_VARIANCE * t + rate_walk * early * (t - early / 2))
    return np.concatenate(means), block_diag(*levels), block_diag(*rates)


def test_the_smoother_agrees_with_a_dense_solve():
    rng, size = np.random.default_rng(0), 30
    links = np.full(size, CONTINUES)
    links[[0, 21]], links[11] = NEW_START, NEW_PHASE
    y, counts = rng.normal(size=size), rng.integers(-2, 3, size).astype(float)
    steps, rate = np.cumsum(rng.integers(1, 4, size)), np.full(size, 0.2)
    record = Unwrapped(y, steps, counts, rate, links, np.ones(size, bool))
    inliers, site_mean = rng.random(size) > 0.2, rng.random(size)
    site_precision = rng.uniform(1, 50, size) * (rng.random(size) > 0.5)
    variances = rng.uniform(0.01, 0.1, 6)
    used = np.concatenate([inliers, site_precision > 0])
    site_variance = 1 / np.where(site_precision > 0, site_precision, 1)

    def solve(variances):
        b, b_b, _ = dense_prior(record, variances, 0, links == NEW_START, y, 0 * y)
        p, p_p, f_p = dense_prior(record, variances, 2, links != CONTINUES, counts + 0.5, rate)
        p_p = p_p + variances[4] * np.eye(size)
        joint = np.block(
            [[b_b + p_p + variances[5] * np.eye(size), p_p], [p_p, p_p + np.diag(site_variance)]]
        )
        errors = np.concatenate([y + counts + 0.5 - b - p, site_mean + counts - p])
        inverse = np.linalg.inv(joint[np.ix_(used, used)])
        weights = inverse @ errors[used]
        to_b, to_p = np.hstack([b_b, 0 * b_b])[:, used], np.hstack([p_p, p_p])[:, used]
        left_out = []
        for n in range(size):
            others = used & (np.arange(2 * size) != n)
            gain = np.linalg.solve(joint[np.ix_(others, others)], joint[others, n])
            variance = joint[n, n] - gain @ joint[others, n]
            left_out.append((errors[n] - gain @ errors[others]) / np.sqrt(variance))
        return (np.linalg.slogdet(inverse)[1] - errors[used] @ weights) / 2, {
            "baseline": b + to_b @ weights,
            "baseline_variance": np.diag(b_b - to_b @ inverse @ to_b.T),
            "position": p - counts + to_p @ weights,
            "position_variance": np.diag(p_p - to_p @ inverse @ to_p.T),
            "frequency": rate + np.hstack([f_p, f_p])[:, used] @ weights,
            "residual": left_out,
            "misfit": errors[used] @ weights,
        }

    found = smoother.smooth(record, inliers, site_mean, site_precision, variances)
    for name, expected in solve(variances)[1].items():
        np.testing.assert_allclose(getattr(found, name), expected, 1e-6, 1e-8, err_msg=name)
    gradient = [
        (solve(variances + h)[0] - solve(variances - h)[0]) / 2e-5 for h in 1e-5 * np.eye(6)
    ]
    np.testing.assert_allclose((found.observed - found.expected) / 2, gradient, rtol=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-4, 4), st.floats(1e-3, 3), st.sampled_from([0, 1]))
def test_a_cut_gaussian_has_scipys_moments(distance, std, edge):
    mean = edge + distance * std
    expected = truncnorm.stats(-mean / std, (1 - mean) / std, mean, std)
    np.testing.assert_allclose(cut_moments(mean, std), expected, rtol=1e-6)


def test_the_recipe_gives_the_height_and_a_baseline_within_its_band():
    rng, ratios, covered = np.random.default_rng(0), [], []
    for start in (0.96, 1.04) * 4:
        record = drifting_record(3000, rng)
        found = tracked(record.y, start)
        assert abs(found.height - 1) < min(0.01, 4 * found.height_std)
        assert rms(record.y - found.baseline - found.sawtooth) < 0.01
        assert rms((found.frequency - record.frequency + 0.5) % 1 - 0.5) < 0.01
        averages = (gaussian_filter1d(record.y, width) for width in np.geomspace(2, 200, 14))
        best = min(rms(average - record.baseline) for average in averages)
        ratios.append(rms(found.baseline - record.baseline) / best)
        covered.append(coverage(found, record.baseline))
    assert np.mean(ratios) < 0.75
    assert 0.92 < np.mean(covered) < 0.98


def test_gaps_and_outliers_are_passed_over():
    rng = np.random.default_rng(0)
    record = drifting_record(8000, rng)
    errors = np.where(rng.random(8000) < 0.02, rng.normal(0, 2, 8000), 0)
    errors[0] = 1e9
    kept = rng.random(8000) > 0.05
    kept[0], kept[500:510], kept[1500:1560], kept[3000:4000] = True, False, False, False
    found = tracked((record.y + errors)[kept], steps=np.flatnonzero(kept))
    assert found.height == pytest.approx(1, rel=0.01)
    assert coverage(found, record.baseline[kept]) > 0.9
    assert found.outliers[np.abs(errors[kept]) > 0.1].mean() > 0.95
    assert found.outliers[errors[kept] == 0].mean() < 0.002


@pytest.mark.parametrize("jump", [0.4, 3, 1000])
def test_a_jump_of_the_baseline_is_followed(jump):
    n = np.arange(1000)
    baseline = jump * (n >= 600)
    noise = np.random.default_rng(0).normal(0, 0.01, n.size)
    found = tracked(baseline + (0.137 * n) % 1 - 0.5 + noise, 1.0)
    assert np.abs(found.baseline - baseline).max() < 0.05


@pytest.mark.parametrize(("periods", "noise"), [(1, 0.1), (4, 0.1), (2, 0.01), (1, 0.2)])
def test_a_moving_link_is_followed_to_within_its_band(periods, noise):
    rng, link, n = np.random.default_rng(0), Link(), np.arange(5000)
    still = link.sawtooth()
    height = -still.amplitude
    delay = 0.5 * np.sin(2 * np.pi * periods * n / n.size) / link.wave_speed
    cycles, covered = still.frequency * n + still.phase + delay / height, []
    for _ in range(4):  # one record holds only a dozen or so independent errors
        phase = cycles + rng.normal(0, still.jitter, n.size)
        y = still.offset + 2 * delay - height * (phase % 1 + rng.normal(0, noise, n.size))
        found = tracked(y, height, known=True)
        assert (found.height, found.height_std) == (height, 0)
        covered.append(coverage(found, still.offset + 2 * delay - height / 2))
        assert np.median(found.baseline_std) < 0.02 * height
        assert np.mean(found.frequency) == pytest.approx(-still.frequency, rel=0.02)
        assert found.noise == pytest.approx(noise * height, rel=0.2)
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("noise", [0.1e-9, 0])
@pytest.mark.parametrize(
    "shape", [lambda n: 20e-12 * n, lambda n: 20e-9 * np.sin(2 * np.pi * n / 900)]
)
def test_a_steady_sawtooth_is_found_on_a_ramp_and_on_a_sine(shape, noise):
    n = np.arange(2000)
    y = shape(n) + 8e-9 * ((0.137 * n + 0.3) % 1) + np.random.default_rng(0).normal(0, noise, 2000)
    found = tracked(y, 8.3e-9)
    assert found.height == pytest.approx(8e-9, rel=0.005)
    assert np.abs(found.frequency - 0.137).max() < 1e-3
    assert rms(found.baseline - shape(n) - 4e-9) < 0.05e-9
    assert np.all(found.baseline_std > 0)
    assert found.poorly_known == ()


def test_the_band_widens_where_nothing_wraps_and_the_stretch_is_listed():
    rng, n = np.random.default_rng(0), np.arange(1500)
    frequency = 0.213 * np.clip((np.abs(n - 750) - 150) / 200, 0, 1)
    phase = np.cumsum(frequency)
    baseline = np.cumsum(rng.normal(0, 3e-3, n.size))
    y = baseline + (phase - phase[750] + 0.5) % 1 - 0.5 + rng.normal(0, 0.01, n.size)
    found = tracked(y, steps=n + 100)
    assert any(start < 700 and stop > 1000 for start, stop in found.poorly_known)
    assert all(start > 550 and stop < 1150 for start, stop in found.poorly_known)
    assert found.baseline_std[750] > 3 * found.baseline_std[200]


@pytest.mark.parametrize("period", [2, 4, 10])
def test_a_sawtooth_that_repeats_leaves_the_baseline_uniform_between_its_levels(period):
    found = tracked((np.arange(1000) / period + 0.01) % 1, 1.0, known=True)
    np.testing.assert_allclose(found.baseline_std, 1 / period / np.sqrt(12), rtol=0.05)


def test_a_record_without_a_wrap_claims_to_know_neither_height_nor_baseline():
    found = tracked(np.random.default_rng(0).normal(0, 0.01, 500), 1.0)
    assert abs(found.height - 1) < 2 * found.height_std
    assert found.baseline_std.min() > 0.25
    assert found.poorly_known == ((0, 500),)


def test_a_long_record_is_tracked_with_what_a_share_of_it_taught():
    record = drifting_record(40_000, np.random.default_rng(0))
    found = tracked(record.y)
    assert found.height == pytest.approx(1, rel=0.01)
    assert 0.92 < coverage(found, record.baseline) < 0.98

"""The sawtooth's posterior and global maximum.

Expected values come from a grid over the prior, with each sample's density by direct numerical
convolution and the link's map typed from the paper. They share no code with the search. Where no
grid is feasible, they come from calibration: the truth's rank in its posterior is uniform.
"""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, ndimage, stats

from crlbkit.clocksync import link
from crlbkit.clocksync.posterior import sampler
from crlbkit.clocksync.sawtooth_scenario import SawtoothScenario
from crlbkit.clocksync.simulation import draw
from crlbkit.core.errors import InputError
from crlbkit.study.draws import Draw
from crlbkit.study.search import UnresolvedError


def uniform(low, high, random_sign=False):
    return Draw("uniform", low, high, random_sign)


RANDOM = {
    "distance": uniform(1, 3),
    "frequency_offset": uniform(10, 200, random_sign=True),
    "phase": uniform(0, math.tau),
}
PRIORS = {
    "random link": RANDOM,
    "phase known": {name: RANDOM[name] for name in ("distance", "frequency_offset")},
    "frequency known": {name: RANDOM[name] for name in ("distance", "phase")},
    "distance known": {name: RANDOM[name] for name in ("frequency_offset", "phase")},
    "distance alone": {"distance": uniform(1, 30)},
    "narrow phase": RANDOM | {"phase": uniform(-0.2, 0.6)},
    "other kinds": {
        "distance": Draw("normal", 2, 0.2, False),
        "frequency_offset": Draw("log_uniform", 5, 400, True),
        "phase": Draw("normal", 2.5, 0.5, True),
    },
    "overlapping signs, more than a turn": {
        "distance": Draw("log_uniform", 0.5, 4, False),
        "frequency_offset": Draw("normal", 50, 60, True),
        "phase": uniform(-1, 8),
    },
}


def search(prior):
    return SawtoothScenario([]).search(prior)


def trial(prior, size, seed, **given):
    """Return a record, all its values, the known ones and a generator."""
    rng = np.random.default_rng(seed)
    values = link.DEFAULTS | given | {name: each.sample(rng) for name, each in prior.items()}
    known = {name: value for name, value in values.items() if name not in prior}
    return draw(link.Link(**values).sawtooth(), size, rng), values, known, rng


def ramps_and_phases(record, values):
    """Yield x and βn + γ of each sample, with the height in clock periods."""
    period = 1 / (1 / values["clock_period"] + values["frequency_offset"])
    flight = values["distance"] / values["wave_speed"]
    for n, y in enumerate(record):
        x = (values["reply_delay"] + 2 * flight + period - y) / period
        cycles = values["sample_period"] * values["frequency_offset"] * n
        phase = cycles + flight / period + values["phase"] / math.tau
        yield x, phase % 1, period / values["clock_period"]


def levels(values):
    return 10 ** (-values["snr_in_db"] / 20), 10 ** (-values["snr_out_db"] / 20)


def convolved_log_likelihood(record, values):
    """Interpolate p(x | m) = ∫ wrapped Gaussian(u − m) · Gaussian(x − u) du over 0 < u < 1."""
    jitter, noise = levels(values)
    u, m, x = (np.arange(500) + 0.5) / 500, np.linspace(0, 1, 501), np.linspace(-2, 3, 1001)
    inner = sum(stats.norm.pdf(u - m[:, None] + k, scale=jitter) for k in (-1, 0, 1))
    table = np.log(inner @ stats.norm.pdf(x - u[:, None], scale=noise) / len(u) + 1e-300)
    return sum(
        ndimage.map_coordinates(table, [phase * 500, (at + 2) * 200], order=1, mode="nearest")
        - np.log(height)
        for at, phase, height in ramps_and_phases(record, values)
    )


def quantile_grid(prior, values, total=250_000):
    """Return the values at points of equal prior mass."""
    count = round(total ** (1 / len(prior)))
    axes = []
    for each in prior.values():
        distribution = {
            "uniform": stats.uniform(each.first, each.second - each.first),
            "log_uniform": stats.loguniform(each.first, each.second),
            "normal": stats.norm(each.first, each.second),
        }[each.kind]
        axis = distribution.ppf((np.arange(count) + 0.5) / count)
        axes.append(np.concatenate([axis, -axis]) if each.random_sign else axis)
    return values | dict(zip(prior, (axis.ravel() for axis in np.meshgrid(*axes)), strict=True))


@pytest.mark.parametrize("name", PRIORS)
def test_the_posterior_has_the_moments_of_a_grid(name):
    prior = PRIORS[name]
    record, values, known, rng = trial(prior, 8, seed=1, snr_in_db=28, snr_out_db=14)
    grid = quantile_grid(prior, values)
    logs = convolved_log_likelihood(record, grid)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    posteriors = [search(prior).posterior(record, known, rng) for _ in range(20)]
    points = np.concatenate([each.quantities for each in posteriors])
    shares = np.concatenate([each.weights for each in posteriors]) / len(posteriors)
    for q, quantity in enumerate(link.QUANTITIES):
        if quantity not in prior:
            assert (points[:, q] == values[quantity]).all()
            continue
        for function in (np.cos, np.sin) if quantity == "phase" else (np.positive, np.abs):
            expected, found = function(grid[quantity]), function(points[:, q])
            mean = weights @ expected
            deviation = math.sqrt(weights @ (expected - mean) ** 2)
            # About 10,000 effective points: each tolerance is four standard errors or so.
            assert shares @ found == pytest.approx(mean, abs=0.04 * deviation)
            assert math.sqrt(shares @ (found - mean) ** 2) == pytest.approx(deviation, rel=0.04)


@pytest.mark.parametrize("name", ["random link", "phase known", "distance known"])
def test_the_maximum_is_within_the_prior_and_above_every_point_of_a_grid(name):
    prior = PRIORS[name]
    record, values, known, rng = trial(prior, 8, seed=2, snr_in_db=28, snr_out_db=14)
    found = link.Link(**values).quantities(*search(prior).maximum(record, known, rng))
    assert 1 - 1e-9 <= found["distance"] <= 3 + 1e-9
    assert 10 - 1e-9 <= abs(found["frequency_offset"]) <= 200 + 1e-9
    for quantity in set(found) - set(prior):
        assert found[quantity] == pytest.approx(values[quantity])
    at_found = convolved_log_likelihood(
        record, values | {k: np.array([v]) for k, v in found.items()}
    )
    assert at_found[0] > convolved_log_likelihood(record, quantile_grid(prior, values)).max() - 0.01


@pytest.mark.parametrize(("inner", "outer"), [(60, 20), (40, 40), (20, 0), (20, 50), (3, 20)])
def test_the_tables_move_a_log_density_by_less_than_1e_4(inner, outer):
    def convolution(x, phase):
        def integrand(u):
            turns = (u - phase + np.arange(-6, 7)) / jitter
            return np.exp(-(turns**2) / 2 - ((x - u) / noise) ** 2 / 2).sum()

        peaks = [(phase, jitter), (phase - 1, jitter), (phase + 1, jitter), (x, noise)]
        breaks = [at + k * width for at, width in peaks for k in (-8, 0, 8)]
        inside = [at for at in breaks if 0 < at < 1]
        integral = integrate.quad(integrand, 0, 1, points=inside or None, epsabs=0, limit=200)[0]
        return integral / (math.tau * jitter * noise)

    jitter, noise = levels({"snr_in_db": inner, "snr_out_db": outer})
    for seed, from_wrap in enumerate([*np.linspace(-4, 4, 25) * jitter, 0.3, 0.5]):
        # So large an offset changes the height by a tenth.
        given = {"distance": 0.0, "frequency_offset": 1e7, "phase": math.tau * from_wrap}
        record, values, _, _ = trial({}, 1, seed, snr_in_db=inner, snr_out_db=outer, **given)
        ((x, phase, height),) = ramps_and_phases(record, values)
        expected = math.log(convolution(x, phase) / height)
        assert search(RANDOM).log_likelihood(record, values) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("size", "inner", "outer", "changed"),
    [
        (40, 60, 20, {}),
        (300, 60, 20, {}),
        (100, 60, 0, {}),
        (30, 20, 40, {}),
        (30, math.inf, 20, {}),
        (30, 40, math.inf, {}),
        (12, 40, 20, {"frequency_offset": uniform(-5000, 5000), "distance": uniform(1, 1e4)}),
        (30, 40, 20, {"phase": Draw("normal", 1, 1e-6, False)}),
    ],
)
def test_the_truth_has_a_uniform_rank_and_no_mode_is_missed(size, inner, outer, changed):
    prior, ranks = RANDOM | changed, []
    for seed in range(100):
        record, values, known, rng = trial(prior, size, seed, snr_in_db=inner, snr_out_db=outer)
        posterior = search(prior).posterior(record, known, rng)
        assert search(prior).log_likelihood(record, values) < posterior.highest + 3
        assert posterior.weights.sum() == pytest.approx(1)
        assert len(posterior.weights) <= 4000
        assert posterior.weights @ posterior.weights < 1 / 200
        truth = [values[name] for name in link.QUANTITIES]
        ranks.append(posterior.weights @ (posterior.quantities < truth))
    for of_quantity in np.transpose(ranks):
        assert stats.kstest(of_quantity, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("method", ["posterior", "maximum"])
def test_a_result_depends_on_its_arguments_alone(method):
    def result(searcher, **given):
        record, _, known, rng = trial(RANDOM, 30, seed=3, **given)
        found = getattr(searcher, method)(record, known, rng)
        return vars(found) if method == "posterior" else found

    used = search(RANDOM)
    first = result(used)
    result(used, snr_in_db=25, sample_period=2e-4)
    np.testing.assert_equal(result(used), first)
    np.testing.assert_equal(result(search(RANDOM)), first)


def test_parameters_are_those_of_the_link():
    _, values, known, _ = trial(RANDOM, 1, seed=4)
    truth = np.array([values[name] for name in link.QUANTITIES])
    found = link.Link(**values).quantities(*search(RANDOM).parameters(truth, known))
    assert list(found.values()) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({}, "needs a prior"),
        ({"snr_in_db": uniform(10, 20)}, "on nothing else"),
        ({"phase": uniform(0, 1e4)}, "more than 100 turns"),
    ],
)
def test_a_prior_that_cannot_be_searched_is_refused(prior, message):
    with pytest.raises(InputError, match=message):
        search(prior)


@pytest.mark.parametrize(
    ("changed", "size", "given", "message"),
    [
        ({}, 20, {"snr_in_db": math.inf, "snr_out_db": math.inf}, "so little noise"),
        ({}, 20, {"snr_in_db": -30}, "at least -20 dB"),
        ({}, 20, {"reply_delay": 1e7}, "float64"),
        ({}, 200_000, {}, "too long"),
        ({"frequency_offset": uniform(10, 6000, True)}, 20, {}, "10000 Hz apart"),
        ({"frequency_offset": Draw("normal", 0, 20, False)}, 20, {"clock_period": 0.01}, "stop"),
    ],
)
def test_a_trial_that_cannot_be_searched_is_refused(changed, size, given, message):
    record, _, known, rng = trial(RANDOM | changed, size, seed=5, **given)
    with pytest.raises(UnresolvedError, match=message):
        search(RANDOM | changed).posterior(record, known, rng)


def test_the_search_gives_up_at_its_limit_of_work(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_POINTS", 1500)
    record, _, known, rng = trial(RANDOM, 50, seed=6, snr_in_db=90, snr_out_db=90)
    with pytest.raises(UnresolvedError, match="not resolved"):
        search(RANDOM).posterior(record, known, rng)


def test_numba_is_not_loaded_until_a_search_is_asked_for():
    code = "import sys, crlbkit.clocksync.sawtooth_scenario; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("outer", [5, 20])
@pytest.mark.parametrize(
    ("frequency", "cycles"), [(-0.045, -0.001), (0.04, -0.003), (-0.12, 0.012)]
)
def test_a_record_that_stays_at_the_wrap_is_resolved(frequency, cycles, outer):
    prior = RANDOM | {"frequency_offset": uniform(-200, 200)}
    truth = {"distance": 2.9, "frequency_offset": frequency, "phase": math.tau * (cycles - 2.9 / 3)}
    record, values, _, rng = trial(
        {}, 1000, 7, snr_in_db=60, snr_out_db=outer, wave_speed=3e8, **truth
    )
    known = {name: value for name, value in values.items() if name not in prior}
    highest = search(prior).posterior(record, known, rng).highest
    assert search(prior).log_likelihood(record, values) < highest + 3

"""The values of the Ziv–Zakai bound.

Expected values come from a table made by direct quadrature, from mpmath, from the definition on
dense grids in NumPy, and from limits worked by hand. None shares code with the bound.
"""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import crlbkit
from crlbkit import InputError, Model

TURN = 2 * math.pi


def ranged(mean, ranges, **keys):
    if not keys.keys() & {"variance", "covariance", "noise"}:
        keys["variance"] = "sigma^2"
    return Model(unknown=list(ranges), mean=mean, ranges=ranges, **keys)


def ziv_zakai(model, **values):
    result = crlbkit.bound(model, kind="ziv-zakai", **values)
    assert not result.warnings
    return result.variance


def close(expected, share):
    return pytest.approx(expected, rel=share, abs=0)


def filled_integral(h, confusion):
    return np.trapezoid(h * np.maximum.accumulate(confusion[::-1])[::-1], h)


def level_by_mpmath(information, width):
    def integrand(h):
        return h * (1 - h / width) * mpmath.ncdf(-h * mpmath.sqrt(information) / 2)

    knees = [h for h in np.array([1, 4, 16, 64]) / information**0.5 if h < width]
    return float(mpmath.quad(integrand, [0, *knees, width]))


def test_the_tone_table():
    found = ziv_zakai("complex-tone", N=32, sigma="1,2,3,6", known="A,phi")["f"]
    assert found == close([1.24814e-6, 1.18533e-4, 1.32370e-3, 7.31998e-3], 1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-8, 4), st.integers(1, 10**4))
def test_a_level_in_noise(log_sigma, size):
    sigma = 10**log_sigma
    found = ziv_zakai(ranged("A", {"A": [-1, 2]}), N=size, sigma=sigma)["A"]
    assert found == close(level_by_mpmath(size / sigma**2, 3), 1e-4)


STEPS = np.arange(6)
LAGS = abs(STEPS[:, None] - STEPS)
WALK = np.minimum.outer(STEPS, STEPS) + 1


@pytest.mark.parametrize(
    ("keys", "covariance"),
    [
        ({"variance": "1 + n"}, np.diag(1.0 + STEPS)),
        ({"variance": "v", "data": {"v": [1, 2, 4, 1, 2, 4]}}, np.diag([1.0, 2, 4] * 2)),
        ({"variance": 8, "repeats": 4}, 2 * np.eye(6)),
        ({"variance": 8, "family": "complex-gaussian"}, 4 * np.eye(6)),
        ({"covariance": "0.6^abs(n - m)"}, 0.6**LAGS),
        ({"noise": {"white": 0.5, "random_walk": 0.2}}, 0.5 * np.eye(6) + 0.2 * WALK),
    ],
)
def test_each_form_of_noise(keys, covariance):
    inverse = np.linalg.inv(covariance)
    slope = ziv_zakai(ranged("b*n", {"b": [0, 2]}, **keys), N=6)["b"]
    assert slope == close(level_by_mpmath(STEPS @ inverse @ STEPS, 2), 1e-4)

    # A decay's distance depends on where the pair lies.
    h = np.linspace(0, 0.8, 401)
    rates = 0.1 + (0.8 - h[:, None]) * (np.arange(100) + 0.5) / 100
    change = 5 * ((rates + h[:, None])[..., None] ** STEPS - rates[..., None] ** STEPS)
    distances = np.sqrt(((change @ inverse) * change).sum(axis=-1))
    expected = filled_integral(h, (1 - h / 0.8) * ndtr(-distances / 2).mean(axis=1))
    assert ziv_zakai(ranged("5*r^n", {"r": [0.1, 0.9]}, **keys), N=6)["r"] == close(expected, 2e-3)


def test_a_complex_tone_in_correlated_noise_depends_on_its_frequency():
    model = ranged(
        "exp(2j*pi*f*n)", {"f": [0, 0.5]}, family="complex-gaussian", covariance="0.8^abs(n - m)"
    )
    h = np.linspace(0, 0.5, 1001)
    f = (0.5 - h[:, None]) * (np.arange(100) + 0.5) / 100
    change = np.exp(1j * TURN * f[..., None] * STEPS) * np.expm1(
        1j * TURN * h[:, None, None] * STEPS
    )
    squares = 2 * ((change @ np.linalg.inv(0.8**LAGS)) * change.conj()).sum(axis=-1).real
    expected = filled_integral(h, (1 - 2 * h) * ndtr(-np.sqrt(squares) / 2).mean(axis=1))
    assert ziv_zakai(model, N=6)["f"] == close(expected, 2e-3)


def test_several_observations_add_their_distances():
    model = ranged(["A", "2*A"], {"A": [0, 1]}, variance=[1, 2])
    assert ziv_zakai(model, N=5)["A"] == close(level_by_mpmath(15, 1), 1e-4)


@pytest.mark.parametrize("sigma", [1, 2, 4])
def test_the_offset_of_an_unknown_phase_is_the_best(sigma):
    # The best offset of the phase turns the correlation of the two tones into its modulus.
    h = np.linspace(0, 0.5, 20001)
    correlation = abs(np.exp(1j * TURN * h[:, None] * np.arange(32)).sum(axis=1))
    distances = np.sqrt(4 * abs(32 - correlation)) / sigma
    expected = filled_integral(h, (1 - 2 * h) * ndtr(-distances / 2))
    assert ziv_zakai("complex-tone", N=32, sigma=sigma, known="A")["f"] == close(expected, 3e-4)


def test_the_offset_of_a_bounded_unknown_is_the_best():
    h, other = np.linspace(0, 1, 801)[:, None], np.linspace(-1, 1, 2001)
    distances = np.sqrt(sum((other + h * n) ** 2 for n in range(4))) / 0.5
    confusion = ((1 - h) * (1 - abs(other)) * ndtr(-distances / 2)).max(axis=1)
    found = ziv_zakai(ranged("a + b*n", {"a": [0, 1], "b": [0, 1]}), N=4, sigma=0.5)["b"]
    assert found == close(filled_integral(h[:, 0], confusion), 3e-4)


@pytest.mark.parametrize(("size", "sigma"), [(32, 1e-7), (10_000, 1)])
def test_at_high_snr_it_meets_the_cramer_rao_bound_with_a_nuisance_phase(size, sigma):
    found = ziv_zakai("complex-tone", N=size, sigma=sigma, known="A")
    assert found["f"] == close(6 * sigma**2 / (TURN**2 * size * (size**2 - 1)), 3e-4)
    assert found["phi"] == close(sigma**2 * (2 * size - 1) / (size * (size + 1)), 3e-4)


def test_at_high_snr_it_meets_the_mean_cramer_rao_bound():
    # The mean of 1/A² over 0.5 to 1.5 is 4/3.
    expected = 4 / 3 * 6e-6 / (TURN**2 * 32 * (32**2 - 1))
    assert ziv_zakai("complex-tone", N=32, sigma=1e-3)["f"] == close(expected, 2e-3)


def test_an_ill_conditioned_linear_model_meets_its_cramer_rao_bound():
    model = ranged("a + b*n + c*n^2 + d*n^3", dict.fromkeys("abcd", (-1, 1)))
    expected = 2800e-8 / (1000 * (1e6 - 1) * (1e6 - 4) * (1e6 - 9))
    assert ziv_zakai(model, N=1000, sigma=1e-4)["d"] == close(expected, 2e-4)


def test_at_low_snr_it_meets_the_variance_of_the_prior():
    found = ziv_zakai("complex-tone", N=32, sigma=1e6)
    assert [found["A"], found["f"]] == close([1 / 12, 0.25 / 12], 1e-4)
    assert found["phi"] == close(TURN**2 / 16, 1e-4)  # ∫ h/2 dh up to half a turn


def test_an_unknown_that_one_sample_does_not_show_keeps_its_prior():
    assert ziv_zakai("complex-tone", N=1)["f"] == close(0.25 / 12, 1e-4)


@pytest.mark.parametrize("sigma", [1e-3, 1e-7])
def test_a_narrow_alias_fills_the_valley_before_it(sigma):
    model = ranged("exp(2j*pi*f*n)", {"f": [0, 1.73]}, family="complex-gaussian")
    assert ziv_zakai(model, N=32, sigma=sigma)["f"] == close((1 - 1 / 1.73) / 4, 3e-4)


def test_the_delay_of_a_sampled_pulse_is_known_only_to_a_sample():
    model = ranged("step(n - tau) - step(n - tau - 3)", {"tau": [0, 6]})
    assert ziv_zakai(model, N=10, sigma=0.01)["tau"] == close(1 / 12, 3e-3)


def test_a_mean_that_reads_zero_over_zero_takes_its_limit():
    written_out = ranged("sin(x*n)/n", {"x": [1, 2]})
    with_sinc = ranged("x*sinc(x*n/pi)", {"x": [1, 2]})
    expected = ziv_zakai(with_sinc, N=3, sigma=1)
    assert ziv_zakai(written_out, N=3, sigma=1) == close(expected, 1e-6)


def test_linear_quantities_and_totals():
    model = ranged(
        "a + b*(-1)^n",
        {"a": [0, 1], "b": [0, 1]},
        quantities={"twice": "2*a + 5", "gap": "a - b", "ratio": "a/b"},
        totals={"both": ["a", "b"], "mixed": ["a", "ratio"]},
    )
    result = crlbkit.bound(model, N=4, sigma=1e-5, kind="ziv-zakai")
    each = 1e-10 / 4
    expected = {"a": each, "b": each, "twice": 4 * each, "gap": 2 * each, "both": 2 * each}
    assert result.variance == close(expected, 2e-4)
    assert "leaves out ratio and mixed" in result.method


def test_a_quadrature_that_falls_short_is_warned_of():
    # Only a thin set of pairs, about -h/2 and h/2, can be confused. It gives σ·√(2/π).
    result = crlbkit.bound(ranged("x^2", {"x": [-1, 1]}), N=1, sigma="1e-3,1e-5", kind="ziv-zakai")
    exact = np.array([1e-3, 1e-5]) * (2 / math.pi) ** 0.5
    assert result.variance["x"][0] == close(exact[0], 3e-3)
    assert result.variance["x"][1] < exact[1]
    assert [text.partition(" reached")[0] for text in result.warnings] == [
        "At sigma=1e-05: The quadrature for x"
    ]


UNIT = {"x": [0, 1]}


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("sawtooth", {}, "not Gaussian.*Bayes limit"),
        ("unwrapped", {}, "variance depends"),
        ("poisson-decay", {}, "family of poisson-decay is poisson"),
        ("direction-of-arrival", {}, "depends on theta, power and noise"),
        ("line", {}, "none for A and B"),
        (ranged("x", UNIT, variance=1, prior_std={"x": 1}), {}, "a second one on x"),
        (ranged("x", UNIT), {"sigma": 0}, "variance must be positive"),
        (ranged("x", UNIT, variance="3 - n"), {}, "variance must be positive"),
        (ranged("x", UNIT, covariance=1), {}, "positive definite"),
        (ranged("x", UNIT, covariance="delta(n - m) + n/100"), {}, "not symmetric"),
        (ranged("x", UNIT, noise={"white": "w"}), {"w": -1}, "must not be negative"),
        (ranged("x", UNIT, variance=1, repeats="R"), {"R": -1}, "must be positive"),
        (ranged("log(x)", {"x": [-1, 1]}, variance=1), {}, "undefined or too large at x=-"),
        ("complex-tone", {"sigma": 1e-20}, "too high"),
        ("complex-tone", {"N": 10**6}, "which is the limit"),
        (ranged("tanh(x*n)", UNIT, variance=1), {"N": 10**7}, "which is the limit"),
    ],
)
def test_refusals(model, values, message):
    with pytest.raises(InputError, match=message):
        crlbkit.bound(model, {"N": 8, **values}, kind="ziv-zakai")

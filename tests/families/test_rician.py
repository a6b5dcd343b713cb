"""Rician noise.

The four figures are from D. Poot's table in imphys/fit-diffusion-model. Others come from SciPy's
density, from Rayleigh's distribution at an amplitude of 0, and from the Gaussian limit.
"""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from crlbkit import InputError, Model, bound, derive, verify
from crlbkit.families import scaled_bessel


def rician(unknown, amplitude="a", sigma="s", **keys):
    family = {"name": "rician", "amplitude": amplitude, "sigma": sigma}
    return Model(unknown=unknown.split(), family=family, **keys)


AMPLITUDE, BOTH = rician("a"), rician("a s")


def test_poots_table():
    found = bound(AMPLITUDE, a=[0.25, 1, 3, 10], s=1, N=1)
    published = [0.0588716933, 0.5214469207, 0.9401512374, 0.9949744808]
    assert 1 / found.variance["a"] == pytest.approx(published, abs=5e-11)
    assert not found.warnings
    assert "quadrature" in found.method


def test_a_decay_with_unknown_noise():
    def log_density(y, t, a, rate, s):
        return stats.rice.logpdf(y, a * np.exp(-rate * t) / s, scale=s)

    point, fisher, y = np.array([6.0, 0.5, 1.5]), 0, np.linspace(1e-6, 25, 4001)
    for t in range(6):
        steps = 1e-5 * np.eye(3)
        scores = (
            np.array([log_density(y, t, *point + h) - log_density(y, t, *point - h) for h in steps])
            / 2e-5
        )
        weighted = scores[:, None] * scores * np.exp(log_density(y, t, *point))
        fisher += integrate.simpson(weighted, x=y)
    found = bound(rician("a r s", "a*exp(-r*n)"), a=6, r=0.5, s=1.5, N=6)
    assert list(found.variance.values()) == pytest.approx(
        np.linalg.inv(fisher).diagonal(), rel=1e-7
    )


@pytest.mark.parametrize(("a", "s"), [(1e4, 1), (1e9, 1), (1e-20, 1e-30)])
def test_a_high_snr_gives_the_gaussian_bound_with_no_loss_of_digits(a, s):
    found = bound(BOTH, a=a, s=s, N=1)
    assert [v / s**2 for v in found.variance.values()] == pytest.approx([1, 0.5], rel=1e-7)
    assert not found.warnings


def test_no_amplitude_leaves_rayleighs_distribution():
    assert bound(BOTH, a=0, s=2, N=1).variance == {"a": math.inf, "s": pytest.approx(1)}
    assert bound(AMPLITUDE, a=1e-8, s=1, N=1).variance["a"] == pytest.approx(1e16)


def test_unknowns_that_enter_only_together_are_unbounded():
    found = bound(rician("a b s", "a*b*exp(-n/9)"), a=3, b=2, s=1, N=20)
    assert found.variance["a"] == found.variance["b"] == math.inf
    joined = bound(rician("a s", "a*exp(-n/9)"), a=6, s=1, N=20)
    assert found.variance["s"] == pytest.approx(joined.variance["s"])
    assert "cannot be told apart" in found.warnings[0]


def test_what_the_quadrature_cannot_settle_is_said():
    # At a low SNR, A and σ show next to nothing but A² + 2σ².
    found = bound(BOTH, a=1e-9, s=1, N=1)
    assert math.isnan(found.variance["a"])
    assert "found numerically" in found.warnings[0]


def test_bad_values_and_too_many_integrals_are_refused():
    with pytest.raises(InputError, match="The amplitude a is -1"):
        bound(BOTH, a=-1, s=1, N=1)
    with pytest.raises(InputError, match="100,000"):
        bound(rician("a", "a*exp(-n/9)"), a=1, s=1, N=10**6)


@pytest.mark.parametrize("amplitude", [0, 2])
def test_it_is_verified_and_derived_as_text_alone(amplitude, tmp_path):
    model = rician("a s", values={"a": amplitude, "s": 1})
    assert [check.status for check in verify(model).checks] == ["agrees"]
    files = derive(model, out=tmp_path).files
    assert sorted(file.suffix for file in files) == [".md", ".tex"]
    assert "by quadrature" in files[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("x", [0.0, 1e-9, 0.7, 8.1, 29.9, 30.1, 500.0, 1e12])
def test_the_scaled_bessel_functions_are_within_their_stated_errors(x):
    logarithm, deficit = scaled_bessel.float_log_scaled_i0(x), scaled_bessel.float_ratio_deficit(x)
    with mpmath.workdps(60):
        zeroth, first = mpmath.besseli(0, x), mpmath.besseli(1, x)
        errors = abs(mpmath.log(zeroth) - x - logarithm), abs(1 - first / zeroth - deficit)
    assert errors[0] <= scaled_bessel.log_scaled_i0_error(logarithm, x, 0.0)
    assert errors[1] <= scaled_bessel.ratio_deficit_error(deficit, x, 0.0)

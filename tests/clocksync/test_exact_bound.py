"""The exact bound of the sawtooth.

Expected values come from `fisher_by_convolution`, a quadrature written here that shares no code
with crlbkit, unless a comment gives another origin.
"""

import itertools
import math

import mpmath
import numpy as np
import pytest

from crlbkit import InputError, Link, bound

QUANTITIES = ("distance", "frequency_offset", "phase")


@pytest.mark.parametrize(
    ("size", "inner", "outer", "variances"),
    [  # computed outside crlbkit, from the closed-form density and by quadrature of the
        # convolution with finite differences, which agreed to 1e-6
        (500, 40, 20, (7.51102e-5, 5.13698e-2, 1.69375e-3)),
        (2000, 40, 20, (1.76075e-5, 5.87944e-4, 3.16183e-4)),
        (5000, 40, 20, (6.96930e-6, 3.56045e-5, 1.20186e-4)),
        (2000, 20, 30, (1.92026e-5, 1.64171e-3, 9.28963e-4)),
    ],
)
def test_reference_values(size, inner, outer, variances):
    result = bound("sawtooth", N=size, snr_in_db=inner, snr_out_db=outer, wave_speed=3e8)
    assert [result.variance[name] for name in QUANTITIES] == pytest.approx(variances, rel=1e-5)
    assert not result.warnings


def wrapped_normal(offset, jitter):
    """Return its density and slope: as a Fourier series where the direct sum would cancel."""
    if jitter > 0.2:
        turns = 2 * np.pi * np.arange(1, 9)[:, None, None]
        weights = 2 * np.exp(-((turns * jitter) ** 2) / 2)
        return 1 + (weights * np.cos(turns * offset)).sum(0), -(
            weights * turns * np.sin(turns * offset)
        ).sum(0)
    z = (offset - np.rint(offset) + np.arange(-1, 2)[:, None, None]) / jitter
    bells = np.exp(-(z**2) / 2) / (jitter * math.sqrt(2 * np.pi))
    return bells.sum(0), -(bells * z / jitter).sum(0)


def fisher_by_convolution(size, K, beta, gamma, jitter, noise):
    """The Fisher matrix of (α, β, γ) with |ψ| = 1, differentiating under the convolution."""
    x, step = np.linspace(
        -11 * noise,
        1 + 11 * noise,
        int(4 * (22 + 1 / noise)) + int(400 * min(1, 20 * noise)),
        retstep=True,
    )
    low, high = (np.clip(x + reach * noise, 0, 1)[:, None] for reach in (-11, 11))
    panels = max(8, int(min(1, 22 * noise) / jitter / 2.5))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    u = low + (high - low) * ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
    residual = (x[:, None] - u) / noise
    blur = (
        np.exp(-(residual**2) / 2)
        * (high - low)
        * np.tile(weights, panels)
        / (2 * panels * noise * math.sqrt(2 * np.pi))
    )
    fisher = np.zeros((3, 3))
    for n in range(size):
        bell, slope = wrapped_normal(u - beta * n - gamma, jitter)
        p, by_phase = (bell * blur).sum(1), -(slope * blur).sum(1)
        by_offset, by_scale = (
            -(bell * blur * residual / noise * lever).sum(1) for lever in (1, -u)
        )
        scores = np.array([by_offset, n * by_phase - by_scale / (K + beta), by_phase]) / np.sqrt(
            p + 1e-280
        )
        fisher += scores @ scores.T * step
    return fisher


@pytest.mark.parametrize(
    ("inner", "outer", "K", "sign"),
    [
        (inner, outer, (1, 3, 1e4)[place % 3], (1, -1)[place % 2])
        for place, (inner, outer) in enumerate(
            itertools.product((0, 8, 15, 28, 60), (0, 17, 33, 60))
        )
    ],
)
def test_accuracy_over_the_whole_range(inner, outer, K, sign):
    jitter, noise = 10 ** (-inner / 20), 10 ** (-outer / 20)
    beta, gamma, size = sign * (0.25 + 0.37 * min(jitter, 0.05)), 1 - 0.4 * jitter, 5
    period = (K + beta) / K  # so that the remote clock's period is 1
    found = bound(
        "sawtooth",
        N=size,
        clock_period=period,
        sample_period=K * period,
        frequency_offset=beta / (K * period),
        distance=0,
        phase=2 * np.pi * gamma,
        snr_in_db=inner,
        snr_out_db=outer,
    ).variance
    with mpmath.workdps(60):
        inverse = (
            mpmath.matrix(fisher_by_convolution(size, K, beta, gamma, jitter, noise).tolist()) ** -1
        )
    expected = [float(inverse[i, i]) for i in range(3)]
    assert [found[name] for name in ("alpha", "beta", "gamma")] == pytest.approx(
        expected, rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    "known", [*itertools.combinations(range(3), 1), *itertools.combinations(range(3), 2)]
)
@pytest.mark.parametrize("names", [("alpha", "beta", "gamma"), QUANTITIES])
def test_any_subset_may_be_known(names, known):
    link = {
        "clock_period": 1.1,
        "sample_period": 2.2,
        "frequency_offset": 0.2 / 2.2,
        "wave_speed": 3,
        "snr_in_db": 20,
    }
    shape = Link(**link).sawtooth()
    fisher = fisher_by_convolution(7, 2, 0.2, shape.phase, 0.1, 0.1)
    if names == QUANTITIES:
        moved = [
            [
                Link(**link | {name: getattr(Link(**link), name) + h}).sawtooth()
                for h in (1e-6, -1e-6)
            ]
            for name in names
        ]
        slopes = (
            np.array(
                [
                    [getattr(a, k) - getattr(b, k) for k in ("offset", "frequency", "phase")]
                    for a, b in moved
                ]
            )
            / 2e-6
        )
        fisher = slopes @ fisher @ slopes.T
    free = [i for i in range(3) if i not in known]
    found = bound("sawtooth", link, N=7, known=[names[i] for i in known]).variance
    assert [found[names[i]] for i in free] == pytest.approx(
        np.linalg.inv(fisher[np.ix_(free, free)]).diagonal(), rel=1e-6
    )
    assert not {names[i] for i in known} & set(found)


@pytest.mark.parametrize("known", [(), ("phase",)])
def test_the_large_n_form(known):
    result = bound("sawtooth", N=400_000, frequency_offset=73.1234, known=known)
    for name, rate in result.rates.items():
        ((coefficient, power),) = rate.terms
        assert power == (-3 if name in ("frequency_offset", "beta") else -1)
        assert result.variance[name] == pytest.approx(coefficient * 4e5**power, rel=1e-3, abs=0)
    assert len(result.rates) == 6 - len(known)
    assert not bound("sawtooth", N=1000, frequency_offset=1000, phase=2.1).rates["distance"].derived


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ({"N": 100}, "Too few wraps"),
        ({"N": 600, "snr_in_db": 60}, "Too few samples near a wrap"),
        ({"N": 600, "snr_out_db": 60}, "Too few samples near the ramp's ends"),
        ({"N": 600, "snr_in_db": 10}, "Too much noise"),
        ({"N": 600, "frequency_offset": 6073}, "aliased"),
    ],
)
def test_warnings(values, warning):
    assert any(warning in text for text in bound("sawtooth", values).warnings)


def test_no_wrap_leaves_distance_and_phase_unbounded():
    result = bound("sawtooth", N=20, phase=5)
    assert result.variance["distance"] == result.variance["phase"] == math.inf
    assert result.variance["frequency_offset"] == pytest.approx(
        bound("unwrapped", N=20).variance["frequency_offset"]
    )


@pytest.mark.parametrize("name", ["snr_in_db", "snr_out_db"])
def test_without_noise_no_bound_exists(cli, name):
    outcome = cli("bound", "sawtooth", "N=500", f"{name}=inf")
    assert "No Cramér–Rao bound exists" in outcome.err
    assert "no bound" in outcome.out
    with pytest.raises(InputError, match="dB, or inf"):
        bound("sawtooth", {name: 500}, N=500)

"""The two peaks of PCP.

The periodogram's is expected at the largest value of NumPy's zero-padded FFT, and the correlation's
at the largest sum of products with a shifted ramp.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit_estimators import _pcp, pcp
from tests.helpers import sawtooth_record


@given(
    st.integers(501, 3000),
    st.floats(1e-4, 0.5),
    st.sampled_from([0.01, 1.0, 30.0]),
    st.sampled_from([4, 5, 9]),
)
def test_the_quick_peak_is_the_periodograms(size, frequency, noise, padding):
    x = sawtooth_record(size, frequency, noise=noise)
    x -= x.mean()
    power = abs(np.fft.rfft(x, padding * size))
    assert power[_pcp.peak_bin(x, padding * size)] == pytest.approx(power.max(), rel=1e-12)


@given(
    st.integers(4, 200),
    st.floats(-0.5, 0.5) | st.floats(-0.02, 0.02),
    st.floats(0, 1),
    st.sampled_from([0.0, 0.1, 3.0]),
)
def test_the_phase_is_at_the_highest_correlation(size, frequency, phase, noise):
    y = sawtooth_record(size, frequency, phase=phase, noise=noise)
    fit = pcp(y, 1.0)
    period = 5 * size // round(5 * size * abs(fit.frequency))
    x, n = y[:period] - y[:period].mean(), np.arange(period)
    correlations = {}
    for signed in (fit.frequency, -fit.frequency):
        ramp = np.mod(signed * n, 1) - np.mod(signed * n, 1).mean()
        for lag in range(period):
            shifted = np.roll(ramp, -lag)[: len(x)] / ramp.max()
            correlations[signed, signed * lag % 1 % 1] = shifted @ x
    assert correlations[fit.frequency, fit.phase] == pytest.approx(
        max(correlations.values()), abs=1e-10
    )
    assert fit.offset == np.mean(y - np.mod(fit.frequency * np.arange(size) + fit.phase, 1))

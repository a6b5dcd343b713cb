"""The periodogram peak of PCP.

The expected peak is the largest value of NumPy's zero-padded FFT.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit_estimators import _pcp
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

"""What every sawtooth estimator must do, with good data and bad.

Expected values are those from which `sawtooth_record` made the record.
"""

import numpy as np
import pytest

from crlbkit import InputError
from crlbkit_estimators import ggs, lgs, ml, pcp
from tests.helpers import cycles_apart, sawtooth_record


def wide_ggs(y, amplitude):
    return ggs(y, amplitude, frequency_range=(-0.5, 0.5), frequencies=8001, phases=100)


ALL = [pcp, lgs, ggs, ml]


@pytest.mark.parametrize("estimator", [pcp, lgs, wide_ggs, ml])
@pytest.mark.parametrize("amplitude", [2.0, -2.0])
@pytest.mark.parametrize("frequency", [0.0073, -0.0073, 1 / 37, -1 / 51, 0.1313, -0.2971])
def test_both_signs_of_frequency_and_amplitude(estimator, amplitude, frequency):
    fit = estimator(sawtooth_record(800, frequency, amplitude=amplitude), amplitude)
    # PCP places the phase to one sample. Past LGS's window, only that window holds its frequency.
    out_of_reach = estimator is lgs and abs(frequency) > 0.028
    assert fit.frequency == pytest.approx(frequency, abs=5e-4 + 1.25e-4 if out_of_reach else 2e-4)
    phase_step = abs(frequency) if estimator in (pcp, lgs) else 0
    assert cycles_apart(fit.phase - 0.3) < 0.05 + phase_step
    assert fit.offset == pytest.approx(5, abs=0.06)
    assert fit.amplitude == amplitude


@pytest.mark.parametrize("estimator", [pcp, lgs, wide_ggs, ml])
@pytest.mark.parametrize("frequency", [0.5, -0.5, 0.4983])
def test_up_to_half_a_cycle(estimator, frequency):
    fit = estimator(sawtooth_record(600, frequency), 1.0)
    assert abs(fit.frequency) == pytest.approx(
        abs(frequency), abs=1 / (5 * 600)
    )  # a periodogram bin
    assert abs(fit.frequency) <= 0.5
    assert 0 <= fit.phase < 1


@pytest.mark.parametrize("estimator", ALL)
def test_a_record_shorter_than_a_period(estimator):
    fit = estimator(sawtooth_record(60, 0.004, phase=0.9), 1.0)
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
    y = np.rint(1000 * sawtooth_record(500, 0.0073))
    expected = estimator(y, 1000.0)
    for form in (y.tolist(), y.astype(np.int16), y.astype(np.float32), np.repeat(y, 2)[::2]):
        assert estimator(form, 1000).frequency == pytest.approx(expected.frequency, rel=1e-9)

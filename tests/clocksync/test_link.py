"""The maps between a link's quantities and its sawtooth.

The expected values are the inputs, after mapping there and back.
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import Link


@given(st.floats(0.1, 1e3), st.floats(-4999, 4999), st.floats(0.01, 6.27))
def test_the_parameter_maps_undo_each_other(distance, frequency_offset, phase):
    truth = {"distance": distance, "frequency_offset": frequency_offset, "phase": phase}
    shape = Link(**truth).sawtooth()
    assert Link().quantities(shape.offset, shape.frequency, shape.phase) == pytest.approx(
        truth, abs=1e-8
    )

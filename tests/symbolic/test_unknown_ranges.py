"""The table [ranges]. The expected ends are those written, converted by hand."""

import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model
from crlbkit.models.files import load
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.symbolic.model import with_data, with_known


def tone(**keys):
    return Model(
        unknown=["f", "phi"],
        mean="cos(2*pi*f*t + phi)",
        variance="sigma^2",
        data={"t": [0, 1, 3]},
        units={"f": "kHz", "phi": "rad"},
        **keys,
    )


def test_ends_are_read_in_the_unit_of_their_unknown():
    ranges = tone(ranges={"φ": ["-180deg", "0.5cycles"], "f": ("500Hz", 2)}).ranges
    assert list(ranges.items()) == [("f", (0.5, 2.0)), ("phi", (-math.pi, math.pi))]


def test_ranges_follow_the_model():
    model = tone(ranges={"f": [0, 1], "phi": [0, 2]})
    assert pickle.loads(pickle.dumps(model)).ranges == model.ranges
    assert with_data(model, {"t": [1, 2]}).ranges == model.ranges
    assert with_known(model, ["phi"]).ranges == {"f": (0, 1)}
    assert ModelScenario(model, ["f"]).ranges == {"phi": (0, 2)}
    assert "ranges" in repr(model)
    assert "ranges" not in repr(tone())


def test_a_file_has_ranges():
    assert load("complex-tone").model.ranges["f"] == (0, 0.5)


def test_a_parameter_may_be_named_ranges():
    model = Model(unknown=["ranges"], mean="ranges", variance=1, ranges={"ranges": [0, 1]})
    assert model.ranges == {"ranges": (0, 1)}


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"sigma": [0, 1]}, "there is no unknown 'sigma'"),
        ({"f": [1, 0]}, "a lower end, then a higher"),
        ({"f": [1, "1000Hz"]}, "a lower end, then a higher"),
        ({"f": [0, "inf"]}, "finite"),
        ({"f": [0, math.nan]}, "finite"),
        ({"f": [-1e308, 1e308]}, "finite width"),
        ({"f": [0, "1s"]}, "is in kHz"),
        ({"f": [0, True]}, "must be a number"),
        ({"f": "01"}, r"must be \[low, high\]"),
        ({"f": [0, 1, 2]}, r"must be \[low, high\]"),
        ({"phi": [0, 1], "φ": [0, 2]}, "given twice"),
        ([0, 1], "under the name of each unknown"),
    ],
)
def test_bad_ranges_are_refused(ranges, message):
    with pytest.raises(InputError, match=message):
        tone(ranges=ranges)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=2, unique=True).map(sorted))
def test_ends_written_as_text_are_read_exactly(ends):
    assert tone(ranges={"f": [repr(end) for end in ends]}).ranges["f"] == tuple(ends)

"""What a panel draws, read back from Matplotlib's lines.

The stored study has two points. Its bounds are replaced by ones that are known to be useless.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from crlbkit.reporting import sweep_figures
from crlbkit.reporting.estimator_looks import looks
from crlbkit.study.loading_results import load_statistics
from crlbkit.study.series import featured_series


@pytest.mark.parametrize(
    ("times_mse", "trusted", "mark"),
    [
        (np.inf, False, "bound infinite"),
        (10, False, "bound far above"),
        (1e9, True, "bound far above"),
        (2, False, None),
        (10, True, None),
    ],
)
def test_a_useless_bound_is_marked_and_not_drawn(root, times_mse, trusted, mark):
    results = load_statistics(root / "tests/stored/format-1")
    results.bound[0, 1], results.trusted[0] = times_mse * results.mse[0, :, 1].max(), trusted
    ax = Figure().add_subplot()
    sweep_figures.mse_panel(ax, results, featured_series(results), 1)
    lines = {line.get_label(): line for line in ax.lines}
    assert np.isfinite(lines["bound"].get_ydata()).tolist() == [mark is None, True]
    marks = {k: list(line.get_xdata()) for k, line in lines.items() if k.startswith("bound ")}
    assert marks == ({mark: [results.points["N"][0]]} if mark else {})
    assert ax.get_title("left") == "Frequency offset"


def test_a_bound_that_levels_off_above_an_estimator_is_left_out(root):
    results = load_statistics(root / "tests/stored/format-1")
    results.bound[:, 1], results.trusted[:] = 10 * results.mse[1, :, 1].min(), False
    ax = Figure().add_subplot()
    sweep_figures.mse_panel(ax, results, featured_series(results), 1)
    labels = {line.get_label() for line in ax.lines}
    assert "bound far above" in labels
    assert "bound" not in labels


def pairs(labels):
    found = zip(labels, looks(labels, 9), strict=True)
    return {label: (look["color"], look["marker"]) for label, look in found}


LABELS = st.sampled_from(["ml", "pcp", "lgs", "ggs", "global-ml", "posterior-mean"]) | st.text()


@given(st.lists(LABELS, unique=True, max_size=12))
def test_looks_are_distinct_and_follow_from_the_label(labels):
    together = pairs(labels)
    assert len(set(together.values())) == len(labels)
    assert pairs(labels[::-1]) == together
    alone = [pairs([label])[label] for label in labels]
    for label, own in zip(labels, alone, strict=True):
        assert together[label] == own or alone.count(own) > 1


def test_labels_with_one_look_are_told_apart():
    by_look = {}
    for label in map(str, range(400)):
        by_look.setdefault(pairs([label])[label], []).append(label)
    alike = max(by_look.values(), key=len)
    assert len(set(pairs(alike).values())) == len(alike) > 1

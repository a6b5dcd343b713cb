"""The grid searches LGS and GGS.

Expected values come from `direct_costs`, the plain definition of the cost, or from the values that
made the record.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Link, simulate
from crlbkit_estimators import _grid, _grid_costs, _grid_pruning, ggs, lgs
from crlbkit_estimators._input import alias
from tests.helpers import sawtooth_record


@settings(max_examples=300)
@given(
    size=st.integers(4, 400),
    truth=st.floats(-0.5, 0.5) | st.floats(-0.02, 0.02),
    centre=st.none() | st.sampled_from([0.0, 0.25, -0.01, 0.1, 0.5]),
    half_width=st.sampled_from([1e-9, 5e-4, 0.01, 0.05]),
    first=st.floats(-0.5, 1) | st.sampled_from([0.0, 0.25]),
    span=st.sampled_from([0.056, 0.3, 0.9, 0.99]),
    phases=st.sampled_from([1, 2, 10, 100]),
    noise=st.sampled_from([0.0, 0.1, 1.0]),
    amplitude_slope=st.sampled_from([0.0, 1e-4, 1 / 3, -1.5]),
    guess=st.integers(0, 80),
)
def test_the_kernel_reaches_the_direct_minimum(
    size, truth, centre, half_width, first, span, phases, noise, amplitude_slope, guess
):
    x, n = sawtooth_record(size, truth, noise=noise) - 5.5, np.arange(size) * 1.0
    frequencies = (truth if centre is None else centre) + np.linspace(-half_width, half_width, 81)
    frequencies = alias(frequencies)
    amplitudes = 1 / (1 + amplitude_slope * frequencies)
    grid = (frequencies, amplitudes, np.linspace(first, first + span, phases))
    direct = _grid_costs.direct_costs(x, *grid)
    tied = np.flatnonzero(direct.min(axis=1) <= direct.min() + 1e-14)
    assert set(tied) <= set(_grid_pruning.candidate_rows(x, n, *grid, guess))
    least = _grid_costs.best_phases(x, n, *grid)[:, 0]
    assert least == pytest.approx(direct.min(axis=1), abs=1e-12)


@given(
    size=st.integers(4, 300),
    truth=st.floats(-0.5, 0.5) | st.floats(-0.02, 0.02),
    shift=st.floats(-0.5, 0.5),
    drift=st.sampled_from([0.0, 0.01, 0.1, 0.9]),
    first=st.floats(-0.5, 1) | st.just(0.3),
    span=st.sampled_from([0.0, 0.01, 0.3]),
    amplitude=st.sampled_from([1.0, 0.7]),
    noise=st.sampled_from([0.0, 0.1]),
)
def test_no_point_of_a_box_is_below_its_bound(
    size, truth, shift, drift, first, span, amplitude, noise
):
    x = sawtooth_record(size, truth, noise=noise) - 5.5
    frequencies = truth + (shift + np.linspace(0, drift, 9)) / size
    amplitudes, phases = np.full(9, amplitude), np.linspace(first, first + span, 9)
    sums = np.empty((size + 1, 3))
    rounding, _ = _grid_pruning._prepare(x, frequencies, amplitudes, sums)
    bound, count, _ = _grid_pruning._error_of_runs(
        sums, amplitude, *frequencies[[0, -1]], *phases[[0, -1]]
    )
    least = size * _grid_costs.direct_costs(x, frequencies, amplitudes, phases).min()
    assert bound - rounding <= least
    if count == size and drift == 0:  # the search takes this as an error that has been reached
        assert bound == pytest.approx(least, abs=rounding)


@pytest.mark.parametrize(("estimator", "size"), [(lgs, 5000), (ggs, 500), (lgs, 200_000)])
def test_the_default_grids_are_pruned_to_their_best_frequency(estimator, size):
    link, y = Link(), simulate(size, rng=4)
    frequencies, phases, costs = estimator(y, link.amplitude, frequencies=200).surface()
    psi = link.amplitude(frequencies)
    rows = _grid_pruning.candidate_rows(
        (y - y.mean()) / psi[0], np.arange(size) * 1.0, frequencies, psi / psi[0], phases, 0
    )
    assert rows.tolist() == [costs.min(axis=1).argmin()]


@given(st.floats(-1, 1), st.floats(1e-9, 0.99) | st.just(1.0), st.integers(2, 1000))
def test_an_axis_is_numpys_to_the_last_bit(low, span, points):
    expected = np.linspace(low, low + span, points, endpoint=span < 1)
    assert np.array_equal(_grid._axis("phase", low, low + span, points), expected)


@pytest.mark.parametrize("estimator", [lgs, ggs])
def test_a_grid_fit_is_the_least_of_its_surface(estimator):
    link, y = Link(), simulate(300, rng=3)
    fit = estimator(y, link.amplitude, frequencies=100, phases=100)
    frequencies, phases, costs = fit.surface()
    direct = _grid_costs.direct_costs(
        y - y.mean(), frequencies, link.amplitude(frequencies), phases
    )
    assert costs == pytest.approx(direct, rel=1e-9, abs=0)
    assert fit.cost == pytest.approx(direct.min(), rel=1e-9, abs=0)


def test_a_tie_goes_to_the_middle_of_the_plateau():
    # At 0.1 cycles a sample, every phase from 0.3 to 0.4 puts the wraps at the same samples.
    y = sawtooth_record(40, 0.1, phase=0.33, jitter=0, noise=0)
    assert ggs(y, 1.0, frequency_range=(0.09, 0.11), frequencies=1).phase == pytest.approx(
        0.35, abs=0.002
    )


@pytest.mark.parametrize(
    ("frequency", "warning"), [(-0.0073, "outside"), (0.2, "outside"), (0.01004, "edge")]
)
def test_ggs_warns_of_its_range(frequency, warning):
    assert any(warning in text for text in ggs(sawtooth_record(500, frequency), 1.0).warnings)
    assert not ggs(sawtooth_record(500, 0.0073), 1.0).warnings


@pytest.mark.parametrize(
    "settings",
    [
        {"frequencies": 0},
        {"phases": 1e9},
        {"phase_range": (0, 2)},
        {"frequency_range": (0.4, 0.6)},
        {"frequency_range": 3},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match=r"range|points"):
        ggs(sawtooth_record(50, 0.1), 1.0, **settings)

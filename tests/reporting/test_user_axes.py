"""`plot` of a bound and of a study's results."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import crlbkit

STUDY = {"model": "line", "trials": 20, "sweep": {"N": [10, 100]}}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def results(tmp_path, no_figures):
    label = r"_cost in $\nonsense$"
    return crlbkit.report(STUDY, estimators={label: "ml"}, out=tmp_path, jobs=1)


def test_a_bound_draws_a_line_for_each_value_of_a_second_range():
    ax = crlbkit.bound("level", N="100,4,25", sigma="1,2").plot()
    assert ax is pyplot.gca()
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert drawn["σ = 2"] == pytest.approx(np.array([[4, 1], [25, 0.4], [100, 0.2]]))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["σ = 1", "σ = 2"]


def test_results_draw_on_given_axes_and_leave_global_state_alone(results):
    ax, settings = Figure().add_subplot(), dict(mpl.rcParams)
    assert results.plot(ax, quantity=results.quantities[1]) is ax
    estimator, bound = ax.lines[:2]
    assert estimator.get_ydata() == pytest.approx(10 * np.log10(results.mse[:, 0, 1]))
    assert bound.get_ydata() == pytest.approx(10 * np.log10(results.bound[:, 1]))
    assert ax.get_legend().get_texts()[0].get_text().startswith(results.estimators[0])
    ax.figure.savefig(io.BytesIO())  # which would fail if the label were read as a formula
    assert not pyplot.get_fignums()
    assert dict(mpl.rcParams) == settings


def test_a_wrong_call_is_refused_before_a_figure_opens(results):
    with pytest.raises(crlbkit.InputError, match="needs one range"):
        crlbkit.bound("level", N=4).plot()
    with pytest.raises(crlbkit.InputError, match="no quantity 'nothing'"):
        results.plot(quantity="nothing")
    with pytest.raises(crlbkit.InputError, match=r"plot\(quantity=NAME\)"):
        results.plot("slope")
    assert not pyplot.get_fignums()

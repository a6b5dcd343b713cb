"""``[define]``, quantities that use one another, ``repeats`` and ``[totals]``.

Expected values are those of the same model written out, or the textbook's for a level and a line.
"""

import numpy as np
import pytest

from crlbkit import InputError, Model, assert_formula, bound, derive, plan, replay, report, verify

GROWTH = {"unknown": ["a", "b"], "variance": 1, "values": {"a": 0.3, "b": 0.1}}
LINE = {"unknown": ["a", "b"], "mean": "a + b*n", "values": {"a": 1, "b": 2}}


def markdown(model, folder):
    files = derive(model, out=folder).files
    return next(f for f in files if f.suffix == ".md").read_text(encoding="utf-8")


def test_definitions_may_use_one_another_in_any_order(tmp_path):
    named = Model(mean="2*rise", define={"rise": "exp(eta)", "eta": "a + b*n"}, **GROWTH)
    assert bound(named, N=9).variance == bound(Model(mean="2*exp(a + b*n)", **GROWTH), N=9).variance
    text = markdown(named, tmp_path)
    assert r"\eta_{n} = a + b\,n" in text
    assert r"\mathrm{rise}_{n} = e^{\eta_{n}}" in text
    assert r"\sum_{n=0}^{N-1} 4\,e^{2\,\eta_{n}}" in text


def test_a_closed_form_keeps_a_name(tmp_path):
    model = Model(unknown=["A"], mean="A*gain", variance=1, define={"gain": "cos(p*q) + 2"})
    assert r"\frac{1}{N\,\mathrm{gain}^{2}}" in markdown(model, tmp_path)
    assert assert_formula(model, "1/(N*gain^2)", bound="A").status == "proved"


def test_a_definition_at_either_step_of_a_covariance():
    keys = {"unknown": ["r"], "mean": 0, "values": {"r": 0.3}}
    named = Model(covariance="w*w[m] + delta(lag)", define={"w": "r^n", "lag": "n - m"}, **keys)
    plain = Model(covariance="r^(n + m) + delta(n - m)", **keys)
    assert bound(named, N=5).variance == pytest.approx(bound(plain, N=5).variance)


def test_quantities_may_use_one_another():
    model = Model(variance=1, quantities={"twice": "2*end", "end": "a + b*(N - 1)"}, **LINE)
    found = bound(model, N=10).variance
    assert (found["end"], found["twice"]) == pytest.approx((19 / 55, 4 * 19 / 55))


DOUBLING = {"d0": "a*n"} | {
    f"d{k}": f"sin(d{k - 1})*cos(d{k - 1}) + d{k - 1}" for k in range(1, 11)
}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"define": {"p": "q + 1", "q": "2*r", "r": "p"}}, "circle: p → q → r → p"),
        ({"quantities": {"p": "q", "q": "p"}}, "circle: p → q → p"),
        ({"define": {"p": "2*"}}, "define.p: the formula ends"),
        ({"define": {"a": "1"}}, "'a' is a definition or a column too"),
        ({"define": {"n": "1"}}, "cannot name a formula"),
        ({"define": DOUBLING}, "has over 10,000 parts"),
        ({"repeats": "a"}, "repeats is complex or depends on an unknown"),
        ({"repeats": 0}, "repeats must be positive"),
        ({"repeats": "n"}, "repeats: this cannot depend on the step"),
        ({"totals": {"both": ["a", "c"]}}, "totals.both: there is no 'c'"),
        ({"totals": {"a": ["a", "b"]}}, "the name of something else"),
        ({"totals": {"both": ["a", "a"]}}, "each once"),
        ({"totals": {"both": ["a", "b"]}, "units": {"a": "m", "b": "mm"}}, "would mix m and mm"),
    ],
)
def test_bad_names(keys, message):
    with pytest.raises(InputError, match=message):
        Model(variance=1, **LINE, **keys)


@pytest.mark.parametrize(
    "noise",
    [
        {"variance": "a^2"},
        {"covariance": "a*0.5^abs(n - m)"},
        {"covariance": "a*0.999999999^abs(n - m)"},
        {"family": "poisson"},
    ],
)
def test_repeats_divide_the_bound(noise):
    once, repeated = Model(**LINE, **noise), Model(**LINE, **noise, repeats="2*K")
    expected = {name: variance / 14 for name, variance in bound(once, N=6).variance.items()}
    assert bound(repeated, N=6, K=7).variance == pytest.approx(expected, rel=1e-8)
    assert verify(repeated).passed
    with pytest.raises(InputError, match="number of repeats 2\\*K is 0"):
        bound(repeated, N=6, K=0)


def test_repeats_leave_a_prior_as_it_is_and_can_be_planned():
    model = Model(unknown=["A"], mean="A", variance=1, repeats="K", prior_std={"A": 0.5})
    assert bound(model, N=2, K=3).variance == pytest.approx({"A": 0.1})
    assert plan(model, target={"A": 0.1}, solve="K", N=2).solution == pytest.approx({"K": 48})


@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ({"variance": "a^2"}, (5, 40)),
        ({"covariance": "a*0.5^abs(n - m)", "family": "complex-gaussian"}, (5, 40)),
        ({"family": "poisson", "mean": ["a*n", "a + b*n"]}, (5, 2, 40)),
    ],
)
def test_ml_reaches_the_bound_of_a_repeated_record(keys, shape, tmp_path, no_figures):
    model = Model(**LINE | keys, repeats=40, totals={"both": ["a", "b"]})
    study = {"model": model, "trials": 300, "values": {"N": 5}}
    assert replay(study, trial=0).y.shape == shape
    results = report(study, out=tmp_path / "out", jobs=1)
    assert results.quantities == ("a", "b", "both")
    assert (abs(results.mse[0, 0] - results.bound[0]) < 3 * results.mse_se[0, 0]).all()
    assert results.mse[0, 0, 2] == pytest.approx(results.mse[0, 0, :2].sum())
    assert np.isnan(results.bias[0, 0]).tolist() == [False, False, True]


def test_repeats_must_be_whole_to_be_simulated():
    study = {"model": Model(**LINE, variance=1, repeats=2.5), "values": {"N": 5}}
    with pytest.raises(InputError, match="must be a whole number"):
        replay(study, trial=0)


def test_a_total_is_a_sum_of_variances():
    model = Model(**LINE, variance=1, totals={"both": ["a", "b"]}, units={"a": "m", "b": "m"})
    result = bound(model, N=10)
    assert result.variance["both"] == pytest.approx(19 / 55 + 2 / 165)
    assert (result.units["both"], str(result.rates["both"])) == ("m", "4/N")
    assert bound(model, N=10, known="b").variance == pytest.approx({"a": 0.1, "both": 0.1})
    assert bound(model, N=[1, 2]).variance["both"].tolist() == [np.inf, 3]
    assert plan(model, target={"both": "0.6m"}).solution == {"N": 10}
    claim = "2*(2*N - 1)/(N*(N + 1)) + 12/(N*(N^2 - 1))"
    assert assert_formula(model, claim, bound="both", min_N=2).status == "proved"


def test_a_definition_with_the_familys_own_letter_is_written_out_once(tmp_path):
    derive("dose-response", out=tmp_path)
    text = (tmp_path / "dose-response.md").read_text(encoding="utf-8")
    assert r"p_n = \operatorname{expit}" in text
    assert "= p_{n}\n" not in text
    assert "p_{n} =" not in text

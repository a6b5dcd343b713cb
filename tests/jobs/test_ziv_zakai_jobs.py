"""The Ziv–Zakai bound in each command, and in studies.

The tone's bound at N = 32 and σ = 2 is 1.18533e-4, by direct quadrature.
"""

import json
import math
import pickle

import numpy as np
import pytest

import crlbkit
from crlbkit import InputError, Model
from crlbkit.cli import main
from crlbkit.models.files import load
from crlbkit.study.draws import Draw
from crlbkit.study.model_scenario import ModelScenario
from crlbkit.symbolic.distance import DistanceFormula

TONE = ["complex-tone", "--known", "A,phi", "--kind", "ziv-zakai"]
AT_TWO = pytest.approx(1.18533e-4, rel=1e-4)
BAND = Draw("uniform", 0, 0.5, False)


def printed(capsys, *arguments):
    assert not main(list(arguments))
    return capsys.readouterr().out


def test_each_output_names_the_bound(capsys, tmp_path):
    document = json.loads(printed(capsys, "bound", *TONE, "N=32", "sigma=2", "--json"))
    assert (document["kind"], document["variance"]) == ("ziv-zakai", {"f": AT_TWO})
    header, _, row = printed(capsys, "bound", *TONE, "N=32", "sigma=1,2", "--csv").splitlines()
    assert header == "sigma,f_variance,kind of bound"
    assert (float(row.split(",")[1]), row.split(",")[2]) == (AT_TWO, "ziv-zakai")
    plot = tmp_path / "bound.svg"
    assert "Ziv–Zakai" in printed(capsys, "bound", *TONE, "N=8,32", "--plot", str(plot))
    assert "Ziv–Zakai" in plot.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TONE, "--matrix"], "no Fisher matrix"),
        (["level", "--kind", "ziv-zakia"], "Did you mean 'ziv-zakai'"),
        (["level", "--kind", "3"], "no kind of bound '3'"),
        (["level", "--kind", "bayes"], "Run a study"),
    ],
)
def test_bad_flags(capsys, arguments, message):
    assert main(["bound", *arguments, "N=8"]) == 2
    assert message in capsys.readouterr().err


def test_a_parameter_may_be_named_kind(capsys, tmp_path):
    path = tmp_path / "kind.toml"
    path.write_text('unknown = ["A"]\nmean = "A"\nvariance = "kind"\nranges = { A = [0, 1e6] }')
    for value in (3, "3", "3..3:2", "[3,3]", np.array([3.0])):
        assert crlbkit.bound(path, N=2, kind=value).variance["A"] == pytest.approx(1.5)
    assert crlbkit.plan(path, target={"A": 0.5}, kind=3).solution == {"N": 12}
    assert crlbkit.bound(path, {"kind": 3}, N=2, kind="Cramér–Rao").variance["A"] == 1.5
    for flags in ([], ["--kind", "ziv-zakai"]):
        document = json.loads(
            printed(capsys, "bound", str(path), "N=2", "kind=3", "--json", *flags)
        )
        assert document["variance"]["A"] == pytest.approx(1.5, rel=1e-4)
    with pytest.raises(InputError, match="Did you mean 'ziv-zakai'"):
        crlbkit.bound(path, N=2, kind="zivzakai")


def test_a_value_for_an_unknown_is_said_to_be_unused():
    result = crlbkit.bound("complex-tone", N=32, sigma=2, f=0.3, known="A,phi", kind="ziv-zakai")
    assert result.variance["f"] == AT_TWO
    assert "given for f is not used" in result.warnings[0]


def test_plans(capsys):
    def solution(*arguments):
        target = f"f={math.sqrt(1.18533e-4) * 1.0001}"
        document = printed(capsys, "plan", *TONE, "--target", target, "--json", *arguments)
        return json.loads(document)["solution"]

    assert solution("sigma=2") == {"N": 32}
    assert solution("N=32", "--solve", "sigma") == {"sigma": pytest.approx(2, rel=3e-4)}


def test_a_plan_for_the_record_may_start_where_the_unknown_does_not_show():
    found = crlbkit.plan("complex-tone", target={"f": 0.05}, kind="ziv-zakai").solution["N"]
    stds = crlbkit.bound("complex-tone", N=[found - 1, found], kind="ziv-zakai").std["f"]
    assert stds[0] > 0.05 >= stds[1]


def test_a_study_takes_its_prior_from_the_draws():
    of_trial = ModelScenario(load("complex-tone").model, []).ziv_zakai({"f": BAND})
    values = {"N": 32, "A": 1, "f": 0.2, "phi": 0.3, "sigma": 2}
    for function in (of_trial, of_trial, pickle.loads(pickle.dumps(of_trial))):
        amplitude, frequency, phase = function(values)
        assert frequency == AT_TWO
        assert np.isnan([amplitude, phase]).all()
    assert of_trial(values | {"A": 2})[1] == pytest.approx(1.24814e-6, rel=1e-4)


def test_a_total_with_a_part_that_is_not_drawn_has_no_bound():
    scenario = ModelScenario(load("time-difference").model, [])
    values = dict(scenario.defaults)
    found = scenario.ziv_zakai({"x": Draw("uniform", 20, 40, False)})(values)
    assert np.isfinite(found).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    "draw",
    [Draw("normal", 0, 1, False), Draw("log_uniform", 1, 2, False), Draw("uniform", 1, 2, True)],
)
def test_a_study_refuses_other_draws(draw):
    with pytest.raises(InputError, match="uniform on one range"):
        ModelScenario(load("complex-tone").model, []).ziv_zakai({"f": draw})


def test_the_derivation_shows_the_distance(tmp_path):
    crlbkit.derive("complex-tone", out=tmp_path, known="A,phi")
    section = (tmp_path / "complex-tone.md").read_text(encoding="utf-8").partition("## The Ziv")[2]
    assert r"\sin{\left(\pi\,\delta_{f} \right)}" in section
    assert "It depends on f through the offset alone." in section
    crlbkit.derive("level", out=tmp_path)
    assert "Ziv" not in (tmp_path / "level.md").read_text(encoding="utf-8")


def test_a_mean_that_jumps_has_a_derivation_too(tmp_path):
    model = Model(unknown=["t"], mean="step(n - t)", variance=1, ranges={"t": [0, 9]}, name="edge")
    crlbkit.derive(model, out=tmp_path)
    assert "The sum is taken numerically." in (tmp_path / "edge.md").read_text(encoding="utf-8")


def test_verify_finds_a_distance_wrongly_taken_to_be_shift_invariant(monkeypatch):
    first, claim = crlbkit.verify("exponential-decay").checks
    assert "Ziv–Zakai distance" in first.route
    assert first.passed
    assert claim.passed
    monkeypatch.setattr(DistanceFormula, "shift_invariant", [True, True])
    assert crlbkit.verify("exponential-decay").checks[0].status == "false"

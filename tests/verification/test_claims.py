"""Users' claims, in a model file and through `assert_formula`.

The true claims are textbook bounds or sums worked by hand. Each false one is a true one altered, or
an approximation claimed as exact.
"""

import json

import pytest
import sympy as sp

from crlbkit import InputError, Model, assert_formula
from crlbkit.models.index import catalogue


def test_claims_in_a_file(tmp_path, cli):
    claims = {
        'bound = "r"\nknown = ["A"]\nleading = "sigma^2*(1 - r^2)^3/(A^2*(1 + r^2))"': "proved",
        'gradient = ["half_life", "r"]\nequals = "log(2)/(r*log(r)^2)"': "proved",
        'gradient = ["half_life", "r"]\nequals = "0.6931471806/(r*log(r)^2)"': "agrees",
        'fisher = ["A", "A"]\nequals = "2*(1 - r^(2*N))/(σ²*(1 - r²))"': "false",
    }
    path = tmp_path / "claims.toml"
    path.write_text(
        catalogue()["exponential-decay"].read_text() + "".join(f"[[claims]]\n{c}\n" for c in claims)
    )
    outcome = cli("verify", path, "--json")
    checks = json.loads(outcome.out)["checks"][2:]
    assert outcome.code == 1
    assert [check["status"] for check in checks] == list(claims.values())
    assert checks[-1]["evidence"].startswith("at N=10 A=1 r=0.9 sigma=1")
    assert checks[-1]["evidence"].endswith("a ratio of 2, as at every point tried")


def test_a_trigonometric_identity_is_proved():
    tone = Model(unknown=["A"], mean="A*cos(w*n)", variance=1)
    dirichlet = "N/2 + sin(N*w)*cos((N - 1)*w)/(2*sin(w))"
    assert assert_formula(tone, dirichlet, fisher=("A", "A")).status == "proved"


def test_the_assertion_helper():
    assert (
        assert_formula("line", lambda N, sigma: 12 * sigma**2 / (N**3 - N), bound="B").status
        == "agrees"
    )
    assert (
        assert_formula(
            "line", sp.Symbol("sigma") ** 2 / sp.Symbol("N"), bound="A", known="B"
        ).status
        == "proved"
    )
    assert assert_formula(
        "drifting-clock", "12*walk^2/(period^4*N^3)", bound="drift", leading=True
    ).passed
    assert assert_formula(
        "unwrapped",
        "12*(10^(-snr_in_db/10) + 10^(-snr_out_db/10))*(1 + "
        "clock_period*frequency_offset)^2/(sample_period^2*N^3)",
        bound="frequency_offset",
        leading=True,
    ).passed


@pytest.mark.parametrize(
    ("model", "formula", "options", "message"),
    [
        ("line", lambda N, sigma: 12 * sigma**2 / N**3, {"bound": "B"}, "ratio of 0.99"),
        ("line", lambda N: float("nan"), {"bound": "B"}, "false"),
        ("line", "12*sigma/(N^3 - N)", {"bound": "B"}, "false"),  # right at the default sigma = 1
        ("line", "6*sigma^2/N^3", {"bound": "B", "leading": True}, "ratio of 0.5"),
        ("line", "12*sigma^2/N^2", {"bound": "B", "leading": True}, "false"),
        ("real-tone", "24*sigma^2/((2*pi*A)^2*N*(N^2 - 1))", {"bound": "f"}, "false"),
        ("drifting-clock", "6*walk^2/(period^4*N^3)", {"bound": "drift", "leading": True}, "false"),
        (Model(unknown=["A", "B"], mean="A + B", variance=1), "1/N", {"bound": "A"}, "undecided"),
    ],
)
def test_a_wrong_formula_fails_the_assertion(model, formula, options, message):
    with pytest.raises(AssertionError, match=message):
        assert_formula(model, formula, **options)


def test_a_malformed_claim():
    with pytest.raises(InputError, match="Did you mean 'sigma'"):
        assert_formula("line", "sigm/N", bound="A")
    with pytest.raises(InputError, match="one of bound, fisher and gradient"):
        assert_formula("line", "1/N")


def one_unknown(mean, **values):
    return Model(unknown=["A"], mean=mean, variance=1, values=values)


def test_a_claim_may_start_at_some_n():
    tone = one_unknown("A*cos(2*pi*4*n/N)")
    assert assert_formula(tone, "2/N", bound="A", min_N=9).status == "proved"
    with pytest.raises(AssertionError, match="false"):
        assert_formula(tone, "2/N", bound="A")


def test_a_claim_is_tried_at_the_models_own_n_and_scale():
    with pytest.raises(AssertionError, match="N=5000"):
        assert_formula(one_unknown("A*(1 + step(n - 2000))", N=5000), "1/N", bound="A")
    centred = Model(
        unknown=["A", "B"],
        mean="A + B*(n - (N - 1)/2)*T",
        variance="s^2",
        values={"T": 1e-9, "s": 1e6},
    )
    assert assert_formula(centred, 0, fisher=("A", "B")).status == "proved"
    with pytest.raises(AssertionError, match="false"):
        assert_formula(centred, "N*T/s^2", fisher=("A", "B"))


def test_a_right_leading_term_is_not_called_false():
    assert assert_formula(
        one_unknown("A*r^n", r=1.1), "(r^2 - 1)/r^(2*N)", bound="A", leading=True
    ).passed
    assert (
        assert_formula(one_unknown("A*cos(w*n)", w=3e-7), "2/N", bound="A", leading=True).status
        == "proved"
    )
    with pytest.raises(AssertionError, match="undecided"):
        assert_formula(one_unknown("A*tanh(n/tau)", tau=1e5), "1/N", bound="A", leading=True)

import json
from dataclasses import replace

import pytest
import sympy as sp

from crlbkit import InputError, Model, assert_formula, verify
from crlbkit.clocksync.symbolic import link_equations
from crlbkit.clocksync.verification import line_checks, sawtooth_checks
from crlbkit.clocksync.verification.errata import errata
from crlbkit.clocksync.verification.paper import PAPER, VARIANCE
from crlbkit.clocksync.verification.suites import line_suite
from crlbkit.generated import density, line, unwrapped
from crlbkit.models.files import load
from crlbkit.models.index import catalogue
from crlbkit.symbolic.steps import N

ROUTES = {"symbolic", "mpmath", "explicit matrices", "simulated scores"}


def failures(checks):
    return {(check.subject, check.route) for check in checks if not check.passed}


def test_the_built_in_formulas_hold(cli):
    outcome = cli("verify", "--json")
    checks = json.loads(outcome.out)["checks"]
    assert outcome.code == 0
    assert {check["route"] for check in checks} >= ROUTES
    assert [check["status"] for check in checks].count("erratum") == 6


@pytest.mark.parametrize(
    "fisher",
    [
        PAPER.fisher.multiply_elementwise(sp.Matrix([[1, -1], [-1, 1]])),
        N / VARIANCE * sp.Matrix([[1, (N - 1) / 2], [(N - 1) / 2, (N - 1) * (2 * N - 1) / 6]]),
        PAPER.fisher * sp.Rational(11, 10),
    ],
    ids=["sign", "variance term", "factor"],
)
def test_a_wrong_fisher_matrix_fails_every_route(fisher):
    found = failures(line_suite(replace(PAPER, fisher=fisher)))
    assert found == {("Fisher matrix", route) for route in ROUTES}


def test_a_wrong_inverse_or_large_n_form_is_caught():
    last = PAPER.long_terms[-1]
    wrong = replace(
        PAPER,
        inverse=PAPER.inverse.subs(link_equations.sigma2, 0),
        long_terms=(*PAPER.long_terms[:-1], replace(last, denominator=2 * last.denominator)),
    )
    found = failures(line_suite(wrong))
    assert {("inverse", route) for route in ROUTES - {"simulated scores"}} < found
    assert {("large-N form, term 4", "symbolic"), ("large-N form, leading terms", "mpmath")} < found


@pytest.mark.parametrize(
    ("correction", "subject"),
    [
        ({"offset_estimate": PAPER.offset_estimate / N}, "offset estimate"),
        ({"noise_levels": {"W": link_equations.noise, "V": link_equations.jitter}}, "noise levels"),
        ({"local_frequencies": 1000}, "LGS grid of 100 × 1000"),
    ],
)
def test_an_erratum_fails_once_the_paper_is_corrected(correction, subject):
    assert [name for name, _ in failures(errata(replace(PAPER, **correction)))] == [subject]


def test_a_wrong_map_or_gradient_is_caught():
    wrong = replace(
        PAPER,
        maps=PAPER.maps | {"round_trip": PAPER.maps["round_trip"] / 2},
        gradients=PAPER.gradients | {"phase": -PAPER.gradients["phase"]},
    )
    assert failures([*line_checks.symbolic_link(wrong), *line_checks.precise_link(wrong)]) == {
        ("map to round_trip", "symbolic"),
        ("gradient of phase", "symbolic"),
        ("parameter maps", "mpmath"),
        ("gradients", "mpmath"),
    }


def test_generated_code_without_the_variance_term_is_caught(monkeypatch, cli):
    fisher, bounds = line.fisher, unwrapped.bounds

    def plain_line(N, slope, sigma0, sigma1, sigma2):
        return fisher(N, 0, sigma0, sigma1 + slope * sigma2, 0)

    def slightly_off(
        N, frequency_offset, phase, clock_period, sample_period, snr_in_db, snr_out_db, wave_speed
    ):
        return bounds(
            N,
            frequency_offset,
            phase,
            clock_period,
            sample_period,
            snr_in_db,
            snr_out_db + 1e-9,
            wave_speed,
        )

    monkeypatch.setattr(line, "fisher", plain_line)
    monkeypatch.setattr(unwrapped, "bounds", slightly_off)
    expected = {("Fisher matrix", route) for route in ROUTES - {"symbolic"}}
    assert failures(verify("unwrapped").checks) == expected | {("unwrapped bounds", "mpmath")}
    assert cli("verify", "slope-noise-line").code == 1


@pytest.mark.parametrize(
    ("part", "subject"),
    [
        ("density", "density integrates to 1"),
        ("d_jitter", "scores have mean 0"),
        ("d_shift", "scores' covariance is the information"),
    ],
)
def test_a_wrong_density_is_caught(monkeypatch, part, subject):
    assert not failures(sawtooth_checks.density_checks())
    branch = density.branch

    def wrong(*arguments):
        parts = branch(*arguments)
        return parts | {part: parts[part] * 1.1 + 0.05 * parts["density"]}

    monkeypatch.setattr(density, "branch", wrong)
    assert subject in {name for name, _ in failures(sawtooth_checks.density_checks())}


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogues_claims_hold(name):
    first, *claims = verify(name).checks
    assert first.status == "agrees"
    # With correlated noise there is no closed form, and so nothing for algebra to prove.
    expected = "proved" if load(name).model.covariance is None else "agrees"
    assert {check.status for check in claims} == {expected}


@pytest.mark.parametrize(
    "model",
    [
        Model(
            unknown=["A", "s"],
            mean=["A*n", "A + s"],
            variance=["s^2*(n + 1)", "A^2"],
            prior_std={"A": 2},
        ),
        Model(
            unknown=["w", "s"],
            mean="exp(1j*w*n)/(1 + 1j*n)",
            variance="s + n",
            family="complex-gaussian",
        ),
        Model(
            unknown=["w", "r"],
            mean="exp(1j*w*n)",
            covariance="r^abs(n - m)*exp(1j*w*(n - m)/3)",
            family="complex-gaussian",
        ),
        Model(unknown=["A", "B"], mean="A*n + B*n^2", family="poisson"),
        Model(
            unknown=["A", "w"],
            mean="(A + 1j)*exp(1j*w*n) + A*exp((0.3j - 0.1)*n)",
            variance=2,
            family="complex-gaussian",
        ),
    ],
)
def test_other_families_against_finite_differences(model):
    assert [check.status for check in verify(model).checks] == ["agrees"]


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

"""The checks of the paper's formulas pass, and fail once a formula is made wrong.

Each expected failure is of the formula that the test altered. The errata are those of the paper as
printed.
"""

import json
from dataclasses import replace

import pytest
import sympy as sp

from crlbkit import verify
from crlbkit.clocksync.symbolic import link_equations
from crlbkit.clocksync.verification import line_checks, sawtooth_checks
from crlbkit.clocksync.verification.errata import errata
from crlbkit.clocksync.verification.paper import PAPER, VARIANCE
from crlbkit.clocksync.verification.suites import line_suite
from crlbkit.generated import density, line, unwrapped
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
    last = PAPER.large_n_terms[-1]
    wrong = replace(
        PAPER,
        inverse=PAPER.inverse.subs(link_equations.sigma2, 0),
        large_n_terms=(*PAPER.large_n_terms[:-1], replace(last, denominator=2 * last.denominator)),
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

"""The differential benchmark's own parts: its cases, its reference and its judge.

Expected variances are textbook formulas, or were computed apart from this reference, by finite
differences at 80 digits or more or in exact fractions, and are given to six digits.
"""

import dataclasses
import math

import pytest

import crlbkit
from benchmarks.differential import running
from benchmarks.differential.__main__ import main
from benchmarks.differential.case import Case
from benchmarks.differential.draft import CASES_PER_MODEL, SWITCHES
from benchmarks.differential.formulas import (
    Formula,
    N,
    absolute,
    cos,
    delta,
    erf,
    exp,
    j,
    m,
    n,
    number,
    pi,
    sqrt,
)
from benchmarks.differential.judging import Verdict, judge_bound, judge_exported
from benchmarks.differential.kinds import KINDS, TOTAL, draw
from benchmarks.differential.reference import FAMILIES, cached_reference, reference
from tests.helpers import BATEMAN, LARGE_OFFSET, ONE, TONE

A, a, b, c, f, p, r, V, x = map(Formula, "A a b c f p r V x".split())
inf, nan = math.inf, math.nan

KNOWN = {
    "a large offset": (
        LARGE_OFFSET,
        {"Q": 0.112406},
    ),
    "a Poisson tail": (
        Case(
            ["x", "A"],
            {"N": 21, "x": 10.2, "A": 1000},
            [A / 2 * (erf((n + 0.5 - x) / sqrt(2)) - erf((n - 0.5 - x) / sqrt(2)))],
            family="poisson",
        ),
        {"x": 0.00108332, "A": 1000},
    ),
    "a removable 0/0": (
        Case(
            ["ka", "V"],
            {"N": 12, "ka": 0.15, "ke": 0.15, "V": 20},
            BATEMAN,
            [number(0.01)],
            limit_in="ka",
        ),
        {"ka": 2.01701e-4, "V": 1.01602},
    ),
    "close rates": (
        Case(
            ["ka", "ke", "V"], {"N": 40, "ka": 0.1501, "ke": 0.15, "V": 20}, BATEMAN, [number(0.01)]
        ),
        {"ka": 351.933},
    ),
    "a Poisson null": (
        Case(
            ["p"],
            {"N": 4, "p": 0},
            [100 * (1 + cos(p + 2 * pi * n / N))],
            family="poisson",
            limit_in="p",
        ),
        {"p": 0.0025},
    ),
    "a singular point": (
        Case(["A", "f"], {"N": 100, "A": 1, "f": 0.5, "p": 0}, TONE, ONE),
        {"A": 0.01, "f": inf},
    ),
    "huge, yet bounded": (  # 1/(∂μ)²
        Case(["a"], {"N": 1, "a": 300}, [exp(-a)], ONE),
        {"a": math.exp(600)},
    ),
    "a prior": (  # 1/(N + 1/std²)
        Case(["a"], {"N": 6, "a": 1}, [a], ONE, prior_std={"a": number(0.5)}),
        {"a": 0.1},
    ),
    "complex white noise": (  # V/(2·N·A²) and V²/N
        Case(
            ["p", "V"],
            {"N": 5, "A": 2, "p": 1, "V": 3},
            [A * exp(j * p)],
            [V],
            family="complex-gaussian",
        ),
        {"p": 3 / 40, "V": 9 / 5},
    ),
    "AR(1) noise": (  # V·(1 + r)/(N·(1 - r) + 2·r) and 2·V²/N
        Case(
            ["a", "V"],
            {"N": 10, "a": 1, "V": 2, "r": 0.9},
            [a],
            covariance=V * r ** absolute(n - m),
        ),
        {"a": 3.8 / 2.8, "V": 0.8},
    ),
    "a Hermitian covariance": (  # one tone of random amplitude: with s = 1 + N·V, s²/N², and
        Case(  # s/(2·V²·N²·(N² - 1)/12) for its frequency
            ["V", "f"],
            {"N": 5, "V": 2, "f": 0.7},
            [number(0)],
            covariance=V * exp(j * f * (n - m)) + delta(n - m),
            family="complex-gaussian",
        ),
        {"V": 121 / 25, "f": 11 / 400},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_gives_known_values(name):
    case, expected = KNOWN[name]
    found = reference(case)
    assert {k: found[k] for k in expected} == pytest.approx(expected, rel=5e-6, abs=0)


def test_a_stored_reference_belongs_to_one_case(tmp_path):
    case, _ = KNOWN["a singular point"]
    longer = dataclasses.replace(case, values={**case.values, "N": 200})
    for _ in range(2):
        assert cached_reference(case, tmp_path) == {"A": 0.01, "f": inf}
        assert cached_reference(longer, tmp_path) == {"A": 0.005, "f": inf}


def test_text_keeps_the_order_of_operations():
    formula = -((a - (b - c)) ** (x**2)) / (a * b) + (-a) ** 2 * (a**b) ** c - -(a + b)
    assert str(formula) == "(-(a - (b - c))^(x^2))/(a*b) + (-a)^2*(a^b)^c - (-(a + b))"


def test_the_cases_cover_what_is_promised():
    cases = [draw(k) for k in range(TOTAL)]
    assert len({str(case) for case in cases}) >= 2000
    assert {case.kind for case in cases} == set(KINDS)
    assert {case.family for case in cases} == set(FAMILIES)
    assert {len(case.unknown) for case in cases} == {1, 2, 3, 4, 5}
    sizes = {case.values["N"] for case in cases}
    assert sizes >= {1, *(switch + side for switch in SWITCHES for side in (-1, 0, 1))}
    for case in cases:
        assert case.model == cases[case.number - case.number % CASES_PER_MODEL].model
    assert str(draw(777)) == str(cases[777])


OFF = "The variances may be off by 3e-05 of their size."


@pytest.mark.parametrize(
    ("found", "warnings", "verdict"),
    [
        ((1 + 9e-7, inf), [], Verdict.RIGHT),
        ((1 + 2e-6, inf), [], Verdict.SILENT),
        ((1 + 2e-6, inf), ["b is unbounded."], Verdict.SILENT),
        ((0.0, inf), [], Verdict.SILENT),
        ((1 + 2e-5, inf), [OFF], Verdict.WARNED),
        ((1 + 4e-5, inf), [OFF], Verdict.FALSE_ACCURACY),
        ((1 + 9e-7, inf), ["It may be off by 1e-08."], Verdict.FALSE_ACCURACY),
        ((inf, inf), ["a is unbounded."], Verdict.SILENT),
        ((1.0, 1e300), ["It may be off by inf"], Verdict.FALSE_ACCURACY),
        ((nan, inf), ["No digit is left."], Verdict.NO_NUMBER),
        ((nan, inf), [], Verdict.SILENT),
        ((2.0, nan), ["No digit is left."], Verdict.SILENT),
    ],
)
def test_verdicts_on_bound(found, warnings, verdict):
    assert judge_bound(dict(zip("ab", found, strict=True)), warnings, {"a": 1, "b": inf}) == verdict


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        ({"a": 1.0, "b": inf}, Verdict.RIGHT),
        ({"a": 1.0, "b": nan}, Verdict.NAN),
        ({"a": 1 + 2e-6, "b": nan}, Verdict.WRONG),
        ({"a": 1.0, "b": 5e21}, Verdict.WRONG),
        ({"a": inf, "b": inf}, Verdict.WRONG),
        ({"a": 1.0}, Verdict.WRONG),
    ],
)
def test_verdicts_on_exported_code(found, verdict):
    assert judge_exported(found, {"a": 1, "b": inf}) == verdict


def test_a_doctored_bound_fails_the_run(monkeypatch, capsys, tmp_path):
    arguments = ["--cases", "6", "--routes", "bound", "--cache", str(tmp_path)]
    assert main(arguments) == 0
    honest = crlbkit.bound

    def doctored(*given):
        result = honest(*given)
        variance = {name: v * (1 + 3e-6) for name, v in result.variance.items()}
        return dataclasses.replace(result, variance=variance)

    monkeypatch.setattr(crlbkit, "bound", doctored)
    assert main(arguments) == 1
    assert f"bound: WRONG IN SILENCE\n{draw(6)}" in capsys.readouterr().out


def test_refusals_fail_the_run(monkeypatch, tmp_path):
    def refuse(*_):
        raise crlbkit.InputError("No.")

    monkeypatch.setattr(crlbkit, "bound", refuse)
    assert main(["--cases", "6", "--routes", "bound", "--cache", str(tmp_path)]) == 1


def test_exported_code_is_caught_against_a_doctored_truth(monkeypatch, program):
    program("gcc")
    case, _ = KNOWN["a prior"]
    for truth, verdict in ((0.1, Verdict.RIGHT), (0.100001, Verdict.WRONG)):
        monkeypatch.setattr(running, "cached_reference", lambda *_, v=truth: {"a": v})
        assert [o.verdict for o in running.run([case], ["python", "c"])] == [verdict] * 2

"""Exported code gives the right number or NaN, in Python, C and Octave alike.

Expected values are textbook formulas, written out here, or come from `reference`: finite
differences of the definition in mpmath at 100 digits or more, which shares no code with crlbkit.
"""

import ast
import dataclasses
import re
from math import inf, nan

import numpy as np
import pytest

from benchmarks.differential.case import Case
from benchmarks.differential.formulas import (
    Formula,
    absolute,
    delta,
    erf,
    exp,
    j,
    log,
    m,
    minimum,
    n,
    number,
    step,
)
from benchmarks.differential.reference import reference
from crlbkit import Model
from tests.helpers import BATEMAN, LARGE_OFFSET, ONE, TONE, StandAlone

A, H, c, f, q, w, x = map(Formula, "A H c f q w x".split())
SOONER, LATER = minimum(n + 1, m + 1), n + m + 2 - minimum(n + 1, m + 1)

# A model with its values, the changes at which it must give numbers, and those at which it may
# give NaN instead.
HARD = {
    "a large offset": (
        LARGE_OFFSET,
        [{}],
        [{"t0": 10**k + 0.1, "T": 10**k + 10} for k in range(5, 10)],
    ),
    "close rates": (
        Case(
            ["ka", "ke", "V"],
            {"N": 40, "ke": 0.15, "V": 20},
            BATEMAN,
            [number(0.01)],
        ),
        [{"ka": 0.151}, {"ka": 1}],
        [{"ka": 0.1501}, {"ka": 0.15001}, {"ka": 0.1500001}],
    ),
    "a decay so slow that the rounding of its ratio shows": (
        Case(["A", "q"], {"N": 50, "A": 1}, [A * q**n], ONE, quantities={"life": -1 / log(q)}),
        [{"q": 0.999999999}],
        [{"q": 0.9999999999}, {"q": 0.999999999999}],
    ),
    "a tone": (
        Case(
            ["A", "f", "p"],
            {"N": 100, "A": 1, "f": 0.1, "p": 0},
            TONE,
            ONE,
        ),
        [{"f": 0.4999}, {"f": 1e-4, "p": 1}, {"A": 1e-120}, {"A": 1e120}],
        [{"f": 0.5}, {"f": 1e-7, "p": 1}, {"f": 1e13 + 0.1}, {"A": 0}, {"N": 2}],
    ),
    "a stiff covariance": (
        Case(
            ["f", "q"],
            {"f": 0, "q": 1},
            [f * n],
            covariance=q * SOONER**2 * (3 * LATER - SOONER) / 6,
        ),
        [{"N": 20}],
        [{"N": 40}],
    ),
    "a smooth covariance": (
        Case(
            ["w", "q"],
            {"N": 16, "w": 3, "q": 1},
            [number(0)],
            covariance=q * exp(-((n - m) ** 2) / (2 * w**2)) + c**2 * delta(n - m),
        ),
        [{"c": 0.01}],
        [{"c": 1e-4}, {"c": 1e-5}, {"c": 3e-7}, {"c": 1e-9}],
    ),
    "fractional noise, which reads 0 log 0": (
        Case(
            ["H"],
            {"N": 12, "H": 0.7},
            [number(0)],
            covariance=(absolute(n - m + 1) ** (2 * H) + absolute(n - m - 1) ** (2 * H)) / 2
            - absolute(n - m) ** (2 * H),
        ),
        [{}],
        [{"H": 0.999999999999}],
    ),
    "a sharp edge, whose exponential overflows": (
        Case(["x", "w"], {"N": 400, "x": 380.2, "w": 0.4}, [1 / (1 + exp((x - n) / w))], ONE),
        [{}],
        [],
    ),
    "counts that underflow, behind a gate": (
        Case(
            ["A", "x"],
            {"N": 90, "A": 100, "x": 4.2},
            [A * step(n - 3) * exp(-((n - x) ** 2) / 2)],
            family="poisson",
        ),
        [{}],
        [],
    ),
    "counts that cancel": (
        Case(
            ["x", "A"],
            {"x": 2.2, "A": 1000},
            [A * (erf(n + 0.5 - x) - erf(n - 0.5 - x))],
            family="poisson",
        ),
        [{"N": 5}],
        [{"N": 8}, {"N": 21}],
    ),
    "a complex resonance with a prior": (
        Case(
            ["x", "w"],
            {"N": 9, "x": 3.3, "w": 2},
            [1 / (1 + j * (n - x) / w)],
            covariance=number(0.5) ** absolute(n - m),
            family="complex-gaussian",
            prior_std={"w": number(0.5)},
        ),
        [{}],
        [],
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_a_bound_is_right_or_nan(name, tmp_path, program):
    case, easy, hard = HARD[name]
    points = [{**case.values, **changes} for changes in easy + hard]
    truth = np.array([[*reference(dataclasses.replace(case, values=v)).values()] for v in points])
    code = StandAlone(Model(**case.model), tmp_path, program)
    for language, (variances, _) in code.run(points).items():
        given = ~np.isnan(variances)
        assert given[: len(easy)].all(), language
        assert variances[given] == pytest.approx(truth[given], rel=1e-6, abs=0), language


def model(unknown, mean, **more):
    noise = {} if {"variance", "covariance", "family"} & set(more) else {"variance": 1}
    return Model(unknown=unknown.split(), mean=mean, **noise, **more)


# A model, its arguments, and for each point all that must come out.
EDGES = {
    # v/N and 2·v²/N
    "a variance that is not positive, or out of range": (
        model("a v", "a", variance="v"),
        "N v",
        {
            (4, 2): [0.5, 2],
            (2.5, 2): [0.8, 3.2],
            (4, 1e170): [2.5e169, nan],
            **{point: [nan, nan] for point in [(4, -2), (4, 0), (4, nan), (0, 1), (4, 1e-320)]},
        },
    ),
    # 1/Σ(1 + b·n)
    "a variance that turns negative": (
        model("a", "a", variance="1/(1 + b*n)"),
        "N b",
        {(5, -0.2): [1 / 3], (9, -0.2): [nan], (1e9, 2): [1e-18]},
    ),
    # a²/N
    "a mean that is not real": (
        model("a", "log(a) + sqrt(b - n)"),
        "N a",
        {(4, 2): [1], (4, -2): [nan]},
    ),
    # 1/(40·N)
    "a null of the counts": (
        model("x", "10*(x - n)^2", family="poisson"),
        "N x",
        {(3, 1.5): [1 / 120], (3, 1): [nan], (2.5, 1.5): [nan]},
    ),
    # 1/(N + the number of steps with n < x)
    "a kink": (
        model("x", ["abs(n - x)", "max(n, x)"]),
        "N x",
        {(5, 2.1): [1 / 8], (5, 2): [nan]},
    ),
    # 1/(the number of steps with n·dt ≥ t)
    "a jump": (
        model("a", "a*step(n*dt - t) + a*delta(mod(n, 3) - 5)"),
        "N dt t",
        {(9, 0.25, 0.75): [1 / 6], (9, 0.1, 0.35): [1 / 5], (9, 0.1, 0.3): [nan]},
    ),
    "a constant that float64 cannot hold": (
        model("a", "a*step(n - 1.00000000000000000001) + a*(1e-12)^(n + 2)"),
        "N",
        {(3,): [nan]},
    ),
    "a covariance that is not positive definite, or not symmetric": (
        model("a", "a", covariance="r^abs(n - m) + b*n"),
        "N r b",
        {
            (4, -0.5, 0): [1 / 10],  # (1 + r)/(N - (N - 2) r) for an AR(1) process
            **{point: [nan] for point in [(4, 1.2, 0), (4, 1, 0), (4, 0.5, 0.01), (4.5, 0.5, 0)]},
        },
    ),
    # Here and below, a line: 12/(N³ - N) for its slope, and 2·(2N - 1)/(N·(N + 1)) for its level
    "unknowns that cannot be told apart, unless k is 0": (
        model("a b c", "a + k*b + c*n", quantities={"level": "a + k*b"}),
        "N k",
        {
            (3, 2): [inf, inf, 1 / 2, 5 / 6],
            (3, 0): [nan, nan, 1 / 2, 5 / 6],
            (1, 2): [inf, inf, nan, nan],
        },
    ),
    "a closed form that is only a limit": (
        model("a b", "a + k*b*n"),
        "N k",
        {(3, 1): [5 / 6, 1 / 2], (3, 0): [nan, nan], (1, 1): [nan, nan]},
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_the_edges_of_a_model(name, tmp_path, program):
    subject, names, expected = EDGES[name]
    code = StandAlone(subject, tmp_path, program)
    assert code.arguments == names.split()
    points = [dict(zip(code.arguments, point, strict=True)) for point in expected]
    wanted = pytest.approx(np.array([*expected.values()]), rel=1e-9, abs=0, nan_ok=True)
    for language, (variances, _) in code.run(points).items():
        assert variances == wanted, language


def test_the_fisher_matrix_is_right_or_nan(tmp_path, program):
    """Near f = 0 the closed form cancels; at f = 0.5 two columns are nothing but rounding."""
    steps, frequencies = np.arange(100), [0.1, 1e-9, 0.5]
    points = [{"N": 100, "A": 1, "f": value, "phi": 0, "sigma": 1} for value in frequencies]
    for language, (_, matrices) in StandAlone("real-tone", tmp_path, program).run(points).items():
        for frequency, matrix in zip(frequencies[:2], matrices, strict=False):
            phase = 2 * np.pi * frequency * steps
            rows = np.array([np.cos(phase), -2 * np.pi * steps * np.sin(phase), -np.sin(phase)])
            sizes = np.linalg.norm(rows, axis=1)
            assert (abs(matrix - rows @ rows.T) <= 1e-6 * np.outer(sizes, sizes)).all(), language
        assert matrices[2][0, 0] == pytest.approx(100, rel=1e-6), language
        assert np.isnan(matrices[2][1:]).all(), language


def test_the_code_stands_alone_and_broadcasts(tmp_path, program):
    subject = model("a", "a*erf(b*n)*exp(1j*n)", family="complex-gaussian", variance=2)
    code = StandAlone(subject, tmp_path, program)
    tree = ast.parse(code.files[".py"].read_text(encoding="utf-8"))
    imports = [ast.unparse(s) for s in ast.walk(tree) if isinstance(s, ast.Import | ast.ImportFrom)]
    packages = {re.split(r"[ .]", line)[1] for line in imports}
    assert packages == {"__future__", "collections", "math", "numpy"}
    assert re.findall(r"#include <(.*)>", code.files[".c"].read_text()) == ["math.h", "stdlib.h"]
    found = code.python["bounds"]([[2], [5]], [30, 40, 50])["a"]  # erf is 0 at n = 0, and then 1
    assert found == pytest.approx(np.array([[1] * 3, [1 / 4] * 3]))
    assert code.python["fisher"](2, []).shape == (0, 1, 1)

"""Bounds that others have published. docs/verification.md gives the sources."""

import json

import numpy as np
import pytest

from benchmarks.regressions import write_problem
from crlbkit import Model, bound

NIST = """Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2
Lanczos1 Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43
Roszman1 Thurber""".split()


@pytest.mark.parametrize("name", NIST)
def test_nists_certified_standard_deviations(name, shared, tmp_path):
    problem = json.loads((shared / "reference/nist-strd.json").read_text())[name]
    result = bound(write_problem(problem, tmp_path))
    assert result.std == pytest.approx(problem["std"], rel=1e-7, abs=0)
    assert not result.warnings


def test_the_standard_errors_of_a_logistic_regression():
    std = bound("dose-response").std
    assert (round(std["a"], 3), round(std["b"], 3)) == (5.181, 2.912)


# Three sources at a line array of ten sensors, from the tests of doatools.py.
ANGLES = {"t1": -np.pi / 3, "t2": -np.pi / 24, "t3": np.pi / 4}
RESPONSES = {f"a{k}": f"exp(1j*pi*n*sin(t{k}))" for k in (1, 2, 3)}
SOURCES = np.array([[10, 1 + 0.3j, 0.5 - 0.1j], [0, 11, 0.9 - 0.2j], [0, 0, 9]])
SOURCES += np.triu(SOURCES, 1).conj().T


def angle_variances(values, **keys):
    model = Model(
        unknown=[*ANGLES, *values], family="complex-gaussian", values=ANGLES | values, **keys
    )
    found = bound(model, N=10).variance
    return len(model.unknown), [found[name] for name in ANGLES]


def to_digits(expected, digits):
    return [
        pytest.approx(x, abs=10.0 ** (np.floor(np.log10(x)) - digits + 1) / 2) for x in expected
    ]


def test_uncorrelated_random_sources():
    terms = " + ".join(f"p{k}*a{k}[n]*conj(a{k}[m])" for k in (1, 2, 3))
    found = angle_variances(
        {"p1": 2, "p2": 3, "p3": 1, "noise": 1},
        mean=0,
        covariance=f"{terms} + noise*delta(n - m)",
        define=RESPONSES,
        repeats=100,
    )
    assert found == (7, to_digits([1.3757938e-5, 2.2173076e-6, 1.4740719e-5], 8))


def test_correlated_random_sources():
    values, terms = {"noise": 1}, ["noise*delta(n - m)"]
    for i in (1, 2, 3):
        values[f"p{i}"] = SOURCES[i - 1, i - 1].real
        terms.append(f"p{i}*a{i}[n]*conj(a{i}[m])")
        for j in range(i + 1, 4):
            entry = SOURCES[i - 1, j - 1]
            values |= {f"x{i}{j}": entry.real, f"y{i}{j}": entry.imag}
            terms.append(f"(x{i}{j} + 1j*y{i}{j})*a{i}[n]*conj(a{j}[m])")
            terms.append(f"(x{i}{j} - 1j*y{i}{j})*a{j}[n]*conj(a{i}[m])")
    keys = {"mean": 0, "covariance": " + ".join(terms), "define": RESPONSES, "repeats": 100}
    found = angle_variances(values, **keys)
    assert found == (13, to_digits([2.663109e-6, 5.922466e-7, 1.512018e-6], 7))


def test_sources_of_unknown_values():
    signals, values, means = 10 * np.linalg.cholesky(SOURCES), {}, []
    for snapshot in (1, 2, 3):
        for k in (1, 2, 3):
            entry = signals[k - 1, snapshot - 1]
            values |= {f"x{k}{snapshot}": entry.real, f"y{k}{snapshot}": entry.imag}
        means.append(" + ".join(f"(x{k}{snapshot} + 1j*y{k}{snapshot})*a{k}" for k in (1, 2, 3)))
    found = angle_variances(values, mean=means, variance=1, define=RESPONSES)
    assert found == (21, to_digits([2.636339e-6, 5.868361e-7, 1.495266e-6], 7))

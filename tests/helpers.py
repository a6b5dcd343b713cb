"""What several test files share, other than the fixtures in conftest.py."""

import inspect
import runpy
import subprocess

import numpy as np
import pytest
import sympy as sp

from benchmarks.differential.case import Case
from benchmarks.differential.formulas import Formula, cos, exp, n, number, pi
from crlbkit import derive
from crlbkit.symbolic.steps import N

# About the least work that makes a whole result folder.
SHORT_STUDY = {"model": "level", "trials": 2, "values": {"N": 3}}

# Where formulas in x, y and N are compared as exact fractions.
RATIONAL_POINT = {
    sp.Symbol("x", real=True): sp.Rational(101, 37),
    sp.Symbol("y", real=True): sp.Rational(-53, 71),
    N: sp.Rational(211, 13),
}

# Hard models on which both the differential benchmark's reference and exported code are tested.
A, T, V, a, b, c, f, ka, ke, p, t0 = map(Formula, "A T V a b c f ka ke p t0".split())
ONE = [number(1)]
BATEMAN = [100 * ka / (V * (ka - ke)) * (exp(-ke * n) - exp(-ka * n))]
TONE = [A * cos(2 * pi * f * n + p)]
LARGE_OFFSET = Case(
    ["a", "b", "c"],
    {"N": 20, "t0": 60000, "T": 60010, "a": 1, "b": 1, "c": 1},
    [a + b * (t0 + n) + c * (t0 + n) ** 2],
    ONE,
    quantities={"Q": a + b * T + c * T**2},
)


def sawtooth_record(size, frequency, phase=0.3, amplitude=1.0, jitter=0.003, noise=0.02, seed=0):
    """A noisy sawtooth with an offset of 5, made without crlbkit."""
    inner, outer = np.random.default_rng(seed).standard_normal((2, size))
    return (
        5
        + noise * outer
        + amplitude * np.mod(frequency * np.arange(size) + phase + jitter * inner, 1)
    )


def cycles_apart(difference):
    """The size of a difference of phases, in cycles, the short way round."""
    return abs(difference - np.rint(difference))


STRICT_C99 = ["-std=c99", "-Wall", "-Wextra", "-Wvla", "-pedantic", "-Werror"]


def slepian_bangs(mean_slopes, covariance, covariance_slopes):
    """The Fisher matrix of real Gaussian data, from the derivatives by each unknown."""
    inverse = np.linalg.inv(covariance)
    means, slopes = np.array(mean_slopes), inverse @ np.array(covariance_slopes)
    return means @ inverse @ means.T + np.einsum("iab,jba->ij", slopes, slopes) / 2


def assert_exported(found, matrices):
    """Compare `StandAlone.run` with a Fisher matrix for each point, or None where all is NaN."""
    for language, results in found.items():
        for variances, fisher, expected in zip(*results, matrices, strict=True):
            if expected is None:
                assert np.isnan(variances).all(), language
                assert np.isnan(fisher).all(), language
            else:
                assert variances == pytest.approx(np.diag(np.linalg.inv(expected)), rel=1e-9)
                assert fisher == pytest.approx(expected, rel=1e-9), language


def _c_literal(value):
    if isinstance(value, list):
        return f"(const double[]){{{', '.join(map(_c_literal, value))}}}"
    return repr(value).replace("nan", "NAN")


class StandAlone:
    """Runs a model's exported code in Python, C and Octave.

    Each language gives (bounds, Fisher matrices), a row a point.
    """

    def __init__(self, model, folder, program):
        files = derive(model, out=folder, languages="c,octave").files
        self.files = {file.suffix: file for file in files}
        self.python = runpy.run_path(str(self.files[".py"]))
        self.targets, self._size = self.python["TARGETS"], len(self.python["UNKNOWNS"])
        self.arguments = list(inspect.signature(self.python["bounds"]).parameters)
        self._folder, self._program = folder, program

    def run(self, points, data=None, with_c=True):
        """`data` has the columns that all points share, by name."""
        data = data or {}
        names = [name.rstrip("_") for name in self.arguments]
        rows = [[float(point[name]) for name in names if name not in data] for point in points]
        arrays = [list(map(float, data[name])) for name in names if name in data]
        columns = [*np.transpose(rows), *arrays]
        rows = [row + arrays for row in rows]
        variances = np.transpose(list(self.python["bounds"](*columns).values()))
        found = {
            "Python": (variances, self.python["fisher"](*columns)),
            "Octave": self._read(self._in_octave(rows), len(rows)),
        }
        if with_c:
            found["C"] = self._read(self._in_c(rows), len(rows))
        return found

    def _read(self, text, points):
        table = np.array(text.split(), dtype=float).reshape(points, -1)
        variances, matrices = np.split(table, [len(self.targets)], axis=1)
        return variances, matrices.reshape(points, self._size, self._size)

    def _in_c(self, rows):
        """The program fails unless the return value is 1 exactly when a bound is NaN."""
        name = self.files[".c"].stem.removesuffix("_bounds")
        calls = "".join(
            f"{name}_fisher({values}, out + TARGETS); if (show({name}_bounds({values}, out))) "
            "return 1;"
            for values in (", ".join(map(_c_literal, row)) for row in rows)
        )
        (self._folder / "main.c").write_text(
            f"""#include "{self.files[".c"].name}"
            #include <stdio.h>
            static double out[TARGETS + UNKNOWNS*UNKNOWNS];
            static int show(int status) {{
                int missing = 0;
                for (int k = 0; k < TARGETS + UNKNOWNS*UNKNOWNS; k++) printf("%.17g ", out[k]);
                for (int k = 0; k < TARGETS; k++) missing |= out[k] != out[k];
                return status != missing;
            }}
            int main(void) {{ {calls} }}
            """
        )
        command = [self._program("gcc"), *STRICT_C99, "main.c", "-o", "main", "-lm"]
        subprocess.run(command, cwd=self._folder, check=True)
        return subprocess.check_output([self._folder / "main"], text=True)

    def _in_octave(self, rows):
        calls = "".join(
            f"[v, F] = {self.files['.m'].stem}({', '.join(map(repr, row))});"
            "assert(isreal(v) && isreal(F)); printf('%.17g ', v, F);"
            for row in rows
        )
        command = [self._program("octave-cli"), "--norc", "--eval", calls]
        done = subprocess.run(command, cwd=self._folder, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr
        return done.stdout

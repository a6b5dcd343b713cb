"""The exported LaTeX compiles, and the exported code gives the bound and is repeatable.

Expected values come from `bound`, which shares the derivation but none of the arithmetic. pdfLaTeX
judges the LaTeX.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from crlbkit import Model, bound, derive
from crlbkit.models.files import load
from crlbkit.models.index import catalogue
from crlbkit.symbolic.model import data_columns
from tests.helpers import StandAlone

NAMES = Model(
    name='evil"*/ \\\n%{ coding: rot13',
    description="50%_x & $y$ <b> \\input{nothing}",
    unknown=["lambda", "double", "end"],
    mean="lambda*n + double*cos(I*n) + end*min(n, np) + step(n - 3)*mod(n, 4)*lambda*erf(E)",
    variance="σ^2 + abs(double)*1e-12*(1 + n)^(1/3)",
    quantities={'"); exit(9); //\n%': "lambda/3 + 10^10*end"},
    values={"lambda": 1, "double": 2, "I": 0.4, "np": 5, "E": 1, "σ": 2, "end": 1},
    prior_std={"end": 3},
)

COMPLEX = Model(
    name="c",
    family="complex-gaussian",
    unknown=["w", "r"],
    mean="exp(1j*w*n)",
    covariance="r^abs(n - m)*exp(1j*w*(n - m)/3)",
    values={"w": 0.3, "r": 0.5},
)

RINGING = Model(
    name="ringing",
    family="complex-gaussian",
    unknown=["A", "w"],
    mean="A*exp((1j*w - 0.1)*n) + w*n",
    variance=1,
    values={"A": 2, "w": 0.3},
)

EXPORTED = [name for name in catalogue() if name != "t2-decay"]  # that one needs quadrature

LONG = [{"N": 4}, {"N": 1e6}, {"N": 1e15}]

POINTS = {
    **dict.fromkeys(catalogue(), LONG),
    "direction-of-arrival": [{"N": 3}],
    "one-bit-tone": [{"N": 4}, {"N": 1000}],
    "drifting-clock": [{"N": 3}, {"N": 300}],
    "three-noise-clock": [{"N": 3}, {"N": 300}, {"N": 30, "q1": 0}],
    "exponential-decay": [{"N": 50, "r": 0.5}, {"N": 50, "r": 1 - 1e-7}, {"N": 2}, *LONG],
    "real-tone": [{"N": 1000}, {"N": 100, "f": 0.001}, *LONG],
    "unwrapped": [{"N": 100.5}],
}


@pytest.mark.parametrize(
    "model",
    [
        "slope-noise-line",
        "unwrapped",
        "sawtooth",
        "real-tone",
        "chirp",
        "poisson-decay",
        "drifting-clock",
        "three-noise-clock",
        "dose-response",
        "direction-of-arrival",
        NAMES,
    ],
    ids=lambda m: str(m)[:16],
)
def test_the_latex_compiles(model, tmp_path, program):
    source = next(path for path in derive(model, out=tmp_path).files if path.suffix == ".tex")
    done = subprocess.run(
        [program("pdflatex"), "-halt-on-error", source.name],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-1500:]


@pytest.mark.parametrize(
    "model",
    [*EXPORTED, "slope-noise-line", "unwrapped", NAMES, COMPLEX, RINGING],
    ids=lambda m: str(m)[:20],
)
def test_stand_alone_code_gives_the_bound(model, tmp_path, program):
    """Against `bound`, which shares the derivation but none of the arithmetic."""
    code = StandAlone(model, tmp_path, program)
    data = {}
    if model in catalogue():
        data = {column.name: column.values for column in data_columns(load(model).model)}
    points = [{}, {"N": 3}] if data else [{"N": 40}, *POINTS.get(model, [])]
    results = [bound(model, values) for values in points]
    points = [{"sigma": r.values.get("σ"), **r.values} for r in results]
    expected = np.array([list(result.variance.values()) for result in results])
    assert list(code.targets) == list(results[0].variance)
    for language, (variances, _) in code.run(points, data).items():
        assert variances == pytest.approx(expected, rel=1e-7, abs=0), language


def test_the_code_ignores_the_hash_seed_and_the_users_sympy():
    script = """
import sys, sympy, crlbkit
from crlbkit.derivation.export import plan_export, render
from crlbkit.derivation.languages import C, OCTAVE, PYTHON
from crlbkit.symbolic.fisher import Information
model = crlbkit.Model(
    unknown=["A", "x", "w"],
    mean="A*max(n - x, 0) + A/(1 + exp((x - n)/w)) + min(n, w)*cos(x*n + w)/3",
    covariance="w^2*min(n, m) + (1 + x^2)*delta(n - m)",
)
information = Information(model)
if sys.argv[1] == "changed":
    sympy.init_printing(order="rev-lex", full_prec=True)
    sympy.core.cache.clear_cache()
for language in (PYTHON, C, OCTAVE):
    print(ascii(render(plan_export(information), language)))
"""
    plain, changed = (
        subprocess.check_output(
            [sys.executable, "-c", script, settings], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for settings, seed in (("plain", "1"), ("changed", "2"))
    )
    assert b"term9" in plain
    assert plain == changed

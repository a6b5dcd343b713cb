import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from crlbkit import InputError, Model, bound, derive
from crlbkit.clocksync.derivation.generated_code import density_module
from crlbkit.derivation.export import without_scipy
from crlbkit.generated import density
from crlbkit.models.index import catalogue
from tests.stand_alone import StandAlone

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
LONG = [{"N": 4}, {"N": 1e6}, {"N": 1e15}]
POINTS = {
    **dict.fromkeys(catalogue(), LONG),
    "drifting-clock": [{"N": 3}, {"N": 300}],
    "exponential-decay": [{"N": 50, "r": 0.5}, {"N": 50, "r": 1 - 1e-7}, {"N": 2}, *LONG],
    "real-tone": [{"N": 1000}, {"N": 100, "f": 0.001}, *LONG],
    "unwrapped": [{"N": 100.5}],
}


def test_the_committed_files_are_up_to_date(root):
    """In a process of its own, with another hash seed, to show that the output is deterministic."""
    command = [sys.executable, "-m", "crlbkit", "derive", "--check"]
    done = subprocess.run(
        command,
        cwd=root / "docs",
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "All 12 files are up to date.\n")


def test_check_compares_the_checkout_it_is_run_in(root, tmp_path, monkeypatch, cli):
    for part in ("crlbkit/generated", "derivations"):
        shutil.copytree(root / part, tmp_path / part)
    (tmp_path / "crlbkit/derivation").mkdir()
    (tmp_path / "pyproject.toml").touch()
    stale = tmp_path / "crlbkit/generated/line.py"
    stale.write_text(edited := stale.read_text().replace("12 * v**2", "6 * v**2"))
    shutil.copy(stale, tmp_path / "crlbkit/generated/left_over.py")
    monkeypatch.chdir(tmp_path)
    outcome = cli("derive", "--check")
    assert (outcome.code, stale.read_text()) == (1, edited)
    assert re.search(r"^\+.*12 \* v\*\*2", outcome.out, re.MULTILINE)
    assert "left_over.py" in outcome.out
    assert cli("derive").code == cli("derive", "--check").code == 0


def test_a_users_file_is_not_overwritten(tmp_path):
    (tmp_path / "line.md").write_text("my notes")
    with pytest.raises(InputError, match="not ours"):
        derive("line", out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["line.md"]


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
    [*catalogue(), "slope-noise-line", "unwrapped", NAMES, COMPLEX, RINGING],
    ids=lambda m: str(m)[:20],
)
def test_stand_alone_code_gives_the_bound(model, tmp_path, program):
    """Against `bound`, which shares the derivation but none of the arithmetic."""
    code = StandAlone(model, tmp_path, program)
    points = [{"N": 40}, *POINTS.get(model, [])]
    results = [bound(model, values) for values in points]
    points = [{"sigma": r.values.get("σ"), **r.values} for r in results]
    expected = np.array([list(result.variance.values()) for result in results])
    assert list(code.targets) == list(results[0].variance)
    for language, (variances, _) in code.run(points).items():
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


def test_the_stand_alone_density_needs_no_scipy():
    """Against the package's own copy, which takes erfc from SciPy."""
    text, names = without_scipy(density_module()), {}
    assert "scipy" not in text
    exec(text, names)
    point = (np.array([0.02, 0.5]), 0.03, 0.01, 0.02)
    for name, value in density.branch(*point).items():
        assert names["branch"](*point)[name] == pytest.approx(value, rel=1e-9, abs=0)

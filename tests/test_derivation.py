import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from crlbkit import InputError, Model, bound, derive
from crlbkit.models.index import catalogue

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
POINTS = {
    "exponential-decay": [{"N": 50, "r": 0.5}, {"N": 50, "r": 1 - 1e-9}, {"N": 3, "r": 0.9}],
    "real-tone": [{"N": 1000}, {"N": 100, "f": 0.001}],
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


def run_c(source, size, rows, program):
    calls = "".join(
        f"{source.stem}({', '.join(map(repr, row))}, out); for (int t = 0; t < TARGETS; t++) "
        'printf("%.17g ", out[t]);'
        for row in rows
    )
    (source.parent / "main.c").write_text(
        f'#include "{source.name}"\n#include <stdio.h>\nint main(void) '
        f"{{ double out[{size}]; {calls} }}\n"
    )
    subprocess.run(
        [
            program("gcc"),
            "-std=c99",
            "-Wall",
            "-Wextra",
            "-pedantic",
            "-Werror",
            "main.c",
            "-o",
            "main",
            "-lm",
        ],
        cwd=source.parent,
        check=True,
    )
    return subprocess.check_output([source.parent / "main"], text=True)


def run_octave(source, size, rows, program):
    calls = "".join(
        f"printf('%.17g ', {source.stem}({', '.join(map(repr, row))}));" for row in rows
    )
    return subprocess.check_output(
        [program("octave-cli"), "--norc", "--eval", calls], cwd=source.parent, text=True
    )


@pytest.mark.parametrize(
    "model",
    [*catalogue(), "slope-noise-line", "unwrapped", NAMES, COMPLEX, RINGING],
    ids=lambda m: str(m)[:20],
)
def test_stand_alone_code_gives_the_bound(model, exported, tmp_path, program):
    code = exported(model, languages=["c", "octave"])
    arguments = code.bounds.__code__.co_varnames[: code.bounds.__code__.co_argcount]
    results = [bound(model, values) for values in POINTS.get(model, [{"N": 40}])]
    rows = [
        [
            r.values[name.removesuffix("_") if name != "sigma" or model is not NAMES else "σ"]
            for name in arguments
        ]
        for r in results
    ]
    expected = pytest.approx(
        np.ravel([list(result.variance.values()) for result in results]), rel=1e-7, abs=0
    )
    assert np.transpose(list(code.bounds(*np.transpose(rows)).values())).ravel() == expected
    assert list(code.bounds(*rows[0])) == list(results[0].variance)
    for suffix, run in ((".c", run_c), (".m", run_octave)):
        (source,) = tmp_path.glob(f"*_bounds{suffix}")
        assert (
            np.array(run(source, len(code.TARGETS), rows, program).split(), dtype=float) == expected
        )


@pytest.mark.parametrize(
    ("model", "row"),
    [("real-tone", [50, 0, 0.1, 0, 1]), ("real-tone", [50, 1, 1e-7, 1, 1]), ("line", [1, 1])],
)
def test_stand_alone_code_gives_nan_rather_than_a_wrong_number(
    model, row, exported, tmp_path, program
):
    code = exported(model, languages="c,matlab")
    assert np.isnan(list(code.bounds(*row).values())).all()
    for suffix, run in ((".c", run_c), (".m", run_octave)):
        (source,) = tmp_path.glob(f"*_bounds{suffix}")
        assert set(run(source, len(code.TARGETS), [row], program).lower().split()) == {"nan"}

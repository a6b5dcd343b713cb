"""The LaTeX of a model at the limits compiles, and stays on the page. pdfLaTeX is the judge."""

import subprocess

import pytest

from crlbkit import Model, derive
from crlbkit.symbolic.model_rules import MAX_UNKNOWNS

NAMES = [f"a{k}" for k in range(MAX_UNKNOWNS)]


def combination(template, names=NAMES):
    return " + ".join(f"{name}*{template.format(k)}" for k, name in enumerate(names))


MODELS = {
    "prior": Model(
        unknown=NAMES,
        mean=combination("delta(n - {})"),
        variance=1,
        prior_std={"a0": 2},
        quantities={"total": combination("T^{}")},
    ),
    "correlated": Model(unknown=NAMES, mean=combination("cos({}*n)"), covariance="a0^abs(n - m)"),
    "tall": Model(
        unknown=NAMES, mean=combination("cos({}*(n + 1/3)/7)"), covariance="2^-abs(n - m)"
    ),
    "singular": Model(unknown=NAMES[:11], mean=" + ".join(NAMES[:11]), variance=1),
    "tones": Model(unknown=NAMES[:4], mean=combination("cos(w{}*n)", NAMES[:4]), variance=1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_latex_compiles_within_the_margins(name, tmp_path, program):
    source = next(p for p in derive(MODELS[name], out=tmp_path).files if p.suffix == ".tex")
    command = [program("pdflatex"), "-halt-on-error", source.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Overfull" not in done.stdout


def test_a_formula_wider_than_tex_can_measure_is_left_out_in_words(tmp_path):
    derive(Model(unknown=["a"], mean="a*n^8*r^n", variance=1), out=tmp_path)
    assert "The formula for $F_{1,1}$ is too long to print." in (tmp_path / "model.tex").read_text()

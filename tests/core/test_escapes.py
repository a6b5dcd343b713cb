"""Users' text stays text in CSV, Markdown and LaTeX.

The expected text is the input, as Python's csv module, markdown-it and pdfLaTeX read it back.
"""

import csv
import io
import subprocess

import pytest

from crlbkit.core import escapes
from crlbkit.core.tables import Table

AWKWARD = ["<b>", "50%_x", "=A1", "a&b #1 {x} $y$ ~ ^ \\", "[1]*", "σ² − é", "漢", "a--b", "a|b"]


@pytest.mark.parametrize("label", ["=A1", "+1", "-x", "@sum", " =1", "'=A1"])
def test_a_label_is_inert_in_a_spreadsheet(label):
    assert next(csv.reader(io.StringIO(escapes.csv_text([[label, -1.5]])))) == [f"'{label}", "-1.5"]


def test_markdown_shows_text_as_typed():
    from markdown_it import MarkdownIt

    for text in [*AWKWARD, "_a_ *b* `c` ![d](e) snake_case"]:
        (line,) = MarkdownIt().parseInline(escapes.markdown(text))
        assert [(token.type, token.content) for token in line.children] == [("text", text)]


def test_a_latex_table_compiles_and_shows_text_as_typed(tmp_path, program):
    table = Table(["label"], [[text] for text in AWKWARD]).latex()
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}{table}\\end{{document}}"
    )
    subprocess.run(
        [program("pdflatex"), "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    shown = subprocess.check_output([program("pdftotext"), "t.pdf", "-"], cwd=tmp_path, text=True)
    for part in ("<b>", "50%", "=A1", "a&b #1 {x} $y$", "[1]*", "U+6F22", "a--b", "a|b"):
        assert part in shown

"""Runs the examples of each page, in order, in an empty folder. The page is the expected output.

A block marked ``file=NAME`` is saved. A ``console`` block's commands are run, and must print
what is shown, with ``...`` for any text. They must exit 0, unless they end in a comment such as
``# exits 1``. A ``pycon`` block is a doctest. ``sh`` blocks install things or need other machines,
and are left to `.ci/run` and to the tests of long runs.
"""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import crlbkit
import crlbkit_estimators

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_command(command, cli):
    command, _, code = command.partition("# exits ")
    program, *arguments = shlex.split(command)
    if program == "pytest":
        return subprocess.run(
            [sys.executable, "-m", "pytest", *arguments], capture_output=True, text=True, check=True
        ).stdout
    target = arguments[-1] if ">" in arguments else None
    outcome = cli(*(arguments[:-2] if target else arguments))
    assert outcome.code == int(code or 0), f"$ {command}\nexits {outcome.code}\n{outcome.err}"
    if target:
        Path(target).write_text(outcome.out)
        return ""
    return outcome.out + "".join(
        line for line in outcome.err.splitlines(True) if line.startswith("warning")
    )


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_and_links(page, tmp_path, monkeypatch, cli):
    text, names = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for language, name, body in re.findall(
        r"^```(\w*)(?: file=(\S+))?\n(.*?)^```", text, re.MULTILINE | re.DOTALL
    ):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                printed = run_command(command, cli)
                assert doctest.OutputChecker().check_output(shown, printed, FLAGS), (
                    f"$ {command}\n{printed}"
                )
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, None, 0)
            assert (
                doctest.DocTestRunner(optionflags=FLAGS).run(example, clear_globs=False).failed == 0
            )
            names = example.globs
        else:
            assert language in ("sh", "text"), f"a {language} block would go untested"
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_an_example_must_show_its_exit_code(cli):
    impossible, possible = (f"crlbkit plan level --target A={std}" for std in (1e-9, 1))
    assert "cannot be met" in run_command(f"{impossible}  # exits 1", cli)
    for command in (impossible, f"{possible}  # exits 1"):
        with pytest.raises(AssertionError, match="exits"):
            run_command(command, cli)


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for package in (crlbkit, crlbkit_estimators):
        for name in package.__all__:
            assert getattr(package, name).__doc__
            assert re.search(rf"[`.]{name}\b", manual), name

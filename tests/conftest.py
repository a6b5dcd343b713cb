"""Fixtures and settings for all the tests."""

import os
import runpy
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import crlbkit
from crlbkit.cli import main

ROOT = Path(__file__).parents[1]

# No test may touch the user's cache, or reuse checks that passed before it spoiled a formula. Set
# here, this holds for fixtures of any scope and for subprocesses. The cache's tests turn it on.
os.environ["CRLBKIT_CACHE"] = "off"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder of published and measured data that may lie beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find an outside program, such as pdflatex, or skip the test."""

    def find(name):
        absent = pytest.fail if os.environ.get("CRLBKIT_FULL_TESTS") else pytest.skip
        return shutil.which(name) or absent(f"{name} is not installed")

    return find


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def exported(tmp_path):
    """Derive a model, and import its stand-alone Python."""

    def load(model, **options):
        files = crlbkit.derive(model, out=tmp_path, **options).files
        return SimpleNamespace(**runpy.run_path(str(next(f for f in files if f.suffix == ".py"))))

    return load


@pytest.fixture
def cache_folder(monkeypatch, tmp_path):
    """Turn the user's cache on, in a folder of this test's own that does not exist yet."""
    monkeypatch.setenv("CRLBKIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def no_figures(monkeypatch):
    """Skip the drawing, which is most of a small study's time and is tested apart."""
    monkeypatch.setattr(
        "crlbkit.reporting.figure_files.figure_files",
        lambda drawings, *_: {name: {"svg": b""} for name in drawings},
    )
    monkeypatch.setattr("crlbkit.reporting.page._typeset", lambda *_, **__: "")

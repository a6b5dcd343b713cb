"""Runs the notebook of the docs in a real kernel."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "model-to-figure.ipynb"


def test_the_notebook_goes_from_a_model_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    bound, bound_plot, report, figure = (
        {kind: text for output in cell.outputs for kind, text in output.get("data", {}).items()}
        for cell in notebook.cells
        if cell.cell_type == "code"
    )
    assert "<table" in bound["text/html"]
    assert "at the bound" in report["text/html"]
    assert "image/png" in bound_plot
    assert "image/png" in figure
    assert (tmp_path / "decay.pdf").read_bytes().startswith(b"%PDF")
    streams = [out for cell in notebook.cells for out in cell.get("outputs", ()) if "text" in out]
    assert not streams  # no warning, and no noise from the workers

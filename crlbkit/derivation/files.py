"""The files of one model's derivation: its text, and stand-alone code."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crlbkit.core import document
from crlbkit.derivation import export
from crlbkit.derivation.languages import Language, identifier
from crlbkit.derivation.model_text import model_document, ziv_zakai_document
from crlbkit.symbolic.distance import DistanceFormula
from crlbkit.symbolic.fisher import Information


@dataclass(frozen=True)
class DerivedFiles:
    """The text of each file by its path, the stem of their names, and a sentence on the method."""

    stem: str
    method: str
    texts: dict[Path, str]


def model_files(information: Information, languages: Sequence[Language]) -> DerivedFiles:
    """Return the files of a model that is written as formulas."""
    stem = _stem(information.model.name)
    text = document_files(Path(stem), model_document(information))
    try:
        code = export.plan_export(information)
        return DerivedFiles(stem, code.notes, text | code_files(code, languages))
    except export.NotExportable as reason:
        no_code = f"No stand-alone code is written: {reason}. `crlbkit bound` gives the numbers."
        return DerivedFiles(stem, f"{information.method}\n{no_code}", text)


def ziv_zakai_files(distance: DistanceFormula) -> DerivedFiles:
    """Return the files of a model that has a Ziv–Zakai bound and no Cramér–Rao bound."""
    stem = _stem(distance.model.name)
    method = (
        "The mean jumps, so there is no Cramér–Rao bound and no stand-alone code. "
        "`crlbkit bound --kind ziv-zakai` gives the numbers."
    )
    return DerivedFiles(stem, method, document_files(Path(stem), ziv_zakai_document(distance)))


def _stem(name: str) -> str:
    return "-".join(filter(None, identifier(name).split("_")))


def document_files(stem: Path, content: document.Document) -> dict[Path, str]:
    """Return a document as Markdown and as LaTeX."""
    return {
        stem.with_suffix(".md"): document.markdown(content, "derive"),
        stem.with_suffix(".tex"): document.latex(content, "derive"),
    }


def code_files(code: export.Export, languages: Sequence[Language]) -> dict[Path, str]:
    """Return stand-alone code in each language."""
    rendered = (export.render(code, language) for language in languages)
    return {Path(name): text for name, text in rendered}

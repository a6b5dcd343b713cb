"""What `derive` writes for the clock models, and the files of theirs that are committed."""

from collections.abc import Sequence
from pathlib import Path

from crlbkit.clocksync.derivation import generated_code, link_text
from crlbkit.core.errors import InputError
from crlbkit.derivation import export
from crlbkit.derivation.files import DerivedFiles, code_files, document_files
from crlbkit.derivation.languages import PYTHON, Language

_GENERATED, _DERIVATIONS = Path("crlbkit/generated"), Path("derivations")


def committed_files() -> dict[Path, str]:
    """Return the generated modules and the derivations, by their paths in the checkout."""
    files = {_GENERATED / name: text for name, text in generated_code.generated_modules().items()}
    files |= document_files(_DERIVATIONS / "slope-noise-line", link_text.line_document())
    files |= document_files(_DERIVATIONS / "unwrapped", link_text.unwrapped_document())
    return files | document_files(_DERIVATIONS / "sawtooth", link_text.sawtooth_document())


def sawtooth_files(known: Sequence[str], languages: Sequence[Language]) -> DerivedFiles:
    """Return the derivation of the density and its scores, and their Python code."""
    _refuse_known("sawtooth", known)
    if any(language is not PYTHON for language in languages):
        raise InputError("The sawtooth's density is exported in Python only. Drop --language.")
    texts = document_files(Path("sawtooth"), link_text.sawtooth_document())
    texts[Path("sawtooth_density.py")] = export.without_scipy(generated_code.density_module())
    method = "The density and scores are in closed form; their integrals are numeric."
    return DerivedFiles("sawtooth", method, texts)


def unwrapped_files(known: Sequence[str], languages: Sequence[Language]) -> DerivedFiles:
    """Return the derivation of the unwrapped bound, and its code."""
    _refuse_known("unwrapped", known)
    texts = document_files(Path("unwrapped"), link_text.unwrapped_document())
    code = generated_code.unwrapped_export()
    return DerivedFiles("unwrapped", code.notes, texts | code_files(code, languages))


def _refuse_known(name: str, known: Sequence[str]) -> None:
    if known:
        raise InputError(f"The derivation of {name} takes no known names. Use `bound` for that.")

"""`derive`: write a model's derivation and code, or check that they are up to date."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crlbkit.core import document
from crlbkit.core.errors import InputError
from crlbkit.core.files import is_ours, require_ours, write_atomic
from crlbkit.core.names import names_in, resolve
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.tables import Printable, Table
from crlbkit.derivation import builtin, export, link_text
from crlbkit.derivation.languages import LANGUAGES, PYTHON, Language, identifier
from crlbkit.derivation.model_text import model_document
from crlbkit.models.files import load
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import Model, with_known

_GENERATED, _DERIVATIONS = Path("crlbkit/generated"), Path("derivations")
_DOCUMENTS = {
    "slope-noise-line": link_text.line_document,
    "unwrapped": link_text.unwrapped_document,
    "sawtooth": link_text.sawtooth_document,
}


@dataclass(frozen=True, repr=False)
class Derivation(Printable):
    """What `derive` wrote or checked.

    Attributes
    ----------
    files
        Every file of the derivation.
    stale
        After a check, the difference for each file that is missing, out of date or left over.
    """

    files: tuple[Path, ...]
    stale: dict[Path, str]
    _checked: bool
    _method: str

    def _blocks(self) -> list[str | Table]:
        if self.stale:
            return [*self.stale.values(), "Out of date. Run the same command without --check."]
        if self._checked:
            return [f"All {len(self.files)} files are up to date."]
        return [*filter(None, [self._method]), "\n".join(f"wrote {path}" for path in self.files)]


@sympy_defaults()
def derive(
    model: str | Path | Model | None = None,
    *,
    out: str | Path | None = None,
    languages: str | Iterable[str] = (),
    known: str | Iterable[str] = (),
    check: bool = False,
) -> Derivation:
    """Write a derivation, as Markdown and LaTeX, and stand-alone code for its bound.

    Parameters
    ----------
    model
        A built-in name, the path of a model file, or a `Model`. With none, the built-in
        derivations and generated code of the crlbkit checkout that holds the current folder.
    out
        The folder to write to; by default ``NAME-derivation``.
    languages
        ``"c"`` and ``"octave"`` (or ``"matlab"``) add code in those languages to the Python.
    known
        Unknowns to take as known.
    check
        Write nothing, and compare with the files that are there.
    """
    chosen = [
        LANGUAGES[resolve(x.lower(), LANGUAGES, "There is no language")]
        for x in names_in(languages)
    ]
    leftovers: list[Path] = []
    if model is None:
        if chosen or names_in(known):
            raise InputError("Languages and known names go with a model. Name one.")
        folder, method = Path(out) if out else _checkout(), ""
        files = _committed_files()
        present = (
            p for part in (_GENERATED, _DERIVATIONS) for p in sorted((folder / part).glob("*"))
        )
        leftovers = [p for p in present if p.relative_to(folder) not in files and is_ours(p)]
    else:
        name, method, files = _model_files(model, [PYTHON, *chosen], names_in(known))
        folder = Path(out or f"{name}-derivation")
    texts = {folder / path: text for path, text in files.items()}
    if check:
        differences = {
            p: _difference(p, t) for p, t in (texts | dict.fromkeys(leftovers, "")).items()
        }
        return Derivation(tuple(texts), {p: d for p, d in differences.items() if d}, True, method)
    for path in texts:
        require_ours(path)
    for path, text in texts.items():
        write_atomic(path, text)
    for path in leftovers:
        path.unlink()
    return Derivation(tuple(texts), {}, False, method)


def _checkout() -> Path:
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "crlbkit/derivation").is_dir() and (folder / "pyproject.toml").is_file():
            return Path() if folder == Path.cwd() else folder
    raise InputError("This is not a checkout of crlbkit. Name a model, or a folder with --out.")


def _texts(stem: Path, content: document.Document) -> dict[Path, str]:
    return {
        stem.with_suffix(".md"): document.markdown(content, "derive"),
        stem.with_suffix(".tex"): document.latex(content, "derive"),
    }


def _committed_files() -> dict[Path, str]:
    files = {_GENERATED / name: text for name, text in builtin.generated_modules().items()}
    for name, write in _DOCUMENTS.items():
        files |= _texts(_DERIVATIONS / name, write())
    return files


def _model_files(
    model: str | Path | Model, languages: list[Language], known: tuple[str, ...]
) -> tuple[str, str, dict[Path, str]]:
    """Return the model's name as a file's stem, its method, and its files."""
    if model in ("sawtooth", "unwrapped"):
        name = str(model)
        if known:
            raise InputError(
                f"The derivation of {name} takes no known names. Use `bound` for that."
            )
        files = _texts(Path(name), _DOCUMENTS[name]())
        if name == "sawtooth":
            if any(language is not PYTHON for language in languages):
                raise InputError(
                    "The sawtooth's density is exported in Python only. Drop --language."
                )
            method = "The density and scores are in closed form; their integrals are numeric."
            return (
                name,
                method,
                files
                | {Path("sawtooth_density.py"): export.without_scipy(builtin.density_module())},
            )
        code = builtin.unwrapped_export()
    else:
        information = Information(with_known(load(model).model, known))
        name = "-".join(filter(None, identifier(information.model.name).split("_")))
        files = _texts(Path(name), model_document(information))
        code = export.plan_export(information)
    for language in languages:
        file_name, text = export.render(code, language)
        files[Path(file_name)] = text
    return name, code.notes, files


def _difference(path: Path, wanted: str) -> str:
    if not path.is_file():
        return f"{path} is missing."
    found = path.read_text(encoding="utf-8", errors="replace").splitlines()
    return "\n".join(
        difflib.unified_diff(found, wanted.splitlines(), str(path), "derived", lineterm="")
    )

"""`derive`: write a model's derivation and code, or check that they are up to date."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crlbkit.applications import COMMITTED_FILES, imported
from crlbkit.core.errors import InputError
from crlbkit.core.files import is_ours, require_ours, write_atomic
from crlbkit.core.names import names_in, resolve
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.tables import Printable, Table
from crlbkit.derivation.languages import LANGUAGES, PYTHON
from crlbkit.providers.lookup import ModelLike, find_provider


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
        written = "\n".join(f"wrote {path}" for path in self.files)
        return [self._method, written] if self._method else [written]


@sympy_defaults()
def derive(
    model: "ModelLike | None" = None,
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
        files = imported(COMMITTED_FILES)()
        parts = dict.fromkeys(path.parent for path in files)
        present = (path for part in parts for path in sorted((folder / part).glob("*")))
        leftovers = [p for p in present if p.relative_to(folder) not in files and is_ours(p)]
    else:
        derived = find_provider(model).derivation(names_in(known), [PYTHON, *chosen])
        folder = Path(out or f"{derived.stem}-derivation")
        method, files = derived.method, derived.texts
    texts = {folder / path: text for path, text in files.items()}
    if check:
        wanted = texts | dict.fromkeys(leftovers, "")
        differences = {path: _difference(path, text) for path, text in wanted.items()}
        stale = {path: difference for path, difference in differences.items() if difference}
        return Derivation(tuple(texts), stale, _checked=True, _method=method)
    for path in texts:
        require_ours(path)
    for path, text in texts.items():
        write_atomic(path, text)
    for path in leftovers:
        path.unlink()
    return Derivation(tuple(texts), {}, _checked=False, _method=method)


def _checkout() -> Path:
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "crlbkit/derivation").is_dir() and (folder / "pyproject.toml").is_file():
            return Path() if folder == Path.cwd() else folder
    raise InputError("This is not a checkout of crlbkit. Name a model, or a folder with --out.")


def _difference(path: Path, wanted: str) -> str:
    if not path.is_file():
        return f"{path} is missing."
    found = path.read_text(encoding="utf-8", errors="replace").splitlines()
    return "\n".join(
        difflib.unified_diff(found, wanted.splitlines(), str(path), "derived", lineterm="")
    )

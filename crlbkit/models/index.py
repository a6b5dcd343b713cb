"""Which models there are. Nothing here needs SymPy."""

import tomllib
from pathlib import Path

from crlbkit.applications import BUILT_IN_MODELS
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import is_system_file


def catalogue() -> dict[str, Path]:
    """Return the bundled model files by name."""
    paths = sorted((Path(__file__).parent / "catalogue").iterdir())
    return {path.stem: path for path in paths if not is_system_file(path.name)}


def descriptions() -> dict[str, str]:
    """Return a sentence on each model that has a name."""
    built_in = {name: entry.description for name, entry in BUILT_IN_MODELS.items()}
    return built_in | {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in catalogue().items()
    }


def locate(reference: str | Path, folder: Path = Path()) -> Path:
    """Return the file of a model. A name in the catalogue goes before a file of that name."""
    if not isinstance(reference, str | Path):
        raise InputError(f"A model is a name, a path or a Model, not {reference!r:.60}.")
    if reference in BUILT_IN_MODELS:
        raise InputError(f"'{reference}' is not a model file. Name a file or a catalogue entry.")
    if isinstance(reference, str) and reference in catalogue():
        return catalogue()[reference]
    path = folder / reference
    if not path.suffix and not path.is_file():
        hint = suggest(str(reference), [*BUILT_IN_MODELS, *catalogue()])
        raise InputError(f"There is no model or file '{reference}'. {hint}")
    return path

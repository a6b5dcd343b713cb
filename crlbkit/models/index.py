"""Which models there are. Nothing here needs SymPy."""

import tomllib
from pathlib import Path

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.files import is_litter

BUILT_IN = {
    "sawtooth": "Round-trip times of a clock link, wraps and all, with the exact bound.",
    "unwrapped": "The link with its wraps removed: the bound of the paper.",
    "slope-noise-line": "A line whose noise grows with its slope.",
}
LINE_DEFAULTS = {"offset": 0.0, "slope": 0.0, "sigma0": 1.0, "sigma1": 0.0, "sigma2": 0.0}


def catalogue() -> dict[str, Path]:
    """Return the bundled model files by name."""
    paths = sorted((Path(__file__).parent / "catalogue").iterdir())
    return {path.stem: path for path in paths if not is_litter(path.name)}


def descriptions() -> dict[str, str]:
    """Return a sentence on each model that has a name."""
    return BUILT_IN | {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in catalogue().items()
    }


def locate(reference: str | Path, folder: Path = Path()) -> Path:
    """Return the file of a model. A name in the catalogue goes before a file of that name."""
    if not isinstance(reference, str | Path):
        raise InputError(f"A model is a name, a path or a Model, not {reference!r:.60}.")
    if reference in BUILT_IN:
        raise InputError(f"'{reference}' is not a model file. Name a file or a catalogue entry.")
    if isinstance(reference, str) and reference in catalogue():
        return catalogue()[reference]
    path = folder / reference
    if not path.suffix and not path.is_file():
        hint = suggest(str(reference), [*BUILT_IN, *catalogue()])
        raise InputError(f"There is no model or file '{reference}'. {hint}")
    return path

"""The studies that ship with crlbkit. This loads nothing heavy, since ``--help`` lists them."""

from pathlib import Path

from crlbkit.applications import STUDY_FOLDERS
from crlbkit.core.files import is_system_file


def bundled() -> dict[str, Path]:
    """Return the bundled study files by name."""
    folders = (*STUDY_FOLDERS, Path(__file__).parent / "studies")
    paths = sorted(path for folder in folders for path in folder.glob("*.toml"))
    return {path.stem: path for path in paths if not is_system_file(path.name)}

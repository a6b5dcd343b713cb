"""Reading a finished study back from its folder."""

from pathlib import Path

from crlbkit.core.errors import InputError
from crlbkit.study import result_folder
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import RESULTS, StoredResults


def load_statistics(folder: str | Path) -> Statistics:
    """Read a result folder."""
    path = Path(folder) / RESULTS
    if not path.is_file():
        raise InputError(f"{folder} holds no finished results. Run its study first.")
    document = result_folder.read_json(path)
    try:
        return Statistics(StoredResults.from_json(document))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged. Run the study again.") from None

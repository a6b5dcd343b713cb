"""The kinds of bound that `bound` and `plan` can give."""

from collections.abc import MutableMapping

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.units import split_value

CRAMER_RAO, ZIV_ZAKAI = "cramer-rao", "ziv-zakai"
LABELS = {CRAMER_RAO: "Cramér–Rao", ZIV_ZAKAI: "Ziv–Zakai"}


def read_kind(text: str) -> str:
    """Return the kind that a text names, in any case and with any dash."""
    plain = text.strip().lower().translate(str.maketrans("–_ é", "---e"))
    if plain in LABELS:
        return plain
    if plain.startswith("bayes"):
        raise InputError(
            'The Bayes limit needs simulated records. Run a study with bounds = ["bayes"].'
        )
    raise InputError(f"There is no kind of bound '{text}'. {suggest(plain, LABELS)}")


def take_kind(keywords: MutableMapping[str, object]) -> str:
    """Remove the keyword ``kind`` and return the kind, unless it gives a parameter its value."""
    given = keywords.get("kind")
    if not isinstance(given, str) or _is_value(given):
        return CRAMER_RAO
    del keywords["kind"]
    return read_kind(given)


def _is_value(text: str) -> bool:
    """Tell whether a text starts as a number, a range or a list of numbers does."""
    start = text.strip("[ ").lower()
    return split_value(start) is not None or start.startswith(("inf", "∞"))

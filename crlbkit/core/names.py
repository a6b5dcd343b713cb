"""Names in formulas, where a Greek letter and its spelling are the same name."""

import re
import unicodedata
from collections.abc import Iterable

from crlbkit.core.errors import InputError, suggest

GREEK = {
    letter: spelling.capitalize() if letter.isupper() else spelling
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for spelling in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def spell(name: str) -> str:
    """Return a name in ASCII: ``σ₀`` is ``sigma0``."""
    return "".join(GREEK.get(c, c) for c in unicodedata.normalize("NFKC", name.strip()))


def is_name(name: str) -> bool:
    """Tell whether text can name a parameter."""
    return _NAME.fullmatch(spell(name)) is not None


def resolve(name: str, names: Iterable[str], complaint: str) -> str:
    """Return the one of ``names`` that ``name`` spells, or raise ``complaint`` and a hint."""
    by_spelling = {spell(known): known for known in names}
    if spell(name) not in by_spelling:
        raise InputError(f"{complaint} '{name}'. {suggest(name, by_spelling.values())}")
    return by_spelling[spell(name)]


def listing(names: Iterable[str]) -> str:
    """Join words as prose does: ``a, b and c``."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def names_in(given: str | Iterable[object]) -> tuple[str, ...]:
    """Return the names in one text or several, each of which may list names with commas."""
    items = [given] if isinstance(given, str) else given
    return tuple(name.strip() for item in items for name in str(item).split(","))


def first_clause(warning: str) -> str:
    """Return a warning's first clause, which names its kind."""
    clause = re.split("[,:]", warning)[0].removesuffix(".")
    return clause[:1].lower() + clause[1:]

"""From a model's names to the words of a figure: ``frequency_offset`` is "Frequency offset"."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from crlbkit.applications import PHRASES
from crlbkit.core.names import GREEK

_LETTERS = {spelling: letter for letter, spelling in GREEK.items()}
_ABBREVIATIONS = {word.lower(): word for word in ("SNR", "RMS", "dB", "DC", "GDOP")}
_WORD = re.compile(r"[a-z]{4,}")  # anything shorter, such as f, dx or eps, is taken for a symbol


class Wording(NamedTuple):
    """A name as it reads within a sentence, and at the head of an axis or a column."""

    phrase: str
    title: str


def wordings(names: Iterable[str], units: Mapping[str, str]) -> dict[str, Wording]:
    """Put all the names of one model in words. Those that would read alike stay as they are."""
    found = {name: _wording(name, units.get(name, "")) for name in names}
    # To another model, one of the application's names may well mean something else.
    if PHRASES.keys() <= found.keys():
        found |= {name: Wording(words, _capitalised(words)) for name, words in PHRASES.items()}
    while True:
        uses = Counter(text for wording in found.values() for text in set(wording))
        alike = {
            name: Wording(name, name)
            for name, wording in found.items()
            if wording != (name, name) and max(uses[text] for text in wording) > 1
        }
        if not alike:
            return found
        found |= alike


def titles(names: Iterable[str], units: Mapping[str, str]) -> dict[str, str]:
    """Return a distinct title for each of one model's names, without its unit."""
    return {name: wording.title for name, wording in wordings(names, units).items()}


def _wording(name: str, unit: str) -> Wording:
    stem = re.split(r"[_0-9]", name)[0]
    if stem in _LETTERS:
        symbol = _LETTERS[stem] + name.removeprefix(stem)
        return Wording(symbol, symbol)
    # The unit is shown beside the title, so snr_db need not say it twice.
    parts = (re.sub(r"(_in)?_d[bB]$", "", name) if unit == "dB" else name).split("_")
    if not all(parts) or not any(_WORD.fullmatch(p) or p in _ABBREVIATIONS for p in parts):
        return Wording(name, name)
    phrase = " ".join(_ABBREVIATIONS.get(part) or _LETTERS.get(part, part) for part in parts)
    return Wording(phrase, _capitalised(phrase) if _WORD.fullmatch(parts[0]) else phrase)


def _capitalised(phrase: str) -> str:
    return phrase[0].upper() + phrase[1:]

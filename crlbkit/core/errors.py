"""The exception that means "the input is at fault"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


class NoBoundError(InputError):
    """The model can be simulated, but it has no Cramér–Rao bound, or none at these values."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to ``name``, or else lists them all."""
    by_folded_case = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(name.casefold(), by_folded_case, n=1)
    if nearest:
        return f"Did you mean '{by_folded_case[nearest[0]]}'?"
    if not by_folded_case:
        return "There are none to choose from."
    return f"Choose from: {', '.join(by_folded_case.values())}."

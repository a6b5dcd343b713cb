"""One finding, and the choice of those that a report opens with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MAX_MAIN = 4
"""So many findings fit on a first screen beside the main figure."""


@dataclass(frozen=True)
class Finding:
    """What a study shows, in a sentence or a few.

    Attributes
    ----------
    text
        All of it.
    short
        What the first screen says instead, if the text is too long for that.
    is_warning
        Whether the terminal prints it even if it is not a main finding.
    """

    text: str
    short: str = ""
    is_warning: bool = False


@dataclass(frozen=True)
class Findings:
    """A study's findings: all its trouble, the answers that fit beside that, and the rest."""

    trouble: Sequence[Finding]
    answers: Sequence[Finding]
    rest: Sequence[Finding]

    @classmethod
    def choose(
        cls,
        trouble: Iterable[Finding],
        topics: Iterable[Iterable[Finding]],
        notes: Iterable[Finding],
    ) -> "Findings":
        """Fill what room the trouble leaves from the topics, which come in order of importance.

        Every topic has its first finding in before any has its second.
        """
        trouble = list(trouble)
        ranked = [(turn, found) for topic in topics for turn, found in enumerate(topic)]
        room = max(MAX_MAIN - len(trouble), 0)
        chosen = sorted(range(len(ranked)), key=lambda index: ranked[index][0])[:room]
        answers = [found for index, (_, found) in enumerate(ranked) if index in chosen]
        others = [found for index, (_, found) in enumerate(ranked) if index not in chosen]
        return cls(trouble, answers, [*others, *notes])

    def every(self) -> list[Finding]:
        """Return them all, the main ones first."""
        return [*self.trouble, *self.answers, *self.rest]

    def for_terminal(self) -> list[Finding]:
        """Return the main findings, and every warning."""
        return [*self.trouble, *self.answers, *(found for found in self.rest if found.is_warning)]

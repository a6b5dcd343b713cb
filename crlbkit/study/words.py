"""A study's text as its page shows it. The terminal, CSV and JSON keep the names as typed."""

import re
from dataclasses import replace

from crlbkit.core.tables import Table
from crlbkit.study.statistics import Statistics
from crlbkit.study.titles import wordings


class Words:
    """Puts the names of one study's values and quantities in words."""

    def __init__(self, results: Statistics) -> None:
        stored = results.stored
        names = {*results.quantities, *results.points, *stored.study["values"], *stored.unknown}
        self._wordings = wordings(names, stored.units)
        self._labels = results.names
        phrases = {name: wording.phrase for name, wording in self._wordings.items()}
        self._replacements = phrases | {text: text for text in _quoted(results) if text}
        longest_first = sorted(self._replacements, key=len, reverse=True)
        self._pattern = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")

    def title(self, name: str) -> str:
        """Return what heads a name's axis, panel or column."""
        return self._wordings[name].title if name in self._wordings else name

    def sentence(self, text: str) -> str:
        """Return text with its names in words, apart from those within what it quotes."""
        return self._pattern.sub(lambda found: self._replacements[found[0]], text)

    def table(self, table: Table) -> Table:
        """Return a table in words. A cell that is only a name gets its title."""
        header, *rows = ([self._cell(c) for c in row] for row in (table.header, *table.rows))
        return replace(table, header=header, rows=rows)

    def _cell(self, text: str) -> str:
        is_name = text in self._wordings and text not in self._labels
        return self.title(text) if is_name else self.sentence(text)


def _quoted(results: Statistics) -> list[str]:
    """Return the labels and messages that a report quotes, which must stay as they were written."""
    stored = results.stored
    events = (*stored.first_failures.values(), *stored.first_warnings.values())
    texts = [
        *(event.text for event in events),
        *(text for check in stored.checks for text in (check.subject, check.evidence)),
        *stored.unit_warnings,
        stored.reuse_notice or "",
        stored.why_no_bound,
    ]
    return [*results.estimators, *(text.rstrip(".") for text in texts)]

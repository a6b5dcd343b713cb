"""What a report opens with: the main findings and the main figure."""

import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np

from crlbkit.core.document import Block, Bullets, Details, Heading
from crlbkit.reporting import bound_curves
from crlbkit.study.finding import MAX_MAIN, Findings
from crlbkit.study.findings import unseen_gross_errors
from crlbkit.study.named_bound import CRAMER_RAO
from crlbkit.study.series import Series
from crlbkit.study.statistics import Statistics
from crlbkit.study.words import Words

_MAX_CHARACTERS = 240  # two lines of the page; a finding may quote a message of any length


def _warnings_shown(found: Findings) -> int:
    """Return how many warnings the first screen has. If not all fit, one place counts the rest."""
    return len(found.trouble) if len(found.trouble) <= MAX_MAIN else MAX_MAIN - 1


def main_findings(found: Findings, words: Words) -> Bullets:
    """Return at most `MAX_MAIN` short findings, the trouble first."""
    shown = _warnings_shown(found)
    shorten = partial(textwrap.shorten, width=_MAX_CHARACTERS, placeholder=" …")
    items = [
        shorten(words.sentence(finding.short or finding.text))
        for finding in (*found.trouble[:shown], *found.answers)
    ]
    if more := len(found.trouble) - shown:
        return Bullets([*items, f"{more} more warnings follow the figure."], warnings=MAX_MAIN)
    return Bullets(items, warnings=shown)


def other_findings(found: Findings, words: Words) -> Iterator[Block]:
    """Yield the warnings that did not fit, and then every finding in full, folded."""
    if more := found.trouble[_warnings_shown(found) :]:
        yield Heading("More warnings")
        yield Bullets([words.sentence(finding.text) for finding in more], warnings=len(more))
    every = [words.sentence(finding.text) for finding in found.every()]
    yield Details("Every finding, in full", [Bullets(every, warnings=len(found.trouble))])


def main_caption(results: Statistics, series: Series, panels: int) -> str:
    """Say how to read the MSE of the first few quantities."""
    bound = results.called(CRAMER_RAO)
    caption = "Mean squared error (MSE), with bands of two Monte Carlo standard errors."
    if results.sharpened[series.indices, :, :panels].any():
        caption += " Open markers use a control variate."
    if not results.trusted[series.indices].all():
        caption += f" In the shaded region the {bound} is not to be trusted."
    left_out = [bound_curves.left_out(results, series, q, CRAMER_RAO) for q in range(panels)]
    infinite, too_high = np.any(left_out, axis=(0, 2))
    reasons = [("infinite (∞)", infinite), ("far above the errors (↑)", too_high)]
    if where := " or ".join(reason for reason, applies in reasons if applies):
        caption += f" The {bound} is left out where it is {where}."
    drawn = any(isinstance(value, dict) for value in results.stored.study["values"].values())
    if drawn and not results.stored.why_no_bound:
        caption += f" The {bound} is the mean over the same random values."
    if panels < len(results.quantities):
        caption += f" These are the first {panels} of {len(results.quantities)} quantities."
    return f"{caption} {unseen_gross_errors(results)}"

"""Bias, gross errors and error bars: a figure where there is something to see, else a sentence."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crlbkit.core.arrays import BoolArray
from crlbkit.core.names import listing
from crlbkit.reporting import sweep_figures
from crlbkit.study.diagnostics import biased, miscovered
from crlbkit.study.findings import unseen_gross_errors
from crlbkit.study.series import Series
from crlbkit.study.statistics import Statistics


class Diagnosis(NamedTuple):
    """A sentence on one kind of fault, and what would draw it.

    ``shown`` marks where the fault was found, by point, estimator and quantity.
    """

    name: str
    sentence: str
    panel: sweep_figures.Panel
    caption: str
    shown: BoolArray


def diagnose(results: Statistics, series: Series, gross_caption: str) -> Iterator[Diagnosis]:
    """Judge one series, at its trusted points if it has any."""
    judged = np.isin(np.arange(len(results.trusted)), series.indices)
    scope = series.qualifier(" at ")
    if results.trusted[judged].any() and not results.trusted[judged].all():
        judged &= results.trusted
        scope += " where the bound is trusted"

    def found(marks: BoolArray) -> tuple[BoolArray, str]:
        """Return the marks at the judged points, and the estimators that have any."""
        marks = marks & judged[:, None, None]
        names = [results.names[e] for e in np.flatnonzero(marks.any(axis=(0, 2)))]
        return marks, listing(names) if names else ""

    if np.isfinite(results.bias_se[judged]).any():
        shown, who = found(biased(results) & (results.bound != np.inf)[:, None])
        sentence = f"A significant bias shows in {who}" if who else "No bias is significant"
        if (results.bound[judged] == np.inf).any():
            sentence += " in what the data can fix"
        caption = "At a bias of ±1, the error is all bias."
        yield Diagnosis("bias", f"{sentence}{scope}.", sweep_figures.bias_panel, caption, shown)

    shown, who = found(results.gross_rate > 0)
    if who:
        sentence = f"{who} made gross errors{scope}."
    elif np.isfinite(results.gross_rate[judged]).any():
        sentence = f"No trial had a gross error{scope}. {unseen_gross_errors(results)}"
    else:
        sentence = "Gross errors are not counted, since that takes an estimate and a finite bound."
    yield Diagnosis("gross", sentence, sweep_figures.gross_panel, gross_caption, shown)

    if np.isfinite(results.coverage[judged]).any():
        shown, who = found(miscovered(results))
        if who:
            sentence = f"The 95% intervals of {who} do not always hold the truth in 95% of trials"
        else:
            _, stating = found(np.isfinite(results.coverage))
            sentence = f"Within chance, the 95% intervals of {stating} are right"
        caption = "An interval is the estimate ± 1.96 of its own standard errors."
        panel = sweep_figures.coverage_panel
        yield Diagnosis("coverage", f"{sentence}{scope}.", panel, caption, shown)

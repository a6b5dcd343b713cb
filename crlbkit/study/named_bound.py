"""The seam between a study and the bounds that it draws."""

from collections.abc import Callable
from dataclasses import dataclass

from crlbkit.applications import NAMED_BOUNDS, imported
from crlbkit.core.arrays import FloatArray
from crlbkit.study.case import Case


@dataclass(frozen=True)
class NamedBound:
    """A lower bound on the mean squared error.

    Attributes
    ----------
    column, label
        Its name in results.csv, and in a figure's legend.
    value
        Gives the bound on each quantity in one trial. A study takes the mean over its trials.
    dashes
        How it is drawn: the lengths of dash and gap, or nothing for a solid line.
    when_beaten
        For a bound that an estimator may rightly lie under, the finding that says why. ``{}``
        stands for the list of where that happened.
    """

    column: str
    label: str
    value: Callable[[Case], FloatArray]
    dashes: tuple[float, ...] = ()
    when_beaten: str = ""


CRAMER_RAO = NamedBound("bound", "bound", lambda case: case.bound)
"""The model's own bound, which every study has and efficiency is measured against."""

BOUND_COLUMNS = (CRAMER_RAO.column, *NAMED_BOUNDS)
"""Every study has all these columns, and leaves empty those of the bounds that do not apply."""


def named_bound(column: str) -> NamedBound:
    """Return the bound of a column."""
    if column == CRAMER_RAO.column:
        return CRAMER_RAO
    bound: NamedBound = imported(NAMED_BOUNDS[column])
    return bound

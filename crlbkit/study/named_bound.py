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
        A limit that a study asks for has none of its own, since it depends on the study's draws.
    dashes, colour
        How it is drawn. Dashes are the lengths of dash and gap, or nothing for a solid line.
    when_beaten
        For a bound that an estimator may rightly lie under, the finding that says why. ``{}``
        stands for the list of where that happened.
    """

    column: str
    label: str
    value: Callable[[Case], FloatArray] | None
    dashes: tuple[float, ...] = ()
    when_beaten: str = ""
    colour: str = "black"


CRAMER_RAO = NamedBound("bound", "bound", lambda case: case.bound)
"""The model's own bound, which every study has and efficiency is measured against."""

BAYES = NamedBound("bound_bayes", "Bayes limit", None, dashes=(6, 1.5, 1, 1.5), colour="#A50F15")
ZIV_ZAKAI = NamedBound("bound_ziv_zakai", "Ziv–Zakai bound", None, dashes=(1, 1.5))
LIMITS = (BAYES, ZIV_ZAKAI)
"""The bounds that hold for biased estimators too, in the mean over a study's draws."""

BOUND_KINDS = {"cramer-rao": CRAMER_RAO, "bayes": BAYES, "ziv-zakai": ZIV_ZAKAI}
"""By the names that a study file uses."""

_OWN = {bound.column: bound for bound in BOUND_KINDS.values()}

BOUND_COLUMNS = (*_OWN, *NAMED_BOUNDS)
"""Every study has all these columns, and leaves empty those of the bounds that do not apply."""


def named_bound(column: str) -> NamedBound:
    """Return the bound of a column."""
    bound: NamedBound = _OWN.get(column) or imported(NAMED_BOUNDS[column])
    return bound

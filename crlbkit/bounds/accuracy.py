"""What is said of variances that rounding leaves in doubt."""

import math
from collections.abc import Mapping

from crlbkit.bounds.high_precision import Result
from crlbkit.bounds.inversion import SETTLED
from crlbkit.core.names import listing

_ONE_DIGIT = 0.1  # a variance that may be off by more than this has no digit to give

_MEND = (
    "To settle it takes more high-precision arithmetic than one call may do. "
    "Ask for fewer points or a smaller N."
)
_MEND_QUADRATURE = (
    "The information in an observation is found numerically, and no more closely than this. It "
    "may be infinite, or the unknowns next to impossible to tell apart: take some as known."
)


def state_accuracy(results: Mapping[int, Result], through_quadrature: bool = False) -> None:
    """Clear the errors that are negligible, withhold what has no digit, and warn of the rest.

    The warning is the same at each point in doubt, with the error of the worst of them.
    """
    mend = _MEND_QUADRATURE if through_quadrature else _MEND
    for result in results.values():
        lost = [name for name, error in result.error.items() if not error <= _ONE_DIGIT]
        result.variance |= dict.fromkeys(lost, math.nan)
        withheld = [name for name in result.error if math.isnan(result.variance[name])]
        result.error = {name: error for name, error in result.error.items() if error > SETTLED}
        result.error |= dict.fromkeys(withheld, math.inf)
        if lost:
            result.warnings.append(
                f"Rounding leaves no correct digit of the bound on {listing(lost)}: it may be "
                f"finite or not, and no number is given. {mend}"
            )
    stated = {
        index: max(errors)
        for index, result in results.items()
        if (errors := [error for error in result.error.values() if error < math.inf])
    }
    worst = max(stated.values(), default=0.0)
    for index in stated:
        results[index].warnings.append(
            "Rounding leaves the bounds in doubt: each variance may be off by "
            f"{_rounded_up(worst):.0e} of its size. {mend}"
        )


def _rounded_up(error: float) -> float:
    """Return an error with one digit, and no smaller."""
    unit = 10.0 ** math.floor(math.log10(error))
    return math.ceil(error / unit) * unit

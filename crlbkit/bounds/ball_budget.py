"""How much ball arithmetic one call may do. It is counted, not timed, so that results repeat."""

from typing import Any

MAX_WORK = 1e9
"""In multiplications of 128-bit balls from Python, of which a core does some five million a second.

It allows a stiff covariance with two or three unknowns in it at the largest N.
"""

QUICK_WORK = 2e6
"""Work that goes unnoticed, and is spent on full accuracy where float64 would just do."""

MATRIX_SPEEDUP = 20.0
"""How much quicker a multiplication is inside python-flint's product of matrices."""


def operation_cost(bits: int) -> float:
    """Return the work of one operation. Calling it costs most at first, and then its digits."""
    return float(0.7 + 0.3 * (bits / 128) ** 1.5)


def is_quick(work: Any) -> Any:
    """Tell whether so much work, a number or an array, goes unnoticed."""
    return work <= QUICK_WORK


class Budget:
    """The work that is left to one call."""

    def __init__(self) -> None:
        self._left = MAX_WORK

    def spend(self, work: float) -> bool:
        """Take the work out of the budget and return True, unless it is more than is left."""
        if work > self._left:
            return False
        self._left -= work
        return True

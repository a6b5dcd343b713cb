"""The Kalman filter of `state_space` at any precision.

Balls swell exponentially in a recursion. So the filter keeps only midpoints, and the result is
widened by the bounds of `state_space`.
"""

from collections.abc import Iterable
from operator import methodcaller

import numpy as np
from flint import arb, arb_mat

from crlbkit.bounds.elimination import UndecidedError
from crlbkit.bounds.long_records.state_space import Levels, covariance_error, rounding_growth
from crlbkit.numeric import balls
from crlbkit.numeric.balls import Balls

_FIRST_ORDER = 0.1  # up to this relative change of C, its inverse changes by under twice as much


def step_work(columns: int) -> float:
    """Return what a step costs, in operations on balls: the covariance, states and products."""
    return 40 + 5 * columns + columns**2 / 4


def whitened_products(enclosed: Levels, blocks: Iterable[Balls], size: int, bits: int) -> arb_mat:
    """Return ``d_i' inverse(C) d_j`` for real columns d, or raise `UndecidedError`.

    Each of the ``blocks`` has a row for each column, and the next steps along its last axis.
    """
    variances = (max(level.real.mid(), arb(0)) for level in enclosed[:-1])
    levels = Levels._make([*variances, enclosed.coefficient.real.mid()])
    if not (levels.least_variance > 0 and abs(levels.coefficient) < 1):
        raise UndecidedError
    rounding = rounding_growth(levels, size) * arb(2) ** -bits
    radii = Levels._make(level.rad() for level in enclosed)
    distance = rounding + covariance_error(levels, radii, size)
    if not distance < _FIRST_ORDER:
        raise UndecidedError

    products, squared_radii = _filtered(levels, blocks)
    lengths = [products[i, i].abs_upper().sqrt() for i in range(products.nrows())]
    errors = [
        rounding * length + (squared / levels.least_variance).abs_upper().sqrt()
        for length, squared in zip(lengths, squared_radii, strict=True)
    ]
    pairs = list(zip(lengths, errors, strict=True))
    widths = [
        [arb(0, da * b + (a + da) * db + 2 * distance * (a + da) * (b + db)) for b, db in pairs]
        for a, da in pairs
    ]
    return products + arb_mat(widths)


def _filtered(levels: Levels, blocks: Iterable[Balls]) -> tuple[arb_mat, Balls]:
    """Return the products of the columns' midpoints, and each column's sum of squared radii."""
    white, q1, q2, s, r = levels
    transition = arb_mat([[1, 1, 0], [0, 1, 0], [0, 0, r]])
    transposed, observe = transition.transpose(), arb_mat([[1, 0, 1]])
    step = arb_mat([[q1 + q2 / 3, q2 / 2, 0], [q2 / 2, q2, 0], [0, 0, s]])
    covariance = arb_mat([[0, 0, 0], [0, 0, 0], [0, 0, s * levels.ar1_gain]])
    states, products, squared_radii = arb_mat(0, 0), arb_mat(0, 0), np.zeros(1, dtype=object)
    for block in blocks:
        if not states.nrows():
            states, products = arb_mat(3, len(block)), arb_mat(len(block), len(block))
        squared_radii = squared_radii + (balls.each(methodcaller("rad"), block) ** 2).sum(axis=1)
        for samples in block.T.tolist():
            covariance = transition * covariance * transposed + step
            covariance = ((covariance + covariance.transpose()) / 2).mid()
            with_sample = observe * covariance
            variance = with_sample[0, 0] + with_sample[0, 2] + white
            gain = with_sample.transpose() / variance
            covariance -= gain * with_sample
            states = transition * states
            innovation = (arb_mat([samples]) - observe * states).mid()
            states = (states + gain * innovation).mid()
            products += innovation.transpose() * (innovation / variance)
    return products, squared_radii

"""The formulas of the paper, as printed. They are only ever what a derivation is checked against.

P. del Aguila Pla, L. Pellaco, S. Dwivedi, P. Händel and J. Jaldén, "Clock synchronization over
networks using sawtooth models", ICASSP 2020, doi:10.1109/ICASSP40776.2020.9054426.
"""

from dataclasses import dataclass

import sympy as sp

from crlbkit.clocksync.symbolic.link_equations import (
    K,
    beta,
    clock_period,
    gamma,
    jitter,
    noise,
    offset,
    period,
    phase,
    psi,
    reply_delay,
    round_trip,
    sigma0,
    sigma1,
    sigma2,
    slope,
)
from crlbkit.symbolic.steps import N, m, n

SAMPLE = sp.IndexedBase("y", real=True)
VARIANCE = sigma0**2 + (sigma1 + slope * sigma2) ** 2
_VARIANCE_TERM = (
    2 * sigma2**2 * (sigma1 + slope * sigma2) ** 2
)  # from the slope's effect on the noise
_HALF = sp.Rational(1, 2)


@dataclass(frozen=True)
class LargeNTerm:
    """One term ``numerator / (denominator + O(N**remainder))`` of the inverse's large-N form."""

    entry: tuple[int, int]
    numerator: sp.Expr
    denominator: sp.Expr
    remainder: int


@dataclass(frozen=True)
class Printed:
    """What the paper states.

    The matrices are its ``eq:fish`` and ``eq:invfish``, the maps ``eq:relation_parameters_sync``,
    the gradients ``eq:gradients``, and the offset estimate ``eq:concentrated_alpha``.
    """

    fisher: sp.Matrix
    inverse: sp.Matrix
    maps: dict[str, sp.Expr]
    gradients: dict[str, sp.Matrix]
    large_n_terms: tuple[LargeNTerm, ...]
    offset_estimate: sp.Expr
    noise_levels: dict[str, sp.Symbol]
    """The standard deviations of W and V, by the sentence after the model."""
    local_frequencies: int
    """How many frequencies LGS tries, by the table of settings."""


PAPER = Printed(
    fisher=(N / VARIANCE)
    * sp.Matrix(
        [[1, (N - 1) / 2], [(N - 1) / 2, (N - 1) * (2 * N - 1) / 6 + _VARIANCE_TERM / VARIANCE]]
    ),
    inverse=(VARIANCE / N)
    / ((N + 1) / 12 + _VARIANCE_TERM / (VARIANCE * (N - 1)))
    * sp.Matrix(
        [[(2 * N - 1) / 6 + _VARIANCE_TERM / (VARIANCE * (N - 1)), -_HALF], [-_HALF, 1 / (N - 1)]]
    ),
    maps={
        "frequency_offset": -slope / (clock_period * (K * clock_period + slope)),
        "phase": 2 * sp.pi
        + 2 * sp.pi / (clock_period + slope / K) * (round_trip / 2 + reply_delay - offset),
        "round_trip": 2
        * (offset - reply_delay - (clock_period + slope / K) * (1 - phase / (2 * sp.pi))),
    },
    gradients={
        "frequency_offset": -1 / (period**2 * K) * sp.Matrix([0, 1]),
        "phase": -2 * sp.pi / period * sp.Matrix([1, (phase / (2 * sp.pi) - 1) / K]),
        "round_trip": 2 * sp.Matrix([1, (phase / (2 * sp.pi) - 1) / K]),
    },
    large_n_terms=(
        LargeNTerm((0, 0), VARIANCE, N * (N + 1) / (2 * (2 * N - 1)), -1),
        LargeNTerm((0, 0), _VARIANCE_TERM, N * (N**2 - 1) / 12, 0),
        LargeNTerm((0, 1), -VARIANCE, N * (N + 1) / 6, 0),
        LargeNTerm((1, 1), VARIANCE, N * (N**2 - 1) / 12, 1),
    ),
    offset_estimate=sp.Sum(SAMPLE[n], (n, 0, N - 1))
    - sp.Sum(psi * sp.Mod(beta * m + gamma, 1), (m, 0, N - 1)),
    noise_levels={"W": jitter, "V": noise},
    local_frequencies=100,
)

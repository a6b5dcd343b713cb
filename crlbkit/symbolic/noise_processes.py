"""The table ``[noise]``: a sum of white noise, two walks and an AR(1) process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import listing
from crlbkit.symbolic.steps import m, n

PROCESSES = {
    "white": "white noise",
    "random_walk": "a random walk",
    "integrated_random_walk": "an integrated random walk",
    "ar1": "an AR(1) process",
}
"""Each key of the table, and its name in a sentence."""

_AR1_KEYS = {"variance", "coefficient"}


class Requirement(NamedTuple):
    """A ``margin`` that must be positive, or if not ``strict`` at least 0, for a ``formula``."""

    subject: str
    formula: sp.Expr
    margin: sp.Expr
    strict: bool
    demand: str


@dataclass(frozen=True)
class NoiseProcesses:
    """Independent Gaussian processes, whose sum is the noise.

    Attributes
    ----------
    levels
        The variance of a step of each process that is there, by its key in `PROCESSES`.
    coefficient
        That of the AR(1) process; 0 if there is none.
    """

    levels: Mapping[str, sp.Expr]
    coefficient: sp.Expr

    def __str__(self) -> str:
        return listing([PROCESSES[key] for key in self.levels])

    @property
    def formulas(self) -> list[sp.Expr]:
        """The level of each of the `PROCESSES`, 0 if it is absent, and then the coefficient."""
        return [*(self.levels.get(key, sp.S.Zero) for key in PROCESSES), self.coefficient]

    def has(self, *symbols: sp.Expr) -> bool:
        """Tell whether the noise depends on any of these."""
        return any(formula.has(*symbols) for formula in self.formulas)

    @property
    def covariances(self) -> dict[str, sp.Expr]:
        """Each process's covariance of steps n and m. A walk has taken one step at n = 0."""
        a, b, r = sp.Min(n, m) + 1, sp.Max(n, m) + 1, self.coefficient
        at_level_one = {
            "white": sp.KroneckerDelta(n - m, 0),
            "random_walk": a,
            "integrated_random_walk": a**2 * (3 * b - a) / 6,
            "ar1": sp.KroneckerDelta(n - m, 0) if r == 0 else r ** abs(n - m) / (1 - r**2),
        }
        return {key: level * at_level_one[key] for key, level in self.levels.items()}

    @property
    def covariance(self) -> sp.Expr:
        """The covariance of the sum."""
        return sp.Add(*self.covariances.values())

    @property
    def requirements(self) -> list[Requirement]:
        """What the values must meet."""
        total, r = sp.Add(*self.levels.values()), self.coefficient
        return [
            *(
                Requirement(f"In noise.{key}, the level", v, v, False, "It must not be negative")
                for key, v in self.levels.items()
            ),
            Requirement("The noise's total level", total, total, True, "It must be positive"),
            Requirement(
                "In noise.ar1, the coefficient", r, 1 - r**2, True, "It must lie between -1 and 1"
            ),
        ]


def read_noise(table: object, read: Callable[[Any, str], sp.Expr]) -> NoiseProcesses:
    """Check the table. ``read`` takes a formula and its place, and refuses the step n."""
    if not isinstance(table, Mapping) or not table:
        raise InputError(
            'noise must be a table of processes, as in white = "sigma^2" under [noise].'
        )
    for key in table:
        if key not in PROCESSES:
            raise InputError(f"noise: there is no process '{key}'. {suggest(str(key), PROCESSES)}")
    levels = {k: read(table[k], f"noise.{k}") for k in PROCESSES if k in table and k != "ar1"}
    coefficient = sp.S.Zero
    if "ar1" in table:
        ar1 = table["ar1"]
        if not isinstance(ar1, Mapping) or set(ar1) != _AR1_KEYS:
            raise InputError(
                "noise.ar1 takes a variance and a coefficient, and nothing else. Write "
                'ar1 = { variance = "s^2", coefficient = "r" }.'
            )
        levels["ar1"] = read(ar1["variance"], "noise.ar1.variance")
        coefficient = read(ar1["coefficient"], "noise.ar1.coefficient")
    noise = NoiseProcesses(levels, coefficient)
    if noise.has(sp.I):
        raise InputError("The levels and the coefficient under [noise] are real. Remove the 1j.")
    for subject, formula, margin, strict, demand in noise.requirements:
        if margin.is_number and (margin.is_negative or (strict and margin.is_zero)):
            raise InputError(f"{subject} is {float(formula):.6g}. {demand}: change it.")
    return noise

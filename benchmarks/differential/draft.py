"""A case while it is drawn: its random streams, names and values."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from benchmarks.differential.case import Case
from benchmarks.differential.formulas import Formula, N, atan, log, n, sqrt

# The N at which crlbkit changes its method. Cases lie at each, one below and one above.
# A covariance is cut into tiles, and those again; a closed form that reads 0/0 gives way to the sum
# in balls, and one that has lost digits to the sum in float64; a sum takes a second block.
SWITCHES = (10, 100, 500, 2000, 2**15)
# Past this N only the kind "long record" goes, since the reference costs time for each step.
LONGEST_SHORT = 300

CASES_PER_MODEL = 6  # they share a derivation, which takes longer than most cases do
MAX_UNKNOWNS = 5


class Draft:
    """Collects a case's parameters.

    Whatever shapes the formulas is drawn from ``form``, which is seeded by the model's number,
    and never depends on a value. Values are drawn from ``rng``, which is seeded by the case's.
    """

    case_type = Case

    def __init__(self, number: int, turn: int) -> None:
        self.form = random.Random(f"model {number // CASES_PER_MODEL}")
        self.rng = random.Random(f"case {number}")
        self.turn = turn  # how many cases of this kind came before
        self.values: dict[str, float] = {}
        self.max_unknowns = MAX_UNKNOWNS
        self.time, self.interval = n, 1.0
        self._required: list[str] = []
        self._optional: list[str] = []

    def choose_size(self, longest: int = LONGEST_SHORT) -> None:
        """Draw N: a tenth from 1 to 4, a third beside a switch, the others up to ``longest``."""
        beside = [s + side for s in SWITCHES for side in (-1, 0, 1) if s < longest]
        chance = self.rng.random()
        if chance < 0.1:
            self.values["N"] = self.rng.randint(1, 4)
        elif chance < 0.43 and beside:
            self.values["N"] = self.rng.choice(beside)
        else:
            self.values["N"] = round(5 * (longest / 5) ** self.rng.random())

    def choose_interval(self, low: float, high: float) -> None:
        """Sample at the times n·dt, with dt from 10^low to 10^high."""
        self.interval = self.power(low, high)
        self.time = n * self.known("dt", self.interval)

    @property
    def size(self) -> int:
        """N."""
        return int(self.values["N"])

    @property
    def duration(self) -> float:
        """The length of the record, in the units of ``time``."""
        return self.size * self.interval

    def power(self, low: float, high: float) -> float:
        """Draw a value from 10^low to 10^high, with three digits."""
        return rounded(10 ** self.rng.uniform(low, high), 3)

    def between(self, low: float, high: float) -> float:
        """Draw a value with four digits."""
        return rounded(self.rng.uniform(low, high), 4)

    def sign(self) -> int:
        """Draw -1 or 1."""
        return self.rng.choice((-1, 1))

    def known(self, stem: str, value: float) -> Formula:
        """Add a known parameter, under a name of its own."""
        name, count = stem, 1
        while name in self.values:
            count += 1
            name = f"{stem}_{count}"
        self.values[name] = rounded(value, 15)  # what float64 holds of any decimal
        return Formula(name)

    def unknown(self, stem: str, value: float) -> Formula:
        """Add an unknown parameter."""
        parameter = self.known(stem, value)
        self._required.append(parameter.head)
        return parameter

    def either(self, stem: str, value: float) -> Formula:
        """Add a parameter that may be chosen as unknown. Its value is cut to six digits."""
        parameter = self.known(stem, rounded(value, 6))
        self._optional.append(parameter.head)
        return parameter

    def finish(self, mean: Formula | Sequence[Formula], **fields: Any) -> Case:
        """Choose the unknowns, sometimes add a quantity or a prior, and return the case."""
        means = [mean] if isinstance(mean, Formula) else mean
        if isinstance(fields.get("variance"), Formula):
            fields["variance"] = [fields["variance"]] * len(means)
        wanted = max(self.form.randint(1, self.max_unknowns) - len(self._required), 0)
        chosen = self._required + self.form.sample(self._optional, min(wanted, len(self._optional)))
        unknown = [name for name in self.values if name in chosen]
        if "quantities" not in fields and self.form.random() < 0.3:
            fields["quantities"] = {"Q": self._quantity(unknown)}
        if self.form.random() < 0.15:
            name = self.form.choice(unknown)
            std = (abs(self.values[name]) or 1) * self.power(-4, 3)
            fields["prior_std"] = {name: self.known("prior", rounded(std, 3))}
        case = self.case_type(unknown, self.values, means, **fields)
        return replace(case, values={k: v for k, v in self.values.items() if k in case.names})

    def _quantity(self, unknown: list[str]) -> Formula:
        """Return a function of one or two unknowns that is smooth at any values."""
        x, *others = map(Formula, self.form.sample(unknown, min(2, len(unknown))))
        y = others[0] if others else N
        return self.form.choice(
            [x + y, x - N * y, x * y, x / (1 + y**2), atan(x) + y, x + log(1 + y**2), x * sqrt(N)]
        )


def rounded(value: float, digits: int) -> float:
    """Return a value as it would be typed with so many digits."""
    return float(f"{value:.{digits}g}")

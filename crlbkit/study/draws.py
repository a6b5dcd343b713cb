"""The distributions that a study draws values from, which are also the priors of its searches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from crlbkit.core.errors import InputError
from crlbkit.core.schema import validate
from crlbkit.core.units import parse_value
from crlbkit.study.spec import DrawSpec


@dataclass(frozen=True)
class Draw:
    """A distribution: ``kind`` with its two numbers, and perhaps a random sign."""

    kind: str
    first: float
    second: float
    random_sign: bool

    def sample(self, rng: np.random.Generator) -> float:
        """Draw a value."""
        if self.kind == "log_uniform":
            value = math.exp(rng.uniform(math.log(self.first), math.log(self.second)))
        else:
            value = getattr(rng, self.kind)(self.first, self.second)
        return -value if self.random_sign and rng.random() < 0.5 else value

    @property
    def extremes(self) -> list[float]:
        """Values that the model must be able to take."""
        ends = [self.first] if self.kind == "normal" else [self.first, self.second]
        return ends + [-end for end in ends] if self.random_sign else ends


Prior: TypeAlias = Mapping[str, Draw]
"""Independent distributions of some unknowns, by name."""


def read_draw(given: Mapping[str, Any], where: str, unit: str | None) -> Draw:
    """Read a distribution as a study file writes it."""
    spec = validate(DrawSpec, given, where)
    kind = next(kind for kind in ("uniform", "log_uniform", "normal") if getattr(spec, kind))
    first, second = (parse_value(value, f"{where}.{kind}", unit) for value in getattr(spec, kind))
    if kind == "normal" and not (math.isfinite(first) and 0 < second < math.inf):
        raise InputError(f"{where}: normal takes a mean and a positive standard deviation.")
    floor = 0 if kind == "log_uniform" else -math.inf
    if kind != "normal" and not floor < first < second < math.inf:
        raise InputError(
            f"{where}: {kind} takes a lower and then a higher end, both positive for a log."
        )
    return Draw(kind, first, second, spec.random_sign)

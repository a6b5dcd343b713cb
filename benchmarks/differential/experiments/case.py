"""A case that may use any key of a model file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from benchmarks.differential.case import Case
from benchmarks.differential.experiments.densities import CUSTOM
from benchmarks.differential.experiments.formulas import Defined, parts
from benchmarks.differential.formulas import Formula


@dataclass(frozen=True)
class Experiment(Case):
    """A `Case` with the further keys. Its ``limit_in`` may name a column, whose zeros then move.

    Its ``family`` may be a key of `densities.CUSTOM`, which crlbkit is given as a log-density.
    """

    parameters: Mapping[str, Formula] = field(default_factory=dict)
    """Those of the family, where it takes others than a mean and a variance."""
    thresholds: Sequence[Formula] = ()
    noise: Mapping[str, Formula] = field(default_factory=dict)
    """The variance of each process's step."""
    ar1_coefficient: Formula | None = None
    repeats: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        """Every formula of the model."""
        further = [*self.parameters.values(), *self.thresholds, *self.noise.values()]
        return [*super().formulas, *further, *filter(None, [self.ar1_coefficient, self.repeats])]

    @property
    def model(self) -> dict[str, Any]:
        """The keyword arguments of `crlbkit.Model`, as text, but for the data."""
        every_part = [part for formula in self.formulas for part in parts(formula)]
        definitions = [p for p in every_part if isinstance(p, Defined) and p.index != "m"]
        noise: dict[str, Any] = {process: str(level) for process, level in self.noise.items()}
        if self.ar1_coefficient:
            noise["ar1"] = {"variance": noise["ar1"], "coefficient": str(self.ar1_coefficient)}
        further = {
            "family": self._family_table() if self.parameters else self.family,
            "noise": noise,
            "define": {part.head: str(part.arguments[0]) for part in definitions},
            "repeats": self.repeats and str(self.repeats),
            "totals": {name: list(members) for name, members in self.totals.items()},
        }
        return super().model | {key: value for key, value in further.items() if value}

    def _family_table(self) -> dict[str, Any]:
        if self.family in CUSTOM:
            density = CUSTOM[self.family]
            table = {
                "name": "custom",
                "log_density": str(density.log_density(**self.parameters)),
                "support": list(density.support),
            }
            return table | {"discrete": True} if density.discrete else table
        table = {"name": self.family} | {key: str(f) for key, f in self.parameters.items()}
        if self.thresholds:
            table["thresholds"] = [str(threshold) for threshold in self.thresholds]
        return table

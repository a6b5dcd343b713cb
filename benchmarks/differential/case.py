"""One model at one set of values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from benchmarks.differential.formulas import Formula


@dataclass(frozen=True)
class Case:
    """The arguments of `crlbkit.Model`, as formula trees, and the values, N among them."""

    unknown: Sequence[str]
    values: Mapping[str, float]
    mean: Sequence[Formula]
    variance: Sequence[Formula] = ()
    covariance: Formula | None = None
    family: str = "gaussian"
    quantities: Mapping[str, Formula] = field(default_factory=dict)
    prior_std: Mapping[str, Formula] = field(default_factory=dict)
    limit_in: str | None = None
    """Where the model reads 0/0, the name that approaches its value in the limit."""
    kind: str = ""
    number: int = 0
    data: Mapping[str, Sequence[float]] = field(default_factory=dict)
    totals: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def formulas(self) -> list[Formula]:
        """Every formula of the model."""
        formulas = [*self.mean, *self.variance, *self.quantities.values(), *self.prior_std.values()]
        return [*formulas, self.covariance] if self.covariance else formulas

    @property
    def names(self) -> set[str]:
        """N, and the names in the formulas."""
        return {"N"}.union(*(formula.names for formula in self.formulas))

    @property
    def model(self) -> dict[str, Any]:
        """The keyword arguments of `crlbkit.Model`, as text, but for the data."""
        arguments = {
            "unknown": list(self.unknown),
            "family": self.family,
            "mean": [str(formula) for formula in self.mean],
            "variance": [str(formula) for formula in self.variance],
            "covariance": self.covariance and str(self.covariance),
            "quantities": {name: str(formula) for name, formula in self.quantities.items()},
            "prior_std": {name: str(formula) for name, formula in self.prior_std.items()},
        }
        return {key: value for key, value in arguments.items() if value}

    @property
    def arguments(self) -> dict[str, Any]:
        """All keyword arguments of `crlbkit.Model`."""
        return self.model | {"data": dict(self.data)} if self.data else self.model

    @property
    def given(self) -> dict[str, float]:
        """The values for `bound`. N is left to its default if it is the number of rows of data."""
        if any(len(column) == self.values["N"] for column in self.data.values()):
            return {name: value for name, value in self.values.items() if name != "N"}
        return dict(self.values)

    def __str__(self) -> str:
        """Return Python that reproduces the case."""
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())
        return f"model = crlbkit.Model({arguments})\ncrlbkit.bound(model, {self.given!r})"

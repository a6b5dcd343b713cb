"""One estimated quantity."""

from dataclasses import dataclass

from crlbkit.core.units import format_with_error


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error, which is NaN from an estimator that states none."""

    value: float
    std: float
    unit: str

    def __str__(self) -> str:
        return format_with_error(self.value, self.std, self.unit)

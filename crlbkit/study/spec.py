"""The study file: what may be written in it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from crlbkit.applications import DEFAULT_MODEL
from crlbkit.core.counts import whole_number
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.schema import Schema, parse_toml, read_text
from crlbkit.study.bundled import bundled


def _count(least: int, most: int) -> BeforeValidator:
    def read(value: object) -> int:
        number = whole_number(value, "it")
        if not least <= number <= most:
            raise InputError(f"it must be a whole number from {least} to {most:,}, not {value}.")
        return number

    return BeforeValidator(read)


class DrawSpec(Schema):
    """A value drawn anew for each trial."""

    uniform: tuple[Any, Any] | None = None
    log_uniform: tuple[Any, Any] | None = None
    normal: tuple[Any, Any] | None = None
    random_sign: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.uniform, self.log_uniform, self.normal].count(None) != 2:
            raise InputError("give one of uniform, log_uniform and normal.")
        return self


class RangeSpec(Schema):
    """Evenly spaced values."""

    linear: tuple[Any, Any] | None = None
    log: tuple[Any, Any] | None = None
    points: Annotated[int, _count(2, 10**6)]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.linear is None) == (self.log is None):
            raise InputError("give either linear or log, as in { linear = [5, 50], points = 10 }.")
        return self


class EstimatorSpec(Schema):
    """An estimator, with what to call it and keyword arguments for it."""

    use: Any
    label: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)


class Limits(Schema):
    """Part of a sweep, ends included."""

    min: Any = None
    max: Any = None


class Requirement(Schema):
    """What an estimator must achieve."""

    estimator: str
    quantity: str | None = None
    min_efficiency: float | None = Field(None, gt=0, allow_inf_nan=False)
    bound: str | None = None
    max_rmse: Any = None
    max_failure_rate: float = Field(0.0, ge=0, le=1)
    where: dict[str, Limits] = Field(default_factory=dict)


class StudySpec(Schema):
    """A whole study file."""

    title: str | None = None
    model: Any = DEFAULT_MODEL
    data: Any = None
    known: tuple[str, ...] = ()
    trials: Annotated[int, _count(2, 10**15)] = 300
    seed: Annotated[int, _count(0, 2**64)] = 1
    estimators: list[Any] | dict[str, Any] = Field(default_factory=lambda: ["ml"])
    values: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)
    ranges: dict[str, Any] = Field(default_factory=dict)
    bounds: tuple[str, ...] = ()
    require: tuple[Requirement, ...] = ()
    gross_error: float = Field(10.0, gt=0, allow_inf_nan=False)
    max_core_hours: float = Field(50.0, gt=0)


def read_study(study: "str | Path | Mapping[str, Any]") -> tuple[dict[str, Any], str, Path]:
    """Return a study's contents, what to call it in a message, and where its paths start."""
    if isinstance(study, Mapping):
        return dict(study), "study", Path()
    if not isinstance(study, str | Path):
        raise InputError(f"A study is a name, a path or a dict, not {study!r:.60}.")
    path = bundled().get(study, Path(study)) if isinstance(study, str) else study
    if path.is_dir():
        raise InputError(
            f"{study} is a folder, and a study is needed here. To go on with an unfinished run, or "
            "to replay a trial, name the study that it came from."
        )
    if not path.suffix and not path.is_file():
        raise InputError(f"There is no study or file '{study}'. {suggest(str(study), bundled())}")
    return parse_toml(read_text(path), str(study)), str(study), path.parent

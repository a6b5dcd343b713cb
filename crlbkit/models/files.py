"""Model files: the user's, and the catalogue's."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from crlbkit.core.errors import InputError
from crlbkit.core.schema import Schema, parse_toml, read_text, validate
from crlbkit.models.index import locate
from crlbkit.symbolic.data_table import Data
from crlbkit.symbolic.model import Model, with_data


class Claim(Schema):
    """A formula that someone states for a bound, a Fisher entry or a gradient's entry."""

    bound: str | None = None
    fisher: tuple[str, str] | None = None
    gradient: tuple[str, str] | None = None
    equals: Any = None
    leading: Any = None
    known: tuple[str, ...] = ()
    min_N: int = Field(1, ge=1)

    @model_validator(mode="after")
    def _one_subject_and_one_formula(self) -> Self:
        if [self.bound, self.fisher, self.gradient].count(None) != 2:
            raise InputError("a claim is about one of bound, fisher and gradient. Give one.")
        if (self.equals is None) == (self.leading is None):
            raise InputError("a claim has either equals or leading. Give one.")
        return self


class _Contents(Schema):
    description: str = ""
    family: str | dict[str, Any] = "gaussian"
    unknown: Any
    mean: Any = None
    variance: Any = None
    covariance: Any = None
    noise: Any = None
    quantities: dict[str, Any] | None = None
    values: dict[str, Any] | None = None
    prior_std: dict[str, Any] | None = None
    units: dict[str, str] | None = None
    define: dict[str, Any] | None = None
    data: str | dict[str, Any] | None = None
    repeats: Any = None
    totals: dict[str, Any] | None = None
    ranges: dict[str, Any] | None = None
    claims: tuple[Claim, ...] = ()


@dataclass(frozen=True)
class ModelFile:
    """A model and the claims made about it."""

    model: Model
    claims: tuple[Claim, ...] = ()


def load(
    reference: "str | Path | Model", folder: Path = Path(), data: "Data | None" = None
) -> ModelFile:
    """Load a model by its name in the catalogue, or by its path from ``folder``.

    ``data`` replaces the model's own; as a path, it starts at ``folder`` too.
    """
    if isinstance(data, str | Path):
        data = folder / data
    if isinstance(reference, Model):
        return ModelFile(reference if data is None else with_data(reference, data))
    path = locate(reference, folder)
    text = read_text(path)
    if data is None and not isinstance(_contents(text, path).data, str):
        return _self_contained(text, path)
    return _model_file(text, path, data)


@lru_cache(maxsize=32)
def _contents(text: str, path: Path) -> _Contents:
    return validate(_Contents, parse_toml(text, str(path)), str(path))


@lru_cache(maxsize=32)
def _self_contained(text: str, path: Path) -> ModelFile:
    """Keep a model that reads no other file, so that its derivation is kept too."""
    return _model_file(text, path, None)


def _model_file(text: str, path: Path, data: "Data | None") -> ModelFile:
    contents = dict(_contents(text, path))
    claims, own_data = contents.pop("claims"), contents.pop("data")
    if data is None:
        data = path.parent / own_data if isinstance(own_data, str) else own_data
    try:
        return ModelFile(Model(name=path.stem, data=data, **contents), claims)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

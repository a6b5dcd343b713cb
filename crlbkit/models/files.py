"""Model files: the user's, and the catalogue's."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from crlbkit.core.errors import InputError
from crlbkit.core.schema import Schema, parse_toml, read_text, validate
from crlbkit.models.index import locate
from crlbkit.symbolic.model import Model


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
    quantities: dict[str, Any] | None = None
    values: dict[str, Any] | None = None
    prior_std: dict[str, Any] | None = None
    units: dict[str, str] | None = None
    claims: tuple[Claim, ...] = ()


@dataclass(frozen=True)
class ModelFile:
    """A model and the claims made about it."""

    model: Model
    claims: tuple[Claim, ...] = ()


def load(reference: "str | Path | Model", folder: Path = Path()) -> ModelFile:
    """Load a model by its name in the catalogue, or by its path from ``folder``."""
    if isinstance(reference, Model):
        return ModelFile(reference)
    path = locate(reference, folder)
    return _from_text(read_text(path), path)


@lru_cache(maxsize=32)
def _from_text(text: str, path: Path) -> ModelFile:
    contents = dict(validate(_Contents, parse_toml(text, str(path)), str(path)))
    claims = contents.pop("claims")
    try:
        return ModelFile(Model(name=path.stem, **contents), claims)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

"""From what a user calls a model to its provider."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from crlbkit.applications import BUILT_IN_MODELS, imported
from crlbkit.core.errors import InputError
from crlbkit.providers.provider import ModelProvider

if TYPE_CHECKING:
    from crlbkit.symbolic.data_table import Data
    from crlbkit.symbolic.model import Model

ModelLike: TypeAlias = "str | Path | Model | WithData"


@dataclass(frozen=True)
class WithData:
    """A model whose table of data is to be replaced, as by ``--data``.

    The public functions have no keyword for this, since a parameter may be called ``data``.
    """

    model: "str | Path | Model"
    data: "Data | None"


def built_in_provider(name: object) -> ModelProvider | None:
    """Return the provider of a built-in model, or None if this is not the name of one."""
    if not (isinstance(name, str) and name in BUILT_IN_MODELS):
        return None
    provider: ModelProvider = imported(BUILT_IN_MODELS[name].provider)()
    return provider


def find_provider(model: ModelLike, folder: Path = Path()) -> ModelProvider:
    """Return the provider of a name, of a `Model`, or of a file whose path starts at ``folder``."""
    data = None
    if isinstance(model, WithData):
        data = model.data
        model = model.model
    if (provider := built_in_provider(model)) is not None:
        if data is not None:
            raise InputError(f"The built-in model {model} takes no data. Remove it.")
        return provider
    from crlbkit.models.files import load
    from crlbkit.providers.formula_model import FormulaProvider

    loaded = load(model, folder, data)
    return FormulaProvider(
        loaded, str(model) if isinstance(model, str | Path) else loaded.model.name
    )

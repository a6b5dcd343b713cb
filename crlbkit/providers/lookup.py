"""From what a user calls a model to its provider."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from crlbkit.applications import BUILT_IN_MODELS, imported
from crlbkit.providers.provider import ModelProvider

if TYPE_CHECKING:
    from crlbkit.symbolic.model import Model

ModelLike: TypeAlias = "str | Path | Model"


def built_in_provider(name: object) -> ModelProvider | None:
    """Return the provider of a built-in model, or None if this is not the name of one."""
    if not (isinstance(name, str) and name in BUILT_IN_MODELS):
        return None
    provider: ModelProvider = imported(BUILT_IN_MODELS[name].provider)()
    return provider


def find_provider(model: ModelLike, folder: Path = Path()) -> ModelProvider:
    """Return the provider of a name, of a `Model`, or of a file whose path starts at ``folder``."""
    if (provider := built_in_provider(model)) is not None:
        return provider
    from crlbkit.models.files import load
    from crlbkit.providers.formula_model import FormulaProvider

    loaded = load(model, folder)
    return FormulaProvider(
        loaded, str(model) if isinstance(model, str | Path) else loaded.model.name
    )

"""`verify`: check the built-in formulas, or a model and the claims made about it."""

from crlbkit.applications import ALL_CHECKS, imported
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.providers.lookup import ModelLike, find_provider
from crlbkit.verification.checks import Verification


@sympy_defaults()
def verify(model: "ModelLike | None" = None) -> Verification:
    """Check formulas by routes that share no code with them.

    Parameters
    ----------
    model
        With none, all built-in models, against their published formulas. For a model file, its
        derived Fisher matrix and each of its claims.
    """
    checks = imported(ALL_CHECKS)() if model is None else find_provider(model).checks()
    return Verification(tuple(checks))

"""`assert_formula`: a claim inside a user's own tests."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from crlbkit.core.names import names_in
from crlbkit.core.schema import validate
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.models.files import Claim
from crlbkit.providers.lookup import ModelLike, find_provider
from crlbkit.verification.checks import Check
from crlbkit.verification.claims import TOLERANCE, check_claim

if TYPE_CHECKING:
    from crlbkit.symbolic.reader import Formula


@sympy_defaults()
def assert_formula(
    model: ModelLike,
    formula: "Formula | Callable[..., float]",
    *,
    bound: str | None = None,
    fisher: tuple[str, str] | None = None,
    gradient: tuple[str, str] | None = None,
    leading: bool = False,
    known: str | Iterable[str] = (),
    min_N: int = 1,
    rtol: float = TOLERANCE,
) -> Check:
    """Raise AssertionError, with a counter-example, unless a formula is right.

    Parameters
    ----------
    model
        A built-in name, the path of a model file, or a `Model`.
    formula
        Text, a SymPy expression, or a function whose arguments are named after the model's values.
    bound, fisher, gradient
        What the formula is for. Give one: a quantity's variance bound, the Fisher entry of two
        unknowns, or the derivative of a quantity by an unknown.
    leading
        Whether the formula is only the leading term as N grows.
    known
        Unknowns to take as known.
    min_N
        The smallest N that the formula is meant for.
    rtol
        The relative error allowed in an exact formula's value.
    """
    __tracebackhide__ = True
    stated = {
        "bound": bound,
        "fisher": fisher,
        "gradient": gradient,
        "known": names_in(known),
        "min_N": min_N,
    }
    claim = validate(
        Claim, {**stated, "leading" if leading else "equals": formula}, "assert_formula"
    )
    check = check_claim(find_provider(model).claims_evaluator(claim.known), claim, rtol)
    if not check.passed:
        raise AssertionError(
            f"The formula for the {check.subject} is {check.status}: {check.evidence}"
        )
    return check

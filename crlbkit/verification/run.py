"""`verify`: check the built-in formulas, or a model and the claims made about it."""

from collections.abc import Iterator

from crlbkit.bounds.evaluate import ModelLike, engine_source
from crlbkit.core.errors import InputError
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.models.files import load
from crlbkit.models.index import BUILT_IN
from crlbkit.verification import line_checks, sawtooth_checks
from crlbkit.verification.checks import Check, Verification
from crlbkit.verification.claims import check_claim
from crlbkit.verification.errata import errata
from crlbkit.verification.model_checks import fisher_check
from crlbkit.verification.paper import PAPER, Printed


@sympy_defaults()
def verify(model: "ModelLike | None" = None) -> Verification:
    """Check formulas by routes that share no code with them.

    Parameters
    ----------
    model
        With none, all built-in models, against the paper. For a model file, its derived Fisher
        matrix and each of its claims.
    """
    if model is None or (isinstance(model, str) and model in BUILT_IN):
        return Verification(tuple(built_in_checks(model, PAPER)))
    loaded = load(model)
    checks = [fisher_check(engine_source(loaded.model, ()))]
    for place, claim in enumerate(loaded.claims, start=1):
        try:
            checks.append(check_claim(loaded.model, claim))
        except InputError as error:
            raise InputError(f"{model}, claim {place}: {error}") from None
    return Verification(tuple(checks))


def built_in_checks(name: str | None, printed: Printed) -> Iterator[Check]:
    """Yield the checks of one built-in model, or of all."""
    if name != "sawtooth":
        link = name != "slope-noise-line"
        yield from line_checks.symbolic_line(printed)
        yield from line_checks.symbolic_link(printed) if link else ()
        yield from line_checks.precise_line(printed)
        yield from line_checks.precise_link(printed) if link else ()
        yield from line_checks.matrix_formula(printed)
        yield from line_checks.simulated_scores(printed)
    if name in (None, "sawtooth"):
        yield from sawtooth_checks.density_checks()
        yield from sawtooth_checks.quadrature_checks()
    if name is None:
        yield from errata(printed)

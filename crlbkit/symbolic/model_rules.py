"""What a model must satisfy, whatever its values, to be studied and to have a bound."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy as sp

from crlbkit.applications import ADVICE_ON_JUMPS
from crlbkit.core.errors import InputError, suggest
from crlbkit.core.names import spell
from crlbkit.families.family import Family, Irregularity
from crlbkit.symbolic.functions import JUMPS
from crlbkit.symbolic.printing import as_text
from crlbkit.symbolic.special import BESSEL
from crlbkit.symbolic.steps import N, m, n

MAX_UNKNOWNS = 64
MAX_FORMULAS = 64


def check_beside_noise(family: Family, means: int, *, has_other_noise: bool) -> None:
    """Refuse a family, a variance or a list of means that ``[noise]`` cannot go with."""
    if family.covariance_replaces is None:
        raise InputError(
            f"[noise] is a sum of Gaussian processes, and the family is {family.name}. "
            "Remove one of the two."
        )
    if has_other_noise:
        raise InputError(
            "[noise] takes the place of a variance or a covariance. Keep one; a variance "
            "can go under [noise] as white."
        )
    if means > 1:
        raise InputError("[noise] goes with one observation a step. Give one mean.")


def check_real(
    family: Family, distribution: Iterable[sp.Expr], always_real: Iterable[sp.Expr]
) -> None:
    """Refuse a complex formula where the family, or any family, needs a real one."""
    if any(formula.has(sp.I) for formula in always_real):
        raise InputError("Variances, quantities and priors are real. Remove the 1j or use re.")
    if family.real_parts == 1 and any(formula.has(sp.I) for formula in distribution):
        raise InputError('The model is complex. Set family = "complex-gaussian".')


def check_quantities(labels: Collection[str], names_in_formulas: Collection[str]) -> None:
    """Refuse too many quantities, and one whose name is taken."""
    if len(labels) > MAX_FORMULAS:
        raise InputError(f"A model may have {MAX_FORMULAS} quantities. Remove some.")
    for label in labels:
        if spell(label) in names_in_formulas or not label.strip():
            raise InputError(
                f"quantities: '{label}' is empty or also a name in a formula. Rename it, "
                "or write its formula out where it is used."
            )


def check_unknowns(unknown: Sequence[sp.Symbol], distribution: Iterable[sp.Expr]) -> None:
    """Refuse too many unknowns, and one that is repeated or that no observation depends on."""
    if not 1 <= len(set(unknown)) == len(unknown) <= MAX_UNKNOWNS:
        raise InputError(f"unknown must list 1 to {MAX_UNKNOWNS} names, each once.")
    used = {symbol for formula in distribution for symbol in formula.free_symbols}
    for symbol in unknown:
        if symbol not in used:
            others = sorted(s.name for s in used - {n, m, N, *unknown})
            hint = f" {suggest(symbol.name, others)}" if others else ""
            raise InputError(
                f"The model never uses the unknown '{symbol}'. Use it or remove it.{hint}"
            )


def moving_jump(formulas: Iterable[sp.Expr], unknown: Sequence[sp.Symbol]) -> Irregularity | None:
    """Look for a function that jumps as an unknown varies."""
    for formula in formulas:
        for jump in sorted(formula.atoms(*JUMPS), key=sp.default_sort_key):
            if jump.has(*unknown):
                cause = f"{as_text(jump)} jumps as an unknown varies, so no Cramér–Rao bound holds."
                return Irregularity(cause, ADVICE_ON_JUMPS)
    return None


def check_derivatives(
    distribution: Collection[sp.Expr], quantities: Collection[sp.Expr], unknown: Sequence[sp.Symbol]
) -> None:
    """Refuse a quantity that jumps, and a derivative by an unknown that has no formula."""
    if (jump := moving_jump(quantities, unknown)) is not None:
        raise InputError(" ".join(jump))
    for formula in (*distribution, *quantities):
        for bessel in formula.atoms(*BESSEL):
            if bessel.args[0].has(*unknown):
                raise InputError(
                    f"The order of {as_text(bessel)} holds an unknown, and the derivative by "
                    "an order has no closed form. Make the order known; it comes first."
                )


def check_known(
    repeats: sp.Expr | None, prior_std: Mapping[sp.Symbol, sp.Expr], unknown: Sequence[sp.Symbol]
) -> None:
    """Refuse repeats and priors that are not fixed before the experiment."""
    if repeats is not None and repeats.is_positive is False:
        raise InputError(f"repeats must be positive, not {as_text(repeats)}.")
    if repeats is not None and repeats.has(sp.I, *unknown):
        raise InputError("repeats is complex or depends on an unknown. Use known names.")
    for symbol, std in prior_std.items():
        if std.has(*unknown):
            raise InputError(f"prior_std.{symbol} depends on an unknown. Use known names.")

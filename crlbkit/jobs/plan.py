"""`plan`: the shortest record, or the value of another known, that meets targets."""

from collections.abc import Iterable, Mapping

from crlbkit.bounds.kinds import take_kind
from crlbkit.bounds.planning.result import Plan, make_plan
from crlbkit.core.names import names_in
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.providers.lookup import ModelLike, find_provider


@sympy_defaults()
def plan(
    model: ModelLike,
    values: Mapping[str, object] | None = None,
    /,
    *,
    target: Mapping[str, float | str],
    solve: str = "N",
    known: str | Iterable[str] = (),
    **more_values: object,
) -> Plan:
    """Find the smallest N, or the value of another known, at which the bound meets targets.

    Parameters
    ----------
    model, values, known, **more_values
        As for `bound`, with single values. ``kind="ziv-zakai"`` chooses that bound here too.
    target
        The largest standard deviation allowed for each quantity.
    solve
        What to solve for. For anything but N, the answer is the nearest value to the given or
        default one at which the targets go from met to missed. It has the sign of that value,
        unless it is in dB. The message gives both ends of a window.
    """
    kind = take_kind(more_values)
    provider, given = find_provider(model), {**(values or {}), **more_values}
    evaluator = provider.evaluator_of(kind, names_in(known))
    return make_plan(evaluator, provider.written_values(), given, target, solve)

"""`bound`: a bound of a model at given values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from crlbkit.bounds.kinds import take_kind
from crlbkit.bounds.result import Bound, evaluate
from crlbkit.bounds.values import reading_warnings
from crlbkit.core.names import names_in
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.providers.lookup import ModelLike, find_provider

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BoundResult(Bound):
    """A `Bound` that can draw itself."""

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw the least standard deviation against the range of values, and return the axes.

        Parameters
        ----------
        ax
            Matplotlib axes; by default those of a new figure in the current style.
        quantity
            Whose bound to draw; by default the first one's.
        """
        from crlbkit.reporting.bound_plot import plot_bound  # loads Matplotlib

        return plot_bound(self, ax, quantity)


@sympy_defaults()
def bound(
    model: ModelLike,
    values: Mapping[str, object] | None = None,
    /,
    *,
    known: str | Iterable[str] = (),
    **more_values: object,
) -> BoundResult:
    """Return the Cramér–Rao bound of a model, or its Ziv–Zakai bound.

    Parameters
    ----------
    model
        A built-in name, the path of a model file, or a `Model`.
    values, **more_values
        N, and whatever differs from the model's defaults. Each is a number in the model's units,
        text such as ``"10ns"`` or ``"100..1e4:20:log"``, or an array; arrays broadcast.
        ``kind="ziv-zakai"`` gives the Ziv–Zakai bound on the mean squared error, for unknowns that
        are uniform on the model's ranges. A number under ``kind`` is a value like any other.
    known
        Unknowns to take as known.
    """
    kind = take_kind(more_values)
    provider, given = find_provider(model), {**(values or {}), **more_values}
    evaluator = provider.evaluator_of(kind, names_in(known))
    result = evaluate(evaluator, given)
    warnings = reading_warnings(evaluator, provider.written_values(), given)
    return replace(BoundResult(**vars(result)), warnings=warnings + result.warnings)

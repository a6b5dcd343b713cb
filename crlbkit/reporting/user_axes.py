"""Drawing on a user's own axes, in their own style."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from crlbkit.core.errors import InputError
from crlbkit.core.names import resolve
from crlbkit.reporting import style


def given_or_new(ax: Axes | None) -> Axes:
    """Return the axes, or those of a new pyplot figure, which a notebook or `show` displays."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"plot draws on one Matplotlib Axes, not on {ax!r:.60}. To choose what is drawn, "
            "write plot(quantity=NAME)."
        )
    return ax


def chosen(quantity: str | None, quantities: Sequence[str]) -> str:
    """Return the quantity that was named, or else the first."""
    if quantity is None:
        return quantities[0]
    return resolve(quantity, quantities, "plot: there is no quantity")


def finish(ax: Axes) -> Axes:
    """Add a legend, and keep a name with $ in it from being read as a formula."""
    if handles := style.legend_handles([ax]):
        style.add_legend(ax, handles, fontsize="small")
    for text in (ax.xaxis.label, ax.yaxis.label, ax.set_title(ax.get_title("left"), loc="left")):
        text.set_parse_math(False)
    return ax

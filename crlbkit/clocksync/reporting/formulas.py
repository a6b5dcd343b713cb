"""The clock models' formulas, as a report shows them."""

from crlbkit.clocksync.derivation import link_text
from crlbkit.core.document import Block, prose


def sawtooth_formulas() -> list[Block]:
    """Return the density behind the exact bound, and then the unwrapped bounds."""
    introduction = prose(
        r"""A round trip takes $y_n = \alpha + W_n + \psi \, \operatorname{mod}_1(\beta n +
        \gamma + V_n)$. With $x = (y - \alpha)/\psi$, $s_w = \sigma_w/|\psi|$ and
        $m_k = \beta n + \gamma + k$ for whole $k$, SymPy derives its density, from whose scores
        the exact bound follows by quadrature:"""
    )
    return [introduction, *link_text.density_formulas(), *unwrapped_formulas()]


def unwrapped_formulas() -> list[Block]:
    """Return the bounds of the link with its wraps removed."""
    return [
        prose("With the wraps removed, and one of distance and phase known, the bounds are"),
        *link_text.unwrapped_formulas(),
    ]

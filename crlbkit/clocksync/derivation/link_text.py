"""The derivations for the clock link: with its wraps removed, and as it is."""

import sympy as sp

from crlbkit.clocksync.derivation.unwrapped_results import derive_unwrapped
from crlbkit.clocksync.symbolic import density, link_equations
from crlbkit.core.document import Block, Document, Equation, Heading, prose
from crlbkit.derivation.model_text import model_document
from crlbkit.derivation.notation import Notation
from crlbkit.symbolic.rational import first_terms

LINK = Notation(
    {
        "distance": r"\rho",
        "frequency_offset": r"f_\mathrm{d}",
        "phase": r"\phi",
        "round_trip": r"\delta_\leftrightarrow",
        "clock_period": r"T_\mathrm{M}",
        "period": r"T_\mathrm{S}",
        "sample_period": r"T_\mathrm{s}",
        "reply_delay": r"\delta_0",
        "wave_speed": "c",
        "jitter": r"\sigma_v",
        "noise": r"\sigma_w",
        "offset": r"\tilde{\alpha}",
        "slope": r"\tilde{\beta}",
        "wrapped": "u_n",
    }
)
_SAMPLE = Notation(
    {
        "centre": "m_k",
        "jitter": r"\sigma_v",
        "noise": "s_w",
        "spread": "s",
        "residual": "r",
        "low": "a",
        "high": "b",
        "height": "h",
        "mass": "P",
        "density": "f_k",
        "at_low": "e_a",
        "at_high": "e_b",
        "d_shift": r"D_\mathrm{shift}",
        "d_noise": r"D_\mathrm{noise}",
    }
)


def _crlb(name: str) -> str:
    return rf"\operatorname{{CRLB}}_\mathrm{{u}}({LINK.name(name)})"


def _link() -> list[Block]:
    return [
        Heading("The link"),
        prose(
            r"""One node, with clock period $T_\mathrm{M}$, sends a pulse every
            $T_\mathrm{s} = K T_\mathrm{M}$. The other, at distance $\rho$, waits for its own
            clock's next edge and answers $\delta_0$ later. That clock has period $T_\mathrm{S}$
            and phase $\phi$. The $n$th round trip takes"""
        ),
        Equation([f"y_n = {LINK(link_equations.MEASURED)} + W_n"]),
        Equation(
            [rf"u_n = \operatorname{{mod}}_1\left({LINK(link_equations.CYCLES)} + V_n\right)"]
        ),
        prose(
            r"""The jitter $V_n$ and the noise $W_n$ are white, Gaussian and independent, with
            standard deviations $\sigma_v$ and $\sigma_w$. The frequency offset and the time of
            flight are"""
        ),
        LINK.definitions(
            {r.lhs: r.rhs for r in (link_equations.OFFSET_RELATION, link_equations.FLIGHT_RELATION)}
        ),
    ]


def _gradients(maps: link_equations.ParameterMaps) -> list[Block]:
    return [
        LINK.equation(rf"\nabla {LINK(s)}^\mathsf{{T}}", g.T) for s, g in maps.gradients.items()
    ]


def line_document() -> Document:
    """Derive the bound of the line whose noise grows with its slope."""
    return model_document(derive_unwrapped().line, LINK)


def unwrapped_formulas() -> list[Block]:
    """Return the unwrapped model's bounds, with the letters they use."""
    derived = derive_unwrapped()
    letters = {s: derived.steps[s] for s in (link_equations.sigma2, *derived.line.abbreviations)}
    return [
        LINK.definitions(letters),
        *(LINK.equation(_crlb(name), bound) for name, bound in derived.bounds.items()),
    ]


def unwrapped_document() -> Document:
    """Derive the bounds of the link with its wraps removed."""
    derived, maps = derive_unwrapped(), link_equations.unwrapped_maps()
    (null_vector,) = derived.link_inverse.null_space
    blocks = [
        *_link(),
        Heading("Removing the wraps"),
        prose(
            r"""Suppose that an oracle undoes $\operatorname{mod}_1$. What is left is a line,
            $\tilde{\alpha} + \tilde{\beta} n$, in Gaussian noise. Collecting powers of $n$ gives"""
        ),
        LINK.definitions(
            {s: maps.forward[s] for s in (link_equations.offset, link_equations.slope)}
        ),
        prose(
            r"""The jitter reaches the data multiplied by $T_\mathrm{S}$, which is unknown.
            Solving the slope's equation for it gives"""
        ),
        LINK.equation(LINK(link_equations.period), maps.period),
        prose(
            r"""So the variance is $\sigma_0^2 + (\sigma_1 + \tilde{\beta} \sigma_2)^2$. This is
            the model `slope-noise-line`, with"""
        ),
        LINK.definitions(
            {
                s: maps.forward[s]
                for s in (link_equations.sigma0, link_equations.sigma1, link_equations.sigma2)
            }
        ),
        prose(
            r"""Its derivation gives the Fisher matrix of $(\tilde{\alpha}, \tilde{\beta})$ and
            its inverse, where $u = \sigma_1 + \tilde{\beta} \sigma_2$ and $v$ is the variance:"""
        ),
        LINK.equation("F", derived.fisher),
        LINK.equation("F^{-1}", derived.inverse),
        Heading("Distance and phase cannot both be found"),
        prose(
            r"""The data depend on three quantities through two parameters. The derivative of
            $(\tilde{\alpha}, \tilde{\beta})$ by $(\rho, f_\mathrm{d}, \phi)$ is"""
        ),
        LINK.equation("J", link_equations.unwrapped_jacobian()),
        prose(r"and the Fisher matrix of the three is $J^\mathsf{T} F J$. It is singular:"),
        LINK.equation(
            rf"J^\mathsf{{T}} F J {LINK(null_vector)}", (derived.link_fisher * null_vector).expand()
        ),
        prose(
            r"""A longer distance and a later phase cancel, so both are unbounded. The frequency
            offset does not change along that direction, and keeps its bound. From here on the
            distance is bounded with the phase known, and the phase with the distance known."""
        ),
        Heading("From the line back to the link"),
        prose("Solving the two equations above for one quantity at a time gives"),
        *(LINK.equation(LINK(symbol), value) for symbol, value in maps.backward.items()),
        prose(
            r"""Differentiate by $(\tilde{\alpha}, \tilde{\beta})$, with $T_\mathrm{S}$ a function
            of $\tilde{\beta}$, and then write $\tilde{\alpha}$ in the link's terms:"""
        ),
        *_gradients(maps),
        Heading("The bounds"),
        prose(r"Each is $\nabla g^\mathsf{T} F^{-1} \nabla g$. In the link's terms,"),
        *unwrapped_formulas(),
        Heading("Long records"),
        prose("Dividing numerator by denominator in falling powers of $N$ leaves"),
        *(
            LINK.series(_crlb(name), first_terms(bound, 2))
            for name, bound in derived.bounds.items()
        ),
        prose(
            """These bound estimators that are given the unwrapped data and one of distance and
            phase. They say nothing of estimators that see the wraps, whose places carry
            information of their own. The model `sawtooth` has that bound."""
        ),
    ]
    return Document("The bound of the unwrapped link", blocks)


def density_formulas() -> list[Block]:
    """Return the density of one sample, with the letters it uses."""
    branch, tex = density.branch(), _SAMPLE
    steps = branch.steps
    return [
        Equation([r"p(y) = \frac{1}{|\psi|} \sum_k f_k, \qquad f_k = h P"]),
        tex.definitions({density.height: steps[density.height], density.mass: branch.mass}),
        tex.definitions({s: steps[s] for s in (density.spread, density.residual)}),
        tex.definitions({s: steps[s] for s in (density.low, density.high)}),
    ]


def sawtooth_document() -> Document:
    """Derive the exact bound of the link."""
    maps, branch, tex = link_equations.sawtooth_maps(), density.branch(), _SAMPLE
    blocks = [
        *_link(),
        prose(
            r"""This is the sawtooth $y_n = \alpha + W_n + \psi \operatorname{mod}_1(\beta n +
            \gamma + V_n)$, with"""
        ),
        LINK.definitions(maps.forward),
        prose(r"The amplitude $\psi$ is tied to $\beta$, and the three others can be solved for:"),
        LINK.equation(LINK(link_equations.period), maps.period),
        *(LINK.equation(LINK(symbol), value) for symbol, value in maps.backward.items()),
        Heading("The density of one sample"),
        prose(
            r"""Put $x = (y - \alpha)/\psi$ and $s_w = \sigma_w/|\psi|$. Then $x$ is $u$ plus noise
            of deviation $s_w$. The wrap adds some whole number $k$ to bring $u$ into $[0, 1)$, so
            $u$ is Gaussian about one of the centres $m_k = \beta n + \gamma + k$. On that branch,
            $u$ and $x$ have the joint density"""
        ),
        Equation([tex(sp.powsimp(density.JOINT))]),
        prose("The exponent is quadratic in $u$. Completing the square shows a Gaussian with"),
        Equation(
            [rf"\text{{mean }} {tex(branch.mean)}, \qquad \text{{deviation }} {tex(branch.std)}"]
        ),
        prose(
            """Integrating it from 0 to 1 leaves a height $h$ times the mass $P$ between $a$ and
            $b$, which are 0 and 1 measured in its deviations. Summing over the branches,"""
        ),
        *density_formulas(),
        prose("Where $a$ and $b$ lie in one tail that difference cancels, so the code uses"),
        tex.equation("P", branch.tail_mass),
        Heading("The scores"),
        prose(
            r"""A score is a derivative of $\log p$: the sum of the branches' derivatives over the
            sum of the branches. Write $e_a$ and $e_b$ for $h$ times the standard Gaussian density
            at $a$ and at $b$. The derivatives of $f_k$ by $\alpha/\psi$ (shift), by $m_k$ (centre),
            by $m_k$ with $x - m_k$ held (wrap), and by $\log \sigma_v$ and $\log s_w$ are"""
        ),
        *(tex.equation(rf"D_\mathrm{{{d}}}", branch.derivative(d)) for d in density.DIRECTIONS),
        prose(
            r"""The outer noise $\sigma_w$ is a known number of seconds, so a change in $\psi$
            moves $x$, $s_w$ and the factor $1/|\psi|$. By $\log |\psi|$,"""
        ),
        tex.equation(r"D_\mathrm{scale}", branch.scale),
        prose(r"With $S$ the score in each direction, the chain rule gives"),
        Equation(
            [
                r"S_\alpha = \frac{S_\mathrm{shift}}{\psi}, \qquad S_\beta = n S_\mathrm{centre} + "
                r"\frac{\mathrm{d} \log |\psi|}{\mathrm{d} \beta} S_\mathrm{scale}, \qquad "
                r"S_\gamma = S_\mathrm{centre}"
            ]
        ),
        Heading("The bound"),
        prose("The samples are independent, so the Fisher matrix is"),
        Equation([r"F_{ij} = \sum_{n=0}^{N-1} \int S_i S_j \, p(y) \, \mathrm{d}y"]),
        prose(
            r"""The integrals have no closed form. They depend on $n$ only through the distance of
            $\beta n + \gamma$ from a whole number, so they are tabulated once by quadrature. Far
            from a wrap $e_a$ and $e_b$ vanish, and the sample is one of a line. Near a wrap
            $D_\mathrm{wrap}$ does not vanish, and this is what separates $\gamma$ from $\alpha$,
            and phase from distance. Each bound is $\nabla g^\mathsf{T} F^{-1} \nabla g$, with the
            gradients by $(\alpha, \beta, \gamma)$"""
        ),
        *_gradients(maps),
        prose(
            r"""Unless $\beta$ is a fraction with a small denominator, a long record visits every
            distance from the wrap equally often. The integrals can then be replaced by their
            means, and the sums of $1$, $n$ and $n^2$ make the bounds fall as $1/N$ for distance
            and phase and as $1/N^3$ for the frequency offset."""
        ),
        Heading("When the model is regular"),
        prose(
            r"""A sawtooth jumps, but its density does not. With $\sigma_v > 0$ and $\sigma_w > 0$
            each $f_k$ is positive on the whole line and smooth in every parameter, and it has
            Gaussian tails, so derivatives pass through the sum and the integral. The scores then
            have mean zero and finite variance, which is all that the bound asks."""
        ),
        prose(
            r"""With $\sigma_v = 0$ the mean jumps as a sample crosses a wrap. With $\sigma_w = 0$
            the ends of the density's support move with $\alpha$. In both cases the information is
            infinite and no Cramér–Rao bound exists. The approach to them is gradual: when few
            samples fall within $\sigma_v$ of a wrap, the bound rests on those few, and no
            estimator comes near it at every phase."""
        ),
    ]
    return Document("The exact bound of the sawtooth link", blocks)

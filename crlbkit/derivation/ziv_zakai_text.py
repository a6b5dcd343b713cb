"""The section of a derivation on the Ziv–Zakai bound."""

from collections.abc import Iterator

import sympy as sp

from crlbkit.core.document import Block, Equation, Heading, Paragraph, prose
from crlbkit.core.names import listing
from crlbkit.core.units import format_value, full_turn
from crlbkit.derivation.notation import Notation
from crlbkit.symbolic.distance import DistanceFormula
from crlbkit.symbolic.model import targets

_DISTANCE = r"d^2(\boldsymbol{\theta}, \boldsymbol{\delta})"


def ziv_zakai_section(formula: DistanceFormula, tex: Notation) -> Iterator[Block]:
    """Write out the distance function and the integral that it goes into."""
    model = formula.model
    offsets = {
        offset.name: rf"\delta_{{{tex(unknown)}}}"
        for unknown, offset in zip(model.unknown, formula.offsets, strict=True)
    }
    ranges = (
        f"{name} from {' to '.join(format_value(e, model.units.get(name, '')) for e in ends)}"
        for name, ends in model.ranges.items()
    )
    yield Heading("The Ziv–Zakai bound")
    yield Paragraph(f"Let the unknowns be independent and uniform: {listing(ranges)}.")
    yield from _distance(formula, Notation({**tex.names, **offsets}))
    yield from _integral(formula)


def _distance(formula: DistanceFormula, tex: Notation) -> Iterator[Block]:
    model = formula.model
    yield prose(
        r"The best test between $\boldsymbol{\theta}$ and $\boldsymbol{\theta} + "
        r"\boldsymbol{\delta}$ errs with probability $Q(d/2)$, where $Q$ is the upper tail of the "
        "standard normal distribution. The offset changes the mean by"
    )
    several = len(formula.differences) > 1
    changes = [rf"\Delta^{{({k})}}_n" for k in range(1, len(formula.differences) + 1)]
    changes = changes if several else [r"\Delta_n"]
    yield from map(tex.equation, changes, formula.differences)
    yield prose("and the distance function is")
    factor = "" if formula.factor == 1 else rf"\left({tex(formula.factor)}\right)"
    if formula.factor.is_Atom and factor:
        factor = tex(formula.factor)
    if model.covariance is not None:
        terms = [rf"{factor} \sum_{{n,m}} \Delta_n^* \, (C^{{-1}})_{{nm}} \, \Delta_m"]
    else:
        terms = [
            rf"{factor} \sum_{{n=0}}^{{N-1}} \frac{{|{change}|^2}}{{{tex(variance)}}}"
            for change, variance in zip(changes, model.variance, strict=True)
        ]
    yield Equation([f"{_DISTANCE} = {terms[0]}", *(f"+ {term}" for term in terms[1:])])
    if formula.closed is None:
        yield prose("The sum is taken numerically.")
    else:
        yield prose("In closed form, with its limit taken where it reads 0/0,")
        closed = sp.Add(*(formula.factor * term for term in sp.Add.make_args(formula.closed.value)))
        yield tex.equation(_DISTANCE, closed)
    if free := [u.name for u, s in zip(model.unknown, formula.shift_invariant, strict=True) if s]:
        yield Paragraph(f"It depends on {listing(free)} through the offset alone.")


def _integral(formula: DistanceFormula) -> Iterator[Block]:
    model = formula.model
    yield prose(
        r"For an unknown, or any linear function $\mathbf{a}^\mathsf{T}\boldsymbol{\theta}$ of "
        "them, the mean squared error of every estimator obeys"
    )
    yield Equation(
        [
            r"\operatorname{MSE} \geq \int_0^\infty h \, \max_{h' \geq h} \mathcal{A}(h')"
            r" \, \mathrm{d}h"
        ]
    )
    yield Equation(
        [
            r"\mathcal{A}(h) = \max_{\mathbf{a}^\mathsf{T}\boldsymbol{\delta} = h} "
            r"\frac{1}{|\mathcal{R}|} "
            r"\int_{\mathcal{R} \cap (\mathcal{R} - \boldsymbol{\delta})} "
            r"Q\left(\frac{d(\boldsymbol{\theta}, "
            r"\boldsymbol{\delta})}{2}\right) \mathrm{d}\boldsymbol{\theta}"
        ]
    )
    yield prose(
        r"Here $\mathcal{R}$ is the box of the ranges, and $|\mathcal{R}|$ its volume. The first "
        "maximum fills the valleys, and the second chooses the offsets of the other unknowns. "
        "Where a range is one period of the mean, such an offset wraps around it. "
        "Both integrals are taken numerically."
    )
    if angles := [name for name in formula.linear_targets if full_turn(model.units.get(name, ""))]:
        yield Paragraph(
            f"The error of {listing(angles)} is wrapped. If its range is over half a turn, the "
            "outer integral ends at half a turn, and a peak beyond 0.29 of a turn fills the "
            "valleys to half its height."
        )
    if others := [name for name in targets(model) if name not in formula.linear_targets]:
        yield Paragraph(f"The bound leaves out what is no linear function: {listing(others)}.")

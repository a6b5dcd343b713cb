"""Families whose information is had by quadrature over y, or by summation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from crlbkit.families.family import Family, y
from crlbkit.families.integrals import Integrand, linear_sums


class IntegratedFamily(Family):
    """The information is the covariance of the scores, ``R' R``, with R found numerically."""

    @property
    def numeric_route(self) -> str:
        """The word for how the mean over y is taken."""
        return "summation" if self.discrete else "quadrature"

    def landmarks(self) -> list[sp.Expr]:
        """Return the y at which the density may peak or have a kink: the zeros of its sums."""
        sums = linear_sums(self._centred(self.log_density)).values()
        return [-intercept / slope for slope, intercept in sums]

    def other_form(self) -> tuple[sp.Expr, sp.Expr] | None:
        """Return an expression, and a form of the log-density to use where that is positive."""
        return None

    def score(self, place: int) -> sp.Expr:
        """Return the derivative of the log-density by the parameter at this place."""
        return self.log_density.diff(list(self.parameters.values())[place])

    def informative(self, varying: Sequence[int]) -> list[int]:
        """Leave out the parameters whose score is the same at every y, and so has no variance."""
        return [place for place in varying if self.score(place).has(y)]

    def integrand(self, varying: Sequence[int]) -> Integrand:
        """Return what is integrated for the `informative` ones of these parameters.

        It holds no location, so that steps which differ only in that share one integral.
        """
        low, high = map(self._centred, self.support)
        ends = [end for end in (low, high) if not end.is_infinite]
        integrand = Integrand(
            self._centred(self.log_density),
            tuple(self._centred(self.score(place)) for place in self.informative(varying)),
            tuple(symbol for key, symbol in self.parameters.items() if key != self.location),
            (low, high),
            self.discrete,
            tuple(dict.fromkeys([sp.S.Zero, *self.landmarks(), *ends])),
        )
        if (other := self.other_form()) is None:
            return integrand
        (switch, density), symbols = other, list(self.parameters.values())
        scores = (density.diff(symbols[place]) for place in self.informative(varying))
        return replace(integrand, switch=switch, other_form=(density, *scores))

    def _centred(self, expression: sp.Expr) -> sp.Expr:
        if self.location is None:
            return expression
        return expression.xreplace({self.parameters[self.location]: sp.S.Zero})

    def sources(self, varying: Sequence[int]) -> tuple[sp.Matrix, list[sp.Expr]]:
        """Make each row of R a source."""
        informative, root = self.informative(varying), self.integrand(varying).root()
        weights = sp.zeros(len(varying), max(len(informative), 1))
        for column, place in enumerate(informative):
            weights[list(varying).index(place), :] = root[:, column].T
        return weights, [sp.S.One] * weights.cols

    @cached_property
    def information(self) -> sp.Matrix:
        """``R' R``, for all the parameters."""
        weights, _ = self.sources(range(len(self.parameters)))
        return weights * weights.T

    def explanation(self) -> str:
        return (
            r"The information on these parameters is the covariance of the scores, which are the "
            rf"derivatives $g_i$ of $\log p(y)$ by them. It is found by {self.numeric_route} over "
            r"$y$ at each step, with a checked error. Its entries are"
        )

    def shown_information(self) -> str:
        low, high = map(sp.latex, self.support)
        product = r"(g_i - \operatorname{E} g_i)\,(g_j - \operatorname{E} g_j)\,p(y)"
        if self.discrete:
            return rf"\sum_{{y={low}}}^{{{high}}} {product}"
        return rf"\int_{{{low}}}^{{{high}}} {product}\,dy"

    def chain_rule(self) -> str:
        return (
            r"Write that matrix, for the parameters that hold an unknown and whose score depends "
            r"on $y$, as $R^\mathsf{T} R$, and let $G$ have their gradients as its columns. By the "
            r"chain rule, each column $\mathbf{d}$ of $G R^\mathsf{T}$ adds "
            r"$\mathbf{d}\mathbf{d}^\mathsf{T}/s$ to the information on the unknowns. "
            "Here these are"
        )

"""Families whose log-density is linear in a few functions of y, the sufficient statistics."""

from functools import cached_property

import sympy as sp

from crlbkit.families.family import Family, y


class ExponentialFamily(Family):
    """Needs no integral: the scores and the Hessian are linear in the same statistics.

    Every score has the mean 0. Those equations give the means of the statistics, and so that of
    the Hessian.
    """

    @cached_property
    def information(self) -> sp.Matrix:
        """``-E[Hessian of log p(y)]``, with 0 for a parameter that the support depends on."""
        symbols = list(self.parameters.values())
        free = [s for s in symbols if not any(end.has(s) for end in self.support)]
        scores = {symbol: self.log_density.diff(symbol) for symbol in free}
        statistics: dict[sp.Expr, sp.Symbol] = {}
        equations = [_in_statistics(score, statistics) for score in scores.values()]
        (solution,) = sp.linsolve(equations, list(statistics.values()))
        means = dict(zip(statistics.values(), solution, strict=True))

        def entry(i: int, j: int) -> sp.Expr:
            if symbols[i] not in free or symbols[j] not in free:
                return sp.S.Zero
            curvature = _in_statistics(scores[symbols[i]].diff(symbols[j]), statistics)
            return sp.factor(-curvature.xreplace(means))

        return sp.Matrix(len(symbols), len(symbols), entry)

    def explanation(self) -> str:
        symbols = ", ".join(map(sp.latex, self.parameters.values()))
        return (
            "Its first derivatives have the mean 0, which gives the mean of each function of $y$ "
            f"in them. Put those in the second derivatives. The information on $({symbols})$ is"
        )


def _in_statistics(expression: sp.Expr, statistics: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Write each term's factor that holds y as a symbol, which is entered in ``statistics``."""
    total = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(expression)):
        weight, statistic = term.as_independent(y, as_Add=False)
        total += weight * statistics.setdefault(statistic, sp.Dummy()) if term.has(y) else term
    return total

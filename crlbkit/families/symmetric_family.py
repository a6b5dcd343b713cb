"""Families with a location and a scale, whose density is symmetric about the location."""

import sympy as sp

from crlbkit.families.family import Family, y

mu = sp.Symbol("mu", real=True)
scale = sp.Symbol("b", positive=True)

u = sp.Symbol("u", positive=True)
"""A function of the standardised distance ``z = |y - μ|/b``, chosen by each family."""

_z = sp.Dummy("z", positive=True)


class SymmetricFamily(Family):
    """Takes means in a variable `u`, in which all that is to be averaged is a polynomial.

    Attributes
    ----------
    distance
        z as a function of u.
    """

    distance: sp.Expr
    location = "location"

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        """Average the two sides of the location, which leaves a polynomial in `u`."""
        above, below = (expression.subs(y, mu + side * scale * _z) for side in (1, -1))
        polynomial = self._in_u((above + below) / 2)
        moments = self._moments(max(polynomial.degree(), 0))
        terms = [c * moments[power] for (power,), c in polynomial.terms()]
        # Special functions come from the normalising constant, and are best read apart.
        parts = sp.Add.make_args(sp.expand_mul(sp.Add(*terms)))
        special = [sp.factor(part) for part in parts if part.atoms(sp.Function)]
        rational = sp.Add(*(part for part in parts if not part.atoms(sp.Function)))
        return sp.Add(*special) + sp.factor(rational)

    def _in_u(self, expression: sp.Expr) -> sp.Poly:
        even = sp.cancel(expression)
        return sp.Poly(sp.cancel(even.subs(_z, self.distance)), u)

    def _moments(self, highest: int) -> list[sp.Expr]:
        """Return the means of 1, u, u² and so on, by integration by parts (Stein's identity).

        For ``f = z u^k``, ``E[f' + f (log p)'] = 0``. That has ``u^(k+1)`` as its highest power.
        """
        slope = self._in_u(_z * self.log_density.subs(y, mu + scale * _z).diff(_z)).as_expr()
        z_times_du_dz = sp.cancel(self.distance / self.distance.diff(u))
        moments = [sp.S.One]
        for k in range(highest):
            identity = sp.Poly(u**k * (1 + slope) + (u**k).diff(u) * z_times_du_dz, u)
            top, *others = identity.all_coeffs()
            known = sum(c * m for c, m in zip(reversed(others), moments, strict=True))
            moments.append(sp.factor(-known / top))
        return moments

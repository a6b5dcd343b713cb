"""The real matrices of formulas that stand-alone code evaluates, from a model's derivation."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from crlbkit.derivation.real_form import heaviside
from crlbkit.symbolic.complex_parts import parts
from crlbkit.symbolic.fisher import Information, Row
from crlbkit.symbolic.model import Model, constraints, distribution, family_of, noise_of, repeats_of
from crlbkit.symbolic.nodes import DataValue
from crlbkit.symbolic.steps import m, n


def gradients(information: Information) -> sp.Matrix:
    """Return the gradient of each target, as a row."""
    return sp.Matrix([gradient.T for gradient in information.gradients.values()])


def weighted_rows(information: Information) -> sp.Matrix:
    """Return the rows J of step n, which adds J'J to the Fisher matrix.

    Each is a gradient over the root of its variance. A complex one gives two real rows. With a
    covariance, the rows are still to be whitened by it. R repeats multiply them by sqrt(R).
    """
    model = information.model
    halves, repeats = family_of(model).real_parts, repeats_of(model)
    rows = []
    for row in information.rows:
        if (mean := _mean_count(information, row)) is not None:
            rows.append(list(_count_row(information, mean) * sp.sqrt(repeats)))
            continue
        variance = row.variance if model.covariance is None else 1 / (halves * repeats)
        split = list(zip(*map(parts, row.gradient), strict=True))
        rows += [[entry / sp.sqrt(variance) for entry in half] for half in split[:halves]]
    return sp.Matrix(rows)


def _mean_count(information: Information, row: Row) -> sp.Expr | None:
    """Return a row's parameter if that may be 0 and is its own variance in a single record."""
    for constraint, _, margin in constraints(information.model):
        if (
            constraint.degenerate
            and row.variance == margin / repeats_of(information.model)
            and row.gradient == information.gradient(margin)
        ):
            return margin
    return None


def _count_row(information: Information, mean: sp.Expr) -> sp.Matrix:
    """Return grad(mean)/sqrt(mean), without the factors that would make it read 0/0.

    With mean = h exp(E) r and h free of the unknowns, it is
    sqrt(h) exp(E/2) (grad r + r grad E)/sqrt(r). This holds where a gate h is shut, and in a
    tail where exp(E) underflows. A factor of data, such as an exposure that may be 0, is a gate
    too, and leaves its sign in r.
    """
    gate, exponent, rest = sp.S.One, sp.S.Zero, sp.S.One
    for factor in sp.Mul.make_args(mean):
        if isinstance(factor, sp.exp):
            exponent += factor.exp
        elif _never_negative(factor) and not factor.has(*information.model.unknown):
            gate *= factor
        elif factor.has(DataValue) and not factor.has(*information.model.unknown):
            sign = 2 * heaviside(factor) - 1
            gate, rest = gate * factor * sign, rest * sign
        else:
            rest *= factor
    slope = information.gradient(rest) + rest * information.gradient(exponent)
    return slope * (sp.sqrt(gate) * sp.exp(exponent / 2) / sp.sqrt(rest))


def covariances(information: Information) -> tuple[sp.Matrix, list[int]]:
    """Return the covariance of steps n and m and its scaled derivatives, a row each.

    The list has the places of the unknowns that the derivatives are by. A complex entry x + iy
    is the real block [[x, -y], [y, x]]. The scale makes the Slepian–Bangs term
    tr(C^-1 C_i C^-1 C_j), which is halved for real data and multiplied by the repeats, a
    plain sum of products.
    """
    model, slopes = information.model, information.covariance_gradient
    assert model.covariance is not None
    assert slopes is not None
    varying = [place for place, slope in enumerate(slopes) if slope != 0]
    blocks = model.covariance.has(sp.I)
    halved = blocks or family_of(model).real_parts == 1  # a real block counts each term twice
    scale = sp.sqrt(repeats_of(model) / (2 if halved else 1))
    entries = map(parts, [model.covariance, *(scale * slopes[place] for place in varying)])
    return sp.Matrix([[x, -y, y, x] if blocks else [x] for x, y in entries]), varying


def domain(information: Information) -> list[sp.Expr]:
    """Return what must be positive at step n for the model to exist.

    The rows cannot be trusted to show it: the derivative of log(a) is finite for a negative a.
    A mean count that has a gradient does show, through the root that `_count_row` takes.
    """
    model = information.model
    shown = [_mean_count(information, row) for row in information.rows]
    margins = [
        margin if constraint.strict else heaviside(margin)
        for constraint, _, margin in constraints(model)
        if margin not in shown
    ]
    if (noise := noise_of(model)) is not None:
        margins += [r.margin if r.strict else heaviside(r.margin) for r in noise.requirements]
    return _undecided([*_operands(model), *margins])


def _operands(model: Model) -> list[sp.Expr]:
    """Return the repeats, and what must be positive for priors, logarithms and roots to be real."""
    found = [repeats_of(model), *model.prior_std.values()]
    for formula in distribution(model):
        for part in sp.preorder_traversal(formula):
            if part.has(sp.I, m):
                continue
            if isinstance(part, sp.log | sp.loggamma):
                found.append(part.args[0])
            elif part.is_Pow and _is_root(part.exp) and not _never_negative(part.base):
                found.append(heaviside(part.base))
    return found


def closed_domain(information: Information) -> list[sp.Expr]:
    """Return what must be positive at every step n for the closed forms to hold."""
    model = information.model
    found = [*_operands(model), *information.denominators]
    for constraint, _, margin in constraints(model):
        factors = sp.Mul.make_args(margin)
        found += _signs(f for f in factors if constraint.strict or not _never_negative(f))
    return _undecided(found)


def _signs(factors: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return expressions that are all positive only if the product is.

    They are tried with n as one wide interval, so a factor in n is reduced to its sign.
    """
    product, bases = sp.S.One, []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if not factor.has(n):
            product *= factor
        elif exponent.is_Integer:
            product *= sp.sign(base) ** abs(exponent)
        else:
            bases.append(base)
    return [product, *bases]


def _is_root(exponent: sp.Expr) -> bool:
    return not exponent.is_integer and bool(exponent.is_number or exponent.has(n))


def _never_negative(factor: sp.Expr) -> bool:
    if isinstance(factor, sp.Heaviside):
        return bool(factor.args[1].is_nonnegative)
    return isinstance(factor, sp.exp | sp.KroneckerDelta) or bool(factor.is_nonnegative)


def _undecided(conditions: Iterable[sp.Expr]) -> list[sp.Expr]:
    return [condition for condition in dict.fromkeys(conditions) if not condition.is_positive]


class Singular(NamedTuple):
    """What is left of a problem whose Fisher matrix algebra has proved singular.

    Attributes
    ----------
    fisher, gradients
        The problem with one unknown held fixed for each direction that the data cannot see.
        Where this matrix is regular, it gives the bounds of the targets that have one. The
        other targets' gradients are NaN.
    drifts
        How fast each target changes along those directions. Where it does, it is unbounded.
    """

    fisher: sp.Matrix
    gradients: sp.Matrix
    drifts: sp.Matrix


def _rate(gradient: sp.Matrix, direction: sp.Matrix) -> sp.Expr:
    """Return the slope along a direction. It is undefined where the direction is, as (1, 1/k)."""
    return abs(gradient.dot(direction)) / sum(abs(entry) for entry in direction)


def singular(information: Information) -> Singular | None:
    """Return the reduced problem, or None unless the Fisher matrix is singular at all values."""
    fisher, inverse = information.fisher, information.inverse
    if fisher is None or inverse is None or not inverse.null_space:
        return None
    whole = gradients(information)
    reduced, rows = sp.Matrix(fisher), whole.copy()
    drifts = sp.zeros(1, rows.rows)
    # The directions are in echelon form: each ends on an unknown that no other one moves.
    for direction in inverse.null_space:
        fixed = max(place for place, entry in enumerate(direction) if entry != 0)
        reduced[fixed, :], reduced[:, fixed] = sp.zeros(1, rows.cols), sp.zeros(rows.cols, 1)
        reduced[fixed, fixed] = 1
        rows[:, fixed] = sp.zeros(rows.rows, 1)
    for target, bound in enumerate(inverse.bounds.values()):
        if bound == sp.oo:
            drifts[target] = sum(_rate(whole[target, :], d) for d in inverse.null_space)
            rows[target, :] = sp.Matrix([[sp.nan] * rows.cols])
    return Singular(reduced, rows, drifts)

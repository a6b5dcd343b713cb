"""Any model's Fisher matrix, against finite differences of its definition."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.core.errors import InputError
from crlbkit.symbolic.model import Model
from crlbkit.verification.checks import Check, within
from crlbkit.verification.multiprecision import DIGITS, Evaluator, as_typed, confirmed, precision
from crlbkit.verification.probing import probes

_TOLERANCE = 1e-9
_STEP = 0.3  # a difference spans 10**-(this share of the digits), far under a limit's distance


class _Local(NamedTuple):
    """A formula's value at one step, and its derivative by each unknown."""

    value: Any
    slopes: list[Any]


def fisher_check(evaluator: ModelEvaluator) -> Check:
    """Check the derived Fisher matrix without SymPy's derivatives, and without its sums."""
    errors, subject, route = [], "derived Fisher matrix", "finite differences"
    for values in probes(evaluator, evaluator.names, 5, wide=False, sizes=(10, 3, 6, 2, 4)):
        try:
            derived = evaluator.fisher(values).value
        except InputError:
            continue
        compute = partial(_by_differences, evaluator.information.model, values)
        error = _scaled_error(derived, [float(x) for x in compute(precision(DIGITS[0]))])
        if not error <= _TOLERANCE:  # the differences themselves may be at fault
            error = _scaled_error(derived, confirmed(compute))
        if not np.isnan(error):
            errors.append(error)
    if not errors:
        evidence = "the model holds at none of the values tried; give [values]"
        return Check(subject, route, "undecided", evidence)
    return within(subject, route, errors, _TOLERANCE, f"{len(errors)} points")


@np.errstate(all="ignore")
def _scaled_error(derived: Any, entries: Sequence[float]) -> float:
    """Compare two matrices on the scale of a unit diagonal. NaN if either is not to be had."""
    plain = np.reshape(entries, derived.shape)
    sizes = np.sqrt(np.maximum(plain.diagonal(), derived.diagonal()))
    sizes[sizes == 0] = 1
    return float((abs(derived - plain) / sizes / sizes[:, None]).max())


def _by_differences(model: Model, values: Mapping[str, float], mp: Any) -> list[Any]:
    """Return the Fisher matrix row by row, from each family's textbook formula."""
    base, steps, size = as_typed(values, mp), range(int(values["N"])), len(model.unknown)

    def local(formula: sp.Expr, **indices: int) -> _Local:
        return _differences(model, formula, Evaluator(base | as_typed(indices, mp), mp))

    means = [local(formula, n=n) for formula in model.mean for n in steps]
    if model.family == "poisson":
        fisher = _weighted_products([(mean, 1 / mean.value) for mean in means if mean.value], size)
    elif model.covariance is None:
        variances = [local(formula, n=n) for formula in model.variance for n in steps]
        terms = [(mean, 1 / v.value) for mean, v in zip(means, variances, strict=True)]
        fisher = _weighted_products([*terms, *((v, v.value**-2 / 2) for v in variances)], size)
    else:
        entries = [[local(model.covariance, n=n, m=m) for m in steps] for n in steps]
        fisher = _slepian_bangs(means, entries, mp)
    fisher *= 2 if model.family == "complex-gaussian" else 1
    for symbol, std in model.prior_std.items():
        place = model.unknown.index(symbol)
        fisher[place, place] += Evaluator(base, mp)(std) ** -2
    return [mp.re(entry) for entry in fisher.flat]


def _differences(model: Model, formula: sp.Expr, origin: Evaluator) -> _Local:
    """Take central differences: at the values themselves or, failing that, very near them."""
    mp, unknown = origin.mp, [symbol.name for symbol in model.unknown]
    found = _Local(mp.nan, [mp.nan] * len(unknown))
    for place, near in enumerate(origin.approaches(unknown)):
        value, slopes = near(formula), []
        for name in unknown:
            step = mp.mpf(10) ** -round(_STEP * mp.dps) * (abs(origin.values[name]) or 1)
            up, down = (near.moved({name: change})(formula) for change in (step, -step))
            slopes.append((up - down) / (2 * step))
        if all(map(mp.isfinite, (value, *slopes))):
            found = _Local(value, slopes)
            # The information in a count of mean 0 reads 0/0, unless that mean stays 0 nearby.
            if value or place or model.family != "poisson":
                break
    return found


def _weighted_products(terms: Sequence[tuple[_Local, Any]], size: int) -> Any:
    """Return the sum of ``weight * conj(slope_i) * slope_j``."""
    total = np.zeros((size, size), dtype=object)
    for term, weight in terms:
        total += np.outer([slope.conjugate() * weight for slope in term.slopes], term.slopes)
    return total


def _slepian_bangs(means: Sequence[_Local], covariance: Sequence[Sequence[_Local]], mp: Any) -> Any:
    """Return ``d_i* inverse(C) d_j + trace(inverse(C) D_i inverse(C) D_j) / 2``."""
    unknowns = range(len(means[0].slopes))
    try:
        inverse = mp.matrix([[entry.value for entry in row] for row in covariance]) ** -1
    except (ZeroDivisionError, TypeError):  # singular to all these digits, or undefined
        return np.full((len(unknowns),) * 2, mp.nan, dtype=object)
    slopes = [mp.matrix([mean.slopes[i] for mean in means]) for i in unknowns]
    products = [
        inverse * mp.matrix([[entry.slopes[i] for entry in row] for row in covariance])
        for i in unknowns
    ]

    def entry(i: int, j: int) -> Any:
        steps = range(len(means))
        trace = mp.fdot((products[i][a, b], products[j][b, a]) for a in steps for b in steps)
        return (slopes[i].H * (inverse * slopes[j]))[0] + trace / 2

    return np.array([[entry(i, j) for j in unknowns] for i in unknowns], dtype=object)

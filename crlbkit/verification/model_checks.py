"""Any model's Fisher matrix, against finite differences of its definition."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from crlbkit.bounds.inversion import SETTLED
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.core.errors import InputError
from crlbkit.families.family import Observation
from crlbkit.symbolic.model import Model, family_of, observations, repeats_of
from crlbkit.verification.checks import Check, within
from crlbkit.verification.multiprecision import DIGITS, Evaluator, as_typed, confirmed, precision
from crlbkit.verification.precise_information import precise_information
from crlbkit.verification.probing import probes

_TOLERANCE = 1e-9
_STEP = 0.3  # a difference spans 10**-(this share of the digits), far under a limit's distance
# A slope under this share of the largest, as that of a distant peak, is lost in a difference.
_RESOLVED = 1e-100


class _Local(NamedTuple):
    """A formula's value at one step, and its derivative by each unknown."""

    value: Any
    slopes: list[Any]


def fisher_check(evaluator: ModelEvaluator) -> Check:
    """Check the derived Fisher matrix without SymPy's derivatives, and without its sums."""
    errors, subject, route = [], "derived Fisher matrix", "finite differences"
    # Each unknown may have a step of its own. A dense covariance that long would be too slow.
    is_dense = evaluator.information.model.covariance is not None
    longest = 10 if is_dense else max(10, len(evaluator.unknown))
    sizes = [min(size, evaluator.max_samples) for size in (longest, 3, 6, 2, 4)]
    tolerance = _TOLERANCE
    if evaluator.information.numeric_route:  # mpmath takes a second for each step's integrals
        sizes, route = [min(2, evaluator.max_samples)] * 2, f"{route} and mpmath's quadrature"
        tolerance = SETTLED  # all that a quadrature's result is held to
    for values in probes(evaluator, evaluator.names, len(sizes), wide=False, sizes=sizes):
        try:
            derived = evaluator.fisher(values).value
        except InputError:
            continue
        compute = partial(_by_differences, evaluator.information.model, values)
        error = _scaled_error(derived, [float(x) for x in compute(precision(DIGITS[0]))])
        if not error <= tolerance:  # the differences themselves may be at fault
            error = _scaled_error(derived, confirmed(compute))
        if not np.isnan(error):
            errors.append(error)
    if not errors:
        evidence = "the model holds at none of the values tried; give [values]"
        if evaluator.information.numeric_route:
            evidence = "at none of the values tried could both routes find the integrals"
        return Check(subject, route, "undecided", evidence)
    return within(subject, route, errors, tolerance, f"{len(errors)} points")


@np.errstate(all="ignore")
def _scaled_error(derived: Any, entries: Sequence[float]) -> float:
    """Compare two matrices on the scale of a unit diagonal. NaN if either is not to be had."""
    plain = np.reshape(entries, derived.shape)
    sizes = np.sqrt(np.maximum(plain.diagonal(), derived.diagonal()))
    sizes = np.maximum(sizes, _RESOLVED * sizes.max())
    sizes[sizes == 0] = 1
    return float((abs(derived - plain) / sizes / sizes[:, None]).max())


def _by_differences(model: Model, values: Mapping[str, float], mp: Any) -> list[Any]:
    """Return the Fisher matrix row by row, by the chain rule from the family's information."""
    base, steps = as_typed(values, mp), range(int(values["N"]))

    def local(formulas: Sequence[sp.Expr], **indices: int) -> list[_Local]:
        return _differences(model, formulas, Evaluator(base | as_typed(indices, mp), mp))

    if model.covariance is None:
        fisher: Any = sum(
            _chain_rule(model, observation, local(list(observation.values()), n=n), mp)
            for observation in observations(model)
            for n in steps
        )
    else:
        means = [local(model.mean, n=n)[0] for n in steps]
        entries = [[local([model.covariance], n=n, m=m)[0] for m in steps] for n in steps]
        fisher = family_of(model).real_parts * _slepian_bangs(means, entries, mp)
    fisher = fisher * Evaluator(base, mp)(repeats_of(model))
    for symbol, std in model.prior_std.items():
        place = model.unknown.index(symbol)
        fisher[place, place] += Evaluator(base, mp)(std) ** -2
    return [mp.re(entry) for entry in fisher.flat]


def _differences(model: Model, formulas: Sequence[sp.Expr], origin: Evaluator) -> list[_Local]:
    """Take central differences: at the values themselves or, failing that, very near them."""
    mp, unknown = origin.mp, [symbol.name for symbol in model.unknown]
    steps = {
        k: mp.mpf(10) ** -round(_STEP * mp.dps) * (abs(origin.values[k]) or 1) for k in unknown
    }
    found = [_Local(mp.nan, [mp.nan] * len(unknown))] * len(formulas)
    for near in origin.approaches(unknown):
        sides = [(near.moved({k: h}), near.moved({k: -h}), h) for k, h in steps.items()]
        tried = [
            _Local(
                near(formula), [(up(formula) - down(formula)) / (2 * h) for up, down, h in sides]
            )
            for formula in formulas
        ]
        if all(mp.isfinite(number) for one in tried for number in (one.value, *one.slopes)):
            found = tried
            # The information in a degenerate observation reads 0/0, unless it stays so nearby.
            if near is not origin or not _degenerate(model, found, mp):
                break
    return found


def _at_parameters(model: Model, parameters: Sequence[_Local], mp: Any) -> Evaluator:
    symbols = family_of(model).parameters.values()
    return Evaluator({s.name: p.value for s, p in zip(symbols, parameters, strict=False)}, mp)


def _degenerate(model: Model, parameters: Sequence[_Local], mp: Any) -> bool:
    at = _at_parameters(model, parameters, mp)
    return any(c.degenerate and not at(c.margin) for c in family_of(model).constraints)


def _chain_rule(
    model: Model, observation: Observation, parameters: Sequence[_Local], mp: Any
) -> Any:
    """Return ``conj(G) I G'``: G has the parameters' slopes, and I is the family's information."""
    total = np.zeros((len(model.unknown),) * 2, dtype=object)
    if _degenerate(model, parameters, mp):
        return total
    at = _at_parameters(model, parameters, mp)
    varying = [i for i, formula in enumerate(observation.values()) if formula.has(*model.unknown)]
    for (i, j), information in precise_information(family_of(model), varying, at).items():
        weighted = [slope.conjugate() * information for slope in parameters[i].slopes]
        total += np.outer(weighted, parameters[j].slopes)
    return total


def _slepian_bangs(means: Sequence[_Local], covariance: Sequence[Sequence[_Local]], mp: Any) -> Any:
    """Return ``d_i* inverse(C) d_j + trace(inverse(C) D_i inverse(C) D_j) / 2``."""
    unknowns = range(len(means[0].slopes))
    try:
        inverse = mp.matrix([[entry.value for entry in row] for row in covariance]) ** -1
    except (ZeroDivisionError, TypeError):  # singular to all these digits, or undefined
        return np.full((len(unknowns),) * 2, mp.nan, dtype=object)
    slopes = [mp.matrix([mean.slopes[i] for mean in means]) for i in unknowns]
    weighted = [inverse * slope for slope in slopes]
    products = {
        i: inverse * mp.matrix([[entry.slopes[i] for entry in row] for row in covariance])
        for i in unknowns
        if any(entry.slopes[i] for row in covariance for entry in row)
    }

    def entry(i: int, j: int) -> Any:
        of_means = mp.fdot(weighted[j], slopes[i], conjugate=True)
        if i not in products or j not in products:
            return of_means
        steps = range(len(means))
        trace = mp.fdot((products[i][a, b], products[j][b, a]) for a in steps for b in steps)
        return of_means + trace / 2

    return np.array([[entry(i, j) for j in unknowns] for i in unknowns], dtype=object)

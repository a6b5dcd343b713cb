"""Any model's Fisher matrix, against finite differences of its definition."""

import math
from collections.abc import Mapping
from typing import Any

from crlbkit.bounds.engine import EngineSource
from crlbkit.bounds.inversion import precision
from crlbkit.bounds.source import single
from crlbkit.core.errors import InputError
from crlbkit.symbolic.model import Model, distribution
from crlbkit.symbolic.program import Program
from crlbkit.verification.checks import Check, within
from crlbkit.verification.probing import probes


def fisher_check(source: EngineSource) -> Check:
    """Check the derived Fisher matrix without SymPy's derivatives, and without its sums."""
    errors, subject, route = [], "derived Fisher matrix", "finite differences"
    for values in probes(source, source.names, 5, wide=False, sizes=(10, 3, 6, 2, 4)):
        try:
            source.check(single(values))
            derived, _ = source.precise_fisher(values)
        except InputError:
            continue
        plain = _by_differences(source.information.model, values)
        size = range(len(derived))
        scale = [math.sqrt(plain[i][i]) or 1 for i in size]
        errors.append(
            [float(derived[i][j] - plain[i][j]) / (scale[i] * scale[j]) for i in size for j in size]
        )
    if not errors:
        return Check(
            subject,
            route,
            "undecided",
            "the model holds at none of the values tried; give [values]",
        )
    return within(subject, route, errors, 1e-9, f"{len(errors)} points")


def _by_differences(model: Model, values: Mapping[str, float]) -> list[list[float]]:
    mp, program = precision(100), Program(distribution(model))
    steps, count = range(int(values["N"])), len(model.mean)
    base = {name: mp.mpf(repr(value)) for name, value in values.items()}

    def moments(at: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return the means, and the covariance matrix or else the variances."""
        rows = [program.precise({"m": mp.mpf(n), **at, "n": mp.mpf(n)}, mp) for n in steps]
        means = mp.matrix([entry for row in rows for entry in row[:count]])
        if model.covariance is None:
            return means, mp.matrix([entry for row in rows for entry in row[-count:]])
        pairs = [[{**at, "n": mp.mpf(n), "m": mp.mpf(m)} for m in steps] for n in steps]
        return means, mp.matrix([[program.precise(pair, mp)[-1] for pair in row] for row in pairs])

    spread = moments(base)[1]
    inverse = None if model.covariance is None else spread**-1
    slopes = []
    for symbol in model.unknown:
        h = mp.mpf(10) ** -30 * (abs(base[symbol.name]) or 1)
        up, down = (moments(base | {symbol.name: base[symbol.name] + d}) for d in (h, -h))
        slopes.append([(a - b) / (2 * h) for a, b in zip(up, down, strict=True)])
    prior = Program(model.prior_std.get(symbol, 0) for symbol in model.unknown).precise(base, mp)

    def entry(i: int, j: int) -> float:
        (mean_i, spread_i), (mean_j, spread_j) = slopes[i], slopes[j]
        if inverse is None:
            live = [k for k in range(len(spread)) if spread[k]]
            of_mean = sum(mp.conj(mean_i[k]) * mean_j[k] / spread[k] for k in live)
            of_spread = sum(spread_i[k] * spread_j[k] / spread[k] ** 2 for k in live)
        else:
            of_mean = (mean_i.H * inverse * mean_j)[0]
            product = inverse * spread_i * inverse * spread_j
            of_spread = sum(product[k, k] for k in steps)
        weights = {"gaussian": (1, 0.5), "complex-gaussian": (2, 1), "poisson": (1, 0)}[
            model.family
        ]
        before = prior[i] ** -2 if i == j and prior[i] else 0
        return float(mp.re(weights[0] * of_mean + weights[1] * of_spread) + before)

    return [[entry(i, j) for j in range(len(slopes))] for i in range(len(slopes))]

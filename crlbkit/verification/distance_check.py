"""The Ziv–Zakai bound's distance function, against the model's definition in mpmath."""

from collections.abc import Mapping

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator
from crlbkit.bounds.ziv_zakai.distance import CompiledDistance, Distance
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.symbolic.distance import DistanceFormula
from crlbkit.symbolic.model import Model, family_of, repeats_of
from crlbkit.verification.checks import Check, within
from crlbkit.verification.multiprecision import Evaluator, as_typed, precision
from crlbkit.verification.probing import probes

_SIZES = (10, 3, 17)
_DIGITS = 50
_TOLERANCE = 1e-3  # a distance may be raised by this much for its rounding, with no warning
_RESOLVED = 1e-6  # a smaller distance leaves Q(d/2) at a half, and may be all rounding


@np.errstate(all="ignore")
def distance_check(formula: DistanceFormula, evaluator: BoundEvaluator) -> Check | None:
    """Compare d at seeded pairs in the ranges. None if the model holds at no values tried."""
    model, compiled, rng = formula.model, CompiledDistance(formula), np.random.default_rng(0)
    low, high = np.array(list(model.ranges.values())).T
    sizes, errors = [min(size, evaluator.max_samples) for size in _SIZES], []
    for values in probes(evaluator, evaluator.names, len(sizes), wide=False, sizes=sizes):
        first, second, elsewhere = rng.uniform(low, high, (3, len(low)))
        # Where d is said to depend on an unknown's offset alone, that is put to the test.
        place = np.where(formula.shift_invariant, elsewhere, first)
        try:
            distance = Distance(compiled, values)
            (derived,) = distance(place[None], (second - first)[None])
        except InputError:
            continue
        plain = _by_definition(model, values, first, second)
        if np.isfinite(plain) and not distance.blurred:
            errors.append((derived - plain) / max(plain, _RESOLVED))
    if not errors:
        return None
    route = "the Ziv–Zakai distance in mpmath"
    return within("distance function", route, errors, _TOLERANCE, f"{len(errors)} pairs")


def _by_definition(
    model: Model, values: Mapping[str, float], first: FloatArray, second: FloatArray
) -> float:
    """Return √(parts · repeats · Δs* C⁻¹ Δs), with the whole covariance C of each observation."""
    mp, steps = precision(_DIGITS), range(int(values["N"]))

    def at(place: FloatArray, **indices: int) -> Evaluator:
        unknown = dict(zip(model.ranges, place, strict=True))
        return Evaluator(as_typed({**values, **unknown, **indices}, mp), mp)

    total = 0
    for k, mean in enumerate(model.mean):
        change = mp.matrix([at(second, n=n)(mean) - at(first, n=n)(mean) for n in steps])
        if model.covariance is None:
            covariance = mp.diag([at(first, n=n)(model.variance[k]) for n in steps])
        else:
            rows = [[at(first, n=n, m=m)(model.covariance) for m in steps] for n in steps]
            covariance = mp.matrix(rows)
        try:
            total += mp.fdot(mp.lu_solve(covariance, change), change, conjugate=True)
        except (ZeroDivisionError, TypeError):  # it holds a 0/0, whose limit is not taken here
            return np.nan
    factor = family_of(model).real_parts * at(first)(repeats_of(model))
    return float(mp.sqrt(abs(factor * total)))

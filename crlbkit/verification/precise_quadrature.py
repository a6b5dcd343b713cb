"""The covariance of a family's scores, by mpmath's tanh-sinh quadrature or by a plain sum.

The scores are finite differences of the log-density. Of the bounds' own quadrature this takes
only a hint of where the mass lies, which the total of 1 then confirms.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement, count, pairwise
from typing import Any

import numpy as np

from crlbkit.families.family import y
from crlbkit.families.integrated_family import IntegratedFamily
from crlbkit.numeric.drawing import Quantiles
from crlbkit.verification.multiprecision import Evaluator, precision

_DIGITS = 150  # of the density, so that a difference has digits next to a cusp too
_STEP = "1e-30"
_QUADRATURE_DIGITS = 30  # so that the nodes come near enough to an end where the density diverges
_DEGREE = 4  # of the tanh-sinh rule, past which an interval is bisected
_TOLERANCE = 1e-12  # of an interval, as a share of the whole
_MOST_INTERVALS, _MOST_TERMS = 100, 20_000
_MASS_TOLERANCE = 1e-7
_CLEAR = 1e-3  # of the mass's width: a nearer hint would hide a mark from the rule
_HINTS = (1e-4, 0.5, 1 - 1e-4)  # the quantiles at which the support is cut


@lru_cache(maxsize=64)
def score_covariance(
    family: IntegratedFamily, varying: tuple[int, ...], values: tuple[float, ...]
) -> Any:
    """Return the matrix for the ``varying`` parameters, all NaN if it cannot be settled.

    Among the ``values`` of all the parameters, a location must be 0.
    """
    mp, size = precision(_DIGITS), len(varying)
    if not np.isfinite(values).all():
        return np.full((size, size), np.nan)
    names = [symbol.name for symbol in family.parameters.values()]
    base = {name: mp.mpf(value) for name, value in zip(names, values, strict=True)}
    arrays = {key: np.array([v]) for key, v in zip(family.parameters, values, strict=True)}
    quantiles = Quantiles(family, arrays)
    hints = [mp.mpf(quantiles(chance).item()) for chance in _HINTS]
    pairs = list(combinations_with_replacement(range(size + 1), 2))

    @cache
    def terms(point: Any) -> list[Any]:
        """Return the density times each product of two of 1 and the scores."""
        at = {**base, y.name: mp.mpf(point)}
        level = Evaluator(at, mp)(family.log_density)
        if not (isinstance(level, mp.mpf) and -1e4 < level < mp.inf):
            return [mp.zero] * len(pairs)
        factors = [mp.one]
        for place in varying:
            name, is_location = names[place], list(family.parameters)[place] == family.location
            step = mp.mpf(_STEP) * (abs(point if is_location else base[name]) or 1)
            moved = Evaluator({**at, name: base[name] + step}, mp)(family.log_density)
            slope = (moved - level) / step
            if not (base[name] or is_location):  # a density that is even in it has the score 0
                slope = (moved - Evaluator({**at, name: -step}, mp)(family.log_density)) / (
                    2 * step
                )
            factors.append(mp.re(slope))
        return [mp.exp(level) * factors[i] * factors[j] for i, j in pairs]

    at = Evaluator(base, mp)
    low, high = (mp.mpf(float(e)) if e.is_infinite else at(e) for e in family.support)
    if not all(map(mp.isfinite, hints)):
        totals = None
    elif family.discrete:
        totals = _summed(terms, low, high, hints)
    else:
        marks = [at(mark) for mark in family.integrand([]).landmarks]
        totals = _integrated(terms, pairs, low, high, hints, marks)
    if totals is None or not abs(totals[0] - 1) < _MASS_TOLERANCE:
        return np.full((size, size), np.nan)
    moments = np.zeros((size + 1, size + 1), dtype=object)
    for (i, j), total in zip(pairs, totals, strict=True):
        moments[i, j] = moments[j, i] = total / totals[0]
    return moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])


def _summed(terms: Callable[[Any], list[Any]], low: Any, high: Any, hints: Sequence[Any]) -> Any:
    """Sum outwards from the median, until the mass is found and the terms no longer count."""
    totals = np.array(terms(hints[1]))
    for distance in count(1):
        points = [k for k in (hints[1] - distance, hints[1] + distance) if low <= k <= high]
        added = sum(np.array(terms(point)) for point in points)
        totals = totals + added
        complete = totals[0] > 1 - _MASS_TOLERANCE and np.all(abs(added) <= 1e-20 * abs(totals))
        if complete or not points:
            return totals
        if distance > _MOST_TERMS:
            break
    return None


def _integrated(
    terms: Callable[[Any], list[Any]],
    pairs: Sequence[tuple[int, ...]],
    low: Any,
    high: Any,
    hints: Sequence[Any],
    marks: Sequence[Any],
) -> Any:
    """Integrate between the hints and marks, and bisect wherever mpmath's error is too large."""
    mp, fine = precision(_QUADRATURE_DIGITS), precision(_DIGITS)
    width = hints[2] - hints[0]
    # mpmath estimates errors as if an integral were about 1, so each term is scaled to that.
    inner = [np.array(terms(hints[0] + width * share)) for share in (0.1, 0.45, 0.9)]
    usual = np.sum([abs(one) / (one[0] or 1) for one in inner], axis=0)
    scales = [size or 1 for size in usual]
    marks = [mark for mark in marks if low <= mark <= high]  # the finite ends are among them
    clear = [hint for hint in hints if all(abs(hint - m) > _CLEAR * width for m in marks)]
    cuts = sorted({low, high, *marks, *clear})
    cuts = sorted({*cuts, *((a + b) / 2 for a, b in pairwise(cuts) if a in marks and b in marks)})

    def over(start: Any, end: Any) -> Any:
        """Return the integrals and their errors, in x with ``y = origin + step * x^power``."""
        from_end = not mp.isfinite(start) or end in marks
        origin, length = (end, start - end) if from_end else (start, end - start)
        step, reach = (length, 1) if mp.isfinite(length) else (fine.sign(length) * width, mp.inf)
        power = 3 if origin in marks else 1  # which tames a density that diverges there

        def integral(place: int) -> Any:
            def integrand(x: Any) -> Any:
                slope = abs(step) * power * fine.mpf(x) ** (power - 1)
                return mp.mpf(
                    terms(origin + step * fine.mpf(x) ** power)[place] * slope / scales[place]
                )

            return mp.quad(integrand, [0, reach], error=True, maxdegree=_DEGREE)

        return np.array([integral(place) for place in range(len(pairs))], dtype=object).T * scales

    found = {ends: over(*ends) for ends in pairwise(cuts)}
    while len(found) < _MOST_INTERVALS:
        totals = np.sum([integrals for integrals, _ in found.values()], axis=0)
        squares = {i: abs(total) for (i, j), total in zip(pairs, totals, strict=True) if i == j}
        sizes = np.array([mp.sqrt(squares[i] * squares[j]) or 1 for i, j in pairs])
        start, end = max(found, key=lambda ends: max(found[ends][1] / sizes))
        if max(found.pop((start, end))[1] / sizes) <= _TOLERANCE:
            return totals
        middle = (start + end) / 2
        if not mp.isfinite(middle):
            edge = start if mp.isfinite(start) else end
            middle = edge + fine.sign(middle) * (width + 8 * abs(edge - hints[1]))
        found |= {ends: over(*ends) for ends in ((start, middle), (middle, end))}
    return None

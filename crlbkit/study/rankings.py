"""Which estimator is best at the featured point, and how far each is from the bound there.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.core.names import listing
from crlbkit.core.units import format_value
from crlbkit.study.finding import Finding
from crlbkit.study.gaps import LEAST_GAP_DB, Gaps, compared, to_within, with_error_db
from crlbkit.study.limit_findings import in_quantities
from crlbkit.study.named_bound import BAYES, CRAMER_RAO
from crlbkit.study.series import featured_point, point_label
from crlbkit.study.statistics import Statistics

_MAX_RANKED_QUANTITIES = 6  # each gets a sentence, and more would bury the other findings
_MAX_NAMED = 3  # estimators above the bound that the first screen gives a figure for
_NEGLIGIBLE_ERROR = 0.1  # the first screen leaves out an error under this share of its gap
_RANKING_Z = 2  # standard errors by which one estimator counts as worse than another; about 95%


def standings(results: Statistics) -> Iterator[Finding]:
    """Say who is at the bound in all quantities, and how far above it the others are at worst.

    An estimator with failed trials there, or below the bound, has a warning instead.
    """
    p = featured_point(results)
    bound = BAYES if np.isfinite(results.bounds[BAYES.column][p]).any() else CRAMER_RAO
    quantities = np.flatnonzero(np.isfinite(results.bounds[bound.column][p])).tolist()
    if not quantities or not (bound is BAYES or results.trusted[p]):
        return
    gaps, called = Gaps(results, bound), results.called(bound)
    complete = ~results.failures[p][:, quantities].any(axis=1)
    at_bound = np.flatnonzero(complete & gaps.at_bound[p][:, quantities].all(axis=1))
    above_db = np.where(gaps.above[p] & np.isfinite(gaps.db[p]), gaps.db[p], 0)
    above = [e for e in np.argsort(above_db.max(axis=1)) if complete[e] and above_db[e].any()]

    full, short = [], []
    if at_bound.size:
        names = listing(results.names[e] for e in at_bound)
        within = to_within(gaps.within_db[p, at_bound][:, quantities].max())
        verb = "is" if len(at_bound) == 1 else "are"
        clause = f"{names} {verb} at the {called}{in_quantities(results, quantities)}, {within}"
        full, short = [clause], [clause]
    if above:
        up_to = "up to " if len(quantities) > 1 else ""
        target = "it" if at_bound.size else f"the {called}"
        exact, brief = [], []
        for e in above:
            q = int(above_db[e].argmax())
            db, se_db = gaps.db[p, e, q], gaps.se_db[p, e, q]
            form = f"is {up_to}{{}} above {target}" if e == above[0] else "{}"
            gap = with_error_db(db, se_db)
            where = f" ({results.quantities[q]})" if up_to else ""
            exact.append(f"{results.names[e]} {form.format(gap)}{where}")
            if se_db < _NEGLIGIBLE_ERROR * db:
                gap = f"{db:.1f} dB"
            brief.append(f"{results.names[e]} {form.format(gap)}")
        if len(brief) > _MAX_NAMED + 1:
            brief[_MAX_NAMED:] = [f"{len(brief) - _MAX_NAMED} others further"]
        full.append(listing(exact))
        short.append(listing(brief))
    if full:
        at = f"At {point_label(results, p)}"
        yield Finding(f"{at}, {'; '.join(full)}.", f"{at}, {'; '.join(short)}.")


def rankings(results: Statistics) -> Iterator[Finding]:
    """Name the estimator with the least MSE in each quantity."""
    p = featured_point(results)
    for q, name in enumerate(results.quantities[:_MAX_RANKED_QUANTITIES]):
        bound = BAYES if np.isfinite(results.bounds[BAYES.column][p, q]) else CRAMER_RAO
        mse = results.best_mse[p, :, q]
        ranked = [e for e in np.argsort(mse) if np.isfinite(mse[e])]
        if not ranked or results.bounds[bound.column][p, q] == math.inf:
            continue
        best, *others = ranked
        rmse = format_value(math.sqrt(mse[best]), results.unit(name), 3)
        sentence = (
            f"At {point_label(results, p)}, {results.names[best]} has "
            f"{'the least' if others else 'an'} RMS error in {name}: {rmse}"
        )
        gaps = Gaps(results, bound)
        if math.isfinite(gaps.db[p, best, q]):
            sentence += f", {gaps.describe(p, best, q)}"
        if comparisons := _against_the_best(results, p, q, best, others):
            sentence += f". On the same records, {'; '.join(comparisons)}"
        yield Finding(f"{sentence}.")
    if len(results.quantities) > _MAX_RANKED_QUANTITIES:
        yield Finding(
            f"These findings rank the first {_MAX_RANKED_QUANTITIES} of {len(results.quantities)} "
            "quantities. The tables have them all."
        )


def _against_the_best(
    results: Statistics, p: int, q: int, best: int, others: list[int]
) -> list[str]:
    """Compare estimators with the best one, by a z-test on `compared`."""
    worse, tied = [], []
    for e in others:
        label = results.names[e]
        ratios_db, errors_db, _ = compared(results, e, best)
        ratio_db, se_db = ratios_db[p, q], errors_db[p, q]
        if ratio_db > max(_RANKING_Z * se_db, LEAST_GAP_DB):
            worse.append(f"{label} is {with_error_db(ratio_db, se_db)} worse")
        elif math.isfinite(ratio_db):
            tied.append(label)
    return [f"{listing(tied)} cannot be told from it", *worse] if tied else worse

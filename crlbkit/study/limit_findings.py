"""What the Bayes limit and the Ziv–Zakai bound show, in plain sentences.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

from collections.abc import Iterator

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray, IntArray
from crlbkit.core.names import listing
from crlbkit.study.bayes_limit import BayesLimit
from crlbkit.study.finding import Finding
from crlbkit.study.gaps import LEAST_GAP_DB, at_most_db, with_error_db
from crlbkit.study.named_bound import BAYES, ZIV_ZAKAI, NamedBound
from crlbkit.study.series import featured_series, point_label
from crlbkit.study.significance import bayes_below_ziv_zakai, below_limit, log_ratio_se
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.thresholds import (
    NEAR_DB,
    bayes_allowance_db,
    describe_range,
    joins_bound,
    limited_quantities,
    near_bayes_limit,
    over_bound_db,
)


def withheld_limit(results: Statistics) -> Iterator[Finding]:
    """Say where there is no Bayes limit because it failed its own check, and how at the first."""
    bayes = results.bayes
    if bayes is None or not bayes.withheld.any():
        return
    p = int(bayes.withheld.argmax())
    short = (
        f"No Bayes limit is given at {bayes.withheld.sum()} of {len(bayes.withheld)} points, where "
        "it failed its own check."
    )
    yield Finding(f"{short} At {point_label(results, p)}, {_failure(results, bayes, p)}.", short)


def _failure(results: Statistics, bayes: BayesLimit, p: int) -> str:
    if bayes.unresolved[p]:
        return (
            f"the search gave up in {bayes.unresolved[p]:,} of {results.trials:,} trials: "
            f"{str(results.stored.unresolved).rstrip('.')}"
        )
    advice = "Narrower draws, fewer drawn unknowns or shorter records are easier to search"
    if bayes.missed_modes[p].any():
        return f"the search missed a mode of the likelihood at the truth. {advice}"
    q = int(bayes.disagrees[p].argmax())
    return (
        f"the posterior mean's MSE in {results.quantities[q]} is {bayes.ratio[p, q]:.3g} times the "
        f"posterior's own variance, and the two must agree. {advice}"
    )


def thresholds_of_limits(results: Statistics) -> Iterator[Finding]:
    """Say where each limit joins the Cramér–Rao bound, and how far from it it gets."""
    series = featured_series(results)
    for limit in results.limits():
        gap_db = over_bound_db(results, limit)
        quantities = np.flatnonzero(np.isfinite(gap_db[series.indices]).any(axis=0)).tolist()
        if not quantities:
            continue
        joined = joins_bound(results, limit, quantities)[series.indices]
        near = f"within {NEAR_DB:g} dB{in_quantities(results, quantities)}"
        where = describe_range(results, series, joined)
        if where is None:
            sentence = f"The {limit.label} nowhere joins the Cramér–Rao bound, to {near}"
        else:
            sentence = f"The {limit.label} joins the Cramér–Rao bound {where}, to {near}"
        sentence += f"{series.qualifier(', with ')}."
        short = sentence
        if limit is BAYES or BAYES not in results.limits():
            sentence += _past_the_threshold(results, gap_db, series.indices[~joined])
        if limit is ZIV_ZAKAI:
            sentence += _looseness(results)
        yield Finding(sentence, short)


def _past_the_threshold(results: Statistics, gap_db: FloatArray, points: IntArray) -> str:
    """Say how a limit and the Cramér–Rao bound differ at the points where they have not joined."""
    higher = _at(results, points) & np.isfinite(gap_db) & (gap_db > NEAR_DB)
    if higher.any():
        p, q = _largest(gap_db, higher)
        return (
            f" Past the threshold it lies up to {gap_db[p, q]:.0f} dB higher "
            f"({_place(results, p, q)}), so no estimator can reach the Cramér–Rao bound there."
        )
    if (infinite := np.isinf(results.bound[points]).any(axis=0)).any():
        return (
            " Past the threshold the Cramér–Rao bound can be infinite "
            f"({listing(np.compress(infinite, results.quantities))}), and only the limit says "
            "what is possible."
        )
    return ""


def _looseness(results: Statistics) -> str:
    """Say how far the Ziv–Zakai bound may lie under the least possible MSE."""
    gap_db = DB * np.log(results.bounds[BAYES.column] / results.bounds[ZIV_ZAKAI.column])
    if np.isnan(gap_db).all():
        return " This bound can be loose, so the true threshold may come sooner."
    if not (gap_db > NEAR_DB).any():
        return ""
    p, q = _largest(gap_db, gap_db > NEAR_DB)
    return f" It is up to {gap_db[p, q]:.0f} dB under the Bayes limit ({_place(results, p, q)})."


def in_quantities(results: Statistics, quantities: list[int]) -> str:
    """Return the words that say which quantities a sentence is about, if any are needed."""
    if len(quantities) < len(results.quantities):
        return f" in {listing(results.quantities[q] for q in quantities)}"
    return " in every quantity" if len(quantities) > 1 else ""


def against_bayes_limit(results: Statistics) -> Iterator[Finding]:
    """Say where each estimator attains the Bayes limit, and how far it falls short elsewhere.

    The estimator that attains it most often comes first.
    """
    series, quantities = featured_series(results), limited_quantities(results)
    if not quantities:
        return
    excess_db, se_db = results.excess_db(BAYES), DB * log_ratio_se(results, BAYES)
    near = f"within {NEAR_DB:g} dB of the Bayes limit{in_quantities(results, quantities)}"
    nearness = [
        near_bayes_limit(results, e, quantities)[series.indices] for e in range(len(results.names))
    ]
    for e, is_near in sorted(enumerate(nearness), key=lambda item: -item[1].sum()):
        name = results.names[e]
        if (
            e in results.always_failing()
            or results.estimators[e] in results.stored.started_at_truth
        ):
            continue
        if is_near.all() and len(is_near) > 1:
            sentence = f"{name} is {near} at every point"
        elif where := describe_range(results, series, is_near):
            sentence = f"{name} is {near} {where}"
        else:
            sentence = f"{name} is nowhere {near}"
        sentence += series.qualifier(" with ")
        if is_near.any():
            allowances = bayes_allowance_db(results, e)[series.indices[is_near]][:, quantities]
            sentence += f", allowing up to {at_most_db(allowances.max())} for Monte Carlo error"
        short = f"{sentence}."
        apart = _at(results, series.indices[~is_near]) & (excess_db[:, e] > NEAR_DB)
        if apart.any():
            p, q = _largest(excess_db[:, e], apart)
            sentence += (
                f". At worst it is {with_error_db(excess_db[p, e, q], se_db[p, e, q])} above it "
                f"({_place(results, p, q)})"
            )
        yield Finding(f"{sentence}.", short)


def below_limits(results: Statistics) -> Iterator[Finding]:
    """Flag what lies significantly below a limit that nothing honest can."""
    for e, name in enumerate(results.names):
        for limit in results.limits():
            depth_db = -results.excess_db(limit)[:, e]
            below = below_limit(results, limit)[:, e] & (depth_db > LEAST_GAP_DB)
            if below.any():
                p, q = _largest(depth_db, below)
                short = (
                    f"Take care: {name} lies up to {depth_db[p, q]:.1f} dB below the {limit.label} "
                    f"({_place(results, p, q)}), which no estimator can from the record alone."
                )
                yield Finding(f"{short} {_why_below(results, e, limit)}.", short)
                break
    if (below := bayes_below_ziv_zakai(results)).any():
        p, q = np.argwhere(below)[0]
        yield Finding(
            f"Take care: the measured Bayes limit lies below the Ziv–Zakai bound at "
            f"{below.any(axis=1).sum()} of {len(below)} points ({_place(results, p, q)}), and the "
            "true one cannot. Rare records decide it there, so use more trials."
        )


def _why_below(results: Statistics, e: int, limit: NamedBound) -> str:
    if results.estimators[e] in results.stored.started_at_truth:
        return "It owes that to its start"
    causes = ["it is told something of the truth"]
    if results.failures[:, e].any():
        causes.append("its failed trials are the hard ones")
    if limit is ZIV_ZAKAI:
        causes.append("the trials are too few to hold the rare gross errors that the bound counts")
    return f"Likely causes: {'; or '.join(causes)}"


def notes_on_limits(results: Statistics) -> Iterator[Finding]:
    """Say which unknowns the limits are told."""
    values = results.stored.study["values"]
    told = [name for name in results.stored.unknown if not isinstance(values.get(name), dict)]
    if told and results.limits():
        limits = listing(f"the {limit.label}" for limit in results.limits())
        yield Finding(
            f"The study does not draw {listing(told)}, which is taken as known in {limits}. No "
            "estimator can do better, but one that is not told may have to do worse."
        )


def _at(results: Statistics, points: IntArray) -> BoolArray:
    """Mark some points, in a column that broadcasts over the quantities."""
    return np.isin(np.arange(len(results.bound)), points)[:, None]


def _largest(values: FloatArray, among: BoolArray) -> tuple[int, int]:
    """Return the point and the quantity of the largest of some values."""
    return divmod(int(np.where(among, values, -np.inf).argmax()), int(values.shape[1]))


def _place(results: Statistics, p: int, q: int) -> str:
    return f"{results.quantities[q]} at {point_label(results, p)}"

"""The results in plain sentences.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.core.names import listing
from crlbkit.core.units import format_value
from crlbkit.study import limit_findings
from crlbkit.study.named_bound import BAYES, CRAMER_RAO, NamedBound
from crlbkit.study.requirements import verdicts
from crlbkit.study.series import featured_point, featured_series, point_label
from crlbkit.study.significance import log_ratio_se, significantly_below
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.thresholds import NEAR_DB, allowance_db, near_but_failing, range_near_bound
from crlbkit.study.trial_searches import GLOBAL_ML

_MAX_RANKED_QUANTITIES = 6  # each gets a sentence, and more would bury the other findings
_BIAS_Z = 3  # standard errors from 0 at which a bias is named as a cause; 0.3% by chance
_RANKING_Z = 2  # standard errors by which one estimator counts as worse than another; about 95%
_LEAST_DIFFERENCE_DB = 0.05  # a smaller one, however significant, would be printed as 0.0 dB


def findings(results: Statistics) -> Iterator[str]:
    """Yield what is wrong first, then which estimator is best, then how to read the bound."""
    yield from _total_failures(results)
    yield from _failed_checks_and_requirements(results)
    yield from limit_findings.withheld_limit(results)
    yield from _partial_failures(results)
    yield from results.stored.unit_warnings
    yield from limit_findings.thresholds_of_limits(results)
    yield from _thresholds(results)
    yield from limit_findings.against_bayes_limit(results)
    yield from _rankings(results)
    yield from _coverage(results)
    yield from limit_findings.below_limits(results)
    yield from _below_the_bound(results)
    for bound in results.other_bounds():
        if bound.when_beaten:
            yield from _below_another_bound(results, bound)
    yield from _limits_of_the_bound(results)
    yield from limit_findings.notes_on_limits(results)
    yield from _notes_on_the_method(results)


def _total_failures(results: Statistics) -> Iterator[str]:
    for e in results.always_failing():
        point, trial, text = results.stored.first_failures[e]
        yield (
            f"{results.names[e]} failed in every trial: {text.rstrip('.')}. That was trial "
            f"{trial} at {point_label(results, point)}, the first of "
            f"{results.total_trials:,}. The next run tries them again."
        )


def _failed_checks_and_requirements(results: Statistics) -> Iterator[str]:
    for check in results.stored.checks:
        if not check.passed:
            yield f"A formula failed its check. {check.subject}: {check.evidence}."
    for verdict in verdicts(results):
        if not verdict.met:
            yield f"Missed requirement: {verdict.statement}; {verdict.evidence}."


def _partial_failures(results: Statistics) -> Iterator[str]:
    for e, (point, trial, text) in results.stored.first_failures.items():
        if e in results.always_failing():
            continue
        failed = results.failures[:, e].max(axis=1).sum()
        yield (
            f"{results.names[e]} failed in {failed:,} of {results.total_trials:,} trials, "
            f"which its statistics leave out. The first was trial {trial} "
            f"at {point_label(results, point)}: {text}"
        )


def _thresholds(results: Statistics) -> Iterator[str]:
    """Say where each estimator is near the bound, in all quantities that have one."""
    judged = np.ones_like(results.trusted) if BAYES in results.limits() else results.trusted
    bounded = np.flatnonzero(np.isfinite(results.bound[judged]).any(axis=0)).tolist()
    if not bounded:
        return
    near = f"within {NEAR_DB:g} dB of the {results.called(CRAMER_RAO)}"
    near += limit_findings.in_quantities(results, bounded)
    allowing = f"allowing {allowance_db(results):.1f} dB for Monte Carlo error"
    series = featured_series(results)
    setting = series.qualifier(" with ")

    never_near = []
    for e, label in enumerate(results.names):
        near_range = range_near_bound(results, series, e, bounded)
        if near_range:
            yield f"{label} is {near} {near_range}{setting}, {allowing}."
        failing = near_but_failing(results, series, e, bounded)
        if failing.size:
            failed = results.failures[failing, e][:, bounded].max(axis=1).sum()
            if len(failing) == 1:
                at = point_label(results, failing[0])
            else:
                at = f"{len(failing)} points{setting}"
            yield (
                f"Failures are why {label} does not count as {near} at {at}: {failed:,} of "
                f"{results.trials * len(failing):,} trials failed there. The others come that "
                "close, but the failed ones may be the hardest."
            )
        elif not near_range and e not in results.always_failing():
            never_near.append(label)
    if never_near:
        verb = "is" if len(never_near) == 1 else "are"
        yield f"{listing(never_near)} {verb} nowhere {near}{setting}."


def _rankings(results: Statistics) -> Iterator[str]:
    """Name the estimator with the least MSE in each quantity, at the featured point."""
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
        excess = results.excess_db(bound)[p, best, q]
        if math.isfinite(excess):
            side = "above" if excess >= 0 else "below"
            se_db = DB * log_ratio_se(results, bound)[p, best, q]
            sentence += f", {abs(excess):.1f} ± {se_db:.1f} dB {side} the {results.called(bound)}"
        if comparisons := _against_the_best(results, p, q, best, others):
            sentence += f". On the same records, {'; '.join(comparisons)}"
        yield f"{sentence}."
    if len(results.quantities) > _MAX_RANKED_QUANTITIES:
        yield (
            f"These findings rank the first {_MAX_RANKED_QUANTITIES} of {len(results.quantities)} "
            "quantities. The tables have them all."
        )


def _against_the_best(
    results: Statistics, p: int, q: int, best: int, others: list[int]
) -> list[str]:
    """Compare estimators with the best one, by a paired z-test on `Statistics.compare`."""
    worse, tied = [], []
    for e in others:
        label = results.names[e]
        ratios_db, errors_db = results.compare(results.estimators[e], results.estimators[best])
        ratio_db, se_db = ratios_db[p, q], errors_db[p, q]
        if ratio_db > max(_RANKING_Z * se_db, _LEAST_DIFFERENCE_DB):
            worse.append(f"{label} is {ratio_db:.1f} ± {se_db:.1f} dB worse")
        elif math.isfinite(ratio_db):
            tied.append(label)
    return [f"{listing(tied)} cannot be told from it", *worse] if tied else worse


def _coverage(results: Statistics) -> Iterator[str]:
    """Give each estimator's coverage, pooled over the trusted points, or over all if none is."""
    pooled = results.trusted if results.trusted.any() else np.ones_like(results.trusted)
    identifiable = (results.bound != math.inf)[:, None]
    stated = (results.stored.sums.intervals * identifiable)[pooled].sum(axis=0)
    covered = (results.stored.sums.covered * identifiable)[pooled].sum(axis=0)
    scope = "" if pooled.all() else " where the bound is trusted"
    for e in np.flatnonzero(stated.any(axis=1)):
        shares = covered[e, stated[e] > 0] / stated[e, stated[e] > 0]
        low, high = f"{shares.min():.1%}", f"{shares.max():.1%}"
        span = low if low == high else f"{low} to {high}"
        yield f"The 95% intervals of {results.names[e]} hold the truth in {span} of trials{scope}."


def _below_the_bound(results: Statistics) -> Iterator[str]:
    """Flag each estimator whose MSE is significantly below a trusted Cramér–Rao bound.

    Where there is a Bayes limit, that decides: knowing the draws rightly takes an estimator lower.
    """
    below = significantly_below(results, results.bound) & results.trusted[:, None, None]
    below &= np.isnan(results.bounds[BAYES.column])[:, None]
    excess_db = np.where(below, results.excess_db(), np.inf)
    for e in np.flatnonzero(below.any(axis=(0, 2))):
        p, q = np.unravel_index(excess_db[:, e].argmin(), excess_db[:, e].shape)
        lowest = excess_db[p, e, q]
        depth = f"{-lowest:.1f} dB" if math.isfinite(lowest) else "no error at all"
        if abs(results.bias[p, e, q]) > _BIAS_Z * results.bias_se[p, e, q]:
            causes = ["its bias, which is significant there"]
        else:
            causes = ["a bias towards this truth"]
        causes.append("a grid point, range or start that favours the truth")
        if results.failures[p, e, q]:
            causes.append("the failed trials being left out")
        causes.append("or an error that cannot exceed its range")
        yield (
            f"Take care: {results.names[e]} lies significantly below a valid bound at "
            f"{below[:, e].any(axis=1).sum()} of {len(below)} points, most in "
            f"{results.quantities[q]} at {point_label(results, int(p))} ({depth}). "
            f"No unbiased estimator can. Likely causes: {'; '.join(causes)}. "
            "Drawing the truth at random tells most of these apart."
        )


def _below_another_bound(results: Statistics, bound: NamedBound) -> Iterator[str]:
    """Say where estimators lie under a bound that is for another model."""
    mean = results.bounds[bound.column]
    beaten = significantly_below(results, mean) & results.trusted[:, None, None]
    beaten &= ~significantly_below(results, results.bound)  # `_below_the_bound` reports those
    depths = []
    for q in np.flatnonzero(beaten.any(axis=(0, 1))):
        p, e = np.nonzero(beaten[..., q])
        depth = DB * math.log(np.median(mean[p, q] / results.best_mse[p, e, q]))
        labels = listing(results.names[k] for k in np.unique(e))
        depths.append(f"in {results.quantities[q]} typically by {depth:.0f} dB ({labels})")
    if depths:
        yield bound.when_beaten.format("; ".join(depths))


def _limits_of_the_bound(results: Statistics) -> Iterator[str]:
    """Say where the bound is infinite, not to be trusted, or missing."""
    unidentifiable = [
        name
        for q, name in enumerate(results.quantities)
        if (results.bound[results.trusted, q] == math.inf).any()
    ]
    if unidentifiable:
        yield (
            f"The data cannot fix {listing(unidentifiable)} at some points, so an error there "
            "shows only where an estimator started."
        )
    causes, points = "; ".join(results.stored.doubts), len(results.trusted)
    if not results.trusted.all():
        yield (
            f"The {results.called(CRAMER_RAO)} is not to be trusted at {(~results.trusted).sum()} "
            f"of {points} points, shaded in the figures. The cause: {causes}."
        )
    if why := results.stored.why_no_bound:
        advice = 'For the Bayes limit in its place, draw the unknowns and add bounds = ["bayes"].'
        sentence = f"The model is not regular. {why} The efficiency is empty too."
        yield sentence if results.bayes is not None else f"{sentence} {advice}"
    elif missing := np.isnan(results.bound).any(axis=1).sum():
        cause = f" The cause: {causes}." if results.trusted.all() else ""
        yield f"At {missing} of {points} points there is no bound, and so no efficiency.{cause}"


def _notes_on_the_method(results: Statistics) -> Iterator[str]:
    settings = {entry["label"]: entry["settings"] for entry in results.stored.study["estimators"]}
    for label in results.stored.started_at_truth:
        started = "at the true values"
        if start := settings[label].get("start"):
            given = ", ".join(f"{name} = {value}" for name, value in start.items())
            started = f"at {given}, and otherwise {started}"
        yield (
            f"{label} is maximum likelihood started {started}. It shows what the "
            "likelihood allows near the truth, not what a search from scratch would find."
            + _advice_to_search(results)
        )
    if results.stored.prior_left_out:
        yield (
            "The model's prior information is left out of the bound, since a "
            "simulated record holds none."
        )
    if notice := results.stored.reuse_notice:
        yield notice
    met = [verdict.met for verdict in verdicts(results)]
    if met and all(met):
        yield "Every requirement of the study is met, within Monte Carlo error."


def _advice_to_search(results: Statistics) -> str:
    """Suggest the estimator that searches, if the study has ranges or draws and lacks it."""
    stored = results.stored
    if not stored.searchable or GLOBAL_ML in (e["use"] for e in stored.study["estimators"]):
        return ""
    missing = [name for name in stored.unknown if name not in stored.searchable]
    ranges = f", and a range for {listing(missing)}" if missing else ""
    return f" To see that, add the estimator {GLOBAL_ML}{ranges}."

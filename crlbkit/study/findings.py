"""The results in plain sentences.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from crlbkit.core.names import listing
from crlbkit.core.units import format_value
from crlbkit.study import limit_findings
from crlbkit.study.finding import Finding, Findings
from crlbkit.study.gaps import ROUGH_DB, at_most_db, unseen_rate
from crlbkit.study.named_bound import BAYES, CRAMER_RAO, NamedBound
from crlbkit.study.rankings import rankings, standings
from crlbkit.study.requirements import missed_with_control_variate, verdicts
from crlbkit.study.series import featured_series, point_label
from crlbkit.study.significance import significantly_below
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.thresholds import (
    NEAR_DB,
    allowance_db,
    attaining,
    describe_range,
    near_but_failing,
)
from crlbkit.study.trial_searches import GLOBAL_ML
from crlbkit.study.trouble import trouble


def findings(results: Statistics) -> Findings:
    """Say what is wrong, then how close the estimators come, then how to read the numbers."""
    # With no bound to stand them against, the estimators are only ranked.
    against_bound, ranked = list(standings(results)), list(rankings(results))
    topics: list[Iterable[Finding]] = [
        _met_requirements(results),
        _missing_bounds(results),
        limit_findings.thresholds_of_limits(results),
        limit_findings.against_bayes_limit(results),
        _thresholds(results),
        against_bound or ranked,
        _untrusted_bound(results),
    ]
    notes = [*(ranked if against_bound else ()), *_notes(results)]
    return Findings.choose(trouble(results), topics, notes)


def _notes(results: Statistics) -> Iterator[Finding]:
    yield from _coverage(results)
    for bound in results.other_bounds():
        if bound.when_beaten:
            yield from _below_another_bound(results, bound)
    yield from _precision(results)
    yield from limit_findings.notes_on_limits(results)
    yield from _notes_on_the_method(results)


def _met_requirements(results: Statistics) -> Iterator[Finding]:
    met = [verdict.met for verdict in verdicts(results)]
    if met and all(met) and not any(missed_with_control_variate(results)):
        yield Finding("Every requirement of the study is met, within Monte Carlo error.")


def _thresholds(results: Statistics) -> Iterator[Finding]:
    """Say where each estimator is near the bound, in all quantities that have one; best first."""
    judged = np.ones_like(results.trusted) if BAYES in results.limits() else results.trusted
    bounded = np.flatnonzero(np.isfinite(results.bound[judged]).any(axis=0)).tolist()
    if not bounded:
        return
    near = f"within {NEAR_DB:g} dB of the {results.called(CRAMER_RAO)}"
    near += limit_findings.in_quantities(results, bounded)
    series = featured_series(results)
    setting = series.qualifier(" with ")

    never_near = []
    attained = [attaining(results, series, e, bounded) for e in range(len(results.names))]
    for e, is_near in sorted(enumerate(attained), key=lambda item: -item[1].sum()):
        label, near_range = results.names[e], describe_range(results, series, is_near)
        if near_range:
            allowances = allowance_db(results)[series.indices[is_near], e][:, bounded]
            least, most = at_most_db(allowances.min()), at_most_db(allowances.max())
            allowing = most if least == most else f"up to {most}"
            claim = f"{near} {near_range}{setting}"
            sentence = f"{label} is {claim}, allowing {allowing} for Monte Carlo error."
            hedged = f"{label} may be {claim}, but Monte Carlo error leaves {allowing} open."
            yield Finding(sentence, hedged if allowances.min() > ROUGH_DB else "")
        failing = near_but_failing(results, series, e, bounded)
        if failing.size:
            failed = results.failures[failing, e][:, bounded].max(axis=1).sum()
            if len(failing) == 1:
                at = point_label(results, failing[0])
            else:
                at = f"{len(failing)} points{setting}"
            yield Finding(
                f"Failures are why {label} does not count as {near} at {at}: {failed:,} of "
                f"{results.trials * len(failing):,} trials failed there. The others come that "
                "close, but the failed ones may be the hardest."
            )
        elif not near_range and e not in results.always_failing():
            never_near.append(label)
    if never_near:
        verb = "is" if len(never_near) == 1 else "are"
        sentence = f"{listing(never_near)} {verb} nowhere {near}"
        at_once = " at once" if len(bounded) > 1 else ""
        yield Finding(f"{sentence}{setting}.", f"{sentence}{at_once}{setting}.")


def _coverage(results: Statistics) -> Iterator[Finding]:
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
        yield Finding(
            f"The 95% intervals of {results.names[e]} hold the truth in {span} of trials{scope}."
        )


def _below_another_bound(results: Statistics, bound: NamedBound) -> Iterator[Finding]:
    """Say where estimators lie under a bound that is for another model."""
    mean = results.bounds[bound.column]
    beaten = significantly_below(results, mean) & results.trusted[:, None, None]
    beaten &= ~significantly_below(results, results.bound)  # those count as trouble
    depths = []
    for q in np.flatnonzero(beaten.any(axis=(0, 1))):
        p, e = np.nonzero(beaten[..., q])
        depth = DB * math.log(np.median(mean[p, q] / results.best_mse[p, e, q]))
        labels = listing(results.names[k] for k in np.unique(e))
        depths.append(f"in {results.quantities[q]} typically by {depth:.0f} dB ({labels})")
    if depths:
        yield Finding(bound.when_beaten.format("; ".join(depths)))


def _missing_bounds(results: Statistics) -> Iterator[Finding]:
    """Say where the bound is infinite or missing."""
    unidentifiable = [
        name
        for q, name in enumerate(results.quantities)
        if (results.bound[results.trusted, q] == math.inf).any()
    ]
    if unidentifiable:
        yield Finding(
            f"The data cannot fix {listing(unidentifiable)} at some points, so an error there "
            "shows only where an estimator started.",
            is_warning=True,
        )
    if why := results.stored.why_no_bound:
        sentence = f"The model is not regular. {why} The efficiency is empty too."
        if results.bayes is None:
            sentence += (
                ' For the Bayes limit in its place, draw the unknowns and add bounds = ["bayes"].'
            )
        short = "The model is not regular, so it has no Cramér–Rao bound."
        yield Finding(sentence, short, is_warning=True)
    elif missing := np.isnan(results.bound).any(axis=1).sum():
        sentence = (
            f"At {missing} of {len(results.bound)} points there is no bound, and so no efficiency."
        )
        if results.trusted.all():
            sentence += f" The cause: {'; '.join(results.stored.doubts)}."
        yield Finding(sentence, is_warning=True)


def _untrusted_bound(results: Statistics) -> Iterator[Finding]:
    if not results.trusted.all():
        short = (
            f"The {results.called(CRAMER_RAO)} is not to be trusted at {(~results.trusted).sum()} "
            f"of {len(results.trusted)} points, shaded in the figures."
        )
        causes = "; ".join(results.stored.doubts)
        yield Finding(f"{short} The cause: {causes}.", short, is_warning=True)


def _precision(results: Statistics) -> Iterator[Finding]:
    """Say where the control variate is used, and what no error bar can show."""
    points = results.sharpened.any(axis=2).sum(axis=0)
    if points.any():
        where = listing(f"{results.names[e]} at {points[e]}" for e in np.flatnonzero(points))
        yield Finding(
            f"A control variate sharpens the MSE of {where} of {len(results.bound)} points, in "
            "some or all quantities. Findings, figures and tables use that figure, mse_cv, where "
            "there is one, and the plain mean elsewhere."
        )
    if np.isfinite(results.mse).any():
        yield Finding(unseen_gross_errors(results))


def unseen_gross_errors(results: Statistics) -> str:
    """Say how often a gross error may occur where the trials had none."""
    percent = format_value(100 * unseen_rate(results.trials), digits=2)
    return (
        f"Gross errors in up to {percent}% of records could go unseen in {results.trials:,} trials "
        "(95% confidence), and no error bar allows for them."
    )


def _notes_on_the_method(results: Statistics) -> Iterator[Finding]:
    settings = {entry["label"]: entry["settings"] for entry in results.stored.study["estimators"]}
    for label in results.stored.started_at_truth:
        started = "at the true values"
        if start := settings[label].get("start"):
            given = ", ".join(f"{name} = {value}" for name, value in start.items())
            started = f"at {given}, and otherwise {started}"
        yield Finding(
            f"{label} is maximum likelihood started {started}. It shows what the "
            "likelihood allows near the truth, not what a search from scratch would find."
            + _advice_to_search(results)
        )
    if results.stored.prior_left_out:
        yield Finding(
            "The model's prior information is left out of the bound, since a "
            "simulated record holds none.",
            is_warning=True,
        )
    if notice := results.stored.reuse_notice:
        yield Finding(notice, is_warning=True)


def _advice_to_search(results: Statistics) -> str:
    """Suggest the estimator that searches, if the study has ranges or draws and lacks it."""
    stored = results.stored
    if not stored.searchable or GLOBAL_ML in (e["use"] for e in stored.study["estimators"]):
        return ""
    missing = [name for name in stored.unknown if name not in stored.searchable]
    ranges = f", and a range for {listing(missing)}" if missing else ""
    return f" To see that, add the estimator {GLOBAL_ML}{ranges}."

"""The results in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.core.names import listing
from crlbkit.core.units import format_value
from crlbkit.study import judging
from crlbkit.study.judging import unit, where
from crlbkit.study.named_bound import NamedBound
from crlbkit.study.requirements import verdicts
from crlbkit.study.statistics import DB, Statistics

_MAX_QUANTITIES = 6


def findings(results: Statistics) -> Iterator[str]:
    """Yield what is wrong first, then who is best, then how to read the bound."""
    yield from _total_failures(results)
    yield from _alarms(results)
    yield from results.stored.unit_warnings
    yield from _thresholds(results)
    yield from _leaders(results)
    yield from _coverage(results)
    yield from _too_good(results)
    yield from _about_the_bound(results)
    yield from _assurances(results)


def featured_point(results: Statistics) -> int:
    """Return the point that sentences quote: the largest trusted N, or else a middle one."""
    lines = judging.series(results)
    trusted = [line for line in lines if results.trusted[line.places].any()] or lines
    line = trusted[len(trusted) // 2]
    places = line.places[results.trusted[line.places]] if results.trusted.any() else line.places
    return int(places[-1 if line.name == "N" else len(places) // 2])


def _total_failures(results: Statistics) -> Iterator[str]:
    for e in judging.always_failing(results):
        place, trial, text = results.stored.first_failures[e]
        yield (
            f"{results.estimators[e]} failed in every trial: {text.rstrip('.')}. That was trial "
            f"{trial} at {where(results, place)}, the first of "
            f"{results.trials * len(results.trusted):,}. The next run tries them again."
        )


def _alarms(results: Statistics) -> Iterator[str]:
    for check in results.stored.checks:
        if not check.passed:
            yield f"A formula failed its check. {check.subject}: {check.evidence}."
    for statement, met, evidence in verdicts(results):
        if not met:
            yield f"Missed requirement: {statement}; {evidence}."
    total = results.trials * len(results.trusted)
    for column, (place, trial, text) in results.stored.first_failures.items():
        if column in judging.always_failing(results):
            continue
        failed = results.failures[:, column].max(axis=1).sum()
        yield (
            f"{results.estimators[column]} failed in {failed:,} of {total:,} trials, which "
            f"its statistics leave out. The first was trial {trial} "
            f"at {where(results, place)}: {text}"
        )


def _too_good(results: Statistics) -> Iterator[str]:
    below = judging.significantly_below(results, results.bound) & results.trusted[:, None, None]
    gap = np.where(below, judging.gap_db(results), np.inf)
    for e in np.flatnonzero(below.any(axis=(0, 2))):
        p, q = np.unravel_index(gap[:, e].argmin(), gap[:, e].shape)
        biased = abs(results.bias[p, e, q]) > 3 * results.bias_se[p, e, q]
        depth = f"{-gap[p, e, q]:.1f} dB" if math.isfinite(gap[p, e, q]) else "no error at all"
        yield (
            f"Take care: {results.estimators[e]} lies significantly below a valid bound at "
            f"{below[:, e].any(axis=1).sum()} of {len(below)} points, most in "
            f"{results.quantities[q]} at "
            f"{where(results, int(p))} ({depth}). No unbiased estimator can. Likely causes: "
            + (
                "its bias, which is significant there; "
                if biased
                else "a bias towards this truth; "
            )
            + "a grid point, range or start that favours the truth; "
            + ("the failed trials being left out; " if results.failures[p, e, q] else "")
            + (
                "or an error that cannot exceed its range. Drawing the truth at random tells most "
                "of these apart."
            )
        )


def _thresholds(results: Statistics) -> Iterator[str]:
    lines = judging.series(results)
    line = next(line for line in lines if featured_point(results) in line.places)
    bounded = np.flatnonzero(np.isfinite(results.bound[results.trusted]).any(axis=0)).tolist()
    if not bounded:
        return
    stretches = {
        label: judging.near_bound(results, line, e, bounded)
        for e, label in enumerate(results.estimators)
    }
    scope = " in every quantity" * (len(results.quantities) > 1)
    if len(bounded) < len(results.quantities):
        scope = f" in {listing(results.quantities[q] for q in bounded)}"
    near = f"within {judging.NEAR_DB:g} dB of the bound{scope}"
    allowing = f"allowing {judging.allowance_db(results):.1f} dB for Monte Carlo error"
    setting = f" with {line.setting}" * bool(line.setting)
    others = []
    for e, (label, stretch) in enumerate(stretches.items()):
        if stretch:
            yield f"{label} is {near} {stretch}{setting}, {allowing}."
        if (places := judging.near_but_failing(results, line, e, bounded)).size:
            failed = results.failures[places, e][:, bounded].max(axis=1).sum()
            at = where(results, places[0]) if len(places) == 1 else f"{len(places)} points{setting}"
            yield (
                f"Failures are why {label} does not count as {near} at {at}: {failed:,} of "
                f"{results.trials * len(places):,} trials failed there. The others come that "
                "close, but the failed ones may be the hardest."
            )
        elif not stretch and e not in judging.always_failing(results):
            others.append(label)
    if others:
        yield f"{listing(others)} {'is' if len(others) == 1 else 'are'} nowhere {near}{setting}."


def _leaders(results: Statistics) -> Iterator[str]:
    p, gap, errors = (
        featured_point(results),
        judging.gap_db(results),
        judging.relative_error(results),
    )
    for q, name in enumerate(results.quantities[:_MAX_QUANTITIES]):
        ranked = [e for e in np.argsort(results.mse[p, :, q]) if np.isfinite(results.mse[p, e, q])]
        if not ranked or results.bound[p, q] == math.inf:
            continue
        best, label = ranked[0], results.estimators[ranked[0]]
        rmse = format_value(math.sqrt(results.mse[p, best, q]), unit(results, name), 3)
        sentence = (
            f"At {where(results, p)}, {label} has {'the least' if len(ranked) > 1 else 'an'} RMS "
            f"error in {name}: {rmse}"
        )
        if math.isfinite(gap[p, best, q]):
            side = "above" if gap[p, best, q] >= 0 else "below"
            sentence += (
                f", {abs(gap[p, best, q]):.1f} ± {DB * errors[p, best, q]:.1f} dB {side} the bound"
            )
        rivals, equals = [], []
        for e in ranked[1:]:
            worse, error = (array[p, q] for array in results.compare(results.estimators[e], label))
            if worse > max(2 * error, 0.05):
                rivals.append(f"{results.estimators[e]} is {worse:.1f} ± {error:.1f} dB worse")
            elif math.isfinite(worse):
                equals.append(results.estimators[e])
        if equals:
            rivals.insert(0, f"{listing(equals)} cannot be told from it")
        yield f"{sentence}. On the same records, {'; '.join(rivals)}." if rivals else f"{sentence}."


def _coverage(results: Statistics) -> Iterator[str]:
    places = results.trusted if results.trusted.any() else ~results.trusted
    stated, covered = (
        (counts * (results.bound != math.inf)[:, None])[places].sum(axis=0)
        for counts in (results.stored.tallies.intervals, results.stored.tallies.covered)
    )
    for e in np.flatnonzero(stated.any(axis=1)):
        shares = covered[e, stated[e] > 0] / stated[e, stated[e] > 0]
        span = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (shares.min(), shares.max())))
        scope = " where the bound is trusted" if 0 < places.sum() < len(places) else ""
        yield f"{results.estimators[e]}'s 95% intervals hold the truth in {span} of trials{scope}."


def _beaten(results: Statistics, bound: NamedBound) -> Iterator[str]:
    """Say where estimators lie under a bound that is for another model."""
    mean = results.bounds[bound.column]
    beaten = judging.significantly_below(results, mean) & results.trusted[:, None, None]
    beaten &= ~judging.significantly_below(results, results.bound)  # which is flagged apart
    depths = []
    for q in np.flatnonzero(beaten.any(axis=(0, 1))):
        p, e = np.nonzero(beaten[..., q])
        depth = DB * math.log(np.median(mean[p, q] / results.mse[p, e, q]))
        labels = listing(results.estimators[k] for k in np.unique(e))
        depths.append(f"in {results.quantities[q]} typically by {depth:.0f} dB ({labels})")
    if depths:
        yield bound.when_beaten.format("; ".join(depths))


def _about_the_bound(results: Statistics) -> Iterator[str]:
    for bound in results.other_bounds():
        if bound.when_beaten:
            yield from _beaten(results, bound)
    if blind := [
        name
        for q, name in enumerate(results.quantities)
        if (results.bound[results.trusted, q] == math.inf).any()
    ]:
        yield (
            f"The data cannot fix {listing(blind)} at some points, so an error there shows only "
            "where an estimator started."
        )
    causes, points = "; ".join(results.stored.doubts), len(results.trusted)
    if not results.trusted.all():
        yield (
            f"The bound is not to be trusted at {(~results.trusted).sum()} of {points} points, "
            f"shaded in the figures. The cause: {causes}."
        )
    if missing := np.isnan(results.bound).any(axis=1).sum():
        cause = f" The cause: {causes}." if results.trusted.all() else ""
        yield f"At {missing} of {points} points there is no bound, and so no efficiency.{cause}"


def _assurances(results: Statistics) -> Iterator[str]:
    settings = {entry["label"]: entry["settings"] for entry in results.stored.study["estimators"]}
    for label in results.stored.baselines:
        start = settings[label].get("start")
        given = (
            f"at {', '.join(f'{k} = {v}' for k, v in start.items())}, and otherwise "
            if start
            else ""
        )
        yield (
            f"{label} is maximum likelihood started {given}at the true values. It shows what the "
            "likelihood allows near the truth, not what a search from scratch would find."
        )
    if results.stored.prior_left_out:
        yield (
            "The model's prior information is left out of the bound, since a "
            "simulated record holds none."
        )
    if notice := results.stored.reuse_notice:
        yield notice
    outcomes = [met for _, met, _ in verdicts(results)]
    if outcomes and all(outcomes):
        yield "Every requirement of the study is met, within Monte Carlo error."

"""What went wrong in a study, or is too good to be true. A report says this first.

``p``, ``e`` and ``q`` index the points, the estimators and the quantities.
"""

import math
from collections.abc import Iterator

import numpy as np

from crlbkit.study import limit_findings
from crlbkit.study.finding import Finding
from crlbkit.study.gaps import Gaps
from crlbkit.study.named_bound import BAYES, CRAMER_RAO
from crlbkit.study.requirements import missed_with_control_variate, verdicts
from crlbkit.study.series import point_label
from crlbkit.study.statistics import Statistics

_BIAS_Z = 3  # standard errors from 0 at which a bias is named as a cause; 0.3% by chance


def trouble(results: Statistics) -> Iterator[Finding]:
    """Yield the gravest first."""
    yield from _total_failures(results)
    yield from _failed_checks_and_requirements(results)
    yield from limit_findings.withheld_limit(results)
    yield from _partial_failures(results)
    yield from map(Finding, results.stored.unit_warnings)
    yield from limit_findings.below_limits(results)
    yield from _below_the_bound(results)


def _total_failures(results: Statistics) -> Iterator[Finding]:
    for e in results.always_failing():
        point, trial, text = results.stored.first_failures[e]
        short = f"{results.names[e]} failed in every trial: {text.rstrip('.')}."
        yield Finding(
            f"{short} That was trial {trial} at {point_label(results, point)}, the first of "
            f"{results.total_trials:,}. The next run tries them again.",
            short,
        )


def _failed_checks_and_requirements(results: Statistics) -> Iterator[Finding]:
    for check in results.stored.checks:
        if not check.passed:
            yield Finding(f"A formula failed its check. {check.subject}: {check.evidence}.")
    for verdict in verdicts(results):
        if not verdict.met:
            yield Finding(f"Missed requirement: {verdict.statement}; {verdict.evidence}.")
    for verdict in missed_with_control_variate(results):
        yield Finding(
            f"Take care: a requirement passes only for want of trials: {verdict.statement}. "
            f"With the control variate, {verdict.evidence}."
        )


def _partial_failures(results: Statistics) -> Iterator[Finding]:
    for e, (point, trial, text) in results.stored.first_failures.items():
        if e in results.always_failing():
            continue
        failed = results.failures[:, e].max(axis=1).sum()
        short = (
            f"{results.names[e]} failed in {failed:,} of {results.total_trials:,} trials, "
            "which its statistics leave out."
        )
        yield Finding(
            f"{short} The first was trial {trial} at {point_label(results, point)}: {text}", short
        )


def _below_the_bound(results: Statistics) -> Iterator[Finding]:
    """Flag each estimator whose MSE is significantly below a trusted Cramér–Rao bound.

    Where there is a Bayes limit, that decides: knowing the draws rightly takes an estimator lower.
    """
    below = Gaps(results, CRAMER_RAO).below & results.trusted[:, None, None]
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
        place = f"{results.quantities[q]} at {point_label(results, int(p))}"
        count = f"{below[:, e].any(axis=1).sum()} of {len(below)} points"
        yield Finding(
            f"Take care: {results.names[e]} lies significantly below a valid bound at {count}, "
            f"most in {place} ({depth}). No unbiased estimator can. Likely causes: "
            f"{'; '.join(causes)}. Drawing the truth at random tells most of these apart.",
            f"Take care: {results.names[e]} beats the {results.called(CRAMER_RAO)} at {count}, "
            "which no unbiased estimator can. Something may favour this truth.",
        )

"""Totals: sums of variances, such as the mean squared error of a position."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crlbkit.bounds.evaluator import Evaluation, Rate

Totals = Mapping[str, Sequence[str]]


def with_totals(found: Evaluation, totals: Totals) -> Evaluation:
    """Add each total. A sum of positive terms is no less accurate than its worst one."""
    if not totals:
        return found
    variance, error = dict(found.variance), dict(found.error)
    for name, parts in totals.items():
        variance[name] = np.sum([variance[part] for part in parts], axis=0)
        if error:
            error[name] = np.max([error[part] for part in parts], axis=0)
    return replace(found, variance=variance, error=error)


def total_rates(rates: Mapping[str, Rate], totals: Totals) -> dict[str, Rate]:
    """Return the leading term of each total whose parts all have a derived rate."""
    found = {}
    for name, parts in totals.items():
        if all(part in rates for part in parts):
            by_power: dict[float, float] = defaultdict(float)
            for coefficient, power in (rates[part].terms[0] for part in parts):
                by_power[power] += coefficient
            found[name] = Rate(((by_power[max(by_power)], max(by_power)),))
    return found

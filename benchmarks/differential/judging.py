"""The verdict on an answer, given the true variances."""

import math
import re
from collections.abc import Mapping, Sequence
from enum import StrEnum

TOLERANCE = 1e-6

_STATED_ACCURACY = re.compile(r"may be off by (\S+)")


class Verdict(StrEnum):
    """What became of one case on one route. Those in capitals are faults."""

    RIGHT = "right"
    WARNED = "warned truly"
    NO_NUMBER = "no number"
    NAN = "NaN"
    NO_CODE = "no code, with a reason"
    REFUSED = "refused"
    SILENT = "WRONG IN SILENCE"
    FALSE_ACCURACY = "STATED ACCURACY FALSE"
    WRONG = "WRONG"
    CRASH = "CRASH"


FAULTS = {Verdict.SILENT, Verdict.FALSE_ACCURACY, Verdict.WRONG, Verdict.CRASH}


def judge_bound(
    found: Mapping[str, float], warnings: Sequence[str], truth: Mapping[str, float]
) -> Verdict:
    """Judge a result of `bound`. A stated accuracy must hold for every variance that is given."""
    error = _worst_error(found, truth)
    stated = [float(x.rstrip(".,;:")) for text in warnings for x in _STATED_ACCURACY.findall(text)]
    if stated and (math.isinf(error) or not all(error <= accuracy for accuracy in stated)):
        return Verdict.FALSE_ACCURACY
    if not stated and error > TOLERANCE:
        return Verdict.SILENT
    if any(map(math.isnan, found.values())):
        return Verdict.NO_NUMBER if warnings else Verdict.SILENT
    return Verdict.RIGHT if error <= TOLERANCE else Verdict.WARNED


def judge_exported(found: Mapping[str, float], truth: Mapping[str, float]) -> Verdict:
    """Judge a result of exported code, in which each variance must be right or NaN."""
    if _worst_error(found, truth) > TOLERANCE:
        return Verdict.WRONG
    return Verdict.NAN if any(map(math.isnan, found.values())) else Verdict.RIGHT


def _worst_error(found: Mapping[str, float], truth: Mapping[str, float]) -> float:
    """Return the largest relative error, NaN aside. A false claim on boundedness gives inf."""
    if found.keys() != truth.keys():
        return math.inf
    errors = [0.0]
    for name, true in truth.items():
        if not math.isnan(found[name]) and found[name] != true:
            errors.append(abs(found[name] / true - 1) if 0 < true < math.inf else math.inf)
    return max(errors)

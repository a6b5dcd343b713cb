"""A slice of the differential benchmark: the first model of each kind, at three sets of values.

Expected values are central differences in mpmath, from `benchmarks.differential.reference`.
"""

from itertools import islice

import pytest

from benchmarks.differential.judging import FAULTS, Verdict
from benchmarks.differential.kinds import KINDS, TOTAL, draw
from benchmarks.differential.running import ROUTES, run


@pytest.mark.parametrize("kind", KINDS)
def test_bound_is_right_and_exported_code_is_right_or_nan(kind, program, tmp_path):
    program("gcc")
    cases = islice((case for case in map(draw, range(TOTAL)) if case.kind == kind), 3)
    outcomes = list(run(cases, cache=tmp_path))
    assert len(outcomes) == 3 * len(ROUTES)
    must_be_right = ("bound", "as-long")
    bad = [
        str(o)
        for o in outcomes
        if o.verdict in (*FAULTS, Verdict.REFUSED)
        or (o.route in must_be_right and o.verdict is not Verdict.RIGHT)
    ]
    assert not bad, "\n\n".join(bad)

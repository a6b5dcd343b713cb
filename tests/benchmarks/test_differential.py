"""A slice of the differential benchmark: the first model of each kind, at three sets of values.

Expected values are central differences in mpmath, from `benchmarks.differential.reference` and
`benchmarks.differential.experiments.reference`.
"""

import pytest

from benchmarks.differential.judging import FAULTS, Verdict
from benchmarks.differential.numbering import KINDS, draw, first_of
from benchmarks.differential.running import ROUTES, run


@pytest.mark.parametrize("kind", KINDS)
def test_bound_is_right_and_exported_code_is_right_or_nan(kind, program, tmp_path):
    program("gcc")
    cases = [draw(first_of(kind) + k) for k in range(3)]
    assert {case.kind for case in cases} == {kind}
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


def test_code_that_is_withheld_with_a_reason_is_counted_apart(tmp_path):
    (outcome,) = run([draw(first_of("von-mises"))], ["python"], cache=tmp_path)
    assert outcome.verdict is Verdict.NO_CODE
    assert "besseli" in outcome.answer

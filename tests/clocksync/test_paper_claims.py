"""The report on the paper's study tests the paper's claims.

Expected verdicts are those of the full study, in reports/paper/report.md.
"""

import pytest

from crlbkit import report


@pytest.mark.usefixtures("no_figures")
def test_the_papers_claims_are_tested(tmp_path):
    report("paper", trials=8, jobs=1, out=tmp_path)
    lines = (tmp_path / "report.md").read_text().splitlines()

    def verdict(claim):
        (line,) = (line for line in lines if line.startswith(f"| {claim}"))
        return line.split(" | ")[1]

    assert verdict("LGS: for N ≥ 500 the distance error") == "did not hold"
    assert verdict("PCP: for N ≥ 500 the phase error") == "held"
    assert verdict("LGS: every MSE falls") == "held"

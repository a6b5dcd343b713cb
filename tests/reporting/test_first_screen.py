"""What a report opens with, and what it leaves out.

The studies are of a level in white noise of variance 1. The mean is efficient there, and k times
the mean of a level of 0 has exactly k² times the bound.
"""

import json
import re
from dataclasses import replace

import pytest
from scipy import stats

from crlbkit import report
from crlbkit.core.document import markdown
from crlbkit.reporting.sections import ExtraSections
from crlbkit.reporting.study_document import StudyReport
from crlbkit.study.findings import findings
from crlbkit.study.gaps import Gaps, at_most_db, unseen_rate
from crlbkit.study.loading_results import load_statistics
from crlbkit.study.named_bound import CRAMER_RAO
from crlbkit.study.statistics import Statistics
from crlbkit.study.stored import StoredResults
from crlbkit.study.words import Words

pytestmark = pytest.mark.usefixtures("no_figures")

LEVEL = {"model": "level", "trials": 100, "values": {"A": 0, "N": 8}, "sweep": {"sigma": [1, 2]}}


def scaled(db):
    return lambda y, known: 10 ** (db / 20) * y.mean()


def run(folder, **estimators):
    results = report(LEVEL, estimators=estimators, out=folder, jobs=1)
    return results, (folder / "report.md").read_text("utf-8")


def opening(text):
    return re.findall(r"^- (.*)", text.split("![overview]")[0], re.MULTILINE)


def test_sharp_figures_give_sharp_findings(tmp_path):
    """With 100 trials a plain mean is allowed 1.2 dB, and would count 1.2 dB as within 1 dB."""
    results, text = run(tmp_path, mean=scaled(0), close=scaled(0.8), far=scaled(1.2))
    assert opening(text)[-1].endswith(
        "mean is at the bound, to within 0.01 dB; close is 0.8 dB above it and far 1.2 dB."
    )
    assert "far is nowhere within 1 dB of the bound." in results.findings
    assert "close is within 1 dB of the bound from σ = 1 on" in text
    assert "close is within 1 dB of the bound from sigma = 1 on" in " ".join(results.findings)
    assert "Open markers use a control variate" in text
    assert "†" in text
    assert "up to 3% of records could go unseen in 100 trials" in " ".join(results.findings)
    assert "could go unseen" not in str(results)


def test_no_trouble_is_hidden(tmp_path):
    results, text = run(tmp_path, **{f"shrunk{k}": scaled(-k) for k in range(1, 7)})
    first = opening(text)
    assert [line.split()[2] for line in first[:3]] == ["shrunk1", "shrunk2", "shrunk3"]
    assert first[3:] == ["3 more warnings follow the figure."]
    unfolded = text.split("<details>")[0]
    assert all(f"Take care: shrunk{k}" in unfolded for k in range(1, 7))
    assert all(sentence.startswith("Take care") for sentence in results.findings[:6])
    assert str(results).count("Take care") == 6


def test_a_figure_with_nothing_to_show_is_a_sentence(tmp_path):
    _, text = run(tmp_path / "good", ml="ml")
    assert "No bias is significant." in text
    assert "No trial had a gross error." in text
    assert not re.search("figures/(bias|gross|coverage)", text)
    _, text = run(tmp_path / "bad", shifted=lambda y, known: y.mean() + 4)
    assert "figures/bias-a" in text
    assert "figures/gross-a" in text


@pytest.fixture
def plain(tmp_path):
    """A study of the mean as a folder without a control variate holds it."""
    run(tmp_path, sigma=scaled(0))
    stored = load_statistics(tmp_path).stored
    return Statistics(replace(stored, sums=replace(stored.sums, control={})))


@pytest.mark.parametrize(
    ("errors", "words"),
    [(-2.3, "at the bound"), (1.5, "at the bound"), (3, "dB above"), (-6, "dB below")],
)
def test_a_gap_within_monte_carlo_error_reads_at_the_bound(plain, errors, words):
    gaps = Gaps(plain, CRAMER_RAO)
    factor = 10 ** ((errors * gaps.se_db - gaps.db) / 10)
    plain.best_mse, plain.best_mse_se = plain.mse * factor, plain.mse_se * factor
    (ranking,) = (f.text for f in findings(plain).every() if "RMS error" in f.text)
    assert words in ranking
    assert bool(findings(plain).trouble) == (errors == -6)


def test_the_page_says_when_checks_were_not_run_again(plain):
    for reused in (False, True):
        results = Statistics(replace(plain.stored, checks_reused=reused))
        text = markdown(StudyReport(results, ExtraSections()).document, "report")
        assert ("not run again; `crlbkit verify` always runs them" in text) == reused


def test_labels_and_messages_are_not_put_in_words(root):
    stored = json.loads((root / "tests/stored/format-1/results.json").read_text("utf-8"))
    stored["study"]["estimators"][0]["label"] = "snr_in_db"
    stored["first_failures"] = {"0": [0, 0, "KeyError: 'frequency_offset'"]}
    words = Words(Statistics(StoredResults.from_json(stored)))
    assert (
        words.sentence("snr_in_db failed in frequency_offset: KeyError: 'frequency_offset'.")
        == "snr_in_db failed in frequency offset: KeyError: 'frequency_offset'."
    )


@pytest.mark.parametrize("trials", [1, 20, 300, 10**6])
def test_the_unseen_rate_is_the_clopper_pearson_limit(trials):
    assert unseen_rate(trials) == pytest.approx(stats.beta.ppf(0.95, 1, trials))


def test_an_upper_limit_is_rounded_up():
    assert list(map(at_most_db, [0, 0.041, 0.095, 0.71])) == [
        "0.01 dB",
        "0.05 dB",
        "0.1 dB",
        "0.8 dB",
    ]

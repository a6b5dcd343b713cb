"""A study is read and checked before anything is written.

Each expected message names the fault that was put into the input.
"""

import pytest

from crlbkit import InputError, report
from crlbkit.jobs.prepare_study import open_study


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 5}, "unknown key 'trails'. Did you mean 'trials'"),
        ({"trials": 0}, "trials: it must be a whole number from 2"),
        ({"trials": 10**9}, r"would take roughly [\d,]+ core-hours"),
        ({"sweep": {"N": [10**9]}}, "N must be from 1 to"),
        ({"sweep": {"N": [10.5]}}, "whole number"),
        ({"sweep": {"N": {"linear": [1, 1e6], "points": 10**6}}}, "at most 2,500 points"),
        ({"sweep": {"N": [5, 5]}}, "each once"),
        ({"sweep": {"N": 5}}, "must be a list"),
        ({"sweep": {}}, "no value for N"),
        ({"sweep": {"N": [5], "phase": [1], "distance": [1]}}, "one or two values"),
        ({"values": {"N": 5}}, "given twice"),
        ({"values": {"distanse": 5}}, "Did you mean 'distance'"),
        ({"values": {"distance": "5ns"}}, "is in m"),
        ({"values": {"distance": [1, 2]}}, r"move it under \[sweep\]"),
        ({"values": {"distance": {"uniform": [3, 1]}}}, "lower and then a higher"),
        ({"values": {"clock_period": {"uniform": [-1, 1]}}}, "must be positive"),
        ({"estimators": ["lsg"]}, "Did you mean 'lgs'"),
        ({"estimators": ["ml", "ml"]}, "Give each a label"),
        ({"estimators": ["missing.py:f"]}, "Cannot read"),
        ({"estimators": ["missing_module:f"]}, "No module named"),
        ({"estimators": ["math:sqrtt"]}, "Did you mean 'sqrt'"),
        ({"estimators": [{"use": "lgs", "settings": {"phase": 3}}]}, "Did you mean 'phases'"),
        ({"estimators": [lambda y: 0]}, "cannot be called"),
        ({"model": "line", "estimators": ["pcp"]}, "estimates a sawtooth"),
        ({"require": [{"estimator": "pcp"}]}, "no estimator 'pcp'"),
        (
            {"require": [{"estimator": "ml", "where": {"N": {"min": 1e4}}}]},
            "nothing would be checked",
        ),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        report({"sweep": {"N": [50]}} | changes, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_model_that_is_verified_is_the_one_beside_the_study(tmp_path):
    (tmp_path / "mine").write_text('unknown = ["A"]\nmean = "A"\nvariance = 1\n[values]\nA = 1')
    (tmp_path / "s.toml").write_text('model = "mine"\n[values]\nN = 5')
    assert [c.status for c in open_study(tmp_path / "s.toml").provider.study_checks()] == ["agrees"]

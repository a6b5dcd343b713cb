"""Studies whose true values are drawn at random.

The expected bound is σ²/N, averaged here over the replayed draws.
"""

import numpy as np
import pytest

from crlbkit import replay, report


@pytest.mark.usefixtures("no_figures")
def test_a_random_truth_averages_the_bound_over_the_same_draws(tmp_path):
    study = {
        "model": "level",
        "trials": 30,
        "values": {"N": 5, "sigma": {"log_uniform": [1, 9], "random_sign": True}},
    }
    sigmas = np.array([replay(study, trial=trial).values["sigma"] for trial in range(30)])
    assert 1 <= abs(sigmas).min() < abs(sigmas).max() <= 9
    assert sigmas.min() < 0 < sigmas.max()
    assert report(study, out=tmp_path, jobs=1).bound.item() == pytest.approx(np.mean(sigmas**2) / 5)

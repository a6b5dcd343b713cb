"""The local search on functions whose highest value is plain from their definition."""

import numpy as np

from crlbkit.study.searching.cross_entropy import local_maxima


def test_a_search_settles_on_a_plateau_far_narrower_than_its_first_steps():
    def function(points):
        return (abs(points).max(axis=1) < 1e-4).astype(float)

    start, rng = np.zeros((1, 2)), np.random.default_rng(0)
    (mode,) = local_maxima(function, start, np.eye(2), rng, tolerance=0.01, margin=1, best=0)
    assert function(mode.elite).min() == 1

"""`ml` with every family.

In large samples its errors are normal with the bound as their variance, so the sum of T squared
errors over the bound is chi-squared with T degrees of freedom.
"""

import numpy as np
import pytest
from scipy import optimize, stats

from crlbkit import Model
from crlbkit.study.model_scenario import ModelScenario

TRIALS = 150
LOGISTIC = "-(y - a)/b - 2*log(1 + exp(-(y - a)/b)) - log(b)"
TABLES = [
    {"name": "gaussian", "mean": "a", "variance": "b"},
    {"name": "complex-gaussian", "mean": "a", "variance": "b"},
    {"name": "poisson", "mean": "a + b*n/N"},
    {"name": "binomial", "trials": 8, "probability": "expit(a - 2*b*n/N)"},
    {"name": "laplace", "location": "a", "scale": "b"},
    {"name": "student-t", "location": "a", "scale": 1, "dof": "b"},
    {"name": "von-mises", "location": "a", "concentration": "b"},  # a lies at the wrap
    {"name": "gamma", "shape": "a", "rate": "b"},
    {"name": "quantised", "mean": "a", "std": "b", "thresholds": [1, 3, 5]},
    {"name": "rician", "amplitude": "2*a", "sigma": "b"},
    {"name": "custom", "log_density": LOGISTIC},
]


def case_of(family, **values):
    unknown = [name for name in values if name != "N"]
    return ModelScenario(Model(unknown=unknown, family=family), ()).case(values)


@pytest.mark.parametrize("family", TABLES, ids=lambda table: table["name"])
def test_it_reaches_the_bound_in_large_samples(family):
    case, rng = case_of(family, a=3.14, b=2.0, N=1000.0), np.random.default_rng(0)
    estimates = [case.maximum_likelihood(case.draw(rng), None).values for _ in range(TRIALS)]
    errors = np.array([list(one.values()) for one in estimates]) - case.truth
    least, most = stats.chi2.interval(0.999, TRIALS)
    for total in (errors**2).sum(axis=0) / case.bound:
        assert least < total < most


def test_with_laplace_noise_it_finds_the_least_absolute_deviations():
    family = {"name": "laplace", "location": "a + b*n + c*n^2", "scale": 1}
    case, rng = case_of(family, a=1.0, b=1.0, c=1.0, N=15.0), np.random.default_rng(0)
    design = np.vander(np.arange(15.0), 3, increasing=True)
    for _ in range(10):
        record = case.draw(rng)
        found = list(case.maximum_likelihood(record, None).values.values())
        # The dual linear programme of least absolute deviations.
        least = -optimize.linprog(-record, A_eq=design.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun
        assert abs(record - design @ found).sum() == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "centre"),
    [
        ({"name": "gamma", "shape": "a", "rate": 2}, 2),
        ({"name": "binomial", "trials": 10, "probability": "a/5"}, 8),
        ({"name": "von-mises", "location": "a", "concentration": 1}, 4 - 2 * np.pi),
        ({"name": "quantised", "mean": "a", "std": 1, "thresholds": [-9, 4]}, 1.5),
    ],
)
def test_the_curve_lies_where_the_observations_do(family, centre):
    assert case_of(family, a=4.0, N=2.0).curve(np.array([4.0])) == pytest.approx([centre] * 2)

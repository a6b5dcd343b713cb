"""Each family's derived information, against the formulas of any textbook on estimation."""

import pytest
import sympy as sp

from crlbkit import InputError, Model, bound
from crlbkit.families.registry import find_family


@pytest.mark.parametrize(
    ("name", "textbook"),
    [
        ("gaussian", lambda mean, variance: sp.diag(1 / variance, 1 / (2 * variance**2))),
        ("complex-gaussian", lambda mean, variance: sp.diag(2 / variance, 1 / variance**2)),
        ("poisson", lambda mean: sp.diag(1 / mean)),
    ],
)
def test_the_information_on_the_parameters(name, textbook):
    family = find_family(name)
    assert family.information == textbook(**family.parameters)


def test_parameters_may_stand_in_the_familys_table():
    table = {"name": "gaussian", "mean": "A", "variance": 4}
    assert bound(Model(unknown=["A"], family=table), N=8).variance == {"A": 0.5}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"family": "gausian", "mean": "A"}, "Did you mean 'gaussian'"),
        ({"family": {"name": "poisson"}}, "'mean' is missing"),
        ({"family": {"name": "poisson", "rate": "A"}}, "takes mean. Remove rate"),
        ({"family": {"name": "poisson", "mean": "A"}, "mean": "2*A"}, "given twice"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        Model(unknown=["A"], **keys)

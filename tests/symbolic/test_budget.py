"""The sizes at which the algebra gives up.

Each formula that must be given up has a vast expansion or degree. The one expected derivative
comes from the recurrence in its test's docstring.
"""

import pytest
import sympy as sp

from crlbkit import Model
from crlbkit.symbolic.budget import attempt
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.rational import factored, first_terms, is_zero
from crlbkit.symbolic.steps import N, n
from crlbkit.symbolic.sums import closed_sum, is_geometric

x, y, z = sp.symbols("x y z", real=True)


MANY = sp.symbols("c1:31", real=True)

WAVES = sp.Mul(*map(sp.sin, MANY))


@pytest.mark.parametrize(
    "work",
    [
        lambda: factored(sp.Add(*MANY) ** 20 + 1),
        lambda: factored(((x**24 + y) ** 24 + 1) ** 24 + z),
        lambda: is_zero(WAVES - 1),
        lambda: is_zero((x + y + z + 1) ** 900 - 1),
        lambda: first_terms(1 / (sp.Add(*MANY) + N) ** 20, 2),
        lambda: closed_sum(sp.exp(n * sp.Mul(*(c + 1 for c in MANY)))),
    ],
)
def test_work_that_would_not_end_is_given_up_by_its_size(work):
    assert attempt(work) is None


def test_a_formula_too_large_to_expand_is_not_taken_for_geometric():
    assert is_geometric(3 * sp.exp(-x * n))
    assert not is_geometric(sp.exp(n * sp.Mul(*(c + 1 for c in MANY))))


def test_a_continued_fraction_at_the_limit_of_nesting_is_differentiated():
    """With y_k = 1/(a + y_(k-1)), the derivative by a is -(1 + dy_(k-1)) * y_k**2."""
    mean, value, slope = "n", sp.S.One, sp.S.Zero
    for _ in range(28):
        mean, value = f"1/(a + {mean})", 1 / (2 + value)
        slope = -(1 + slope) * value**2
    model = Model(unknown=["a"], mean=mean, variance=1)
    (row,) = Information(model).rows
    assert row.gradient[0].xreplace({model.unknown[0]: sp.Integer(2), n: sp.S.One}) == slope

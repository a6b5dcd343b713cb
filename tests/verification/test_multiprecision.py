"""The mpmath route of the checks, far out in the tails, against SciPy's log_ndtr."""

import math

import pytest
import sympy as sp
from scipy import special

from crlbkit.verification.multiprecision import value_or_limit

x = sp.Symbol("x", real=True)


@pytest.mark.parametrize(
    "tail", [sp.erfc(-x), 1 + sp.erf(x), -(-1 - sp.erf(x)), sp.Abs(sp.erfc(x) - 2)]
)
@pytest.mark.parametrize("at", [-60.0, 0.3])
def test_the_left_tail_of_the_error_function(tail, at):
    expected = math.log(2) + special.log_ndtr(at * math.sqrt(2))
    assert value_or_limit(sp.log(tail), {"x": at}) == pytest.approx(expected, rel=1e-12)

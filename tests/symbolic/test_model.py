"""A model may be given as SymPy expressions.

Expected values are worked out in the comment.
"""

import pytest
import sympy as sp

from crlbkit import InputError, Model, bound


def test_a_model_from_sympy_is_the_same_model():
    A, r, n, sigma = sp.symbols("A r n sigma")
    model = Model(unknown=[A, r], mean=A * r**n, variance=0.5 * sigma**2)
    found = bound(model, N=3, A=1, r=0.5, sigma=2**0.5).variance
    # The derivatives (1, 1/2, 1/4) and (0, 1, 1) give the Fisher matrix [[21/16, 3/4], [3/4, 2]].
    assert found == pytest.approx({"A": 32 / 33, "r": 7 / 11})
    with pytest.raises(InputError, match="not supported"):
        Model(unknown=[A], mean=sp.bessely(0, A * n), variance=1)

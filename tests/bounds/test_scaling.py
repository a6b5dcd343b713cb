"""Fisher matrices that are badly scaled or badly conditioned.

Expected values come from the law var(a) ∝ 1/s² for a mean a·s·f(n), and from SciPy's exact inverse
of the Hilbert matrix.
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import Model, bound


@given(st.integers(-40, 40), st.integers(-40, 40))
def test_scales_do_not_matter(first, second):
    base = bound(SCALED, N=12, s=1, t=1).variance
    scaled = bound(SCALED, N=12, s=10.0**first, t=10.0**second).variance
    assert scaled == pytest.approx(
        {"a": base["a"] * 100.0**-first, "b": base["b"] * 100.0**-second}, rel=1e-9, abs=0
    )


SCALED = Model(unknown=["a", "b"], mean="a*s*log(n + 1) + b*t*sqrt(n)", variance=1)


def test_a_matrix_beyond_float64_moves_to_balls():
    count = 12
    names = [f"a{k}" for k in range(count)]
    hilbert = Model(
        unknown=names, mean="+".join(f"a{k}/(n + {k + 1})" for k in range(count)), variance=1
    )
    # The design is a Hilbert matrix, whose inverse is known in whole numbers.
    from scipy.linalg import invhilbert

    expected = [float(sum(int(x) ** 2 for x in row)) for row in invhilbert(count, exact=True)]
    assert list(bound(hilbert, N=count).variance.values()) == pytest.approx(expected, rel=1e-12)

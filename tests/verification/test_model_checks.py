"""`verify` on the catalogue and on each noise family.

The expected status is agreement with `verify`'s own finite differences in mpmath, and with the
catalogue's claims.
"""

import pytest

from crlbkit import Model, verify
from crlbkit.models.files import load
from crlbkit.models.index import catalogue
from crlbkit.symbolic.fisher import Information


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogues_claims_hold(name):
    checks, loaded = verify(name).checks, load(name)
    assert loaded.claims
    own, claims = checks[: -len(loaded.claims)], checks[-len(loaded.claims) :]
    assert {check.status for check in own} == {"agrees"}
    # Only where there is a closed form has algebra anything to prove.
    closed = Information(loaded.model).fisher is not None
    for claim, check in zip(loaded.claims, claims, strict=True):
        assert check.status == ("proved" if closed or claim.gradient else "agrees")


@pytest.mark.parametrize(
    "model",
    [
        Model(
            unknown=["A", "s"],
            mean=["A*n", "A + s"],
            variance=["s^2*(n + 1)", "A^2"],
            prior_std={"A": 2},
        ),
        Model(
            unknown=["w", "s"],
            mean="exp(1j*w*n)/(1 + 1j*n)",
            variance="s + n",
            family="complex-gaussian",
        ),
        Model(
            unknown=["w", "r"],
            mean="exp(1j*w*n)",
            covariance="r^abs(n - m)*exp(1j*w*(n - m)/3)",
            family="complex-gaussian",
        ),
        Model(unknown=["A", "B"], mean="A*n + B*n^2", family="poisson"),
        Model(
            unknown=["A", "w"],
            mean="(A + 1j)*exp(1j*w*n) + A*exp((0.3j - 0.1)*n)",
            variance=2,
            family="complex-gaussian",
        ),
    ],
)
def test_other_families_against_finite_differences(model):
    assert [check.status for check in verify(model).checks] == ["agrees"]

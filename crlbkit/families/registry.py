"""The families that a model may name."""

from functools import cache

from crlbkit.applications import imported
from crlbkit.core.errors import InputError, suggest
from crlbkit.families.family import Family

FAMILIES = {
    "gaussian": "crlbkit.families.gaussian:Gaussian",
    "complex-gaussian": "crlbkit.families.complex_gaussian:ComplexGaussian",
    "poisson": "crlbkit.families.poisson:Poisson",
    "binomial": "crlbkit.families.binomial:Binomial",
    "custom": "crlbkit.families.custom:Custom",
    "gamma": "crlbkit.families.gamma:Gamma",
    "laplace": "crlbkit.families.laplace:Laplace",
    "quantised": "crlbkit.families.quantised:Quantised",
    "rician": "crlbkit.families.rician:Rician",
    "student-t": "crlbkit.families.student_t:StudentT",
    "von-mises": "crlbkit.families.von_mises:VonMises",
}


def find_family(name: object) -> Family:
    """Return the family of this name."""
    if not (isinstance(name, str) and name in FAMILIES):
        raise InputError(f"Unknown family. {suggest(str(name), FAMILIES)}")
    return _instance(FAMILIES[name])


@cache
def _instance(place: str) -> Family:
    """Make each family once, so that its information is derived once."""
    family: Family = imported(place)()
    return family

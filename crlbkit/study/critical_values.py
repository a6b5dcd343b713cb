"""How many standard errors make a difference significant."""

from statistics import NormalDist

# The chance that a set of tests, all of true statements, has one fail: once in 500 runs. A smaller
# one would give fewer false alarms, and need more trials to show a real fault.
_FAMILY_WISE_ERROR_RATE = 0.002


def critical_z(tests: int) -> float:
    """Return how many standard errors make a difference significant, among so many tests.

    This is the Bonferroni correction of m one-sided z-tests to a family-wise error rate α::

        z = Φ⁻¹(1 − α/m)

    It holds however the tests depend on each other.
    """
    return NormalDist().inv_cdf(1 - _FAMILY_WISE_ERROR_RATE / max(tests, 1))

"""The Fisher matrix of a whole record of the sawtooth, from the information in each sample.

The working parameters
----------------------
Away from a wrap a sample is α + ψ·(βn + γ) plus noise, so under light jitter most samples see α
and γ only through α/ψ + γ. The Fisher matrix of (α, β, γ) is then nearly singular, and what tells
the two apart would be lost in rounding. So the matrix is formed for

    θ = (level, β, γ),    level = α/ψ + h·γ,

where ψ is the true amplitude, a constant here. h is 1 if `SampleInformation.ramp_held`, and
otherwise 0. With h = 1, γ at a fixed level moves the wraps and nothing else. A bound does not
depend on the choice of parameters.

The chain rule
--------------
The amplitude is tied to β; let g = d log|ψ| / dβ. In terms of the three scores S of
`sample_information`, the scores of θ at sample n are

    S_level = S_shift
    S_β     = g·(S_scale + S_shift/2) + n·(S_phase + h·S_shift)
    S_γ     = S_phase

The first term of S_β stretches the ramp about α, and the second moves βn + γ with α fixed. As
matrices this is (A + n·B)·S, with

        |  1   0  0 |        | 0  0  0 |
    A = | g/2  0  g |    B = | h  1  0 |
        |  0   1  0 |        | 0  0  0 |

Samples are independent, so their information I_n adds. With the moments M_k = Σ_n n^k·I_n,

    F = Σ_n (A + n·B)·I_n·(A + n·B)ᵀ = A·M₀·Aᵀ + A·M₁·Bᵀ + B·M₁·Aᵀ + B·M₂·Bᵀ.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crlbkit.bounds import inversion
from crlbkit.bounds.inversion import Uncertain
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.sample_information import (
    PAIRS,
    PHASE,
    SampleInformation,
    information_table,
)
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.trust import TrustCriteria
from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit.generated import link as maps

TARGETS = (*link.QUANTITIES, "alpha", "beta", "gamma")

_LEVEL, _BETA, _GAMMA = range(3)
_BLOCK = 2**14  # samples summed at a time, which limits the memory that a long record takes

# In jitters. A sample this far from a wrap crosses it with a chance of 6e-16. If none is nearer,
# the wraps are taken as unobserved, and the information in S_phase as zero.
_UNOBSERVED_WRAP = 8.0

_WHOLE_NUMBER_TOLERANCE = 1e-13  # allows for the rounding of a multiple of β


@dataclass(frozen=True)
class RecordInformation:
    """A record's Fisher matrix of θ, and the gradient by θ of each of the `TARGETS`, a row each.

    ``chain_rule`` is A and B side by side, for the ``sawtooth`` of `_sawtooth_parameters`.
    """

    fisher: FloatArray
    gradients: FloatArray
    chain_rule: FloatArray
    sawtooth: Mapping[str, float]
    ramp_held: bool

    @cached_property
    def score_weights(self) -> FloatArray:
        """For each of the link's quantities g, the row that takes (Σ S, Σ n·S) to ∇gᵀ·F⁻¹·s."""
        gradients = self.gradients[: len(link.QUANTITIES)]
        return np.asarray(gradients @ np.linalg.solve(self.fisher, self.chain_rule))

    @property
    def observes_wraps(self) -> bool:
        """Whether the record holds any information on where the wraps fall."""
        return bool(self.fisher[_GAMMA, _GAMMA])


def record_information(
    values: Mapping[str, float], index: IntArray
) -> tuple[RecordInformation, TrustCriteria]:
    """Sum the information of a link's samples at ``index``, and work out the trust criteria."""
    sawtooth = _sawtooth_parameters(values)
    table = information_table(sawtooth["jitter"], sawtooth["noise"])
    moments = np.zeros((3, len(PAIRS[0])))
    least_distance, near_wrap = math.inf, 0
    for start in range(0, len(index), _BLOCK):
        n = index[start : start + _BLOCK].astype(np.float64)
        cycles = sawtooth["beta"] * n + sawtooth["gamma"]
        distance = cycles - np.rint(cycles)
        least_distance = min(least_distance, abs(distance).min())
        near_wrap += int(np.count_nonzero(abs(distance) < table.jitter))
        moments += np.array([np.ones_like(n), n, n * n]) @ table.at(distance)
    if least_distance > _UNOBSERVED_WRAP * table.jitter:
        moments[:, (PAIRS[0] == PHASE) | (PAIRS[1] == PHASE)] = 0
    information = _from_moments(values, sawtooth, table, moments)

    aliased_frequency = sawtooth["beta"] - round(sawtooth["beta"])
    criteria = TrustCriteria(
        wraps=abs(aliased_frequency) * float(index[-1] - index[0] + 1),
        near_wrap=near_wrap,
        samples=len(index),
        jitter=table.jitter,
        noise=table.noise,
        wrap_std=_phase_std(information.fisher, (index[0] + index[-1]) / 2),
    )
    return information, criteria


def asymptotic_information(values: Mapping[str, float], size: float) -> RecordInformation:
    """Return the information in N = ``size`` samples that cover the cycle evenly, for large N.

    Each I_n may then be replaced by its mean Ī over a cycle, so M_k → Ī·N^(k+1)/(k + 1).
    """
    sawtooth = _sawtooth_parameters(values)
    table = information_table(sawtooth["jitter"], sawtooth["noise"])
    power_sums = [size ** (k + 1) / (k + 1) for k in range(3)]
    return _from_moments(values, sawtooth, table, np.outer(power_sums, table.mean))


def covers_cycle_evenly(values: Mapping[str, float]) -> bool:
    """Tell whether a long record's samples spread evenly over the cycle, on the scale of σ_v.

    If β = p/q they fall at only q places, 1/q apart. That is uneven if it is over σ_v/2.
    """
    sawtooth = _sawtooth_parameters(values)
    multiples = sawtooth["beta"] * np.arange(1, math.ceil(2 / sawtooth["jitter"]))
    return not (abs(multiples - np.rint(multiples)) < _WHOLE_NUMBER_TOLERANCE).any()


def float64_variances(fisher: FloatArray, gradients: FloatArray) -> Uncertain:
    """Return ∇gᵀ·F⁻¹·∇g for each row ∇g, as a column, with the inversion's rounding error."""

    def as_exact_point(array: FloatArray) -> Uncertain:
        return Uncertain(array[..., None], 0 * array[..., None])

    return inversion.from_fisher(as_exact_point(fisher), as_exact_point(gradients))


def _phase_std(fisher: FloatArray, n: float) -> float:
    """Return the bound on the standard deviation of βn + γ, whose gradient by θ is (0, n, 1)."""
    variance = float64_variances(fisher, np.array([[0, n, 1]])).value.item()
    return math.sqrt(variance) if variance > 0 else math.inf


def _sawtooth_parameters(values: Mapping[str, float]) -> dict[str, float]:
    """Return a link's alpha, beta, gamma, psi and jitter, and its noise as s_w = σ_w/|ψ|."""
    sawtooth = {name: float(value) for name, value in call_generated(maps.sawtooth, values).items()}
    relative_noise = sawtooth["noise"] / abs(sawtooth["psi"])
    # Rounded, so that links that differ only in their periods share a table.
    return sawtooth | {"noise": float(f"{relative_noise:.12g}")}


def _from_moments(
    values: Mapping[str, float],
    sawtooth: Mapping[str, float],
    table: SampleInformation,
    moments: FloatArray,
) -> RecordInformation:
    """Apply the chain rule, in the letters of this module's docstring.

    Row k of ``moments`` is the upper triangle of M_k.
    """
    all_values = {**values, **sawtooth}
    h = float(table.ramp_held)
    g = float(call_generated(maps.amplitude, all_values)["log_slope"])
    A = np.array([[1, 0, 0], [g / 2, 0, g], [0, 1, 0]])
    B = np.array([[0, 0, 0], [h, 1, 0], [0, 0, 0]])
    M = np.zeros((3, 3, 3))
    rows, columns = PAIRS
    M[:, rows, columns] = M[:, columns, rows] = moments
    cross_term = A @ M[1] @ B.T
    fisher = A @ M[0] @ A.T + cross_term + cross_term.T + B @ M[2] @ B.T

    # The gradients by (α, β, γ), and from them those by θ, through α = ψ·(level − h·γ).
    gradients = np.vstack([call_generated(maps.jacobian, all_values), np.eye(3)])
    gradients[:, _LEVEL] *= sawtooth["psi"]
    gradients[:, _GAMMA] -= h * gradients[:, _LEVEL]
    return RecordInformation(fisher, gradients, np.hstack([A, B]), sawtooth, table.ramp_held)

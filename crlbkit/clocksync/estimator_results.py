"""What a sawtooth estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Fit:
    """An estimate of ``y[n] = offset + amplitude * mod1(frequency * n + phase)``.

    Attributes
    ----------
    offset, amplitude
        α and ψ, in the unit of the data.
    frequency
        β, in cycles a sample.
    phase
        γ, in cycles, in [0, 1).
    warnings
        Reasons to doubt the estimate, in plain words.
    """

    offset: float
    frequency: float
    phase: float
    amplitude: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class GridFit(Fit):
    """The best point of a grid.

    Attributes
    ----------
    cost
        The mean squared prediction error there, in the data's unit squared.
    surface
        A function that returns the grid's frequencies, its phases, and the cost at every
        pair of them, a row for each frequency.
    """

    cost: float
    surface: Callable[[], tuple[FloatArray, FloatArray, FloatArray]] = field(
        repr=False, compare=False
    )


@dataclass(frozen=True, kw_only=True)
class MLFit(Fit):
    """A maximum of the likelihood.

    Attributes
    ----------
    offset_std, frequency_std, phase_std, amplitude_std
        Standard errors. That of the amplitude is 0 unless it was estimated.
    covariance
        The 3×3 covariance of (offset, frequency, phase).
    jitter, noise
        The standard deviations of the noise inside the wrap, in cycles, and outside it, in
        the data's unit.
    status
        ``"converged"``, ``"noise-free"`` or ``"not converged"``.
    log_likelihood
        Its value at the estimate.
    outliers
        True for each sample that was set aside.
    """

    offset_std: float
    frequency_std: float
    phase_std: float
    amplitude_std: float
    covariance: FloatArray = field(repr=False, compare=False)
    jitter: float
    noise: float
    status: Literal["converged", "noise-free", "not converged"]
    log_likelihood: float
    outliers: BoolArray = field(repr=False, compare=False)

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum."""
        return self.status != "not converged"


def parameters(result: Any) -> tuple[float, float, float]:
    """Return (offset, frequency, phase) from any estimator's result: a fit or a plain triple."""
    triple = result
    if all(hasattr(result, name) for name in ("offset", "frequency", "phase")):
        triple = (result.offset, result.frequency, result.phase)
    try:
        offset, frequency, phase = np.asarray(triple, dtype=np.float64).reshape(3).tolist()
    except (TypeError, ValueError):
        raise InputError(
            f"An estimator must return (offset, frequency, phase), not {result!r:.80}."
        ) from None
    return offset, frequency, phase

"""The error e* = ∇gᵀ·F⁻¹·s that an efficient estimator would make on a record of the sawtooth.

The score s is that of the working parameters of `record_information`: Σ_n (A + n·B)·S_n, where S_n
holds the three scores of sample n that `sample_information` defines.
"""

import math
from pathlib import Path

from crlbkit.clocksync.bounds.record_information import RecordInformation
from crlbkit.core.arrays import FloatArray
from crlbkit.core.kernels import KernelCompiler
from crlbkit.generated import density_scalar

kernel = KernelCompiler([Path(__file__), Path(density_scalar.__file__)])
_branch = kernel(inline=True)(density_scalar.branch)
_ramp = kernel(inline=True)(density_scalar.ramp)

_WRAP_REACH = 6.0  # in jitters; a sample further from a wrap crosses it once in 1e9
_BRANCH_REACH = 9.0  # in standard deviations; a branch further away adds under 1e-17 to a density


def efficient_error(information: RecordInformation, record: FloatArray) -> FloatArray:
    """Return e* of distance, frequency offset and phase, for a record with no gaps."""
    sawtooth = information.sawtooth
    sums = _score_sums(
        record,
        sawtooth["alpha"],
        sawtooth["psi"],
        sawtooth["beta"],
        sawtooth["gamma"],
        sawtooth["jitter"],
        sawtooth["noise"],
        information.ramp_held,
    )
    return information.score_weights @ sums


@kernel()
def _score_sums(
    record: FloatArray,
    alpha: float,
    psi: float,
    beta: float,
    gamma: float,
    jitter: float,
    noise: float,
    ramp_held: bool,
) -> tuple[float, float, float, float, float, float]:
    """Return Σ S_n and Σ n·S_n, each in the order shift, phase, scale."""
    sum_shift = sum_phase = sum_scale = n_shift = n_phase = n_scale = 0.0
    margin, reach = _BRANCH_REACH * jitter, _BRANCH_REACH * math.hypot(jitter, noise)
    for n in range(len(record)):
        x, cycles = (record[n] - alpha) / psi, beta * n + gamma
        centre = cycles - math.floor(cycles)
        if min(centre, 1 - centre) > _WRAP_REACH * jitter:
            _, shift, by_centre, _, _, _, scale = _ramp(x, centre, jitter, noise)
            phase = 0.0 if ramp_held else by_centre
        else:
            density = shift = phase = scale = 0.0
            lowest, highest = max(-margin, x - reach), min(1 + margin, x + reach)
            for k in range(math.ceil(lowest - centre), math.floor(highest - centre) + 1):
                f, by_shift, by_centre, by_wrap, _, _, by_scale = _branch(
                    x, centre + k, jitter, noise
                )
                density += f
                shift += by_shift
                phase += by_wrap if ramp_held else by_centre
                scale += by_scale
            shift, phase, scale = shift / density, phase / density, scale / density
        scale -= shift / 2  # to stretch the ramp about its middle
        sum_shift, sum_phase, sum_scale = sum_shift + shift, sum_phase + phase, sum_scale + scale
        n_shift, n_phase, n_scale = n_shift + n * shift, n_phase + n * phase, n_scale + n * scale
    return sum_shift, sum_phase, sum_scale, n_shift, n_phase, n_scale

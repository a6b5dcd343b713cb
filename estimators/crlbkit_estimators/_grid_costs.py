"""The least-squares cost on a grid of frequencies and phases, directly and fast.

The cost is the paper's prediction mean squared error (PMSE). The best offset is the residuals'
mean, which leaves their variance::

    cost = variance over n of (x[n] - amplitude * mod1(frequency * n + phase))

All functions take the record x in units of a reference amplitude, an amplitude for each frequency
in the same units, and evenly spaced rising phases that span less than a cycle.
"""

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel

_WRAP_MARGIN = 1e-8  # cycles; a wrap this near a grid phase is placed by direct comparison


def direct_costs(
    x: FloatArray, frequencies: FloatArray, amplitudes: FloatArray, phases: FloatArray
) -> FloatArray:
    """Return the mean squared error at every grid point. This is the definition."""
    n = np.arange(len(x))
    return np.array(
        [
            np.var(x - amplitude * np.mod(frequency * n + phases[:, None], 1), axis=1)
            for frequency, amplitude in zip(frequencies, amplitudes, strict=True)
        ]
    )


@kernel(exact=True)
def phase_costs(
    x: FloatArray,
    n: FloatArray,
    frequency: float,
    amplitude: float,
    phases: FloatArray,
    costs: FloatArray,
) -> float:
    """Fill in the cost at one frequency and all phases, and return the least, in O(N + phases).

    Raising the phase shifts all residuals alike, which the offset absorbs, until a sample wraps
    and its residual gains ``amplitude``. So a sample counts at the first phase, and again at the
    first at which it wraps. Each phase's bin holds the change in the sum of residuals and in the
    sum of their squares.
    """
    count, first, last = len(phases), phases[0], phases[-1]
    bins = np.empty((count, 2))
    for j in range(count):
        bins[j, 0] = bins[j, 1] = 0.0
    steps_per_cycle = (count - 1) / (last - first) if count > 1 else 0.0
    margin = _WRAP_MARGIN * steps_per_cycle
    total = squares = 0.0
    for i in range(len(x)):
        cycles = frequency * n[i]
        cycle = np.floor(cycles + first)
        ramp = cycles + first - cycle
        residual = x[i] - amplitude * ramp
        total += residual
        squares += residual * residual
        if cycles + last >= cycle + 1:
            steps = (1 - ramp) * steps_per_cycle
            j = int(steps) + 1 if steps < count - 1 else count - 1
            if not margin < j - steps < 1 - margin:  # settle it as the definition's rounding does
                while cycles + phases[j - 1] >= cycle + 1:
                    j -= 1
                while cycles + phases[j] < cycle + 1:
                    j += 1
            bins[np.uint64(j), 0] += amplitude
            bins[np.uint64(j), 1] += amplitude * (2 * residual + amplitude)

    share, least = 1 / len(x), np.inf
    for j in range(count):
        total += bins[j, 0]
        squares += bins[j, 1]
        costs[j] = cost = (squares - total * total * share) * share
        if cost < least:
            least = cost
    return least


@kernel(exact=True)
def best_phases(
    x: FloatArray,
    n: FloatArray,
    frequencies: FloatArray,
    amplitudes: FloatArray,
    phases: FloatArray,
) -> FloatArray:
    """Return for each frequency its least error, and the first and last phase index that tie."""
    costs, found = np.empty(len(phases)), np.empty((len(frequencies), 3))
    for b in range(len(frequencies)):
        least = phase_costs(x, n, frequencies[b], amplitudes[b], phases, costs)
        first = 0
        while first + 1 < len(costs) and costs[first] != least:
            first += 1
        last = first
        while last + 1 < len(costs) and costs[last + 1] == least:
            last += 1
        found[b, 0], found[b, 1], found[b, 2] = least, first, last
    return found

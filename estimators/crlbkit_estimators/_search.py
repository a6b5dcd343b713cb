"""The least-squares search over a grid of frequencies and phases, direct and fast.

All functions take the record in units of a reference amplitude, a ``height`` for each frequency
in the same units, and evenly spaced rising phases that span less than a cycle.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel


def direct_costs(
    x: FloatArray, frequencies: FloatArray, heights: FloatArray, phases: FloatArray
) -> FloatArray:
    """Return the mean squared error at every grid point. This is the definition."""
    n = np.arange(len(x))
    return np.array(
        [
            np.var(x - height * np.mod(frequency * n + phases[:, None], 1), axis=1)
            for frequency, height in zip(frequencies, heights, strict=True)
        ]
    )


@kernel(exact=True)
def phase_costs(
    x: FloatArray,
    n: FloatArray,
    frequency: float,
    height: float,
    phases: FloatArray,
    costs: FloatArray,
) -> None:
    """Fill in the mean squared error at one frequency and all phases, in O(samples + phases).

    Raising the phase shifts all residuals alike, which the offset absorbs, until a sample wraps
    and its residual gains ``height``. So each sample is binned by the first phase at which it
    wraps, and one sweep over the bins updates the sums.
    """
    count, first, last = len(phases), phases[0], phases[-1]
    per_step = (count - 1) / (last - first) if count > 1 else 0.0
    margin = 1e-8 * per_step
    wrapped = np.zeros((count, 2))
    total = squares = 0.0
    for i in range(len(x)):
        cycles = frequency * n[i]
        whole = np.floor(cycles + first)
        ramp = cycles + first - whole
        residual = x[i] - height * ramp
        total += residual
        squares += residual * residual
        if cycles + last >= whole + 1:
            steps = (1 - ramp) * per_step
            j = min(int(steps) + 1, count - 1)
            if not margin < j - steps < 1 - margin:  # settle it as the definition's rounding does
                while cycles + phases[j - 1] >= whole + 1:
                    j -= 1
                while cycles + phases[j] < whole + 1:
                    j += 1
            wrapped[np.uint64(j), 0] += height
            wrapped[np.uint64(j), 1] += height * (2 * residual + height)
    share = 1 / len(x)
    for j in range(count):
        total += wrapped[j, 0]
        squares += wrapped[j, 1]
        costs[j] = (squares - total * total * share) * share


@kernel()
def _floor_under(
    sums: FloatArray, frequency: float, height: float, first: float, last: float, enough: float
) -> float:
    """Return a floor under the squared error at one frequency, stopping once it is ``enough``.

    It is the error of the samples that wrap at no phase from ``first`` to ``last``. They come in
    runs, one a cycle, and a run's sums follow from the running ``sums`` of x, n*x and x*x.
    """
    size = len(sums) - 1
    if abs(frequency) * size < 1e-6:
        return 0.0
    low, high = 1e-7 - first, 1 - last - 1e-7
    if frequency < 0:
        low, high = high, low
    direction = 1 if frequency > 0 else -1
    final = math.floor(frequency * (size - 1) + first)
    slope, period = height * frequency, 1 / frequency
    count = total = squares = 0.0
    # From the record's end, where a wrong frequency shows most.
    for whole in range(final, math.floor(first) - direction, -direction):
        start = max(0, math.ceil((whole + low) * period))
        stop = min(size, math.ceil((whole + high) * period))
        if stop <= start:
            continue
        length = float(stop - start)
        middle = (start + stop - 1) / 2
        level = height * (frequency * middle + first - whole)
        sum_x = sums[stop, 0] - sums[start, 0]
        tilt = sums[stop, 1] - sums[start, 1] - middle * sum_x
        count += length
        total += sum_x - level * length
        squares += sums[stop, 2] - sums[start, 2] + level * (level * length - 2 * sum_x)
        squares += slope * (slope * length * (length * length - 1) / 12 - 2 * tilt)
        if (squares - enough) * count > total * total:
            break
    return squares - total * total / count if count else 0.0


@kernel()
def best_frequency(
    x: FloatArray, frequencies: FloatArray, heights: FloatArray, phases: FloatArray
) -> int:
    """Return the place of the frequency whose best phase has the least error; of ties, the first.

    With a narrow window of phases, `_floor_under` rules out most frequencies in a few steps each.
    """
    size = len(x)
    n, sums = np.empty(size), np.zeros((size + 1, 3))
    for i in range(size):
        n[i] = i
        sums[i + 1, 0] = sums[i, 0] + x[i]
        sums[i + 1, 1] = sums[i, 1] + i * x[i]
        sums[i + 1, 2] = sums[i, 2] + x[i] * x[i]
    narrow = phases[-1] - phases[0] < 0.5
    rounding = 1e-7 * (sums[size, 2] + size * heights[0] ** 2)
    costs, floors = np.empty(len(phases)), np.zeros(len(frequencies))
    best, least = 0, np.inf

    # Coarse passes find a good point early, so that the fine pass can stop sooner. The last
    # round evaluates every frequency that is still in the running.
    for stride in (64, 8, 1, 0):
        enough = least * size + rounding
        promising = 0
        for b in range(0, len(frequencies) if narrow and stride else 0, max(stride, 1)):
            if floors[b] == 0:
                floors[b] = _floor_under(
                    sums, frequencies[b], heights[b], phases[0], phases[-1], enough
                )
            if floors[b] < floors[promising]:
                promising = b
        for b in range(promising, promising + 1 if stride else len(frequencies)):
            if floors[b] <= least * size + rounding and floors[b] < np.inf:
                phase_costs(x, n, frequencies[b], heights[b], phases, costs)
                floors[b] = np.inf
                cost = _least(costs)
                if cost < least or (cost == least and b < best):
                    best, least = b, cost
    return best


@kernel(inline=True)
def _least(costs: FloatArray) -> float:
    least = np.inf
    for cost in costs:
        least = min(least, cost)
    return least


@kernel(exact=True)
def best_phases(
    x: FloatArray, n: FloatArray, frequencies: FloatArray, heights: FloatArray, phases: FloatArray
) -> FloatArray:
    """Return for each frequency its least error, and the first and last place of that plateau."""
    costs, found = np.empty(len(phases)), np.empty((len(frequencies), 3))
    for b in range(len(frequencies)):
        phase_costs(x, n, frequencies[b], heights[b], phases, costs)
        least = _least(costs)
        first = 0
        while first + 1 < len(costs) and costs[first] != least:
            first += 1
        last = first
        while last + 1 < len(costs) and costs[last + 1] == least:
            last += 1
        found[b, 0], found[b, 1], found[b, 2] = least, first, last
    return found

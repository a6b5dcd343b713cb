"""The least-squares search over a grid of frequencies and phases, direct and fast.

All functions take the record in units of a reference amplitude, a ``height`` for each frequency
in the same units, and evenly spaced rising phases that span less than a cycle.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel

# Runs are used between these frequencies: below, their ends overflow; above, they are too short.
_SLOWEST, _FASTEST = 1e-12, 0.04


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
def _bin(
    x: FloatArray,
    n: FloatArray,
    frequency: float,
    height: float,
    phases: FloatArray,
    bins: FloatArray,
) -> None:
    """Add samples to ``bins``: for each phase, the change in the sum of residuals and of squares.

    Raising the phase shifts all residuals alike, which the offset absorbs, until a sample wraps
    and its residual gains ``height``. So a sample counts at the first phase, and again at the
    first at which it wraps.
    """
    count, first, last = len(phases), phases[0], phases[-1]
    per_step = (count - 1) / (last - first) if count > 1 else 0.0
    margin = 1e-8 * per_step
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
            bins[np.uint64(j), 0] += height
            bins[np.uint64(j), 1] += height * (2 * residual + height)
    bins[0, 0] += total
    bins[0, 1] += squares


@kernel(exact=True)
def _sweep(bins: FloatArray, size: int, costs: FloatArray) -> None:
    """Fill in the mean squared error at each phase, and empty the bins."""
    total = squares = 0.0
    share = 1 / size
    for j in range(len(costs)):
        total += bins[j, 0]
        squares += bins[j, 1]
        bins[j, 0] = bins[j, 1] = 0.0
        costs[j] = (squares - total * total * share) * share


@kernel(exact=True)
def phase_costs(
    x: FloatArray,
    n: FloatArray,
    frequency: float,
    height: float,
    phases: FloatArray,
    costs: FloatArray,
) -> None:
    """Fill in the mean squared error at one frequency and all phases, in O(samples + phases)."""
    bins = np.zeros((len(phases), 2))
    _bin(x, n, frequency, height, phases, bins)
    _sweep(bins, len(x), costs)


@kernel(inline=True)
def _runs(frequency: float, size: int, phases: FloatArray) -> tuple[int, int, float, float]:
    """Describe the runs of samples that wrap at none of the phases: there is one in each cycle.

    Returns the last run's cycle, the number of runs, and the ends of a run within its cycle.
    """
    low, high = 1e-7 - phases[0], 1 - phases[-1] - 1e-7
    final = math.floor(frequency * (size - 1) + phases[0])
    count = abs(final - math.floor(phases[0])) + 1
    return (final, count, low, high) if frequency > 0 else (final, count, high, low)


@kernel(inline=True)
def _run_sums(
    sums: FloatArray, start: int, stop: int, level: float, slope: float
) -> tuple[float, float]:
    """Return a run's sum of residuals from ``level + slope*n``, and of their squares.

    They follow from the running ``sums`` of x, n*x and x*x, whatever the run's length.
    """
    a, b = np.uint64(start), np.uint64(stop)
    length, middle = float(stop - start), (start + stop - 1) / 2
    level += slope * middle
    sum_x = sums[b, 0] - sums[a, 0]
    tilt = sums[b, 1] - sums[a, 1] - middle * sum_x
    squares = sums[b, 2] - sums[a, 2] + level * (level * length - 2 * sum_x)
    return sum_x - level * length, squares + slope * (
        slope * length * (length**2 - 1) / 12 - 2 * tilt
    )


@kernel(inline=True)
def _floor_under(
    sums: FloatArray, frequency: float, height: float, phases: FloatArray, enough: float
) -> float:
    """Return a floor under the squared error at one frequency, stopping once it is ``enough``.

    It is the error of the runs alone, taken from the end, where a wrong frequency shows most.
    """
    size = len(sums) - 1
    whole, runs, low, high = _runs(frequency, size, phases)
    count = total = squares = 0.0
    for _ in range(runs):
        start = max(0, math.ceil((whole + low) / frequency))
        stop = min(size, math.ceil((whole + high) / frequency))
        if stop > start:
            run = _run_sums(sums, start, stop, height * (phases[0] - whole), height * frequency)
            count, total, squares = count + stop - start, total + run[0], squares + run[1]
            if (squares - enough) * count > total * total:
                break
        whole -= 1 if frequency > 0 else -1
    return squares - total * total / count if count else 0.0


@kernel()
def _bin_by_runs(
    x: FloatArray,
    n: FloatArray,
    sums: FloatArray,
    frequency: float,
    height: float,
    phases: FloatArray,
    bins: FloatArray,
) -> None:
    """As `_bin`, but visiting only the samples between the runs."""
    whole, runs, low, high = _runs(frequency, len(x), phases)
    done = len(x)
    for _ in range(runs):
        start = max(0, math.ceil((whole + low) / frequency))
        stop = min(done, math.ceil((whole + high) / frequency))
        if stop > start:
            _bin(x[stop:done], n[stop:done], frequency, height, phases, bins)
            run = _run_sums(sums, start, stop, height * (phases[0] - whole), height * frequency)
            bins[0, 0] += run[0]
            bins[0, 1] += run[1]
            done = start
        whole -= 1 if frequency > 0 else -1
    _bin(x[:done], n[:done], frequency, height, phases, bins)


@kernel()
def best_frequency(
    x: FloatArray, n: FloatArray, frequencies: FloatArray, heights: FloatArray, phases: FloatArray
) -> int:
    """Return the place of the frequency whose best phase has the least error; of ties, the first.

    ``n`` is 0, 1, 2 and so on. With a narrow window of phases, `_floor_under` rules out most
    frequencies in a few steps each.
    """
    size = len(x)
    sums = np.empty((size + 1, 3))
    sums[0, 0] = sums[0, 1] = sums[0, 2] = plain = weighted = squares = 0.0
    for i in range(size):
        plain, weighted, squares = plain + x[i], weighted + n[i] * x[i], squares + x[i] * x[i]
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2] = plain, weighted, squares
    narrow = phases[-1] - phases[0] < 0.5
    rounding = 1e-7 * (squares + size * heights[0] ** 2)
    bins, costs = np.zeros((len(phases), 2)), np.empty(len(phases))
    floors = np.zeros(len(frequencies))
    best, least = 0, np.inf

    # Coarse passes find a good point early, so that the fine pass can stop sooner. The last
    # round evaluates every frequency that is still in the running.
    for stride in (64, 8, 1, 0):
        enough = least * size + rounding
        promising = 0
        for b in range(0, len(frequencies) if narrow and stride else 0, max(stride, 1)):
            if floors[b] == 0 and abs(frequencies[b]) > _SLOWEST:
                floors[b] = _floor_under(sums, frequencies[b], heights[b], phases, enough)
            if floors[b] < floors[promising]:
                promising = b
        for b in range(promising, promising + 1 if stride else len(frequencies)):
            if floors[b] <= least * size + rounding and floors[b] < np.inf:
                if narrow and _SLOWEST < abs(frequencies[b]) < _FASTEST:
                    _bin_by_runs(x, n, sums, frequencies[b], heights[b], phases, bins)
                else:
                    _bin(x, n, frequencies[b], heights[b], phases, bins)
                _sweep(bins, size, costs)
                floors[b], cost = np.inf, _least(costs)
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

"""The least-squares cost on a grid of frequencies and phases, directly and fast.

The cost is the paper's prediction mean squared error (PMSE). The best offset is the residuals'
mean, which leaves their variance::

    cost = variance over n of (x[n] - amplitude * mod1(frequency * n + phase))

All functions take the record x in units of a reference amplitude, an amplitude for each frequency
in the same units, and evenly spaced rising phases that span less than a cycle. A run is a stretch
of consecutive samples that wrap at none of these phases.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._compile import kernel

# Runs are used between these frequencies: below, their ends overflow; above, they are too short.
_MIN_RUN_FREQUENCY, _MAX_RUN_FREQUENCY = 1e-12, 0.04
_MAX_RUN_PHASE_RANGE = 0.5  # cycles; with a wider range, most samples lie outside the runs

# Margins for rounding error, which keep the minimum that of `direct_costs`. Wider ones cost time.
_WRAP_MARGIN = 1e-8  # cycles; a wrap this near a grid phase is placed by direct comparison
_RUN_MARGIN = 1e-7  # cycles by which a run keeps clear of the wraps
_COST_MARGIN = 1e-7  # of the sum of squares, by which a lower bound must exceed the best cost

# Passes over every 64th frequency, every 8th and all. Coarse passes find a good point early, so
# that the lower bounds of the fine pass can stop sooner.
_LAST_PASS = 0
_STRIDES = (64, 8, 1, _LAST_PASS)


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
def _bin_samples(
    x: FloatArray,
    n: FloatArray,
    frequency: float,
    amplitude: float,
    phases: FloatArray,
    bins: FloatArray,
) -> None:
    """Add samples to ``bins``: for each phase, the change in the sum of residuals and of squares.

    Raising the phase shifts all residuals alike, which the offset absorbs, until a sample wraps
    and its residual gains ``amplitude``. So a sample counts at the first phase, and again at the
    first at which it wraps.
    """
    count, first, last = len(phases), phases[0], phases[-1]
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
            j = min(int(steps) + 1, count - 1)
            if not margin < j - steps < 1 - margin:  # settle it as the definition's rounding does
                while cycles + phases[j - 1] >= cycle + 1:
                    j -= 1
                while cycles + phases[j] < cycle + 1:
                    j += 1
            bins[np.uint64(j), 0] += amplitude
            bins[np.uint64(j), 1] += amplitude * (2 * residual + amplitude)
    bins[0, 0] += total
    bins[0, 1] += squares


@kernel(exact=True)
def _costs_from_bins(bins: FloatArray, size: int, costs: FloatArray) -> None:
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
    amplitude: float,
    phases: FloatArray,
    costs: FloatArray,
) -> None:
    """Fill in the mean squared error at one frequency and all phases, in O(samples + phases)."""
    bins = np.zeros((len(phases), 2))
    _bin_samples(x, n, frequency, amplitude, phases, bins)
    _costs_from_bins(bins, len(x), costs)


@kernel(inline=True)
def _runs(frequency: float, size: int, phases: FloatArray) -> tuple[int, int, float, float]:
    """Describe the runs of samples that wrap at none of the phases: there is one in each cycle.

    Returns the last run's cycle, the number of runs, and the ends of a run within its cycle.
    """
    low, high = _RUN_MARGIN - phases[0], 1 - phases[-1] - _RUN_MARGIN
    final = math.floor(frequency * (size - 1) + phases[0])
    count = abs(final - math.floor(phases[0])) + 1
    return (final, count, low, high) if frequency > 0 else (final, count, high, low)


@kernel(inline=True)
def _run_sums(
    sums: FloatArray, start: int, stop: int, intercept: float, slope: float
) -> tuple[float, float]:
    """Return a run's sum of residuals from ``intercept + slope*n``, and of their squares.

    They follow from the running ``sums`` of x, n*x and x*x, whatever the run's length L. With
    m the run's middle and c the line's value there, they are Σx - cL and::

        Σx² + c (cL - 2 Σx) + slope (slope L (L² - 1) / 12 - 2 Σ(n - m) x)
    """
    a, b = np.uint64(start), np.uint64(stop)
    length, middle = float(stop - start), (start + stop - 1) / 2
    at_middle = intercept + slope * middle
    sum_x = sums[b, 0] - sums[a, 0]
    moment = sums[b, 1] - sums[a, 1] - middle * sum_x
    squares = sums[b, 2] - sums[a, 2] + at_middle * (at_middle * length - 2 * sum_x)
    squares += slope * (slope * length * (length**2 - 1) / 12 - 2 * moment)
    return sum_x - at_middle * length, squares


@kernel(inline=True)
def _lower_bound(
    sums: FloatArray, frequency: float, amplitude: float, phases: FloatArray, enough: float
) -> float:
    """Return a lower bound on N times the cost at one frequency, stopping once it is ``enough``.

    It is the error of the runs alone, taken from the end, where a wrong frequency shows most.
    """
    size = len(sums) - 1
    cycle, runs, low, high = _runs(frequency, size, phases)
    count = total = squares = 0.0
    for _ in range(runs):
        start = max(0, math.ceil((cycle + low) / frequency))
        stop = min(size, math.ceil((cycle + high) / frequency))
        if stop > start:
            run = _run_sums(
                sums, start, stop, amplitude * (phases[0] - cycle), amplitude * frequency
            )
            count, total, squares = count + stop - start, total + run[0], squares + run[1]
            if (squares - enough) * count > total * total:
                break
        cycle -= 1 if frequency > 0 else -1
    return squares - total * total / count if count else 0.0


@kernel()
def _bin_by_runs(
    x: FloatArray,
    n: FloatArray,
    sums: FloatArray,
    frequency: float,
    amplitude: float,
    phases: FloatArray,
    bins: FloatArray,
) -> None:
    """As `_bin_samples`, but visiting only the samples between the runs."""
    cycle, runs, low, high = _runs(frequency, len(x), phases)
    done = len(x)
    for _ in range(runs):
        start = max(0, math.ceil((cycle + low) / frequency))
        stop = min(done, math.ceil((cycle + high) / frequency))
        if stop > start:
            _bin_samples(x[stop:done], n[stop:done], frequency, amplitude, phases, bins)
            run = _run_sums(
                sums, start, stop, amplitude * (phases[0] - cycle), amplitude * frequency
            )
            bins[0, 0] += run[0]
            bins[0, 1] += run[1]
            done = start
        cycle -= 1 if frequency > 0 else -1
    _bin_samples(x[:done], n[:done], frequency, amplitude, phases, bins)


@kernel()
def best_frequency(
    x: FloatArray,
    n: FloatArray,
    frequencies: FloatArray,
    amplitudes: FloatArray,
    phases: FloatArray,
) -> int:
    """Return the index of the frequency whose best phase has the least error; of ties, the first.

    ``n`` is 0, 1, 2 and so on. With a narrow window of phases, `_lower_bound` rules out most
    frequencies in a few steps each (branch and bound). A lower bound of 0 is yet to be computed,
    and one of infinity marks a frequency whose cost is known.
    """
    size = len(x)
    sums = np.empty((size + 1, 3))
    sums[0, 0] = sums[0, 1] = sums[0, 2] = sum_x = sum_nx = squares = 0.0
    for i in range(size):
        sum_x, sum_nx, squares = sum_x + x[i], sum_nx + n[i] * x[i], squares + x[i] * x[i]
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2] = sum_x, sum_nx, squares
    narrow = phases[-1] - phases[0] < _MAX_RUN_PHASE_RANGE
    rounding = _COST_MARGIN * (squares + size * amplitudes[0] ** 2)
    bins, costs = np.zeros((len(phases), 2)), np.empty(len(phases))
    lower_bounds = np.zeros(len(frequencies))
    best, least = 0, np.inf

    for stride in _STRIDES:
        enough = least * size + rounding
        promising = 0
        if narrow and stride != _LAST_PASS:
            for b in range(0, len(frequencies), stride):
                if lower_bounds[b] == 0 and abs(frequencies[b]) > _MIN_RUN_FREQUENCY:
                    lower_bounds[b] = _lower_bound(
                        sums, frequencies[b], amplitudes[b], phases, enough
                    )
                if lower_bounds[b] < lower_bounds[promising]:
                    promising = b
        # A pass evaluates its most promising frequency, and the last all that are not ruled out.
        stop = len(frequencies) if stride == _LAST_PASS else promising + 1
        for b in range(promising, stop):
            if lower_bounds[b] <= least * size + rounding and lower_bounds[b] < np.inf:
                if narrow and _MIN_RUN_FREQUENCY < abs(frequencies[b]) < _MAX_RUN_FREQUENCY:
                    _bin_by_runs(x, n, sums, frequencies[b], amplitudes[b], phases, bins)
                else:
                    _bin_samples(x, n, frequencies[b], amplitudes[b], phases, bins)
                _costs_from_bins(bins, size, costs)
                lower_bounds[b], cost = np.inf, _minimum(costs)
                if cost < least or (cost == least and b < best):
                    best, least = b, cost
    return best


@kernel(inline=True)
def _minimum(costs: FloatArray) -> float:
    least = np.inf
    for cost in costs:
        least = min(least, cost)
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
        phase_costs(x, n, frequencies[b], amplitudes[b], phases, costs)
        least = _minimum(costs)
        first = 0
        while first + 1 < len(costs) and costs[first] != least:
            first += 1
        last = first
        while last + 1 < len(costs) and costs[last + 1] == least:
            last += 1
        found[b, 0], found[b, 1], found[b, 2] = least, first, last
    return found

"""Branch and bound on the grid of `_grid_costs`: which frequencies can hold the least cost.

A box is a range of the grid's rows (frequencies) by a range of its columns (phases). A run is a
stretch of consecutive samples that lie in the same cycle k at every point of a box. There the
sawtooth is the straight line ``amplitude * (frequency * n + phase - k)``, and the run's squared
error follows from cumulative sums, whatever its length. To leave out the samples between the runs
can only lower the error, so the runs give a lower bound for the whole box. A box whose bound
exceeds an error already reached is dropped, and any other is halved.

An error here is a sum of squared residuals: N times the cost.
"""

import math

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray
from crlbkit_estimators._compile import kernel
from crlbkit_estimators._grid_costs import phase_costs

_MIN_RUN_FREQUENCY = 1e-12  # nearer to 0, the ends of a run overflow
_RUN_MARGIN = 1e-7  # cycles by which a run keeps clear of the wraps: 100 roundings at N = 1e7

# A sum of N terms is off by at most N·eps times its largest partial sum. An error is put together
# from a few such sums, so this allows for them many times over.
_ROUNDING = 64 * float(np.finfo(np.float64).eps)

# The time to bound a box, in units of the time that `phase_costs` takes for a sample or a phase.
_WORK_OF_BOX, _WORK_OF_RUN = 20.0, 4.0

# Once this share of the rows has had to be evaluated, the bounds are taken to be of little use, and
# a row may spend only this part of an evaluation's time on them. Both were set by timing.
_HOPELESS_SHARE, _HOPELESS_ALLOWANCE = 0.125, 0.0625

# Each halving adds one box to the stack, and an axis of 2^31 points is halved 31 times.
_MAX_BOXES = 66


def candidate_rows(
    x: FloatArray,
    n: FloatArray,
    frequencies: FloatArray,
    amplitudes: FloatArray,
    phases: FloatArray,
    guess: int,
) -> IntArray:
    """Return the rising indices of the frequencies that may hold the least cost; mostly just one.

    ``n`` is 0, 1, 2 and so on. The frequencies rise over less than a cycle, and may be aliased.
    The row ``guess`` is searched first. A good one saves time, and no guess loses the minimum.
    """
    sums, row_bounds = np.empty((len(x) + 1, 3)), np.empty(len(frequencies))
    rounding, amplitude_step = _prepare(x, frequencies, amplitudes, sums)
    least = _branch_and_bound(
        x, n, frequencies, amplitudes, phases, guess, sums, rounding, amplitude_step, row_bounds
    )
    return (row_bounds <= least).nonzero()[0]


@kernel(exact=True)
def _prepare(
    x: FloatArray, frequencies: FloatArray, amplitudes: FloatArray, sums: FloatArray
) -> tuple[float, float]:
    """Fill in the cumulative sums of x, n·x and x².

    Returns how far rounding can move an error, and the amplitude's largest step from row to row.
    """
    sums[0, 0] = sums[0, 1] = sums[0, 2] = sum_x = sum_nx = sum_xx = largest_nx = 0.0
    for i in range(len(x)):
        sum_x += x[i]
        sum_nx += i * x[i]
        sum_xx += x[i] * x[i]
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2] = sum_x, sum_nx, sum_xx
        if abs(sum_nx) > largest_nx:
            largest_nx = abs(sum_nx)
    amplitude = slope = step = 0.0  # the largest of each
    previous = amplitudes[0]
    for row in range(len(frequencies)):
        if abs(amplitudes[row]) > amplitude:
            amplitude = abs(amplitudes[row])
        if abs(amplitudes[row] * frequencies[row]) > slope:
            slope = abs(amplitudes[row] * frequencies[row])
        if abs(amplitudes[row] - previous) > step:
            step = abs(amplitudes[row] - previous)
        previous = amplitudes[row]
    largest_sum = sum_xx + len(x) * amplitude * amplitude + slope * largest_nx
    return _ROUNDING * len(x) * largest_sum, step


@kernel(inline=True)
def _error_of_runs(
    sums: FloatArray,
    amplitude: float,
    low_frequency: float,
    high_frequency: float,
    low_phase: float,
    high_phase: float,
) -> tuple[float, float, int]:
    """Return the least error of a box's runs, the number of their samples, and of the runs.

    Take the residuals r at the box's middle frequency. Another phase shifts them all alike, which
    the offset absorbs, and another frequency takes d·n from them. With S the sums of products
    about the means, the error is S_rr - 2 d S_nr + d² S_nn. It is least at d = S_nr / S_nn, or at
    the nearest d in the box.
    """
    size = len(sums) - 1.0
    # Sample n is in cycle k throughout the box if
    #     low_frequency·n + low_phase >= k   and   high_frequency·n + high_phase < k + 1.
    # One of these starts the run and the other stops it, by the frequencies' sign.
    low_edge, high_edge = _RUN_MARGIN - low_phase, 1 - _RUN_MARGIN - high_phase
    if _MIN_RUN_FREQUENCY < low_frequency <= high_frequency:
        direction, start_edge, stop_edge = 1.0, low_edge, high_edge
        start_period, stop_period = 1 / low_frequency, 1 / high_frequency
    elif low_frequency <= high_frequency < -_MIN_RUN_FREQUENCY:
        direction, start_edge, stop_edge = -1.0, high_edge, low_edge
        start_period, stop_period = 1 / high_frequency, 1 / low_frequency
    else:  # the frequencies pass through 0, or through 1/2 where they are aliased
        return 0.0, 0.0, 0

    width = high_frequency - low_frequency
    reach = size  # the runs shorten as the frequencies drift apart, and there is none past this
    if width * size > high_edge - low_edge:
        reach = (high_edge - low_edge) / width if high_edge > low_edge else 0.0
    runs = int(reach / abs(start_period)) + 2
    cycle = np.floor(low_phase)
    slope = amplitude * (low_frequency + high_frequency) / 2
    count = sum_n = sum_nn = sum_r = sum_nr = sum_rr = 0.0
    for _ in range(runs):
        start = np.ceil((cycle + start_edge) * start_period)
        stop = np.ceil((cycle + stop_edge) * stop_period)
        start = start if start > 0 else 0.0
        stop = stop if stop < size else size
        if stop > start:
            # For a run of length L, with m its middle and c the line's value there:
            #     Σr = Σx - cL,      Σ(n - m)² = L (L² - 1) / 12,
            #     Σ(n - m) r = Σ(n - m) x - slope Σ(n - m)²,
            #     Σr² = Σx² - c (Σx + Σr) - slope (Σ(n - m) x + Σ(n - m) r).
            a, b = np.uint64(np.int64(start)), np.uint64(np.int64(stop))
            length, middle = stop - start, (start + stop - 1) / 2
            line = slope * middle + amplitude * (low_phase - cycle)
            run_x = sums[b, 0] - sums[a, 0]
            run_nx = sums[b, 1] - sums[a, 1] - middle * run_x
            run_nn = length * (length * length - 1) / 12
            run_r, run_nr = run_x - line * length, run_nx - slope * run_nn
            count += length
            sum_n += middle * length
            sum_nn += middle * middle * length + run_nn
            sum_r += run_r
            sum_nr += middle * run_r + run_nr
            sum_rr += sums[b, 2] - sums[a, 2] - line * (run_x + run_r) - slope * (run_nx + run_nr)
        cycle += direction
    if count < 2:
        return 0.0, count, runs

    s_rr = sum_rr - sum_r * sum_r / count
    s_nr = sum_nr - sum_n * sum_r / count
    s_nn = sum_nn - sum_n * sum_n / count
    d = abs(amplitude) * width / 2
    if abs(s_nr) < d * s_nn:
        d = abs(s_nr) / s_nn
    return s_rr - d * (2 * abs(s_nr) - d * s_nn), count, runs


@kernel()
def _branch_and_bound(
    x: FloatArray,
    n: FloatArray,
    frequencies: FloatArray,
    amplitudes: FloatArray,
    phases: FloatArray,
    guess: int,
    sums: FloatArray,
    rounding: float,
    amplitude_step: float,
    row_bounds: FloatArray,
) -> float:
    """Return an upper bound on the least error; ``row_bounds`` is above it for the rows ruled out.

    The search is depth first, into the half with the lower bound. Where bounds do not help, as in
    pure noise, they must not take long. So the work on each box is charged to its first row, and a
    row that has cost as much as `phase_costs` is handed to that.
    """
    size, rows, columns = len(x), len(frequencies), len(phases)
    costs, work = np.empty(columns), np.empty(rows)
    for row in range(rows):
        row_bounds[row], work[row] = np.inf, 0.0
    least, allowance, handed_over = np.inf, float(size + columns), 0

    # A box on the stack: its first and last row, its first and last column, and its bound.
    stack = np.empty((_MAX_BOXES, 5))
    for slot in range(2):
        stack[slot, 0], stack[slot, 1] = (guess, guess) if slot else (0, rows - 1)
        stack[slot, 2], stack[slot, 3], stack[slot, 4] = 0.0, columns - 1.0, 0.0
    height = 2
    while height:
        height -= 1
        if stack[height, 4] > least:
            continue
        top, bottom = int(stack[height, 0]), int(stack[height, 1])
        left, right = int(stack[height, 2]), int(stack[height, 3])
        while top <= bottom and work[top] >= allowance:
            if work[top] < np.inf:
                error = size * phase_costs(x, n, frequencies[top], amplitudes[top], phases, costs)
                row_bounds[top], work[top] = error - rounding, np.inf
                if error + rounding < least:
                    least = error + rounding
                handed_over += 1
                if handed_over > _HOPELESS_SHARE * rows:
                    allowance = _HOPELESS_ALLOWANCE * (size + columns)
            top += 1
        if top > bottom:
            continue

        # Halve the side that leaves more samples out of the runs.
        drift = abs(frequencies[bottom] - frequencies[top]) * size / 2
        by_rows = top < bottom and drift >= phases[right] - phases[left]
        base = height
        for half in range(2):
            first, last, low, high = top, bottom, left, right
            if by_rows:
                middle = (top + bottom) >> 1
                first, last = (middle + 1, bottom) if half else (top, middle)
            elif left < right:
                middle = (left + right) >> 1
                low, high = (middle + 1, right) if half else (left, middle)
            error, count, runs = _error_of_runs(
                sums,
                amplitudes[first],
                frequencies[first],
                frequencies[last],
                phases[low],
                phases[high],
            )
            work[top] += _WORK_OF_BOX + _WORK_OF_RUN * runs
            # Another row's amplitude differs by some δ. The ramp's standard deviation is at most
            # 1/2, so by the triangle inequality the error's root is lower by at most δ·√N / 2.
            bound = error - rounding
            if bound > 0:
                bound -= amplitude_step * (last - first) * math.sqrt(bound * size)
            if bound > least:
                continue
            if count == size:  # no sample wraps in the box, so its phases tie
                high = low
            if first == last and low == high:  # halving can tell no more
                if bound < row_bounds[first]:
                    row_bounds[first] = bound
                if count == size and error + rounding < least:
                    least = error + rounding
                continue
            slot = height
            if height > base and bound > stack[base, 4]:  # the other half stays on top
                for field in range(5):
                    stack[height, field] = stack[base, field]
                slot = base
            stack[slot, 0], stack[slot, 1], stack[slot, 2], stack[slot, 3] = first, last, low, high
            stack[slot, 4] = bound
            height += 1
    return least

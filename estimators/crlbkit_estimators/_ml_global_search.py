"""The global search of `ml`: local searches from several starts, of which the best wins.

The likelihood has a local maximum near every frequency that fits in part. So the starts are
screened by their own likelihood, and a local search runs from each that is left. If the record has
gaps, the search then hops from the best maximum along the spectral window's sidelobes.
"""

import math
from operator import attrgetter

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit_estimators._input import alias
from crlbkit_estimators._ml_likelihood import FREQUENCY, LOG_NOISE_LEVELS, PHASE
from crlbkit_estimators._ml_local_search import LocalMaximum, Problem, local_search
from crlbkit_estimators._ml_quasi_newton import objective_at
from crlbkit_estimators._ml_starts import MIN_START_LEVEL, starting_points

# Screening drops a start whose log-likelihood trails the best by more than a margin. A wider
# margin loses the true maximum less often, and costs local searches.
_SUBSET_SIZE = 200  # a first round on so few samples drops hopeless starts cheaply
_SUBSET_MARGIN = 40.0
_MARGIN = 8  # on the whole record of N samples, it is _MARGIN + _MARGIN_PER_ROOT_N * √N,
_MARGIN_PER_ROOT_N = 2  # since a sum of N log-densities varies by chance as √N
_MAX_STARTS = 6
_GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2  # its multiples cover the record, in step with no period
_SUBSET_POSITIONS = np.arange(_SUBSET_SIZE) * _GOLDEN_FRACTION % 1  # as shares of the record

_MAX_LOCAL_SEARCHES = 400  # caps the time spent on hopping
_SAME_MAXIMUM = 0.25  # cycles over the record; a hop that lands so near a known maximum is skipped

_objective = attrgetter("objective")


def global_search(problem: Problem) -> list[LocalMaximum]:
    """Return all the local maxima found, the highest first."""
    starts = _screened(problem, starting_points(problem.record, problem.amplitude_at))
    maxima = [local_search(problem, start) for start in starts]
    _add_sidelobe_maxima(problem, maxima)
    return sorted(maxima, key=_objective, reverse=True)


def _screened(problem: Problem, starts: list[FloatArray]) -> list[FloatArray]:
    """Return the starts that might lead to the global maximum, the most likely first."""
    z, n = problem.record.z, problem.record.n
    rounds = []
    if len(z) > 2 * _SUBSET_SIZE:
        subset = (_SUBSET_POSITIONS * len(z)).astype(int)
        rounds.append((z[subset], n[subset], _SUBSET_MARGIN))
    rounds.append((z, n, _MARGIN + _MARGIN_PER_ROOT_N * math.sqrt(len(z))))
    for samples, indices, margin in rounds:
        if len(starts) > 1:
            objectives = [
                objective_at(samples, indices, start, problem.outlier_density) for start in starts
            ]
            order = sorted(range(len(starts)), key=objectives.__getitem__, reverse=True)
            starts = [starts[i] for i in order if objectives[i] >= objectives[order[0]] - margin]
    return starts[:_MAX_STARTS]


def _add_sidelobe_maxima(problem: Problem, maxima: list[LocalMaximum]) -> None:
    """Search a sidelobe away from the best maximum, each way, until that finds none better."""
    record = problem.record
    sidelobes = record.sidelobe_frequencies()
    if not len(sidelobes):
        return
    best = max(maxima, key=_objective)
    while len(maxima) < _MAX_LOCAL_SEARCHES:
        for hop in (*sidelobes, *-sidelobes):
            known = np.array([maximum.point[FREQUENCY] for maximum in maxima])
            distances = abs(alias(best.point[FREQUENCY] + hop - known))
            if distances.min() * record.span > _SAME_MAXIMUM:
                maxima.append(local_search(problem, _start_after_hop(best.point, hop, record.n)))
        new_best = max(maxima, key=_objective)
        if new_best is best:
            return
        best = new_best


def _start_after_hop(point: FloatArray, hop: float, n: FloatArray) -> FloatArray:
    """Return a start whose frequency is ``hop`` higher, in phase with the point at most samples.

    The hop adds hop * n cycles to each sample, and their circular mean is taken off the phase.
    """
    start = point.copy()
    start[FREQUENCY] += hop
    start[PHASE] -= np.angle(np.exp(1j * math.tau * hop * n).sum()) / math.tau
    start[LOG_NOISE_LEVELS] = np.maximum(start[LOG_NOISE_LEVELS], math.log(MIN_START_LEVEL))
    return start

"""The time deviation (TDEV) of a record that may have gaps."""

import numpy as np

from crlbkit.core.arrays import FloatArray, IntArray

_LEAST_PRESENT = 0.5  # of a window's steps; the mean of fewer samples would stand for a shorter one


def time_deviation(x: FloatArray, steps: IntArray, lengths: IntArray) -> FloatArray:
    """Return TDEV for each averaging length m, in steps; NaN where the record is too short.

    With a[i] the mean of the m samples from step i on, it is the overlapping estimate::

        TDEV(m)² = mean over i of (a[i + 2m] − 2·a[i + m] + a[i])² / 6

    A window with gaps has the mean of the samples that it holds. TDEV ignores a straight line, so
    one is taken off first, or else its slope would leak in through the gaps.
    """
    places = steps - steps[0] + 1
    level = x - np.polynomial.Polynomial.fit(places, x - x.mean(), 1)(places) - x.mean()
    sums, counts = np.zeros((2, places[-1] + 1))
    sums[places], counts[places] = level, 1
    sums, counts = sums.cumsum(), counts.cumsum()
    deviations = np.full(len(lengths), np.nan)
    for k, m in enumerate(lengths.tolist()):
        present = counts[m:] - counts[:-m]
        means = (sums[m:] - sums[:-m]) / np.where(present >= _LEAST_PRESENT * m, present, np.nan)
        if len(means) > 2 * m:
            second = means[2 * m :] - 2 * means[m:-m] + means[: -2 * m]
            if len(second := second[np.isfinite(second)]):
                deviations[k] = np.sqrt(np.mean(second**2) / 6)
    return deviations

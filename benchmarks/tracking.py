"""The tracker's accuracy on seeded records, and its time and memory. It takes about a minute."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measuring import in_new_process, show
from scipy.ndimage import gaussian_filter1d

from crlbkit.clocksync.link import Link
from crlbkit.clocksync.tracking.recipe import drifting_record
from crlbkit.clocksync.tracking.tracker import track
from crlbkit.core.arrays import FloatArray

SIZE, RECORDS = 5000, 20
FIRST_HEIGHT = 1.03  # where the height is to be found; the truth is 1

# y, with NaN in its gaps, and the true baseline, both in heights
Draw = Callable[[np.random.Generator], tuple[FloatArray, FloatArray]]


def recipe(rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw a record of the recipe."""
    record = drifting_record(SIZE, rng)
    return record.y, record.baseline


def damaged(rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw one with 2% outliers, 5% of samples missing, and gaps of 10 to 700 samples."""
    y, baseline = recipe(rng)
    y = y + np.where(rng.random(SIZE) < 0.02, rng.normal(0, 2, SIZE), 0)
    y[rng.random(SIZE) < 0.05] = np.nan
    for length in (10, 30, 100, 700):
        start = rng.integers(SIZE - length)
        y[start : start + length] = np.nan
    return y, baseline


def moving_link(
    rng: np.random.Generator, periods: int, noise: float
) -> tuple[FloatArray, FloatArray]:
    """Draw the default link, its distance a sine of 1 m from peak to peak."""
    link, n = Link(), np.arange(SIZE)
    still = link.sawtooth()
    distance = 0.5 * np.sin(2 * np.pi * (periods * n / SIZE + rng.random()))
    delay = distance / link.wave_speed / -still.amplitude
    phase = still.frequency * n + rng.random() + delay + rng.normal(0, still.jitter, SIZE)
    return 2 * delay + 0.5 - phase % 1 + rng.normal(0, noise, SIZE), 2 * delay


def accuracy(name: str, draw: Draw, *, height_is_known: bool) -> list[str]:
    """Return a row of figures over seeded records."""
    rng, figures = np.random.default_rng(0), []
    for _ in range(RECORDS):
        y, baseline = draw(rng)
        steps = np.flatnonzero(~np.isnan(y))
        y, baseline = y[steps], baseline[steps]
        first = 1.0 if height_is_known else FIRST_HEIGHT
        found = track(y, steps, first, height_is_known=height_is_known)
        errors = found.baseline - baseline
        averages = (gaussian_filter1d(y, width) for width in np.geomspace(2, 200, 30))
        best = min(np.mean((average - baseline) ** 2) for average in averages)
        square, covered = np.mean(errors**2), np.mean(np.abs(errors) < 1.96 * found.baseline_std)
        figures.append((abs(found.height - 1), np.sqrt(square), np.sqrt(square / best), covered))
    heights, rms, ratios, coverages = np.transpose(figures)
    return [
        name,
        "known" if height_is_known else f"{heights.max():.2%}",
        f"{rms.mean():.4f}",
        f"{ratios.mean():.2f}",
        f"{coverages.mean():.1%}",
        f"{coverages.min():.1%}",
    ]


def cost(size: int) -> list[str]:
    """Return the processor time, and the peak of the memory that tracking allocates.

    Then come the time and the peak memory of a whole `crlbkit fit --track`, from CSV to CSV.
    """
    y = drifting_record(size, np.random.default_rng(0)).y
    tracemalloc.start()
    start = time.process_time()
    track(y, np.arange(size), FIRST_HEIGHT, height_is_known=False)
    taken, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with tempfile.TemporaryDirectory() as folder:
        record, series = Path(folder) / "record.csv", Path(folder) / "track.csv"
        np.savetxt(record, 7.8e-9 * y, header="pulse_s", comments="")
        seconds, megabytes = in_new_process("-m", "crlbkit", "fit", record, "--track", series)
    return [f"{size:,}", f"{taken:.1f}", f"{peak / 1e6:.0f}", f"{seconds:.1f}", f"{megabytes:.0f}"]


def main() -> None:
    """Print both tables."""
    rows = [
        accuracy("recipe", recipe, height_is_known=False),
        accuracy("recipe, gaps and outliers", damaged, height_is_known=False),
    ]
    for periods, noise in ((1, 0.1), (4, 0.1), (1, 0.01)):
        draw = partial(moving_link, periods=periods, noise=noise)
        rows.append(accuracy(f"link, periods {periods}, noise {noise}", draw, height_is_known=True))
    header = (
        "records",
        "worst height error",
        "baseline RMS error (heights)",
        "over the best moving average's",
        "95% band covers",
        "at least",
    )
    show(f"Accuracy over {RECORDS} records of {SIZE} samples", header, rows)
    columns = ("samples", "seconds", "peak MB", "the command: seconds", "its MB")
    show("Cost", columns, map(cost, (10**4, 10**5, 10**6)))


if __name__ == "__main__":
    main()

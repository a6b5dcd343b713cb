"""PCP and LGS against the results that the paper's authors published. About five minutes.

Usage: python benchmarks/published.py FOLDER, where the folder holds their results as CSV: the
swept value, then the MSE in dB of distance, frequency offset and phase for PCP and for LGS.
Their phase error is a plain difference, so ours is left unwrapped here.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from measuring import show

from crlbkit.jobs.prepare_study import prepare

STUDIES = (
    ("paper", "sample-size.csv", 500),
    ("random-size", "sample-size-random.csv", 500),
    ("random-snr-out", "snr-out-random.csv", 0),
)


def distances(study: str, path: Path, least: float) -> list[str]:
    """Return the median distance in dB between each of our six curves and theirs."""
    runner = prepare(study, estimators=["pcp", "lgs"]).runner
    runner.scenario.errors = np.subtract
    theirs, design, gaps = np.loadtxt(path, delimiter=",", skiprows=1), runner.setup.design, []
    ((name, swept),) = design.sweep.items()
    for place, x in enumerate(swept):
        if x >= least:
            squares = np.einsum("eeq->eq", runner.run(place, range(design.trials)).sums["squares"])
            published = [np.interp(x, theirs[:, 0], curve) for curve in theirs.T[1:]]
            gaps.append(10 * np.log10(squares.ravel() / design.trials) - published)
    medians = np.median(np.abs(gaps), axis=0).reshape(2, 3)
    return [
        f"{study}, {name} ≥ {least}",
        *(", ".join(f"{gap:.2f}" for gap in row) for row in medians),
    ]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    found = Parallel(-1)(
        delayed(distances)(study, Path(sys.argv[1]) / file, least) for study, file, least in STUDIES
    )
    show("Median distance in dB: distance, frequency offset, phase", ["study", "PCP", "LGS"], found)

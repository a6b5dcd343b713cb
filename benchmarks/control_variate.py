"""What the control variate saves, and whether its error bar can be believed.

    python -m benchmarks.control_variate [saving] [tone] [link] [counts] [--studies 200]

Each study is repeated on fresh records. The true MSE is that of all the repeats together, whose
error is √200 = 14 times smaller than one study's. It takes about ten minutes on one core.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import reduce

import numpy as np

import crlbkit
from benchmarks.measuring import show
from crlbkit.jobs.prepare_study import prepare
from crlbkit.study.loading_results import load_statistics
from crlbkit.study.statistics import DB, Statistics
from crlbkit.study.stored import Sums
from crlbkit.study.trial_sums import add_sums
from crlbkit_estimators import ml

BATCH = 25
FEW_USES = 20  # a share of fewer studies than this says little, so such cells are pooled


def periodogram(y, known, taper=0.0, shift=0.0):
    """The highest peak anywhere. A taper makes it inefficient, and a shift biased."""
    n = np.arange(len(y)) - (len(y) - 1) / 2
    y = y * (1 + taper * np.cos(2 * np.pi * n / len(y)))
    f = np.argmax(abs(np.fft.fft(y, 8 * len(y)))) / (8 * len(y))
    for _ in range(3):  # Newton's method on the squared magnitude
        terms = y * np.exp(-2j * np.pi * f * n)
        s0, s1, s2 = terms.sum(), terms @ n, terms @ n**2
        f += (s0.conj() * s1).imag / (2 * np.pi * ((s0.conj() * s2).real - abs(s1) ** 2))
    phase = np.angle(s0) + 2 * np.pi * f * n[0]
    std = known["sigma"] / len(y) ** 0.5
    return {"f": f + shift * std / len(y), "phi": phase + shift * std}


def shifted_ml(y, amplitude):
    """`ml`, with a bias of about half a standard deviation in each quantity."""
    fit, size = ml(y, amplitude), len(y)
    offset, frequency = fit.offset + 6e-10 / size**0.5, fit.frequency + 0.1 / size**1.5
    return offset, frequency, fit.phase


def count_rate(y, known, power=1.0, factor=1.0):
    """The mean count. A mean of powers is inefficient, and a factor biased."""
    return factor * np.mean(y**power) ** (1 / power)


TONE = {
    "model": "complex-tone",
    "known": ["A"],
    "values": {"N": 32, "f": 0.2},
    "sweep": {"sigma": [0.1, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5]},
    "estimators": [
        {"use": periodogram, "label": "efficient"},
        {"use": periodogram, "label": "inefficient", "settings": {"taper": 0.3}},
        {"use": periodogram, "label": "biased", "settings": {"shift": 0.3}},
    ],
}
LINK = {
    "sweep": {"N": [250, 350, 500, 2000]},
    "estimators": [
        {"use": "ml", "label": "efficient"},
        {"use": "lgs", "label": "inefficient"},
        {"use": shifted_ml, "label": "biased"},
    ],
}
COUNTS = {
    "model": crlbkit.Model(unknown=["rate"], family="poisson", mean="rate", name="counts"),
    "values": {"N": 20},
    "sweep": {"rate": [0.5, 5, 50]},
    "estimators": [
        {"use": count_rate, "label": "efficient"},
        {"use": count_rate, "label": "inefficient", "settings": {"power": 1.3}},
        {"use": count_rate, "label": "biased", "settings": {"factor": 0.98}},
    ],
}
STUDIES = {"tone": TONE, "link": LINK, "counts": COUNTS}


def repeated(study, repeats, trials):
    """Return the statistics of each repeat of a study, and those of all together."""
    with tempfile.TemporaryDirectory() as folder:
        crlbkit.report(study, trials=2, out=folder, jobs=1)
        stored = load_statistics(folder).stored

    def statistics(by_point, count):
        sums = Sums.from_json({name: [at[name] for at in by_point] for name in by_point[0]})
        return Statistics(replace(stored, study=stored.study | {"trials": count}, sums=sums))

    each, runner = [], prepare(study, trials=trials).runner
    for seed in range(repeats):
        runner.setup = replace(runner.setup, design=replace(runner.setup.design, seed=seed))
        batches = [range(first, min(first + BATCH, trials)) for first in range(0, trials, BATCH)]
        each.append(
            [
                reduce(add_sums, (runner.run(point, batch).sums for batch in batches))
                for point in range(len(runner.setup.design.points))
            ]
        )
    together = [reduce(add_sums, at_point) for at_point in zip(*each, strict=True)]
    return [statistics(sums, trials) for sums in each], statistics(together, repeats * trials)


def coverage(name, repeats, trials):
    each, together = repeated(STUDIES[name], repeats, trials)
    truth = together.best_mse
    used = np.array([one.sharpened for one in each])
    covers = np.array([abs(one.mse_cv - truth) <= 2 * one.mse_cv_se for one in each])
    ((swept, values),) = together.points.items()
    rows = []
    for p, value in enumerate(values):
        cells = []
        for e in range(len(together.estimators)):
            uses, hits = used[:, p, e].sum(axis=0), covers[:, p, e].sum(axis=0)
            cells.append(
                ", ".join(
                    "–" if not n else f"{k / n:.0%} of {n}" if n >= FEW_USES else f"{k} of {n}"
                    for k, n in zip(hits, uses, strict=True)
                )
            )
        rows.append([f"{value:g}", f"{np.nanmax(together.gross_rate[p]):.1e}", *cells])
    show(
        f"{name}: two errors cover the true MSE of {', '.join(together.quantities)}, among the "
        f"studies of {trials} trials that use mse_cv. In all, {covers.sum() / used.sum():.1%}",
        [swept, "gross errors", *together.estimators],
        rows,
    )


def saving():
    study = {"estimators": ["ml", "lgs"], "sweep": {"N": [500, 2000, 5000]}}
    each, _ = repeated(study, 20, 300)
    gains = np.median([(one.mse_se / one.best_mse_se) ** 2 for one in each], axis=0)
    errors_db = np.array([DB * one.best_mse_se / one.best_mse for one in each])
    usual, worst = np.median(errors_db, axis=0), errors_db.max(axis=0)
    rows = [
        [f"`{label}`", f"{size:.0f}"]
        + [
            f"{gain:.0f}×, ± {db:.2f} ({most:.2f}) dB"
            for gain, db, most in zip(gains[p, e], usual[p, e], worst[p, e], strict=True)
        ]
        for e, label in enumerate(each[0].estimators)
        for p, size in enumerate(each[0].points["N"])
    ]
    show(
        "In 20 studies of 300 trials: the median saving, and the median (largest) standard error",
        ["estimator", "N", *each[0].quantities],
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["saving", *STUDIES])
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    for part in options.parts:
        if part == "saving":
            saving()
        else:
            coverage(part, options.studies, options.trials)

"""The true bounds of an `Experiment`, by the method of `benchmarks.differential.reference`.

Nothing here uses crlbkit, SymPy or python-flint.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from mpmath import mp

from benchmarks.differential import reference as plain
from benchmarks.differential.experiments import processes
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.formulas import DataEvaluator
from benchmarks.differential.experiments.information import information
from benchmarks.differential.formulas import Formula, erfc, number, sqrt
from benchmarks.differential.reference import Block

LONGEST_DENSE = 64  # past it, [noise] is whitened in O(N), and its levels must be known

_OWN_SOURCES = ("reference", "formulas", "densities", "information", "processes")


def reference(case: Experiment) -> dict[str, float]:
    """Return the variance bound of each unknown, quantity and total, or inf where there is none."""
    found = plain.settled(_variances, case)
    return found | {name: sum(found[p] for p in parts) for name, parts in case.totals.items()}


def cached_reference(case: Experiment, folder: Path) -> dict[str, float]:
    """Return the reference, computing it only if ``folder`` does not have it."""
    return plain.cached(reference, _source(), case, folder)


@cache
def _source() -> str:
    files = (Path(__file__).with_name(f"{name}.py") for name in _OWN_SOURCES)
    return plain._source() + "".join(file.read_text(encoding="utf-8") for file in files)


class Differences(plain.Differences):
    """Values and central differences of formulas that may hold data."""

    def __init__(self, case: Experiment, digits: int, **steps: Iterable[int]) -> None:
        data = {name: [mp.mpf(repr(x)) for x in values] for name, values in case.data.items()}
        if case.limit_in in data:
            data[case.limit_in] = [x or plain._small(x, digits // 2) for x in data[case.limit_in]]
            case = Experiment(case.unknown, case.values, case.mean)
        super().__init__(case, digits, **steps)
        self._evaluate = DataEvaluator(self._evaluate.values, data)


def _gaussian(case: Experiment, digits: int, at: Differences) -> Iterator[Block]:
    """Slepian–Bangs, for real noise or for circular complex noise, which has two parts."""
    parts = 2 if case.family == "complex-gaussian" else 1
    size = int(case.values["N"])
    if case.variance:
        for mean, variance in zip(case.mean, case.variance, strict=True):
            precision = 1 / at.value(variance)
            yield precision * parts, at.gradient(mean)
            yield precision * precision * (parts / 2), at.gradient(variance)
        return
    covariance = case.covariance or processes.covariance_of(case)
    slopes = at.gradient(case.mean[0])
    if case.noise and size > LONGEST_DENSE:
        if covariance.names & set(case.unknown):
            raise ArithmeticError(f"Unknown noise levels need N of at most {LONGEST_DENSE}.")
        rows, columns = np.tril_indices(processes.CORNER)
        corner = Differences(case, digits, n=rows, m=columns).value(covariance)
        coefficient = Differences(case, digits).value(case.ar1_coefficient or number(0))
        corner = plain._hermitian(corner, processes.CORNER)
        yield parts, processes.whitened(slopes, corner, coefficient, size)
        return
    rows, columns = np.tril_indices(size)
    pairs = Differences(case, digits, n=rows, m=columns)
    factor = plain._cholesky(plain._hermitian(pairs.value(covariance), size))
    yield parts, [g if g is None else plain._solve(factor, g) for g in slopes]
    whitened = [
        g if g is None else plain._whiten(factor, plain._hermitian(g, size))
        for g in pairs.gradient(covariance)
    ]
    yield np.where(rows == columns, parts / 2, parts).astype(object), whitened


def _counts(means: Iterable[Formula], at: Differences) -> Iterator[Block]:
    """Σ ∇μ ∇μ'/μ, over mean counts or the probabilities of cells. A μ of 0 adds nothing."""
    for mean in means:
        yield np.array([1 / x if x else x for x in at.value(mean)]), at.gradient(mean)


def _cells(case: Experiment) -> list[Formula]:
    """Return the probability that a Gaussian sample lies in each cell between the thresholds."""
    mean, std = case.parameters["mean"], case.parameters["std"]
    above = [erfc((edge - mean) / (sqrt(2) * std)) / 2 for edge in case.thresholds]
    return [low - high for low, high in pairwise([number(1), *above, number(0)])]


def _by_chain_rule(case: Experiment, at: Differences) -> Any:
    """Σ J' I J over the steps, with I the information on the parameters and J their gradients."""
    size = int(case.values["N"])
    values = {key: at.value(formula) for key, formula in case.parameters.items()}
    gradients = [at.gradient(formula) for formula in case.parameters.values()]
    fisher = np.full((len(case.unknown),) * 2, mp.zero)
    for step in range(size):
        jacobian = np.array([[mp.zero if g is None else g[step] for g in row] for row in gradients])
        matrix = information(case.family, {key: x[step] for key, x in values.items()})
        fisher += jacobian.T @ matrix @ jacobian
    return fisher


def _fisher(case: Experiment, digits: int) -> Any:
    """Return the Fisher matrix of one record, or at least its lower triangle."""
    at = Differences(case, digits, n=range(int(case.values["N"])))
    if case.family == "quantised":
        blocks = _counts(_cells(case), at)
    elif case.parameters:
        return _by_chain_rule(case, at)
    elif case.family == "poisson":
        blocks = _counts(case.mean, at)
    else:
        blocks = _gaussian(case, digits, at)
    return plain._fisher(blocks, len(case.unknown))


def _variances(case: Experiment, digits: int) -> dict[str, float]:
    with mp.workdps(2 * digits if case.limit_in else digits):
        at = Differences(case, digits)
        repeats = at.value(case.repeats or number(1))
        fisher = [[entry * repeats for entry in row] for row in _fisher(case, digits)]
        for i, name in enumerate(case.unknown):
            if name in case.prior_std:
                fisher[i][i] += at.value(case.prior_std[name]) ** -2
            fisher[i][i] += (1 + fisher[i][i]) * mp.mpf(10) ** -(3 * digits // 4)
        factor = plain._cholesky(fisher)
        targets = {name: Formula(name) for name in case.unknown} | dict(case.quantities)
        variances = {}
        for name, formula in targets.items():
            whitened = plain._solve(factor, [slope or mp.zero for slope in at.gradient(formula)])
            variances[name] = float(mp.re(mp.fdot(whitened, whitened, conjugate=True)))
        return variances

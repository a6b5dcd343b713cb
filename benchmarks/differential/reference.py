"""The true bounds, from central differences of a model's definition in mpmath.

Nothing here uses crlbkit, SymPy or python-flint. With D digits, the relative step is 10^(-D/3),
and the variance of a target with gradient g is taken as

    g' (F + ε·diag(1 + F_ii))⁻¹ g,    ε = 10^(-3D/4).

As ε falls this rises to the bound: to g' F⁺ g where the data fix the target, and otherwise as
1/ε. D is raised until two results in a row agree as float64 numbers. So a target is called
unbounded only when its variance has passed 1e308 twice.
"""

import hashlib
import json
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpmath import mp

from benchmarks.differential.case import Case
from benchmarks.differential.formulas import Evaluator, Formula

DIGITS = (100, 140, 280, 560, 640, 1000)  # from 560 on, 1/ε is far past the range of float64
AGREEMENT = 1e-12  # a millionth of the tolerance that answers are judged by

# A weight w, and for each unknown a column c or None for zeros. It adds Re Σ w·c_i·c_j* to F_ij.
Block = tuple[Any, list[Any]]


def reference(case: Case) -> dict[str, float]:
    """Return the variance bound of each unknown and quantity, or inf where there is none."""
    return settled(_variances, case)


def settled(variances: Callable[[Any, int], dict[str, float]], case: Case) -> dict[str, float]:
    """Compute the variances with more and more digits, until two results in a row agree."""
    last = variances(case, DIGITS[0])
    for digits in DIGITS[1:]:
        found = variances(case, digits)
        if all(math.isclose(found[name], last[name], rel_tol=AGREEMENT) for name in found):
            return found
        last = found
    raise ArithmeticError(f"The reference has not settled at {DIGITS[-1]} digits for\n{case}")


def cached_reference(case: Case, folder: Path) -> dict[str, float]:
    """Return the reference, computing it only if ``folder`` does not have it."""
    return cached(reference, _source(), case, folder)


def cached(
    compute: Callable[[Any], dict[str, float]], source: str, case: Case, folder: Path
) -> dict[str, float]:
    """Return a reference, stored under a hash of the case and of the code that computes it."""
    key = hashlib.sha256(f"{source}{case}{case.limit_in}".encode()).hexdigest()
    path = folder / f"{key}.json"
    if not path.exists():
        text = json.dumps(compute(case))
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as draft:
            draft.write(text)
        Path(draft.name).replace(path)
    return dict(json.loads(path.read_text()))


@cache
def _source() -> str:
    files = (Path(__file__), Path(__file__).with_name("formulas.py"))
    return "".join(file.read_text(encoding="utf-8") for file in files)


class Differences:
    """Values and central differences of formulas, with n and m running over given steps."""

    def __init__(self, case: Case, digits: int, **steps: Iterable[int]) -> None:
        values = {name: mp.mpf(repr(value)) for name, value in case.values.items()}
        if case.limit_in:
            values[case.limit_in] += _small(values[case.limit_in], digits // 2)
        indices = {k: np.array([mp.mpf(int(i)) for i in v], dtype=object) for k, v in steps.items()}
        self._steps = {name: _small(values[name], digits // 3) for name in case.unknown}
        self._evaluate = Evaluator(values | indices)
        self._shape = indices["n"].shape if indices else ()

    def value(self, formula: Formula) -> Any:
        """Return the formula's value at each step."""
        return self._filled(self._evaluate(formula))

    def gradient(self, formula: Formula) -> list[Any]:
        """Return the derivative by each unknown, or None where the formula lacks it."""
        self._evaluate(formula)  # so that the parts free of an unknown are computed once
        return [self._slope(formula, k) if k in formula.names else None for k in self._steps]

    def _slope(self, formula: Formula, name: str) -> Any:
        step = self._steps[name]
        above, below = (self._filled(self._evaluate.moved(name, h)(formula)) for h in (step, -step))
        return (above - below) * (1 / (2 * step))

    def _filled(self, value: Any) -> Any:
        return np.broadcast_to(np.asarray(value, dtype=object), self._shape)[()]


def _small(value: Any, digits: int) -> Any:
    return (abs(value) or 1) * mp.mpf(10) ** -digits


def _gaussian(case: Case, digits: int, parts: int = 1) -> Iterator[Block]:
    """Slepian–Bangs: F_ij = p·Re(∂_i μᴴ C⁻¹ ∂_j μ) + (p/2)·tr(C⁻¹ ∂_i C C⁻¹ ∂_j C).

    The number of ``parts`` p is 1 for real noise and 2 for circular complex noise.
    """
    size = int(case.values["N"])
    at = Differences(case, digits, n=range(size))
    if case.covariance is None:
        for mean, variance in zip(case.mean, case.variance, strict=True):
            precision = 1 / at.value(variance)
            yield precision * parts, at.gradient(mean)
            if variance.names & set(case.unknown):
                yield precision * precision * (parts / 2), at.gradient(variance)
        return
    # With C = L·Lᴴ, the columns are L⁻¹ ∂μ and the lower triangle of the Hermitian L⁻¹ ∂C L⁻ᴴ.
    rows, columns = np.tril_indices(size)
    pairs = Differences(case, digits, n=rows, m=columns)
    factor = _cholesky(_hermitian(pairs.value(case.covariance), size))
    yield parts, [g if g is None else _solve(factor, g) for g in at.gradient(case.mean[0])]
    slopes = pairs.gradient(case.covariance)
    whitened = [g if g is None else _whiten(factor, _hermitian(g, size)) for g in slopes]
    yield np.where(rows == columns, parts / 2, parts).astype(object), whitened


def _poisson(case: Case, digits: int) -> Iterator[Block]:
    """F_ij = Σ ∂_i μ ∂_j μ / μ. A mean so far in a tail that it cancels to 0 adds nothing."""
    at = Differences(case, digits, n=range(int(case.values["N"])))
    for mean in case.mean:
        yield np.array([1 / x if x else x for x in at.value(mean)]), at.gradient(mean)


FAMILIES: dict[str, Callable[[Case, int], Iterator[Block]]] = {
    "gaussian": _gaussian,
    "complex-gaussian": lambda case, digits: _gaussian(case, digits, parts=2),
    "poisson": _poisson,
}


def _variances(case: Case, digits: int) -> dict[str, float]:
    # Beside a 0/0 of second order, cancellation takes as many digits again.
    with mp.workdps(2 * digits if case.limit_in else digits):
        size, at = len(case.unknown), Differences(case, digits)
        fisher = _fisher(FAMILIES[case.family](case, digits), size)
        for i, name in enumerate(case.unknown):
            if name in case.prior_std:
                fisher[i][i] += at.value(case.prior_std[name]) ** -2
            fisher[i][i] += (1 + fisher[i][i]) * mp.mpf(10) ** -(3 * digits // 4)
        factor = _cholesky(fisher)
        targets = {name: Formula(name) for name in case.unknown} | dict(case.quantities)
        variances = {}
        for name, formula in targets.items():
            whitened = _solve(factor, [slope or mp.zero for slope in at.gradient(formula)])
            variances[name] = float(mp.re(mp.fdot(whitened, whitened, conjugate=True)))
        return variances


def _fisher(blocks: Iterator[Block], size: int) -> list[list[Any]]:
    """Return the lower triangle of the Fisher matrix."""
    fisher = [[mp.zero] * (i + 1) for i in range(size)]
    for weight, columns in blocks:
        present = [i for i, column in enumerate(columns) if column is not None]
        for place, i in enumerate(present):
            weighted = np.asarray(columns[i], dtype=object) * weight
            for k in present[: place + 1]:
                fisher[i][k] += mp.re(mp.fdot(weighted, columns[k], conjugate=True))
    return fisher


def _hermitian(triangle: Any, size: int) -> Any:
    matrix = np.empty((size, size), dtype=object)
    matrix.T[np.tril_indices(size)] = np.conj(triangle)
    matrix[np.tril_indices(size)] = triangle
    return matrix


def _cholesky(matrix: Any) -> list[list[Any]]:
    """Return the rows of L, with L·Lᴴ the Hermitian matrix whose lower triangle is given."""
    factor: list[list[Any]] = []
    for i, entries in enumerate(matrix):
        row = [mp.conj(x) for x in _solve(factor, [mp.conj(x) for x in entries[:i]])]
        pivot = mp.re(entries[i] - mp.fdot(row, row, conjugate=True))
        if pivot <= 0:
            raise ArithmeticError(f"A matrix is not positive definite at {mp.dps} digits.")
        factor.append([*row, mp.sqrt(pivot)])
    return factor


def _solve(factor: list[list[Any]], right: Any) -> list[Any]:
    """Return the first len(right) entries of L⁻¹·right."""
    solution: list[Any] = []
    for row, entry in zip(factor, right, strict=False):
        solution.append((entry - mp.fdot(row[:-1], solution)) / row[-1])
    return solution


def _whiten(factor: list[list[Any]], matrix: Any) -> list[Any]:
    """Return the conjugate of the lower triangle of L⁻¹·matrix·L⁻ᴴ, row by row."""
    half = np.conj(np.array([_solve(factor, column) for column in matrix.T], dtype=object).T)
    return [entry for i, row in enumerate(half) for entry in _solve(factor, row[: i + 1])]

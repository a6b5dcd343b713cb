"""Puts cases to `bound` and to the exported Python and C, through the public interface."""

import ctypes
import inspect
import re
import runpy
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any
from unittest.mock import patch

from joblib import Parallel, delayed

import crlbkit
from benchmarks.differential.case import Case
from benchmarks.differential.experiments import reference as experiments
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.judging import Verdict, judge_bound, judge_exported
from benchmarks.differential.reference import cached_reference
from crlbkit.bounds import ball_budget

BUDGETS: dict[str, dict[str, float]] = {
    "bound": {},
    "as-long": {"QUICK_WORK": 0},
    "no-balls": {"MAX_WORK": 0},
}
"""The routes through `bound`, and what each changes of its budget.

``as-long`` treats every record as a long one, which few cases can afford to be. ``no-balls`` has
no ball arithmetic left, so that float64 must state its accuracy or give no number.
"""
ROUTES = (*BUDGETS, "python", "c")
CACHE = Path(__file__).parents[2] / ".differential_cache"

_C_INPUT = re.compile(r"(?:double |const double \*)(\w+)")
_NO_CODE = re.compile(r"No stand-alone code is written: .+")


@dataclass(frozen=True)
class Outcome:
    """One case on one route. The seconds of a model's first case include the derivation."""

    case: Case
    route: str
    verdict: Verdict
    answer: str
    truth: Mapping[str, float]
    seconds: float

    def __str__(self) -> str:
        heading = f"# Case {self.case.number} ({self.case.kind}), {self.route}: {self.verdict}"
        answer = self.answer.replace("\n", "\n#       ")
        return f"{heading}\n{self.case}\n# got:  {answer}\n# true: {self.truth}"


class Subject:
    """One model in crlbkit's hands. Each route is prepared when it is first used.

    Code is exported once, with the first case's data, and is then given each case's own.
    """

    def __init__(self, arguments: Mapping[str, Any], folder: Path, with_c: bool) -> None:
        self._arguments, self._folder = arguments, folder
        self._languages = ["c"] if with_c else []

    def judge(self, route: str, case: Case, truth: Mapping[str, float]) -> tuple[Verdict, str]:
        """Return the verdict, and the answer as text."""
        try:
            if route in BUDGETS:
                with patch.dict(vars(ball_budget), BUDGETS[route]):
                    model = crlbkit.Model(**case.arguments) if case.data else self._model
                    result = crlbkit.bound(model, case.given)
                answer = "\n".join([str(result.variance), *result.warnings])
                return judge_bound(result.variance, result.warnings, truth), answer
            if ".py" not in self._files and (reason := _NO_CODE.search(str(self._derivation))):
                return Verdict.NO_CODE, reason.group()
            found = self._in_c(case) if route == "c" else self._in_python(case)
            return judge_exported(found, truth), str(found)
        except crlbkit.InputError as error:
            return Verdict.REFUSED, str(error)
        except Exception as error:
            return Verdict.CRASH, f"{type(error).__name__}: {error}"

    @cached_property
    def _model(self) -> crlbkit.Model:
        return crlbkit.Model(**self._arguments)

    @cached_property
    def _derivation(self) -> Any:
        return crlbkit.derive(self._model, out=self._folder, languages=self._languages)

    @cached_property
    def _files(self) -> dict[str, Path]:
        return {file.suffix: file for file in self._derivation.files}

    @cached_property
    def _python_function(self) -> Any:
        return runpy.run_path(str(self._files[".py"]))["bounds"]

    @cached_property
    def _c_function(self) -> tuple[Callable[..., int], list[str]]:
        source, library = self._files[".c"], self._folder / "bounds.so"
        command = ["gcc", "-std=c99", "-O2", "-shared", "-fPIC"]
        compiled = subprocess.run(
            [*command, source, "-o", library, "-lm"], capture_output=True, text=True
        )
        if compiled.returncode:
            raise RuntimeError(compiled.stderr)
        signature = re.findall(r"int model_bounds\(([^)]*)\)", source.read_text("utf-8"))[-1]
        return ctypes.CDLL(str(library)).model_bounds, _C_INPUT.findall(signature)

    def _in_python(self, case: Case) -> dict[str, float]:
        names = inspect.signature(self._python_function).parameters
        found = self._python_function(*_in_order(case, names))
        return {name: float(variance) for name, variance in found.items()}

    def _in_c(self, case: Case) -> dict[str, float]:
        function, names = self._c_function
        targets = [*case.unknown, *case.quantities, *case.totals]
        out = (ctypes.c_double * len(targets))()
        function(*map(_for_c, _in_order(case, names)), out)
        return dict(zip(targets, out, strict=True))


def _in_order(case: Case, names: Iterable[str]) -> list[Any]:
    """Return the arguments of exported code, where a reserved name has an underscore added."""
    given = {**case.values, **case.data}
    return [given[name.rstrip("_")] for name in names]


def _for_c(argument: float | Sequence[float]) -> Any:
    if isinstance(argument, Sequence):
        return (ctypes.c_double * len(argument))(*argument)
    return ctypes.c_double(argument)


def true_variances(case: Case, cache: Path) -> dict[str, float]:
    """Return the reference that suits the case."""
    if isinstance(case, Experiment):
        return experiments.cached_reference(case, cache)
    return cached_reference(case, cache)


def run_model(cases: Sequence[Case], routes: Sequence[str], cache: Path) -> list[Outcome]:
    """Judge cases that share one model."""
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        subject = Subject(cases[0].arguments, Path(folder), with_c="c" in routes)
        for case in cases:
            try:
                truth = true_variances(case, cache)
            except ArithmeticError as error:
                error.add_note(f"The reference failed on case {case.number}:\n{case}")
                raise
            for route in routes:
                start = time.perf_counter()
                verdict, answer = subject.judge(route, case, truth)
                seconds = time.perf_counter() - start
                outcomes.append(Outcome(case, route, verdict, answer, truth, seconds))
    return outcomes


def run(
    cases: Iterable[Case], routes: Sequence[str] = ROUTES, jobs: int = 1, cache: Path = CACHE
) -> Iterator[Outcome]:
    """Judge each case on each route, in order."""
    groups = [list(group) for _, group in groupby(cases, key=lambda case: case.model)]
    tasks = (delayed(run_model)(group, routes, cache) for group in groups)
    for outcomes in Parallel(jobs, return_as="generator", batch_size=1)(tasks):
        yield from outcomes

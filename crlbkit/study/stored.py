"""The contents of ``results.json``: all that a report is drawn from. Redrawing runs nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, NotRequired, Self, TypedDict

import numpy as np

from crlbkit.core.arrays import FloatArray
from crlbkit.core.document import Block, Equation, Math, Paragraph
from crlbkit.study.named_bound import BOUND_COLUMNS
from crlbkit.verification.checks import Check

RESULTS = "results.json"

_KEY_OF = {"started_at_truth": "baselines", "sums": "tallies"}
"""The attributes of `StoredResults` that have another name in the file."""


class StoredEstimator(TypedDict):
    """An estimator as a study file names it."""

    use: str
    label: str
    settings: dict[str, Any]


class StoredRequirement(TypedDict):
    """A requirement, with its names resolved and its values in the model's units."""

    estimator: str
    quantity: NotRequired[str]
    min_efficiency: NotRequired[float]
    bound: NotRequired[str]
    max_rmse: NotRequired[float]
    max_failure_rate: float
    where: dict[str, dict[str, float]]


class StoredStudy(TypedDict):
    """A study in full, in the model's units. A value is a number, or the table of a draw."""

    title: str
    model: str
    known: list[str]
    trials: int
    seed: int
    values: dict[str, Any]
    sweep: dict[str, list[float]]
    estimators: list[StoredEstimator]
    require: list[StoredRequirement]
    gross_error: float
    bounds: NotRequired[list[str]]
    ranges: NotRequired[dict[str, list[float]]]
    """Where searching estimators looked for the unknowns that they did not know the draws of."""


class ExampleRecord(TypedDict):
    """The start of one trial's record, which ``part`` of it that is, and each estimator's fit."""

    point: dict[str, float]
    part: str
    samples: Any
    curves: dict[str, Any]


class FirstEvent(NamedTuple):
    """Where an estimator first failed or warned, and in what words."""

    point: int
    trial: int
    text: str


@dataclass(frozen=True)
class Sums:
    """Sums over the trials of each point. Every array has the points on a first axis.

    Below, e is an estimator's error in a quantity. The first four sums are *paired*: they are
    shaped (point, estimator a, estimator b, quantity), and run over the trials in which both a and
    b gave a number. With a = b, they are that estimator's own.

    Attributes
    ----------
    count, squares, fourths, cross
        Σ 1, Σ e_a², Σ e_a⁴ and Σ e_a²·e_b².
    errors
        Σ e, shaped (point, estimator, quantity) like the next three.
    gross
        The number of trials with |e| > gross_error · √bound.
    intervals, covered
        The number of trials in which the estimator stated a standard error, and of those in which
        the 95% interval that follows from it held the truth.
    doubtful, doubtful_bound
        The number of trials whose bound is in doubt, and for each quantity the sum of their bounds.
    warned, seconds, timed
        For each estimator: the trials with a warning, the time taken, and the trials timed.
    """

    count: FloatArray
    squares: FloatArray
    fourths: FloatArray
    cross: FloatArray
    errors: FloatArray
    gross: FloatArray
    intervals: FloatArray
    covered: FloatArray
    doubtful: FloatArray
    doubtful_bound: FloatArray
    warned: FloatArray
    seconds: FloatArray
    timed: FloatArray
    bounds: dict[str, FloatArray]
    """By column. NaN for a bound that does not apply; one newer than the folder is missing."""
    bayes: dict[str, FloatArray]
    """The further sums of `bayes_sums`, in a study with a Bayes limit."""
    control: dict[str, FloatArray]
    """The sums of `control_variate`; none in a folder from before there was one."""

    @classmethod
    def from_json(cls, written: Mapping[str, Any]) -> Self:
        """Read arrays, in which text stands for what is not finite."""
        arrays = {name: np.array(value, dtype=np.float64) for name, value in written.items()}
        bounds = {column: arrays[column] for column in BOUND_COLUMNS if column in arrays}
        bayes, control = (
            {name: array for name, array in arrays.items() if name.startswith(prefix)}
            for prefix in ("bayes_", "cv_")
        )
        own = {name: arrays[name] for name in cls._arrays()}
        return cls(**own, bounds=bounds, bayes=bayes, control=control)

    def to_json(self) -> dict[str, FloatArray]:
        """Undo `from_json`."""
        own = {name: getattr(self, name) for name in self._arrays()}
        return own | self.bounds | self.bayes | self.control

    @classmethod
    def _arrays(cls) -> list[str]:
        return [f.name for f in fields(cls) if f.type is FloatArray]


@dataclass(frozen=True)
class StoredResults:
    """A finished study. Each attribute but the last is a key of the file; see `_KEY_OF`.

    Attributes
    ----------
    started_at_truth
        The labels of the estimators that start at the truth.
    derived_powers
        For each quantity, the power of N at which its bound falls.
    first_failures, first_warnings
        By an estimator's index in the study.
    doubts
        The kinds of reason not to trust the bound that any trial had.
    unknown, searchable
        The model's unknowns, and those of them that have a range or are drawn.
    unresolved
        Why the first posterior that the Bayes limit lacks was not found.
    why_no_bound
        Why the model has no Cramér–Rao bound at any values; empty if it has one.
    checks_reused
        Whether the checks were not run for this study, having passed earlier for the same code.
    extras
        The keys of the model's provider, for its own sections of the report.
    """

    format: int
    study: StoredStudy
    seed: int
    versions: dict[str, str]
    model: str
    started_at_truth: list[str]
    prior_left_out: bool
    quantities: list[str]
    units: dict[str, str]
    derived_powers: dict[str, float]
    first_failures: dict[int, FirstEvent]
    first_warnings: dict[int, FirstEvent]
    doubts: list[str]
    checks: tuple[Check, ...]
    formulas: list[Block]
    record: ExampleRecord
    sums: Sums
    unit_warnings: list[str] = field(default_factory=list)
    reuse_notice: str | None = None
    unknown: list[str] = field(default_factory=list)
    searchable: list[str] = field(default_factory=list)
    unresolved: str | None = None
    why_no_bound: str = ""
    checks_reused: bool = False
    extras: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Read the file's object. A damaged one raises KeyError, TypeError or ValueError."""
        names = {_KEY_OF.get(f.name, f.name): f.name for f in fields(cls) if f.name != "extras"}
        own = {names[key]: value for key, value in document.items() if key in names}
        for key in ("first_failures", "first_warnings"):
            own[key] = {int(index): FirstEvent(*event) for index, event in own[key].items()}
        own["checks"] = tuple(Check(**check) for check in own["checks"])
        own["formulas"] = [read_block(block) for block in own["formulas"]]
        own["sums"] = Sums.from_json(own["sums"])
        return cls(**own, extras={k: v for k, v in document.items() if k not in names})

    def to_json(self) -> dict[str, Any]:
        """Undo `from_json`."""
        document = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "extras"}
        document["checks"] = [vars(check) for check in self.checks]
        document["formulas"] = [written_block(block) for block in self.formulas]
        document["sums"] = self.sums.to_json()
        return {_KEY_OF.get(name, name): value for name, value in document.items()} | self.extras


def written_block(block: Block) -> dict[str, Any]:
    """Return an equation or a paragraph in a form that JSON can hold."""
    if isinstance(block, Equation):
        return {"lines": list(block.lines)}
    assert isinstance(block, Paragraph)
    return {"pieces": [["math" if isinstance(piece, Math) else "text", piece] for piece in block]}


def read_block(block: Mapping[str, Any]) -> Block:
    """Undo `written_block`."""
    if "lines" in block:
        return Equation(block["lines"])
    return Paragraph(*(Math(text) if kind == "math" else text for kind, text in block["pieces"]))

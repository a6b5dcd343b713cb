"""An `Experiment` while it is drawn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from benchmarks.differential.draft import CASES_PER_MODEL, Draft, rounded
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.formulas import Column, column, defined, parts
from benchmarks.differential.formulas import Formula, N

T = TypeVar("T")


class ExperimentDraft(Draft):
    """Also collects columns of data. Like the values, they differ between a model's cases."""

    case_type = Experiment

    def __init__(self, number: int, turn: int) -> None:
        super().__init__(number, turn)
        self.data: dict[str, list[float]] = {}
        self._spare_rows = self.rng.choice([0, 0, 1, 7])  # which N leaves out

    def in_turn(self, variants: Sequence[T]) -> T:
        """Return the first variant for the kind's first model, and so on."""
        return variants[self.turn // CASES_PER_MODEL % len(variants)]

    def column(self, name: str, draw: Callable[[], float]) -> Formula:
        """Add a column, and draw each of its values."""
        self.data[name] = [rounded(draw(), 15) for _ in range(self.size + self._spare_rows)]
        return column(name)

    def choose_points(self, layout: str, start: float = 0.0) -> None:
        """Sample at the times in a column t, which lie within ``duration`` after ``start``.

        Irregular points are sorted, and the others come in any order.
        """
        self.interval = self.power(-3, 2)
        few = [self.between(0.05, 1) for _ in range(self.rng.randint(1, 4))]
        spread = self.power(-9, -2)
        layouts: dict[str, Callable[[], float]] = {
            "irregular": lambda: self.between(0.001, 1),
            "clustered": lambda: self.rng.choice(few) + spread * self.between(0, 1),
            "repeated": lambda: self.rng.choice(few),
            "with zeros": lambda: self.rng.choice([0, 1, 1]) * self.between(0.001, 1),
        }
        self.time = self.column("t", lambda: start + self.duration * layouts[layout]())
        if layout == "irregular":
            self.data["t"].sort()

    def sometimes_named(self, name: str, formula: Formula) -> Formula:
        """Return the formula, in half of the models as a definition."""
        return defined(name, formula) if self.form.random() < 0.5 else formula

    def finish(self, mean: Formula | Sequence[Formula] = (), **fields: Any) -> Experiment:
        """Return the case, sometimes with repeats or a total."""
        if self.form.random() < 0.3:
            count = self.known("R", round(self.power(0, 6)))
            fields["repeats"] = self.form.choice([count, 2 * count + N])
        case = super().finish(mean, **fields)
        used = {p.head for f in case.formulas for p in parts(f) if isinstance(p, Column)}
        case = replace(case, data={k: values for k, values in self.data.items() if k in used})
        targets = [*case.unknown, *case.quantities]
        if len(targets) > 1 and self.form.random() < 0.4:
            return replace(case, totals={"both": self.form.sample(targets, 2)})
        return case

"""The case that belongs to each number: first those of `kinds`, then the experiments."""

from dataclasses import replace

from benchmarks.differential import kinds
from benchmarks.differential.case import Case
from benchmarks.differential.draft import CASES_PER_MODEL
from benchmarks.differential.experiments.draft import ExperimentDraft
from benchmarks.differential.experiments.kinds import KINDS as EXPERIMENTS

# The kind of each experiment, and how many of that kind come before it.
_TURNS = [
    (name, turn)
    for name, (_, models) in EXPERIMENTS.items()
    for turn in range(models * CASES_PER_MODEL)
]
KINDS = [*kinds.KINDS, *EXPERIMENTS]
TOTAL = kinds.TOTAL + len(_TURNS)


def draw(case_number: int) -> Case:
    """Return the case of this number, which depends on nothing else."""
    if case_number < kinds.TOTAL:
        return kinds.draw(case_number)
    name, turn = _TURNS[case_number - kinds.TOTAL]
    kind, _ = EXPERIMENTS[name]
    return replace(kind(ExperimentDraft(case_number, turn)), kind=name, number=case_number)


def first_of(kind: str) -> int:
    """Return the number of a kind's first case."""
    if kind in EXPERIMENTS:
        return kinds.TOTAL + _TURNS.index((kind, 0))
    return list(kinds.KINDS).index(kind) * CASES_PER_MODEL

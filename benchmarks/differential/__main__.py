"""Compare `bound` and the exported Python and C with finite differences at 100 digits or more.

Exits 1 if any answer is wrong, or if `bound` is right in under 98% of the cases.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import track

from benchmarks.differential.judging import FAULTS, Verdict
from benchmarks.differential.numbering import KINDS, TOTAL, draw
from benchmarks.differential.running import BUDGETS, CACHE, ROUTES, Outcome, run
from benchmarks.measuring import show

LEAST_RIGHT = 0.98
SLOWEST_SHOWN = 8

_OF_BOUND = [v for v in Verdict if v not in (Verdict.NAN, Verdict.NO_CODE, Verdict.WRONG)]
_OF_EXPORTED = [
    Verdict.RIGHT,
    Verdict.NAN,
    Verdict.NO_CODE,
    Verdict.REFUSED,
    Verdict.WRONG,
    Verdict.CRASH,
]


def case_numbers(text: str) -> list[int]:
    """Read a list such as ``7,20-29``, whose ranges include both ends."""
    numbers: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("-")
        numbers += range(int(first), int(last or first) + 1)
    return numbers


def show_counts(route: str, outcomes: Sequence[Outcome]) -> None:
    """Print one route's verdicts by kind."""
    verdicts = _OF_BOUND if route in BUDGETS else _OF_EXPORTED
    groups = {kind: [o for o in outcomes if o.case.kind == kind] for kind in KINDS}
    rows = []
    for kind, group in (groups | {"all": outcomes}).items():
        counts = Counter(outcome.verdict for outcome in group)
        if group:
            rows.append([kind, str(len(group)), *(str(counts[v]) for v in verdicts)])
    show(f"Route: {route}", ["kind", "cases", *verdicts], rows)


def report(outcomes: Sequence[Outcome]) -> bool:
    """Print the bad cases, the slowest and the counts. Return whether the run passes."""
    of_bound = [o for o in outcomes if o.route == "bound"]
    for outcome in outcomes:
        missed = outcome.route == "bound" and outcome.verdict is not Verdict.RIGHT
        if missed or outcome.verdict in FAULTS:
            print(f"{outcome}\n")
    slowest = sorted(outcomes, key=lambda outcome: -outcome.seconds)[:SLOWEST_SHOWN]
    show(
        "The slowest, with the derivation in a model's first case",
        ["case", "kind", "N", "route", "seconds"],
        (
            [str(o.case.number), o.case.kind, str(o.case.values["N"]), o.route, f"{o.seconds:.1f}"]
            for o in slowest
        ),
    )
    for route in dict.fromkeys(outcome.route for outcome in outcomes):
        show_counts(route, [o for o in outcomes if o.route == route])
    faults = sum(outcome.verdict in FAULTS for outcome in outcomes)
    right = sum(outcome.verdict is Verdict.RIGHT for outcome in of_bound)
    print(f"\nWrong answers and crashes: {faults}.")
    if of_bound:
        print(f"bound is right in {right} of {len(of_bound)} cases, {right / len(of_bound):.1%}.")
    return not faults and right >= LEAST_RIGHT * len(of_bound)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the benchmark, and return the exit code."""
    parser = argparse.ArgumentParser("python -m benchmarks.differential", description=__doc__)
    add = parser.add_argument
    add("--cases", type=case_numbers, default=f"0-{TOTAL - 1}", help="as 7,20-29 (%(default)s)")
    add("--kind", nargs="+", choices=KINDS, default=KINDS, help="only cases of these kinds")
    add("--routes", nargs="+", choices=ROUTES, default=ROUTES, help="only these routes")
    add("--jobs", type=int, default=1, help="the number of processes (%(default)s)")
    add("--cache", type=Path, default=CACHE, help="the folder of stored references (%(default)s)")
    options = parser.parse_args(arguments)
    cases = [case for case in map(draw, options.cases) if case.kind in options.kind]
    if not cases:
        parser.error("No case is selected. Widen --cases or --kind.")
    outcomes = run(cases, options.routes, options.jobs, options.cache)
    console, total = Console(stderr=True), len(cases) * len(options.routes)
    shown = track(outcomes, "Judging", total, console=console, disable=not console.is_terminal)
    return 0 if report(list(shown)) else 1


if __name__ == "__main__":
    sys.exit(main())

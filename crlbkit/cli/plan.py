"""``crlbkit plan``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from crlbkit.bounds.kinds import CRAMER_RAO, read_kind
from crlbkit.cli.common import (
    Flag,
    Repeated,
    assignments,
    print_json,
    print_warnings,
)
from crlbkit.core.tables import plain_text
from crlbkit.providers.lookup import WithData


def plan(
    model: str,
    /,
    *values: str,
    target: Annotated[tuple[str, ...], Parameter(negative="")],
    solve: str = "N",
    known: Repeated = (),
    kind: str = CRAMER_RAO,
    data: Path | None = None,
    json: Flag = False,
) -> int:
    """Find the smallest N, or another value, that meets targets; exit 1 if none does.

    Parameters
    ----------
    model
        A name from `crlbkit models`, or a model file.
    values
        Each is name=value, as in sigma=0.1.
    target
        quantity=std, the largest standard deviation allowed. Repeat the flag for more.
    solve
        What to solve for. The search starts from its value, and keeps its sign unless it is in dB.
    known
        An unknown to take as known.
    kind
        The bound: cramer-rao, or ziv-zakai for unknowns that are uniform on the model's ranges.
    data
        A CSV file that replaces the model's table of data.
    json
        Print one JSON object.
    """
    import crlbkit
    from crlbkit.bounds.planning.result import outline

    targets = assignments(item for text in target for item in text.split(","))
    result = crlbkit.plan(
        WithData(model, data),
        assignments(values),
        target=targets,
        solve=solve,
        known=known,
        kind=read_kind(kind),
    )
    if json:
        print_json(
            {
                "solution": result.solution,
                "message": result.message,
                "target": result.target,
                "std": result.bound.std,
                "values": result.bound.values,
                "warnings": result.warnings,
                "kind": result.bound._evaluator.kind,
            }
        )
    else:
        print(plain_text(outline(result)))
    print_warnings(result.warnings)
    return 0 if result.solution else 1

"""``crlbkit bound``."""

import warnings
from pathlib import Path

from crlbkit.bounds.kinds import CRAMER_RAO, LABELS, read_kind
from crlbkit.cli.common import Flag, Repeated, assignments, print_json, print_warnings
from crlbkit.core.errors import InputError
from crlbkit.core.tables import plain_text
from crlbkit.providers.lookup import WithData

_FIELDS = ("variance", "std", "units", "values", "rates", "method", "warnings")
_MATRIX_FIELDS = ("unknown", "fisher", "covariance")


def bound(
    model: str,
    /,
    *values: str,
    known: Repeated = (),
    kind: str = CRAMER_RAO,
    data: Path | None = None,
    matrix: Flag = False,
    json: Flag = False,
    csv: Flag = False,
    plot: Path | None = None,
) -> None:
    """Print a model's variance bounds, standard deviations and rates in N.

    Parameters
    ----------
    model
        A name from `crlbkit models`, or a model file.
    values
        Each is name=value, as in N=1000 or tau=10ms. For a range, give a list
        N=100,200, or N=100..5000:20 with its number of points, or N=100..1e6:20:log.
    known
        An unknown to take as known.
    kind
        The bound: cramer-rao, or ziv-zakai for unknowns that are uniform on the model's ranges.
    data
        A CSV file that replaces the model's table of data.
    matrix
        Also give the Fisher matrix, the covariance bound and the correlations.
    json
        Print one JSON object.
    csv
        Print the variances as CSV.
    plot
        Draw a range into this .png, .svg or .pdf file.
    """
    import numpy as np

    import crlbkit
    from crlbkit.bounds.matrix_tables import matrix_columns, matrix_summary
    from crlbkit.bounds.result import columns, summary
    from crlbkit.core.escapes import csv_text

    if json and csv:
        raise InputError("--json and --csv both print the result. Choose one.")
    kind = read_kind(kind)
    if matrix and kind != CRAMER_RAO:
        raise InputError(f"The {LABELS[kind]} bound has no Fisher matrix. Leave out --matrix.")
    result = crlbkit.bound(WithData(model, data), assignments(values), known=known, kind=kind)
    all_warnings = result.warnings
    if matrix:
        all_warnings += result._matrices[1]
    if plot:
        from crlbkit.reporting.bound_plot import save_bound_plot

        save_bound_plot(result, plot)
    if json:
        fields = {name: getattr(result, name) for name in _FIELDS}
        fields |= {"warnings": all_warnings, "kind": kind}
        if matrix:
            with warnings.catch_warnings(action="ignore"):  # they are among the others
                fields |= {name: getattr(result, name) for name in _MATRIX_FIELDS}
        print_json(fields)
    elif csv:
        swept, variances = columns(result)
        entries = matrix_columns(result) if matrix else {}
        if kind != CRAMER_RAO:  # no parameter's name holds a space
            entries["kind of bound"] = np.full(len(next(iter(variances.values()))), kind)
        header = [*swept, *(f"{name}_variance" for name in variances), *entries]
        table = (*swept.values(), *variances.values(), *entries.values())
        rows = zip(*(column.tolist() for column in table), strict=True)
        print(csv_text([header, *rows]), end="")
    else:
        print(plain_text(summary(result) + (matrix_summary(result) if matrix else [])))
    print_warnings(all_warnings)

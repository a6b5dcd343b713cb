"""Stand-alone code for a model's bound, in Python, C or MATLAB/Octave."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jinja2
import sympy as sp

from crlbkit.core.files import MARK
from crlbkit.core.names import listing
from crlbkit.derivation import arithmetic, formulas, routines
from crlbkit.derivation.languages import PYTHON, Language, comment_text, identifier
from crlbkit.derivation.ranges import extend_range
from crlbkit.derivation.real_form import mark_kinks
from crlbkit.derivation.routines import Routine
from crlbkit.symbolic.complex_parts import parts
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import data_columns, noise_of, parameters, repeats_of, totals_of
from crlbkit.symbolic.nodes import DataValue
from crlbkit.symbolic.steps import N, m, n

_TEMPLATES = jinja2.Environment(  # source code, not HTML: users' text is made safe by `languages`
    loader=jinja2.PackageLoader("crlbkit.derivation"),
    trim_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)
_PROMISE = (
    "Every number is computed with a bound on its rounding error. A variance bound is within 1e-6 "
    "of the exact one, or else it is NaN; `crlbkit bound` has the precision for those points."
)
_SUMMARIES = {
    "closed_bounds": "The bounds in closed form.",
    "closed_fisher": "The Fisher matrix in closed form.",
    "reduced_fisher": "The Fisher matrix, with unknowns held fixed to make it regular.",
    "drifts": "How fast each target changes in directions that the data cannot see.",
    "closed_domain": "What must be positive at every step n for the closed forms to hold.",
    "gradients": "The gradient of each target, as a row.",
    "step": "The rows J of step n: gradients over their standard deviations.",
    "covariance": "The covariance of steps n and m, then its scaled derivatives.",
    "prior": "The rows J of the prior information.",
    "domain": "What must be positive at step n for the model to exist.",
}
_INDICES = {"step": (n,), "covariance": (n, m), "domain": (n,)}
# The longest sums: a few seconds' work where a closed form has failed; otherwise the N at which
# the sum's own rounding nears the tolerance; and with a covariance, some gigabytes of memory.
_MAX_FALLBACK, _MAX_SUMMED, _MAX_CORRELATED = 10**7, 10**9, 5000


class NotExportable(Exception):
    """Stand-alone code cannot give this model's bound. `derive` then writes the text alone.

    The message is the reason, as a clause: "it needs besselj, which C99 and NumPy lack".
    """


@dataclass(frozen=True)
class Export:
    """The routines behind one model's bound.

    All take the same arguments, of which N is first. A routine of the step n takes n before them,
    and each column's value at n after them. One of two steps takes n and m in the same way.
    """

    name: str
    notes: str
    unknown: Sequence[str]
    targets: Sequence[str]
    routines: Mapping[str, Routine]
    whole: bool = False
    """Whether N must be a whole number."""
    varying: Sequence[int] = ()
    """The places of the unknowns that the covariance depends on."""
    columns: Sequence[str] = ()
    """The names of the columns of data."""
    totals: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """For each total, the places of the targets that add up to it."""


def python_module(summary: str, code: Sequence[str]) -> str:
    """Return a module of generated functions, with the helpers that they call."""
    template = _TEMPLATES.get_template("module.py.jinja")
    return template.render(mark=f"{MARK} derive", summary=summary, code="\n\n\n".join(code))


def without_scipy(module: str) -> str:
    """Make a `python_module` stand alone: take erf and erfc from `math`, which is slower."""
    module = module.replace("from scipy import special\n", "")
    module = re.sub(r"special\.(\w+)", r"np.vectorize(math.\1, otypes=[float])", module)
    return module.replace("import numpy as np\n", "import math\n\nimport numpy as np\n")


def plan_export(information: Information) -> Export:
    """Choose the routines: the closed forms that there are, and the plain sum behind them."""
    model = information.model
    if route := information.numeric_route:
        raise NotExportable(f"the information in an observation is found by {route}")
    matrices, varying = _closed_forms(information), list[int]()
    closed = bool(matrices)
    matrices.setdefault("gradients", formulas.gradients(information))
    matrices["step"] = formulas.weighted_rows(information).applyfunc(extend_range)
    if model.covariance is not None:
        entries, varying = formulas.covariances(information)
        matrices["covariance"] = entries.applyfunc(extend_range)
    if model.prior_std:
        matrices["prior"] = sp.diag(*(1 / model.prior_std.get(s, sp.oo) for s in model.unknown))

    arguments = _arguments(information)
    # The results do not depend on the other values, such as a complex tone's phase, although
    # single steps do. Any number will serve for them that is no pole of a formula.
    others = {s: sp.Rational(7, 8) for s in parameters(model).values() if s not in arguments}
    conditions = {"domain": formulas.domain(information)}
    if closed:
        conditions["closed_domain"] = formulas.closed_domain(information)
    for name, listed in conditions.items():
        if known := [condition for condition in listed if not condition.has(*others)]:
            matrices[name] = sp.Matrix([known])

    columns = data_columns(model)
    data = {
        DataValue(column, step): sp.Dummy(f"{column.name}_{step}", real=True)
        for step in (n, m)
        for column in columns
    }

    def signature(indices: Sequence[sp.Symbol]) -> list[sp.Symbol]:
        at_steps = [data[DataValue(column, step)] for step in indices for column in columns]
        return [*indices, *arguments, *at_steps]

    def varies(expression: sp.Expr) -> bool:
        return bool(information.expanded(expression).has(*model.unknown))

    def prepared(expression: sp.Expr) -> sp.Expr:
        return mark_kinks(parts(expression.xreplace(data))[0], varies).xreplace(others)

    steps = {letter: prepared(value) for letter, value in information.abbreviations.items()}
    targets = list(information.gradients)
    return Export(
        name=model.name,
        notes=_notes(information),
        unknown=[symbol.name for symbol in model.unknown],
        targets=targets,
        routines={
            name: Routine(
                f"_{name}",
                summary,
                [n, *arguments] if name == "closed_domain" else signature(_INDICES.get(name, ())),
                matrices[name].applyfunc(prepared),
                steps,
                share=name != "closed_bounds",
            )
            for name, summary in _SUMMARIES.items()
            if name in matrices
        },
        whole=bool(columns) or not information.polynomial,
        varying=varying,
        columns=[column.name for column in columns],
        totals={
            name: [targets.index(part) for part in listed]
            for name, listed in totals_of(model).items()
        },
    )


def _notes(information: Information) -> str:
    """Say how the code gets its numbers."""
    if (noise := noise_of(information.model)) is None:
        return information.method
    return (
        f"The noise is {noise}. Exported code has no Kalman filter: it factorises the whole "
        f"covariance, and so takes N only up to {_MAX_CORRELATED}."
    )


def _closed_forms(information: Information) -> dict[str, sp.Matrix]:
    if information.fisher is None:
        return {}
    if sp.Tuple(*information.fisher, *formulas.closed_domain(information)).has(DataValue):
        return {}  # only the sum goes through the data, and so can tell that each row is valid
    found = {"closed_fisher": information.fisher}
    if (singular := formulas.singular(information)) is not None:
        found["reduced_fisher"], found["gradients"], found["drifts"] = singular
    elif information.polynomial and information.inverse:
        found["closed_bounds"] = sp.Matrix([list(information.inverse.bounds.values())])
    return found


def _arguments(information: Information) -> list[sp.Symbol]:
    """Return N and the values that the results depend on, in the model's order."""
    used: list[sp.Expr] = [N, repeats_of(information.model), *information.denominators]
    if information.fisher is not None:
        used += information.fisher
    if not information.polynomial:
        used += [entry for row in information.rows for entry in (*row.gradient, row.variance)]
        used += information.prior
    if information.covariance_gradient is not None:
        used += [information.model.covariance, *information.covariance_gradient]
    if information.polynomial and information.inverse:
        used += information.inverse.bounds.values()
    else:
        used += formulas.gradients(information)
    symbols = {symbol for entry in used for symbol in information.expanded(entry).free_symbols}
    return [symbol for symbol in parameters(information.model).values() if symbol in symbols]


def _require_known_functions(export: Export) -> None:
    """Raise `NotExportable` if a routine calls a function that the languages do not all have."""
    lacking = {
        call.func.__name__
        for routine in export.routines.values()
        for formula in (*routine.outputs, *routine.steps.values())
        for call in formula.atoms(sp.besselj, sp.besseli, sp.polygamma)
    }
    if lacking:
        raise NotExportable(f"it needs {listing(sorted(lacking))}, which C99 and NumPy lack")


def render(export: Export, language: Language) -> tuple[str, str]:
    """Return the file's name and its text."""
    _require_known_functions(export)
    found = export.routines
    name = identifier(export.name).rstrip("_")
    if name in ("closed", "reduced", "x"):  # closed_bounds and its like are taken
        name += "_model"
    between = "\n\n\n" if language is PYTHON else "\n\n"
    code = between.join(routines.rounded(routine, language) for routine in found.values())
    counts = {key: len(routine.outputs) for key, routine in found.items()}
    max_steps = _MAX_FALLBACK if "closed_fisher" in found else _MAX_SUMMED
    complex_covariance = counts.get("covariance", 0) > 1 + len(export.varying)
    arguments = (found.get("closed_fisher") or found["gradients"]).arguments
    names = routines.argument_names([*arguments, *map(sp.Symbol, export.columns)])
    targets = [*export.targets, *export.totals]
    text = _TEMPLATES.get_template(f"driver{language.suffix}.jinja").render(
        mark=f"{MARK} derive",
        name=name,
        notes=[
            f"Model: {comment_text(export.name)}",
            *textwrap.wrap(f"{export.notes} {_PROMISE}", 92),
        ],
        arguments=names[: len(arguments)],
        columns=names[len(arguments) :],
        code=code,
        operations=between.join(arithmetic.functions(code, language)),
        unknown=[comment_text(label) for label in export.unknown],
        targets=[comment_text(label) for label in targets],
        unknown_literal=ascii(tuple(export.unknown)),
        target_literal=ascii(tuple(targets)),
        totals=[list(places) for places in export.totals.values()],
        size=len(export.unknown),
        routines=counts,
        whole=export.whole,
        varying=list(export.varying),
        block=2 if complex_covariance else 1,
        max_steps=_MAX_CORRELATED if "covariance" in found else max_steps,
    )
    return f"{name}_bounds{language.suffix}", text

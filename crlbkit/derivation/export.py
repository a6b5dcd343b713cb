"""Stand-alone code for a model's bound, in Python, C or MATLAB/Octave."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jinja2
import sympy as sp

from crlbkit.core.files import MARK
from crlbkit.derivation import routines
from crlbkit.derivation.languages import PYTHON, C, Language, comment_text, identifier
from crlbkit.derivation.routines import Routine
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import N, m, n, parameters

_TEMPLATES = jinja2.Environment(  # source code, not HTML: users' text is made safe by `languages`
    loader=jinja2.PackageLoader("crlbkit.derivation"),
    trim_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)
_CAUTION = (
    "All bounds come out NaN where a derivative reads 0/0 or overflows, and where the Fisher "
    "matrix is too near singular for float64 to give five digits. A sample that lies exactly on "
    "a jump falls to the side that rounding gives it. `crlbkit bound` handles all of these."
)


@dataclass(frozen=True)
class Export:
    """The routines behind one model's bound. All end in the same arguments, of which N is first."""

    name: str
    notes: str
    unknown: Sequence[str]
    targets: Sequence[str]
    routines: Mapping[str, Routine]
    complex_family: bool = False


def python_module(summary: str, code: Sequence[str]) -> str:
    """Return a module of generated functions, with the helpers that they call."""
    template = _TEMPLATES.get_template("module.py.jinja")
    return template.render(mark=f"{MARK} derive", summary=summary, code="\n\n\n".join(code))


def plan_export(information: Information) -> Export:
    """Choose the routines: closed forms where they are safe, and the plain sum beside them."""
    model, steps = information.model, information.abbreviations
    rows = sp.Matrix([[*row.gradient, row.spread] for row in information.rows])
    gradients = sp.Matrix([g.T for g in information.gradients.values()])
    wanted: dict[str, tuple[str, Sequence[sp.Symbol], sp.Matrix]] = {}
    if information.fisher is not None:
        wanted["closed_fisher"] = ("The Fisher matrix in closed form.", (), information.fisher)
    if information.gaps:
        summary = "The distances from the points where the closed form reads 0/0."
        wanted["gaps"] = (summary, (), sp.Matrix(information.gaps))
    if not information.polynomial:
        wanted["step"] = ("What step n tells: rows of a gradient and then its spread.", (n,), rows)
        wanted["prior"] = ("The information from before the first step.", (), information.prior)
    if information.covariance_gradient is not None:
        entries = sp.Matrix([model.covariance, *information.covariance_gradient])
        wanted["covariance"] = (
            "The covariance of steps n and m, then its gradient.",
            (n, m),
            entries,
        )
    if information.polynomial and information.inverse:
        wanted["closed_bounds"] = ("The bounds in closed form.", (), information.inverse.bounds)
    else:
        wanted["gradients"] = ("The gradient of each target, as a row.", (), gradients)

    drafts = {
        name: Routine(f"_{name}", summary, indices, results, steps, share=name != "closed_bounds")
        for name, (summary, indices, results) in wanted.items()
    }
    used = {
        s for r in drafts.values() for e in r.outputs for s in information.expanded(e).free_symbols
    }
    arguments = [symbol for symbol in parameters(model).values() if symbol in used | {N}]
    return Export(
        name=model.name,
        notes=information.method,
        unknown=[symbol.name for symbol in model.unknown],
        targets=list(information.gradients),
        routines={k: replace(r, arguments=[*r.arguments, *arguments]) for k, r in drafts.items()},
        complex_family=model.family == "complex-gaussian",
    )


def render(export: Export, language: Language) -> tuple[str, str]:
    """Return the file's name and its text."""
    found = export.routines
    write = (
        routines.python if language is PYTHON else routines.c if language is C else routines.octave
    )
    name = identifier(export.name).rstrip("_")
    if name in ("closed", "x"):  # closed_bounds and closed_fisher are taken
        name += "_model"
    solved = found["closed_bounds"].outputs if "closed_bounds" in found else []
    finite = [place for place, bound in enumerate(solved) if bound not in (0, sp.oo)]
    text = _TEMPLATES.get_template(f"driver{language.suffix}.jinja").render(
        mark=f"{MARK} derive",
        name=name,
        notes=[
            f"Model: {comment_text(export.name)}",
            *textwrap.wrap(f"{export.notes} {_CAUTION}", 92),
        ],
        arguments=routines.argument_names((found.get("closed_fisher") or found["prior"]).arguments),
        code=("\n\n\n" if language is PYTHON else "\n\n").join(map(write, found.values())),
        unknown=[comment_text(label) for label in export.unknown],
        targets=[comment_text(label) for label in export.targets],
        unknown_literal=ascii(tuple(export.unknown)),
        target_literal=ascii(tuple(export.targets)),
        finite_literal=ascii(tuple(export.targets[place] for place in finite)),
        finite=finite,
        size=len(export.unknown),
        closed="closed_fisher" in found,
        solved=bool(solved),
        summed="step" in found,
        correlated="covariance" in found,
        varying="covariance" in found and any(e != 0 for e in found["covariance"].outputs[1:]),
        rows=len(found["step"].outputs) // (len(export.unknown) + 1) if "step" in found else 0,
        gaps=len(found["gaps"].outputs) if "gaps" in found else 0,
        complex=export.complex_family,
        parts=2 if export.complex_family else 1,
    )
    if language is PYTHON:
        text = python_module("A Cramér–Rao bound. The arguments broadcast.", [text.rstrip()])
    return f"{name}_bounds{language.suffix}", text

"""Expressions as LaTeX."""

import re
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.printing.latex import LatexPrinter

from crlbkit.core.document import Equation, Math
from crlbkit.core.names import GREEK, spell
from crlbkit.symbolic.nodes import DataValue, Defined
from crlbkit.symbolic.printing import DefaultSettings
from crlbkit.symbolic.rational import Term
from crlbkit.symbolic.steps import N, m, n

_LINE_LENGTH = 170  # characters of LaTeX, past which a sum goes on in a new line
_ROW_LENGTH = 300  # the same, past which a row of entries would be scaled too small to read
_MAX_COLUMNS = 10  # of a pmatrix, unless the document's preamble raises amsmath's MaxMatrixCols


def symbol(name: str) -> str:
    """Set a name: ``sigma0`` as σ with a subscript, ``half_life`` upright."""
    plain = re.sub(r"[^A-Za-z0-9_]", "", spell(name))
    parts = re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9]+)|([0-9]*))", plain)
    if parts is None or (len(parts[1]) > 1 and parts[1] not in GREEK.values()):
        return "\\mathrm{" + plain.replace("_", "\\_") + "}"
    letter = parts[1] if len(parts[1]) == 1 else f"\\{parts[1]}"
    subscript = parts[2] or parts[3]
    return f"{letter}_{{{subscript}}}" if subscript else letter


class Notation(DefaultSettings, LatexPrinter):  # type: ignore[misc]
    """Prints with the symbols in ``names``, by name, and with `symbol` for the others."""

    def __init__(self, names: Mapping[str, str] | None = None) -> None:
        super().__init__({"imaginary_unit": "j", "mul_symbol": r"\,"})
        self.names = names or {}

    def _print_Symbol(self, expression: sp.Symbol, style: str = "plain") -> str:
        return self.name(expression.name)

    def _print_DataValue(self, value: DataValue, exp: str | None = None) -> str:
        return self._indexed(value.args[0].name, value.args[1], [exp])

    def _print_Defined(self, value: Defined, exp: str | None = None) -> str:
        label, step, unit, _ = value.args
        return self._indexed(label.name, step, ["*" if unit == -sp.I else None, exp])

    def _print_Quadrature(self, value: sp.Expr, exp: str | None = None) -> str:
        text = value.args[0].name + ("(n)" if value.has(n) else "")
        return str(text if exp is None else f"{text}^{{{exp}}}")

    def _indexed(self, name: str, step: sp.Expr, superscripts: list[str | None]) -> str:
        """Set a name at a step, with any superscripts."""
        text = self.name(name)
        if step != 0:
            index = "m" if step.has(m) else "n"
            text = f"{text[:-1]},{index}}}" if "_{" in text else f"{text}_{{{index}}}"
        above = " ".join(filter(None, superscripts))
        return f"{text}^{{{above}}}" if above else text

    def _print_sinc_derivative(self, call: sp.Expr, exp: str | None = None) -> str:
        primes = r"\prime" * int(call.args[0])
        return self._call(rf"\operatorname{{sinc}}^{{{primes}}}", call.args[1], exp)

    def _print_loggamma(self, call: sp.Expr, exp: str | None = None) -> str:
        return self._call(r"\log\Gamma", call.args[0], exp)

    def _print_polygamma(self, call: sp.Expr, exp: str | None = None) -> str:
        return self._call(rf"\psi^{{({call.args[0]})}}", call.args[1], exp)

    def _call(self, name: str, argument: sp.Expr, exponent: str | None) -> str:
        """Set a function whose name leaves no room for an exponent."""
        text = rf"{name}\left({self._print(argument)}\right)"
        return text if exponent is None else rf"\left({text}\right)^{{{exponent}}}"

    def _as_ordered_terms(self, expression: sp.Expr, order: object = None) -> list[sp.Expr]:
        """Lead with a positive term: ``x - m`` and not ``-m + x``."""
        terms = expression.as_ordered_terms()
        lead = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        return [lead, *(term for term in terms if term is not lead)]

    def _print_MatrixBase(self, matrix: sp.Matrix) -> str:
        rows = (" & ".join(rf"\displaystyle {self(e)}" for e in row) for row in matrix.tolist())
        body = r" \\[2ex] ".join(rows)
        if matrix.cols > _MAX_COLUMNS:
            return rf"\left(\begin{{array}}{{{'c' * matrix.cols}}} {body} \end{{array}}\right)"
        return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}"

    def name(self, name: str) -> str:
        """Return the LaTeX for a name."""
        return self.names.get(name) or symbol(name)

    def __call__(self, expression: sp.Basic) -> Math:
        """Return the LaTeX for an expression."""
        return Math(self.doprint(expression))

    def equation(self, left: str, right: sp.Basic, relation: str = "=") -> Equation:
        """Display ``left = right``, breaking a long sum between its terms."""
        lines = [f"{left} {relation}"]
        terms = self._as_ordered_terms(right) if isinstance(right, sp.Add) else [right]
        for index, term in enumerate(terms):
            text = self(term)
            signed = text if index == 0 or text.startswith("-") else f"+ {text}"
            if index and len(lines[-1]) + len(signed) > _LINE_LENGTH:
                lines.append(signed)
            else:
                lines[-1] += f" {signed}"
        return Equation(lines)

    def vector(self, name: str, entries: sp.Matrix) -> list[Equation]:
        """Display a vector as one row, or entry by entry if that row would be too long."""
        if sum(len(self(entry)) for entry in entries) <= _ROW_LENGTH:
            return [self.equation(rf"{name}^\mathsf{{T}}", entries.T)]
        return [self.equation(f"({name})_{{{i}}}", e) for i, e in enumerate(entries, start=1)]

    def listing(self, formulas: Iterable[str]) -> list[Equation]:
        """Display formulas with commas between them, on as many lines as they need."""
        lines: list[str] = []
        for formula in formulas:
            if lines and len(lines[-1]) + len(formula) <= _LINE_LENGTH:
                lines[-1] += rf", \quad {formula}"
            else:
                lines.append(formula)
        return [Equation([line]) for line in lines]

    def definitions(self, values: Mapping[sp.Symbol, sp.Expr]) -> Equation:
        """Display several definitions side by side."""
        return Equation([r", \qquad ".join(f"{self(k)} = {self(v)}" for k, v in values.items())])

    def series(self, left: str, terms: tuple[Term, ...]) -> Equation:
        """Display the first terms of a series in 1/N."""
        first, *others = (self(sp.factor_terms(c * N**p)) for c, p in terms)
        rest = "".join(f" {text}" if text.startswith("-") else f" + {text}" for text in others)
        return Equation([rf"{left} \simeq {first}{rest}"])

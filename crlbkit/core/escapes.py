"""Users' text made inert for Markdown, LaTeX and spreadsheets. (HTML has `html.escape`.)"""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from crlbkit.core.names import GREEK

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's \\ it would open an optional length, as would *
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "≈": r"$\approx$",
    "†": r"$\dagger$",
    "∞": r"$\infty$",
    "→": r"$\to$",
    "µ": r"$\mu$",
    "…": r"\ldots{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    **{glyph: f"$^{{{plain}}}$" for glyph, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)},
    **{glyph: f"$_{{{digit}}}$" for digit, glyph in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝ°‘’“”"
_ASCII_SIGNS = {"−": "-", "≥": ">=", "≤": "<=", "≈": "~", "→": "->", "±": "+/-", "…": "..."}
_SPREADSHEET_TRIGGER = re.compile(r"'*\s*[=+\-@]")


def markdown(text: str) -> str:
    """Escape text for one line of Markdown, a table's cell included."""
    line = " ".join(text.splitlines())
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", line)


def latex(text: str) -> str:
    """Escape text for pdfLaTeX. A character that it cannot set appears as its code point."""
    escaped = " ".join(text.splitlines()).translate(_LatexCharacters())
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # doubled, they would join into one sign


class _LatexCharacters(dict[int, str]):
    def __missing__(self, code: int) -> str:
        character = chr(code)
        if character in _LATEX:
            return _LATEX[character]
        if character in GREEK:
            return f"$\\{GREEK[character]}$"
        if " " <= character <= "~" or character in _ACCENTED:
            return character
        return f"U+{code:04X}"


def unencodable(error: UnicodeError) -> tuple[str, int]:
    r"""Stand in for a character that an encoding lacks, so that distinct names stay distinct.

    This is an error handler for `codecs`. α becomes ``\alpha``, and 漢 becomes ``\u6f22``.
    """
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    if character in GREEK:
        return f"\\{GREEK[character]}", error.start + 1
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _ASCII_SIGNS.get(character, escaped), error.start + 1


def csv_text(rows: Iterable[Sequence[str | float | None]]) -> str:
    """Write rows as CSV. Text that a spreadsheet would run gains a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [f"'{c}" if isinstance(c, str) and _SPREADSHEET_TRIGGER.match(c) else c for c in row]
        for row in rows
    )
    return buffer.getvalue()

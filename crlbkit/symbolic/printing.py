"""Expressions as text, in the same form whatever the calling program has told SymPy's printers."""

from typing import Any, ClassVar

from sympy.printing.str import StrPrinter


class DefaultSettings:
    """Placed before a SymPy printer among a class's bases, it shuts out `sympy.init_printing`."""

    _global_settings: ClassVar[dict[str, Any]] = {}


class _TextPrinter(DefaultSettings, StrPrinter):  # type: ignore[misc]
    def _print_dict(self, items: dict[Any, Any]) -> str:
        """Print as Python does: in the order given, and with text in quotes."""
        pairs = (
            ": ".join(repr(part) if isinstance(part, str) else self._print(part) for part in item)
            for item in items.items()
        )
        return "{" + ", ".join(pairs) + "}"


def as_text(expression: object) -> str:
    """Return `str` of an expression, or of a list or dict of them, as SymPy's defaults give it."""
    return str(_TextPrinter().doprint(expression))

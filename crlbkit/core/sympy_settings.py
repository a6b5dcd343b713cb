"""SymPy's own defaults for our algebra, whatever the calling program has set for its own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_DEFAULTS = {"evaluate": True, "distribute": True, "exp_is_pow": False}


@contextmanager
def sympy_defaults() -> Iterator[None]:
    """Undo ``sympy.evaluate(False)`` and its like for this thread, in a block or a function.

    It does not import SymPy: a program that has not loaded it has changed no setting.
    """
    switches = getattr(sys.modules.get("sympy.core.parameters"), "global_parameters", None)
    callers = {name: getattr(switches, name) for name in _DEFAULTS} if switches else {}
    try:
        for name in callers:
            setattr(switches, name, _DEFAULTS[name])  # SymPy clears its cache on a change
        yield
    finally:
        for name, value in callers.items():
            setattr(switches, name, value)

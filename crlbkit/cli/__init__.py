"""The command line: arguments in, text and exit codes out."""

import atexit
import codecs
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError

from crlbkit import __version__
from crlbkit.cli import bound, derive, fit, models, plan, report, simulate, verify
from crlbkit.core import escapes
from crlbkit.core.errors import InputError

# Each imports what is heavy only when it runs.
_COMMANDS: tuple[Callable[..., int | None], ...] = (
    report.report,
    bound.bound,
    plan.plan,
    derive.derive,
    verify.verify,
    models.models,
    simulate.simulate,
    fit.fit,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 when done, 1 for a failed check and 2 for bad input."""
    # Or Python would spend half a second at its exit looking for garbage among SymPy's objects.
    atexit.register(gc.freeze)
    codecs.register_error("crlbkit", escapes.unencodable)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # its code page may have no Greek
            stream.reconfigure(errors="crlbkit")
    app = App(
        name="crlbkit",
        help="Derive and verify Cramér–Rao bounds, and measure how close an estimator comes.",
        version=__version__,
        suppress_keyboard_interrupt=False,
        result_action="return_value",
    )
    for position, command in enumerate(_COMMANDS):
        app.command(command, sort_key=position)
    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:  # it has printed its own message
        return 2
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141

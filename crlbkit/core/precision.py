"""The working precision of ball arithmetic."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from flint import ctx

_LOCK = threading.RLock()  # python-flint has one precision for the whole process


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Compute with midpoints of so many bits, and restore the precision afterwards."""
    with _LOCK, np.errstate(all="ignore"):
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before

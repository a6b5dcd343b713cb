"""How well can these parameters be estimated, and how close does an estimator come?

The names in ``__all__`` are the public interface. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.version import VERSION

if TYPE_CHECKING:
    from crlbkit.clocksync.fitting.fit import fit
    from crlbkit.clocksync.link import Link
    from crlbkit.clocksync.simulation import simulate
    from crlbkit.core.errors import InputError
    from crlbkit.jobs.assert_formula import assert_formula
    from crlbkit.jobs.bound import bound
    from crlbkit.jobs.derive import derive
    from crlbkit.jobs.plan import plan
    from crlbkit.jobs.replay import replay
    from crlbkit.jobs.report import report
    from crlbkit.jobs.results import load_results
    from crlbkit.jobs.verify import verify
    from crlbkit.symbolic.model import Model

__version__ = VERSION

__all__ = [
    "InputError",
    "Link",
    "Model",
    "assert_formula",
    "bound",
    "derive",
    "fit",
    "load_results",
    "plan",
    "replay",
    "report",
    "simulate",
    "verify",
]

# Each name is imported on first use, since SymPy, numba and Matplotlib take seconds to load.
_HOMES = {
    "InputError": "core.errors",
    "Link": "clocksync.link",
    "Model": "symbolic.model",
    "assert_formula": "jobs.assert_formula",
    "bound": "jobs.bound",
    "derive": "jobs.derive",
    "fit": "clocksync.fitting.fit",
    "load_results": "jobs.results",
    "plan": "jobs.plan",
    "replay": "jobs.replay",
    "report": "jobs.report",
    "simulate": "clocksync.simulation",
    "verify": "jobs.verify",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'crlbkit' has no attribute {name!r}")
    with sympy_defaults():  # some modules build expressions as they load
        return getattr(import_module(f"crlbkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

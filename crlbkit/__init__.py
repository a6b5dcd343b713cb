"""How well can these parameters be estimated, and how close does an estimator come?

The names in ``__all__`` are the public interface. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.core.version import VERSION

if TYPE_CHECKING:
    from crlbkit.bounds.evaluate import bound
    from crlbkit.bounds.planning import plan
    from crlbkit.core.errors import InputError
    from crlbkit.derivation.writing import derive
    from crlbkit.reporting.fit import fit
    from crlbkit.reporting.report import report
    from crlbkit.sawtooth.link import Link
    from crlbkit.sawtooth.simulation import simulate
    from crlbkit.study.replay import replay
    from crlbkit.study.results import load_results
    from crlbkit.symbolic.model import Model
    from crlbkit.verification.assertion import assert_formula
    from crlbkit.verification.run import verify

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
    "Link": "sawtooth.link",
    "Model": "symbolic.model",
    "assert_formula": "verification.assertion",
    "bound": "bounds.evaluate",
    "derive": "derivation.writing",
    "fit": "reporting.fit",
    "load_results": "study.results",
    "plan": "bounds.planning",
    "replay": "study.replay",
    "report": "reporting.report",
    "simulate": "sawtooth.simulation",
    "verify": "verification.run",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'crlbkit' has no attribute {name!r}")
    with sympy_defaults():  # some modules build expressions as they load
        return getattr(import_module(f"crlbkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""What the toolkit knows of its applications: names, and where to import each from.

Nothing is imported until it is asked for, so the toolkit works without the application.
"""

from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple


class BuiltIn(NamedTuple):
    """A model that is no file: a sentence on it, and the place of its `ModelProvider`."""

    description: str
    provider: str


BUILT_IN_MODELS = {
    "sawtooth": BuiltIn(
        "Round-trip times of a clock link, wraps and all, with the exact bound.",
        "crlbkit.clocksync.providers:SawtoothProvider",
    ),
    "unwrapped": BuiltIn(
        "The link with its wraps removed: the bound of the paper.",
        "crlbkit.clocksync.providers:UnwrappedProvider",
    ),
    "slope-noise-line": BuiltIn(
        "A line whose noise grows with its slope.",
        "crlbkit.clocksync.providers:LineProvider",
    ),
}

DEFAULT_MODEL = "sawtooth"
"""That of a study which names none."""

ALL_CHECKS = "crlbkit.clocksync.verification.suites:all_checks"
"""What `verify` runs when it is given no model."""

COMMITTED_FILES = "crlbkit.clocksync.derivation.files:committed_files"
"""What `derive` writes when it is given no model."""

NAMED_BOUNDS = {"bound_unwrapped": "crlbkit.clocksync.bounds.named_bound:UNWRAPPED"}
"""By its column in a study's results, each `NamedBound` beside the Cramér–Rao bound."""

ESTIMATOR_MODELS = dict.fromkeys(("pcp", "lgs", "ggs"), "sawtooth")
"""The installed estimators that work on one built-in model only."""

PHRASES = {"snr_in_db": "inner SNR", "snr_out_db": "outer SNR"}
"""What figures call those of the link's values whose names do not say it."""

ESTIMATOR_LOOKS = {"pcp": 0, "lgs": 1, "ggs": 2}
"""For each installed estimator, the number of its colour and marker in `reporting.style`."""

STUDY_FOLDERS = (Path(__file__).parent / "clocksync" / "studies",)
"""Where the applications' bundled studies are."""

ERRATA = "known errata of the paper"
ADVICE_ON_JUMPS = "For a wrapped ramp with jitter, use the built-in 'sawtooth' model."


def imported(place: str) -> Any:
    """Return the object at ``module:name``."""
    module, _, name = place.partition(":")
    return getattr(import_module(module), name)

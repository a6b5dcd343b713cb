"""A model's checks and formulas for a report, which are reused once the checks have passed."""

import platform
from dataclasses import dataclass

from crlbkit.core import user_cache
from crlbkit.core.document import Block
from crlbkit.providers.provider import ModelProvider
from crlbkit.study.prepared import PreparedStudy
from crlbkit.study.stored import read_block, written_block
from crlbkit.verification.checks import Check


@dataclass(frozen=True)
class VerifiedModel:
    """The outcome of a model's checks, its formulas, and whether they are an earlier run's."""

    checks: tuple[Check, ...]
    formulas: list[Block]
    reused: bool


def verified_model(provider: ModelProvider, study: PreparedStudy) -> VerifiedModel:
    """Check a study's model, unless all its checks have passed before with the very same code."""
    known, code = tuple(study.document["known"]), study.provenance.toolkit_digest
    key = repr(("checks", code, platform.machine(), provider.definition(), known))
    if code is not None and (kept := user_cache.recall(key)) is not None:
        checks = tuple(Check(**check) for check in kept["checks"])
        return VerifiedModel(checks, [read_block(b) for b in kept["formulas"]], reused=True)
    checks = tuple(provider.study_checks(known))
    formulas = provider.formulas(study.runner.scenario)
    # The checks import modules as they go, so an edit meanwhile may have changed what they ran.
    if code is not None and all(check.passed for check in checks) and study.provenance.unchanged():
        written = [written_block(block) for block in formulas]
        user_cache.keep(key, {"checks": [vars(check) for check in checks], "formulas": written})
    return VerifiedModel(checks, formulas, reused=False)

"""A study that has passed every check, and is ready to run."""

from dataclasses import dataclass

from crlbkit.core.files import digest
from crlbkit.study.provenance import Provenance
from crlbkit.study.running_trials import TrialRunner
from crlbkit.study.stored import StoredStudy


@dataclass(frozen=True)
class PreparedStudy:
    """A study that is ready to run.

    Attributes
    ----------
    document
        The study in full, in the model's units.
    model_key
        Text that differs whenever the model does.
    bundled_as
        The name of the bundled study that this is, if it runs with its own estimators.
    """

    name: str
    document: StoredStudy
    model_key: str
    bundled_as: str | None
    runner: TrialRunner
    unit_warnings: tuple[str, ...]
    provenance: Provenance

    @property
    def fingerprint(self) -> str | None:
        """A hash of all that the numbers depend on, under which finished work is stored.

        It is None if the code cannot be known, and then no work is stored or reused.
        """
        setup, code = self.runner.setup, self.provenance.digest
        # The code and settings of an estimator with a plugin are part of ``code``.
        estimators = [
            e.plugin.attribute if e.plugin else (e.built_in, e.settings) for e in setup.estimators
        ]
        parts = (
            self.model_key,
            self.document["known"],
            setup.design,
            setup.priors,
            estimators,
            setup.gross_error,
            code,
        )
        return None if code is None else digest([repr(parts).encode()])

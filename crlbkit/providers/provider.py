"""The seam between the jobs and a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from crlbkit.bounds.kinds import CRAMER_RAO, ZIV_ZAKAI
from crlbkit.core.errors import InputError

if TYPE_CHECKING:  # the bound of a built-in model must load neither SymPy nor Matplotlib
    from crlbkit.bounds.evaluator import BoundEvaluator
    from crlbkit.core.document import Block
    from crlbkit.derivation.files import DerivedFiles
    from crlbkit.derivation.languages import Language
    from crlbkit.reporting.sections import ExtraSections
    from crlbkit.study.scenario import Scenario
    from crlbkit.study.stored import StoredStudy
    from crlbkit.verification.checks import Check

Known = tuple[str, ...]
"""The unknowns that are taken as known."""


class ModelProvider(ABC):
    """One model, for every job.

    A provider imports what a method needs inside that method, since SymPy, numba and Matplotlib
    take seconds to load. It is pickled to reach a study's workers, and its `repr` is part of the
    key under which their work is stored.
    """

    no_ziv_zakai = "Write the model as such a file."
    """Why the model has no Ziv–Zakai bound, and what to use in its place."""

    def __repr__(self) -> str:
        return type(self).__name__

    @abstractmethod
    def evaluator(self, known: Known) -> "BoundEvaluator":
        """Return what computes the bound, for `bound` and `plan`."""

    @abstractmethod
    def checks(self) -> "Iterable[Check]":
        """Check the model's formulas, for `verify`."""

    @abstractmethod
    def derivation(self, known: Known, languages: "Sequence[Language]") -> "DerivedFiles":
        """Return what `derive` writes."""

    @abstractmethod
    def scenario(self, known: Known) -> "Scenario":
        """Return what simulates the model in a study."""

    @abstractmethod
    def formulas(self, scenario: "Scenario") -> "list[Block]":
        """Return the model and its bounds as a report shows them."""

    def ziv_zakai(self, known: Known) -> "BoundEvaluator":
        """Return what computes the Ziv–Zakai bound, or refuse."""
        raise InputError(
            "The Ziv–Zakai bound needs a model file with [ranges], whose observations are a mean "
            f"plus Gaussian noise of a known variance. {self.no_ziv_zakai}"
        )

    def evaluator_of(self, kind: str, known: Known) -> "BoundEvaluator":
        """Return what computes a kind of bound."""
        return {CRAMER_RAO: self.evaluator, ZIV_ZAKAI: self.ziv_zakai}[kind](known)

    def definition(self) -> str:
        """Return text that differs whenever the checks or formulas may, while the code does not."""
        return repr(self)

    def written_values(self) -> Mapping[str, object]:
        """Return those defaults that were written with units, as they were written."""
        return {}

    def claims_evaluator(self, known: Known) -> "BoundEvaluator":
        """Return the evaluator that `assert_formula` compares a claim with."""
        return self.evaluator(known)

    def study_checks(self, known: Known = ()) -> "Iterable[Check]":
        """Check the formulas that a report shows."""
        return self.checks()

    def stored_extras(self, study: "StoredStudy", bundled_as: str | None) -> dict[str, Any]:
        """Return what `report_sections` needs, as further keys of ``results.json``.

        This may run in a worker. ``bundled_as`` is as in `PreparedStudy`.
        """
        return {}

    def report_sections(self) -> "ExtraSections":
        """Return what a report on this model shows beyond a report on any."""
        from crlbkit.reporting.sections import ExtraSections

        return ExtraSections()

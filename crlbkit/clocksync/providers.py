"""The three clock models, as the toolkit's jobs see them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from crlbkit.bounds.evaluator import BoundEvaluator
from crlbkit.providers.provider import Known, ModelProvider

if TYPE_CHECKING:
    from crlbkit.core.document import Block
    from crlbkit.derivation.files import DerivedFiles
    from crlbkit.derivation.languages import Language
    from crlbkit.reporting.sections import ExtraSections
    from crlbkit.study.scenario import Scenario
    from crlbkit.study.stored import StoredStudy
    from crlbkit.verification.checks import Check


class SawtoothProvider(ModelProvider):
    """Round-trip times with their wraps, and the exact bound."""

    no_ziv_zakai = (
        "In the sawtooth, noise passes through the wrap, so the samples are not Gaussian. A study "
        'with bounds = ["bayes"] gives its Bayes limit, which is tighter.'
    )

    def evaluator(self, known: Known) -> BoundEvaluator:
        from crlbkit.clocksync.bounds.exact_bound import ExactEvaluator

        return ExactEvaluator(known)

    def checks(self) -> "Iterable[Check]":
        from crlbkit.clocksync.verification.suites import sawtooth_suite

        return sawtooth_suite()

    def study_checks(self, known: Known = ()) -> "Iterable[Check]":
        """Check the unwrapped bound too, which a report draws beside the exact one."""
        from crlbkit.clocksync.verification.suites import all_checks

        return all_checks()

    def derivation(self, known: Known, languages: "Sequence[Language]") -> "DerivedFiles":
        from crlbkit.clocksync.derivation.files import sawtooth_files

        return sawtooth_files(known, languages)

    def scenario(self, known: Known) -> "Scenario":
        from crlbkit.clocksync.sawtooth_scenario import SawtoothScenario

        return SawtoothScenario(known)

    def formulas(self, scenario: "Scenario") -> "list[Block]":
        from crlbkit.clocksync.reporting.formulas import sawtooth_formulas

        return sawtooth_formulas()

    def stored_extras(self, study: "StoredStudy", bundled_as: str | None) -> dict[str, Any]:
        from crlbkit.clocksync.reporting.stored_extras import sawtooth_extras

        return sawtooth_extras(study, bundled_as)

    def report_sections(self) -> "ExtraSections":
        from crlbkit.clocksync.reporting.sections import SawtoothSections

        return SawtoothSections()


class UnwrappedProvider(ModelProvider):
    """The link with its wraps removed, which is the model that the paper bounds."""

    no_ziv_zakai = "In this model the variance depends on the unknown slope."

    def evaluator(self, known: Known) -> BoundEvaluator:
        from crlbkit.clocksync.bounds.unwrapped_bound import UnwrappedEvaluator

        return UnwrappedEvaluator(known)

    def checks(self) -> "Iterable[Check]":
        from crlbkit.clocksync.verification.suites import line_suite

        return line_suite(with_link=True)

    def derivation(self, known: Known, languages: "Sequence[Language]") -> "DerivedFiles":
        from crlbkit.clocksync.derivation.files import unwrapped_files

        return unwrapped_files(known, languages)

    def scenario(self, known: Known) -> "Scenario":
        from crlbkit.clocksync.unwrapped_scenario import UnwrappedScenario

        return UnwrappedScenario(known)

    def formulas(self, scenario: "Scenario") -> "list[Block]":
        from crlbkit.clocksync.reporting.formulas import unwrapped_formulas

        return unwrapped_formulas()

    def report_sections(self) -> "ExtraSections":
        from crlbkit.clocksync.reporting.sections import LinkSections

        return LinkSections()


class LineProvider(ModelProvider):
    """The line whose noise grows with its slope: a formula model, with generated code as well."""

    no_ziv_zakai = UnwrappedProvider.no_ziv_zakai

    def evaluator(self, known: Known) -> BoundEvaluator:
        from crlbkit.clocksync.bounds.line_bound import LineEvaluator

        return self._as_formulas().evaluator(known) if known else LineEvaluator()

    def checks(self) -> "Iterable[Check]":
        from crlbkit.clocksync.verification.suites import line_suite

        return line_suite()

    def derivation(self, known: Known, languages: "Sequence[Language]") -> "DerivedFiles":
        return self._as_formulas().derivation(known, languages)

    def scenario(self, known: Known) -> "Scenario":
        return self._as_formulas().scenario(known)

    def formulas(self, scenario: "Scenario") -> "list[Block]":
        return self._as_formulas().formulas(scenario)

    def claims_evaluator(self, known: Known) -> BoundEvaluator:
        """Return the derived evaluator, which unlike the generated one has formulas to prove by."""
        return self._as_formulas().evaluator(known)

    @staticmethod
    def _as_formulas() -> ModelProvider:
        from crlbkit.clocksync.symbolic.line_model import LINE
        from crlbkit.models.files import ModelFile
        from crlbkit.providers.formula_model import FormulaProvider

        return FormulaProvider(ModelFile(LINE), LINE.name)

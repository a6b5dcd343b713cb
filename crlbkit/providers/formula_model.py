"""The provider of a model that is written as formulas: a model file, or a `Model`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from crlbkit.bounds.evaluator import BoundEvaluator
from crlbkit.bounds.irregular_evaluator import IrregularEvaluator
from crlbkit.bounds.model_evaluator import ModelEvaluator
from crlbkit.core.document import Block
from crlbkit.core.errors import InputError
from crlbkit.models.files import ModelFile
from crlbkit.providers.provider import Known, ModelProvider
from crlbkit.symbolic.distance import distance_if_ranged
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import Model, definition, irregularity, with_known, written_values

if TYPE_CHECKING:
    from crlbkit.derivation.files import DerivedFiles
    from crlbkit.derivation.languages import Language
    from crlbkit.study.scenario import Scenario
    from crlbkit.verification.checks import Check


class FormulaProvider(ModelProvider):
    """Derives all from the formulas. ``reference`` is what the user called the model."""

    def __init__(self, loaded: ModelFile, reference: str) -> None:
        self._model, self._claims, self._reference = loaded.model, loaded.claims, reference

    def __repr__(self) -> str:
        return repr(self._model)

    def evaluator(self, known: Known) -> BoundEvaluator:
        """Derive the model, or return the derivation made before."""
        return model_evaluator(self._model, known)

    def ziv_zakai(self, known: Known) -> BoundEvaluator:
        """Derive the model's distance function, or return the derivation made before."""
        return _ziv_zakai_evaluator(self._model, known)

    def definition(self) -> str:
        """Return the model in full, and the claims made about it."""
        return repr((definition(self._model), self._claims))

    def written_values(self) -> Mapping[str, object]:
        """Return the defaults as the model's author wrote them."""
        return written_values(self._model)

    def checks(self) -> "Iterator[Check]":
        """Check the derived Fisher matrix and the family's information, and then each claim."""
        yield _information_check(model_evaluator(self._model, ()))
        yield from self._claim_checks()

    def study_checks(self, known: Known = ()) -> "Iterator[Check]":
        """As `checks`. Where there is no Fisher matrix, check the simulation in its place."""
        from crlbkit.verification.sampler_check import sampler_check

        if irregularity(self._model) is None:
            yield from self.checks()
            return
        studied = with_known(self._model, known)
        if irregularity(studied) is None:
            yield _information_check(model_evaluator(self._model, known))
        else:
            yield sampler_check(IrregularEvaluator(studied))
        yield from self._claim_checks()

    def _claim_checks(self) -> "Iterator[Check]":
        from crlbkit.verification.claims import check_claim

        for place, claim in enumerate(self._claims, start=1):
            try:
                yield check_claim(self.evaluator(claim.known), claim)
            except InputError as error:
                raise InputError(f"{self._reference}, claim {place}: {error}") from None

    def derivation(self, known: Known, languages: "Sequence[Language]") -> "DerivedFiles":
        """Return the derivation's text, and code in each language."""
        from crlbkit.derivation.files import model_files, ziv_zakai_files

        model = with_known(self._model, known)
        if irregularity(model) is not None and (distance := distance_if_ranged(model)) is not None:
            return ziv_zakai_files(distance)
        return model_files(Information(model), languages)

    def scenario(self, known: Known) -> "Scenario":
        """Return what draws records from the model's definition."""
        from crlbkit.study.model_scenario import ModelScenario

        return ModelScenario(self._model, known)

    def formulas(self, scenario: "Scenario") -> list[Block]:
        """Return the model and those of its bounds that are in closed form."""
        from crlbkit.derivation.model_text import bound_formulas, model_formulas

        if isinstance(scenario.evaluator, IrregularEvaluator):
            return model_formulas(scenario.evaluator.model)
        assert isinstance(scenario.evaluator, ModelEvaluator)
        return bound_formulas(scenario.evaluator.information)


def _information_check(evaluator: ModelEvaluator) -> "Check":
    """Return one check by all routes, since programs count on claim k being the check at k."""
    from crlbkit.verification.checks import jointly
    from crlbkit.verification.model_checks import fisher_check
    from crlbkit.verification.score_check import score_check

    check = jointly(fisher_check(evaluator), score_check(evaluator))
    if (distance := distance_if_ranged(evaluator.information.model)) is None:
        return check
    from crlbkit.verification.distance_check import distance_check

    of_distance = distance_check(distance, evaluator)
    return check if of_distance is None else jointly(check, of_distance)


@lru_cache(maxsize=32)
def model_evaluator(model: Model, known: Known) -> ModelEvaluator:
    """Derive a model, or return the derivation made before."""
    return ModelEvaluator(with_known(model, known))


@lru_cache(maxsize=32)
def _ziv_zakai_evaluator(model: Model, known: Known) -> BoundEvaluator:
    from crlbkit.bounds.ziv_zakai.evaluator import ZivZakaiEvaluator

    return ZivZakaiEvaluator(with_known(model, known))

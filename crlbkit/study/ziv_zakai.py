"""The Ziv–Zakai bound of a formula model in a study, whose draws are the prior."""

from collections.abc import Mapping, Sequence

import numpy as np

from crlbkit.bounds.evaluator import single
from crlbkit.bounds.ziv_zakai.evaluator import ZivZakaiEvaluator
from crlbkit.core.arrays import FloatArray
from crlbkit.core.errors import InputError
from crlbkit.study.draws import Prior
from crlbkit.symbolic.model import Model, totals_of, with_known

_MAX_KEPT = 1024  # sets of values; a study that draws a known value never meets one twice


class ZivZakaiOfTrial:
    """Gives the bound on each quantity from a trial's values. Unknowns not drawn count as known."""

    def __init__(self, model: Model, quantities: Sequence[str], prior: Prior) -> None:
        unknown = [symbol.name for symbol in model.unknown]
        if not prior.keys() & unknown:
            raise InputError("The Ziv–Zakai bound needs an unknown that the study draws. Draw one.")
        for name, draw in prior.items():
            if draw.kind != "uniform" or draw.random_sign:
                raise InputError(
                    f"The Ziv–Zakai bound needs unknowns that are uniform on one range, and {name} "
                    "is not. Draw it with uniform = [low, high] and no random sign, or use the "
                    "Bayes limit."
                )
        drawn = with_known(model, [name for name in unknown if name not in prior], prior=False)
        ranges = {name: (draw.first, draw.second) for name, draw in prior.items()}
        evaluator = ZivZakaiEvaluator(drawn, ranges)
        in_part = {k for k, parts in totals_of(drawn).items() if parts != totals_of(model)[k]}
        self._evaluator = evaluator.restricted(set(quantities) - in_part)
        self._quantities, self._needed = quantities, sorted(evaluator.needed)
        self._kept: dict[tuple[float, ...], FloatArray] = {}

    def __call__(self, values: Mapping[str, float]) -> FloatArray:
        """Return the bounds, with NaN for a quantity that has none."""
        key = tuple(values[name] for name in self._needed)
        if key not in self._kept:
            found = self._evaluator.evaluate(single(dict(zip(self._needed, key, strict=True))))
            if len(self._kept) == _MAX_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = np.array(
                [found.variance.get(q, [np.nan])[0] for q in self._quantities]
            )
        return self._kept[key].copy()

"""Seeded values at which a formula is tried."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator

# Odd and even, small and large. An ordinary one is first, since the first failure is the one shown.
_SIZES = (10, 3, 25, 6, 2, 100, 4, 17, 1000, 1, 51, 8)
_ALWAYS_QUICK = 25  # beyond this N, sizes near a model's limit are left out as too slow
_NEAR_FACTOR, _WIDE_FACTOR = 2.0, 100.0
_STAND_IN_DEFAULT = 0.5  # what a value is scattered around if its default is 0 or missing


def claim_sizes(evaluator: BoundEvaluator, least: int) -> list[int]:
    """Return the N at which to try a claim: the model's own, if it has one, and various others."""
    own = [int(evaluator.defaults["N"])] if "N" in evaluator.defaults else []
    largest = max(evaluator.max_samples / 10, _ALWAYS_QUICK)
    others = [size + least - 1 for size in _SIZES if size <= largest]
    return [
        size
        for size in own + others
        if max(least, evaluator.min_samples) <= size <= evaluator.max_samples
    ]


def probes(
    evaluator: BoundEvaluator,
    names: Collection[str],
    count: int,
    *,
    wide: bool,
    sizes: Sequence[int],
) -> Iterator[dict[str, float]]:
    """Yield the model's defaults, then values scattered around them, at the ``sizes`` in turn.

    Values keep their default's sign, and lie within a factor of 2 of it; if ``wide``, every other
    set lies within a factor of 100, to bring out terms that are invisible at the defaults.
    """
    rng = np.random.default_rng(0)
    varied = [name for name in evaluator.names if name != "N" and name in names]
    for index in range(count):
        values = {"N": float(sizes[index % len(sizes)])}
        is_wide = wide and index % 2 == 1 and index > 1
        factor = _WIDE_FACTOR if is_wide else _NEAR_FACTOR
        for name in varied:
            default = evaluator.defaults.get(name)
            scattered = (default or _STAND_IN_DEFAULT) * factor ** rng.uniform(-1, 1)
            if index == 0 and default is not None:
                values[name] = default
            else:
                values[name] = float(f"{scattered:.4g}")  # so that a counter-example can be typed
        yield values

"""Seeded values at which a formula is tried."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator

_SIZES = (10, 3, 25, 6, 2, 100, 4, 17, 1000, 1, 51, 8)


def claim_sizes(evaluator: BoundEvaluator, least: int) -> list[int]:
    """Return the N at which to try a claim: the model's own, if it has one, and a spread."""
    own = [int(evaluator.defaults["N"])] if "N" in evaluator.defaults else []
    spread = [size + least - 1 for size in _SIZES if size <= evaluator.max_samples / 10]
    return [
        size
        for size in own + spread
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
    for place in range(count):
        values = {"N": float(sizes[place % len(sizes)])}
        for name in evaluator.names:
            if name != "N" and name in names:
                default = evaluator.defaults.get(name)
                reach = 100.0 if wide and place % 2 and place > 1 else 2.0
                scattered = (default or 0.5) * reach ** rng.uniform(-1, 1)
                values[name] = (
                    default if default is not None and not place else float(f"{scattered:.4g}")
                )
        yield values

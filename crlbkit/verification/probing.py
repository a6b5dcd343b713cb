"""Seeded values at which a formula is tried."""

from collections.abc import Collection, Iterator

import numpy as np

from crlbkit.bounds.source import Source

_SIZES = (10, 3, 25, 6, 2, 100, 4, 17, 1000, 1, 51, 8)


def probes(
    source: Source, names: Collection[str], count: int, *, wide: bool, most: int
) -> Iterator[dict[str, float]]:
    """Yield the model's defaults, then values scattered around them, with N up to ``most``.

    Values keep their default's sign, and lie within a factor of 2 of it; if ``wide``, every other
    set lies within a factor of 100, to bring out terms that are invisible at the defaults.
    """
    rng = np.random.default_rng(0)
    sizes = [size for size in _SIZES if source.min_samples <= size <= most]
    for place in range(count):
        values = {"N": float(sizes[place % len(sizes)])}
        for name in source.names:
            if name != "N" and name in names:
                default = source.defaults.get(name)
                reach = 100.0 if wide and place % 2 and place > 1 else 2.0
                scattered = (default or 0.5) * reach ** rng.uniform(-1, 1)
                values[name] = (
                    default if default is not None and not place else float(f"{scattered:.4g}")
                )
        yield values

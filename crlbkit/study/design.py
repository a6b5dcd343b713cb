"""Which values each trial runs at, and where its random numbers come from."""

import itertools
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlbkit.core.errors import InputError, NoBoundError
from crlbkit.core.names import listing, resolve
from crlbkit.core.ranges import spaced
from crlbkit.core.schema import validate
from crlbkit.core.units import parse_value, unit_of
from crlbkit.study.draws import Draw, read_draw
from crlbkit.study.scenario import Scenario
from crlbkit.study.spec import RangeSpec, StudySpec

MAX_POINTS = 2500

# A batch is what a worker is sent, and the most that it loses to an interruption. Larger ones cost
# less in messages. Both numbers fix the order of the sums, and so the last bits of every result.
_MAX_BATCH_TRIALS = 25
_MAX_BATCH_SAMPLES = 250_000
# An `ml` that runs in blocks is sent more at once, since a block takes as many rounds as its
# slowest search. The sums are still taken in parts of the size above, and so keep their bits.
_MAX_BLOCK_TRIALS = 500
_MAX_BLOCK_SAMPLES = 50_000


@dataclass(frozen=True)
class Design:
    """Fixed, drawn and swept values, in SI units.

    ``in_blocks`` tells that the trials run nothing but an ``ml`` that is quickest in large blocks.
    """

    fixed: dict[str, float]
    drawn: dict[str, Draw]
    sweep: dict[str, tuple[float, ...]]
    trials: int
    seed: int
    in_blocks: bool = False

    @property
    def points(self) -> list[dict[str, float]]:
        """The swept values at each point; the last name varies fastest."""
        return [
            dict(zip(self.sweep, row, strict=True))
            for row in itertools.product(*self.sweep.values())
        ]

    def trial(
        self, point: Mapping[str, float], number: int
    ) -> tuple[dict[str, float], np.random.Generator]:
        """Return a trial's values, and the generator for its record.

        Both depend on the seed, the swept values and the trial's number alone: not on the
        workers, the estimators or the other points.
        """
        rng = self.generator(point, number)
        drawn = {name: self.drawn[name].sample(rng) for name in sorted(self.drawn)}
        return {**self.fixed, **point, **drawn}, rng

    def generator(self, point: Mapping[str, float], *numbers: int) -> np.random.Generator:
        """Return the generator of a trial's number or, with one more number, of a search in it."""
        # A spawn key is made of 32-bit words, so each swept float64 gives two.
        key = [
            word
            for name in sorted(point)
            for word in struct.unpack("<2I", struct.pack("<d", point[name]))
        ]
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*key, *numbers)))

    def size(self, point: Mapping[str, float]) -> int:
        """Return N at a point."""
        return int({**self.fixed, **point}["N"])

    def trials_summed_at_once(self, point: Mapping[str, float]) -> int:
        """Return the size of the parts in which a point's trials are summed."""
        return min(_MAX_BATCH_TRIALS, max(1, _MAX_BATCH_SAMPLES // self.size(point)))

    def batches(self) -> Iterator[tuple[int, range]]:
        """Yield the units of work in order: a point's index, and some of its trials."""
        for index, point in enumerate(self.points):
            step = self.trials_summed_at_once(point)
            if self.in_blocks:
                most = min(_MAX_BLOCK_TRIALS, _MAX_BLOCK_SAMPLES // self.size(point))
                step *= max(1, most // step)
            for first in range(0, self.trials, step):
                yield index, range(first, min(first + step, self.trials))

    def written_values(self) -> dict[str, Any]:
        """Return the fixed and the drawn values as a study file would hold them."""
        drawn = {
            name: {draw.kind: [draw.first, draw.second], "random_sign": draw.random_sign}
            for name, draw in self.drawn.items()
        }
        return self.fixed | drawn


def make_design(spec: StudySpec, scenario: Scenario) -> Design:
    """Read the values and the sweep, and refuse any that the model cannot take."""
    fixed, drawn, sweep = dict(scenario.defaults), {}, {}
    seen: set[str] = set()
    for table, entries in (("values", spec.values), ("sweep", spec.sweep)):
        for label, given in entries.items():
            name = resolve(label, scenario.names, f"{table}: the model has no value")
            if name in seen:
                raise InputError(f"{name} is given twice under [values] and [sweep]. Keep one.")
            seen.add(name)
            where, unit = f"{table}.{name}", unit_of(name, scenario.units)
            fixed.pop(name, None)
            if table == "sweep":
                sweep[name] = _swept(given, name, unit)
            elif isinstance(given, Mapping) and name != "N":
                drawn[name] = read_draw(given, where, unit)
            elif isinstance(given, list | Mapping):
                raise InputError(f"{where} must be one value. For several, move it under [sweep].")
            else:
                fixed[name] = parse_value(given, where, unit)
    if missing := [name for name in scenario.needed if name not in {*fixed, *seen}]:
        raise InputError(
            f"There is no value for {listing(missing)}. Add it under [values] or [sweep]."
        )
    sweep = sweep or {"N": (fixed.pop("N"),)}
    if len(sweep) > 2 or math.prod(map(len, sweep.values())) > MAX_POINTS:
        raise InputError(
            f"A sweep has one or two values, and at most {MAX_POINTS:,} points. Cut it down."
        )
    design = Design(fixed, drawn, sweep, spec.trials, spec.seed)
    _check_extremes(design, scenario)
    return design


def _check_extremes(design: Design, scenario: Scenario) -> None:
    """Have the model check every point, with each drawn value in turn at each of its extremes."""
    usual = design.fixed | {name: draw.extremes[0] for name, draw in design.drawn.items()}
    swept = {name: np.array([point[name] for point in design.points]) for name in design.sweep}
    changes = [{name: value} for name, draw in design.drawn.items() for value in draw.extremes]
    for change in [{}, *changes]:
        try:
            scenario.check({k: np.array([v]) for k, v in (usual | change).items()} | swept)
        except NoBoundError:
            if not design.drawn:  # or else the trials will hardly ever be at just these values
                raise


def _swept(given: Any, name: str, unit: str | None) -> tuple[float, ...]:
    where = f"sweep.{name}"
    if isinstance(given, Mapping):
        spec = validate(RangeSpec, given, where)
        first, last = (parse_value(end, where, unit) for end in spec.linear or spec.log or ())
        given = spaced(name, first, last, spec.points, log=spec.log is not None)
    if not isinstance(given, list | tuple | range | np.ndarray) or not np.size(given):
        raise InputError(
            f"{where} must be a list, or a range such as {{ log = [10, 1e4], points = 7 }}."
        )
    values = tuple(parse_value(value, where, unit) for value in given[: MAX_POINTS + 1])
    if len(set(values)) < len(values) or not all(map(math.isfinite, values)):
        raise InputError(f"{where} must list finite values, each once.")
    return values

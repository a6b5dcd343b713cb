"""The window of a known value, other than N, in which a bound meets its targets."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from crlbkit.bounds.planning.search import Answer, Search, Shortfall
from crlbkit.core.units import format_value

# Steps from the start, as powers of 2 or in units of 5 dB. They widen, since a bound can take
# seconds and far from the start it mostly goes as a power of the value.
_STEPS = (0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 25, 30, 36, 43, 51, 60)
_FEWER_STEPS = (1, 2, 4, 8, 16, 32)  # for a bound that takes a quadrature at each value
_DECIBELS_A_STEP = 5
# Tries between the steps, on the way to one end. A dip takes about 10 and the model's edge 16,
# but a bound that oscillates has more extrema than can be refined.
_MAX_HINTS = 150
# Widening steps pass over most of a bound that oscillates, so that is also tried evenly: at these
# multiples of the start.
_EVEN_STEPS = tuple(k / 8 for k in range(1, 65))
_DOWN, _UP = -1, 1


@dataclass(frozen=True)
class _End:
    """The last value on one side at which the targets are met for certain."""

    value: float
    in_doubt: bool
    """Whether the next value is undecided, so that the window may reach further."""
    crossing: bool
    """Whether a value further on is known to miss."""


class WindowSearch:
    """Finds the window nearest to a start. It keeps to the sign of a start that was given."""

    def __init__(self, search: Search, name: str, unit: str, given: float | None) -> None:
        self.search, self.name, self.unit = search, name, unit
        if given is not None and math.isfinite(given):
            self.start = given
        else:  # a value that cannot be 1, such as a correlation, can mostly be a half
            self.start = 0.5 if search.at(1.0).refusal else 1.0
        self.one_sign = bool(given) and search.scale == "ratio"
        steps = _FEWER_STEPS if search.resolution else _STEPS
        if search.scale == "decibel":
            self.steps = [self.start + way * _DECIBELS_A_STEP * k for k in steps for way in (-1, 1)]
        else:
            self.steps = [(self.start or 1) * 2.0**k for k in (0, *steps, *(-k for k in steps))]
            if not self.one_sign:
                self.steps += [0.0, *(-step for step in self.steps)]

    def solve(self) -> Answer:
        """Return the end of the nearest window that is nearest to the start."""
        if refusal := self.search.at(self.start).refusal:
            raise refusal
        answer = self._nearest_window()
        valid = self._valid()
        if self.search.scale == "decibel" or not self._oscillates(valid):
            return answer
        for value in ((self.start or 1) * multiple for multiple in _EVEN_STEPS):
            if valid[0] < value < valid[-1]:
                self.search.at(value)
        return self._nearest_window()

    def _nearest_window(self) -> Answer:
        inside = self.start if self.search.at(self.start).met else self._nearest_met()
        if inside is None:
            return self._not_met()
        low, high = self._end(inside, _DOWN), self._end(inside, _UP)
        # A start that meets the targets gives way only to an end past which they are missed.
        ends = [end.value for end in (high, low) if end and (end.crossing or inside != self.start)]
        return Answer(True, min(ends, key=self._distance, default=inside), self._window(low, high))

    def _distance(self, value: float) -> tuple[bool, float]:
        """Order values by their distance from the start, with those of the other sign last."""
        return self.search.scale == "ratio" and value * self.start < 0, abs(value - self.start)

    def _walk(self, origin: float, way: int, stop: Callable[[Shortfall], bool]) -> Iterator[float]:
        """Yield the values to try, outward from an origin up to the first for which ``stop`` holds.

        The caller must try each value before it asks for the next.
        """
        hints = 0
        while True:
            passed, stopped = [origin], False
            for value in self.search.beyond(origin, way):
                passed.append(value)
                point = self.search.at(value)
                if stopped := bool(point.refusal) or stop(point):
                    break
            # With its neighbour on the other side, the origin too can prove to be an extremum.
            hint = next(self.search.hints(self.search.beyond(origin, -way)[:1] + passed), None)
            further = [step for step in self.steps if (step - passed[-1]) * way > 0]
            if hint is not None and hints < _MAX_HINTS:
                hints += 1
                yield hint
            elif further and not stopped:
                yield min(further) if way == _UP else max(further)
            else:
                return

    def _nearest_met(self) -> float | None:
        """Walk both ways, nearest value first, and return where the nearest window begins."""

        def while_nearer(way: int) -> Iterator[float]:
            for value in self._walk(self.start, way, lambda point: point.met):
                met = [self._distance(v) for v, point in self.search.tried.items() if point.met]
                # Two values past a window on the other side, no further step shows a nearer one.
                passed = [self._distance(v) for v in self.search.beyond(self.start, way)]
                if (
                    met
                    and len(passed) > 1
                    and min(met) < passed[-2] < passed[-1] < self._distance(value)
                ):
                    return
                yield value

        for value in heapq.merge(while_nearer(_UP), while_nearer(_DOWN), key=self._distance):
            self.search.at(value)
        beginnings = []
        for way in (_UP, _DOWN):
            met = [v for v in self.search.beyond(self.start, way) if self.search.at(v).met]
            if met:
                before = self.search.beyond(met[0], -way)[0]
                beginnings.append(self.search.last_met(met[0], before)[0])
        return min(beginnings, key=self._distance, default=None)

    def _end(self, inside: float, way: int) -> _End | None:
        """Return a window's end, or None if it reaches as far as the steps or the model do."""
        for value in self._walk(inside, way, lambda point: point.missed or point.no_digit):
            self.search.at(value)
        outside = next(
            (v for v in self.search.beyond(inside, way) if not self.search.at(v).met), None
        )
        if outside is None or self.search.at(outside).refusal:
            return None
        last, outside = self.search.last_met(self.search.beyond(outside, -way)[0], outside)
        crossing = any(self.search.at(value).missed for value in self.search.beyond(last, way))
        return _End(last, self.search.at(outside).undecided, crossing)

    def _window(self, low: _End | None, high: _End | None) -> str:
        first, last = low.value if low else -math.inf, high.value if high else math.inf
        within = [value for value in self._valid() if first <= value <= last]
        if self._oscillates(within):
            where = f"at every {self._span(within, 6)}"
        elif low and high:
            where = f"with {self.name} from {self._show(low.value)} to {self._show(high.value)}"
        elif low:
            where = f"with {self.name} at least {self._show(low.value)}"
        elif high:
            where = f"with {self.name} at most {self._show(high.value)}"
        else:
            where = f"at every {self._span(within)}"
        sentences = [f"The bound meets the target {where}."]
        for end, side in ((low, "Below"), (high, "Above")):
            if end and end.in_doubt:
                sentences.append(
                    f"{side} {self._show(end.value)} rounding leaves the bound in doubt, so the "
                    "target may be met further on."
                )
        if self.one_sign and self.start < 0 and not high:
            sentences.append(self._other_sign())
        return " ".join(sentences + self._oscillation(within, "gap"))

    def _not_met(self) -> Answer:
        values = self._valid()
        missed = [value for value in values if self.search.at(value).missed]
        doubts = [value for value in values if self.search.at(value).undecided]
        if not missed:
            message = (
                "Whether the target can be met is undecided: rounding leaves the bound in doubt "
                f"at every {self._span(values)}."
            )
            return Answer(False, self.start, message)
        best = min(missed, key=lambda value: (self.search.at(value).low, self._distance(value)))
        if doubts:
            message = (
                f"The target cannot be met at any {self._span(missed)}, at which the bound is "
                f"certain enough to tell: at best {self.search.at(best)}. Rounding leaves it in "
                f"doubt at {len(doubts)} more, {self._extent(doubts)}."
            )
        else:
            message = (
                f"The target cannot be met at any {self._span(missed)}: at best "
                f"{self.search.at(best)}."
            )
        sentences = [message, *self._oscillation(values, "window")]
        if self.one_sign:
            sentences.append(self._other_sign())
        return Answer(False, best, " ".join(sentences))

    def _oscillates(self, values: list[float]) -> bool:
        return self.search.turns(values) > 2  # more than a dip and a peak suggest further ones

    def _oscillation(self, values: list[float], what: str) -> list[str]:
        if not self._oscillates(values):
            return []
        return [
            f"The bound rises and falls with {self.name}, so a narrow {what} may lie between the "
            "values tried: plot it over a range."
        ]

    def _other_sign(self) -> str:
        sign, other = ("positive", "negative") if self.start > 0 else ("negative", "positive")
        return f"Only {sign} values were tried; for {other} ones, start from one."

    def _valid(self) -> list[float]:
        return sorted(value for value, point in self.search.tried.items() if not point.refusal)

    def _span(self, values: list[float], digits: int = 4) -> str:
        return f"{self.name} tried, {self._extent(values, digits)}"

    def _extent(self, values: list[float], digits: int = 4) -> str:
        first, last = (format_value(value, self.unit, digits) for value in (values[0], values[-1]))
        return f"from {first} to {last}"

    def _show(self, value: float) -> str:
        return format_value(value, self.unit, 6)

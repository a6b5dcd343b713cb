"""The search along one value for where a bound meets its targets.

Steps sample the value coarsely. Between them the search looks wherever the samples hint at
something unseen: at each local minimum among those that miss, at each local maximum among those
that meet, and where the model stops holding or rounding puts the bound in doubt.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from crlbkit.bounds.evaluator import OutOfReachError
from crlbkit.core.errors import InputError

Scale = Literal["whole", "ratio", "decibel"]

_MET = 1 + 1e-12  # a target met exactly is met, whatever the rounding
_GOLDEN = (3 - math.sqrt(5)) / 2  # the share of an interval at which golden-section search tries
_FLAT = 1e-4  # a smaller relative change is beyond the three digits of a shortfall that are printed
_NOISE = 1e-9  # and one this small may be nothing but rounding
_ERRORS_IN_RESOLUTIONS = 30  # how far a quadrature's results may differ when its nodes change
# Relative widths down to which an interval is narrowed.
_END_WIDTH = 1e-11  # a window's end: well past the six digits that are printed
_MODEL_EDGE_WIDTH = 1e-5  # bounds often change fastest just before the model stops holding
_DOUBT_WIDTH = 1e-2  # bounds in doubt are the slowest to compute, and their edge is not sharp
# Interpolation finds a smooth crossing in about 8 tries. After more, bisection is the safer.
_MAX_INTERPOLATIONS = 16


@dataclass(frozen=True)
class Shortfall:
    """The largest ratio of a standard deviation to its target lies from ``low`` to ``high``.

    The two are equal unless rounding leaves the bound in doubt. Both are infinite where there is
    no finite bound, and where the model refuses the value.
    """

    low: float
    high: float
    refusal: InputError | None = None

    @property
    def met(self) -> bool:
        """Whether the targets are met for certain."""
        return self.high <= _MET

    @property
    def missed(self) -> bool:
        """Whether the model holds, and a target is missed for certain."""
        return self.low > _MET and self.refusal is None

    @property
    def undecided(self) -> bool:
        """Whether rounding could account for either verdict."""
        return self.low <= _MET < self.high

    @property
    def no_digit(self) -> bool:
        """Whether it is undecided because rounding left no digit of a bound."""
        return self.undecided and math.isinf(self.high)

    def __str__(self) -> str:
        if math.isinf(self.low):
            return "a quantity has no finite bound"
        ratio = f"{self.low:.3g}" if self.low >= 1.01 else f"{self.low:.7g}"
        at_least = "at least " if self.high > self.low * (1 + _FLAT) else ""
        return f"the standard deviation is still {at_least}{ratio} times its target"


@dataclass(frozen=True)
class Answer:
    """The value that meets the targets if ``found``, or else the one that came nearest."""

    found: bool
    value: float
    message: str


class Search:
    """The shortfalls found so far, and the choice of where to look next. None is computed twice."""

    def __init__(
        self, shortfall: Callable[[float], Shortfall], scale: Scale, resolution: float = 0.0
    ) -> None:
        self._shortfall, self.scale = shortfall, scale
        self.resolution = resolution  # of the bound; a finer search would follow its errors
        self._noise = _ERRORS_IN_RESOLUTIONS * resolution
        self.tried: dict[float, Shortfall] = {}

    def at(self, value: float) -> Shortfall:
        """Return the shortfall at a value."""
        if value not in self.tried:
            try:
                self.tried[value] = self._shortfall(value)
            except InputError as error:
                self.tried[value] = Shortfall(math.inf, math.inf, error)
        return self.tried[value]

    def beyond(self, origin: float, way: int) -> list[float]:
        """Return the values tried above (``way`` = 1) or below (-1) an origin, nearest first."""
        return sorted((v for v in self.tried if (v - origin) * way > 0), reverse=way < 0)

    def hints(self, values: Sequence[float]) -> Iterator[float]:
        """Yield what is worth trying between consecutive values that have been tried."""
        for place, (first, second) in enumerate(pairwise(values)):
            if self._hides_an_edge(first, second):
                yield self._between(first, second, 0.5)
            for third in values[place + 2 : place + 3]:
                if self._hides_an_extremum(first, second, third):
                    wider = max(sorted((first, third)), key=lambda end: self._width(second, end))
                    yield self._between(second, wider, _GOLDEN)

    def _hides_an_edge(self, first: float, second: float) -> bool:
        """Tell whether the verdict could change unseen before the model or its digits give out."""
        a, b = self.at(first), self.at(second)
        if any(isinstance(point.refusal, OutOfReachError) for point in (a, b)):
            return False  # the model goes on there, and the tries nearby are the slowest
        if (a.refusal and (b.met or b.missed)) or (b.refusal and (a.met or a.missed)):
            return self._can_split(first, second, _MODEL_EDGE_WIDTH)
        if (a.missed and b.undecided) or (a.undecided and b.missed):
            return self._can_split(first, second, _DOUBT_WIDTH)
        return False

    def _hides_an_extremum(self, first: float, middle: float, last: float) -> bool:
        """Tell whether three values bracket a dip that could meet, or a peak that could miss."""
        points = [self.at(value) for value in sorted((first, middle, last))]
        if all(point.missed for point in points):
            left, centre, right = (math.log(point.low) for point in points)
        elif all(point.met and point.high > 0 for point in points):
            left, centre, right = (-math.log(point.high) for point in points)
        else:
            return False
        # Each is now a distance from the target. The nearer it is, the less counts as flat.
        flat = max(_NOISE, self._noise, min(_FLAT, centre / 10))
        return (
            left > centre <= right
            and max(left, right) - centre > flat
            and any(self._can_split(middle, end, _END_WIDTH) for end in (first, last))
        )

    def last_met(self, met: float, other: float) -> tuple[float, float]:
        """Narrow the interval from a value that meets the targets to one that does not.

        This is regula falsi on the shortfall's logarithm, in its Illinois form. A bound that goes
        as a power of the value, as most do, is then solved in a step or two.
        """
        inner, outer = self._excess(met), self._excess(other)
        tries, previous, end_width = 0, None, max(_END_WIDTH, self.resolution)
        while self._can_split(met, other, _DOUBT_WIDTH if self.at(other).no_digit else _END_WIDTH):
            share = 0.5
            if math.isfinite(outer - inner) and outer > inner and tries < _MAX_INTERPOLATIONS:
                margin = 0 if self.scale == "whole" else end_width / 2 / self._width(met, other)
                share = min(max(inner / (inner - outer), margin), 1 - margin)
            value = self._between(met, other, share)
            meets = self.at(value).met
            damping = 0.5 if meets == previous else 1.0  # of an end that has stayed twice
            if meets:
                met, inner, outer = value, self._excess(value), outer * damping
            else:
                other, inner, outer = value, inner * damping, self._excess(value)
            tries, previous = tries + 1, meets
        return met, other

    def turns(self, values: Sequence[float]) -> int:
        """Count how often the shortfall changes between falling and rising along the values."""
        levels = [point.low for point in map(self.at, values) if point.met or point.missed]
        flat = max(_FLAT, self._noise)
        rises = [b > a for a, b in pairwise(levels) if not math.isclose(a, b, rel_tol=flat)]
        return sum(a != b for a, b in pairwise(rises))

    def _excess(self, value: float) -> float:
        high = self.at(value).high
        return math.log(high / _MET) if high > 0 else -math.inf

    def _width(self, first: float, second: float) -> float:
        """Return the logarithm of the ratio of two values. Next to 0 the steps leave no room."""
        if self.scale == "decibel":
            return abs(second - first) * math.log(10) / 10
        return abs(math.log1p((second - first) / first)) if first and second else 0.0

    def _can_split(self, first: float, second: float, width: float) -> bool:
        if self.scale == "whole":
            return abs(second - first) > 1
        room = abs(second - first) > 8 * math.ulp(first)
        return room and self._width(first, second) > max(width, self.resolution)

    def _between(self, first: float, second: float, share: float) -> float:
        """Return the value that lies a share of the way from the first to the second."""
        if self.scale == "decibel":
            return first + share * (second - first)
        value = first + first * math.expm1(share * math.log1p((second - first) / first))
        if self.scale == "whole":
            return min(max(round(value), min(first, second) + 1), max(first, second) - 1)
        return value

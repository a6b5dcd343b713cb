"""Formulas in ball arithmetic, with the one rule for a removable 0/0: take the limit.

The limit is taken in the unknowns, with all else as given, since that is the model whose
information is wanted. Only if the formula stays undefined do the known values move too, and after
them the steps n and m, as for ``sin(b*n)/(b*n)`` at n = 0. A known value or a step
that is 0 is approached from above; all else from both sides, where the formula is defined on both.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, arb

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.core.precision import precision
from crlbkit.numeric import balls
from crlbkit.numeric.balls import Balls
from crlbkit.numeric.program import Program

MAX_BITS = 2**16
"""The most precision that one formula gets, about 20,000 digits."""

# Distances from a point, as powers of 1/2 and relative to each value.
_AWAY = 30  # where a formula is tried to see whether it is defined nearby, and of what size
_CLOSE = 192  # at least this near, a formula with a limit has reached it
_CLOSER = 64  # so much nearer again, to see how far it still moves

_AWAY_BITS = 1024  # enough for a denominator that vanishes to the 30th power
_SLOW_APPROACH = 2**10  # the radius of a limit, over the distance that it still moved
_AGREEMENT = 2.0**-20  # values that differ by more than this share approach no limit

_Values = Mapping[str, FloatArray]


@dataclass(frozen=True)
class Formulas:
    """Expressions of a model, and which of their names are unknowns.

    With ``up_to_sign``, the expressions form a vector of which only the outer product matters, so
    that it may approach its limit with either sign.
    """

    program: Program
    unknown: Collection[str]
    up_to_sign: bool = False

    def shape(self, values: Mapping[str, Any]) -> tuple[int, ...]:
        """Return the shape of each expression at these values, at least one-dimensional."""
        return np.broadcast_shapes((1,), *(np.shape(values[k]) for k in self.program.inputs))

    def select(self, values: Mapping[str, Any], which: BoolArray) -> dict[str, FloatArray]:
        """Return the inputs at the marked places, as flat arrays."""
        return {k: np.broadcast_to(values[k], which.shape)[which] for k in self.program.inputs}

    def enclose(self, values: Mapping[str, Any], bits: int) -> Balls:
        """Return a ball for each expression, stacked on a first axis; NaN where it has no limit."""
        table = self._directly(values, bits, self.shape(values))
        undefined = ~balls.defined(table)
        if undefined.any():
            table[:, undefined] = self._mend(
                table[:, undefined], self.select(values, undefined), bits
            )
        return table

    def reads_as_written(self, values: Mapping[str, Any], bits: int) -> bool:
        """Tell whether every expression has a value, with no limit to be taken."""
        return bool(balls.finite(self._directly(values, bits, self.shape(values))).all())

    def _directly(self, values: Mapping[str, Any], bits: int, shape: tuple[int, ...]) -> Balls:
        with precision(bits):
            typed = {name: balls.as_typed(values[name]) for name in self.program.inputs}
            return _stacked(self.program.in_balls(typed), shape)

    def _mend(self, table: Balls, values: _Values, bits: int) -> Balls:
        """Fill in undefined entries. One without a limit spoils the model, so try one first."""
        for places in (np.arange(1), np.arange(1, table.shape[1])):
            for attempt in self._attempts(bits):
                places = places[~balls.defined(table[:, places])]
                if len(places):
                    found = attempt({name: v[places] for name, v in values.items()}, len(places))
                    table[:, places] = _merged(table[:, places], found)
            if not balls.finite(table[:, places]).all():
                break
        return table

    def _attempts(self, bits: int) -> list[Callable[[_Values, int], Balls]]:
        """List what to try in turn: a denominator may be 0, or just have lost all its digits."""

        def with_more(factor: int) -> Callable[[_Values, int], Balls]:
            more = min(factor * bits, MAX_BITS)
            return lambda values, count: self._directly(values, more, (count,))

        def limit(factor: int) -> Callable[[_Values, int], Balls]:
            closeness = min(factor * max(bits, _CLOSE), MAX_BITS // 4)
            return lambda values, count: self._limit(values, count, closeness)

        # The later limits are for a formula that closes in as slowly as x**0.01.
        return [with_more(4), with_more(16), limit(1), with_more(128), limit(5), limit(25)]

    def _limit(self, values: _Values, count: int, close: int) -> Balls:
        """Approach each place by the first path on which the expressions are defined."""
        parameters = self.program.inputs - {"N", "n", "m"}
        groups = (parameters & {*self.unknown}, parameters, self.program.inputs - {"N"})
        table = np.full((self.program.size, count), arb.nan(), dtype=object)
        places = np.arange(count)
        for moving in dict.fromkeys(tuple(sorted(group)) for group in groups if group):
            for side in (1.0, -1.0):
                if not len(places):
                    return table
                path = _Path(self, {k: v[places] for k, v in values.items()}, moving)
                direction = side * np.sqrt(np.arange(len(moving)) + 2.0)  # no two in proportion
                away = path.at(direction, _AWAY, _AWAY_BITS)
                defined = balls.defined(away)
                if defined.any():
                    table[:, places[defined]] = self._approach(
                        path.part(defined), direction, away[:, defined], close
                    )
                places = places[~defined]
        return table

    def _approach(self, path: "_Path", direction: FloatArray, away: Balls, close: int) -> Balls:
        """Return the value very near, in a ball that covers those further off and on other paths.

        ``away`` has the expressions at a moderate distance, which gives their natural size.
        """
        closer = close + _CLOSER
        working = 3 * closer  # enough for a denominator that vanishes to the second power
        with precision(closer):
            opposite = path.at(-direction, _AWAY, _AWAY_BITS)
            opposite = np.where(balls.defined(opposite), opposite, away)
            sizes = balls.each(lambda a, b: a.abs_upper() + b.abs_upper(), away, opposite)
            while True:
                nearest = path.at(direction, closer, working)
                precise = balls.each(lambda x, size: _within(x, size, close), nearest, sizes)
                if precise.all() or 2 * working > MAX_BITS:
                    break
                working *= 2
            moved = self._distance(path.at(direction, close, working), nearest)
            # The other side and other proportions, wherever the formula is defined there.
            others = [-direction] if len(direction) == 1 else [-direction, 1 / direction]
            for other in others:
                beside = path.at(other, closer, working)
                moved += self._distance(np.where(balls.defined(beside), beside, nearest), nearest)
            return balls.each(_limit_ball, nearest, moved, sizes)

    def _distance(self, other: Balls, nearest: Balls) -> Balls:
        if self.up_to_sign:
            turned = balls.each(lambda product: product.mid() < 0, (other * nearest).sum(axis=0))
            other = np.where(turned.astype(bool), -other, other)
        return balls.each(lambda difference: difference.abs_upper(), other - nearest)


@dataclass(frozen=True)
class _Path:
    """Straight lines to some places, along which the ``moving`` values change."""

    formulas: Formulas
    values: _Values
    moving: tuple[str, ...]

    def part(self, which: BoolArray) -> "_Path":
        return _Path(self.formulas, {k: v[which] for k, v in self.values.items()}, self.moving)

    def at(self, direction: FloatArray, halvings: int, bits: int) -> Balls:
        """Evaluate at a distance of ``2**-halvings``, relative to each value that is not 0."""
        with precision(bits):
            typed = {name: balls.as_typed(array) for name, array in self.values.items()}
            moved = {}
            for name, weight in zip(self.moving, direction.tolist(), strict=True):
                value = self.values[name]
                unit = 1.0 if name in ("n", "m") else np.where(value == 0, 1.0, abs(value))
                from_above = (value == 0) & (name not in self.formulas.unknown)
                step = balls.as_typed(unit * np.where(from_above, abs(weight), weight))
                moved[name] = typed[name] + step * arb(2) ** -halvings
            results = self.formulas.program.in_balls(typed, moved)
            return _stacked(results, typed[self.moving[0]].shape)


def _stacked(results: list[Balls], shape: tuple[int, ...]) -> Balls:
    return np.stack([np.broadcast_to(result, shape) for result in results])


def _merged(old: Balls, found: Balls) -> Balls:
    """Fill in what was undefined, unless an entry that had a value has another in the limit."""
    agrees = balls.each(lambda a, b: not (a - b).is_finite() or (a - b).contains(0), old, found)
    return np.where(balls.finite(old) | ~agrees.astype(bool).all(axis=0), old, found)


def _within(ball: Any, size: arb, bits: int) -> bool:
    return bool(ball.is_finite() and ball.rad() <= (abs(ball.mid()) + size) * arb(2) ** -bits)


def _limit_ball(nearest: Any, moved: arb, size: arb) -> Any:
    if not (nearest.is_finite() and moved <= _AGREEMENT * (nearest.abs_lower() + size)):
        return arb.nan()
    doubt = arb(0, _SLOW_APPROACH * moved)
    return nearest + (acb(doubt, doubt) if isinstance(nearest, acb) else doubt)

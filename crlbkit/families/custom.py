"""A family that a model gives by its log-density."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.families.family import (
    OBSERVED,
    Constraint,
    Family,
    Irregularity,
    Observation,
    Reader,
    moving_support,
    y,
)
from crlbkit.families.integrals import about, linear_sums
from crlbkit.families.integrated_family import IntegratedFamily

MAX_PARTS = 24
"""Of a log-density. The work of a quadrature grows with the square of their number."""

_KEYS = ("log_density", "support", "discrete")
_JUMPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.KroneckerDelta)
_INFINITE = {"inf": sp.oo, "+inf": sp.oo, "-inf": -sp.oo, "−inf": -sp.oo}
_NAMED_Y = sp.Dummy(
    "y", real=True
)  # a model's own parameter y, which an end of the support may use


class Custom(IntegratedFamily):
    """Its parameters are the largest parts of the log-density that are free of y.

    So the integrals know nothing of the steps or the unknowns, and unknowns that enter only
    together are seen to do so exactly.
    """

    name = "custom"
    adjective = "distributed as the next section says"
    has_sampler = False

    def __init__(self, discrete: bool = False) -> None:
        self.discrete = discrete

    def configured(
        self, written: Mapping[str, Any], read: Reader
    ) -> tuple[Family, Mapping[str, Any]]:
        """Return a family for this log-density, and the formula of each of its parts."""
        for key in written:
            if key not in _KEYS:
                raise InputError(self.advice_on(key))
        if "log_density" not in written:
            raise InputError("'log_density' is missing. Add it, as a formula in the observation y.")
        discrete = written.get("discrete", False)
        if not isinstance(discrete, bool):
            raise InputError("discrete must be true or false.")
        observations = []
        for formula, support in _by_observation(written):
            density = read(formula, "log_density").xreplace({OBSERVED[0]: y})
            observations.append((density, _read_support(support, read)))
            if density.has(sp.I):
                raise InputError("log_density is real. Remove the 1j.")
        for numbers_too in (False, True):  # -y/b and -y/(3*b) are of one form only the second way
            first, *_ = families = [Custom(discrete) for _ in observations]
            formulas = [
                family._take_apart(density, ends, numbers_too)
                for family, (density, ends) in zip(families, observations, strict=True)
            ]
            if all(family.settings() == first.settings() for family in families):
                return first, {key: [one[key] for one in formulas] for key in formulas[0]}
        raise InputError(
            "The observations of a step must share one form of log_density and support, and "
            "differ only in the parts that hold no y. Write them alike."
        )

    def _take_apart(
        self, density: sp.Expr, ends: list[sp.Expr], numbers_too: bool
    ) -> dict[str, sp.Expr]:
        """Set the parameters, the log-density and the support, and return the formulas."""
        location = None if self.discrete else _location(density, ends)
        if location is not None:
            density, ends = _measured_from(location, density, ends)
        constant, rest = density.as_independent(y, as_Add=True)
        parts: dict[sp.Expr, sp.Symbol] = {}
        offset = sp.Symbol("c_0", real=True)
        self.log_density = offset + _in_parts(rest, parts, numbers_too)
        low, high = (_part(end, parts, numbers_too) for end in ends)
        self.support = low, high
        if len(parts) > MAX_PARTS:
            raise InputError(f"log_density has over {MAX_PARTS} parts that hold no y. Simplify it.")
        named = {offset: constant} | {symbol: formula for formula, symbol in parts.items()}
        symbols = {f"part {symbol} of log_density": symbol for symbol in named}
        formulas = {key: named[s].xreplace({_NAMED_Y: y}) for key, s in symbols.items()}
        if location is not None:
            self.location, mu = "location", sp.Symbol("mu", real=True)
            self.log_density = self.log_density.xreplace({y: y - mu})
            self.support = _moved(low, mu), _moved(high, mu)
            symbols, formulas = {"location": mu, **symbols}, {"location": location, **formulas}
        self.parameters = symbols
        if not (high - low).is_infinite and (moving := (high - low).free_symbols):
            key = next(key for key, symbol in symbols.items() if symbol in moving)
            demand = "The support's upper end must be above its lower end"
            self.constraints = [
                Constraint(key, "In the support,", high - low, demand, strict=not self.discrete)
            ]
        return formulas

    def check(self, observation: Observation, unknown: Collection[sp.Symbol]) -> None:
        """Refuse a density that is the same all along a half-line."""
        if not self.log_density.has(y) and any(end.is_infinite for end in self.support):
            raise InputError("log_density never uses the observation y. Write it in y.")

    def irregularity(
        self, observation: Observation, unknown: Collection[sp.Symbol]
    ) -> Irregularity | None:
        """Look for an end of the support, or a jump of the density, that moves with an unknown."""
        for symbol in unknown:
            held = [self.parameters[key] for key, f in observation.items() if f.has(symbol)]
            if any(end.has(*held) for end in self.support):
                return moving_support("The support", symbol)
            if any(jump.has(*held) for jump in self.log_density.atoms(*_JUMPS)):
                return moving_support("A jump in log_density", symbol)
        return None

    def score(self, place: int) -> sp.Expr:
        """Differentiate ``|x|`` as for a real x, which SymPy cannot see ``log(y)`` to be."""
        symbol = list(self.parameters.values())[place]
        derivative = self.log_density.replace(sp.Abs, _RealAbs).diff(symbol)
        return derivative.replace(_RealAbs, sp.Abs)

    def log_likelihood(self, observation: Observation) -> sp.Expr:
        """Write ``|x|`` as ``sqrt(x²)``, for the same reason. That of a real x stays as it is."""
        return super().log_likelihood(observation).replace(sp.Abs, lambda x: sp.sqrt(x**2))

    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        raise NotImplementedError("`numeric.drawing` inverts the distribution function.")

    def settings(self) -> dict[str, object]:
        return {"log_density": self.log_density, "support": self.support, "discrete": self.discrete}

    def advice_on(self, key: str) -> str:
        return f"The custom family takes log_density, support and discrete. Remove {key}."

    def introduction(self) -> str:
        low, high = map(sp.latex, self.support)
        kind = "whole number" if self.discrete else "number"
        return f"One observation is a {kind} from ${low}$ to ${high}$, with"


class _RealAbs(sp.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sign(self.args[0])


def _by_observation(written: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    """Return the log-density and the support of each observation of a step, as they are written."""
    densities, supports = written["log_density"], written.get("support", ["-inf", "inf"])
    if not isinstance(densities, list | tuple):
        return [(densities, supports)]
    if not (
        isinstance(supports, list | tuple) and any(isinstance(s, list | tuple) for s in supports)
    ):
        supports = [supports] * len(densities)
    if not densities or len(supports) != len(densities):
        raise InputError("log_density must list a formula or more. Give one support, or one each.")
    return list(zip(densities, supports, strict=True))


def _read_support(written: Any, read: Reader) -> list[sp.Expr]:
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise InputError('support must list two ends, as in support = [0, "inf"].')
    ends = []
    for end in written:
        text = str(float(end)) if isinstance(end, float) and math.isinf(end) else end
        if isinstance(text, str) and text.strip() in _INFINITE:
            ends.append(_INFINITE[text.strip()])
        elif end in (sp.oo, -sp.oo):
            ends.append(end)
        else:
            ends.append(read(end, "support").xreplace({OBSERVED[0]: _NAMED_Y}))
    low, high = ends
    if low.has(sp.I) or high.has(sp.I):
        raise InputError("support is real. Remove the 1j.")
    if low == sp.oo or high == -sp.oo or (high - low).is_nonpositive:
        raise InputError("support must list its lower end first, and a higher one after it.")
    return ends


def _location(density: sp.Expr, ends: list[sp.Expr]) -> sp.Expr | None:
    """Return a formula that only shifts the observations, if there is one.

    On the whole line, y must stand only in sums such as ``y - a``. Otherwise it is an end of the
    support, if measuring y from there takes a name out of the density and the other end.
    """
    if finite := [end for end in ends if not end.is_infinite]:
        shifted, shifted_ends = _measured_from(finite[0], density, ends)
        left = sp.Tuple(shifted, *shifted_ends).free_symbols
        return finite[0] if finite[0].free_symbols - left and not finite[0].has(_NAMED_Y) else None
    sums = linear_sums(density)
    if not sums or density.xreplace({total: sp.Dummy() for total in sums}).has(y):
        return None
    roots = (-intercept / slope for slope, intercept in sums.values() if slope.is_number)
    return min((root for root in roots if root.free_symbols), key=sp.count_ops, default=None)


def _measured_from(
    origin: sp.Expr, density: sp.Expr, ends: list[sp.Expr]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """Return the log-density and the support of ``y - origin``."""
    return about(density, origin), [sp.expand_mul(_moved(end, -origin)) for end in ends]


def _moved(end: sp.Expr, distance: sp.Expr) -> sp.Expr:
    return end if end.is_infinite else end + distance


def _in_parts(expression: sp.Expr, parts: dict[sp.Expr, sp.Symbol], numbers_too: bool) -> sp.Expr:
    """Write each largest part that is free of y as a symbol from ``parts``."""
    if expression == y or not expression.free_symbols:
        return expression
    if not expression.has(y):
        return _part(expression, parts, numbers_too)
    arguments, named = list(expression.args), []
    if expression.is_Add or expression.is_Mul:
        if free := [argument for argument in arguments if not argument.has(y)]:
            named = [_part(expression.func(*free), parts, numbers_too)]
        arguments = [argument for argument in arguments if argument.has(y)]
    return expression.func(*named, *(_in_parts(one, parts, numbers_too) for one in arguments))


def _part(part: sp.Expr, parts: dict[sp.Expr, sp.Symbol], numbers_too: bool) -> sp.Expr:
    """Return a part's symbol. A number, or a factor that is one, stays unless ``numbers_too``."""
    if part.is_zero or part.is_infinite or not (numbers_too or part.free_symbols):
        return part
    factor = sp.S.One
    if not numbers_too:
        factor, part = part.as_coeff_Mul()
        if part.could_extract_minus_sign():
            factor, part = -factor, -part
    return factor * parts.setdefault(part, sp.Symbol(f"c_{len(parts) + 1}", real=True))

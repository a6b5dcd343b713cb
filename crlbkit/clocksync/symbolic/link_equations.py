"""The clock link: its round-trip time, and the parameter maps that follow from it.

Only the definitions below are typed in; they are the paper's ``eq:stoch_model``. SymPy solves them
for the maps and gradients, which `verification` compares with the paper's
``eq:relation_parameters_sync`` and ``eq:gradients``.
"""

from functools import cache
from typing import NamedTuple

import sympy as sp

from crlbkit.clocksync.symbolic.line_model import LINE
from crlbkit.symbolic.model import parameters
from crlbkit.symbolic.rational import factored
from crlbkit.symbolic.steps import n

distance, frequency_offset, phase = sp.symbols("distance frequency_offset phase", real=True)
clock_period, sample_period, wave_speed = sp.symbols(
    "clock_period sample_period wave_speed", positive=True
)
reply_delay, snr_in_db, snr_out_db = sp.symbols("reply_delay snr_in_db snr_out_db", real=True)
round_trip = sp.Symbol("round_trip", real=True)
period, K, jitter, noise = sp.symbols("period K jitter noise", positive=True)
alpha, beta, gamma, psi = sp.symbols("alpha beta gamma psi", real=True)
offset, slope, sigma0, sigma1, sigma2 = (
    parameters(LINE)[name] for name in ("offset", "slope", "sigma0", "sigma1", "sigma2")
)

QUANTITIES = (distance, frequency_offset, phase)
KNOWN = (clock_period, sample_period, reply_delay, wave_speed)
VALUES = (*QUANTITIES, clock_period, sample_period, reply_delay, snr_in_db, snr_out_db, wave_speed)

# The definitions. ``period`` is the remote clock's, and ``wrapped`` is CYCLES + V, modulo 1.
wrapped = sp.Symbol("wrapped", real=True)
CYCLES = sample_period * frequency_offset * n + round_trip / (2 * period) + phase / (2 * sp.pi)
MEASURED = round_trip + reply_delay + period * (1 - wrapped)
OFFSET_RELATION = sp.Eq(frequency_offset, 1 / period - 1 / clock_period)
FLIGHT_RELATION = sp.Eq(round_trip, 2 * distance / wave_speed)
NOISE_LEVELS = {jitter: 10 ** (-snr_in_db / 20), noise: period * 10 ** (-snr_out_db / 20)}


def solved(relation: sp.Eq, symbol: sp.Symbol) -> sp.Expr:
    """Return the one solution of a relation."""
    (solution,) = sp.solve(relation, symbol)
    return factored(solution)


@cache
def remote_period() -> sp.Expr:
    """Return the remote clock's period in the link's terms."""
    return solved(OFFSET_RELATION, period)


def in_link_terms(expression: sp.Expr) -> sp.Expr:
    """Write an expression in distance, frequency offset, phase and the known values."""
    return expression.xreplace({round_trip: FLIGHT_RELATION.rhs, period: remote_period()})


class ParameterMaps(NamedTuple):
    """A model's parameters in the link's terms, and the way back.

    ``period`` is the remote clock's period in the model's terms, and ``gradients`` are those of
    the way back, in the model's parameters.
    """

    forward: dict[sp.Symbol, sp.Expr]
    period: sp.Expr
    backward: dict[sp.Symbol, sp.Expr]
    gradients: dict[sp.Symbol, sp.Matrix]


def _gradient(expression: sp.Expr, by: tuple[sp.Symbol, ...], model_period: sp.Expr) -> sp.Matrix:
    """Differentiate an expression in which ``period`` stands for ``model_period``."""
    (parameter,) = model_period.free_symbols & set(by)
    as_period = {parameter: solved(sp.Eq(period, model_period), parameter)}
    total = (expression.diff(s) + expression.diff(period) * model_period.diff(s) for s in by)
    return sp.Matrix([factored(entry.xreplace(as_period)) for entry in total])


@cache
def sawtooth_maps() -> ParameterMaps:
    """Read (α, β, γ, ψ) off the round-trip time, and solve for the link's quantities."""
    flight = {round_trip: FLIGHT_RELATION.rhs}
    forward = {
        alpha: MEASURED.subs(wrapped, 0).xreplace(flight),
        beta: CYCLES.diff(n),
        gamma: CYCLES.subs(n, 0).xreplace(flight),
        psi: MEASURED.diff(wrapped),
    }
    (found,) = sp.solve([s - forward[s] for s in (alpha, beta, gamma)], QUANTITIES, dict=True)
    backward = {symbol: factored(found[symbol]) for symbol in QUANTITIES}
    model_period = factored(remote_period().xreplace(backward))
    gradients = {s: _gradient(g, (alpha, beta, gamma), model_period) for s, g in backward.items()}
    return ParameterMaps(forward, model_period, backward, gradients)


@cache
def unwrapped_maps() -> ParameterMaps:
    """Remove the wraps, read off the line that is left, and solve for each quantity in turn."""
    mean = sp.expand(MEASURED.subs(wrapped, CYCLES))
    forward = {offset: sp.collect(mean.subs(n, 0), period), slope: mean.diff(n)}
    slope_relation = sp.Eq(slope, forward[slope].subs(sample_period, K * clock_period))
    model_period = sp.expand(
        solved(slope_relation.subs(frequency_offset, OFFSET_RELATION.rhs), period)
    )
    # The jitter reaches the data through the amplitude, which is linear in the slope.
    jitter_in_seconds = sp.expand(-MEASURED.diff(wrapped).subs(period, model_period) * jitter)
    forward[sigma0] = noise
    forward[sigma1] = jitter_in_seconds.subs(slope, 0)
    forward[sigma2] = jitter_in_seconds.diff(slope)
    offset_relation = sp.Eq(offset, forward[offset])
    backward = {
        distance: solved(offset_relation.subs(round_trip, FLIGHT_RELATION.rhs), distance),
        frequency_offset: solved(slope_relation, frequency_offset),
        phase: solved(offset_relation, phase),
        round_trip: solved(offset_relation, round_trip),
    }
    gradients = {
        symbol: _gradient(g, (offset, slope), model_period)
        .xreplace({offset: forward[offset]})
        .applyfunc(factored)
        for symbol, g in backward.items()
    }
    return ParameterMaps(forward, model_period, backward, gradients)


def unwrapped_jacobian() -> sp.Matrix:
    """Return the derivative of (offset, slope) by distance, frequency offset and phase."""
    line = sp.Matrix([in_link_terms(unwrapped_maps().forward[s]) for s in (offset, slope)])
    back = {frequency_offset: OFFSET_RELATION.rhs, sample_period: K * clock_period}
    return line.jacobian(QUANTITIES).xreplace(back).applyfunc(factored)

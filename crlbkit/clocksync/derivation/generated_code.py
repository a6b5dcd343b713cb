"""The modules of `crlbkit.generated`, printed from the derivations of the clock models."""

from collections.abc import Mapping

import sympy as sp

from crlbkit.clocksync.derivation.unwrapped_results import derive_unwrapped
from crlbkit.clocksync.symbolic import density, link_equations
from crlbkit.core.files import MARK
from crlbkit.derivation.export import Export, python_module
from crlbkit.derivation.routines import Routine, python, scalar_python
from crlbkit.symbolic.rational import factored, first_terms
from crlbkit.symbolic.steps import N

_LINE_ARGUMENTS = (
    N,
    link_equations.slope,
    link_equations.sigma0,
    link_equations.sigma1,
    link_equations.sigma2,
)
_UNWRAPPED_ARGUMENTS = (
    N,
    *(
        s
        for s in link_equations.VALUES
        if s not in (link_equations.distance, link_equations.reply_delay)
    ),
)


def _rates(name: str, bounds: Routine) -> list[str]:
    """Return a function for the coefficients of the first two terms, and a table of powers."""
    assert isinstance(bounds.results, Mapping)
    terms = {
        f"{target} {order}": term
        for target, bound in bounds.results.items()
        for order, term in zip(("leading", "next"), first_terms(bound, 2), strict=False)
    }
    table = f"{name.upper()}_POWERS"
    summary = f"Return the coefficients of `{bounds.name}` as N grows; {table} has the powers."
    coefficients = {key: coefficient for key, (coefficient, _) in terms.items()}
    routine = Routine(name, summary, bounds.arguments[1:], coefficients, bounds.steps)
    powers = "".join(f'    "{key}": {power},\n' for key, (_, power) in terms.items())
    return [python(routine), f"{table} = {{\n{powers}}}"]


def _line_module() -> str:
    derived = derive_unwrapped()
    u, v = derived.line.abbreviations
    steps = {
        u: derived.line.expanded(u),
        v: derived.line.expanded(v).subs(derived.line.expanded(u), u),
    }

    def routine(name: str, summary: str, results: "sp.Matrix | dict[str, sp.Expr]") -> Routine:
        return Routine(name, summary, _LINE_ARGUMENTS, results, steps)

    bounds = routine("bounds", "Return the variance bounds with both unknown.", derived.line_bounds)
    return python_module(
        "The line offset + slope*n, n = 0 … N-1, in independent Gaussian noise.\n\n"
        "Its variance is v = sigma0**2 + u**2, where u = sigma1 + slope*sigma2. The "
        "offset and the\n"
        "slope are unknown. N may be real. Derived in derivations/slope-noise-line.md.\n",
        [
            python(
                routine("fisher", "Return the Fisher matrix of (offset, slope).", derived.fisher)
            ),
            python(routine("inverse", "Return the inverse of the Fisher matrix.", derived.inverse)),
            python(bounds),
            *_rates("rates", bounds),
        ],
    )


def unwrapped_export() -> Export:
    """Return the unwrapped model's routines, for stand-alone code."""
    derived = derive_unwrapped()
    wanted = {
        "closed_fisher": ("The Fisher matrix.", derived.fisher),
        "closed_bounds": ("The bounds.", derived.bounds),
    }
    return Export(
        name="unwrapped",
        notes=(
            "Distance and round trip are bounded with the phase known, and phase with them known."
        ),
        unknown=["offset", "slope"],
        targets=list(derived.bounds),
        routines={
            name: Routine(f"_{name}", summary, _UNWRAPPED_ARGUMENTS, results, derived.steps)
            for name, (summary, results) in wanted.items()
        },
    )


def _unwrapped_module() -> str:
    derived, maps = derive_unwrapped(), link_equations.unwrapped_maps()
    steps = {**derived.steps, link_equations.round_trip: link_equations.FLIGHT_RELATION.rhs}
    bounds = Routine(
        "bounds",
        "Return the variance bounds, in SI units, with the frequency offset unknown.\n"
        "Distance and round trip are bounded with the phase known, and the phase with them known.",
        _UNWRAPPED_ARGUMENTS,
        derived.bounds,
        steps,
    )
    summary = "Return each variance bound with all other quantities known."
    alone = Routine("bounds_alone", summary, _UNWRAPPED_ARGUMENTS, derived.bounds_alone, steps)
    line = {symbol.name: value for symbol, value in maps.forward.items()}
    rows = sp.Matrix([gradient.T for gradient in maps.gradients.values()])
    others = [
        Routine(
            "line",
            "Return the values of the line that a link gives.",
            link_equations.VALUES,
            line,
            steps,
        ),
        Routine(
            "quantities",
            "Return the link's quantities from a line, each with the other of distance and phase.",
            (
                link_equations.offset,
                link_equations.slope,
                link_equations.distance,
                link_equations.phase,
                *link_equations.KNOWN,
            ),
            {symbol.name: value for symbol, value in maps.backward.items()},
            {
                link_equations.K: steps[link_equations.K],
                link_equations.period: maps.period,
                link_equations.round_trip: steps[link_equations.round_trip],
            },
        ),
        Routine(
            "gradients",
            "Return the gradients of `quantities` by (offset, slope), one row each.",
            _UNWRAPPED_ARGUMENTS[1:],
            rows,
            steps,
        ),
    ]
    return python_module(
        "A link's round-trip times with their wraps removed.\n\n"
        "`period` is the remote clock's. The noise has variance v, of which u**2 is jitter; the\n"
        "outer noise is a known number of seconds. N may be real. Derived in\n"
        "derivations/unwrapped.md.\n",
        [
            *map(python, [*others, bounds, alone]),
            *_rates("rates", bounds),
            *_rates("rates_alone", alone),
        ],
    )


def _link_module() -> str:
    maps = link_equations.sawtooth_maps()
    fitted = (
        link_equations.alpha,
        link_equations.beta,
        link_equations.gamma,
        *link_equations.KNOWN,
    )
    in_beta = {link_equations.period: maps.period}
    amplitude = maps.forward[link_equations.psi]
    log_slope = (
        factored(sp.log(amplitude.xreplace(in_beta)).diff(link_equations.beta) / maps.period)
        * link_equations.period
    )
    forward = {s.name: v for s, v in (maps.forward | link_equations.NOISE_LEVELS).items()}
    return python_module(
        "Between a link and y[n] = alpha + W[n] + psi*mod1(beta*n + gamma + V[n]).\n\n"
        "`period` is the remote clock's. Phases are not reduced to one turn. Derived in\n"
        "derivations/sawtooth.md.\n",
        [
            python(routine)
            for routine in (
                Routine(
                    "sawtooth",
                    "Return the sawtooth of a link; jitter and noise are the deviations of "
                    "V and W.",
                    link_equations.VALUES,
                    forward,
                    {link_equations.period: link_equations.remote_period()},
                ),
                Routine(
                    "amplitude",
                    "Return the psi that goes with a beta, and the derivative of its logarithm.",
                    (
                        link_equations.beta,
                        link_equations.clock_period,
                        link_equations.sample_period,
                    ),
                    {"psi": amplitude, "log_slope": log_slope},
                    in_beta,
                ),
                Routine(
                    "quantities",
                    "Return the link's quantities from a sawtooth.",
                    fitted,
                    {symbol.name: value for symbol, value in maps.backward.items()},
                    in_beta,
                ),
                Routine(
                    "jacobian",
                    "Return the gradients of `quantities` by (alpha, beta, gamma), one row each.",
                    fitted,
                    sp.Matrix([gradient.T for gradient in maps.gradients.values()]),
                    in_beta,
                ),
            )
        ],
    )


def _branch_routines() -> tuple[Routine, Routine]:
    """Return the routine for a branch of the density, and that for a sample far from a wrap."""
    branch = density.branch()
    derivatives = {sp.Symbol(f"d_{d}", real=True): branch.derivative(d) for d in density.DIRECTIONS}
    derivatives[sp.Symbol("d_scale", real=True)] = branch.scale
    steps = {
        **branch.steps,
        density.mass: branch.tail_mass,
        density.density: density.height * density.mass,
        density.at_low: density.height * density.normal(density.low, 1),
        density.at_high: density.height * density.normal(density.high, 1),
        **derivatives,
    }
    whole = Routine(
        "branch",
        "Return one branch of the density of x, and its derivatives.\n"
        "They are by alpha/psi (shift), by beta*n + gamma (centre), by the latter with the ramp "
        "held in place (wrap), and by the logarithms of the jitter, of the noise, and of psi "
        "with the noise fixed in seconds (scale).",
        density.ARGUMENTS,
        {symbol.name: symbol for symbol in (density.density, *derivatives)},
        steps,
    )
    far = {density.density: 1, density.at_low: 0, density.at_high: 0}
    log_height = sp.expand_log(sp.log(branch.steps[density.height]))
    ramp = Routine(
        "ramp",
        "Return the log-density and its derivatives far from a wrap, ordered as in `branch`.",
        density.ARGUMENTS,
        {"log_density": log_height} | {symbol.name: symbol for symbol in derivatives},
        branch.steps | {symbol: value.xreplace(far) for symbol, value in derivatives.items()},
    )
    return whole, ramp


_DENSITY = """The density of x = (y - alpha)/psi for one sample of a noisy sawtooth{}.

It is a sum of branches, one for each centre = beta*n + gamma + k with k whole. `jitter` is the
standard deviation of V, and `noise` that of W/psi. Derived in derivations/sawtooth.md.
"""


def density_module() -> str:
    """Return the NumPy module for the sawtooth's density."""
    return python_module(_DENSITY.format(""), [python(routine) for routine in _branch_routines()])


def generated_modules() -> dict[str, str]:
    """Return the text of each file in ``crlbkit/generated``."""
    header = f"# {MARK} derive. Do not edit.\n"
    whole, ramp = _branch_routines()
    ends = {symbol.name: symbol for symbol in (density.residual, density.low, density.high)}
    summary = "Return the residual and the ends of [0, 1), in standard deviations."
    scalar = (whole, ramp, Routine("ends", summary, density.ARGUMENTS, ends, whole.steps))
    opening = f'{header}"""{_DENSITY.format(", on plain floats")}"""\n\nimport math'
    return {
        "__init__.py": f'{header}"""Numeric code made from the derivations."""\n',
        "line.py": _line_module(),
        "unwrapped.py": _unwrapped_module(),
        "link.py": _link_module(),
        "density.py": density_module(),
        "density_scalar.py": "\n\n\n".join([opening, *map(scalar_python, scalar)]) + "\n",
    }

"""The line and the unwrapped link, checked against the paper by four routes.

They are symbolic identity, the printed formulas in mpmath, the Slepian–Bangs formula with explicit
matrices, and the covariance of simulated scores.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from crlbkit.clocksync.derivation.unwrapped_results import derive_unwrapped
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.clocksync.link import DEFAULTS
from crlbkit.clocksync.symbolic import link_equations
from crlbkit.clocksync.verification.paper import LargeNTerm, Printed
from crlbkit.generated import line, unwrapped
from crlbkit.symbolic.rational import first_terms, is_zero
from crlbkit.verification.checks import Check, as_expected, within
from crlbkit.verification.multiprecision import Evaluator, precision

_DIGITS = 50  # of mpmath; the printed formulas may lose 30 and still outdo float64
_FORMULA_TOLERANCE = 1e-13  # relative; some hundreds of roundings of float64
_MATRIX_TOLERANCE = 1e-12  # looser, as the explicit matrices are themselves in float64
_RECORDS = 200_000  # simulated; they give the Fisher matrix to about 1%

_SIZES = (2, 3, 10.5, 1e3, 3e6, 1e9)
_SCALES = (1e-12, 1e-6, 1.0)
# (sigma0, sigma1, slope) in units of the scale, and sigma2. At the first, the paper's, the slope's
# effect on the noise is invisible; at the last it outweighs all else for every N.
_LINES = ((0.1, 0.01, -0.0073, 1e-6), (1, 0.5, 0.3, 2), (0.1, 1, -3e-3, 1e3), (1, 1, 1e-11, 1e11))
_LINKS = ((1e4, 0.0073, 40), (1, -0.4, 0), (3, 0.2, -60), (1, 0.1, -220))  # K, β, inner SNR


def _identical(subject: str, derived: Any, printed: Any) -> Check:
    differences = sp.Matrix([derived - printed])
    if all(map(is_zero, differences)):
        return Check(subject, "symbolic", "proved", "derived minus printed is 0")
    return Check(
        subject, "symbolic", "false", f"derived minus printed is {list(differences)!s:.150}"
    )


def _remainder(term: LargeNTerm, inverse: sp.Matrix) -> int | None:
    """Return the true power of N in what a large-N term's denominator leaves out."""
    exact = inverse[term.entry]
    if term.entry == (0, 0):  # printed as two terms, the second of which vanishes with sigma2
        derived = derive_unwrapped()
        top, bottom = sp.fraction(derived.inverse[0, 0])
        first = derived.line.expanded(top.subs(link_equations.sigma2, 0) / bottom)
        exact = exact - first if term.numerator.subs(link_equations.sigma2, 0) == 0 else first
    return next(
        (power for _, power in first_terms(term.numerator / exact - term.denominator, 1)), None
    )


def symbolic_line(printed: Printed) -> Iterator[Check]:
    """Compare the line's derived formulas with the printed ones."""
    derived = derive_unwrapped()
    inverse = derived.line.expanded(derived.inverse)
    yield _identical("Fisher matrix", derived.line.expanded(derived.fisher), printed.fisher)
    yield _identical("inverse", inverse, printed.inverse)
    for place, term in enumerate(printed.large_n_terms):
        subject = f"large-N form, term {place + 1}"
        power = _remainder(term, inverse)
        evidence = f"printed remainder O(N^{term.remainder}), derived O(N^{power})"
        if power is None or power <= term.remainder:
            yield Check(subject, "symbolic", "proved", evidence)
        elif (place, term.remainder, power) == (1, 0, 1):
            yield Check(subject, "symbolic", "erratum", f"{evidence}; the rates stand")
        else:
            yield Check(subject, "symbolic", "false", evidence)


def symbolic_link(printed: Printed) -> Iterator[Check]:
    """Compare the derived parameter maps and gradients with the printed ones."""
    maps = link_equations.unwrapped_maps()
    for symbol, derived in maps.backward.items():
        if symbol.name in printed.maps:
            yield _identical(
                f"map to {symbol}",
                derived.subs(link_equations.period, maps.period),
                printed.maps[symbol.name],
            )
            yield _identical(
                f"gradient of {symbol}", maps.gradients[symbol], printed.gradients[symbol.name]
            )
    joint = derive_unwrapped().link_inverse.bounds
    both_unbounded = joint["distance"] == sp.oo and joint["phase"] == sp.oo
    confounded = both_unbounded and joint["frequency_offset"] != sp.oo
    evidence = "their joint Fisher matrix is " + ("singular" if confounded else "regular")
    yield Check(
        "distance and phase are confounded",
        "symbolic",
        "proved" if confounded else "false",
        evidence,
    )


def _precise(expressions: Any, values: Mapping[str, Any]) -> Any:
    mp = precision(_DIGITS)
    evaluate = Evaluator({name: mp.mpf(value) for name, value in values.items()}, mp)
    return np.array([evaluate(expression) for expression in expressions])


def _errors(generated: Any, precise: Any) -> list[float]:
    pairs = zip(np.ravel(generated), precise, strict=True)
    return [float(abs(value - exact) / (abs(exact) or 1)) for value, exact in pairs]


def _line_cases() -> Iterator[dict[str, float]]:
    for size, scale, (sigma0, sigma1, slope, sigma2) in itertools.product(_SIZES, _SCALES, _LINES):
        yield {
            "N": size,
            "sigma0": sigma0 * scale,
            "sigma1": sigma1 * scale,
            "slope": slope * scale,
            "sigma2": sigma2,
        }


def precise_line(printed: Printed) -> Iterator[Check]:
    """Compare the line's generated code with the printed formulas in 50 digits."""
    cases = list(_line_cases())
    span = f"{len(cases)} cases, N from 2 to 1e9"
    for subject, function, formula in (
        ("Fisher matrix", line.fisher, printed.fisher),
        ("inverse", line.inverse, printed.inverse),
        (
            "bounds on offset and slope",
            lambda **v: list(line.bounds(**v).values()),
            printed.inverse.diagonal(),
        ),
    ):
        errors = [_errors(function(**case), _precise(formula, case)) for case in cases]
        yield within(subject, "mpmath", errors, _FORMULA_TOLERANCE, span)
    huge_n, errors = 10**30, []
    diagonal = [
        sum(t.numerator / t.denominator for t in printed.large_n_terms if t.entry == (i, i))
        for i in (0, 1)
    ]
    for case in cases:
        rates = call_generated(line.rates, case)
        leading = [
            rates[k] * float(huge_n) ** line.RATES_POWERS[k]
            for k in ("offset leading", "slope leading")
        ]
        errors.append(_errors(leading, _precise(diagonal, {**case, "N": huge_n})))
    yield within(
        "large-N form, leading terms", "mpmath", errors, _FORMULA_TOLERANCE, f"{len(cases)} cases"
    )


def _line_of(link: Mapping[str, float]) -> dict[str, Any]:
    """Return the paper's symbols for a link, in 50 digits, from its printed relations."""
    mp = precision(_DIGITS)
    v = {name: mp.mpf(value) for name, value in link.items()}
    period = 1 / (v["frequency_offset"] + 1 / v["clock_period"])
    jitter = 10 ** (-v["snr_in_db"] / 20)
    round_trip, K = 2 * v["distance"] / v["wave_speed"], v["sample_period"] / v["clock_period"]
    return v | {
        "period": period,
        "K": K,
        "round_trip": round_trip,
        "offset": v["reply_delay"] + round_trip / 2 + period * (1 - v["phase"] / (2 * mp.pi)),
        "slope": -period * v["sample_period"] * v["frequency_offset"],
        "sigma0": period * 10 ** (-v["snr_out_db"] / 20),
        "sigma1": v["clock_period"] * jitter,
        "sigma2": jitter / K,
    }


def precise_link(printed: Printed) -> Iterator[Check]:
    """Compare the unwrapped link's generated code with the printed formulas in 50 digits."""
    names = list(printed.maps)
    gradients = [printed.gradients[name] for name in names]
    bounds = [(g.T * printed.inverse * g)[0] for g in gradients]
    bounds.append(bounds[names.index("round_trip")] * link_equations.wave_speed**2 / 4)
    errors: dict[str, list[list[float]]] = {
        "parameter maps": [],
        "gradients": [],
        "unwrapped bounds": [],
    }
    for size, scale, (K, beta, snr) in itertools.product(_SIZES, _SCALES, _LINKS):
        link = DEFAULTS | {
            "N": size,
            "clock_period": scale,
            "sample_period": K * scale,
            "frequency_offset": beta / (K * scale),
            "reply_delay": 5 * scale,
            "distance": 2e8 * scale,
            "snr_in_db": snr,
        }
        exact = _line_of(link)
        mapped = call_generated(unwrapped.quantities, link | call_generated(unwrapped.line, link))
        rows = dict(zip(mapped, call_generated(unwrapped.gradients, link), strict=True))
        variance = call_generated(unwrapped.bounds, link)
        for subject, generated, formulas in (
            ("parameter maps", [mapped[name] for name in names], printed.maps.values()),
            ("gradients", [rows[name] for name in names], sp.Matrix(gradients)),
            ("unwrapped bounds", [variance[name] for name in (*names, "distance")], bounds),
        ):
            errors[subject].append(_errors(generated, _precise(formulas, exact)))
    for subject, found in errors.items():
        yield within(
            subject,
            "mpmath",
            found,
            _FORMULA_TOLERANCE,
            f"{len(found)} links, periods from 1 ps to 1 s",
        )


def _both_fishers(printed: Printed, case: Mapping[str, float]) -> Any:
    """Return the generated and the printed Fisher matrix."""
    return np.array(
        [line.fisher(**case), _precise(printed.fisher, case).astype(float).reshape(2, 2)]
    )


def matrix_formula(printed: Printed) -> Iterator[Check]:
    """Evaluate the general formula of the paper's appendix with explicit vectors and matrices.

    It is the Slepian–Bangs formula for a Gaussian with mean μ and covariance C:
    F_ij = ∂_iμᵀ·C⁻¹·∂_jμ + tr(C⁻¹·∂_iC·C⁻¹·∂_jC)/2.
    """
    fisher_errors, inverse_errors = [], []
    for size, (sigma0, sigma1, slope, sigma2) in itertools.product((2, 7, 60), _LINES):
        case = {"N": size, "sigma0": sigma0, "sigma1": sigma1, "slope": slope, "sigma2": sigma2}
        inverse_covariance = np.linalg.inv(
            (sigma0**2 + (sigma1 + slope * sigma2) ** 2) * np.eye(size)
        )
        d_mean = [np.ones(size), np.arange(size)]
        d_covariance = [
            np.zeros((size, size)),
            2 * sigma2 * (sigma1 + slope * sigma2) * np.eye(size),
        ]
        fisher = np.array(
            [
                [
                    d_mean[i] @ inverse_covariance @ d_mean[j]
                    + np.trace(
                        inverse_covariance @ d_covariance[i] @ inverse_covariance @ d_covariance[j]
                    )
                    / 2
                    for j in (0, 1)
                ]
                for i in (0, 1)
            ]
        )
        fisher_errors.append(_both_fishers(printed, case) / fisher - 1)
        inverses = [
            line.inverse(**case),
            _precise(printed.inverse, case).astype(float).reshape(2, 2),
        ]
        exact = precision(_DIGITS).matrix(fisher.tolist()) ** -1  # LAPACK loses the small entries
        inverse_errors.append(inverses / np.array(exact.tolist(), dtype=float) - 1)
    yield within(
        "Fisher matrix",
        "explicit matrices",
        fisher_errors,
        _MATRIX_TOLERANCE,
        f"{len(fisher_errors)} cases",
    )
    yield within(
        "inverse",
        "explicit matrices",
        inverse_errors,
        _MATRIX_TOLERANCE,
        f"{len(inverse_errors)} cases",
    )


def simulated_scores(printed: Printed) -> Iterator[Check]:
    """Differentiate the log-likelihood of simulated records, where the variance term matters.

    The Fisher matrix is by definition E[s·sᵀ]. The score s is found by central differences.
    """
    case = {"N": 4, "sigma0": 1.0, "sigma1": 0.5, "slope": 0.3, "sigma2": 2.0}
    n, step = np.arange(case["N"])[:, None], 1e-5

    def variance(slope: float) -> float:
        return case["sigma0"] ** 2 + (case["sigma1"] + slope * case["sigma2"]) ** 2

    noise = np.random.default_rng(0).standard_normal((len(n), _RECORDS))
    records = case["slope"] * n + variance(case["slope"]) ** 0.5 * noise

    def log_likelihood(offset: float, slope: float) -> Any:
        squares = (records - offset - slope * n) ** 2
        return -(squares / variance(slope) + np.log(variance(slope))).sum(axis=0) / 2

    truth = np.array([0, case["slope"]])
    scores = np.array(
        [log_likelihood(*truth + d) - log_likelihood(*truth - d) for d in step * np.eye(2)]
    ) / (2 * step)
    yield as_expected(
        "Fisher matrix", "simulated scores", scores[:, None] * scores, _both_fishers(printed, case)
    )

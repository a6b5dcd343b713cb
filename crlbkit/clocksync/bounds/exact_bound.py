"""The exact Cramér–Rao bound of the sawtooth link, wraps included.

The model is the paper's, y[n] = α + W[n] + ψ·mod₁(βn + γ + V[n]), with V and W white, Gaussian and
independent. Distance, frequency offset and phase are unknown together; they map one to one to
(α, β, γ), and ψ is a known function of β. Both noise levels are known, σ_w as a number of seconds.

Any unbiased estimator of a target g has

    var ĝ ≥ ∇gᵀ·F⁻¹·∇g,    F = Σ_n E[∇log p(y[n])·∇log p(y[n])ᵀ].

`sample_information` has the density p, its scores and the expectation for one sample.
`record_information` has the sum F and the gradients. This module inverts F, and says when the
result is not to be trusted. Variances are in the squares of the targets' SI units.

The paper does not have this bound: see derivations/sawtooth.md.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from flint import arb_mat

from crlbkit.bounds import inversion
from crlbkit.bounds.elimination import with_known_targets
from crlbkit.bounds.evaluator import (
    BoundEvaluator,
    Evaluation,
    Matrices,
    Points,
    Rate,
    check_terms,
    count,
    distinct_warnings,
    point,
)
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.record_information import (
    TARGETS,
    RecordInformation,
    asymptotic_information,
    covers_cycle_evenly,
    float64_variances,
    record_information,
)
from crlbkit.core.arrays import MAX_SAMPLES, BoolArray, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.core.precision import precision

SNR_LIMITS = {"snr_in_db": (0.0, 120.0), "snr_out_db": (-20.0, 120.0)}
"""The SNRs between which the bound is computed."""

# Two N, a factor of 10 apart and so large that only the leading power of N is left in a bound.
_ASYMPTOTIC_SIZES = (1e15, 1e16)

# The quantities that each of α, β and γ depends on. Knowing it fixes the first that is still free.
_DEPENDS_ON = {
    "beta": ("frequency_offset",),
    "alpha": ("distance", "frequency_offset"),
    "gamma": ("phase", "distance", "frequency_offset"),
}

_CHAIN_RULE_BITS = 256  # so that a change of parameters adds no error to that of the quadrature


class ExactEvaluator(BoundEvaluator):
    """The bounds of `sawtooth`. The targets named in ``known`` are taken as known."""

    def __init__(self, known: Sequence[str] = ()) -> None:
        self.name, self.defaults = "sawtooth", link.DEFAULTS
        self.units = link.UNITS | {"alpha": "s", "beta": "cycles/sample", "gamma": "cycles"}
        self.names = self.needed = ["N", *link.UNITS]
        self._known = {resolve(name, TARGETS, "known: there is no unknown") for name in known}
        self.targets = [name for name in TARGETS if name not in self._known]
        self.unknown, self._held = _free_and_held(self._known)
        others = f", and {listing(sorted(self._known))} too." if known else " and all else unknown."
        self.method = (
            "The exact bound, by quadrature of the derived scores, with the noise levels known"
            + others
        )
        self.whole, self.max_samples = True, MAX_SAMPLES

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        check_values(points)
        total = count(points)
        check_terms(np.broadcast_to(points["N"], total))
        variance, warnings = np.empty((len(TARGETS), total)), {}
        for index in range(total):
            values = point(points, index)
            variance[:, index], warnings[index] = self.at(values, np.arange(int(values["N"])))
        return Evaluation(
            {name: variance[TARGETS.index(name)] for name in self.targets},
            distinct_warnings(points, warnings),
        )

    def at(self, values: Mapping[str, float], index: IntArray) -> tuple[FloatArray, list[str]]:
        """Return the variance of every target for samples at ``index``, and the warnings."""
        return self.with_information(values, index)[:2]

    def with_information(
        self, values: Mapping[str, float], index: IntArray
    ) -> tuple[FloatArray, list[str], RecordInformation | None]:
        """Return what `at` does, and the information that it comes from."""
        if _noiseless(values):
            warning = (
                "No Cramér–Rao bound exists with a zero noise level: the likelihood is not smooth."
            )
            return np.full(len(TARGETS), np.nan), [warning], None
        information, criteria = record_information(values, index)
        warnings = criteria.warnings()
        if not information.observes_wraps:
            warnings.append(
                "No sample lies near a wrap, so distance and phase cannot be told apart."
            )
        if abs(values["frequency_offset"] * values["sample_period"]) > 0.5:
            warnings.append(
                "The sawtooth is aliased: frequency_offset times sample_period is over 1/2, so "
                "the bound holds only for an estimator that is told the right alias."
            )
        return self._variances(information), warnings, information

    def _variances(self, information: RecordInformation) -> FloatArray:
        """Return ∇gᵀ·F⁻¹·∇g for each of the `TARGETS`.

        Plain float64 is tried first. The general route also copes with known targets, and with a
        matrix that is singular or nearly so.
        """
        if not self._known:
            plain = float64_variances(information.fisher, information.gradients)
            if (plain.error < inversion.TOLERANCE * plain.value).all():
                return np.asarray(plain.value[:, 0])
        gradients = dict(zip(TARGETS, information.gradients, strict=True))
        variance = with_known_targets(information.fisher, gradients, self._known).diagonal().copy()
        if not variance.any():
            raise InputError("What is taken as known fixes every unknown. Leave at least one.")
        return variance

    def matrices(self, points: Points, bounded: BoolArray) -> Matrices:
        """Return the matrices, both from the Fisher matrix of θ, which is well conditioned."""
        places = [TARGETS.index(name) for name in self.unknown]
        fisher, covariance = np.full((2, count(points), len(places), len(places)), np.nan)
        for index in range(count(points)):
            values = point(points, index)
            if _noiseless(values):
                continue
            information, _ = record_information(values, np.arange(int(values["N"])))
            gradients = dict(zip(TARGETS, information.gradients, strict=True))
            of_targets = with_known_targets(information.fisher, gradients, self._known)
            covariance[index] = of_targets[np.ix_(places, places)]
            fisher[index] = self._fisher_of_unknowns(information.fisher, gradients)
        return Matrices(fisher, covariance)

    def _fisher_of_unknowns(
        self, fisher: FloatArray, gradients: Mapping[str, FloatArray]
    ) -> FloatArray:
        """Return Jᵀ·F·J, where J is the derivative of θ by the unknowns with the known held."""
        with precision(_CHAIN_RULE_BITS):
            rows = [gradients[name].tolist() for name in (*self.unknown, *self._held)]
            jacobian = arb_mat(rows).inv()
            of_all = jacobian.transpose() * arb_mat(fisher.tolist()) * jacobian
        size = len(self.unknown)
        return np.array(of_all.tolist(), dtype=np.float64)[:size, :size]

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the large-N form, unless β is so simple a fraction that the samples repeat."""
        if not covers_cycle_evenly(values):
            return {}
        shorter, longer = _ASYMPTOTIC_SIZES
        at_shorter = self._variances(asymptotic_information(values, shorter))
        at_longer = self._variances(asymptotic_information(values, longer))
        rates = {}
        for name, first, second in zip(TARGETS, at_shorter, at_longer, strict=True):
            if 0 < second < math.inf:
                power = round(math.log10(second / first))
                rates[name] = Rate(((second / longer**power, power),))
        return rates


def _noiseless(values: Mapping[str, float]) -> bool:
    return math.inf in (values["snr_in_db"], values["snr_out_db"])


def _free_and_held(known: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the quantities that are left free, and the known targets that fix the others."""
    free = [name for name in link.QUANTITIES if name not in known]
    held = [name for name in link.QUANTITIES if name in known]
    for name, quantities in _DEPENDS_ON.items():
        still_free = [quantity for quantity in quantities if quantity in free]
        if name in known and still_free:
            free.remove(still_free[0])
            held.append(name)
    return free, held


def check_values(points: Points) -> None:
    """Refuse values at which the exact bound is not computed."""
    link.check_values(points)
    for name, (least, most) in SNR_LIMITS.items():
        given = points[name][np.isfinite(points[name])]
        if ((given < least) | (given > most)).any():
            raise InputError(f"The exact bound needs {name} from {least:g} to {most:g} dB, or inf.")

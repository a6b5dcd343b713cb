"""The paper's Cramér–Rao bound: that of the link with its wraps removed, in closed form.

Without mod₁ the round-trip times are a line in Gaussian noise (the paper's ``eq:unwrappedmodel``),
whose Fisher matrix F is that of `line_bound`. A quantity g(offset, slope) has the bound
∇gᵀ·F⁻¹·∇g (``eq:CRLB``, with the gradients of ``eq:gradients``), in its SI unit squared.

Distance and phase both enter through the line's offset alone, so each is bounded with the other
known. derivations/unwrapped.md has the steps.

The Fisher matrix of all three is therefore singular. The matrices given are those of the distance
and the frequency offset with the phase known; if the distance is known, the phase takes its place.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation, Matrices, Points, Rate, count
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.closed_forms import bounds_in_range, large_n_rates
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.core.arrays import BoolArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.generated import line, unwrapped


class UnwrappedEvaluator(BoundEvaluator):
    """The link with its wraps removed: distance with the phase known, and the reverse."""

    def __init__(self, known: Sequence[str] = ()) -> None:
        self.name, self.defaults = "unwrapped", link.DEFAULTS
        self.units = link.UNITS | {"round_trip": "s"}
        self.names = self.needed = ["N", *link.UNITS]
        quantities = [*link.QUANTITIES, "round_trip"]
        fixed = {resolve(name, quantities, "known: there is no unknown") for name in known}
        if fixed & {"distance", "round_trip"}:
            fixed |= {"distance", "round_trip"}
        self.targets = [name for name in quantities if name not in fixed]
        if not self.targets:
            raise InputError("Every unknown is taken as known. Leave at least one.")
        self.unknown = [name for name in link.QUANTITIES if name not in fixed]
        if "distance" in self.unknown and "phase" in self.unknown:
            self.unknown.remove("phase")
        # With only one of the line's two parameters left to estimate, no matrix is inverted.
        self._one_unknown = "frequency_offset" in fixed or self.targets == ["frequency_offset"]
        self.method = (
            "In closed form, for the link with its wraps removed: distance and round trip with "
            "the phase known, and phase with the distance known. It does not bound estimators "
            "that see the wraps; the model 'sawtooth' does."
        )
        if known:
            self.method += f" Taken as known: {listing(known)}."
        self.whole, self.min_samples = False, 2

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        link.check_values(points)
        closed_form = unwrapped.bounds_alone if self._one_unknown else unwrapped.bounds
        variances = bounds_in_range(closed_form, points)
        if variances is None:
            raise InputError(
                "The noise is zero or out of float64's range, so no bound exists. "
                "Give a finite SNR."
            )
        return Evaluation({name: variances[name] for name in self.targets})

    @np.errstate(all="ignore")
    def matrices(self, points: Points, bounded: BoolArray) -> Matrices:
        """Carry the line's matrices over: C = G·F⁻¹·Gᵀ, with the unknowns' gradients as rows of G.

        The correlation of offset and slope is at most √3/2 in size, and G is triangular but for
        the order of its rows, so these products lose no digits.
        """
        shape = (count(points), len(self.unknown), len(self.unknown))
        if self._one_unknown:
            variance = self.evaluate(points).variance[self.unknown[0]]
            covariance = np.broadcast_to(variance[:, None, None], shape)
            return Matrices(1 / covariance, covariance)
        of_line = {"N": points["N"], **call_generated(unwrapped.line, points)}
        rows = [link.QUANTITIES.index(name) for name in self.unknown]
        gradients = np.broadcast_to(call_generated(unwrapped.gradients, points)[:, rows], shape)
        jacobian = np.linalg.inv(gradients)
        return Matrices(
            jacobian.swapaxes(1, 2) @ call_generated(line.fisher, of_line) @ jacobian,
            gradients @ call_generated(line.inverse, of_line) @ gradients.swapaxes(1, 2),
        )

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates."""
        if self._one_unknown:
            return large_n_rates(unwrapped.rates_alone, unwrapped.RATES_ALONE_POWERS, values)
        return large_n_rates(unwrapped.rates, unwrapped.RATES_POWERS, values)

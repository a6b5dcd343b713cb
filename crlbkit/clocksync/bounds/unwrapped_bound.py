"""The paper's Cramér–Rao bound: that of the link with its wraps removed, in closed form.

Without mod₁ the round-trip times are a line in Gaussian noise (the paper's ``eq:unwrappedmodel``),
whose Fisher matrix F is that of `line_bound`. A quantity g(offset, slope) has the bound
∇gᵀ·F⁻¹·∇g (``eq:CRLB``, with the gradients of ``eq:gradients``), in its SI unit squared.

Distance and phase both enter through the line's offset alone, so each is bounded with the other
known. derivations/unwrapped.md has the steps.
"""

from collections.abc import Mapping, Sequence

from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation, Points, Rate
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.closed_forms import bounds_in_range, large_n_rates
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.generated import unwrapped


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

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates."""
        if self._one_unknown:
            return large_n_rates(unwrapped.rates_alone, unwrapped.RATES_ALONE_POWERS, values)
        return large_n_rates(unwrapped.rates, unwrapped.RATES_POWERS, values)

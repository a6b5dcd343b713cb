"""The Cramér–Rao bound of `slope-noise-line`, in closed form.

The samples n = 0 … N−1 are independent Gaussians with mean offset + slope·n and variance
v = σ₀² + u², where u = σ₁ + slope·σ₂. The offset and the slope are unknown. The Slepian–Bangs
formula gives the Fisher matrix of the paper's appendix (``eq:fish``),

    F = (N/v) · | 1          (N − 1)/2                      |
                | (N − 1)/2  (N − 1)(2N − 1)/6 + 2·σ₂²·u²/v |

whose last term is what the variance tells of the slope. The bounds are the diagonal of F⁻¹.
"""

from collections.abc import Mapping

from crlbkit.bounds.evaluator import BoundEvaluator, Evaluation, Matrices, Points, Rate
from crlbkit.clocksync.bounds.closed_forms import bounds_in_range, large_n_rates
from crlbkit.clocksync.link import LINE_DEFAULTS
from crlbkit.core.arrays import CANCELLATION, BoolArray
from crlbkit.generated import line


class LineEvaluator(BoundEvaluator):
    """The line whose noise grows with its slope."""

    def __init__(self) -> None:
        self.name, self.defaults, self.units = "slope-noise-line", LINE_DEFAULTS, {}
        self.names = self.needed = ["N", *LINE_DEFAULTS]
        self.targets = self.unknown = ["offset", "slope"]
        self.method = "The Fisher matrix and the bounds are in closed form."
        self.whole, self.min_samples = False, 2

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        if not _cancels(points):
            variances = bounds_in_range(line.bounds, points)
            if variances is not None:
                return Evaluation(variances)
        return _general_evaluator().evaluate(points)

    def matrices(self, points: Points, bounded: BoolArray) -> Matrices:
        """Return the Fisher matrix and its inverse."""
        return _general_evaluator().matrices(points, bounded)

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the derived rates."""
        return large_n_rates(line.rates, line.RATES_POWERS, values)


def _general_evaluator() -> BoundEvaluator:
    """Return the evaluator that controls its rounding error. It needs SymPy, which loads slowly."""
    from crlbkit.clocksync.symbolic.line_model import LINE
    from crlbkit.providers.formula_model import model_evaluator

    return model_evaluator(LINE, ())


def _cancels(points: Points) -> bool:
    """Tell whether ``sigma1 + slope*sigma2`` loses too many digits at any point."""
    if min(points[name].min() for name in ("sigma1", "slope", "sigma2")) >= 0:
        return False
    slope_term = points["slope"] * points["sigma2"]
    return bool((abs(points["sigma1"] + slope_term) < CANCELLATION * abs(slope_term)).any())

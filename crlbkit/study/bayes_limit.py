"""The Bayes limit at each point of a study, given only where it passes its own check.

With the truth θ drawn from a prior, any estimate t of it from a record y has::

    E (t − θ)² = E Var(θ | y) + E (t − E[θ | y])²

So no MSE lies below the mean posterior variance, and the posterior mean attains it.
"""

import numpy as np

from crlbkit.core.arrays import BoolArray, FloatArray
from crlbkit.study.critical_values import critical_z
from crlbkit.study.named_bound import BAYES
from crlbkit.study.stored import Sums

# A posterior of M effective points has a variance about 1/M too low, and a mean whose MSE is 1/M
# too high. With a few hundred points that makes a gap of up to this share, which is 0.04 dB.
NUMERICAL_GAP = 0.01
_MISSED_SHARE = 0.02  # of the limit, that missed modes may add to the MSE: under 0.1 dB


class BayesLimit:
    """Arrays are shaped (point, quantity), and NaN where there is no limit.

    Attributes
    ----------
    value, standard_error
        The mean posterior variance, and its Monte Carlo error.
    ratio
        The posterior mean's MSE over the mean posterior variance, also where the check fails.
    log_mse_se
        The standard error of ln(MSE) that the posteriors predict for the posterior mean. Unlike a
        measured one, it allows for gross errors too rare to have occurred in the run.
    unresolved
        At each point, the number of trials in which the search gave up.
    disagrees, missed_modes
        Where the check fails: see `_disagrees`, and `bayes_sums` for missed modes.
    """

    def __init__(self, sums: Sums, trials: int) -> None:
        total, own = sums.bounds[BAYES.column], sums.bayes
        self.unresolved = own["bayes_unresolved"].astype(np.int64)
        with np.errstate(all="ignore"):
            self.ratio: FloatArray = 1 + own["bayes_gap"][:, 0] / total
            self.disagrees = _disagrees(own, total, trials)
            self.missed_modes: BoolArray = own["bayes_missed"] > _MISSED_SHARE * total
            self.withheld: BoolArray = (self.unresolved > 0) | (
                self.disagrees | self.missed_modes
            ).any(axis=1)
            given = ~self.withheld[:, None] & (total > 0)
            self.value: FloatArray = np.where(given, total / trials, np.nan)
            scatter = np.maximum(own["bayes_squares"] / trials - self.value**2, 0)
            self.standard_error: FloatArray = np.sqrt(scatter / (trials - 1))
            self.log_mse_se: FloatArray = np.sqrt(own["bayes_gap_variance"][:, 0]) / (
                trials * self.value
            )


def _disagrees(own: dict[str, FloatArray], total: FloatArray, trials: int) -> BoolArray:
    """Mark where the posterior mean's squared error e² and the posterior variance v differ.

    If the posterior is right, d = e² − v has mean 0 given each record. So has d = (e² − v)/v, in
    which a few wide posteriors cannot hide a fault in the many narrow ones. Each is tested by::

        z = Σ d / √max(Σ d², Σ Var(d | record))

    The measured variance keeps one gross error from raising a false alarm. The predicted one does
    so for a run that by chance holds none. The tests are two-sided and Bonferroni-corrected.
    """
    numerical = NUMERICAL_GAP * np.stack([total, np.full_like(total, trials)], axis=1)
    scatter = np.sqrt(np.maximum(own["bayes_gap_squares"], own["bayes_gap_variance"]))
    allowed = numerical + critical_z(2 * scatter.size) * scatter
    return np.asarray((abs(own["bayes_gap"]) > allowed).any(axis=1))

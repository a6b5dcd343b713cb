"""A finished study, as the user gets it."""

from pathlib import Path
from typing import TYPE_CHECKING

from crlbkit.core.arrays import FloatArray
from crlbkit.core.tables import Printable, Table
from crlbkit.study.findings import findings
from crlbkit.study.loading_results import load_statistics
from crlbkit.study.named_bound import BAYES, ZIV_ZAKAI
from crlbkit.study.requirements import verdicts
from crlbkit.study.series import featured_series
from crlbkit.study.statistics import Statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(Printable):
    """What a study measured.

    Arrays of statistics are shaped (point, estimator, quantity), and bounds (point, quantity).
    With two swept values, the second varies fastest. What does not apply is NaN.

    Attributes
    ----------
    folder
        Where the report is.
    points
        Each swept value at each point.
    estimators, quantities
        The labels along those axes.
    trials, failures
        The number of trials at each point, and how many gave no number. The statistics are
        of the others.
    mse, mse_se, bias, bias_se
        Mean squared error and bias, in the model's units, with their Monte Carlo standard errors.
    mse_cv, mse_cv_se
        The same MSE with a control variate, which has a smaller error; NaN where none is used.
    bound, bound_unwrapped
        The model's own Cramér–Rao bound, and for the sawtooth that of its unwrapped line. Where
        values are drawn at random, each is the mean over the trials.
    bound_bayes, bound_bayes_se, bound_ziv_zakai
        The limits that the study's key ``bounds`` asks for, and the first one's Monte Carlo error.
    efficiency
        ``bound / mse``.
    trusted
        False at the points where the bound is not to be trusted.
    gross_rate, coverage
        The share of gross errors, and of stated 95% intervals that hold the truth.
    seconds
        The mean time of an estimate, shaped (point, estimator).
    """

    def __init__(self, statistics: Statistics, folder: Path) -> None:
        self._statistics, self.folder = statistics, folder
        self.points, self.trials = statistics.points, statistics.trials
        self.estimators, self.quantities = statistics.estimators, statistics.quantities
        self.failures, self.seconds = statistics.failures, statistics.seconds
        self.mse, self.mse_se = statistics.mse, statistics.mse_se
        self.mse_cv, self.mse_cv_se = statistics.mse_cv, statistics.mse_cv_se
        self.bias, self.bias_se = statistics.bias, statistics.bias_se
        self.bound, self.bound_unwrapped = statistics.bound, statistics.bounds["bound_unwrapped"]
        self.bound_bayes = statistics.bounds[BAYES.column]
        self.bound_bayes_se = statistics.bound_bayes_se
        self.bound_ziv_zakai = statistics.bounds[ZIV_ZAKAI.column]
        self.efficiency, self.trusted = statistics.efficiency, statistics.trusted
        self.gross_rate, self.coverage = statistics.gross_rate, statistics.coverage

    def compare(self, first: str, second: str) -> tuple[FloatArray, FloatArray]:
        """Return by how many dB the MSE of ``first`` exceeds that of ``second``, and its error.

        Both are shaped (point, quantity). Only trials on which both gave a number count, and
        since both saw the same records, much of the Monte Carlo error cancels.
        """
        return self._statistics.compare(first, second)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw the MSE and the bounds as the report does, and return the axes.

        Parameters
        ----------
        ax
            Matplotlib axes; by default those of a new figure in the current style.
        quantity
            Whose MSE to draw; by default the first one's.
        """
        from crlbkit.reporting import sweep_figures, user_axes  # which load Matplotlib

        q = self.quantities.index(user_axes.chosen(quantity, self.quantities))
        ax = user_axes.given_or_new(ax)
        sweep_figures.mse_panel(ax, self._statistics, featured_series(self._statistics), q)
        return user_axes.finish(ax)

    @property
    def findings(self) -> tuple[str, ...]:
        """What the results show, in plain sentences. The main findings come first."""
        return tuple(finding.text for finding in findings(self._statistics).every())

    @property
    def passed(self) -> bool:
        """Whether every check passed, every requirement was met and every estimator ran."""
        statistics = self._statistics
        return (
            not statistics.always_failing()
            and not (statistics.bayes and statistics.bayes.withheld.any())
            and all(check.passed for check in statistics.stored.checks)
            and all(verdict.met for verdict in verdicts(statistics))
        )

    def _blocks(self) -> list[str | Table]:
        shown = (finding.text for finding in findings(self._statistics).for_terminal())
        return [*shown, f"The report is {self.folder / 'index.html'}"]


def load_results(folder: str | Path) -> Results:
    """Load the results that `report` stored in a folder."""
    return Results(load_statistics(folder), Path(folder))

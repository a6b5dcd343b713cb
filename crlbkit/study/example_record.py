"""The record that a report shows as an example, with each estimator's fit to it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from crlbkit.study.case import Case
from crlbkit.study.design import Design
from crlbkit.study.running_trials import TrialRunner
from crlbkit.study.stored import ExampleRecord
from crlbkit.study.workers import Workers

_SHOWN_SAMPLES = 500  # as many as one column of a page shows apart


def start_example(runner: TrialRunner, workers: Workers) -> Callable[[], ExampleRecord]:
    """Start the fits, and return a function that waits for them and gives the example.

    Each fit is a task of its own. Started before the trials, these are the estimators' first calls,
    so different workers compile different estimators.
    """
    labels = [entry.label for entry in runner.setup.estimators]
    # The last first, since studies tend to list the simple estimators before the elaborate ones.
    fits = {e: workers.start(partial(_fitted_curve, e)) for e in reversed(range(len(labels)))}

    def example() -> ExampleRecord:
        with threadpool_limits(1):
            point, _, record = _example_trial(runner)
        part = "first observation" if record.ndim > 1 else "observation"
        if np.iscomplexobj(record):
            part = f"real part of the {part}"
        curves = {label: fits[e]() for e, label in enumerate(labels)}
        return {
            "point": point,
            "part": part,
            "samples": _shown(record, len(record)),
            "curves": {label: curve for label, curve in curves.items() if curve is not None},
        }

    return example


def _fitted_curve(index: int, runner: TrialRunner) -> Any:
    """Return the curve that one estimator fits to the example, or None if it fails."""
    with threadpool_limits(1), np.errstate(all="ignore"):  # as in the trials
        point, case, record = _example_trial(runner)
        searches = runner.searches_of(point, 0, case, record)
        estimator = list(runner.estimators_for(case, record, searches))[index]
        try:
            return _shown(case.curve(np.array(searches.parameters(estimator()))), len(record))
        except (Exception, SystemExit):  # it is counted among the trials
            return None


def _example_trial(runner: TrialRunner) -> tuple[dict[str, float], Case, Any]:
    """Return the example's point, and the case and record of its first trial."""
    point = _example_point(runner.setup.design)
    values, rng = runner.setup.design.trial(point, 0)
    case = runner.scenario.case(values)
    return point, case, case.draw(rng)


def _shown(samples: Any, length: int) -> Any:
    return np.reshape(samples, (length, -1))[:_SHOWN_SAMPLES, 0].real


def _example_point(design: Design) -> dict[str, float]:
    """Return the point whose N best fills the figure; of several, the nearest to the middle."""
    points = design.points

    def distances(index: int) -> tuple[int, int]:
        return abs(design.size(points[index]) - _SHOWN_SAMPLES), abs(index - len(points) // 2)

    return points[min(range(len(points)), key=distances)]

"""Estimators of a sawtooth, ``y[n] = offset + amplitude * mod1(frequency * n + phase)``.

Each is called as ``estimator(y, amplitude)``, where the amplitude is a number, or a function
that gives it for a frequency or an array of them.

`pcp` is in ``_pcp``. `lgs` and `ggs` are in ``_grid``, with their kernels in ``_grid_costs``
and ``_grid_pruning``. `ml` is in ``_ml``, and each of its parts in a module ``_ml_*``.
"""

from crlbkit.clocksync.estimator_results import Fit, GridFit, MLFit
from crlbkit_estimators._grid import ggs, lgs
from crlbkit_estimators._ml import ml
from crlbkit_estimators._pcp import pcp

__all__ = ["Fit", "GridFit", "MLFit", "ggs", "lgs", "ml", "pcp"]

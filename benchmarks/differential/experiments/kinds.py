"""The kinds of experiment, and how many models each has."""

from collections.abc import Callable

from benchmarks.differential.experiments import (
    data_kinds,
    family_kinds,
    function_kinds,
    noise_kinds,
)
from benchmarks.differential.experiments.case import Experiment
from benchmarks.differential.experiments.draft import ExperimentDraft

# Cases are numbered in this order. Add at the end, so that the others keep their numbers.
KINDS: dict[str, tuple[Callable[[ExperimentDraft], Experiment], int]] = {
    "sample points": (data_kinds.sample_points, 6),
    "far points": (data_kinds.far_points, 4),
    "zeros in data": (data_kinds.zeros_in_data, 4),
    "several columns": (data_kinds.several_columns, 4),
    "covariance over data": (data_kinds.covariance_over_data, 5),
    "special functions": (function_kinds.special_functions, 10),
    "complex parts": (function_kinds.complex_parts, 3),
    "laplace": (family_kinds.laplace, 3),
    "student-t": (family_kinds.student_t, 4),
    "von-mises": (family_kinds.von_mises, 3),
    "gamma": (family_kinds.gamma, 4),
    "binomial": (family_kinds.binomial, 5),
    "quantised": (family_kinds.quantised, 4),
    "rician": (family_kinds.rician, 4),
    "custom": (family_kinds.custom, 11),
    "known noise": (noise_kinds.known_noise, 8),
    "unknown noise": (noise_kinds.unknown_noise, 6),
    "long noise": (noise_kinds.long_noise, 5),
}

"""The exact bound of the sawtooth link, with distance, frequency offset and phase unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crlbkit.bounds import inversion
from crlbkit.bounds.elimination import with_known_targets
from crlbkit.bounds.evaluator import (
    BoundEvaluator,
    Evaluation,
    Points,
    Rate,
    check_terms,
    count,
    distinct_warnings,
    point,
)
from crlbkit.bounds.inversion import Uncertain
from crlbkit.clocksync import link
from crlbkit.clocksync.bounds.sample_information import PAIRS, WrapTable, wrap_table
from crlbkit.clocksync.bounds.unwrapped_bound import call
from crlbkit.clocksync.trust import Footing
from crlbkit.core.arrays import MAX_SAMPLES, FloatArray, IntArray
from crlbkit.core.errors import InputError
from crlbkit.core.names import listing, resolve
from crlbkit.generated import link as maps

SNR_LIMITS = {"snr_in_db": (0.0, 120.0), "snr_out_db": (-20.0, 120.0)}

_TARGETS = (*link.QUANTITIES, "alpha", "beta", "gamma")
_BLOCK = 2**14
_BLIND = 8.0  # in jitters; with no sample nearer a wrap, its place is as good as unknown


@dataclass(frozen=True)
class _Record:
    """A record's information on the working parameters, and what each target makes of them.

    These are the ramp's level in cycles, β and γ. Where the table holds the ramp in place,
    the level is α/ψ + γ, and otherwise α/ψ.
    """

    fisher: FloatArray
    gradients: FloatArray


class ExactEvaluator(BoundEvaluator):
    """The wrapped model itself."""

    def __init__(self, known: Sequence[str] = ()) -> None:
        self.name, self.defaults = "sawtooth", link.DEFAULTS
        self.units = link.UNITS | {"alpha": "s", "beta": "cycles/sample", "gamma": "cycles"}
        self.names = self.needed = ["N", *link.UNITS]
        self._known = {resolve(name, _TARGETS, "known: there is no unknown") for name in known}
        self.targets = [name for name in _TARGETS if name not in self._known]
        self.method = (
            "The exact bound, by quadrature of the derived scores, with the noise levels known"
            + (f", and {listing(sorted(self._known))} too." if known else " and all else unknown.")
        )
        self.whole, self.max_samples = True, MAX_SAMPLES

    def evaluate(self, points: Points) -> Evaluation:
        """Return the bounds."""
        check_values(points)
        total = count(points)
        check_terms(np.broadcast_to(points["N"], total))
        variance, warnings = np.empty((len(_TARGETS), total)), {}
        for index in range(total):
            values = point(points, index)
            variance[:, index], warnings[index] = self.at(values, np.arange(int(values["N"])))
        return Evaluation(
            {name: variance[_TARGETS.index(name)] for name in self.targets},
            distinct_warnings(points, warnings),
        )

    def at(self, values: Mapping[str, float], index: IntArray) -> tuple[FloatArray, list[str]]:
        """Return the variance of every target for samples at ``index``, and the warnings."""
        if math.inf in (values["snr_in_db"], values["snr_out_db"]):
            return np.full(len(_TARGETS), np.nan), [
                "No Cramér–Rao bound exists with a zero noise level: the likelihood is not smooth."
            ]
        record, footing = survey(values, index)
        warnings = footing.doubts()
        if not record.fisher[2, 2]:
            warnings.append(
                "No sample lies near a wrap, so distance and phase cannot be told apart."
            )
        if abs(values["frequency_offset"] * values["sample_period"]) > 0.5:
            warnings.append(
                "The sawtooth is aliased: frequency_offset times sample_period is over 1/2, so "
                "the bound holds only for an estimator that is told the right alias."
            )
        return self._variances(record), warnings

    def _variances(self, record: _Record) -> FloatArray:
        if not self._known:
            found = _in_float64(record.fisher, record.gradients)
            if (found.error < inversion.TOLERANCE * found.value).all():
                return np.asarray(found.value[:, 0])
        gradients = dict(zip(_TARGETS, record.gradients, strict=True))
        variance = with_known_targets(record.fisher, gradients, self._known)
        if not variance.any():
            raise InputError("What is taken as known fixes every unknown. Leave at least one.")
        return variance

    def rates(self, values: Mapping[str, float]) -> dict[str, Rate]:
        """Return the large-N form, unless β is so simple a fraction that the samples repeat."""
        shape = _shape(values)
        table = wrap_table(shape["jitter"], shape["noise"])
        harmonics = shape["beta"] * np.arange(1, math.ceil(2 / table.jitter))
        if (abs(harmonics - np.rint(harmonics)) < 1e-13).any():
            return {}
        # The sums of 1, n and n² lead with N, N²/2 and N³/3. Two vast N give the power.
        sizes = (1e15, 1e16)
        moments = (
            np.outer([size ** (k + 1) / (k + 1) for k in range(3)], table.mean) for size in sizes
        )
        first, second = (self._variances(_assemble(values, shape, table, m)) for m in moments)
        return {
            name: Rate(((b / sizes[1] ** power, power),))
            for name, a, b in zip(_TARGETS, first, second, strict=True)
            if 0 < b < math.inf
            for power in [round(math.log10(b / a))]
        }


def check_values(points: Points) -> None:
    """Refuse values at which the exact bound is not computed."""
    link.check_values(points)
    for name, (least, most) in SNR_LIMITS.items():
        given = points[name][np.isfinite(points[name])]
        if ((given < least) | (given > most)).any():
            raise InputError(f"The exact bound needs {name} from {least:g} to {most:g} dB, or inf.")


def survey(values: Mapping[str, float], index: IntArray) -> tuple[_Record, Footing]:
    """Sum the information of the samples at ``index``, and note what it rests on."""
    shape = _shape(values)
    table = wrap_table(shape["jitter"], shape["noise"])
    moments, nearest, near = np.zeros((3, len(PAIRS[0]))), math.inf, 0
    for start in range(0, len(index), _BLOCK):
        n = index[start : start + _BLOCK].astype(np.float64)
        cycles = shape["beta"] * n + shape["gamma"]
        distance = cycles - np.rint(cycles)
        nearest = min(nearest, abs(distance).min())
        near += int(np.count_nonzero(abs(distance) < table.jitter))
        moments += np.array([np.ones_like(n), n, n * n]) @ table.at(distance)
    if nearest > _BLIND * table.jitter:
        moments[:, (PAIRS[0] == 1) | (PAIRS[1] == 1)] = 0
    record = _assemble(values, shape, table, moments)
    at_middle = _in_float64(
        record.fisher, np.array([[0, (index[0] + index[-1]) / 2, 1]])
    ).value.item()
    return record, Footing(
        wraps=abs(shape["beta"] - round(shape["beta"])) * float(index[-1] - index[0] + 1),
        near_wrap=near,
        samples=len(index),
        jitter=table.jitter,
        noise=table.noise,
        wrap_std=math.sqrt(at_middle) if at_middle > 0 else math.inf,
    )


def _in_float64(fisher: FloatArray, gradients: FloatArray) -> Uncertain:
    return inversion.from_fisher(
        *(Uncertain(a[..., None], 0 * a[..., None]) for a in (fisher, gradients))
    )


def _shape(values: Mapping[str, float]) -> dict[str, float]:
    shape = {name: float(value) for name, value in call(maps.sawtooth, values).items()}
    # Rounded, so that links that differ only in their periods share a table.
    return shape | {"noise": float(f"{shape['noise'] / abs(shape['psi']):.12g}")}


def _assemble(
    values: Mapping[str, float], shape: Mapping[str, float], table: WrapTable, moments: FloatArray
) -> _Record:
    """Combine the sums of n**k times the table, for k = 0, 1, 2, by the chain rule."""
    held = float(table.ramp_held)
    growth = float(call(maps.amplitude, {**values, **shape})["log_slope"])
    constant = np.array([[1, 0, 0], [growth / 2, 0, growth], [0, 1, 0]])
    with_n = np.array([[0, 0, 0], [held, 1, 0], [0, 0, 0]])
    sums = np.zeros((3, 3, 3))
    sums[:, *PAIRS] = sums[:, *PAIRS[::-1]] = moments
    mixed = constant @ sums[1] @ with_n.T
    fisher = constant @ sums[0] @ constant.T + mixed + mixed.T + with_n @ sums[2] @ with_n.T
    gradients = np.vstack([call(maps.jacobian, {**values, **shape}), np.eye(3)])
    gradients[:, 0] *= shape["psi"]
    gradients[:, 2] -= held * gradients[:, 0]
    return _Record(fisher, gradients)

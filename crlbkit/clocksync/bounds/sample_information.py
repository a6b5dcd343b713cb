"""The Fisher information in one sample of a sawtooth, tabulated by quadrature.

The density
-----------
A sample is y = α + W + ψ·mod₁(m + V), with m = βn + γ, and V and W independent Gaussians of
standard deviations σ_v and σ_w. In units of the amplitude it is x = (y − α)/ψ, with noise
s_w = σ_w/|ψ|. The code calls σ_v ``jitter`` and s_w ``noise``. The density of x is a wrapped
Gaussian convolved with a Gaussian: a sum of branches, one for each whole k,

    f(x) = Σ_k φ((x − m − k)/s)/s · [Φ((1 − μ_k)/τ) − Φ(−μ_k/τ)],

    s² = σ_v² + s_w²,    τ = σ_v·s_w/s,    μ_k = (σ_v²·x + s_w²·(m + k))/s².

`crlbkit.generated.density` computes a branch and its derivatives; derivations/sawtooth.md derives
them. The density is smooth in every parameter if both noise levels are above zero.

The scores
----------
A score is a derivative of the log-density of y. With the noise levels known, the score of any
parameter of the link is a combination of three:

    S_shift   by α/ψ: the data move up or down.
    S_phase   by m: the sample moves along the cycle. Under light jitter α moves too, so that the
              ramp is held in place and only the wrap moves; see `SampleInformation.ramp_held`.
    S_scale   by log|ψ|, with σ_w and the ramp's middle α + ψ/2 fixed: the ramp stretches.

The information
---------------
It is the 3×3 matrix I_ij(d) = ∫ S_i·S_j·f(x) dx. It depends on n only through d = m − round(m),
the sample's signed distance from the nearest wrap, in cycles. So it is integrated once for a pair
of noise levels, at Chebyshev nodes in d, and interpolated for each sample of a record. It is
symmetric, and is kept as the six entries of its upper triangle, in the order of `PAIRS`.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, legendre

from crlbkit.core.arrays import FloatArray
from crlbkit.generated import density

SHIFT, PHASE, SCALE = range(3)
PAIRS = np.triu_indices(3)
"""The rows and the columns of the six entries, which are named on the next line."""
_SHIFT_SHIFT, _SHIFT_PHASE, _SHIFT_SCALE, _PHASE_PHASE, _PHASE_SCALE, _SCALE_SCALE = range(6)

# I(−d) over I(d). Mirroring the ramp, x → 1 − x, negates S_shift and S_phase but not S_scale.
_MIRROR_SIGNS = np.array([1, 1, -1, 1, -1, 1])

_HEAVY_JITTER = 0.2  # in cycles; from about here, no sample is far from a wrap
_REACH = 11.0  # in jitters; beyond, the wrap changes nothing in the 20th digit
_BRANCH_REACH = _REACH + 2  # in jitters; a branch centred further outside [0, 1] is left out
_LEAST_DENSITY = 1e-290  # a point with less is left out, since float64 underflows near 1e-308

# The rest trade time for accuracy. The tests hold the bound to 1e-6 of an independent quadrature.
_CHEBYSHEV_NODES = 14  # in each panel of d
_WIDEST_DISTANCE_PANEL = 0.125  # in cycles, so that heavy jitter still gets four panels
_TAIL_START = 3  # in jitters; from here panels of d narrow as 1/d, as the Gaussian tail steepens
_LEGENDRE_NODES = 8  # in each panel of an integral
_HERMITE_NODES = 4  # exact far from a wrap, where a product of scores is a quartic in x
_OUTER_RANGE = 14  # in s_w; x is integrated this far outside the ramp
_INNER_RANGE = 25  # in s; and this far inside, which is 14 beyond a sample at _REACH
_CROSSING_STDS = (0.05, 0.3)  # for s in this range two branches cross sharply, inside the ramp,
_CROSSING_PANEL = 0.04  # and panels of x are no wider than this


class SampleInformation:
    """I(d) for one pair of noise levels, σ_v and s_w.

    Attributes
    ----------
    ramp_held
        Whether S_phase moves the wrap alone, or the ramp with it. The two scores differ by
        S_shift. With light jitter the first is small in most samples, and with heavy jitter the
        second. Integrating the small one itself avoids finding it as a difference of large numbers.
    reach
        The distance from the wrap, in cycles, up to which I is tabulated. Beyond it a sample is
        one of a straight line in Gaussian noise.
    mean
        I averaged over a cycle.
    """

    def __init__(self, jitter: float, noise: float) -> None:
        self.jitter, self.noise = jitter, noise
        self.ramp_held = jitter < _HEAVY_JITTER
        self.reach = min(0.5, _REACH * jitter)
        self._edges = self._distance_edges()
        self._coefficients = self._chebyshev_coefficients()
        self._mid_ramp = self._without_wrap()
        self.mean: FloatArray = self._cycle_mean()

    def at(self, distance: FloatArray) -> FloatArray:
        """Return I(d): a row of six entries for each signed distance d in [−1/2, 1/2]."""
        unsigned = abs(distance)

        # Far from a wrap, S_scale is that of the ramp's middle plus (d − 1/2)·S_shift.
        from_middle = unsigned - 0.5
        entries = np.tile(self._mid_ramp, (len(unsigned), 1))
        entries[:, _SHIFT_SCALE] = self._mid_ramp[_SHIFT_SHIFT] * from_middle
        entries[:, _SCALE_SCALE] += self._mid_ramp[_SHIFT_SHIFT] * from_middle**2

        # Near a wrap, sum the Chebyshev series of the panel that d falls in.
        near = np.flatnonzero(unsigned <= self.reach)
        panel = np.searchsorted(self._edges[1:-1], unsigned[near])
        middles, half_widths = _panels(self._edges)
        within_panel = (unsigned[near] - middles[panel]) / half_widths[panel]
        basis = chebyshev.chebvander(within_panel, _CHEBYSHEV_NODES - 1)
        entries[near] = np.einsum("nk,nkp->np", basis, self._coefficients[panel])

        return np.where(distance[:, None] < 0, entries * _MIRROR_SIGNS, entries)

    def scores(self, derivatives: dict[str, FloatArray]) -> FloatArray:
        """Return (S_shift, S_phase, S_scale) from the generated derivatives of log f.

        Given those of f, it returns the scores times f. The generated ``d_scale`` stretches the
        ramp about its start α; taking off half a shift stretches it about its middle.
        """
        shift = derivatives["d_shift"]
        phase = derivatives["d_wrap" if self.ramp_held else "d_centre"]
        return np.array([shift, phase, derivatives["d_scale"] - shift / 2])

    def _distance_edges(self) -> FloatArray:
        """Divide the distances from 0 to `reach` into panels, each at most a jitter wide."""
        edges = [0.0]
        while edges[-1] < self.reach:
            narrowing = max(1.0, edges[-1] / (_TAIL_START * self.jitter))
            edges.append(edges[-1] + min(_WIDEST_DISTANCE_PANEL, self.jitter / narrowing))
        return np.asarray(np.array(edges) * (self.reach / edges[-1]))

    def _chebyshev_coefficients(self) -> FloatArray:
        """Interpolate I(d) on each panel. The result is shaped (panel, degree, entry)."""
        nodes = chebyshev.chebpts1(_CHEBYSHEV_NODES)
        x, weights = self._quadrature_in_x()
        at_nodes = [
            self._integrate(middle + half_width * nodes, x, weights)
            for middle, half_width in zip(*_panels(self._edges), strict=True)
        ]
        vandermonde = chebyshev.chebvander(nodes, _CHEBYSHEV_NODES - 1)
        return np.asarray(np.linalg.solve(vandermonde, np.array(at_nodes)))

    def _without_wrap(self) -> FloatArray:
        """Return I at the middle of a ramp that never wraps, by Gauss–Hermite quadrature."""
        nodes, weights = hermite_e.hermegauss(_HERMITE_NODES)
        x = 0.5 + nodes * math.hypot(self.jitter, self.noise)
        scores = self.scores(density.ramp(x, 0.5, self.jitter, self.noise))
        return np.asarray(_products(scores) @ (weights / weights.sum()))

    def _cycle_mean(self) -> FloatArray:
        """Return ∫ I(d) dd from −1/2 to 1/2."""
        near, near_weights = _gauss_legendre(self._edges)
        far, far_weights = _gauss_legendre(np.array([self.reach, 0.5]))
        distance = np.concatenate([near, far])
        weights = np.concatenate([near_weights, far_weights])
        return np.asarray(weights @ (self.at(distance) + self.at(-distance)))

    def _quadrature_in_x(self) -> tuple[FloatArray, FloatArray]:
        """Return the nodes and weights of an integral over x.

        At the ramp's ends, x = 0 and 1, the density changes over a distance s_w, however large the
        jitter. So panels are that narrow around 0, grow by a quarter each up to a width of s, and
        are mirrored about 1/2.
        """
        total_std = math.hypot(self.jitter, self.noise)
        branches_cross = _CROSSING_STDS[0] < total_std < _CROSSING_STDS[1]
        widest = _CROSSING_PANEL if branches_cross else total_std
        narrowest = min(self.noise, widest)
        panels_outside = math.ceil(_OUTER_RANGE * self.noise / narrowest)
        edges = list(np.arange(-panels_outside, 1) * narrowest)
        end = min(0.5, _INNER_RANGE * total_std)
        while edges[-1] < end:
            width = min(widest, max(narrowest, edges[-1] / 4))
            edges.append(min(end, edges[-1] + width))
        x, weights = _gauss_legendre(np.array(edges))
        return np.concatenate([x, 1 - x]), np.concatenate([weights, weights])

    def _integrate(self, distance: FloatArray, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return I_ij = ∫ (∂_i f/√f)·(∂_j f/√f) dx, a row for each distance in [0, 1/2]."""
        margin = _BRANCH_REACH * self.jitter
        k = np.arange(math.ceil(-margin - 0.5), math.floor(1 + margin) + 1)
        centres = distance[:, None] + k[:, None, None]
        branches = density.branch(x, centres, self.jitter, self.noise)
        summed = {name: part.sum(axis=0) for name, part in branches.items()}
        f = np.where(summed["density"] > _LEAST_DENSITY, summed["density"], np.inf)
        return np.asarray((_products(self.scores(summed) / np.sqrt(f)) @ weights).T)


def _products(scores: FloatArray) -> FloatArray:
    """Return the six products of two scores."""
    return scores[PAIRS[0]] * scores[PAIRS[1]]


def _panels(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the middle and the half-width of each panel."""
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2


def _gauss_legendre(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of the composite Gauss–Legendre rule on these panels."""
    nodes, weights = legendre.leggauss(_LEGENDRE_NODES)
    middles, half_widths = _panels(edges)
    all_nodes = middles[:, None] + np.outer(half_widths, nodes)
    return all_nodes.ravel(), np.outer(half_widths, weights).ravel()


@lru_cache(maxsize=256)
def information_table(jitter: float, noise: float) -> SampleInformation:
    """Return the table for these noise levels, made once."""
    return SampleInformation(jitter, noise)

"""The line whose noise grows with its slope."""

from crlbkit.applications import BUILT_IN_MODELS
from crlbkit.clocksync.link import LINE_DEFAULTS
from crlbkit.symbolic.model import Model

LINE = Model(
    name="slope-noise-line",
    description=BUILT_IN_MODELS["slope-noise-line"].description,
    unknown=["offset", "slope"],
    mean="offset + slope*n",
    variance="sigma0^2 + (sigma1 + slope*sigma2)^2",
    values=LINE_DEFAULTS,
)

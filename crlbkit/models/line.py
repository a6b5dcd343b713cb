"""The line whose noise grows with its slope."""

from crlbkit.models.index import BUILT_IN, LINE_DEFAULTS
from crlbkit.symbolic.model import Model

LINE = Model(
    name="slope-noise-line",
    description=BUILT_IN["slope-noise-line"],
    unknown=["offset", "slope"],
    mean="offset + slope*n",
    variance="sigma0^2 + (sigma1 + slope*sigma2)^2",
    values=LINE_DEFAULTS,
)

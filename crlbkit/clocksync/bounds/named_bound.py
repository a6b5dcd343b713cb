"""The paper's unwrapped bound, as a study of the sawtooth draws it beside the exact one."""

import numpy as np

from crlbkit.clocksync import link
from crlbkit.clocksync.generated_calls import call_generated
from crlbkit.core.arrays import FloatArray
from crlbkit.generated import unwrapped
from crlbkit.study.case import Case
from crlbkit.study.named_bound import NamedBound


def _value(case: Case) -> FloatArray:
    variance = call_generated(unwrapped.bounds, case.values)
    return np.array([variance[name] for name in link.QUANTITIES])


UNWRAPPED = NamedBound(
    column="bound_unwrapped",
    label="unwrapped bound",
    value=_value,
    dashes=(4, 2),
    when_beaten=(
        "Some MSEs lie below the paper's unwrapped bound: {}. That is no paradox. It bounds "
        "another model, with the wraps removed, while the real data show where the wraps fall, "
        "which adds information. Efficiency here is against the exact bound."
    ),
)

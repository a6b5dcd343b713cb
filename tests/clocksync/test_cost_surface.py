"""The example cost surface is of the paper's link, so only studies of that link have it."""

import pytest

from crlbkit.clocksync.reporting.stored_extras import sawtooth_extras
from crlbkit.jobs.prepare_study import prepare


@pytest.mark.parametrize(
    ("changes", "stored"),
    [
        ({"values": {"wave_speed": 3e8, "phase": "135deg"}}, True),
        ({"values": {"distance": 3}}, False),
        ({"values": {"distance": {"uniform": [1, 3]}}}, False),
        ({"sweep": {"N": [100], "snr_out_db": [20, 30]}}, False),
    ],
)
def test_the_surface_is_stored_for_the_papers_link_only(changes, stored):
    study = {"estimators": ["lgs"], "sweep": {"N": [100]}} | changes
    prepared = prepare(study, estimators=None, trials=None, seed=None)
    assert (sawtooth_extras(prepared.document, None)["surface"] is not None) == stored

"""`crlbkit simulate` replays one trial of a study.

The expected record is that of `replay`.
"""

import numpy as np

from crlbkit import replay


def test_a_trial_replays_from_the_command_line(cli, tmp_path):
    assert (
        cli(
            "simulate", "N=500", "--study", "default", "--trial", 17, "--out", tmp_path / "t.npy"
        ).code
        == 0
    )
    assert np.array_equal(np.load(tmp_path / "t.npy"), replay("default", N=500, trial=17).y)
    assert "nearest is 500" in cli("simulate", "N=501", "--study", "default", "--trial", 1).err

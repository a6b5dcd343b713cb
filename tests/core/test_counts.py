"""Seeds and counts must be whole numbers, and keep every digit.

Expected values are the inputs.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError, replay, report, simulate
from crlbkit.core.counts import whole_number
from tests.helpers import SHORT_STUDY


@pytest.mark.parametrize(
    "command",
    [
        "simulate --seed",
        "simulate N=500 --study default --trial",
        "report --seed",
        "report --trials",
        "report --jobs",
        "fit record.csv --window",
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_an_option_that_is_not_whole_is_refused(cli, command):
    outcome = cli(*command.split(), "100.5")
    assert outcome.code == 2
    assert "whole number" in outcome.err
    assert command.split()[-1] in outcome.err


@pytest.mark.parametrize("seed", [1.5, np.float32(1.5), "1.5", True, np.nan, "1.00000000000000001"])
@pytest.mark.usefixtures("no_figures")
def test_a_seed_that_is_not_whole_is_refused(tmp_path, seed):
    for call in (
        lambda: simulate(10, rng=seed),
        lambda: replay(SHORT_STUDY, trial=0, seed=seed),
        lambda: report(SHORT_STUDY | {"seed": seed}, out=tmp_path),
    ):
        with pytest.raises(InputError, match="whole number"):
            call()


@given(st.integers(0, 2**64 - 1))
def test_a_large_seed_keeps_every_digit(seed):
    for given_as in (seed, np.uint64(seed), str(seed), f"{seed}.0", f"{seed}0e-1", hex(seed)):
        assert whole_number(given_as, "seed") == seed

"""Studies of the sawtooth, and the bundled ones.

Expected values come from the paper's settings and published curves, or from an error that the test
puts in.
"""

import numpy as np
import pytest

import crlbkit
from crlbkit.jobs.prepare_study import prepare
from crlbkit.study.bundled import bundled


def test_a_sawtooth_estimator_may_return_a_triple_and_phase_error_wraps():
    truth = crlbkit.Link(phase=0.01).sawtooth()
    study = {
        "values": {"N": 50, "phase": 0.01},
        "estimators": [lambda y, amplitude: (truth.offset, truth.frequency, truth.phase - 0.02)],
    }
    errors = prepare(study).runner.run(0, range(1)).sums["errors"][0]
    assert errors == pytest.approx([0, 0, -0.04 * np.pi], abs=1e-9)


def test_the_bundled_studies():
    designs = {name: prepare(name).runner.setup.design for name in bundled()}
    assert designs["paper"].sweep["N"] == tuple(np.linspace(5, 5000, 200).astype(int))
    assert designs["paper"].trials == 300
    assert len(designs) == 9


def test_pcp_and_lgs_against_the_published_curves(shared):
    table = np.genfromtxt(shared / "published/sample-size.csv", delimiter=",", skip_header=1)
    runner = prepare("paper", estimators=["pcp", "lgs"]).runner
    places = range(20, 200, 12)
    ours = [
        np.einsum("eeq->eq", runner.run(place, range(300)).sums["squares"]).ravel() / 300
        for place in places
    ]
    assert np.median(abs(10 * np.log10(ours) - table[places, 1:]), axis=0).max() < 0.6

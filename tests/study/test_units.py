"""Units in studies. Expected values follow from the units' definitions."""

import numpy as np
import pytest

import crlbkit
from crlbkit.providers.lookup import find_provider


@pytest.mark.usefixtures("no_figures")
def test_a_report_says_how_units_were_read(tmp_path):
    model = crlbkit.Model(
        unknown=["T"],
        mean="T + d + e",
        variance="1/snr",
        units={"d": "ms"},
        values={"snr": "20dB", "T": "3dB"},
    )
    study = {
        "model": model,
        "trials": 4,
        "values": {"N": 4, "T": 1, "e": {"uniform": [0, "2ms"]}},
        "sweep": {"d": ["1s", "2s"]},
        "require": [{"estimator": "ml", "quantity": "T", "max_rmse": "9s"}],
    }
    crlbkit.report(study, out=tmp_path / "out", jobs=1)
    results = crlbkit.load_results(tmp_path / "out")
    assert results.points["d"].tolist() == [1000, 2000]
    decibels, drawn, required = (text for text in results.findings if "was read as" in text)
    assert "20dB was read as the number 20" in decibels
    assert "2ms was read as 0.002, in s, while d is in ms" in drawn
    assert required.startswith("In a requirement: The model states no unit for T, so 9s")


def test_an_error_in_degrees_goes_the_short_way_round():
    model = crlbkit.Model(unknown=["p"], mean="cos(n + p*pi/180)", variance=1, units={"p": "deg"})
    assert find_provider(model).scenario(()).errors(
        np.array([1.0]), np.array([359.0])
    ) == pytest.approx([2])


def test_the_start_of_ml_is_converted():
    model = crlbkit.Model(unknown=["p"], mean="cos(n + p*pi/180)", variance=1, units={"p": "deg"})
    case = find_provider(model).scenario(()).case({"N": 20, "p": 10})
    record = np.cos(np.arange(20) + np.radians(10))
    # One turn on, the likelihood has the same maximum again.
    found = case.maximum_likelihood(record, None, start={"p": "6.4rad"})
    assert found.values == pytest.approx({"p": 370}, abs=0.1)

"""Reading `[noise]`, and what the derivation says of it.

Expected values are the table's definition in docs/long-records.md, worked by hand.
"""

import pytest
import sympy as sp

from crlbkit import InputError, Model, bound, derive, verify
from crlbkit.symbolic.steps import m, n

AR1 = {"variance": 3, "coefficient": 0.5}


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ({"white": 2}, [[2, 0], [0, 2]]),
        ({"random_walk": 2}, [[2, 2], [2, 4]]),
        ({"integrated_random_walk": 6}, [[2, 5], [5, 16]]),
        ({"ar1": AR1}, [[4, 2], [2, 4]]),
        ({"ar1": AR1 | {"coefficient": 0}, "white": 0}, [[3, 0], [0, 3]]),
    ],
)
def test_the_covariance_of_the_first_two_steps(noise, expected):
    covariance = Model(unknown=["A"], mean="A", noise=noise).covariance
    assert sp.Matrix(2, 2, lambda i, j: covariance.subs({n: i, m: j})).tolist() == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variance": 1}, "takes the place of a variance or a covariance"),
        ({"covariance": "delta(n - m)"}, "takes the place of"),
        ({"mean": ["A", "2*A"]}, "Give one mean"),
        ({"family": "poisson"}, "Gaussian processes, and the family is poisson"),
        ({"mean": "A*m"}, "Rename the parameter m"),
        ({"noise": {"randomwalk": 1}}, "no process 'randomwalk'. Did you mean 'random_walk'"),
        ({"noise": {}}, "must be a table"),
        ({"noise": "sigma^2"}, "must be a table"),
        ({"noise": {"ar1": 0.9}}, "takes a variance and a coefficient"),
        ({"noise": {"ar1": AR1 | {"order": 2}}}, "takes a variance and a coefficient"),
        ({"noise": {"ar1": AR1 | {"coefficient": 1}}}, "coefficient is 1. It must lie between"),
        ({"noise": {"white": "1 + n"}}, r"noise\.white.* cannot depend on the step n"),
        ({"noise": {"white": "t"}, "data": {"t": [1, 2]}}, "cannot depend on the step n"),
        ({"noise": {"white": [1, 2]}}, r"noise\.white must be a formula"),
        ({"noise": {"white": "1j"}}, "are real"),
        ({"noise": {"white": 2, "random_walk": -1}}, "level is -1. It must not be negative"),
        ({"noise": {"white": 0}}, "total level is 0"),
    ],
)
def test_a_bad_table_is_refused_with_the_reason(keys, message):
    with pytest.raises(InputError, match=message):
        Model(**{"unknown": ["A"], "mean": "A", "noise": {"white": 1}} | keys)


def test_a_parameter_may_be_called_noise_or_white():
    model = Model(unknown=["white"], mean="white", variance="noise")
    assert bound(model, N=4, noise=2).variance["white"] == 0.5


def test_the_derivation_and_the_code_name_the_processes(tmp_path):
    model = Model(
        unknown=["A"],
        mean="A",
        define={"level": "s^2"},
        noise={"white": "level", "ar1": {"variance": "2*level", "coefficient": "r"}},
        values={"s": 2, "r": 0.3},
    )
    assert verify(model).passed
    assert "white noise and an AR(1) process" in bound(model, N=5).method
    files = {path.suffix: path for path in derive(model, out=tmp_path).files}
    text = files[".tex"].read_text()
    assert all(words in text for words in ("For white noise", "AR(1)", "Kalman", "level"))
    assert "takes N only up to 5000" in " ".join(files[".py"].read_text().replace("#", "").split())

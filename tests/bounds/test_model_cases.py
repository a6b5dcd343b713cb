"""Models that break Fisher-information code.

Expected values given as digits were computed outside crlbkit, at 50 digits. The others come from
derivatives that are written out here, or follow from the model by inspection.
"""

import math

import numpy as np
import pytest

from crlbkit import InputError, Model, bound
from crlbkit.generated import line
from crlbkit.providers.lookup import find_provider

NUMERIC_SUM = "No closed form was found for the sum"
NUMERIC_INVERSE = "The Fisher matrix is in closed form. No closed form of useful size"


def model(unknown, mean, variance=1, **more):
    return Model(unknown=unknown.split(), mean=mean, variance=variance, **more)


def close(expected):
    return pytest.approx(expected, rel=6e-8, abs=0)


def test_bad_scaling():
    assert bound(model("A B", "A + B*1e-9*n"), N=10).variance == close(
        {"A": 0.34545455, "B": 1.2121212e16}
    )


def test_partly_unidentifiable():
    result = bound(model("A B C", "A + B + C*n", quantities={"sum": "A + B"}), N=4)
    assert result.variance == close({"A": math.inf, "B": math.inf, "C": 0.2, "sum": 0.7})
    assert "only A + B" in result.warnings[0]


def test_singular_at_one_point():
    tone = model("A phi", "A*cos(0.5*n + phi)")
    assert bound(tone, N=10, A=0, phi=0).variance == close({"A": 0.19190867, "phi": math.inf})
    sweep = bound(tone, N=10, A=[-1, 0, 1], phi=0)
    assert np.isfinite(sweep.variance["phi"]).tolist() == [True, False, True]
    assert sweep.warnings == ("At A=0: The data carry no information on phi.",)


def test_integer_overflow():
    size = np.array([3_000_000])
    assert bound(model("A B", "A + B*n"), N=size).variance["B"] == close([4.4444444e-19])
    assert line.bounds(size, 0, 1, 0, 0)["slope"] == close([4.4444444e-19])


def test_constant_entries(exported):
    code = exported(model("A B", ["A", "A + B*delta(n)"], prior_std={"B": 1}))
    assert code.fisher(N=[10, 20]).tolist() == [[[20, 1], [1, 2]], [[40, 1], [1, 2]]]
    code = exported(model("A B", ["A", "B/sqrt(N)"]))
    assert code.fisher(N=[10, 20]).tolist() == [[[10, 0], [0, 1]], [[20, 0], [0, 1]]]


@pytest.mark.parametrize("name", ["beta", "E", "I", "S", "gamma", "lambda", "σ", "m", "sin"])
def test_names_sympy_owns(name):
    assert bound(model(name, f"{name}*n"), N=4).variance == close({name: 1 / 14})


def test_a_sums_special_point():
    decay = model("A r", "A * r**n")
    assert bound(decay, N=3, A=1, r=0.5).variance == close({"A": 32 / 33, "r": 7 / 11})
    assert bound(decay, N=10, A=1, r=1).variance == close({"A": 0.34545455, "r": 0.012121212})
    n = np.arange(10)
    for r in 1 + np.outer([1, -1], 10.0 ** -np.arange(1, 16)).ravel():
        slopes = np.array([r**n, n * r ** (n - 1.0)])
        expected = np.linalg.inv(slopes @ slopes.T).diagonal()
        assert list(bound(decay, N=10, A=1, r=r).variance.values()) == pytest.approx(
            expected, rel=1e-9
        )


def test_textbook_approximation():
    found = bound(model("A f phi", "A*cos(2*pi*f*n + phi)"), N=100, A=1, f=0.005, phi=0)
    assert found.variance["f"] == close(6.8840675e-6)
    ((coefficient, power),) = found.rates["f"].terms
    assert found.variance["f"] / (coefficient * 100.0**power) == pytest.approx(11.3, abs=0.05)


def test_complex_factor_of_two():
    tone = model(
        "w phi", "exp(1j*(w*n + phi))", family="complex-gaussian", values={"w": 1, "phi": 0}
    )
    assert bound(tone, N=100, known="w").variance == close({"phi": 0.005})
    assert bound(tone, N=100).variance["phi"] == close(0.01970297)


def test_information_in_the_variance():
    assert bound(model("A", "A", "A"), N=10, A=2).variance == close({"A": 0.16})


def test_counts():
    counts = model("A tau", "A*exp(-n/tau)", None, family="poisson")
    assert bound(counts, N=20, A=100, tau=5).variance == close({"A": 36.774562, "tau": 0.066652824})


def test_correlated_noise():
    assert bound(model("A", "A", None, covariance="0.5**abs(n - m)"), N=10).variance == close(
        {"A": 0.25}
    )


@pytest.mark.parametrize("mean", ["mod(b*n + g, 1)", "floor(b*n) + g", "sign(b - n)*g"])
def test_a_jump_in_the_mean(mean):
    with pytest.raises(InputError, match=r"no Cramér–Rao bound holds.*'sawtooth'"):
        bound(model("b g", mean), N=5, b=0.3, g=1)


@pytest.mark.parametrize(
    ("mean", "columns", "method"),
    [
        (
            "a/(n + 1) + b/(n + 2) + c/(n + 3)",
            lambda n: [1 / (n + k) for k in (1, 2, 3)],
            NUMERIC_SUM,
        ),
        (
            "a + b*log(n + 1) + c*cos(n^2)",
            lambda n: [n**0, np.log(n + 1), np.cos(n**2)],
            NUMERIC_SUM,
        ),
        ("a*cos(n) + b*sin(2*n) + c*n", lambda n: [np.cos(n), np.sin(2 * n), n], NUMERIC_INVERSE),
    ],
)
def test_slow_algebra(mean, columns, method):
    result, slopes = bound(model("a b c", mean), N=30), np.array(columns(np.arange(30.0)))
    assert list(result.variance.values()) == close(np.linalg.inv(slopes @ slopes.T).diagonal())
    assert result.method.startswith(method)


def test_slow_algebra_in_the_inverse():
    rows = [f"a/(p + {k}*q) + b/(q + {k}*s) + c/(s + {k}*p)" for k in (1, 2, 3, 4)]
    result = bound(model("a b c", rows), N=5, p=1, q=2, s=7)
    slopes = 1 / np.array([[1 + 2 * k, 2 + 7 * k, 7 + k] for k in (1, 2, 3, 4)])
    assert list(result.variance.values()) == close(np.linalg.inv(5 * slopes.T @ slopes).diagonal())
    assert result.method.startswith(NUMERIC_INVERSE)


def test_wrapped_error():
    scenario = find_provider(model("g", "cos(2*pi*g + n)", units={"g": "cycles"})).scenario(())
    assert scenario.errors(np.array([0.01]), np.array([0.99])) ** 2 == close([0.0004])

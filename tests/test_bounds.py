import csv
import io
import json
import math
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crlbkit import InputError, Model, bound, plan
from crlbkit.models.index import catalogue

n = np.arange(24.0)
TURN = 2 * np.pi
# Each catalogue model again, in plain NumPy: its mean, and its covariance unless that is white.
PLAIN = {
    "level": lambda A, **_: A + 0 * n,
    "line": lambda A, B, **_: A + B * n,
    "polynomial": lambda a0, a1, a2, a3, **_: np.polyval([a3, a2, a1, a0], n),
    "real-tone": lambda A, f, phi, **_: A * np.cos(TURN * f * n + phi),
    "complex-tone": lambda A, f, phi, **_: A * np.exp(1j * (TURN * f * n + phi)),
    "chirp": lambda A, f, k, phi, **_: A * np.exp(1j * (TURN * (f + k * n / 2) * n + phi)),
    "exponential-decay": lambda A, r, **_: A * r**n,
    "poisson-decay": lambda A, tau, **_: A * np.exp(-n / tau),
    "two-way-exchange": lambda offset, skew, delay, period, wait, **_: np.concatenate(
        [
            offset + skew * n * period + (1 + skew) * delay,
            delay - offset - skew * (n * period + wait),
        ]
    ),
    "drifting-clock": lambda offset, skew, drift, period, **_: np.polyval(
        [drift / 2, skew, offset], n * period
    ),
}


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogue_against_finite_differences(name):
    result = bound(name, N=len(n))
    values, mean = result.values, PLAIN[name]
    unknown = [key for key in result.variance if key in values]
    steps = {key: 1e-6 * (abs(values[key]) or 1) for key in unknown}
    slopes = np.array(
        [
            (mean(**values | {k: values[k] + h}) - mean(**values | {k: values[k] - h})) / (2 * h)
            for k, h in steps.items()
        ]
    )
    covariance = (
        np.diag(mean(**values))
        if name == "poisson-decay"
        else values["sigma"] ** 2 * np.eye(slopes.shape[1])
    )
    if name == "drifting-clock":
        walk = np.tril(np.ones((len(n), len(n))), -1) * values["walk"]
        covariance += walk @ walk.T
    fisher = (slopes.conj() @ np.linalg.solve(covariance, slopes.T)).real * (
        1 + np.iscomplexobj(slopes)
    )
    assert [result.variance[k] for k in unknown] == pytest.approx(
        np.linalg.inv(fisher).diagonal(), rel=1e-6, abs=0
    )


DAMPED = Model(unknown=["A", "r", "w", "p"], mean="A*r^n*cos(w*n + p)", variance=1)
NEAR = st.builds(lambda k, sign: sign * 10.0**-k, st.integers(1, 9), st.sampled_from([1, -1]))


@settings(max_examples=40)
@given(
    st.integers(4, 60),
    st.floats(0.5, 1.2) | NEAR.map(lambda d: 1 + d) | st.sampled_from([1.0, -1.0, -0.7]),
    st.floats(0.1, 3) | NEAR | NEAR.map(lambda d: math.pi + d),
)
def test_closed_forms_hold_at_and_near_special_points(size, r, w):
    with mpmath.workdps(150):
        ratio, rate = mpmath.mpf(repr(r)), mpmath.mpf(repr(w))
        waves = [
            (ratio**k * mpmath.cos(rate * k + 1), ratio**k * mpmath.sin(rate * k + 1))
            for k in range(size)
        ]
        slopes = mpmath.matrix([[c, k * c / ratio, -k * s, -s] for k, (c, s) in enumerate(waves)])
        inverse = (slopes.T * slopes) ** -1
    result = bound(DAMPED, N=size, A=1, r=r, w=w, p=1)
    assert result.method.startswith("The Fisher matrix is in closed form.")
    assert list(result.variance.values()) == pytest.approx(
        [float(inverse[i, i]) for i in range(4)], rel=1e-8
    )


def test_a_special_point_at_a_vast_n():
    found = bound("exponential-decay", N=10**9, r=1)
    assert found.variance["r"] == pytest.approx(12e-27, rel=1e-9, abs=0)
    assert found.variance["half_life"] == math.inf
    assert not found.rates["r"].derived


@given(st.integers(-40, 40), st.integers(-40, 40))
def test_scales_do_not_matter(first, second):
    base = bound(SCALED, N=12, s=1, t=1).variance
    scaled = bound(SCALED, N=12, s=10.0**first, t=10.0**second).variance
    assert scaled == pytest.approx(
        {"a": base["a"] * 100.0**-first, "b": base["b"] * 100.0**-second}, rel=1e-9, abs=0
    )


SCALED = Model(unknown=["a", "b"], mean="a*s*log(n + 1) + b*t*sqrt(n)", variance=1)


def test_a_matrix_beyond_float64_moves_to_balls():
    count = 12
    names = [f"a{k}" for k in range(count)]
    hilbert = Model(
        unknown=names, mean="+".join(f"a{k}/(n + {k + 1})" for k in range(count)), variance=1
    )
    # The design is a Hilbert matrix, whose inverse is known in whole numbers.
    from scipy.linalg import invhilbert

    expected = [float(sum(int(x) ** 2 for x in row)) for row in invhilbert(count, exact=True)]
    assert list(bound(hilbert, N=count).variance.values()) == pytest.approx(expected, rel=1e-12)


def test_prior_information():
    level = Model(unknown=["A", "B"], mean="A + B", variance=4, prior_std={"B": "s"})
    assert bound(level, N=8, s=3).variance == pytest.approx({"A": 9.5, "B": 9})


def test_a_covariance_that_depends_on_an_unknown():
    process = Model(unknown=["A", "rho"], mean="A", covariance="rho^abs(n - m)")
    for rho in (0.0, 0.6):
        # Each step after the first has the mean rho*y and the variance 1 - rho², given the last.
        expected = {"A": (1 + rho) / (10 - 8 * rho), "rho": (1 - rho**2) ** 2 / (9 * (1 + rho**2))}
        assert bound(process, N=10, rho=rho).variance == pytest.approx(expected)


def test_a_limit_at_the_first_step():
    k = np.arange(1, 9)
    slopes = np.array([k**0.5, k**0.5 * np.log(k)])
    found = bound(Model(unknown=["A", "p"], mean="A*n^p", variance=1), N=9, A=1, p=0.5).variance
    assert list(found.values()) == pytest.approx(np.linalg.inv(slopes @ slopes.T).diagonal())


def test_rates_are_derived_or_else_labelled():
    assert str(bound("line", N=10).rates["A"]) == "4/N - 6/N^2"
    assert str(bound("exponential-decay", N=10, r=0.5).rates["A"]) == "0.9375 (a floor)"
    assert str(bound("drifting-clock", N=400, walk=0).rates["drift"]) == "N^-5.00 (measured)"


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("line", {"N": 1e30}, "N must be from 1 to"),
        ("drifting-clock", {"N": 2001}, "from 1 to 2,000"),
        ("real-tone", {"N": 10.5}, "whole number"),
        ("line", {}, "needs a value for N"),
        ("line", {"N": 5, "sigm": 1}, "Did you mean 'sigma'"),
        ("line", {"N": 5, "sigma": 0}, "must be positive"),
        ("line", {"N": [5, 6], "sigma": [1, 2, 3]}, "do not broadcast"),
        ("line", {"N": 5, "sigma": math.nan}, "finite"),
        ("lnie", {"N": 5}, "Did you mean 'line'"),
        ("unwrapped", {"N": 5, "clock_period": "3Hz"}, "is in s"),
        ("unwrapped", {"N": 5, "clock_period": -1}, "must be positive"),
        ("poisson-decay", {"N": 5, "A": -1}, "must not be negative"),
        (Model(unknown=["t"], mean="abs(n - t)", variance=1), {"N": 5, "t": 3}, "kink"),
        (Model(unknown=["A"], mean="log(A)*n", variance=1), {"N": 5, "A": -3}, "logarithm"),
        (Model(unknown=["A"], mean="A/n", variance=1), {"N": 5}, "undefined or too large at n=0"),
        (Model(unknown=["A"], mean="A", covariance="1 + n"), {"N": 5}, "not symmetric"),
        (Model(unknown=["A"], mean="A", covariance="min(n, m)"), {"N": 5}, "not positive definite"),
    ],
)
def test_bad_values(model, values, message):
    with pytest.raises(InputError, match=message):
        bound(model, values)


def test_the_published_unwrapped_bounds(shared):
    table = np.genfromtxt(shared / "published/unwrapped-bound.csv", delimiter=",", names=True)
    found = bound("unwrapped", N=table["N"], wave_speed=3e8).variance
    for name in table.dtype.names[1:]:
        assert found[name] == pytest.approx(table[name], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "known", [["phase"], ["distance"], ["distance", "phase"], ["phase", "frequency_offset"]]
)
def test_unwrapped_with_known_quantities_against_the_engine(known):
    period = "1/(frequency_offset + 1/T)"
    link = Model(
        unknown=["distance", "frequency_offset", "phase"],
        mean=f"distance/c + {period}*(1 - phase/(2*pi) - 3*T*frequency_offset*n)",
        variance=f"w^2 + ({period})^2*10",
        values={"T": 1, "c": 5, "w": 0.1 / 1.1, "frequency_offset": 0.1, "phase": 2},
    )
    values = {
        "clock_period": 1,
        "sample_period": 3,
        "wave_speed": 5,
        "frequency_offset": 0.1,
        "phase": 2,
    }
    found = bound("unwrapped", values, N=7, snr_in_db=-10, known=known).variance
    expected = bound(link, N=7, known=known).variance
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_the_command_line(cli, tmp_path):
    assert "110.1 mHz" in cli("bound", "unwrapped", "N=1000").out
    document = json.loads(cli("bound", "real-tone", "N=10", "A=0", "--json").out)
    assert document["variance"] == {"A": pytest.approx(0.2), "f": None, "phi": None}
    assert "no information on f and phi" in document["warnings"][0]
    rows = list(
        csv.reader(io.StringIO(cli("bound", "level", "N=1,4", "sigma=1..2:2", "--csv").out))
    )
    assert rows[0] == ["N", "sigma", "A_variance"]
    assert np.array(rows[1:], dtype=float).tolist() == [
        [1, 1, 1],
        [1, 2, 4],
        [4, 1, 0.25],
        [4, 2, 1],
    ]
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        for _ in range(2):  # the second run replaces the first's file
            assert (
                cli(
                    "bound", "line", "N=2..1e3:9:log", "sigma=1,2", "--plot", tmp_path / f"p.{kind}"
                ).code
                == 0
            )
        assert (tmp_path / f"p.{kind}").read_bytes().startswith(start)
    assert cli("models", "line").out == catalogue()["line"].read_text()
    assert set(catalogue()) < set(json.loads(cli("models", "--json").out)["models"])


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], ["numpy", "sympy", "numba", "matplotlib", "pydantic"]),
        (["bound", "unwrapped", "N=1000"], ["sympy", "numba", "scipy"]),
        (["bound", "sawtooth", "N=1000"], ["sympy", "numba"]),
    ],
)
def test_heavy_imports_wait(arguments, absent):
    script = (
        f"import sys, crlbkit.cli as c; assert not c.main({arguments}); print([m for m in {absent} "
        "if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


def test_planning_a_record(cli):
    outcome = cli("plan", "unwrapped", "--target", "frequency_offset=0.1", "--json")
    assert json.loads(outcome.out)["solution"] == {"N": 1067}
    assert plan("level", target={"A": 0.1}).solution == {"N": 100}
    size = plan("sawtooth", target={"distance": "5mm", "phase": "1deg"}).solution["N"]
    stds = bound("sawtooth", N=[size - 1, size]).std["phase"]
    assert stds[0] > math.radians(1) >= stds[1]


def test_planning_another_value():
    result = plan("level", target={"A": 0.1}, solve="sigma", N=25)
    assert result.solution == pytest.approx({"sigma": 0.5})
    assert "at most" in result.message
    result = plan("sawtooth", target={"distance": "5mm"}, solve="snr_out_db", N=1000)
    assert bound("sawtooth", result.solution, N=1000).std["distance"] == pytest.approx(0.005)
    assert "at least" in result.message


def test_a_target_that_cannot_be_met(cli):
    outcome = cli("plan", "exponential-decay", "--target", "A=0.1", "--json")
    assert (outcome.code, json.loads(outcome.out)["solution"]) == (1, None)
    result = plan("unwrapped", target={"distance": "1um"}, solve="snr_out_db", N=100)
    assert result.solution is None
    assert "cannot be met" in result.message


def test_tails_that_overflow():
    logistic = Model(unknown=["L", "c", "t0"], mean="L/(1 + exp(-c*(n - t0)))", variance=1)
    for size, c in ((10_000, 0.1), (60_000, 1.0)):
        t = np.arange(size) - 5000.0
        level = (1 + np.tanh(c * t / 2)) / 2
        slopes = np.array([level, t * level * (1 - level), -c * level * (1 - level)])
        result = bound(logistic, N=size, L=1, c=c, t0=5000)
        assert list(result.variance.values()) == pytest.approx(
            np.linalg.inv(slopes @ slopes.T).diagonal(), rel=1e-9
        )
        assert not result.warnings
    pulse = Model(unknown=["t0"], mean="1/cosh((n - t0)/3)", variance=1)
    assert bound(pulse, N=50_000, t0=100).variance["t0"] == pytest.approx(4.5)
    ratio = Model(unknown=["A"], mean="A*(-r)^n/(1 + r^n)", variance=1)
    assert bound(ratio, N=9000, r=3).variance["A"] == pytest.approx(
        1 / (8999.25 + sum((1 + 3.0**-k) ** -2 - 1 for k in range(1, 60)))
    )


@pytest.mark.parametrize(
    ("mean", "size", "information"),
    [
        ("A*cos(2*pi*4*n/N)", 8, 8),  # tones on a DFT bin, where it is and is not aliased
        ("A*cos(2*pi*4*n/N)", 9, 4.5),
        ("A*sin(2*pi*4*n/N)", 8, 0),
        ("A*step(n*0.3 - 0.9)", 10, 7),  # samples that lie exactly on a jump
        ("A*step(n*0.3 - 0.9)", 4, 1),
        ("A*step(n*0.3 - 0.9)", 3, 0),
        ("A*step(cos(pi*n/2))", 16, 12),
        ("A*sign(sin(2*pi*n/8))", 80_000, 60_000),
        ("A*sign(sin(pi*n*N/9))", 9, 0),
        ("A*floor(n*0.1*3)", 11, 3 * 1 + 3 * 4 + 9),
        ("A*mod(n*0.1, 0.3)", 9, 0.15),
    ],
)
def test_points_that_rounding_or_algebra_would_miss(mean, size, information):
    found = bound(Model(unknown=["A"], mean=mean, variance=1), N=size).variance["A"]
    assert found == pytest.approx(1 / information if information else math.inf)


def test_a_root_of_a_negative_number_at_a_later_step():
    with pytest.raises(InputError, match="at L=10 n=11"):
        bound(Model(unknown=["A"], mean="A*sqrt(1 - n/L)", variance=1), N=15, L=10)


def test_planning_through_zero_and_up_to_an_edge():
    decibels = Model(unknown=["A"], mean="A", variance="10^(-snr/10)", units={"snr": "dB"})
    assert plan(decibels, target={"A": 0.1}, solve="snr", N=10, snr=-5).solution == pytest.approx(
        {"snr": 10}
    )
    level = Model(unknown=["A"], mean="A", variance="10^(-snr/10)")
    assert plan(level, target={"A": 1}, solve="snr", N=10).solution == pytest.approx({"snr": -10})
    process = Model(unknown=["A"], mean="A", covariance="r^abs(n - m)")
    assert plan(process, target={"A": 0.2}, solve="r", N=100, r=0.5).solution == pytest.approx(
        {"r": 3 / 4.92}
    )


def test_planning_where_a_longer_record_is_not_always_better():
    assert plan(
        Model(unknown=["A"], mean="A", variance="1 + N^2/1000"), target={"A": 0.26}
    ).solution == {"N": 22}
    ramp = Model(unknown=["a", "b"], mean="a + b*n/(N - 1)", variance=1)
    assert plan(ramp, target={"b": 0.1}).solution == {"N": 1198}
    fading = Model(unknown=["A"], mean="A", variance="1 - n/50")
    assert plan(fading, target={"A": 0.1}).solution == {"N": 44}
    assert "up to N = 50," in plan(fading, target={"A": 0.01}).message
    assert "about N = 1e+16" in plan("level", target={"A": 1e-8}).message

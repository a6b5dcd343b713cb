"""Models with special functions and complex parts, through the public functions.

Expected bounds come from central differences of the same mean written with SciPy and NumPy, or
from the textbook formula that a test names.
"""

import numpy as np
import pytest
from scipy import special

import crlbkit
from crlbkit import InputError, Model
from tests.helpers import StandAlone

n = np.arange(12.0)
VALUES = {"N": len(n), "a": 1.5, "b": 3}
EXPORTED = {
    "a*sinc(n - b)": lambda a, b: a * np.sinc(n - b),
    "a*sinc((n - b)/7)*gamma(n/3 + 0.5) + b*loggamma(n + 0.1)": lambda a, b: (
        a * np.sinc((n - b) / 7) * special.gamma(n / 3 + 0.5) + b * special.gammaln(n + 0.1)
    ),
    "log(1 - expit(a*n^2 - b))": lambda a, b: special.log_expit(b - a * n**2),
    "re(z) + im(z^2) + abs(z) + z*conj(z)": lambda a, b: (
        (z := a * np.exp(1j * b * n) + 1).real + (z**2).imag + abs(z) + abs(z) ** 2
    ),
}
NOT_EXPORTED = {
    "a*besselj(0, b*n)": lambda a, b: a * special.j0(b * n),
    "a*abs(besselj(n, b))": lambda a, b: a * abs(special.jv(n, b)),
    "log(besseli(1.5, a + 100*b*n))": lambda a, b: (
        np.log(special.ive(1.5, x := a + 100 * b * n)) + x
    ),
    "gamma(a - n/7.3)/100 + loggamma(b + n)": lambda a, b: (
        special.gamma(a - n / 7.3) / 100 + special.gammaln(b + n)
    ),
}


def model(mean):
    define = {"z": "a*exp(1j*b*n) + 1"} if "z" in mean else {}
    return Model(unknown=["a", "b"], mean=mean, variance=1, define=define, values=VALUES)


def by_differences(mean, step=1e-6):
    point = np.array([VALUES["a"], VALUES["b"]])
    rows = np.array([mean(*point + h) - mean(*point - h) for h in step * np.eye(2)]) / (2 * step)
    return np.linalg.inv(rows @ rows.T).diagonal()


@pytest.mark.parametrize("mean", EXPORTED | NOT_EXPORTED)
def test_the_bound_is_that_of_finite_differences(mean):
    found = list(crlbkit.bound(model(mean)).variance.values())
    assert found == pytest.approx(by_differences((EXPORTED | NOT_EXPORTED)[mean]), rel=1e-6)


@pytest.mark.parametrize("mean", EXPORTED)
def test_exported_code_gives_the_same_bound(mean, tmp_path, program):
    expected = by_differences(EXPORTED[mean])
    for variances, _ in StandAlone(model(mean), tmp_path, program).run([VALUES]).values():
        assert variances[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("mean", "lacking"), [("besselj(1, b*n)", "besselj"), ("gamma(b + n)", "polygamma")]
)
def test_without_code_the_text_is_written_and_the_reason_given(mean, lacking, tmp_path):
    result = crlbkit.derive(model(f"a*{mean}"), out=tmp_path, languages="c")
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [".md", ".tex"]
    assert f"it needs {lacking}" in str(result)


def test_a_derivation_names_sinc_and_says_which_it_is(tmp_path):
    crlbkit.derive(model("a*sinc(n - b)"), out=tmp_path)
    text = (tmp_path / "model.tex").read_text(encoding="utf-8")
    assert r"\operatorname{sinc}^{\prime}" in text
    assert r"\sin(\pi x)/(\pi x)" in text


def test_a_conjugate_in_a_covariance_gives_the_stochastic_bound_on_a_direction():
    """For one source of power p in unit noise, var(ω) = 6 (1 + 1/(N p))/(p N (N² - 1))."""
    array = Model(
        unknown=["t", "p"],
        family="complex-gaussian",
        mean=0,
        covariance="p*exp(1j*pi*n*sin(t))*conj(exp(1j*pi*m*sin(t))) + delta(n - m)",
    )
    of_omega = 6 * (1 + 1 / 16) / (2 * 8 * 63)
    found = crlbkit.bound(array, N=8, t=0.3, p=2).variance["t"]
    assert found == pytest.approx(of_omega / (np.pi * np.cos(0.3)) ** 2, rel=1e-9)


@pytest.mark.parametrize("square", ["abs(s*exp(1j*n))^2", "(0.6*s + 0.8j*s)*conj(0.6*s + 0.8j*s)"])
def test_a_variance_may_be_a_squared_modulus(square):
    """The bound on a standard deviation s is s²/(2N)."""
    noise = Model(unknown=["s"], mean=0, variance=square)
    assert crlbkit.bound(noise, N=10, s=3).variance["s"] == pytest.approx(9 / 20)


def test_a_function_may_share_its_name_with_a_parameter(tmp_path, program):
    """The mean is 24 gamma sinc, so the bound is 1/(N (24 sinc)²)."""
    level = Model(unknown=["gamma"], mean="gamma*gamma(re)*sinc*sinc(re - 5)", variance=1)
    values = {"N": 4, "sinc": 0.5, "re": 5}
    assert crlbkit.bound(level, **values).variance["gamma"] == pytest.approx(1 / 576)
    for variances, _ in StandAlone(level, tmp_path, program).run([values]).values():
        assert variances[0] == pytest.approx([1 / 576])


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("gamma(1e9)", "at most 1e300"),
        ("gamma(-3)", "infinite or undefined"),
        ("loggamma(-0.5)", "infinite or undefined"),
        ("besselj(1e9, 1e9)", "order of besselj may be at most"),
        ("besseli(a, n)", "order of besseli.* holds an unknown"),
        ("sinc(1j*n)", "real arguments only"),
        ("im(sqrt(n - 3))", "taken as real"),
        ("im(sqrt(b) + 1j*b)", "taken as real"),
        ("im((-1)^(1/3))", "taken as real"),
        ("abs(exp(1j*sqrt(b)))", "taken as real"),
        ("re(erf(1j*n))", "no real form"),
        ("re((n + 1j)^1000)", "too involved"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(factor, message):
    with pytest.raises(InputError, match=message):
        model(f"b + a*{factor}")


def test_loggamma_of_a_negative_value_is_refused_although_its_derivative_exists():
    with pytest.raises(InputError, match="must not be negative"):
        crlbkit.bound(model("loggamma(a) + b*n"), a=-0.5)

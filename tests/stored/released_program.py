"""Uses every public name, argument and result attribute of release 79a1009, and passes there.

Every later release must run it unchanged. It writes into the current folder.

Expected values are the inputs, those from which a record was simulated, and textbook bounds:
σ²/N for a level, and 12σ²/(N³ - N) for the slope of a line.
"""

from pathlib import Path

import numpy as np
from pytest import approx, raises  # noqa: PT013

import crlbkit
import crlbkit_estimators
from crlbkit_estimators import Fit, GridFit, MLFit, ggs, lgs, ml, pcp

assert crlbkit.__version__
assert {"Fit", "GridFit", "MLFit", "ggs", "lgs", "ml", "pcp"} <= set(crlbkit_estimators.__all__)

# Models
model = crlbkit.Model(
    unknown=["A", "B"],
    mean="A + B*n",
    variance="sigma^2",
    covariance=None,
    family="gaussian",
    quantities={"rise": "2*B"},
    values={"A": 1, "B": 0.5, "sigma": 1},
    prior_std={},
    units={"A": "m"},
    name="ramp",
    description="A line.",
)
assert (model.name, model.description, model.family) == ("ramp", "A line.", "gaussian")
assert str((model.unknown, model.mean, model.variance)) == "((A, B), (A + B*n,), (sigma**2,))"
assert (model.covariance, model.prior_std, str(model.quantities)) == (None, {}, "{'rise': 2*B}")
assert (model.values, model.units) == ({"A": 1, "B": 0.5, "sigma": 1}, {"A": "m"})
with raises(crlbkit.InputError):
    crlbkit.bound("no-such-model", N=10)

# Bounds and plans
bound = crlbkit.bound(model, {"sigma": 2}, known=(), N=10)
assert (bound.variance["B"], bound.std["rise"] ** 2) == approx((48 / 990, 4 * 48 / 990))
assert (bound.values["N"], bound.units["A"], bound.warnings) == (10, "m", ())
assert "closed form" in bound.method
assert (bound.rates["B"].terms[0], bound.rates["B"].derived) == ((48, -3), True)
assert "rise" in str(bound)
assert "<table" in bound._repr_html_()

plan = crlbkit.plan(model, {"A": 1}, target={"A": 0.2}, solve="N", known="B", sigma=2)
assert (plan.solution, plan.target, plan.warnings) == ({"N": 100}, {"A": 0.2}, ())
assert "100" in plan.message
assert plan.bound.std["A"] == approx(0.2)

# Checks and derivations
verification = crlbkit.verify(model=model)
assert verification.passed
assert verification.checks[0].status == "agrees"
check = crlbkit.assert_formula(
    model=model, formula="sigma^2/N", bound="A", known="B", leading=False, min_N=2, rtol=1e-7
)
assert (check.status, check.passed) == ("proved", True)
assert all(isinstance(text, str) for text in (check.subject, check.route, check.evidence))
assert crlbkit.assert_formula(model, "N/sigma^2", fisher=("A", "A")).passed
assert crlbkit.assert_formula(model, "2", gradient=("rise", "B")).passed

derivation = crlbkit.derive(model=model, out="derived", languages="c", known="B", check=False)
assert {".py", ".c", ".tex", ".md"} <= {file.suffix for file in derivation.files}
assert not crlbkit.derive(model, out="derived", languages="c", known="B", check=True).stale

# Studies
study = {"model": "level", "values": {"A": 1, "sigma": 2}, "sweep": {"N": [4, 16]}}
stages = []
results = crlbkit.report(
    study=study,
    out="results",
    estimators={"ml": "ml", "first": lambda y, known: y[0]},
    trials=20,
    seed=3,
    jobs=1,
    scheduler=None,
    progress=lambda stage, share: stages.append(stage),
)
trials = [crlbkit.replay(study, {"N": 4}, trial=k, seed=3) for k in range(20)]
errors = np.array([trial.y[0] - trial.values["A"] for trial in trials])
assert crlbkit.replay(study, trial=0, N=16).told["sigma"] == 2
assert stages
for found in (results, crlbkit.load_results(folder="results")):
    assert (found.folder.name, found.points["N"].tolist()) == ("results", [4, 16])
    assert (found.estimators, found.quantities, found.trials) == (("ml", "first"), ("A",), 20)
    assert (found.mse[0, 1, 0], found.bias[0, 1, 0]) == approx((np.mean(errors**2), errors.mean()))
    assert found.mse_se[0, 1, 0] == approx(np.std(errors**2, ddof=1) / 20**0.5)
    assert found.bias_se[0, 1, 0] == approx(np.std(errors, ddof=1) / 20**0.5)
    assert found.bound[:, 0] == approx([1, 1 / 4])
    assert np.isnan(found.bound_unwrapped).tolist() == [[True], [True]]
    assert found.efficiency == approx(found.bound[:, None] / found.mse)
    assert found.failures.shape == found.gross_rate.shape == found.coverage.shape == (2, 2, 1)
    assert (found.seconds.shape, found.trusted.tolist()) == ((2, 2), [True, True])
    decibels, standard_error = found.compare(first="first", second="ml")
    assert decibels == approx(10 * np.log10(found.mse[:, 1] / found.mse[:, 0]))
    assert (standard_error > 0).all()
    assert found.findings
    assert found.passed

# The link
known = {"clock_period": 1e-8, "sample_period": 1e-4, "reply_delay": 5e-6, "wave_speed": 3e8}
truth = {"distance": 2.0, "frequency_offset": 73.0, "phase": 2.0}
values = known | truth | {"snr_in_db": 40.0, "snr_out_db": 20.0}
link = crlbkit.Link(**values)
assert link == crlbkit.Link.from_values(values=values)
assert {name: getattr(link, name) for name in values} == values
wave = link.sawtooth()
assert (wave.frequency, wave.jitter, wave.noise / wave.amplitude) == approx((0.0073, 0.01, -0.1))
assert link.amplitude(frequency=wave.frequency) / wave.amplitude == approx(1)
assert wave.waveform(index=0) / (wave.offset + wave.amplitude * wave.phase) == approx(1)
shape = {"offset": wave.offset, "frequency": wave.frequency, "phase": wave.phase}
assert link.quantities(**shape) == approx(truth)
y = crlbkit.simulate(N=2000, rng=1, **values)

# The estimators
given = {"y": y, "amplitude": link.amplitude}
grid = {"frequencies": 200, "phases": 50}
periodogram = pcp(**given, padding=5)
local = lgs(**given, **grid, frequency_half_width=5e-4, phase_half_width=0.028, padding=5)
whole = ggs(**given, **grid, frequency_range=(1e-4, 0.01), phase_range=(0, 1))
best = ml(**given, index=np.arange(2000), jitter=wave.jitter, noise=wave.noise, robust=True)
for found, kind in ((periodogram, Fit), (local, GridFit), (whole, GridFit), (best, MLFit)):
    assert isinstance(found, kind)
    assert found.frequency == approx(wave.frequency, abs=1e-4)  # a bin of the periodogram
    assert found.phase == approx(wave.phase, abs=0.05)
    assert (found.offset, found.amplitude) == approx((wave.offset, wave.amplitude), abs=1e-9)
    assert found.warnings == ()
frequencies, phases, costs = whole.surface()
assert (costs.shape, costs.min() / whole.cost) == ((len(frequencies), len(phases)), approx(1))
assert (best.status, best.converged, best.outliers.shape) == ("converged", True, (2000,))
assert (best.jitter / wave.jitter, best.noise / wave.noise) == approx((1, 1))
deviations = np.array([best.offset_std, best.frequency_std, best.phase_std])
assert deviations**2 / best.covariance.diagonal()[:3] == approx([1, 1, 1])
assert np.isfinite([best.log_likelihood, best.amplitude_std]).all()

# A program may build these results itself, as its own estimator's.
common = shape | {"amplitude": wave.amplitude, "warnings": ("mine",)}
assert Fit(**common).warnings == ("mine",)
assert GridFit(**common, cost=1.0, surface=whole.surface).cost == 1
of_ml = "offset_std frequency_std phase_std amplitude_std covariance jitter noise status "
of_ml += "log_likelihood outliers"
assert MLFit(**common, **{name: getattr(best, name) for name in of_ml.split()}).converged

# A measured record
np.savetxt("record.csv", np.c_[range(2000), y * 1e9], delimiter=",", header="n,rtt", comments="")
fit = crlbkit.fit(
    "record.csv",
    {"clock_period": "10ns", "sample_period": "100us"},
    estimator="ml",
    column="rtt",
    index="n",
    rows="0:2000",
    unit="ns",
    decimal="point",
    blank_lines="skip",
    window=1000,
    out="fit.html",
    reply_delay="5us",
)
estimate = fit.estimates["frequency_offset"]
assert (estimate.value, estimate.unit) == (approx(73, abs=4 * estimate.std), "Hz")
assert fit.bound["frequency_offset"] == approx(estimate.std, rel=0.25)
assert fit.noise["snr_out_db"] == approx(20, abs=0.5)
assert (fit.samples, fit.missing, fit.outliers, fit.warnings) == (2000, 0, 0, ())
window = fit.windows[1]
assert (window.start, window.stop, window.warnings) == (1000, 2000, ())
assert window.estimates["frequency_offset"].value == approx(73, abs=1)
assert Path("fit.html").is_file()
assert crlbkit.fit(y, amplitude="-10ns").estimates["frequency"].value == approx(0.0073, abs=1e-5)

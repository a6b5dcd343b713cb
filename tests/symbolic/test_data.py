"""``[data]``: known values for each step, inline and from files.

Expected bounds are those of least squares, computed here from the design matrix.
"""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crlbkit import InputError, Model, assert_formula, bound, derive, plan, replay, report, verify

TIMES = [0, 0.5, 2, 2.25, 7]
LINE = 'unknown = ["a", "b"]\nmean = "a + b*t"\nvariance = 1\nvalues = { a = 1, b = 2 }\n'


def line(data, **keys):
    keys = {"mean": "a + b*t", "variance": 1, "values": {"a": 1, "b": 2}} | keys
    return Model(unknown=["a", "b"], data=data, **keys)


def least_squares(*columns, covariance=None):
    design = np.column_stack(np.broadcast_arrays(*map(np.asarray, columns)))
    weighted = design if covariance is None else np.linalg.solve(covariance, design)
    return pytest.approx(np.linalg.inv(design.T @ weighted).diagonal(), rel=1e-9, abs=0)


def variances(result):
    return list(result.variance.values())


@given(st.lists(st.integers(-500, 500), min_size=2, max_size=30, unique=True), st.randoms())
def test_any_sample_points_in_any_order(points, random):
    times = np.array(points) / 8
    random.shuffle(points)
    assert variances(bound(line({"t": np.array(points) / 8}))) == least_squares(1, times)


def test_n_is_the_number_of_rows_unless_a_smaller_one_is_given():
    model = line({"t": TIMES})
    assert bound(model).values["N"] == 5
    assert variances(bound(model, N=3)) == least_squares(1, TIMES[:3])
    assert bound(model).rates == {}
    assert plan(model, target={"b": 0.6}).solution == {"N": 4}
    assert plan(model, target={"b": 0.01}).solution is None
    with pytest.raises(InputError, match="takes N up to 5, not 6"):
        bound(model, N=6)


def test_data_are_the_decimals_that_were_typed():
    offsets = [0.1, 0.2, 0.4, 0.7]
    found = bound(line({"t": [float(f"1700000000{str(x)[1:]}") for x in offsets]})).variance
    assert found["b"] == pytest.approx(1 / (4 * np.var(offsets)), rel=1e-12)


def test_a_covariance_over_irregular_times():
    model = line({"t": TIMES}, variance=None, covariance="exp(-abs(t - t[m])/3)")
    covariance = np.exp(-abs(np.subtract.outer(TIMES, TIMES)) / 3)
    assert variances(bound(model)) == least_squares(1, TIMES, covariance=covariance)
    assert verify(model).passed


@pytest.mark.parametrize(
    ("mean", "slope"),
    [
        ("a + b*sin(t)/t", np.sinc(np.divide(TIMES, np.pi))),
        ("a + b/(1 + (2/t)^1.5)", np.power(TIMES, 1.5) / (np.power(TIMES, 1.5) + 2**1.5)),
    ],
)
def test_a_limit_at_a_datum_of_zero(mean, slope):
    model = line({"t": TIMES}, mean=mean)
    assert variances(bound(model)) == least_squares(1, slope)
    assert verify(model).passed


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("t\n0\n0.5\n2\n2.25\n7\n", 1),
        ("\ufeff# a run\nsite;t\nx;0\nx;0,5\ny;2\ny;2,25\nz;7\n", 1),
        ("n\tt [ms]\n0\t0\n1\t0.5\n2\t2\n3\t2.25\n4\t7\n", 1e-3),
        ("t_us,y\n0,1\n0.5,\n2,1\n2.25,1\n7,1\n", 1e-6),
    ],
)
def test_a_file_beside_the_model(tmp_path, text, scale):
    (tmp_path / "times.csv").write_text(text, encoding="utf-8")
    (tmp_path / "m.toml").write_text(LINE + 'data = "times.csv"')
    assert variances(bound(tmp_path / "m.toml")) == least_squares(1, np.multiply(TIMES, scale))
    (tmp_path / "times.csv").write_text("t\n0\n1\n")
    assert variances(bound(tmp_path / "m.toml")) == least_squares(1, [0, 1])


def test_a_columns_unit_is_converted_to_the_stated_one(tmp_path):
    (tmp_path / "d.csv").write_text("t [s]\n0\n0.002\n0.005\n")
    for data in (tmp_path / "d.csv", {"t": [0, "2ms", "0.005s"]}):
        assert variances(bound(line(data, units={"t": "ms"}))) == least_squares(1, [0, 2, 5])
    with pytest.raises(InputError, match="the column 't \\[s\\]' is in Hz"):
        line(tmp_path / "d.csv", units={"t": "Hz"})


def test_the_flag_and_the_study_key_replace_the_table(tmp_path, monkeypatch, cli, no_figures):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(LINE + 'data = "absent.csv"')
    (tmp_path / "d.csv").write_text("t\n" + "\n".join(map(str, TIMES)))
    found = json.loads(cli("bound", "m.toml", "--data", "d.csv", "--json").out)
    assert list(found["variance"].values()) == least_squares(1, TIMES)
    assert "N = 4" in cli("plan", "m.toml", "--data", "d.csv", "--target", "b=0.6").out
    assert cli("verify", "m.toml", "--data", "d.csv").code == 0
    assert cli("derive", "m.toml", "--data", "d.csv").code == 0
    assert "takes no data" in cli("bound", "sawtooth", "N=9", "--data", "d.csv").err

    def fit(y, known):
        return np.polyfit(known["t"], y, 1)[::-1]

    study = {"model": "m.toml", "data": "d.csv", "trials": 50, "estimators": ["ml", fit]}
    results = report(study, jobs=1)
    assert list(results.bound[0]) == least_squares(1, TIMES)
    assert results.mse[0, 0] == pytest.approx(results.mse[0, 1])
    other = report(study | {"data": {"t": [0, 1, 2, 3, 4]}}, jobs=1)  # into the same folder
    assert list(other.bound[0]) == least_squares(1, np.arange(5))
    assert replay(study, trial=0).told["t"].tolist() == TIMES


def test_a_model_with_data_reaches_a_worker():
    model = pickle.loads(pickle.dumps(line({"t": TIMES})))
    assert variances(bound(model)) == least_squares(1, TIMES)


def test_a_claim_may_sum_over_the_data():
    model = line({"t": TIMES})
    assert assert_formula(model, "1/(sum(t^2) - sum(t)^2/N)", bound="b", min_N=2).passed
    with pytest.raises(AssertionError, match="false"):
        assert_formula(model, "1/sum(t^2)", bound="b", min_N=2)
    with pytest.raises(InputError, match="inside sum"):
        assert_formula(model, "1/t^2", bound="b")
    with pytest.raises(InputError, match="no leading term"):
        assert_formula(model, "1/N", bound="b", leading=True)


def test_the_derivation_sums_over_the_data(tmp_path):
    text = next(f for f in derive(line({"t": TIMES}), out=tmp_path).files if f.suffix == ".md")
    assert r"\sum_{n=0}^{N-1} t_{n}^{2}" in text.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ({"t": [1, 2], "w": [1]}, {}, "data.w has 1 values and data.t has 2"),
        ({"t": []}, {}, "data.t must have 1 to"),
        ({}, {}, "data is empty"),
        ({"t": [1, "two"]}, {}, r"data.t\[1\]: cannot read 'two'"),
        ({"t": np.array([1, np.nan])}, {}, r"data.t\[1\] must be a finite number"),
        ({"t": 3}, {}, "data.t must be a list"),
        ({"time": [1, 2]}, {}, "No formula uses a column of data, which has time"),
        ({"t": [1, 2], "a": [1, 2]}, {}, "'a' is a definition or a column too"),
        ({"t": [1, 2]}, {"values": {"t": 1}}, "'t' is a column or a definition too"),
        ({"t": [1, 2]}, {"mean": "a + b*t[m]"}, "only a covariance has the second step"),
        (
            {"t": [1, 2]},
            {"quantities": {"q": "a*t"}},
            "quantities.q: this cannot depend on the step",
        ),
        ({"t": range(5_000_001)}, {}, "1 to 5,000,000 values"),
    ],
)
def test_bad_lists(data, keys, message):
    with pytest.raises(InputError, match=message):
        line(data, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w,t\n1,2\n3\n5,6\n7,8\n9,10\n", "line 3: the column 't' has no number"),
        ("w,t\n1,2\n3\n5,6\n", "line 3: the header has 2 cells, and this line 1"),
        ("t,v,w\n1,2\n3,4\n", "line 2: the header has 3 cells, and this line 2"),
        ("t\tw\n1,250\t3\n2,500\t4\n", "Save the file with a decimal point"),
        ("t,w\n1,2\n3,4\n5,6\n7,8,9\n", "line 5: there are 3 cells"),
        ("t\n1\n2\n3\nfour\n5\n6\n", "line 5: 'four' is not a number.* Mend it"),
        ("site,t\nA,1.5\nB,2\nC,4\nTotal,7.5\n", "ends in a row marked 'Total'"),
        ("t\n", "d.csv"),
        ("", "d.csv"),
        ("1\n2\n", "has no names over its columns"),
        ("t,t\n1,2\n3,4\n", "two columns called 't'"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        line(tmp_path / "d.csv")


@pytest.mark.parametrize("name", ["data", "y", "gamma", "sinc", "sum", "repeats", "matrix"])
def test_no_new_word_captures_a_parameter(name, tmp_path, cli):
    path = tmp_path / "m.toml"
    path.write_text(f'unknown = ["A"]\nmean = "A*{name}"\nvariance = 1')
    assert bound(path, N=2, **{name: 5}).variance == pytest.approx({"A": 0.02})
    assert cli("bound", path, "N=2", f"{name}=5", "--csv").out.split() == ["A_variance", "0.02"]

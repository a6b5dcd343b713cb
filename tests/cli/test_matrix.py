"""The output of `crlbkit bound --matrix`.

For a line of 4 samples in unit noise, F = [[4, 6], [6, 14]], whose determinant is 20.
"""

import csv
import io
import json

import numpy as np

from crlbkit.bounds import model_matrices

FISHER, COVARIANCE = [[4, 6], [6, 14]], [[0.7, -0.3], [-0.3, 0.2]]


def test_json_has_the_matrices_only_when_asked(cli):
    plain = json.loads(cli("bound", "line", "N=4", "--json").out)
    full = json.loads(cli("bound", "line", "N=4", "--json", "--matrix").out)
    assert full.keys() - plain.keys() == {"unknown", "fisher", "covariance"}
    assert (full["unknown"], full["fisher"]) == (["A", "B"], FISHER)
    np.testing.assert_allclose(full["covariance"], COVARIANCE)


def test_json_nests_a_range_and_has_null_for_what_is_unbounded(cli):
    document = json.loads(cli("bound", "line", "N=1,4", "--json", "--matrix").out)
    assert document["fisher"] == [[[1, 0], [0, 0]], FISHER]
    assert document["covariance"][0] == [[1, None], [None, None]]


def test_csv_has_the_upper_triangles_after_the_variances(cli):
    header, _, row = csv.reader(io.StringIO(cli("bound", "line", "N=3,4", "--csv", "--matrix").out))
    pairs = ["[A][A]", "[A][B]", "[B][B]"]
    assert header[3:] == [name + pair for name in ("fisher", "covariance") for pair in pairs]
    np.testing.assert_allclose(np.array(row, dtype=float), [4, 0.7, 0.2, 4, 6, 14, 0.7, -0.3, 0.2])


def test_a_long_range_prints_its_first_matrices(cli):
    text = cli("bound", "line", "N=2..13:12", "--matrix").out
    assert text.count("\ncorrelation ") == 10
    assert "at the other points too (2)" in text


def test_a_wide_matrix_is_cut_to_fit_the_page_and_loses_no_entry(cli, tmp_path):
    # Observation n is a_n + a_0, so F is 1 between a_0 and each other unknown, and 0 among those.
    names = [f"coefficient{k}" for k in range(21)]
    mean = " + ".join(f"{name}*delta(n - {k})" for k, name in enumerate(names))
    path = tmp_path / "wide.toml"
    path.write_text(f'unknown = {names}\nmean = "{mean} + coefficient0"\nvariance = "1"')
    text = cli("bound", path, "N=21", "--matrix").out
    assert max(map(len, text.splitlines())) <= 100
    found = np.full((21, 21), np.nan)
    for table in text.split("\n\n"):
        if table.startswith("Fisher matrix"):
            header, _, *rows = (line.split() for line in table.splitlines())
            for name, *cells in rows:
                found[names.index(name), [names.index(k) for k in header[2:]]] = cells
    slopes = np.eye(21)
    slopes[:, 0] += 1
    np.testing.assert_array_equal(np.tril(found), np.tril(slopes.T @ slopes))


def test_the_warnings_of_the_matrices_join_the_others(cli, monkeypatch):
    monkeypatch.setattr(model_matrices, "settled_entries", lambda matrices: False)
    outcome = cli("bound", "line", "N=4", "--json", "--matrix")
    assert "No number is given" in outcome.err
    assert len(json.loads(outcome.out)["warnings"]) == 1

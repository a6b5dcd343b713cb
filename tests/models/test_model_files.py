"""Reading model files.

Expected values are those of a straight line, worked out in the comment at `LINE`.
"""

import pytest

from crlbkit import InputError, bound

# At N = 4 and σ = 2, A has the bound 2σ²·(2N - 1)/(N·(N + 1)) = 2.8, and B has 12σ²/(N³ - N) = 0.8.
LINE = 'unknown = ["A", "B"]\nmean = "A + B*n"\nvariance = "sigma**2"\n\n[values]\nsigma = 2\n'


@pytest.mark.parametrize(
    "saved",
    [
        LINE.encode("utf-8-sig"),
        LINE.encode("utf-16"),
        LINE.replace("\n", "\r\n").encode(),
        LINE.replace("sigma**2", "σ²").replace("+ B*n", "− (−B)·n").encode(),
        LINE.replace("sigma = 2", "σ = 2").replace(" = ", "\xa0= ").encode(),
        LINE.replace('"A + B*n"', "“A + B*n”").encode(),
    ],
)
def test_a_file_reads_as_the_clean_one_does(tmp_path, saved):
    (tmp_path / "m.toml").write_bytes(saved)
    assert bound(tmp_path / "m.toml", N=4).variance == pytest.approx({"A": 2.8, "B": 0.8})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("variance", "varience", "unknown key 'varience'. Did you mean 'variance'"),
        ('variance = "sigma**2"', "", "Give either a variance or a covariance"),
        ("B*n", "b*n", "never uses the unknown 'B'.*Did you mean 'b'"),
        ("sigma = 2", "", "needs a value for sigma"),
        ("sigma = 2", "sigm = 2", "never uses 'sigm'. Did you mean 'sigma'"),
        ("sigma**2", "-sigma", "variance -sigma is -2 at sigma=2"),
        ("sigma**2", "sigma - n", "is 0 at sigma=2 n=2"),
        ("B*n", "B*n*1j", "complex-gaussian"),
        ('"A + B*n"', "A + B*n", "not valid TOML"),
        ('"B"]', '"n"]', "cannot name a parameter"),
        ("unknown", 'family = "poisson"\nunknown', "variance is its mean"),
    ],
)
def test_a_bad_file_gets_a_message(tmp_path, cli, old, new, message):
    (tmp_path / "m.toml").write_text(LINE.replace(old, new))
    with pytest.raises(InputError, match=message):
        bound(tmp_path / "m.toml", N=4)
    assert cli("bound", tmp_path / "m.toml", "N=4").code == 2

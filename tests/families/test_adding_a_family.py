"""The recipe of docs/development.md, followed in a copy of the package: one file and one line.

The expected bound is the textbook's: N exponential times give a rate λ the variance λ²/N.
"""

import os
import re
import shutil
import subprocess
import sys

PROGRAM = """
import math, pathlib, runpy, crlbkit
assert pathlib.Path(crlbkit.__file__).parent.parent == pathlib.Path.cwd()
model = "waits.toml"
assert math.isclose(crlbkit.bound(model, N=50).variance["a"], 9 / 50)
assert crlbkit.plan(model, target={"a": 0.3}).solution == {"N": 100}
assert [check.status for check in crlbkit.verify(model).checks][-1] == "proved"
code = next(file for file in crlbkit.derive(model).files if file.suffix == ".py")
assert math.isclose(runpy.run_path(str(code))["bounds"](50, 3)["a"], 9 / 50)
results = crlbkit.report({"model": model, "trials": 200, "values": {"N": 400}}, jobs=1)
assert results.passed and abs(results.mse - results.bound) < 3 * results.mse_se
try:
    crlbkit.bound(model, N=5, a=-1)
except crlbkit.InputError as error:
    print(error)
"""
MODEL = """
unknown = ["a"]
family = { name = "exponential", rate = "a" }
values = { a = 3 }
claims = [{ bound = "a", equals = "a^2/N" }]
"""


def test_one_file_and_one_line_give_every_command(root, tmp_path):
    recipe = (root / "docs/development.md").read_text(encoding="utf-8")
    code = re.search(r"```python file=exponential.py\n(.*?)```", recipe, re.DOTALL)[1]
    line = re.search(r'^"exponential": .*\n', recipe, re.MULTILINE)[0]
    package = shutil.copytree(root / "crlbkit", tmp_path / "crlbkit")
    (package / "families/exponential.py").write_text(code, encoding="utf-8")
    registry = package / "families/registry.py"
    text = registry.read_text(encoding="utf-8")
    registry.write_text(text.replace("FAMILIES = {\n", "FAMILIES = {\n" + line), encoding="utf-8")
    (tmp_path / "waits.toml").write_text(MODEL, encoding="utf-8")
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        text=True,
    )
    assert printed.startswith("The rate a is -1 at a=-1. It must be positive")

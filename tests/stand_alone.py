"""Runs a model's exported code in Python, C and Octave."""

import inspect
import runpy
import subprocess

import numpy as np

from crlbkit import derive

STRICT_C99 = ["-std=c99", "-Wall", "-Wextra", "-Wvla", "-pedantic", "-Werror"]


class StandAlone:
    """One model's three files. Each language gives (bounds, Fisher matrices), a row a point."""

    def __init__(self, model, folder, program):
        files = derive(model, out=folder, languages="c,octave").files
        self.files = {file.suffix: file for file in files}
        self.python = runpy.run_path(str(self.files[".py"]))
        self.targets, self._size = self.python["TARGETS"], len(self.python["UNKNOWNS"])
        self.arguments = list(inspect.signature(self.python["bounds"]).parameters)
        self._folder, self._program = folder, program

    def run(self, points):
        rows = [[float(point[name.rstrip("_")]) for name in self.arguments] for point in points]
        columns = np.transpose(rows)
        variances = np.transpose(list(self.python["bounds"](*columns).values()))
        return {
            "Python": (variances, self.python["fisher"](*columns)),
            "C": self._read(self._in_c(rows), len(rows)),
            "Octave": self._read(self._in_octave(rows), len(rows)),
        }

    def _read(self, text, points):
        table = np.array(text.split(), dtype=float).reshape(points, -1)
        variances, matrices = np.split(table, [len(self.targets)], axis=1)
        return variances, matrices.reshape(points, self._size, self._size)

    def _in_c(self, rows):
        """The program fails unless the return value is 1 exactly when a bound is NaN."""
        name = self.files[".c"].stem.removesuffix("_bounds")
        calls = "".join(
            f"{name}_fisher({values}, out + TARGETS); if (show({name}_bounds({values}, out))) "
            "return 1;"
            for values in (", ".join(map(repr, row)).replace("nan", "NAN") for row in rows)
        )
        (self._folder / "main.c").write_text(
            f"""#include "{self.files[".c"].name}"
            #include <stdio.h>
            static double out[TARGETS + UNKNOWNS*UNKNOWNS];
            static int show(int status) {{
                int missing = 0;
                for (int k = 0; k < TARGETS + UNKNOWNS*UNKNOWNS; k++) printf("%.17g ", out[k]);
                for (int k = 0; k < TARGETS; k++) missing |= out[k] != out[k];
                return status != missing;
            }}
            int main(void) {{ {calls} }}
            """
        )
        command = [self._program("gcc"), *STRICT_C99, "main.c", "-o", "main", "-lm"]
        subprocess.run(command, cwd=self._folder, check=True)
        return subprocess.check_output([self._folder / "main"], text=True)

    def _in_octave(self, rows):
        calls = "".join(
            f"[v, F] = {self.files['.m'].stem}({', '.join(map(repr, row))});"
            "assert(isreal(v) && isreal(F)); printf('%.17g ', v, F);"
            for row in rows
        )
        command = [self._program("octave-cli"), "--norc", "--eval", calls]
        done = subprocess.run(command, cwd=self._folder, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr
        return done.stdout

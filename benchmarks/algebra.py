"""Processor time of each stage of a derivation, on models that are awkward for algebra.

Run it after a change to a cost in `crlbkit.symbolic`: no stage should take more than some seconds,
and none should meet the guard against a hang. A stage marked - found no closed form.
"""

import time
from collections.abc import Iterator

from crlbkit import Model
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.rates import expand_bounds


def repeated(template: str, count: int, between: str = " + ") -> str:
    return between.join(template.replace("#", str(k)) for k in range(1, count + 1))


def nested(template: str, depth: int, inside: str) -> str:
    for _ in range(depth):
        inside = template.replace("@", inside)
    return inside


def reciprocals(count: int) -> list[str]:
    return [f"a/(p + {k}*q) + b/(q + {k}*s) + c/(s + {k}*p)" for k in range(1, count + 1)]


DAMPED = "A#*exp(-k#*n)*cos(2*pi*f#*n + p#)"
MODELS: dict[str, tuple[str, str | list[str]]] = {  # the unknowns and the mean
    "decay and level": ("A r c", "A*r^n + c"),
    "decay and line": ("A r c d", "A*r^n + c + d*n"),
    "3 decays": (repeated("A# r#", 3, " "), repeated("A#*r#^n", 3)),
    "2 damped tones": (repeated("A# f# p# k#", 2, " "), repeated(DAMPED, 2)),
    "4 damped tones": (repeated("A# f# p# k#", 4, " "), repeated(DAMPED, 4)),
    "5 tones": (repeated("A# f# p#", 5, " "), repeated("A#*cos(2*pi*f#*n + p#)", 5)),
    "16 powers of n": (repeated("a#", 16, " "), repeated("a#*n^(# - 1)", 16)),
    "6 shifted powers": (repeated("a#", 6, " "), repeated("a#*(t + n*d)^(# - 1)", 6)),
    "4 rows of reciprocals": ("a b c", reciprocals(4)),
    "32 rows of reciprocals": ("a b c", reciprocals(32)),
    "continued fraction": ("a b", nested("1/(a + b*@)", 12, "c") + "*n + a"),
    "nested sines": ("a b", nested("sin(a + @)", 25, "b*n")),
    "nested squares": ("a b", nested("(1 + a*@)^2", 13, "b*n")),
    "12th power": ("a b", "(a + b*n)^12"),
    "powers of sums": ("a b", "a*(p + q + r + s + t + 1)^24 + b*n*(p - q + r)^23"),
    "tower of powers": ("a b", "a*((p^24 + q)^24 + 1)^24 + b*n*(p^23 - 1)"),
    "long numbers": ("a b", "a*(1e250*p + 3e-250)^3 + b*n*(p + 1.2345678901234567)^24"),
    "n^14 times a tone": ("a r f", "a*n^14*r^n*cos(f*n)"),
    "70 cosines": ("a b", f"a*({repeated('cos(#*n)', 70)}) + b"),
    "70 known terms": ("a b", f"a*({repeated('c#', 70)}) + b*n"),
    "40 factors": ("a b", repeated("(a + #*b + n)", 40, "*")),
    "3 ranges": ("x y", [f"sqrt((x - x{k})^2 + (y - y{k})^2)" for k in range(3)]),
}


def stages(unknown: str, mean: str | list[str]) -> Iterator[object]:
    """Yield each stage's result in turn."""
    yield (information := Information(Model(unknown=unknown.split(), mean=mean, variance="v")))
    yield information.sums
    yield information.fisher
    yield information.inverse
    yield expand_bounds(information)


if __name__ == "__main__":
    print(
        f"{'seconds':24}", *(f"{s:>9}" for s in ("gradient", "sums", "matrix", "inverse", "rates"))
    )
    for name, model in MODELS.items():
        cells, start = [], time.process_time()
        for result in stages(*model):
            cells.append(f"{time.process_time() - start:8.2f}{'-' if result is None else ' '}")
            start = time.process_time()
        print(f"{name:24}", *cells, flush=True)

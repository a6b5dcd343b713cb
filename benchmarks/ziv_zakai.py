"""The processor time of one point of the Ziv–Zakai bound, once the model is derived."""

import time

import crlbkit

CASES = [
    ("complex-tone", "A,phi", 32),
    ("complex-tone", "A", 32),
    ("complex-tone", "A", 100_000),
    ("complex-tone", (), 32),
    ("real-tone", (), 32),
    ("real-tone", (), 1000),
]

if __name__ == "__main__":
    for model, known, size in CASES:
        crlbkit.bound(model, N=8, known=known, kind="ziv-zakai")
        start = time.process_time()
        result = crlbkit.bound(model, N=size, known=known, kind="ziv-zakai")
        seconds = time.process_time() - start
        unknown = ", ".join(result.variance)
        print(f"| `{model}`: {unknown} | {size:,} | {seconds:.2g} |", *result.warnings)

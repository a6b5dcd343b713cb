"""Regression problems, in the form of NIST's, as the files that a user would write."""

import json
from pathlib import Path


def write_problem(problem: dict, folder: Path) -> Path:
    """Write one regression as a model file and a CSV file, and return the first."""
    rows = [problem["data"], *zip(*problem["data"].values(), strict=True)]
    (folder / "points.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    values = problem["values"] | {"sigma": problem["sigma"]}
    path = folder / "model.toml"
    path.write_text(
        f"unknown = {json.dumps(list(problem['values']))}\n"
        f'mean = "{problem["mean"]}"\n'
        'variance = "sigma^2"\n'
        'data = "points.csv"\n'
        f"values = {{ {', '.join(f'{name} = {value}' for name, value in values.items())} }}\n"
    )
    return path

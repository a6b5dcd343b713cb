"""``crlbkit simulate``."""

import io
import secrets
from pathlib import Path
from typing import Any

from crlbkit.cli.common import Whole, assignments
from crlbkit.core.errors import InputError
from crlbkit.core.files import MARK, require_ours, write_output
from crlbkit.core.tables import distinct


def simulate(
    *values: str,
    out: Path | None = None,
    seed: Whole = None,
    study: str | None = None,
    trial: Whole = None,
) -> None:
    """Write a simulated record of round-trip times, which `fit` reads back.

    Parameters
    ----------
    values
        Each is name=value: N=2000, or a value of the link such as distance=3m.
    out
        A .csv, .tsv, .txt or .npy file. By default the record is printed.
    seed
        The seed. By default a new one, which the file states.
    study
        Make a trial of this study again. The values are then its swept ones.
    trial
        The number of that trial.
    """
    import numpy as np

    import crlbkit
    from crlbkit.clocksync.simulation import simulate_link

    suffix, given = out.suffix.lower() if out else "", assignments(values)
    if suffix not in ("", ".csv", ".tsv", ".txt", ".dat", ".npy"):
        raise InputError(
            f"A record is written as .csv, .tsv, .txt or .npy, not {suffix}. Rename it."
        )
    if out:
        require_ours(out)
    if study is not None and trial is not None:
        replayed = crlbkit.replay(study, given, trial=trial, seed=seed)
        names = distinct(replayed.values, ["trial"], "value_")
        stated = dict(zip(names, replayed.values.values(), strict=True)) | {"trial": trial}
        record = replayed.y
    elif study is None and trial is None:
        seed = secrets.randbelow(10**9) if seed is None else seed
        link, record = simulate_link(given, seed)
        stated = {**vars(link), "seed": seed}
    else:
        raise InputError("--study and --trial go together. Give both.")

    if out and suffix == ".npy":
        np.save(buffer := io.BytesIO(), record)
        write_output(out, buffer.getvalue())
        return
    columns: dict[str, Any] = {"rtt_s" if "clock_period" in stated else "y": record}
    if record.ndim > 1:
        columns = {f"y{place}": column for place, column in enumerate(record.T)}
    if np.iscomplexobj(record):
        columns = {
            f"{k}_{part}": getattr(v, part) for k, v in columns.items() for part in ("real", "imag")
        }
    rows = zip(range(len(record)), *(column.tolist() for column in columns.values()), strict=True)
    join = ("\t" if suffix == ".tsv" else ",").join
    notes = (
        f"# {MARK} simulate\n# {' '.join(f'{name}={value!r}' for name, value in stated.items())}"
    )
    text = "\n".join([notes, join(["n", *columns]), *(join(map(repr, row)) for row in rows)])
    if out:
        write_output(out, text + "\n")
    else:
        print(text)

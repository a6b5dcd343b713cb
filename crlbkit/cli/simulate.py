"""``crlbkit simulate``."""

import io
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crlbkit.cli.common import Flag, Whole, assignments
from crlbkit.core.errors import InputError
from crlbkit.core.files import MARK, require_ours, write_output
from crlbkit.core.tables import distinct

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NEW_SEED_LIMIT = 10**9  # a new seed is short enough to type again


def simulate(
    *values: str,
    out: Path | None = None,
    seed: Whole = None,
    drift: Flag = False,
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
    drift
        Let the distance and the frequency wander, as in a real recording.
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
    if drift and study is not None:
        raise InputError("The trials of a study do not drift. Drop --drift or --study.")
    if study is not None and trial is not None:
        replayed = crlbkit.replay(study, given, trial=trial, seed=seed)
        names = distinct(replayed.values, ["trial"], "value_")
        stated = dict(zip(names, replayed.values.values(), strict=True)) | {"trial": trial}
        record = replayed.y
    elif study is None and trial is None:
        seed = secrets.randbelow(_NEW_SEED_LIMIT) if seed is None else seed
        link, record = simulate_link(given, seed, drift=drift)
        stated = {**vars(link), "seed": seed} | ({"drift": True} if drift else {})
    else:
        raise InputError("--study and --trial go together. Give both.")

    if out and suffix == ".npy":
        buffer = io.BytesIO()
        np.save(buffer, record)
        write_output(out, buffer.getvalue())
        return
    text = _as_text(record, stated, delimiter="\t" if suffix == ".tsv" else ",")
    if out:
        write_output(out, text + "\n")
    else:
        print(text)


def _as_text(record: "NDArray[Any]", stated: dict[str, Any], delimiter: str) -> str:
    """Lay out a record as a table, under comments that state the values behind it."""
    columns = _columns(record, is_link="clock_period" in stated)
    lines = [
        f"# {MARK} simulate",
        "# " + " ".join(f"{name}={value!r}" for name, value in stated.items()),
        delimiter.join(["n", *columns]),
    ]
    rows = zip(range(len(record)), *(column.tolist() for column in columns.values()), strict=True)
    lines += [delimiter.join(map(repr, row)) for row in rows]
    return "\n".join(lines)


def _columns(record: "NDArray[Any]", *, is_link: bool) -> "dict[str, NDArray[Any]]":
    """Name a record's columns: one for each channel, or two if it is complex."""
    if record.ndim > 1:
        by_channel = record.reshape(len(record), -1).T
        channels = {f"y{place}": channel for place, channel in enumerate(by_channel)}
    else:
        channels = {"rtt_s" if is_link else "y": record}
    if record.dtype.kind != "c":
        return channels
    columns = {}
    for name, channel in channels.items():
        columns[f"{name}_real"], columns[f"{name}_imag"] = channel.real, channel.imag
    return columns

"""``crlbkit derive``."""

from pathlib import Path

from crlbkit.cli.common import Flag, Repeated, optional_model


def derive(
    model: str | None = None,
    /,
    *,
    out: Path | None = None,
    language: Repeated = (),
    known: Repeated = (),
    data: Path | None = None,
    check: Flag = False,
) -> int:
    """Write a model's derivation and stand-alone code.

    Parameters
    ----------
    model
        A name or a model file. With none, in a checkout: all that is committed.
    out
        The folder to write to. By default NAME-derivation.
    language
        Also write code in c or octave (which MATLAB runs too).
    known
        An unknown to take as known.
    data
        A CSV file that replaces the model's table of data.
    check
        Write nothing; exit 1 with a diff if a file is out of date.
    """
    import crlbkit

    result = crlbkit.derive(
        optional_model(model, data), out=out, languages=language, known=known, check=check
    )
    print(result)
    return 1 if result.stale else 0

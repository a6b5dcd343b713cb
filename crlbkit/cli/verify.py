"""``crlbkit verify``."""

from pathlib import Path

from crlbkit.cli.common import Flag, optional_model, print_json


def verify(model: str | None = None, /, *, data: Path | None = None, json: Flag = False) -> int:
    """Check the formulas, and exit 1 if one is false.

    Parameters
    ----------
    model
        A name or a model file, whose claims are checked. With none, all built-in models.
    data
        A CSV file that replaces the model's table of data.
    json
        Print one JSON object.
    """
    import crlbkit

    result = crlbkit.verify(optional_model(model, data))
    if json:
        print_json({"passed": result.passed, "checks": result.checks})
    else:
        print(result)
    return 0 if result.passed else 1

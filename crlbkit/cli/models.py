"""``crlbkit models``."""

from crlbkit.cli.common import Flag, print_json
from crlbkit.core.names import listing
from crlbkit.core.tables import Table


def models(name: str | None = None, /, *, json: Flag = False) -> None:
    """List the models, or print one's file to copy.

    Parameters
    ----------
    name
        A catalogue entry, as in `crlbkit models real-tone > mine.toml`.
    json
        Print the list as one JSON object.
    """
    from crlbkit.core.schema import read_text
    from crlbkit.models import index

    if name is not None:
        print(read_text(index.locate(name)), end="")
    elif json:
        print_json({"models": index.descriptions()})
    else:
        described = index.descriptions()
        print(Table(["model", "what it is"], list(described.items())).text())
        built_in = listing([name for name in described if name not in index.catalogue()])
        print(f"\nAll but {built_in} are files.\nTo copy one: crlbkit models line > mine.toml")

"""The colour and marker of each estimator, which follow from its label."""

import itertools
import zlib
from collections.abc import Sequence
from typing import Any

from crlbkit.applications import ESTIMATOR_LOOKS
from crlbkit.reporting import style

_FIXED = {"ml": 3, "posterior-mean": 4, "global-ml": 5} | ESTIMATOR_LOOKS
# For other labels: dark enough to read on white, and none is a fixed estimator's colour.
_COLOURS = (
    *("#332288", "#44AA99", "#999933", "#882255", "#AA4499", "#117733", "#8C510A"),
    *("#EE3377", "#7B68EE", "#CC3311", "#004488", "#66A61E", "#5F6B7A"),
)
_MARKERS = "os^DvPX<>ph"
_DASHES = ("-", "--", "-.")  # a further difference between two that share a colour
_CHOICES = len(_COLOURS) * len(_MARKERS)  # coprime, so each remainder is a pair of its own


def looks(labels: Sequence[str], points: int) -> list[dict[str, Any]]:
    """Return each estimator's line style, for a line of so many points. No two are alike."""
    numbers = _numbers([label for label in labels if label not in _FIXED])
    return [
        style.look(_FIXED[label], points) | {"linestyle": "-"}
        if label in _FIXED
        else _other_look(numbers[label], points)
        for label in labels
    ]


def _other_look(number: int, points: int) -> dict[str, Any]:
    return style.look(number, points) | {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def _numbers(labels: Sequence[str]) -> dict[str, int]:
    """Number the labels by their checksums. Of two that share a number, the later moves on."""
    wanted = {label: zlib.crc32(ascii(label).encode()) % _CHOICES for label in sorted(labels)}
    numbers: dict[str, int] = {}
    for label, number in wanted.items():
        if number in numbers.values():
            taken = {*wanted.values(), *numbers.values()}
            number = next(
                n % _CHOICES for n in itertools.count(number) if n % _CHOICES not in taken
            )
        numbers[label] = number
    return numbers

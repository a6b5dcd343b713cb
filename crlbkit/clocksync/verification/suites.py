"""Which checks go with each clock model."""

from collections.abc import Iterator

from crlbkit.clocksync.verification import line_checks, sawtooth_checks
from crlbkit.clocksync.verification.errata import errata
from crlbkit.clocksync.verification.paper import PAPER, Printed
from crlbkit.verification.checks import Check


def line_suite(printed: Printed = PAPER, *, with_link: bool = False) -> Iterator[Check]:
    """Check the line whose noise grows with its slope, and perhaps the link that it stands for."""
    yield from line_checks.symbolic_line(printed)
    if with_link:
        yield from line_checks.symbolic_link(printed)
    yield from line_checks.precise_line(printed)
    if with_link:
        yield from line_checks.precise_link(printed)
    yield from line_checks.matrix_formula(printed)
    yield from line_checks.simulated_scores(printed)


def sawtooth_suite() -> Iterator[Check]:
    """Check the sawtooth's density and the exact bound."""
    yield from sawtooth_checks.density_checks()
    yield from sawtooth_checks.quadrature_checks()


def all_checks(printed: Printed = PAPER) -> Iterator[Check]:
    """Check every clock model, and the paper's errata."""
    yield from line_suite(printed, with_link=True)
    yield from sawtooth_suite()
    yield from errata(printed)

"""What a campaign counts, and its table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import attrs

from . import faults
from .interruptions import INTERRUPTIONS

KINDS = (*faults.KINDS, *INTERRUPTIONS)


@attrs.frozen
class Violation:
    run: int
    rule: str
    how: str


@attrs.define
class Tally:
    """One wire's runs. A run that is not `right` counts under its first error."""

    runs: int = 0
    right: int = 0
    errors: Counter[str] = attrs.Factory(Counter)
    faults: Counter[str] = attrs.Factory(Counter)
    workflows: Counter[str] = attrs.Factory(Counter)
    violations: list[Violation] = attrs.Factory(list)
    unjudged: list[Violation] = attrs.Factory(list)

    def __add__(self, other: Tally) -> Tally:
        ours, theirs = attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False)
        return Tally(*(a + b for a, b in zip(ours, theirs, strict=True)))


def table(tallies: dict[str, Tally]) -> str:
    """Return a row for each wire, and one for all."""
    total = sum(tallies.values(), Tally())
    errors = [name for name, _ in total.errors.most_common()]
    rows: list[Iterable[object]] = [
        ("wire", "runs", "right", *errors, "|", *KINDS, "|", "unjudged", "violations")
    ]
    for name, tally in {**tallies, "all": total}.items():
        raised, struck = [tally.errors[e] for e in errors], [tally.faults[k] for k in KINDS]
        verdict = len(tally.unjudged), len(tally.violations)
        rows.append((name, tally.runs, tally.right, *raised, "|", *struck, "|", *verdict))
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        " ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )

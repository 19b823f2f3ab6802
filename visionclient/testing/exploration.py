"""What the fault explorer has found: each run's outcome, and a table that groups equal ones."""

from __future__ import annotations

import re

import attrs

from .._values.records import Record, Tabular

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@attrs.frozen
class Case(Tabular):
    """One run of the program, with one `fault` at one `command`."""

    #: The command's name, such as "102" or "GV". It is empty for the run with no fault.
    command: str
    #: What happened to it, such as "link lost after" or "status 1002".
    fault: str
    #: How the run ended, such as "returned", "LinkError" or "AssertionError: ...".
    outcome: str
    failed: bool
    #: Give this to `explore` as `only=`, to run the case again.
    name: str
    #: What the program raised, with its traceback.
    error: BaseException | None = attrs.field(default=None, eq=False, repr=False)
    #: What the program printed, if the case has failed.
    output: str = attrs.field(default="", eq=False, repr=False)

    def to_records(self) -> list[Record]:
        return [attrs.asdict(self, filter=attrs.filters.exclude("error", "output"))]


@attrs.frozen(repr=False)
class Exploration(Tabular):
    """The result of `explore`. It shows as a table with one row for each kind of outcome."""

    #: Every run, in order. The first had no fault.
    cases: tuple[Case, ...]
    seconds: float

    @property
    def runs(self) -> int:
        """How often the program was run."""
        return len(self.cases)

    @property
    def failures(self) -> list[Case]:
        """The cases that have failed."""
        return [case for case in self.cases if case.failed]

    def check(self) -> None:
        """Raise AssertionError if any run has failed. Its cause is the first failure's error."""
        __tracebackhide__ = True
        if failures := self.failures:
            raise AssertionError(str(self)) from failures[0].error

    def to_records(self) -> list[Record]:
        """Return one record for each kind of outcome, the failures first."""
        groups: dict[str, list[Case]] = {}
        for case in sorted(self.cases, key=lambda case: not case.failed):
            # Failures that differ only in their numbers, such as a pose, are of one kind.
            groups.setdefault(_NUMBER.sub("", case.outcome) + _line(case), []).append(case)
        return [
            {
                "verdict": "FAILED" if first.failed else "passed",
                "runs": 1 + len(others),
                "first case": first.name,
                "outcome": first.outcome,
            }
            for first, *others in groups.values()
        ]

    def __str__(self) -> str:
        records = self.to_records()
        width = max(len("first case"), *(len(record["first case"]) for record in records))
        lines = [self._title(), f"verdict   runs  {'first case':{width}}  outcome"]
        for record in records:
            verdict, runs, name, outcome = record.values()
            lines.append(f"{verdict:7} {runs:6}  {name:{width}}  {outcome}")
        if failures := self.failures:
            lines.append(f"To run one case again: explore(..., only={failures[0].name!r})")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Exploration: {self.runs} runs, {len(self.failures)} failed>"

    def _title(self) -> str:
        return f"{self.runs} runs in {self.seconds:.1f} s, of which {len(self.failures)} failed"


def _line(case: Case) -> str:
    """Return the line number with which a crash's outcome ends, which does tell kinds apart."""
    match = re.search(r"line \d+\)$", case.outcome)
    return match[0] if match else ""

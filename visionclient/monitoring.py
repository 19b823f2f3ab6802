"""What `client.subscribe()` and `client.stats()` give. See docs/monitoring.md."""

from __future__ import annotations

import datetime
from typing import Any, Literal

import attrs

from ._values.records import Rows, Tabular

__all__ = ["Activity", "CommandStats", "Stats"]

ActivityKind = Literal["workflow", "command", "retry", "connected", "disconnected", "lost"]

#: The name of a feeder's wait for a part. It is no command, but is counted and traced like one.
PICK = "pick"


@attrs.frozen
class Activity(Tabular):
    """One thing that the client of the device at `address` did or noticed, at the local `time`.

    A "workflow", whose name is in `command`, has ended after `seconds` with its `result` or its
    `error`. It has its `project` or its `part_id`, where there is one.

    A "command" has ended after `seconds`, its retries included, and `error` is None if it
    succeeded. A "retry" of the `command` begins because of `error`. A connection was "connected",
    "disconnected" by the client, or "lost". `channel` names a client's second connection.
    """

    kind: ActivityKind
    time: datetime.datetime
    address: str
    command: str = ""
    seconds: float | None = None
    error: BaseException | None = None
    channel: str = ""
    project: int | None = None
    part_id: str | None = None
    result: Any = attrs.field(default=None, repr=False)

    @property
    def outcome(self) -> str:
        """The name of the error's class, or "ok". A lost connection counts as "LinkError"."""
        if self.error is None:
            return "LinkError" if self.kind == "lost" else "ok"
        return type(self.error).__name__

    def to_records(self) -> list[dict[str, object]]:
        record = attrs.asdict(self, recurse=False)
        del record["result"]  # It has records of its own.
        record["time"] = self.time.isoformat()
        record["error"] = None if self.error is None else self.outcome
        return [record]


@attrs.frozen
class CommandStats(Tabular):
    """The counts of one command since the client was built, and the times of its last 1,000 calls.

    `calls` includes the `errors`. A call's time is in milliseconds, and includes its retries. A
    Mech-Vision command has one row for each `project`.
    """

    command: str
    calls: int
    errors: int
    retries: int
    p50_ms: float
    p90_ms: float
    p99_ms: float
    max_ms: float
    project: int | None = None


@attrs.frozen(repr=False)
class Stats(Rows[CommandStats]):
    """A table with one `CommandStats` for each command, in the order of their names."""

    _items: tuple[CommandStats, ...]

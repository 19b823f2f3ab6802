"""What `client.subscribe()` and `client.stats()` give. See docs/monitoring.md."""

from __future__ import annotations

import datetime
from typing import Literal

import attrs

from ._values.records import Rows, Tabular

__all__ = ["Activity", "ActivityKind", "CommandStats", "Stats"]

ActivityKind = Literal["command", "retry", "connected", "disconnected", "lost"]

#: The name of a feeder's wait for a part. It is no command, but is counted and traced like one.
PICK = "pick"


@attrs.frozen
class Activity(Tabular):
    """One thing that the client of the device at `address` did or noticed, at the local `time`.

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

    @property
    def outcome(self) -> str:
        """The name of the error's class, or "ok". A lost connection counts as "LinkError"."""
        if self.error is None:
            return "LinkError" if self.kind == "lost" else "ok"
        return type(self.error).__name__

    def to_records(self) -> list[dict[str, object]]:
        plain = {"time": self.time.isoformat(), "error": self.error and self.outcome}
        return [attrs.asdict(self, recurse=False) | plain]


@attrs.frozen
class CommandStats(Tabular):
    """The counts of one command since the client was built, and the times of its last 1,000 calls.

    `calls` includes the `errors`. A call's time is in milliseconds, and includes its retries.
    """

    command: str
    calls: int
    errors: int
    retries: int
    p50_ms: float
    p90_ms: float
    p99_ms: float
    max_ms: float


@attrs.frozen(repr=False)
class Stats(Rows[CommandStats]):
    """A table with one `CommandStats` for each command, in the order of their names."""

    _items: tuple[CommandStats, ...]

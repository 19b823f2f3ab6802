"""Counts a client's commands, and tells its subscribers what it does."""

from __future__ import annotations

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

from .._values.records import local_now
from ..monitoring import Activity, ActivityKind, CommandStats, Stats

log = logging.getLogger("visionclient")

_TIMES_KEPT = 1000
_NAMES_KEPT = 200  # A program may send any number of raw commands. The rest count as "other".


class CommandKey(NamedTuple):
    """What has one row in `stats()`: a command, and its project if it has one."""

    name: str
    project: int | None = None


class CommandTally:
    """The counts of one command, and the seconds that its latest calls took."""

    def __init__(self) -> None:
        self.calls = self.errors = self.retries = 0
        self.times: deque[float] = deque(maxlen=_TIMES_KEPT)


class Workflow:
    """A block that is reported as one workflow when it ends. Set `result` before that."""

    def __init__(
        self, monitor: Monitor, name: str, project: int | None, part_id: str | None
    ) -> None:
        self.result: object = None
        self._monitor = monitor
        self._name = name
        self._project = project
        self._part_id = part_id

    def __enter__(self) -> Workflow:
        self._began = monotonic()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._monitor.tell(
            "workflow",
            command=self._name,
            seconds=monotonic() - self._began,
            error=error,
            project=self._project,
            part_id=self._part_id,
            result=self.result,
        )


class Monitor:
    """One thread at a time counts a command, as it has the turn. Any thread may tell, and read."""

    def __init__(self, address: str) -> None:
        self.subscribers: dict[object, Callable[[Activity], object]] = {}
        self._address = address
        self._tallies: dict[CommandKey, CommandTally] = {}
        self._telling: set[int] = set()  # The threads that are inside a subscriber.
        self._has_failed: set[object] = set()
        self._was_connected: set[str] = set()

    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]:
        """Add a subscriber, and return the function that removes it."""
        key = object()
        self.subscribers[key] = callback

        def unsubscribe() -> None:
            self.subscribers.pop(key, None)
            self._has_failed.discard(key)

        return unsubscribe

    def refuse_subscribers(self) -> None:
        """Raise inside a subscriber, whose command would land in the middle of another."""
        if threading.get_ident() in self._telling:
            raise RuntimeError("A subscriber must not send commands. Pass the event to a queue.")

    def command(
        self, command: CommandKey, seconds: float, error: BaseException | None = None
    ) -> None:
        """Note that a command has ended."""
        tally = self._tally(command)
        tally.times.append(seconds)
        tally.calls += 1
        if error is not None:
            tally.errors += 1
        name, project = command
        self.tell("command", command=name, project=project, seconds=seconds, error=error)

    def failed_later(
        self, command: CommandKey, error: BaseException, part_id: str | None = None
    ) -> None:
        """Note that a command which was counted as a success has turned out to have failed."""
        self._tally(command).errors += 1
        name, project = command
        self.tell(
            "command", command=name, project=project, part_id=part_id, seconds=0.0, error=error
        )

    def retry(self, command: CommandKey, error: BaseException) -> None:
        """Note that a command is tried again."""
        name, project = command
        reason = error.args[0] if error.args else ""
        kind = type(error).__name__
        log.info("Trying again: command %s to %s, after %s: %s", name, self._address, kind, reason)
        self._tally(command).retries += 1
        self.tell("retry", command=name, project=project, error=error)

    def connection(self, kind: ActivityKind, channel: str) -> None:
        """Note that a connection has begun or ended."""
        if kind == "connected":
            if channel in self._was_connected:
                log.info("Reconnected to %s%s.", self._address, f" ({channel})" if channel else "")
            self._was_connected.add(channel)
        self.tell(kind, channel=channel)

    def closed(self) -> None:
        """Note that the user has closed the client, so that its next connection is no reconnect."""
        self._was_connected.clear()

    def stats(self) -> Stats:
        """Return the table of all commands so far."""
        rows = []
        for (name, project), tally in self._tallies.copy().items():
            times = sorted(tally.times.copy()) or [0.0]
            ranks = (math.ceil(len(times) * percent / 100) for percent in (50, 90, 99, 100))
            p50, p90, p99, most = (round(times[rank - 1] * 1000, 3) for rank in ranks)
            counts = (tally.calls, tally.errors, tally.retries)
            rows.append(CommandStats(name, *counts, p50, p90, p99, most, project))
        return Stats(tuple(sorted(rows, key=lambda row: (row.command, row.project or 0))))

    def _tally(self, command: CommandKey) -> CommandTally:
        if command not in self._tallies:
            if len(self._tallies) >= _NAMES_KEPT:
                command = CommandKey("other")
            self._tallies.setdefault(command, CommandTally())
        return self._tallies[command]

    def tell(self, kind: ActivityKind, **details: Any) -> None:
        """Give each subscriber an `Activity` with these details."""
        if not self.subscribers:
            return
        now = local_now()
        thread = threading.get_ident()
        activity = Activity(kind, now, self._address, **details)
        try:
            self._telling.add(thread)
            for key, callback in self.subscribers.copy().items():
                try:
                    callback(activity)
                except (Exception, SystemExit):
                    # Only the first is an error, or a broken subscriber would flood the log.
                    level = logging.DEBUG if key in self._has_failed else logging.ERROR
                    self._has_failed.add(key)
                    log.log(level, "The subscriber %r failed.", callback, exc_info=True)
        finally:
            self._telling.discard(thread)

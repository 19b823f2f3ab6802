"""Short waits for the clients of a program that the fault explorer runs hundreds of times.

The program builds its clients itself, with the timeouts of a real cell. Outside a rehearsal,
nothing here has any effect.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar

import attrs

from ..errors import ReplyTimeout
from ..monitoring import Activity
from ..retry import Retry
from .monitor import Monitor

_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.02  # Seconds between two attempts.


@attrs.define
class Rehearsal:
    """One run of a program. No client that it builds has a longer timeout than `timeout`."""

    timeout: float = math.inf
    #: The `close` of each of those clients.
    closers: list[Callable[[], None]] = attrs.Factory(list)
    #: One error for each of their waits that has run out.
    timeouts: set[ReplyTimeout] = attrs.Factory(set)

    def note(self, activity: Activity) -> None:
        """Listen to one of those clients."""
        if isinstance(activity.error, ReplyTimeout):
            self.timeouts.add(activity.error)


#: The rehearsal that this thread or task is a part of.
current: ContextVar[Rehearsal | None] = ContextVar("visionclient rehearsal", default=None)


def short_timeout(seconds: float) -> float:
    """Return `seconds`, or in a rehearsal at most its timeout."""
    rehearsal = current.get()
    return min(seconds, rehearsal.timeout) if rehearsal else seconds


def short_retry(retry: Retry) -> Retry:
    """Return `retry`, or in a rehearsal the same number of attempts with short pauses."""
    if current.get() is None:
        return retry
    return Retry(retry.attempts, min(retry.wait, _FIRST_PAUSE), min(retry.max_wait, _LONGEST_PAUSE))


def enrol(close: Callable[[], None], monitor: Monitor) -> None:
    """In a rehearsal, listen to a new client, and have it closed if the program does not."""
    if rehearsal := current.get():
        rehearsal.closers.append(close)
        monitor.subscribe(rehearsal.note)

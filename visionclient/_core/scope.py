"""What the caller's surroundings demand of every call: a deadline, or an end at once."""

from __future__ import annotations

import math
import threading
from contextlib import AbstractContextManager
from contextvars import ContextVar
from time import monotonic
from typing import NamedTuple

from .._values import arguments
from ..errors import ReplyTimeout


class Cancelled(BaseException):
    """Ends a call whose asyncio task was cancelled. It passes through our code as Ctrl-C does."""


class Awaiter:
    """The asyncio task that awaits a call, and how often that call has been cancelled."""

    def __init__(self, task: object = None) -> None:
        self.task = task
        self.cancels = 0


class Scope(NamedTuple):
    """Calls must end by `until`, and once they are cancelled more often than is `tolerated`."""

    until: float = math.inf
    awaiter: Awaiter = Awaiter()
    tolerated: int = 0

    def reason(self, device: str) -> BaseException | None:
        """Return the error with which a call to `device` must end now, or None."""
        if self.awaiter.cancels > self.tolerated:
            return Cancelled()
        if monotonic() >= self.until:
            return ReplyTimeout(f"The deadline() passed before the call to {device} had ended.")
        return None


_scope: ContextVar[Scope | None] = ContextVar("visionclient scope", default=None)

#: Return the scope of this thread or task, or None if it has none.
current = _scope.get


class Within:
    """A block whose calls have this scope.

    It is no generator, since contextlib writes to an exception on its way, which not all allow.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __enter__(self) -> None:
        self._outer = _scope.get()
        _scope.set(self._scope)

    def __exit__(self, *details: object) -> None:
        _scope.set(self._outer)


def deadline(seconds: float) -> AbstractContextManager[None, None]:
    """Give all calls in a `with` block `seconds` in total, counted from now.

    That covers every attempt, page and wait for a turn, on every client that this thread or task
    calls. After it, a call raises `ReplyTimeout` and sends nothing more, except what makes the cell
    safe. An inner deadline cannot lengthen an outer one. Your own code is never interrupted.
    """
    outer = current() or Scope()
    until = monotonic() + arguments.seconds("seconds", seconds, zero=True)
    return Within(outer._replace(until=min(outer.until, until)))


def shielded() -> Within:
    """Let a block make the cell safe, though the deadline has passed or the task was cancelled.

    The client's timeout still holds. A second cancellation ends the block, as a second Ctrl-C does.
    """
    return Within((current() or Scope())._replace(until=math.inf, tolerated=1))


def may_end() -> bool:
    """Tell whether a deadline or a first cancellation could end the calls that are made here."""
    scope = current()
    return scope is not None and not scope.tolerated


def caller() -> object:
    """Return the asyncio task for which this code runs, or else its thread."""
    scope = current()
    return (scope and scope.awaiter.task) or threading.current_thread()

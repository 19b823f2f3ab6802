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
    """The asyncio task that awaits a call, and whether it has been cancelled."""

    def __init__(self, task: object = None) -> None:
        self.task = task
        self.is_cancelled = False


class Deadline:
    """A monotonic time by which calls must end. It is lifted when its block ends."""

    def __init__(self, until: float) -> None:
        self.until = until


class Scope(NamedTuple):
    """Calls end at the first of the `deadlines`, or at a cancellation unless they are shielded."""

    deadlines: tuple[Deadline, ...] = ()
    awaiter: Awaiter = Awaiter()
    is_shielded: bool = False
    #: Whether calls pass other clients on this computer, and do not wait for the turn.
    is_urgent: bool = False

    @property
    def until(self) -> float:
        """The monotonic time by which calls must end."""
        return min((each.until for each in self.deadlines), default=math.inf)

    def reason(self, device: str) -> BaseException | None:
        """Return the error with which a call to `device` must end now, or None."""
        if self.awaiter.is_cancelled and not self.is_shielded:
            return Cancelled()
        if monotonic() >= self.until:
            return ReplyTimeout(f"The deadline() passed before the call to {device} had ended.")
        return None


_scope: ContextVar[Scope | None] = ContextVar("visionclient scope", default=None)


def current() -> Scope | None:
    """Return the scope of this thread or task, or None if it has none."""
    return _scope.get()


def clear() -> None:
    """Take this context out of its scope for good."""
    _scope.set(None)


class Within:
    """A block whose calls have this scope. At its end it lifts `deadline`."""

    def __init__(self, scope: Scope, deadline: Deadline | None = None) -> None:
        self._scope = scope
        self._deadline = deadline

    def __enter__(self) -> None:
        self._outer = _scope.get()
        _scope.set(self._scope)

    def __exit__(self, *details: object) -> None:
        _scope.set(self._outer)
        if self._deadline:  # A task that was created in the block has a copy of the scope.
            self._deadline.until = math.inf


def deadline(seconds: float) -> AbstractContextManager[None, None]:
    """Give all calls in a `with` block `seconds` in total, counted from now.

    That covers every attempt, page and wait for a turn, on every client that this thread or task
    calls. After it, a call raises `ReplyTimeout` and sends nothing more, except what makes the cell
    safe. An inner deadline cannot lengthen an outer one. Your own code is never interrupted.

    A task that is created in the block has the deadline for the calls that it begins before the
    block ends.
    """
    outer = current() or Scope()
    own = Deadline(monotonic() + arguments.seconds("seconds", seconds, zero=True))
    running = [each for each in outer.deadlines if each.until < math.inf]
    return Within(outer._replace(deadlines=(*running, own)), own)


def shielded() -> Within:
    """Let a block make the cell safe. No deadline and no cancellation ends it.

    The client's timeout and retries still hold.
    """
    return Within((current() or Scope())._replace(deadlines=(), is_shielded=True))


def urgent() -> Within:
    """Let a block's commands wait for no other client. It is for stopping a machine."""
    return Within((current() or Scope())._replace(is_urgent=True))


def is_urgent() -> bool:
    """Tell whether this code runs in such a block."""
    scope = current()
    return scope is not None and scope.is_urgent


def may_end() -> bool:
    """Tell whether a deadline or a cancellation could end the calls that are made here."""
    scope = current()
    if scope is None or scope.is_shielded:
        return False
    return bool(scope.deadlines) or scope.awaiter.task is not None


def caller() -> object:
    """Return the asyncio task for which this code runs, or else its thread."""
    scope = current()
    if scope and scope.awaiter.task:
        return scope.awaiter.task
    return threading.current_thread()

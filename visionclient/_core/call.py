"""One attempt at one command: its deadline, whether it was sent, and the waiter that cancels it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from time import monotonic, sleep
from typing import Protocol, TypeVar

from ..errors import LinkError
from . import forks, scope
from .journal import Listener

R = TypeVar("R")
T = TypeVar("T")

#: No single wait is longer, in seconds, so that every wait soon notices that it has been cancelled.
SLICE = 0.02

#: Waits for at most the given seconds, and tells whether the device has changed something.
News = Callable[[float], bool]


class Waiter:
    """Tells every wait of a call when to give up. `name` is the device's, for messages.

    A call ends early for three reasons. `close()` cancels the client's waiter. The caller's own
    scope holds the other two: a `deadline()` has passed, or an asyncio task was cancelled.
    `has_begun` tells whether a sequence that is ended so has already run a command.
    """

    def __init__(self, name: str, has_begun: Callable[[], bool] = lambda: False) -> None:
        self.name = name
        self._has_begun = has_begun
        #: Set by `close()`, for good. The calls that begin after that get a new waiter.
        self.closed = False
        #: Set in a forked child, if the client has stayed the parent's.
        self.inherited = False

    def reason(self) -> BaseException | None:
        """Return the error with which the call must end now, or None if it may go on."""
        if self.inherited:
            return forks.inherited_error(self.name)
        limits = scope.current()
        error = limits.reason(self.name) if limits else None
        if self.closed:
            error = closed_error(self.name)
        if isinstance(error, LinkError):
            error.outcome_unknown = self._has_begun()
        return error

    def check(self) -> None:
        """Raise if the call must end now."""
        if error := self.reason():
            raise error

    def wait(self, until: float, attempt: Callable[[float], object]) -> bool:
        """Call `attempt(seconds)` until it returns something true, and tell whether it did.

        `attempt` may block for those seconds. It is called at least once, and last at `until`.
        """
        while True:
            self.check()
            left = until - monotonic()
            if attempt(min(max(left, 0.0), SLICE)):
                return True
            if left <= 0:
                return False

    def pause(self, seconds: float) -> None:
        """Sleep, unless the call is cancelled meanwhile."""
        if seconds > SLICE:
            self.wait(monotonic() + seconds, _sleep)
            return
        # On Windows the clock moves in steps of 15.6 ms, which would stretch a short pause.
        self.check()
        _sleep(seconds)
        self.check()

    def polling(self, until: float, slowest: float, news: News | None = None) -> Iterator[None]:
        """Yield at once, then after pauses that grow to `slowest` seconds, and last at `until`.

        `news` ends a pause early.
        """
        interval = min(0.0002, slowest / 16)
        yield
        while (left := until - monotonic()) > 0:
            if news:
                self.wait(monotonic() + min(interval, left), news)
            else:
                self.pause(min(interval, left))
            interval = min(interval * 1.3, slowest)
            yield


class Call:
    """Travels with a command from the session down to the link. `deadline` is a monotonic time.

    A wire leaves to its call each decision that depends on the clock. A replay does not keep the
    recorded pace, so it supplies calls that take those decisions from the trace (see `Pace`).
    """

    def __init__(self, deadline: float, waiter: Waiter) -> None:
        self.deadline = deadline
        self.waiter = waiter
        #: Whether the command may have reached the device. Then it is never sent again.
        self.sent = False

    def aside(self, deadline: float | None = None) -> Call:
        """Return a call for traffic that does not run the command, such as a login or a poll."""
        return Call(self.deadline if deadline is None else deadline, self.waiter)

    def polling(self, until: float, slowest: float, news: News | None = None) -> Iterator[None]:
        """Yield for each poll of a handshake, as `Waiter.polling` does."""
        return self.waiter.polling(until, slowest, news)

    def heartbeat_stopped(self, by_the_clock: bool) -> bool:
        """Tell whether a wait ran out because the heartbeat had stopped, given the wire's view."""
        return by_the_clock

    def wait_to_resend(self, request: bytes, pause: float, needed: float) -> bool:
        """Pause, if that leaves the `needed` seconds to send `request` again. Tell if it does."""
        if monotonic() + pause + needed >= self.deadline:
            return False
        self.waiter.pause(pause)
        return True


class Pace(Listener, Protocol):
    """What a replay gives a session, so that the trace and not the clock ends each wait."""

    def attempt(
        self, name: object, exchange: Callable[[R, Call], T], call: Call
    ) -> tuple[Callable[[R, Call], T], Call]:
        """Return the exchange and the call with which to try the command `name` once."""

    def busy_retries(self, timeout: float) -> Callable[[], bool] | None:
        """Return what tells whether to try again after each `Busy`, or None to ask the clock."""

    def joins_midway(self) -> bool:
        """Tell whether the connection just made stands for one that had already run commands."""


def _sleep(seconds: float) -> None:
    if seconds > 0:
        sleep(seconds)


def closed_error(name: str) -> LinkError:
    """Return the error for a call that `close()` ends."""
    return LinkError(f"The client for {name} was closed during the call.")

"""What every link to a device can do, and what a link that carries a stream of bytes adds."""

from __future__ import annotations

import errno
from abc import ABC, abstractmethod
from time import monotonic

from .._core import forks
from .._core.call import SLICE, Call, News
from .._core.journal import Journal
from ..errors import LinkError, ReplyTimeout

#: This program, the whole system, or the sockets of Windows can open nothing more.
_NO_DESCRIPTOR_LEFT = (errno.EMFILE, errno.ENFILE, 10024)


def descriptor_shortage(error: BaseException) -> str:
    """Return advice if `error` came from too many open files and connections, or else ""."""
    if getattr(error, "errno", None) not in _NO_DESCRIPTOR_LEFT:
        return ""
    return (
        "The cause is on this computer, which lets the program open no more files or connections. "
        "Close the clients and files that it no longer uses, or raise the limit (ulimit -n)."
    )


class Link(ABC):
    """A connection that can be made, dropped and made again."""

    #: Whether the last connection was ended by the device or the network, and not by us.
    broke = False
    #: Whether only one process can have this link, so that a forked child cannot open its own.
    exclusive = False
    #: How to wait for a change, on a polled link that learns of one by itself.
    news: News | None = None

    def __init__(self, name: str, journal: Journal) -> None:
        self.name = name
        self.journal = journal
        self.connected = False
        forks.watch(self)

    @abstractmethod
    def connect(self, call: Call) -> None:
        """Make the connection, or raise `LinkError`."""

    @abstractmethod
    def drop(self) -> None:
        """End the connection, if there is one. Any thread may call this."""

    def close(self) -> None:
        """End the connection, and release all that the link holds."""
        self.drop()

    def silence(self) -> str:
        """Return a sentence on why the device cannot answer, if the link knows."""
        return ""

    def _after_fork(self) -> None:
        """In a forked child, forget the parent's connection without ending it."""
        self.connected = False

    def lost(self, reason: object) -> LinkError:
        """Return the error for a connection that is of no more use, for `reason`."""
        if self.broke:
            advice = "Check the cable and that the device is running."
        elif self.connected:
            advice = "Check whether the device was restarted."
        else:
            advice = "This client ended it, after an earlier error or unexpected data."
        return LinkError(f"The connection to {self.name} was lost: {reason}. {advice}")


class Stream(Link):
    """A link that carries bytes. One thread may read while another sends."""

    @abstractmethod
    def send(self, data: bytes, call: Call, *, secret: bool = False) -> None:
        """Send all of `data`, and set `call.sent`. A `secret` is kept out of the journal."""

    @abstractmethod
    def poll(self, wait: float = 0.0) -> bytes:
        """Return what arrives within `wait` seconds (at most `SLICE`), or b"" if nothing does."""

    def gather(self, until: float, call: Call) -> bytes:
        """Return the next bytes, or b"" if none have come by `until`."""
        while True:
            call.waiter.check()
            left = until - monotonic()
            data = self.poll(min(max(left, 0.0), SLICE))
            if data or left <= 0:
                return data

    def receive(self, call: Call) -> bytes:
        """Return the next bytes, or raise `ReplyTimeout` at the call's deadline."""
        while (left := call.deadline - monotonic()) > 0:
            call.waiter.check()
            if data := self.poll(min(left, SLICE)):
                return data
        raise self.timed_out()

    def timed_out(self, advice: str = "") -> ReplyTimeout:
        """Return the error for a reply that did not come."""
        advice = advice or "Check that the device is running, and that timeout= is long enough."
        return ReplyTimeout(f"No whole reply came from {self.name} in time. {advice}")

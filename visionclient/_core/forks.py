"""What a forked child does at once, so that it shares nothing with its parent.

A child gets a copy of every socket, and none of the threads. It closes its copies without a word to
the device, and its next call makes a connection of its own. But a client stays the parent's if its
link cannot be opened twice, or if work is under way on it, such as a feeder's production. Then in
the child its calls raise, and `close()` does nothing.
"""

from __future__ import annotations

import contextlib
import os
import weakref
from typing import TYPE_CHECKING, Protocol, TypeVar

from ..errors import Unsafe

if TYPE_CHECKING:
    import io
    import socket


class ForkAware(Protocol):
    def _after_fork(self) -> None:
        """Forget what is the parent's. This must not send, wait or take a lock."""


T = TypeVar("T", bound="ForkAware | socket.socket | io.FileIO")

# A WeakSet would run Python code whenever an item dies, and a Ctrl-C at that moment is lost.
_watched: set[weakref.ref[ForkAware | socket.socket | io.FileIO]] = set()


def watch(item: T) -> T:
    """Return `item`. A forked child closes it if it is a socket or a file, or else tells it."""
    _watched.add(weakref.ref(item, _watched.discard))
    return item


def inherited_error(name: str) -> Unsafe:
    """Return the error for a child that uses its parent's connection to the device `name`."""
    return Unsafe(
        f"The connection to {name} was open when this process was forked, so it belongs to the "
        "parent process. Nothing was sent. Build a new client in this process, or fork first."
    )


def _in_child() -> None:
    for item in [reference() for reference in _watched.copy()]:
        if item is None:
            continue
        if hasattr(item, "_after_fork"):
            item._after_fork()
        else:
            with contextlib.suppress(OSError):
                item.close()  # Never `shutdown`, which would end the parent's connection too.


if hasattr(os, "register_at_fork"):  # Windows does not fork.
    os.register_at_fork(after_in_child=_in_child)

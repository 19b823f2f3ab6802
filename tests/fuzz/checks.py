"""What the targets share: the properties that they assert, and a link that plays their input."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import attrs

from visionclient import VisionError
from visionclient._core.call import Call
from visionclient._core.journal import Journal
from visionclient.link.base import Stream

T = TypeVar("T")

#: For constructors that want an address. Nothing is dialled.
NOWHERE = ("127.0.0.1", 1)


class Target(NamedTuple):
    """`run` returns what it read, or `Failed`, and raises for a broken promise. Seeds are valid."""

    run: Callable[[bytes], object]
    seeds: list[bytes]


class Failed(NamedTuple):
    """An error that the parser may raise."""

    kind: type[Exception]


def outcome(action: Callable[[], T], allowed: type[Exception] = VisionError) -> T | Failed:
    """Return the value, which must hold only finite numbers, or the allowed error."""
    try:
        value = action()
    except allowed as error:
        return Failed(type(error))
    assert finite(value), value
    return value


def finite(value: Any) -> bool:
    """Tell whether no NaN and no infinity is anywhere in `value`."""
    if isinstance(value, float):
        return math.isfinite(value)
    if attrs.has(type(value)):
        value = attrs.astuple(value, recurse=False)
    return not isinstance(value, (tuple, list)) or all(map(finite, value))


def bytewise(data: bytes) -> list[bytes]:
    return [data[at : at + 1] for at in range(len(data))]


def either_way(read: Callable[[list[bytes]], T], data: bytes) -> T | Failed:
    """Return the outcome, which must be the same whole and byte by byte."""
    whole, pieces = outcome(lambda: read([data])), outcome(lambda: read(bytewise(data)))
    assert whole == pieces, (whole, pieces)
    return whole


def choose(options: Sequence[T], data: bytes) -> tuple[T, bytes]:
    """Let the first byte choose an option, and return it with the rest."""
    return options[sum(data[:1]) % len(options)], data[1:]


def numbered(messages: Iterable[bytes]) -> list[bytes]:
    """Put before each message the byte with which `choose` takes the option in the same place."""
    return [bytes([number]) + message for number, message in enumerate(messages)]


def journal() -> Journal:
    return Journal("nowhere")


class Playback(Stream):
    """Gives its pieces, and is then lost."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        super().__init__("nowhere", journal())
        self.pieces = deque(filter(None, pieces))

    def connect(self, call: Call) -> None:
        self.connected = True

    def drop(self) -> None:
        self.connected = False

    def send(self, data: bytes, call: Call, *, secret: bool = False) -> None:
        call.sent = True

    def poll(self, wait: float = 0.0) -> bytes:
        if not self.pieces:
            raise self.lost("the input has ended")
        self.journal.received(self.pieces[0])
        return self.pieces.popleft()

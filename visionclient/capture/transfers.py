"""Reads and writes of a device's memory, as an onlooker sees them on Modbus, S7 and MC."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, TypeVar

import attrs

from .packets import remember

_MAX_OPEN = 64  # Requests that wait for their reply.

R = TypeVar("R")


class Span(NamedTuple):
    """Bytes of one `space`, which is a Modbus unit or an S7 data block. Words are big-endian."""

    space: int
    offset: int
    data: bytes


@attrs.frozen
class Transfer:
    """A request, sent at `asked`, and its reply.

    `shown` describes the request. `refusal` is the device's error, `fault` says why the reply
    cannot be read, and `unusual` why our client would not send the request.
    """

    asked: float
    answered: float
    shown: str
    written: tuple[Span, ...] = ()
    read: tuple[Span, ...] = ()
    refusal: str = ""
    fault: str = ""
    unusual: str = ""


class Onlooker(Protocol):
    """Takes what happens on a connection."""

    has_ended: bool

    def transfer(self, transfer: Transfer) -> None:
        """Take a request with its reply."""

    def interrupt(self) -> None:
        """Learn that some traffic is missing here, or that its effect is not known."""


class NoFrame(Exception):
    """The bytes are not the start of a frame."""


class TransferFollower(ABC, Generic[R]):
    """Cuts one connection into frames, and pairs each request, of type `R`, with its reply."""

    protocol: str

    def __init__(self, onlooker: Onlooker, from_start: bool) -> None:
        self._onlooker = onlooker
        self._buffers = {False: bytearray(), True: bytearray()}
        #: For each side, whether its next bytes are surely the start of a frame.
        self._in_step = {False: from_start, True: from_start}
        self._open: dict[int, tuple[float, R]] = {}

    @abstractmethod
    def _frame_size(self, from_device: bool, data: bytes) -> int:
        """Return the size of the first frame, or 0 if it is not whole. Raises `NoFrame`."""

    @abstractmethod
    def _frame(self, from_device: bool, time: float, frame: bytes) -> None:
        """Take one frame, and call `_asked` or `_answered`."""

    @abstractmethod
    def _transfer(self, asked: float, request: R, answered: float, reply: bytes) -> Transfer:
        """Read a reply, which may be malformed. It is empty if none came."""

    def feed(self, from_device: bool, time: float, data: bytes) -> None:
        """Take the next bytes of one side."""
        buffer = self._buffers[from_device]
        buffer += data
        while buffer:
            try:
                size = self._frame_size(from_device, bytes(buffer[:2048]))
            except NoFrame:
                self._not_a_frame(from_device, time)
                return
            if not size:
                return
            frame = bytes(buffer[:size])
            del buffer[:size]
            self._in_step[from_device] = True
            self._frame(from_device, time, frame)

    def gap(self, from_device: bool, time: float) -> None:
        """Start again at the next packet, which will most likely begin with a frame."""
        self._buffers[from_device].clear()
        self._in_step[from_device] = False
        self._open.clear()
        self._onlooker.interrupt()

    def settle(self, now: float) -> None:
        """A frame says where it ends, so nothing waits here."""

    def close(self, ended: bool) -> None:
        """A write that got no reply may have been stored or not."""
        if ended and self._buffers[True] and self._in_step[True]:
            self._malformed(max((asked for asked, _ in self._open.values()), default=0.0), "is cut")
        for asked, request in self._open.values():
            if self._transfer(asked, request, asked, b"").written:
                self._onlooker.interrupt()
        self._onlooker.has_ended = ended

    def _asked(self, number: int, time: float, request: R) -> None:
        remember(self._open, number, (time, request), _MAX_OPEN)

    def _answered(self, number: int, time: float, reply: bytes) -> None:
        if number in self._open:
            asked, request = self._open.pop(number)
            self._onlooker.transfer(self._transfer(asked, request, time, reply))
        elif self._open and self._in_step[False]:
            self._malformed(time, "has the number of no request")

    def _not_a_frame(self, from_device: bool, time: float) -> None:
        if self._in_step[from_device] and from_device:
            self._malformed(time, f"is no {self.protocol} frame")
        elif self._in_step[from_device]:
            shown = f"{len(self._buffers[False])} bytes"
            unusual = f"it is no {self.protocol} frame"
            self._onlooker.transfer(Transfer(time, time, shown, unusual=unusual))
        self.gap(from_device, time)

    def _malformed(self, time: float, problem: str) -> None:
        """Report a reply that belongs to no request for certain, beside the oldest one."""
        transfer = Transfer(time, time, "")
        if self._open:
            asked, request = next(iter(self._open.values()))
            transfer = self._transfer(asked, request, time, b"")
        self._onlooker.transfer(attrs.evolve(transfer, fault=f"It {problem}."))

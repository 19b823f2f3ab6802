"""A cyclic process image, behind any object that can read the inputs and write the outputs."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from typing import Protocol, TypeVar

from .._core.call import Call, Waiter
from .._core.journal import Journal, log
from .._core.scope import shielded
from ..errors import LinkError, ProtocolError, VisionError
from .base import Link
from .memory import note_write, read_line, reply_line

T = TypeVar("T")

#: The line in a trace that stands for reading the outputs.
READ_BACK = read_line("outputs")


class ImageIO(Protocol):
    """A fieldbus, as the controller sees it. Raise OSError when the bus is down; never block long.

    If it also has `open()`, that is called before the first use and after each failure, and must do
    no harm when it is open already. If it has `close()`, that is called when the client closes.
    An OSError from it is only logged, and any other exception reaches the caller unchanged.

    The methods are called from one thread at a time, but `close()` may come while another waits.

    If it has `read_back_outputs(size)`, that returns the first `size` bytes that the outputs hold
    now. The client then does not write over outputs that hold some other machine's data.
    """

    def read_inputs(self) -> bytes:
        """Return the whole input image, all from one cycle."""

    def write_outputs(self, data: bytes, /) -> None:
        """Set the whole output image, which then goes out in every cycle."""


class ImageLink(Link):
    """Gives an `ImageIO` our errors and our journal, and leaves its outputs at rest.

    Outputs outlast a connection: a PLC or a card goes on sending the last ones.
    """

    exclusive = True

    def __init__(self, io: ImageIO, input_size: int, journal: Journal) -> None:
        if not all(callable(getattr(io, name, None)) for name in ("read_inputs", "write_outputs")):
            raise TypeError("io must have read_inputs() and write_outputs(data)")
        super().__init__(journal.address, journal)
        self._io = io
        self._input_size = input_size
        self._waiter = Waiter(self.name)  # That of the call which connected.
        self._opened = False  # From the first `connect` until `close`.
        self._in_use = False  # From each `connect` until `drop`.
        self._rest: bytes | None = None  # What is still to be written when the link is dropped.
        self._written: set[bytes] = set()  # The last outputs that went out, and any tried since.
        self._turn = threading.RLock()  # `close` may write, and `io` need not be thread-safe.

    def connect(self, call: Call) -> None:
        self._waiter = call.waiter
        self._opened = True
        self._use(lambda: self._optional("open"))
        self._opened = True  # Again, in case `close` came just before `open` and so missed it.
        if call.waiter.closed:
            self.close()
            call.waiter.check()
        self.connected = self._in_use = True
        self.broke = False
        self.journal.note("open")

    def drop(self) -> None:
        if self._in_use:
            self._come_to_rest()
            self._in_use = False
        if self.connected:
            self.connected = False
            self.journal.note("drop")

    def close(self) -> None:
        self._in_use = self._opened  # One more try, if the bus was down at the last `drop`.
        super().close()
        if self._opened:
            self._opened = False
            try:
                with shielded():
                    self._optional("close")
            except OSError as error:  # The bus is down, so there is nothing left to close.
                log.info("The bus behind %s was down when it was closed: %s", self.name, error)

    def read(self) -> bytes:
        """Return the inputs."""
        data = self._use(self._read)
        if len(data) != self._input_size:
            raise ProtocolError(
                f"The input image has {len(data)} bytes, and the layout says {self._input_size}."
            )
        return data

    def read_back(self, size: int) -> bytes:
        """Return the outputs as they are now, or b"" if `io` cannot read them."""
        return self._use(lambda: self._read_back(size))

    def write(self, data: bytes, rest: bytes) -> None:
        """Set the outputs. If the link is dropped before the next write, they become `rest`."""
        if data != rest:
            self._rest = rest
        self._use(lambda: self._write(data))
        if data == rest:
            self._rest = None

    def _read(self) -> bytes:
        self.journal.sent(read_line(""))  # First, so that a trace tells which access failed.
        data = bytes(self._io.read_inputs())
        self.journal.received(reply_line(data))
        return data

    def _read_back(self, size: int) -> bytes:
        if not hasattr(self._io, "read_back_outputs"):
            return b""
        self.journal.sent(READ_BACK)
        data = bytes(self._io.read_back_outputs(size))
        self.journal.received(reply_line(data))
        return data

    def _write(self, data: bytes) -> None:
        note_write(self.journal, "", data)
        self._written.add(data)
        self._io.write_outputs(data)
        self._written = {data}

    def _come_to_rest(self) -> None:
        if self._rest is None:
            return
        # The failure that led here is the one to report.
        with self._turn, shielded(), contextlib.suppress(Exception):
            if self._opened and (rest := self._rest):
                if not self.connected:
                    self._optional("open")
                    self.connected = True
                    self.journal.note("open")
                try:
                    found = self._read_back(len(rest))
                    if not found or found in self._written:  # Or they are no longer ours.
                        self._write(rest)
                except Exception:
                    self.connected = False
                    self.journal.note("lost")
                    raise
                self._rest = None

    def _optional(self, method: str) -> None:
        if hasattr(self._io, method):
            getattr(self._io, method)()

    def _use(self, action: Callable[[], T]) -> T:
        with self._turn:
            self._waiter.check()
            try:
                return action()
            except BaseException as error:
                if self.connected:  # Even Ctrl-C may leave `io` halfway through a request.
                    self.connected = False
                    self.journal.note("lost")
                if not isinstance(error, OSError):
                    raise
                self.broke = True
                if isinstance(error, VisionError):
                    raise
                raise LinkError(f"The bus behind {self.name} is down: {error}") from error

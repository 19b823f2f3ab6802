"""A serial line, through pyserial."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from time import monotonic, sleep
from typing import Any, TypeVar

from .._core.call import SLICE, Call
from .._core.journal import Journal, with_cause
from ..errors import LinkError, ReplyTimeout
from .base import Stream, descriptor_shortage

A = TypeVar("A")
T = TypeVar("T")

_TICK = 0.002  # Two characters at 9600 baud. Polling is the one wait that every pyserial URL has.
_STALL = 1.0  # Seconds in which a port that works takes a piece, which is 0.1 s of line time.


class SerialLink(Stream):
    """A port by its name or pyserial URL.

    A line has no connection to drop: `drop` only marks it, and the protocol above must then get
    back in step by itself.
    """

    exclusive = True

    def __init__(self, url: str, settings: dict[str, Any], journal: Journal) -> None:
        try:
            import serial
        except ImportError:
            raise ImportError(
                "RS-232 needs pyserial: pip install pyserial, or install visionclient[serial]."
            ) from None
        super().__init__(url, journal)
        if not url.lower().startswith("rfc2217:"):  # That one refuses it, and has a limit anyway.
            settings = {"write_timeout": _STALL, **settings}
        # Two clients on one port would read each other's replies.
        settings = {"exclusive": True, **settings}
        try:
            self._port = serial.serial_for_url(url, do_not_open=True, timeout=0, **settings)
        except OSError as error:  # hwgrep:// looks for its port at once.
            raise self._cannot_open(error) from None
        self._piece = max(1, self._port.baudrate // 100)
        self._using = threading.RLock()
        self._early = b""  # What `connect` has read, and `poll` has yet to return.
        self._opener: threading.Thread | None = None  # Until `connect` has taken its result.
        self._failure: Exception | None = None

    def connect(self, call: Call) -> None:
        with self._using:
            call.waiter.check()
            if self._port.is_open and not self._opener:
                # It may have gone while it was dropped: then open it anew.
                self.connected = True
                with contextlib.suppress(LinkError):
                    until = monotonic() + _TICK * 10
                    while data := self._read():
                        self._early += data
                        if monotonic() >= until:
                            break
            if self._opener or not self._port.is_open:
                self._early = b""
                self._open(call)
                try:
                    self._port.reset_input_buffer()
                except Exception as error:
                    self._release("lost")
                    raise self._cannot_open(error) from None
                self.journal.note("open")
            self.connected, self.broke = True, False

    def drop(self) -> None:
        self.connected = False

    def close(self) -> None:
        super().close()
        self._release("drop")

    def _after_fork(self) -> None:
        self.connected, self._using, self._opener = False, threading.RLock(), None
        # pyserial shuts a network port down when it closes it, and even when the child exits.
        if sock := getattr(self._port, "_socket", None):
            sock.close()
            self._port.is_open = False
        elif getattr(self._port, "fd", None) is not None:
            with contextlib.suppress(Exception):
                self._port.close()  # Or the child's copy would keep the port locked.

    def send(self, data: bytes, call: Call, *, secret: bool = False) -> None:
        call.waiter.check()
        call.sent = True
        if secret:
            self.journal.sent(b"", event="secret")
        else:
            self.journal.sent(data)
        # A write holds the port, so a long one would keep out the deadline, `close` and a reader.
        for start in range(0, len(data), self._piece):
            call.waiter.check()
            if start and monotonic() >= call.deadline:
                raise ReplyTimeout(f"{self.name} did not take the command in time. Raise timeout=.")
            self._use(self._port.write, data[start : start + self._piece])

    def poll(self, wait: float = 0.0) -> bytes:
        until = monotonic() + wait
        data, self._early = self._early or self._read(), b""
        while not data:
            if monotonic() >= until:
                return b""
            sleep(_TICK)
            data = self._read()
        self.journal.received(data)
        return data

    def _open(self, call: Call) -> None:
        """Open the port in a thread, since pyserial waits 5 s or more for a network URL.

        An attempt that outlasts the deadline goes on, and the next call waits for the same one.
        """
        while True:
            if not (self._opener and (self._opener.is_alive() or self._port.is_open)):
                self._opener = threading.Thread(
                    target=self._try_to_open, args=(call,), name="visionclient-serial", daemon=True
                )
                self._opener.start()
            while self._opener.is_alive():
                self._opener.join(min(SLICE, max(call.deadline - monotonic(), _TICK)))
                call.waiter.check()
                if monotonic() >= call.deadline and self._opener.is_alive():
                    raise self._cannot_open("no answer in time")
            self._opener = None
            if self._failure:
                raise self._cannot_open(self._failure)
            if self._port.is_open:
                return
            call.waiter.check()

    def _try_to_open(self, call: Call) -> None:
        self._failure = None
        try:
            self._port.open()
            if call.waiter.closed:
                self._port.close()
        except Exception as error:  # Each of pyserial's back ends has errors of its own.
            self._failure = error

    def _cannot_open(self, error: Exception | str) -> LinkError:
        advice = "Check the name, and that no other client or program has the port open."
        if isinstance(error, Exception):
            advice = _too_many_files(error) or advice
        failure = LinkError(f"Cannot open {self.name}: {error}. {advice}")
        return with_cause("no_connection", failure)

    def _read(self) -> bytes:
        return bytes(self._use(self._port.read, 4096))

    def _use(self, operation: Callable[[A], T], argument: A) -> T:
        with self._using:
            if not self.connected:
                raise self.lost("it has ended")
            try:
                return operation(argument)
            except Exception as error:
                self.broke = True
                self._release("lost")
                if advice := _too_many_files(error):
                    raise LinkError(f"Cannot use {self.name}: {error}. {advice}") from None
                raise self.lost(str(error) or type(error).__name__) from None

    def _release(self, event: str) -> None:
        with self._using, contextlib.suppress(Exception):
            self.connected = False
            if self._port.is_open:
                self.journal.note(event)
                self._port.close()


def _too_many_files(error: BaseException) -> str:
    """Return advice if the program's open files have caused pyserial's `error`, or else ""."""
    if "out of range in select" in str(error):
        return (
            "The cause is on this computer: pyserial cannot work in a program that has over 1,024 "
            "files and connections open. Close some, or open this client before them."
        )
    return descriptor_shortage(error) or descriptor_shortage(error.__context__ or error)

"""A client's traffic, told once to all who want it: the last frames, the log, a trace."""

from __future__ import annotations

import contextlib
import functools
import logging
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING, Any

from .._values.arguments import RecordOption
from ..errors import VisionError
from ..monitoring import PICK, ActivityKind
from . import callbacks
from .causes import Cause, cause_of
from .monitor import Monitor

if TYPE_CHECKING:
    from ..recording.trace import Event
    from ..recording.writer import TraceWriter

log = logging.getLogger("visionclient")

#: The edition of the sequences of requests that this release sends. Release 0.1.0 sent the first.
SEQUENCE = 2

_FRAMES_KEPT = 20
_SHOWN = 200  # bytes of one frame
_WITHHELD = 1 << 20  # bytes of the answer to a password; of a flood, the rest is left out
_MARKS = {"send": ">", "secret": ">", "recv": "<"}
_CHANGES: dict[str, ActivityKind] = {"open": "connected", "drop": "disconnected", "lost": "lost"}


@functools.cache
def _event_class() -> type[Event]:
    """`trace` is slow to import. A trace's writer or a replay has loaded it before any event."""
    from ..recording.trace import Event

    return Event


class Journal:
    """Takes each event on a client's links. `scheme` and `options` say how to build the client."""

    def __init__(
        self,
        scheme: str,
        address: str,
        options: dict[str, Any],
        *,
        record: RecordOption,
        binary: bool = False,
    ) -> None:
        self.scheme = scheme
        self.address = address
        self.options = options
        #: Which sequences the client sends. Only the replay of an older trace lowers it.
        self.sequence = SEQUENCE
        self._binary = binary
        self._frames: deque[list[Any]] = deque([["", "", b""]], maxlen=_FRAMES_KEPT)
        self._withheld: bytearray | None = None
        self._omitted: int | None = None  # Bytes so far, during a transfer that is not recorded.
        self._in_production = False
        self.monitor = Monitor(address)
        #: Each is given every event: the trace's writer, and a replay.
        self.listeners: list[Callable[[Event], None]] = []
        self._trace: TraceWriter | None = None
        if record is not None:
            from ..recording.writer import TraceWriter

            about = {"scheme": scheme, "address": address, "options": options}
            self._trace = TraceWriter(record, about | {"sequence": SEQUENCE, "binary": binary})
            self.listeners.append(self._trace.write)
            weakref.finalize(self, self._trace.close)  # For a program that never calls `close`.

    def replay(self, listener: Callable[[Event], None], sequence: int) -> None:
        """Tell `listener` every event, and have the client send the requests of `sequence`."""
        self.listeners.append(listener)
        self.sequence = sequence
        if self._trace:
            self._trace.about["sequence"] = sequence

    def sent(self, data: bytes, channel: str = "", event: str = "send") -> None:
        """Note bytes that go to the device."""
        self._frames.append([event, channel, data])
        if self.listeners or log.isEnabledFor(logging.DEBUG):
            self._tell(event, data, channel)

    def received(self, data: bytes, channel: str = "") -> None:
        """Note bytes that came from the device."""
        if self._withheld is not None:
            self._withheld += data[: _WITHHELD - len(self._withheld)]
            return
        last = self._frames[-1]
        # A reply that trickles in is one frame, or it would push all others out.
        if last[0] == "recv" and last[1] == channel and last[2][-1:] not in b"\r\n":
            last[2] = last[2][: _SHOWN + 1] + data
        else:
            self._frames.append(["recv", channel, data])
        if self.listeners or log.isEnabledFor(logging.DEBUG):
            self._tell("recv", data, channel)

    def note(self, event: str, text: str = "", channel: str = "", *, first: bool = False) -> None:
        """Note an event that is not traffic; `trace.Event` lists them."""
        log.debug("%s %s%s %s", self.address, f"[{channel}] " if channel else "", event, text)
        if self.listeners:
            first = first and (text == PICK or not self._in_production)
            self._pass_on(event, channel, note=text, first=first)
        if event in _CHANGES:
            self.monitor.connection(_CHANGES[event], channel)

    def failed(self, error: BaseException) -> None:
        """Note the error with which a command has ended."""
        name = type(error).__name__
        text = f"{name}: {error.message if isinstance(error, VisionError) else ''}"
        log.debug("%s error %s", self.address, text)
        if self.listeners:
            self._pass_on("error", note=text, error=name, cause=cause_of(error))

    def production(self, *, runs: bool) -> None:
        """Note the start or the end of production, within which a replay starts only at a pick."""
        if runs != self._in_production:
            self._in_production = runs
            self.note("enter" if runs else "leave")

    @callbacks.contextmanager
    def picking(self) -> Iterator[None]:
        """Note a wait for a part. It sends nothing, but a replay must know which lines it saw."""
        began, error = monotonic(), None
        self.note("call", PICK, first=True)
        try:
            yield
        except BaseException as raised:
            error = raised
            raise
        finally:
            name = "" if error is None else type(error).__name__
            self._pass_on("done", note=PICK, error=name)
            self.monitor.command(PICK, monotonic() - began, error)

    @contextlib.contextmanager
    def bulk(self) -> Iterator[None]:
        """Leave the traffic in this block, such as an image, out of the trace and the log."""
        self._omitted = 0
        try:
            yield
        finally:
            size, self._omitted = self._omitted, None
            self.note("omitted", f"{size} bytes")

    @contextlib.contextmanager
    def hiding(self, secret: bytes) -> Iterator[None]:
        """Keep `secret` out of what is received in this block, should the device echo it."""
        withheld = self._withheld = bytearray()
        try:
            yield
        finally:
            self._withheld = None
            if data := bytes(withheld):
                # An echo that was cut short ends in the start of the secret.
                cut = max(n for n in range(len(secret) + 1) if data.endswith(secret[:n]))
                data = data[: len(data) - cut] + b"***" * bool(cut)
                self.received(data.replace(secret, b"***") if secret else data)

    def last_frames(self) -> tuple[str, ...]:
        """Return the last frames as text, oldest first."""
        return tuple(self._show(*frame) for frame in self._frames.copy() if frame[0])

    def close(self) -> None:
        """Release the trace file. The next event opens it again."""
        self._in_production = False
        self.monitor.closed()
        if self._trace:
            self._trace.close()

    def _tell(self, event: str, data: bytes, channel: str) -> None:
        if (omitted := self._omitted) is not None:
            self._omitted = omitted + len(data)
            return
        if log.isEnabledFor(logging.DEBUG):
            log.debug("%s %s", self.address, self._show(event, channel, data))
        self._pass_on(event, channel, data)

    def _pass_on(
        self,
        kind: str,
        channel: str = "",
        data: bytes = b"",
        note: str = "",
        error: str = "",
        cause: Cause | None = None,
        first: bool = False,
    ) -> None:
        if not self.listeners:
            return
        event = _event_class()(monotonic(), kind, channel, data, note, error, cause, first)
        for listener in self.listeners:
            listener(event)

    def _show(self, event: str, channel: str, data: bytes) -> str:
        if event == "secret":
            body = "(password)"
        elif self._binary:
            body = data[: _SHOWN // 2].hex(" ", -4) + "..." * (len(data) > _SHOWN // 2)
        else:
            body = repr(data[:_SHOWN])[2:-1] + "..." * (len(data) > _SHOWN)
        return f"{_MARKS[event]} {f'[{channel}] ' if channel else ''}{body}"

"""A client's traffic, told once to all who want it: the last frames, the log, a trace."""

from __future__ import annotations

import contextlib
import logging
from collections import deque
from collections.abc import Iterator
from time import monotonic
from typing import Any, Literal, Protocol, TypeVar

import attrs

from ..errors import HeartbeatLost, ReplyTimeout, VisionError
from ..monitoring import PICK, ActivityKind
from .monitor import CommandKey, Monitor

log = logging.getLogger("visionclient")

_FRAMES_KEPT = 20
_SHOWN = 200  # bytes of one frame
_WITHHELD = 1 << 20  # bytes of the answer to a password; of a flood, the rest is left out
_MARKS = {"send": ">", "secret": ">", "recv": "<"}
_CHANGES: dict[str, ActivityKind] = {"open": "connected", "drop": "disconnected", "lost": "lost"}

E = TypeVar("E", bound=BaseException)

#: Why a command failed. A trace holds it, so that a replay can fail in the same way.
#: "no_connection": none could be made. "no_reply": a request got no whole reply in time.
#: "no_result": each poll got its reply, but never the awaited one. "no_heartbeat": the same, and
#: the heartbeat had stopped. "other": the traffic itself shows the cause.
Cause = Literal["no_connection", "no_reply", "no_result", "no_heartbeat", "other"]


def with_cause(cause: Cause, error: E) -> E:
    """Return `error`, marked with a cause that its class does not tell."""
    vars(error)["_cause"] = cause
    return error


def _cause_of(error: BaseException) -> Cause:
    """Return the cause with which `error` was marked, or else that of its class."""
    if isinstance(error, HeartbeatLost):
        return "no_heartbeat"
    cause: Cause = "no_reply" if isinstance(error, ReplyTimeout) else "other"
    return getattr(error, "_cause", cause)


@attrs.frozen
class Event:
    """One line of a trace, `time` seconds into its run.

    `kind` is "send" or "recv" with `data`; "secret" where a password was sent; "open", "drop" (by
    the client) or "lost" for a connection; "call" where the command in `note` starts, and "done"
    or "error" where it ends. `channel` is empty except on a client's second connection.
    "failed" is an error in a result that comes after its command has ended.

    "ready" ends the opening of a connection, "enter" and "leave" enclose a feeder's production, and
    "omitted" stands for a transfer that was not recorded. A call is `first` if a replay can start
    at it. A failure has the name of its class in `error`, and a command's also has a `cause`. In a
    "repeat", the events in `repeated` came `times` more times.
    """

    time: float
    kind: str
    channel: str = ""
    data: bytes = b""
    note: str = ""
    error: str = ""
    cause: Cause | None = None
    first: bool = False
    repeated: tuple[Event, ...] = attrs.field(default=(), repr=False)
    times: int = 0


class Listener(Protocol):
    """Is given every event of a client: a trace's writer, or a replay."""

    def write(self, event: Event) -> None:
        """Take an event, in the thread in which it happened. Its time is a monotonic one."""

    def close(self) -> None:
        """Release what is held, because the client was closed. More events may follow."""


class Journal:
    """Takes each event on the links to the device at `address`.

    `binary` traffic is shown in hexadecimal. Images and files are shown only with `transfers`.
    """

    def __init__(self, address: str, *, binary: bool = False, transfers: bool = False) -> None:
        self.address = address
        self.monitor = Monitor(address)
        self.listeners: list[Listener] = []
        self._binary = binary
        self._shows_transfers = transfers
        self._frames: deque[list[Any]] = deque([["", "", b""]], maxlen=_FRAMES_KEPT)
        self._withheld: bytearray | None = None
        self._omitted: int | None = None  # Bytes so far, during a transfer that is not recorded.
        self._in_production = False

    def sent(self, data: bytes, channel: str = "", event: str = "send") -> None:
        """Note bytes that go to the device."""
        self._frames.append([event, channel, data])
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
        self._tell("recv", data, channel)

    def note(self, event: str, text: str = "", channel: str = "", *, first: bool = False) -> None:
        """Note an event that is not traffic; `Event` lists them."""
        log.debug("%s %s%s %s", self.address, f"[{channel}] " if channel else "", event, text)
        first = first and (text == PICK or not self._in_production)
        self._pass_on(event, channel, note=text, first=first)
        if event in _CHANGES:
            self.monitor.connection(_CHANGES[event], channel)

    def failed(self, error: BaseException) -> None:
        """Note the error with which a command has ended."""
        name = type(error).__name__
        text = f"{name}: {error.message if isinstance(error, VisionError) else ''}"
        log.debug("%s error %s", self.address, text)
        self._pass_on("error", note=text, error=name, cause=_cause_of(error))

    def failed_later(self, command: str, error: BaseException, part_id: str, channel: str) -> None:
        """Note that the result of a command which has already ended is an error."""
        name = type(error).__name__
        text = f"{command}: {name}: {error.message if isinstance(error, VisionError) else ''}"
        log.debug("%s [%s] failed %s", self.address, channel, text)
        self._pass_on("failed", channel, note=text, error=name)
        self.monitor.failed_later(CommandKey(command), error, part_id)

    def production(self, *, runs: bool) -> None:
        """Note the start or the end of production, within which a replay starts only at a pick."""
        if runs != self._in_production:
            self._in_production = runs
            self.note("enter" if runs else "leave")

    @contextlib.contextmanager
    def picking(self) -> Iterator[None]:
        """Note a wait for a part. It sends nothing, but a replay must know which lines it saw."""
        began = monotonic()
        error = None
        self.note("call", PICK, first=True)
        try:
            yield
        except BaseException as raised:
            error = raised
            raise
        finally:
            name = "" if error is None else type(error).__name__
            self._pass_on("done", note=PICK, error=name)
            self.monitor.command(CommandKey(PICK), monotonic() - began, error)

    @contextlib.contextmanager
    def bulk(self) -> Iterator[None]:
        """Leave the traffic in this block, such as an image, out of the trace and the log."""
        if self._shows_transfers:
            yield
            return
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
                if cut:
                    data = data[:-cut] + b"***"
                self.received(data.replace(secret, b"***") if secret else data)

    def last_frames(self) -> tuple[str, ...]:
        """Return the last frames as text, oldest first."""
        return tuple(self._show(*frame) for frame in self._frames.copy() if frame[0])

    def close(self) -> None:
        """Release the trace file. The next event opens it again."""
        self._in_production = False
        self.monitor.closed()
        for listener in self.listeners:
            listener.close()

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
        event = Event(monotonic(), kind, channel, data, note, error, cause, first)
        for listener in self.listeners:
            listener.write(event)

    def _show(self, event: str, channel: str, data: bytes) -> str:
        if event == "secret":
            body = "(password)"
        elif self._binary:
            body = data[: _SHOWN // 2].hex(" ", -4)
            if len(data) > _SHOWN // 2:
                body += "..."
        else:
            body = repr(data[:_SHOWN])[2:-1]
            if len(data) > _SHOWN:
                body += "..."
        return f"{_MARKS[event]} {f'[{channel}] ' if channel else ''}{body}"

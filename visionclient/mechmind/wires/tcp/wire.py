"""The Standard Interface over TCP, in ASCII or HEX."""

from __future__ import annotations

from ...._core.call import Call, Waiter
from ....errors import ProtocolError, ReplyTimeout
from ....link.lines import shown
from ....link.tcp import TcpLink
from ...commands import NOTIFY, STATUS, on_wire
from ...versions import Version
from ..base import Fields, Reply, Request, Wire
from . import ascii, hex
from .late_requests import LateRequests
from .reader import Reader

_IDLE_READS = 32  # More than this without a pause is a flood, not a few notifications.


class TcpWire(Wire):
    """`order` is None for ASCII. A HEX request is filled with zeros to `size` bytes."""

    link: TcpLink

    def __init__(
        self,
        link: TcpLink,
        version: Version,
        order: hex.ByteOrder | None,
        size: int,
    ) -> None:
        super().__init__(version)
        self.link = link
        self.commands = on_wire("hex" if order else "tcp")
        self.notifications_expire = version.polls_notifications
        self._order = order
        self._size = size
        self._has_answered = False
        self._late = LateRequests(link, lambda: self.projects.record)
        self._reader = self._new_reader()

    def begin(self, call: Call) -> None:
        self._reader = self._new_reader()

    def await_abandoned(self, source: int | None, waiter: Waiter) -> None:
        self._late.wait(source, waiter)

    def wind_down(self) -> None:
        self._late.look_for_answers()

    def in_step(self) -> bool:
        for _ in range(_IDLE_READS):
            self._reader.take(None)  # Raises for anything but notifications and filling.
            if not (data := self.link.poll()):
                return True
            self._reader.feed(data)
        return False

    def encode(self, command: int, fields: Fields) -> bytes:
        if self._order is None:
            return ascii.encode(command, fields)
        return hex.encode(command, fields, self._order, self._size)

    def exchange(self, request: Request, call: Call) -> Reply:
        note = self._late.sending(request, call)
        try:
            if request.command == NOTIFY and not self.version.polls_notifications:
                self._finish_notification(call)
                return Reply(0, 0)
            self.link.send(request.payload, call)
            reply = self._reader.take(request)
            while reply is None:
                reply = self._read(request, call)
        except BaseException as error:
            has_arrived = isinstance(error, ProtocolError) or self._reader.buffer.strip(b"\0")
            if has_arrived or self.link.broke or not call.sent:
                self._late.settled(note)
            else:
                self._late.given_up(note, call)
            if isinstance(error, ReplyTimeout) and (advice := self._advice_on_timeout()):
                raise self.link.timed_out(advice) from None
            raise
        self._late.settled(note)
        self._has_answered = True
        return reply

    def _new_reader(self) -> Reader:
        if self._order is None:
            return ascii.AsciiReader(self.version, self.notifications.append)
        return hex.HexReader(self.version, self.notifications.append, self._order)

    def _finish_notification(self, call: Call) -> None:
        """Version 1.6 is not asked for its messages. But one that has come may lack an end mark."""
        while self._reader.needs_question or self._reader.open_questions:
            self._read(None, call)

    def _read(self, request: Request | None, call: Call) -> Reply | None:
        reader = self._reader
        if reader.needs_question:
            # 901 changes nothing, and its answer shows that the message before it has ended.
            self.link.send(self.encode(STATUS, {}), call.aside())
            reader.note_question()
        reader.feed(self.link.receive(call))
        return reader.take(request)

    def _advice_on_timeout(self) -> str:
        """Say what has come so far, since a reply that began is no sign of a dead device."""
        begun = self._reader.buffer.strip(b"\0")
        if self._reader.open_questions:
            return (
                "A reply came that has no end mark. The device was asked 901 to show that the "
                "reply is whole, and no answer to that could be read."
            )
        if begun and self._order is None and self.version.ends_lines:
            return (
                f"The reply {shown(begun)} came, but it has no line end. Either it was cut short, "
                'or the software is older than 1.8: then give version="1.6" or "1.7".'
            )
        if begun:
            return f"The reply {shown(begun)} came, but it is shorter than it must be."
        if not self._has_answered:
            options = "format=, byte_order= and hex_size=" if self._order else "format="
            return (
                "Check that the device is running, and that timeout= is long enough. It has "
                f"not answered yet, so check the port and {options} too."
            )
        return ""

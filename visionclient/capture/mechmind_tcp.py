"""Mech-Mind's Standard Interface over TCP, in ASCII or HEX.

Each exchange is tried as the client of each version would handle it. The versions that fail are
ruled out, and an exchange that fails with every version that is left is a finding.
"""

from __future__ import annotations

import contextlib
import re
import struct
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import attrs

from ..errors import ProtocolError, VisionError
from ..mechmind import commands, typed_request
from ..mechmind.commands import COMMANDS, NOTIFY
from ..mechmind.versions import VERSIONS, Version, parse_version
from ..mechmind.wires.base import Fields, Page, Reply, Request
from ..mechmind.wires.tcp import ascii, hex
from ..mechmind.wires.tcp.reader import Reader
from . import mechmind
from .exchanges import Exchange, ExchangeTranscript, NextRequest
from .mechmind_conduct import MechMindConduct
from .packets import Endpoint
from .results import CapturedMessage
from .transcript import (
    NO_REPLY,
    NOT_CAPTURED,
    NOT_KNOWN,
    UNREADABLE,
    Piece,
    Settings,
    cannot_send,
    difference,
    hexadecimal,
    milliseconds,
    refused,
    text,
    with_finding,
)

_NEWEST_FIRST = tuple(parse_version(f"{a}.{b}") for a, b in sorted(VERSIONS, reverse=True))
_ASCII_REQUEST = re.compile(rb"\s*([0-9]{3})\s*(,|$|\r|\n)")
_PUSHED = re.compile(rb"\A(?:[\s,]*601\s*,\s*\d+)*[\s,]*")
_ORDERS: tuple[hex.ByteOrder, ...] = ("big", "little")
_MAY_BE_FILLING = ("joints", "flange", "sections")
_LONGEST_REQUEST = 2000


class _Trial(NamedTuple):
    """What the reader of one version made of the device's bytes. `time` is when it was done."""

    reply: Reply | None
    time: float
    notifications: list[tuple[float, int]]
    error: str


class _Sent(NamedTuple):
    """A request as text, as the client holds it, and each version's finding about it."""

    shown: str
    request: Request | None
    findings: dict[Version, str]


class _TcpTranscript(ExchangeTranscript):
    vendor = protocol = "Mech-Mind"

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        #: The versions that fit the device's replies. They keep their order, newest first.
        self._versions = _NEWEST_FIRST
        #: The versions that also fit the requests which the device has run.
        self._likely = _NEWEST_FIRST
        self._page_size = 0
        self._has_ended_a_line = False
        self._conduct = MechMindConduct(self)

    @abstractmethod
    def _reader(self, version: Version, set_aside: Callable[[int], None]) -> Reader:
        """Return the client's reader."""

    @abstractmethod
    def _find_reply(self, request: bytes, data: bytes, start: int) -> int | None:
        """Return where the reply to `request` begins, at `start` or later."""

    @abstractmethod
    def _texts(self, data: bytes) -> list[str]:
        """Return each way to write the request as the manual does, the shortest first."""

    @abstractmethod
    def _difference(self, data: bytes, command: int, fields: Fields) -> str:
        """Return how the client's own request would differ."""

    @abstractmethod
    def _shown(self, data: bytes) -> str:
        """Return bytes as text."""

    @abstractmethod
    def _format(self) -> Settings:
        """Return the options that the traffic has shown of the format."""

    def describe(self) -> tuple[str, Settings]:
        names = [".".join(map(str, version.number)) for version in self._likely]
        options = self._format()
        settings = {**options, "version": f"{names[-1]} to {names[0]}"}
        settings["page_size"] = self._page_size or NOT_KNOWN
        if len(names) == 1:
            settings["version"] = names[0]
            options = {"version": names[0], **options}
        return self.url("mechmind+tcp", options), settings

    def cut_off(self) -> None:
        self._conduct.cut_off()

    def finish(self) -> None:
        self._conduct.finish()

    def reply_size(self, request: bytes, data: bytes, later: list[NextRequest]) -> int | None:
        """A reply ends where that of a later request begins."""
        own = self._find_reply(request, data, 0)
        starts = []
        for other in later:
            earliest = other.earliest if own is None else max(other.earliest, own + 1)
            starts.append(self._find_reply(other.request, data, earliest))
        return min((start for start in starts if start is not None), default=None)

    def read(self, exchange: Exchange) -> None:
        shown, request, findings = self._read_request(exchange.request)
        message = CapturedMessage(exchange.time, str(request.command) if request else "", shown)
        if exchange.damaged or (request is None and exchange.may_lack_start):
            self._conduct.lose_track()
            if exchange.request or exchange.replies:
                self.add(attrs.evolve(message, meaning=NOT_CAPTURED))
            return
        message = attrs.evolve(message, reply=self._shown(exchange.reply))
        if exchange.request and request is None:
            finding = cannot_send("it is no command of the Standard Interface")
            self.add(attrs.evolve(message, finding=finding))
            self._conduct.malformed(message)
            return
        trial = self._read_reply(request, exchange)
        if request:
            self._add_command(message, request, findings, trial, exchange)
        elif trial.error:
            self.add(attrs.evolve(message, meaning=UNREADABLE, finding=refused(trial.error)))
        for time, number in trial.notifications:
            self.add(mechmind.notification(time, number))

    def _add_command(
        self,
        message: CapturedMessage,
        request: Request,
        findings: dict[Version, str],
        trial: _Trial,
        exchange: Exchange,
    ) -> None:
        reply = trial.reply
        points = None
        if reply and reply.status in COMMANDS[request.command].success:
            self._prefer(lambda version: not findings.get(version))
        if all(findings.get(version) for version in self._likely):
            message = with_finding(message, findings[self._likely[0]])
        if reply:
            points = _points(reply)
            message = attrs.evolve(message, ms=milliseconds(exchange.time, trial.time))
            message = _with_reply(message, request, reply, self._likely[0])
            self.understood(message.command)
        elif trial.error:
            message = with_finding(attrs.evolve(message, meaning=UNREADABLE), refused(trial.error))
            if request.command in mechmind.MAIN_COMMANDS:
                self.not_understood(message.command)
        else:
            meaning = NOT_CAPTURED if exchange.may_lack_end else NO_REPLY
            message = attrs.evolve(message, meaning=meaning)
        self.add(message)
        # 901 only reads. Its answer is a sure way to see where the last reply ends.
        if exchange.overtook and request.command != commands.STATUS:
            self.fail_for_haste(message, self._read_request(exchange.overtook).shown)
        self._conduct.command(message, request, points)

    def _read_request(self, data: bytes) -> _Sent:
        texts = self._texts(data) if 0 < len(data) <= _LONGEST_REQUEST else []
        if not texts:
            return _Sent(self._shown(data), None, {})
        findings: dict[Version, str] = {}
        for written in texts:
            request = None
            for version in _NEWEST_FIRST:
                try:
                    command, fields = typed_request.parse(written, version)
                    findings[version] = self._difference(data, command, fields)
                    request = request or Request.of(command, fields)
                except (ValueError, VisionError) as error:
                    findings[version] = cannot_send(error)
            if request:
                return _Sent(written, request, findings)
        return _Sent(texts[0], _as_far_as_readable(texts[0]), findings)

    def _read_reply(self, request: Request | None, exchange: Exchange) -> _Trial:
        first = self._try(self._likely[0], request, exchange)
        is_open = exchange.may_lack_end and not (first.reply or first.error)
        if not exchange.replies or (is_open and self.total):
            return first
        trials = {self._likely[0]: first}
        if self._may_tell_versions_apart(first, request):
            trials = {version: self._try(version, request, exchange) for version in self._versions}
        good = [
            version
            for version, trial in trials.items()
            if not trial.error and (trial.reply or request is None)
        ]
        if not good:
            return first
        if len(trials) > 1:
            self._rule_out(lambda version: version in good)
        trial = trials.get(self._likely[0], first)
        self._learn(request, trial, exchange.replies)
        return trial

    def _may_tell_versions_apart(self, first: _Trial, request: Request | None) -> bool:
        """The versions differ only in their line ends and in the replies that hold one point."""
        if first.reply is None and self._has_ended_a_line:
            return False  # This device ends its lines, so the reply is cut short.
        if request is None:
            return bool(first.error)
        return first.reply is None or COMMANDS[request.like].paging == "points"

    def _try(self, version: Version, request: Request | None, exchange: Exchange) -> _Trial:
        notifications: list[tuple[float, int]] = []
        time = answered_at = exchange.time
        reader = self._reader(version, lambda number: notifications.append((time, number)))
        reply: Reply | None = None
        try:
            for time, data in exchange.replies:
                reader.feed(data)
                if request and reply is None:
                    reply = reader.take(request)
                    answered_at = time
                if reply or not request:
                    reader.take(None)
            if request and reply is None:
                reply = reader.take(request, at_end=True)
            if reply or not request:
                reader.take(None, at_end=True)
        except ProtocolError as error:
            return _Trial(None, time, notifications, error.message)
        has_begun = reader.buffer or (exchange.replies and not notifications)
        if request and not reply and has_begun and not exchange.may_lack_end:
            problem = "It stops before its end, so the client would wait for more."
            return _Trial(None, time, notifications, problem)
        return _Trial(reply, answered_at, notifications, "")

    def _learn(self, request: Request | None, trial: _Trial, replies: list[Piece]) -> None:
        if trial.notifications:
            self._prefer(lambda version: not version.polls_notifications)
        if request is None or trial.reply is None:
            return
        row = COMMANDS[request.command]
        status = trial.reply.status
        body = trial.reply.body
        if status in row.success:
            self._rule_out(lambda version: version.number >= row.since)
        if status == commands.READY_WITH_FLAGS:
            self._rule_out(lambda version: version.number >= (2, 2))
        if request.command == NOTIFY:
            self._rule_out(lambda version: version.polls_notifications)
        if isinstance(body, Page) and not body.done and COMMANDS[request.like].paging == "pages":
            self._page_size = max(self._page_size, len(body.points))

    def _rule_out(self, fits: Callable[[Version], bool]) -> None:
        self._versions = tuple(filter(fits, self._versions)) or self._versions
        likely = tuple(version for version in self._likely if version in self._versions)
        self._likely = likely or self._versions

    def _prefer(self, fits: Callable[[Version], bool]) -> None:
        self._likely = tuple(filter(fits, self._likely)) or self._likely


class AsciiTranscript(_TcpTranscript):
    """The ASCII format."""

    @staticmethod
    def is_command(request: bytes) -> bool:
        match = _ASCII_REQUEST.match(request)
        return match is not None and int(match[1]) in COMMANDS

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Tell whether the reply repeats the number of a known command."""
        if not AsciiTranscript.is_command(request):
            return False
        # Without the status, a reply and the next request would pass, with their roles swapped.
        if re.match(rb"\s*\d+\s*,\s*\d{4}|\s*601\s*,\s*\d", request):
            return False
        return _reply_start(request).search(reply) is not None

    def is_answered(self, request: bytes, data: bytes) -> bool:
        """A reply that has begun counts, since an unmarked one shows no end."""
        if request.strip().startswith(b"601"):
            return bool(data.strip())
        return bool(_PUSHED.sub(b"", data))

    def is_whole(self, request: bytes, data: bytes) -> bool:
        if not self.is_answered(request, data):
            return False
        if data.endswith((b"\r", b"\n")):
            return True
        # Without a line end, only the last value can still be on its way. After a comma none is.
        parsed = self._read_request(request).request
        exchange = Exchange(0.0, request, [Piece(0.0, data)])
        is_complete = parsed is None or self._try(_NEWEST_FIRST[-1], parsed, exchange).reply
        return bool(is_complete) and (data.endswith(b",") or data.count(b",") == 1)

    def _find_reply(self, request: bytes, data: bytes, start: int) -> int | None:
        match = _reply_start(request).search(data, start)
        return match.start() if match else None

    def _reader(self, version: Version, set_aside: Callable[[int], None]) -> Reader:
        return ascii.AsciiReader(version, set_aside)

    def _texts(self, data: bytes) -> list[str]:
        return [data.decode(errors="replace").strip("\0\r\n ,")] if self.is_command(data) else []

    def _difference(self, data: bytes, command: int, fields: Fields) -> str:
        return difference(data, ascii.encode(command, fields))

    def _shown(self, data: bytes) -> str:
        return text(data)

    def _format(self) -> Settings:
        return {"format": "ascii"}

    def _learn(self, request: Request | None, trial: _Trial, replies: list[Piece]) -> None:
        super()._learn(request, trial, replies)
        if trial.reply and replies[-1].data.endswith((b"\r", b"\n")):
            self._has_ended_a_line = True
        if trial.reply:
            self._prefer(lambda version: version.ends_lines == self._has_ended_a_line)


class HexTranscript(_TcpTranscript):
    """The HEX format. The first whole requests give the byte order and the size."""

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        self._order: hex.ByteOrder = "big"
        self._size = 0
        self._knows_size = False

    @staticmethod
    def is_command(request: bytes) -> bool:
        return _byte_order(request) is not None

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Tell whether the reply repeats the number of a known command, with a status after it."""
        order = _byte_order(request)
        start = reply.find(request[:4])
        if order is None or start < 0 or len(reply) < start + 8:
            return False
        status = int.from_bytes(reply[start + 4 : start + 8], order)
        return 1000 <= status < 10_000 and int.from_bytes(request[4:8], order) < 1000

    def requests(self, data: bytes) -> list[bytes]:
        """Several requests in one go show by a command's number at each multiple of the size."""
        for size in (self._size, 64, 56, 660):
            if size and len(data) % size == 0:
                pieces = [data[at : at + size] for at in range(0, len(data), size)]
                if all(map(self.is_command, pieces)):
                    return pieces
        return [data]

    def is_answered(self, request: bytes, data: bytes) -> bool:
        data = data.lstrip(b"\0")
        is_only_pushed = self._find_reply(request, bytes(3) + data + bytes(4), 0) is None and any(
            data.startswith(NOTIFY.to_bytes(4, order).strip(b"\0")) for order in _ORDERS
        )
        return bool(data) and not is_only_pushed

    def is_whole(self, request: bytes, data: bytes) -> bool:
        parsed = self._read_request(request).request
        if parsed is None or not self.is_answered(request, data):
            return self.is_answered(request, data)
        trial = self._try(self._likely[0], parsed, Exchange(0.0, request, [Piece(0.0, data)]))
        return trial.reply is not None

    def read(self, exchange: Exchange) -> None:
        data = exchange.request
        if not (self._knows_size or exchange.damaged) and (order := _byte_order(data)):
            # A pose may take up all of the size, or be zeros that look like filling.
            fields = COMMANDS[int.from_bytes(data[:4], order)].fields
            self._knows_size = not any(":" in field for field in fields)
            is_unfilled = self._knows_size and not data.endswith(bytes(4))
            self._order = order
            self._size = 0 if is_unfilled else len(data)
        super().read(exchange)

    def _find_reply(self, request: bytes, data: bytes, start: int) -> int | None:
        order = _byte_order(request) or self._order
        is_poll = int.from_bytes(request[:4], order) == NOTIFY
        while 0 <= (start := data.find(request[:4], start)) <= len(data) - 8:
            if is_poll or 1000 <= int.from_bytes(data[start + 4 : start + 8], order) < 10_000:
                return start
            start += 1
        return None

    def _reader(self, version: Version, set_aside: Callable[[int], None]) -> Reader:
        return hex.HexReader(version, set_aside, self._order)

    def _texts(self, data: bytes) -> list[str]:
        """Zeros at the end may be values or filling, so each reading is offered."""
        if _byte_order(data) != self._order:
            return []
        prefix = ">" if self._order == "big" else "<"
        command = int.from_bytes(data[:4], self._order)
        written = str(command)
        offset = 4
        texts = []
        for field in COMMANDS[command].fields:
            name, _, count = field.partition(":")
            layout = prefix + (f"{count}f" if count.isdigit() else "i")
            if not any(data[offset:]) and name in _MAY_BE_FILLING:
                texts.append(written)
            if offset + struct.calcsize(layout) > len(data):
                break
            for number in struct.unpack_from(layout, data, offset):
                written += f",{_short(number)}"
            offset += struct.calcsize(layout)
        return [*texts, written]

    def _difference(self, data: bytes, command: int, fields: Fields) -> str:
        ours = hex.encode(command, fields, self._order, self._size)
        if ours == data:
            return ""
        if ours.rstrip(b"\0") == data.rstrip(b"\0"):
            return f"Our client would send {len(ours)} bytes; this command has {len(data)}."
        return f"Our client would send '{hexadecimal(ours)}', not '{hexadecimal(data)}'."

    def _shown(self, data: bytes) -> str:
        return hexadecimal(data)

    def _format(self) -> Settings:
        options: Settings = {"format": "hex", "byte_order": self._order}
        if self._knows_size:
            options["hex_size"] = self._size
        return options


def _points(reply: Reply) -> mechmind.Points | None:
    return mechmind.Points.of(reply.body) if isinstance(reply.body, Page) else None


def _with_reply(
    message: CapturedMessage, request: Request, reply: Reply, version: Version
) -> CapturedMessage:
    body = reply.body
    if request.command == NOTIFY:
        meaning = "notification" if body else "there is no notification"
        return attrs.evolve(message, meaning=meaning, value=str(body or ""))
    message = mechmind.with_status(message, request, reply.status, version)
    if points := _points(reply):
        return mechmind.with_points(message, points)
    if request.command == commands.CALIBRATE and body:
        finished, point = body
        value = "the last point" if finished else ""
        return attrs.evolve(message, poses=(point.flange, point.joints), value=value)
    if isinstance(body, (list, tuple)):
        return mechmind.with_values(message, [int(value) for value in body])
    return message if body is None else attrs.evolve(message, value=repr(body))


def _reply_start(request: bytes) -> re.Pattern[bytes]:
    """Return the pattern of a command's number with a status after it. 601 has no status."""
    number = request.strip()[:3]
    status = rb"\d" if number == b"601" else rb"\d{4}"
    return re.compile(re.escape(number) + rb" *, *" + status)


def _byte_order(request: bytes) -> hex.ByteOrder | None:
    for order in _ORDERS:
        if len(request) >= 4 and int.from_bytes(request[:4], order) in COMMANDS:
            return order
    return None


def _short(number: float) -> str:
    """Write a float32 with the fewest digits that give the same bits."""
    if isinstance(number, float):
        for digits in range(6, 9):
            written = f"{number:.{digits}g}"
            with contextlib.suppress(OverflowError):
                if struct.pack("f", float(written)) == struct.pack("f", number):
                    return written
    return f"{number:.10g}"


def _as_far_as_readable(written: str) -> Request | None:
    """Return enough of a request that our client would not send to read its reply."""
    first, *values = (value.strip() for value in written.split(","))
    if not first.isdecimal() or (command := int(first)) not in COMMANDS:
        return None
    fields: Fields = {"kind": commands.POSE, "format": 1}
    for name, value in zip(COMMANDS[command].fields, values, strict=False):
        if value.isdecimal() and ":" not in name:
            fields[name] = int(value)
    try:
        return Request.of(command, fields)
    except LookupError:  # A format that does not exist.
        return Request.of(command, fields | {"format": 1})

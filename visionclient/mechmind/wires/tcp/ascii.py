"""The ASCII format, in its three framings: a line end, a closing comma, and no mark at all."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from ...._values import arguments
from ....errors import ProtocolError
from ....link.lines import MAX_LINE, line_too_long, read_integer, read_numbers, shown
from ... import commands
from ...commands import NOTIFY, PAGED, PARTLY_PLANNED, SUCCESS
from ...versions import Version
from .. import codec
from ..base import Fields, Reply, Request
from .reader import Reader, answers_other, runs_on

_BETWEEN = re.compile(rb"[,\s]+")
_NOTIFY = b"%d" % NOTIFY
_NOTIFY_SPAN = 128  # bytes that hold a notification and the start of what follows it
_STATUS_DIGITS = 4
(_TEXT_SENT,) = SUCCESS[commands.GET_STRING]
_COMMANDS = {b"%d" % command for command in SUCCESS}
# Most replies are one of these, byte for byte.
_BARE_SUCCESS = {
    b"%d,%d\r" % (command, codes[0]): (command, Reply(codes[0]))
    for command, codes in SUCCESS.items()
    if command
    not in {*codec.WITH_DATA, commands.TRIGGER_AND_GET, commands.VIZ_START_AND_GET, NOTIFY}
}
_small = {b"%d" % number: number for number in range(-1, 256)}.__getitem__
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def encode(command: int, fields: Fields) -> bytes:
    """Return a request: its values joined by commas, and a CR."""
    values = codec.request_values(command, fields)
    texts = [arguments.decimal(value) if type(value) is float else str(value) for value in values]
    return ",".join(texts).encode() + b"\r"


class AsciiReader(Reader):
    """A line end ends a reply. Without one, the header's count or else a quiet time does."""

    def __init__(self, version: Version, set_aside: Callable[[int], None]) -> None:
        super().__init__(version, set_aside)
        # Once a device has marked the end of a reply, a reply of its without a mark is cut short.
        self._marks_ends = version.ends_lines
        self._restart()

    def _restart(self) -> None:
        # Counting as the bytes come keeps a long reply in small pieces linear.
        self._scanned = self._commas = 0
        self._commas_needed: float = 1
        self.undecided = False

    def may_be_cut(self, request: Request | None) -> bool:
        fields = [field.strip() for field in bytes(self.buffer).split(b",")]
        if request is None or fields[0] == _NOTIFY:
            return fields[1:] != [b"0"] and fields[2:] != [b""]
        if len(fields) < 2 or len(fields[1]) != _STATUS_DIGITS:
            return True
        if not codec.has_body(request, read_integer(fields[1])):
            return fields[2:] not in ([], [b""], [b"1"], [b"1", b""])
        try:
            _, size, open_ended = self._size(request, fields)
        except (IndexError, ProtocolError):  # The header itself is not whole.
            return True
        if open_ended or len(fields) < size or any(fields[size:]):
            return True
        return len(fields) == size > 2 and not _is_whole(request, fields[-1])

    def _next(self, request: Request | None, quiet: bool) -> tuple[int, Reply] | None:
        buffer = self.buffer
        known = len(buffer) < 10 and _BARE_SUCCESS.get(bytes(buffer))
        if request and known and known[0] == request.command and not self._scanned:
            buffer.clear()
            self._marks_ends = True
            return known
        if between := _BETWEEN.match(buffer):
            del buffer[: between.end()]
            if not buffer:
                return None
        if len(buffer) > _NOTIFY_SPAN and buffer.startswith(_NOTIFY):
            # Looking no further than this keeps a flood of notifications linear.
            head = bytes(buffer[:_NOTIFY_SPAN]).splitlines()[0].split(b",")
            if len(head) > 3 and (found := self._cut(request, head[:-1], True)):
                self._restart()
                return self._decode(request, b",".join(found))
        end = buffer.find(b"\r", self._scanned)
        feed = buffer.find(b"\n", self._scanned, len(buffer) if end < 0 else end)
        end = end if feed < 0 else feed
        if (len(buffer) if end < 0 else end) > MAX_LINE:
            raise line_too_long()
        if end >= 0:
            line = bytes(buffer[:end])
            is_notification = line.startswith(_NOTIFY)  # Only that can share its line with a reply.
            found = self._cut(request, line.split(b","), True) if is_notification else None
            if found is None:
                del buffer[: end + 1]
                self._marks_ends |= not is_notification
        else:
            self._commas += buffer.count(b",", self._scanned)
            self._scanned, self.undecided = len(buffer), not quiet
            due = b"%d" % request.command if request else _NOTIFY
            if not (due.startswith(buffer[:3]) or _NOTIFY.startswith(buffer[:3])):
                raise answers_other(request, shown(buffer))
            if not quiet and self._commas < self._commas_needed:
                return None
            line = bytes(buffer)
            if (found := self._cut(request, line.split(b","), quiet, ended=False)) is None:
                return None
        self._restart()
        return self._decode(request, b",".join(found) if found else line)

    def _cut(
        self, request: Request | None, fields: list[bytes], final: bool, *, ended: bool = True
    ) -> list[bytes] | None:
        """Cut the first reply from the buffer by counting. `final`: no more is coming."""
        closed = not fields[-1].strip()
        last_counts = final and not closed and (ended or not (self._marks_ends or _stalled(fields)))
        known = fields if last_counts else fields[:-1]
        try:
            command, size, open_ended = self._size(request, known)
        except IndexError:
            self._commas_needed = len(fields)
            return None
        if open_ended:
            self._commas_needed = math.inf
            # A device that ends its lines is only trusted to have finished if it said no.
            trusted = size == 2 or not self._version.ends_lines
            if not (final and trusted and (closed or last_counts) and len(known) >= size):
                return None
            size = _open_size(command, known, size)
        elif len(known) < size or (self._version.ends_lines and not final):
            self._commas_needed = size if len(known) < size else math.inf
            return None

        # With no mark between two replies, the second's number is glued to the first's last field.
        followers = {_NOTIFY}
        if request and command != request.command:
            followers.add(b"%d" % request.command)
        last, length = fields[size - 1], sum(map(len, fields[:size])) + size
        glued = len(fields) > size and len(last.strip()) > 3 and last[-3:] in followers
        # Without spaces, what looks glued may be a value before a closing comma. With them, a comma
        # after the last field is no closing mark, but may show that the count is too low.
        spaced = fields[1].startswith(b" ")
        if glued != spaced and len(known) <= size < len(fields) and not final:
            self._commas_needed = size + 1
            return None
        if glued and not spaced:
            glued = fields[size].strip() not in {b"", *followers}
        if glued:
            last, length = last[:-3], length - 4
        elif len(known) > size and fields[size].strip() not in _COMMANDS:
            raise runs_on(command)
        elif command != NOTIFY:
            self._marks_ends |= len(fields) > size
        del self.buffer[:length]
        return [*fields[: size - 1], last]

    def _size(self, request: Request | None, known: list[bytes]) -> tuple[int, int, bool]:
        """Return the command, its least number of fields, and whether it may have more."""
        command = _command(request, known[0])
        if request is None or command == NOTIFY:
            return command, 2, False
        text = known[1].strip()
        status = read_integer(text[:4] if text[4:] == _NOTIFY else text)
        if not codec.has_body(request, status) or _refusal_only(status, known):
            return command, 2, True
        types, open_ended = codec.shape(
            request, self._version, status, lambda index: read_integer(known[2 + index])
        )
        return command, 2 + len(types) - (request.like == commands.GET_WAYPOINT), open_ended

    def _decode(self, request: Request | None, line: bytes) -> tuple[int, Reply]:
        if request and request.like in PAGED and (page := self._plain_page(request, line)):
            return request.command, page
        fields = line.split(b",")
        command = _command(request, fields[0])
        if (
            command == commands.GET_STRING
            and len(fields) > 2
            and fields[1].strip() == b"%d" % _TEXT_SENT
        ):
            return command, Reply(_TEXT_SENT, _text(fields[2:]))
        if not fields[-1].strip():
            fields.pop()
        if len(fields) < 2 or (command == NOTIFY and len(fields) > 2):
            raise ProtocolError(f"The reply to {command} has {len(fields) - 1} values.")
        status = read_integer(fields[1])
        if request is None or command == NOTIFY:
            return command, Reply(0, status)
        if not codec.has_body(request, status) or _refusal_only(status, fields):
            return command, Reply(status)
        if command == commands.VIZ_READ_PARAMETER and len(fields) > 2:
            return command, Reply(status, _parameter(_text(fields[2:]).strip()))
        values = read_numbers(fields[2:])
        return command, Reply(status, codec.decode(request, self._version, status, values))

    def _plain_page(self, request: Request, line: bytes) -> Reply | None:
        """Read a good page column by column, which is a quarter quicker than field by field.

        Anything unusual gives None, so that `_decode` reads it or names its fault.
        """
        fields, status = line.split(b","), SUCCESS[request.command][0]
        if not line.startswith(b"%d,%d," % (request.command, status)) or b"_" in line:
            return None
        try:
            done, count, pick = map(_small, fields[2:5])
            axes = [list(map(float, fields[start::8])) for start in range(5, 11)]
            labels, eighths = list(map(_small, fields[11::8])), list(map(_small, fields[12::8]))
        except (KeyError, ValueError):
            return None
        if len(fields) != 5 + 8 * count or not math.isfinite(sum(map(sum, axes))):
            return None
        return Reply(status, codec.page(request, self._version, done, pick, axes, labels, eighths))


def _stalled(fields: list[bytes]) -> bool:
    """Tell whether a reply with no end mark stops within its command number or its status."""
    if len(fields) == 2 and fields[0].strip() != _NOTIFY:
        return len(fields[1].strip()) < _STATUS_DIGITS
    return len(fields) == 1


def _is_whole(request: Request, last: bytes) -> bool:
    """Tell whether one more digit would put a counted reply's last value out of its range."""
    if request.like in PAGED:  # A speed, in percent.
        return last.isdigit() and len(last) < 4 and not 1 <= int(last) <= 10
    return request.like in (
        commands.GET_OUTPUTS,
        commands.VIZ_GET_OUTPUTS,
        commands.STATUS,
    ) and last in (b"-1", b"0")


def _refusal_only(status: int, fields: list[bytes]) -> bool:
    """Tell whether 2040 comes without plans: bare, or with the one field that errors may carry."""
    if status != PARTLY_PLANNED:
        return False
    return len(fields) < 5 or any(field.endswith(_NOTIFY) for field in fields[1:4])


def _open_size(command: int, known: list[bytes], least: int) -> int:
    """Return how many fields an open-ended reply has: all, unless a notification follows it."""
    for index in range(least - 1, len(known) - 1):
        if known[index].endswith(_NOTIFY) and known[index + 1].strip().isdigit():
            if least > 2:
                raise ProtocolError(
                    f"The reply to {command} has no end mark, and a notification may be joined "
                    "to it. Move the Notify step, or have the device end its lines."
                )
            return index + (known[index].strip() != _NOTIFY)
    return len(known)


def _command(request: Request | None, field: bytes) -> int:
    if request and field.strip() == b"%d" % request.command:
        return request.command
    if field.strip() != _NOTIFY:
        raise answers_other(request, shown(field))
    return NOTIFY


def _text(fields: list[bytes]) -> str:
    try:
        return b",".join(fields).decode()
    except UnicodeDecodeError:
        raise ProtocolError("The text in the reply is not UTF-8.") from None


def _parameter(text: str) -> int | float | str:
    if len(text) > 40 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)

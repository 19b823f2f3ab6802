"""The HEX format: int32 and float32 in either byte order, with or without zero filling."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from typing import Literal

from ....errors import ProtocolError
from ....link.lines import MAX_LINE
from ... import commands
from ...commands import COMMANDS, NOTIFY, PARTLY_PLANNED, STATUS, SUCCESS
from ...versions import Version
from .. import codec
from ..base import Fields, Reply, Request
from .reader import Reader, answers_other, due_commands, runs_on

ByteOrder = Literal["big", "little"]

_PREFIX = {"big": ">", "little": "<"}
_OTHER: dict[str, ByteOrder] = {"big": "little", "little": "big"}
_SMALLEST_NORMAL = 2.0**-126
_LARGEST_INTEGER = 2**22  # An int32 from here on is taken for the bits of a float32.
_LOWEST = min(COMMANDS)
_SPEED = 10  # Its place among the values of 210.
_START_OF_PLANS = 36  # bytes after the status in which a plan has a value that is not zero


def encode(command: int, fields: Fields, order: ByteOrder, size: int) -> bytes:
    """Return a request, zero-filled to `size` bytes if it is shorter."""
    values = codec.request_values(command, fields)
    types = "".join("f" if isinstance(value, float) else "i" for value in values)
    try:
        return struct.pack(_PREFIX[order] + types, *values).ljust(size, b"\0")
    except (OverflowError, struct.error):
        raise ValueError(f"a value of command {command} does not fit in 32 bits") from None


class HexReader(Reader):
    """Reads each reply by its count, and skips whatever zeros lie between two replies."""

    def __init__(self, version: Version, set_aside: Callable[[int], None], order: ByteOrder):
        super().__init__(version, set_aside)
        self._order = order
        self._needed = 0  # Nothing new can be learnt until the buffer is so long.
        self._searched = 0  # How far the buffer has been searched for the next message.
        self._after_refusal = False
        # Whether the device fills its replies with zeros. The gap after a short one shows it.
        self._fills: bool | None = None
        self._after_bare_success = False

    def _cut(self, request: Request | None, at_end: bool) -> tuple[int, Reply] | None:
        if len(self.buffer) < self._needed:
            return None
        if len(self.buffer) > MAX_LINE:  # Only a reply with no count can grow so far.
            raise ProtocolError("The reply is longer than 1 MiB. Check version=.")
        try:
            start = self._start(request)
            if self._after_bare_success and self._fills is None:
                self._fills = start > 0
            command, status = self._int(start), self._int(start + 4)
            if request is None or command == NOTIFY:
                found: tuple[Reply, int] | None = Reply(0, status), start + 8
            else:
                found = self._read_reply(request, status, start + 8, at_end)
        except IndexError:  # A number that we need has not come yet.
            return None
        if found is None:
            return None
        reply, end = found
        del self.buffer[:end]
        self._needed = self._searched = 0
        self._after_refusal = reply.body is None
        self._after_bare_success = reply.body is None and reply.status in SUCCESS[command]
        if reply.body is not None and self._junk_follows():
            raise runs_on(command)
        return command, reply

    def _start(self, request: Request | None) -> int:
        """Return where the next reply starts. Raises IndexError until that can be told."""
        buffer = self.buffer
        # A big-endian number starts with up to three zeros, which are no filling.
        first = len(buffer) - len(buffer.lstrip(b"\0"))
        if first > 3:
            del buffer[: first - 3]
            first = 3
            if self._after_bare_success:
                self._fills = True
        if self._after_refusal and self._lone_one(request, first):
            del buffer[: first + 1]
            self._after_refusal = False
            return self._start(request)
        wanted = due_commands(request)
        start, command = self._head(first, self._order)
        if command in wanted:
            return start
        if self._head(first, _OTHER[self._order])[1] in wanted:
            raise self._wrong_order()
        raise answers_other(request, command or buffer[first : first + 4].hex(" "))

    def _lone_one(self, request: Request | None, first: int) -> bool:
        """Spot the 1 that a refusal may carry. In big-endian, 501 to 507 begin with 01 too."""
        if self.buffer[first] != 1:
            return False
        return self._order == "little" or request is None or self.buffer[first + 1] == 0

    def _head(self, first: int, order: ByteOrder) -> tuple[int, int]:
        """Return the start and the value of a command number whose first non-zero byte is known."""
        start = first
        if order == "big":
            start -= 3 if self.buffer[first] >= _LOWEST else 2
        return start, self._int(start, order) if start >= 0 else 0

    def _junk_follows(self) -> bool:
        rest = self.buffer.lstrip(b"\0")
        if len(rest) < 4:
            return False
        return self._head(len(self.buffer) - len(rest), self._order)[1] not in COMMANDS

    def _read_reply(
        self, request: Request, status: int, body: int, at_end: bool
    ) -> tuple[Reply, int] | None:
        """Return the reply whose values start at `body`, and where it ends."""
        if not 0 <= status < 65536 and 1000 <= self._int(body - 4, _OTHER[self._order]) < 10000:
            raise self._wrong_order()
        if not codec.has_body(request, status):
            return Reply(status), body
        if status == PARTLY_PLANNED and not self._shows_plans(body, at_end):
            if self._next_message(body, at_end) is None:  # The plans that did succeed may follow.
                return None
            return Reply(status), body
        types, is_uncounted = codec.shape(
            request, self._version, status, lambda index: self._int(body + 4 * index)
        )
        end = self._needed = body + 4 * len(types)
        if len(self.buffer) < end:
            return None
        if is_uncounted and request.like in codec.WITH_CUSTOM:
            if (limit := self._next_message(end, at_end)) is None:
                return None
            more = self._count_custom_values(request, bytes(self.buffer[end:limit]))
            types += "f" * more
            end += 4 * more
        values = struct.unpack_from(_PREFIX[self._order] + types, self.buffer, body)
        if request.like in (commands.VIZ_READ_PARAMETER, commands.GET_FLOAT):
            return Reply(status, self._number(values[0], body)), end
        if not all(math.isfinite(value) for value in values):
            raise ProtocolError(f"The reply to {request.command} holds a value that is not finite.")
        if request.like == commands.VIZ_GET_WAYPOINT:
            values = self._with_speed(values, body)
        return Reply(status, codec.decode(request, self._version, status, values)), end

    def _next_message(self, start: int, at_end: bool) -> int | None:
        """Return where the message after a reply with no count begins. Ask for one if needed."""
        found = self._find_follower(max(start, self._searched - 3), len(self.buffer))
        if found is not None:
            return found
        if at_end:
            return len(self.buffer)
        self._searched = len(self.buffer)
        self._ask_once()
        return None

    def _find_follower(self, start: int, limit: int) -> int | None:
        """Find a notification or the answer to 901. As float32, 601 and 901 are no real values."""
        marks = [command.to_bytes(4, self._order) for command in (NOTIFY, STATUS)]
        places = [self.buffer.find(mark, start, limit) for mark in marks]
        return min((place for place in places if place >= 0), default=None)

    def _shows_plans(self, body: int, at_end: bool) -> bool:
        """Tell whether 2040 is followed by more than filling and the 1 that a refusal may carry."""
        limit = self._find_follower(body, body + _START_OF_PLANS + 3)
        if limit is None:
            # The last three bytes may be the start of the next message.
            known = len(self.buffer) if at_end else len(self.buffer) - 3
            limit = min(body + _START_OF_PLANS, known)
        return any(self.buffer[body + 4 : limit])

    def _count_custom_values(self, request: Request, data: bytes) -> int:
        """Return how many values are in `data`, which lies between a reply's count and its end."""
        values, spare = divmod(len(data), 4)
        ends_in_zero = bool(data) and not any(data[-4:])
        if self._fills is not False and (ends_in_zero or spare):
            raise ProtocolError(
                f"On this version the reply to {request.command} does not count its custom values, "
                "and HEX cannot tell a value of 0 from the zeros that fill a reply. Use "
                "format='ascii'."
            )
        if spare:
            raise ProtocolError(f"The reply to {request.command} ends within a value.")
        return values

    def _with_speed(self, values: tuple[float, ...], body: int) -> tuple[float, ...]:
        """The speed's type is not documented, so read it as the one that fits."""
        offset = body + 4 * _SPEED
        (as_float,) = struct.unpack_from(_PREFIX[self._order] + "f", self.buffer, offset)
        return (*values[:_SPEED], self._number(as_float, offset), *values[_SPEED + 1 :])

    def _number(self, value: float, offset: int) -> int | float:
        """Read a value of unknown type: a small int32 read as a float32 is subnormal or NaN."""
        if math.isfinite(value) and abs(value) >= _SMALLEST_NORMAL:
            return value
        if abs(integer := self._int(offset)) < _LARGEST_INTEGER:
            return integer
        if math.isfinite(value):
            return value
        raise ProtocolError("The value in the reply is not finite.")

    def _int(self, offset: int, order: ByteOrder | None = None) -> int:
        if len(self.buffer) < offset + 4:
            raise IndexError(offset)
        return int.from_bytes(self.buffer[offset : offset + 4], order or self._order, signed=True)

    def _wrong_order(self) -> ProtocolError:
        other = _OTHER[self._order]
        return ProtocolError(
            f"The reply reads right in the other byte order. Try byte_order={other!r}."
        )

"""The ASCII format, in its three framings: a line end, a closing comma, and no mark at all.

From version 1.8 on, a reply ends with its line. Before that it may have no mark, and the next
message is then glued to its last field: `205, 2100, ..., 64` and `901, 1101` arrive as
`205, 2100, ..., 64901, 1101`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from ...._values import arguments
from ....errors import ProtocolError
from ....link.lines import MAX_LINE, line_too_long, read_integer, read_numbers, shown
from ... import commands
from ...commands import NOTIFY, PARTLY_PLANNED, READY_WITH_FLAGS, STATUS, SUCCESS
from ...versions import Version
from .. import codec
from ..base import Fields, Reply, Request
from .reader import Reader, answers_other, due_commands, runs_on

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_BETWEEN_MESSAGES = re.compile(rb"[,\s]*")
_COMMA_OR_LINE_END = re.compile(rb"[,\r\n]")
_COMMAND_AND_STATUS = re.compile(rb"\d{3} *, *(\d{4})")
_THREE_FLAGS = re.compile(rb"( *, *\d){3}")
#: What can follow a reply: a notification, or the answer to our 901.
_FOLLOWERS = (b"%d" % NOTIFY, b"%d" % STATUS)
_FOLLOWER = re.compile(rb"(601|901) *,")
_ONE_ANSWER = re.compile(rb"901 *, *\d{4}")
# After a refusal's status may stand one more field, and notifications may come in between.
_TWO_ANSWERS = re.compile(rb"901 *, *(\d{4})(, *1)?,? *(601 *, *\d+?,? *)*901 *, *\1")
_NOTIFICATION_AT_THE_END = re.compile(rb"601 *, *\d+[, ]*\Z")
#: No field, and no group of fields that we look for, is longer than so many bytes.
_SHORT = 256
_ALWAYS_UNCOUNTED = (commands.GET_CUSTOM, commands.GET_WAYPOINT, *codec.TEXT_VALUED)


def encode(command: int, fields: Fields) -> bytes:
    """Return a request: its values joined by commas, and a CR."""
    values = codec.request_values(command, fields)
    texts = [arguments.decimal(value) if type(value) is float else str(value) for value in values]
    return ",".join(texts).encode() + b"\r"


class AsciiReader(Reader):
    """A line end ends a reply. Before version 1.8, its count or the next message does too."""

    def __init__(self, version: Version, set_aside: Callable[[int], None]) -> None:
        super().__init__(version, set_aside)
        # The refusal of a 901 may end in ", 1", and no further question is asked to wait for that.
        self._a_one_may_follow = False
        self._begin_message()

    def _begin_message(self) -> None:
        # What is known of the first message. Keeping it makes a long reply in small pieces linear.
        self._scanned = 0
        self._commas: list[int] = []
        self._line_end: int | None = None
        self._field_count: int | None = None
        self._searched = 0  # How far the buffer has been searched for answers to 901.
        self._asked_at = 0  # How long the buffer was when the last 901 was sent.

    def note_question(self) -> None:
        super().note_question()
        self._asked_at = len(self.buffer)

    def _cut(self, request: Request | None, at_end: bool) -> tuple[int, Reply] | None:
        if not self._scanned and not self._skip_to_message(request):
            return None
        if request is None or self.buffer.startswith(b"%d" % NOTIFY):
            end = self._end_of_notification(request, at_end)
        else:
            end = self._end_of_reply(request, at_end)
        if end is None:
            return None
        text = bytes(self.buffer[:end])
        has_line_end = self.buffer.startswith((b"\r", b"\n"), end)
        del self.buffer[:end]
        self._begin_message()
        command, reply = self._decode(request, text)
        if command == STATUS and reply.status not in SUCCESS[STATUS]:
            self._a_one_may_follow = not has_line_end
        elif not has_line_end and not self._may_start_a_message():
            raise runs_on(command)
        del self.buffer[: self._gap()]
        return command, reply

    def _gap(self) -> int:
        """Return how many closing commas, blanks and line ends stand at the buffer's start."""
        found = _BETWEEN_MESSAGES.match(self.buffer)
        return found.end() if found else 0

    def _may_start_a_message(self) -> bool:
        gap = self._gap()
        start = bytes(self.buffer[gap : gap + 3])
        return any((b"%d" % command).startswith(start) for command in commands.COMMANDS)

    def _skip_to_message(self, request: Request | None) -> bool:
        """Tell whether a message's command number has come. Raise if it is the wrong one."""
        buffer = self.buffer
        del buffer[: self._gap()]
        due = [b"%d" % command for command in due_commands(request)]
        if self._a_one_may_follow and buffer.startswith(b"1"):
            if len(buffer) < 4:  # "1", "110" or "1110" could each be the 1 or a command number.
                return False
            if not (bytes(buffer[:3]) in due and buffer[3:4] in b", "):
                del buffer[:1]
                del buffer[: self._gap()]
        if not any(command.startswith(buffer[:3]) for command in due):
            raise answers_other(request, shown(buffer))
        if len(buffer) < 3:
            return False
        self._a_one_may_follow = False
        return True

    def _scan(self, limit: int = MAX_LINE + 1) -> None:
        """Find the first message's commas and line end, among the first `limit` bytes."""
        if self._line_end is None:
            for mark in _COMMA_OR_LINE_END.finditer(self.buffer, self._scanned, limit):
                if mark[0] != b",":
                    self._line_end = mark.start()
                    break
                self._commas.append(mark.start())
        self._scanned = min(len(self.buffer), limit)
        if self._line_end is None and len(self.buffer) > MAX_LINE:
            raise line_too_long()

    def _field(self, index: int) -> bytes:
        """Return a field after the command number. Raises IndexError until a comma closes it."""
        return bytes(self.buffer[self._commas[index - 1] + 1 : self._commas[index]]).strip()

    def _end_of_notification(self, request: Request | None, at_end: bool) -> int | None:
        """Even on a device that ends its replies' lines, a notification may have no mark."""
        self._scan(_SHORT)  # Looking no further keeps a flood of notifications linear.
        if self._line_end is not None and len(self._commas) < 2:
            return self._line_end
        followers: tuple[bytes, ...] = _FOLLOWERS
        if request is not None:
            followers += (b"%d" % request.command,)
        end = self._end_of_last_field(2, followers, at_end)
        if end is None and len(self.buffer) > _SHORT:
            raise runs_on(NOTIFY)
        other_reply_is_due = request is not None and request.command != NOTIFY
        if other_reply_is_due or self._version.ends_lines:
            self.needs_question = False  # That reply, or the line end, will show the end.
        return end

    def _end_of_reply(self, request: Request, at_end: bool) -> int | None:
        self._scan()
        if self._line_end is not None or self._version.ends_lines:
            return self._line_end
        head = _COMMAND_AND_STATUS.match(self.buffer, 0, _SHORT)
        if head is None:
            if len(self._commas) > 1:
                raise ProtocolError(f"The reply {shown(self.buffer)} has no status of four digits.")
            return None
        status, after_status = int(head[1]), head.end()
        if status == READY_WITH_FLAGS and request.command == STATUS:
            flags = _THREE_FLAGS.match(self.buffer, after_status)
            return flags.end() if flags else None
        if request.command == STATUS:
            return after_status
        if not codec.has_body(request, status) or self._is_2040_without_plans(status):
            return self._end_of_refusal(request, after_status, at_end)
        if request.like not in codec.WITH_DATA:
            return after_status
        try:
            if self._is_uncounted(request):
                return self._end_of_uncounted(request, at_end)
            count = self._count_fields(request, status)
        except IndexError:  # The header is not whole yet.
            return None
        return self._end_of_last_field(count, _FOLLOWERS, at_end)

    def _is_2040_without_plans(self, status: int) -> bool:
        """Tell whether no plans have shown so far. They begin with a flag and a count."""
        if status != PARTLY_PLANNED:
            return False
        if len(self._commas) < 4:
            return True
        return any(self._field(index).endswith(_FOLLOWERS) for index in (1, 2, 3))

    def _is_uncounted(self, request: Request) -> bool:
        if request.like == commands.VIZ_GET_WAYPOINT:  # Custom data follow a Vision Move.
            return codec.flag(read_integer(self._field(3)))
        return request.like in _ALWAYS_UNCOUNTED

    def _count_fields(self, request: Request, status: int) -> int:
        if self._field_count is None:
            types, _ = codec.shape(
                request, self._version, status, lambda index: read_integer(self._field(2 + index))
            )
            self._field_count = 2 + len(types)
        return self._field_count

    def _end_of_last_field(
        self, count: int, followers: tuple[bytes, ...], at_end: bool
    ) -> int | None:
        """Return where a message of `count` fields ends. Its last field may have a follower."""
        if len(self._commas) < count - 1:
            return None
        if len(self._commas) < count:  # Without a comma, 6 may be the start of 64.
            if not self.buffer[self._commas[-1] + 1 :][:_SHORT].strip():
                return None
            return self._undecided(at_end)
        comma, last = self._commas[count - 1], self._field(count - 1)
        rest = bytes(self.buffer[comma + 1 : comma + _SHORT])
        next_field = _COMMA_OR_LINE_END.split(rest)[0].strip()
        next_has_ended = bool(_COMMA_OR_LINE_END.search(rest))
        if len(last) > 3 and last.endswith(followers):
            # This is a value with the next message glued to it, unless that message comes now.
            if len(next_field) <= 3 and not next_has_ended:
                if not (at_end and next_field):
                    return self._undecided(at_end)
            elif next_field in followers or not next_field:
                return comma
            return self.buffer.rindex(last[-3:], 0, comma)
        has_blanks = self.buffer[self._commas[0] + 1] == ord(" ")
        if has_blanks and len(next_field) < 3 and not next_has_ended:
            # A device that writes blanks sends no closing comma, so its count may be too low.
            return self._undecided(at_end)
        return comma

    def _end_of_refusal(self, request: Request, after_status: int, at_end: bool) -> int | None:
        """A refusal may carry one more field, so only the next message shows its end."""
        if follower := _FOLLOWER.search(self.buffer, after_status, _SHORT):
            return follower.start()
        if len(self.buffer) > _SHORT:
            raise runs_on(request.command)
        return self._undecided(at_end)

    def _end_of_uncounted(self, request: Request, at_end: bool) -> int | None:
        end = self._start_of_answers() if self.open_questions else self._undecided(at_end)
        is_checked = request.like == commands.VIZ_GET_WAYPOINT and self._version.counts_custom_data
        if end is None or is_checked:
            return end
        if _NOTIFICATION_AT_THE_END.search(self.buffer, max(0, end - _SHORT), end):
            raise ProtocolError(
                f"The reply to {request.command} has no end mark, and a notification may be "
                "joined to it. Move the Notify step, or have the device end its lines."
            )
        return end

    def _start_of_answers(self) -> int | None:
        """Return where the answers to our 901 begin, once that is certain.

        The values `2.901, 1101.5` look like an answer too. So one answer is proof only if it is
        the first thing that came after the question. Otherwise we ask again, and need two in a row.
        """
        start = max(self._commas[1] if len(self._commas) > 1 else 0, self._searched - _SHORT)
        self._searched = len(self.buffer)
        if self.open_questions > 1:
            answers = _TWO_ANSWERS.search(self.buffer, start)
            return answers.start() if answers else None
        if _ONE_ANSWER.match(self.buffer, self._asked_at):
            return self._asked_at
        self.needs_question = bool(_ONE_ANSWER.search(self.buffer, max(start, self._asked_at)))
        return None

    def _undecided(self, at_end: bool) -> int | None:
        """The message may be whole or may go on. Return its end only if nothing more can come."""
        if at_end:
            return len(self.buffer)
        self._ask_once()
        return None

    def _decode(self, request: Request | None, text: bytes) -> tuple[int, Reply]:
        fields = text.split(b",")
        command = _command(request, fields[0])
        is_text = command == commands.GET_STRING and len(fields) > 2
        if is_text and (status := read_integer(fields[1])) in SUCCESS[command]:
            return command, Reply(status, _text(fields[2:]))
        if not fields[-1].strip():
            fields.pop()
        if len(fields) < 2 or (command == NOTIFY and len(fields) > 2):
            raise ProtocolError(
                f"The reply to {command} is malformed: it has {len(fields) - 1} values."
            )
        status = read_integer(fields[1])
        if request is None or command == NOTIFY:
            return command, Reply(0, status)
        lacks_plans = status == PARTLY_PLANNED and len(fields) < 5
        if lacks_plans or not codec.has_body(request, status):
            return command, Reply(status)
        if command == commands.VIZ_READ_PARAMETER and len(fields) > 2:
            return command, Reply(status, _parameter(_text(fields[2:]).strip()))
        values = read_numbers(fields[2:])
        return command, Reply(status, codec.decode(request, self._version, status, values))


def _command(request: Request | None, field: bytes) -> int:
    for command in due_commands(request):
        if field.strip() == b"%d" % command:
            return command
    raise answers_other(request, shown(field))


def _text(fields: list[bytes]) -> str:
    try:
        return b",".join(fields).decode()
    except UnicodeDecodeError:
        raise ProtocolError("The text in the reply is not UTF-8.") from None


def _parameter(text: str) -> int | float | str:
    if len(text) > 40 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)

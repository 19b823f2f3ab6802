"""Finding an adapter's reply in a stream of bytes, and its meaning. There is no I/O here.

`ends.py` explains the question with which the end of a reply is found.
"""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

from ....errors import ProtocolError
from ....geometry import Pose
from ....link.lines import MAX_LINE, line_too_long, read_integer, read_number, shown
from ...results import Target, Waypoint
from ..base import MAX_POINTS, Page, Reply, too_many
from ..codec import whole
from .codec import AdapterCodec
from .ends import cannot_go_on_with, starts_another

#: What the text of a reply shows: more must come, more may come, or no more can come.
Progress = Literal["unfinished", "undecided", "whole"]

_UNFINISHED_NUMBER = re.compile(rb"|[-+]|[-+]?\d*\.|[-+]?[\d.]+[eE][-+]?")
_LONGEST_FIELD = 1024


class AdapterReader(ABC):
    """Reads one reply. Its status is the adapter's own code.

    With `by_silence`, the user has given `quiet=`, and the wire asks no questions.
    """

    def __init__(self, codec: AdapterCodec, *, by_silence: bool = False) -> None:
        self._codec = codec
        self._adapter = codec.adapter
        self._ok = codec.adapter.statuses["ok"]
        self._by_silence = by_silence
        self.buffer = bytearray()
        #: Whether the reply may be whole or may go on, so that a question or a silence must decide.
        self.undecided = False
        #: How many questions have been asked. The refusal of each comes after the reply.
        self.questions = 0
        #: Whether more of the refusal that was returned may come, and pass for the next reply.
        self.may_leave_a_rest = False

    def feed(self, data: bytes) -> Reply | None:
        """Return the reply once it is whole. No bytes stand for a silence."""
        self.buffer += data
        self.undecided = False
        return self._take(is_silent=not data)

    def note_question(self) -> None:
        """Note that a request with an unknown trigger has been sent."""
        self.questions += 1
        self.undecided = False

    @abstractmethod
    def _take(self, *, is_silent: bool) -> Reply | None: ...

    def _total(self, counts: list[int]) -> int:
        """Return how many poses the reply must have."""
        if not counts:
            return self._adapter.poses
        if min(counts) < 0:
            raise ProtocolError(f"The adapter sent {min(counts)} where a count belongs.")
        if sum(counts) > MAX_POINTS:
            raise too_many(sum(counts))
        return sum(counts)

    def _success(self, counts: list[int], values: Sequence[float]) -> Reply:
        adapter, width, numbers = self._adapter, len(self._codec.record), self._codec.numbers
        if not all(math.isfinite(value * 1000) for value in values):  # Metres will become mm.
            raise ProtocolError("The adapter's reply holds a value that is not finite.")
        records = [values[start : start + width] for start in range(0, len(values), width)]
        if not (counts or adapter.path):
            while records and not any(records[-1][:numbers]):  # Zeros fill a fixed length.
                records.pop()
        elif adapter.path and not any(any(record[:numbers]) for record in records):
            records = []  # One waypoint may have all joints at 0, but no path is only that.
        pick = counts[0] if adapter.pick_and_place else 0
        return Reply(self._ok, Page([self._point(record) for record in records], True, pick))

    def _point(self, record: Sequence[float]) -> Target | Waypoint:
        adapter, numbers = self._adapter, self._codec.numbers
        try:
            pose = self._codec.read(record[:numbers])
        except ValueError as error:
            raise ProtocolError(f"The adapter's pose cannot be read: {error}.") from None
        label = whole(record[numbers]) if adapter.labels else None
        if isinstance(pose, Pose) and not adapter.path:
            return Target(pose, label)
        motion: Literal["joint", "linear"] | None = None
        if adapter.motions:
            if record[-1] not in adapter.motions:
                raise ProtocolError(f"The motion code {record[-1]:g} is not among motions=.")
            motion = "joint" if record[-1] == adapter.motions[0] else "linear"
        return Waypoint(pose, label, motion=motion)


class AsciiAdapterReader(AdapterReader):
    """A reply ends at its tail, a line end, a last value that cannot go on, or a refusal."""

    def __init__(self, codec: AdapterCodec, *, by_silence: bool = False) -> None:
        super().__init__(codec, by_silence=by_silence)
        self._end_mark = re.compile(re.escape(codec.adapter.tail) or rb"[\r\n]")
        self._head = 1 + len(codec.counts)  # The fields before the first pose.
        # What is known of the buffer. Keeping it makes a long reply in small pieces linear.
        self._scanned = 0
        self._fields: list[bytes] = []
        self._settled_fields = 0
        self._settled_bytes = 0

    def _take(self, *, is_silent: bool) -> Reply | None:
        if not self._scanned:  # The last reply's closing comma or line end may have come late.
            self.buffer[:] = self.buffer.lstrip(self._codec.filler)
            if not self.buffer:
                return None
        end = self._find_end_mark()
        if self.questions:
            return self._take_before_refusals()
        if end:
            return self._take_marked(bytes(self.buffer), end)
        is_success = self.buffer.startswith(b"%d" % self._ok)
        if self._codec.success_tail if is_success else self._adapter.tail:
            return None
        fields = self._fields_so_far()
        if self._is_refusal(fields):
            return self._take_refusal(fields, is_silent)
        progress = self._progress(fields)
        if progress == "whole" or (progress == "undecided" and is_silent):
            return self._parse(_without_closing_mark(fields))
        self.undecided = progress == "undecided"
        return None

    def _find_end_mark(self) -> re.Match[bytes] | None:
        tail = self._adapter.tail
        start = max(0, self._scanned - len(tail))
        self._scanned = len(self.buffer)
        end = self._end_mark.search(self.buffer, start)
        if (end.start() if end else len(self.buffer) - len(tail[1:])) > MAX_LINE:
            raise line_too_long()
        return end

    def _take_marked(self, text: bytes, end: re.Match[bytes]) -> Reply:
        if text[end.end() :].strip():
            raise ProtocolError("More follows the end of the adapter's reply. Check tail=.")
        return self._parse(_without_closing_mark(self._split(text[: end.start()].rstrip())))

    def _split(self, text: bytes) -> list[bytes]:
        """Return the fields. The last is empty if a separator or a blank closes the text."""
        fields = [field.strip() for field in self._codec.between_fields.split(text)]
        return [*fields, b""] if fields[-1] and text[-1:].isspace() else fields

    def _fields_so_far(self) -> list[bytes]:
        """Return `_split` of the buffer, splitting only what is new."""
        buffer, fields = self.buffer, self._fields
        del fields[self._settled_fields :]
        # A separator near the end may still grow into a longer one.
        for mark in self._codec.between_fields.finditer(buffer, self._settled_bytes):
            if mark.end() + self._codec.longest_separator >= len(buffer):
                break
            fields.append(bytes(buffer[self._settled_bytes : mark.start()]).strip())
            self._settled_bytes = mark.end()
        self._settled_fields = len(fields)
        if len(buffer) - self._settled_bytes > _LONGEST_FIELD:
            raise ProtocolError(
                f"The adapter sent a field of more than {_LONGEST_FIELD:,} bytes. Check separator=."
            )
        fields += self._split(bytes(buffer[self._settled_bytes :]))
        return fields

    def _is_refusal(self, fields: list[bytes]) -> bool:
        """A status that is not closed yet counts as a success for as long as it may become one."""
        if len(fields) == 1 and ((b"%d" % self._ok).startswith(fields[0]) or fields[0] == b"-"):
            return fields[0] in self._codec.status_texts and int(fields[0]) != self._ok
        return read_integer(fields[0]) != self._ok

    def _take_refusal(self, fields: list[bytes], is_silent: bool) -> Reply | None:
        codec, status = self._codec, read_integer(fields[0])
        if len(fields) == 1:
            is_known = fields[0] in codec.status_texts
            may_grow = starts_another(fields[0], codec.status_texts)
            if may_grow and not is_known:
                return None
            if is_known and not may_grow and not codec.has_error_body:
                return Reply(status)
            if self._by_silence and not is_silent:
                self.undecided = True
                return None
            if may_grow and not is_silent:
                return None
            # The cause is clear, but the body or the last digits of an unknown status may follow.
            self.may_leave_a_rest = may_grow or not (is_known and is_silent)
            return Reply(status)
        is_closed_by_blanks = fields[1:] == [b""] and not codec.between_fields.search(self.buffer)
        if is_closed_by_blanks or self._is_whole_body(_without_closing_mark(fields)[1:]):
            return Reply(status)
        return None

    def _is_whole_body(self, body: list[bytes]) -> bool:
        """Tell whether all that `error_body` announces has come. Anything else counts as whole."""
        codec = self._codec
        if self._adapter.error_body != "zeros":
            came, due = b",".join(body), b",".join(self._split(codec.fixed_body()))
            return came == due or not due.startswith(came)
        if b"".join(body).strip(b"0.-"):
            return True
        if len(body) < len(codec.filling):
            return False
        return codec.filling[-1] != "number" or len(body[-1]) >= len(body[-2].lstrip(b"-"))

    def _progress(self, fields: list[bytes]) -> Progress:
        """Judge the fields of a success that has no end mark so far."""
        is_closed = not fields[-1]
        present = len(fields) - 1 if is_closed else len(fields)
        if present < self._head or fields[-1] == b"-":
            return "unfinished"
        values, width = present - self._head, len(self._codec.record)
        if self._codec.is_uncounted_path:
            if values == 0 or values % width:
                return "unfinished"
        else:
            due = width * self._total([read_integer(field) for field in fields[1 : self._head]])
            if values < due:
                return "unfinished"
            if values > due or due == 0:
                return "whole"
        last = "whole" if is_closed else self._progress_of_last(fields[-width:])
        if last != "whole":
            return last
        # A count that count= does not mention looks like a first number with no decimals.
        may_hide_a_count = self._head == 1 and b"." not in fields[1]
        if self._codec.is_uncounted_path or may_hide_a_count:
            return "undecided"
        return "whole"

    def _progress_of_last(self, record: list[bytes]) -> Progress:
        """Judge the last field of the last pose, which no separator has closed."""
        *earlier, last = record
        if known := self._codec.last_values:
            if starts_another(last, known):
                return "undecided" if last in known or last == b"0" else "unfinished"
            return "whole"
        if _UNFINISHED_NUMBER.fullmatch(last[-40:]):
            return "unfinished"
        if self._codec.record[-1] != "number":
            return "whole" if last == b"0" else "undecided"
        if b"e" in last.lower():
            return "undecided"
        places = len(_decimals(last))
        if fixed := self._fixed_places(earlier):
            return "whole" if places >= fixed else "unfinished"
        most = max(self._adapter.decimals, *(len(_decimals(number)) for number in earlier))
        return "whole" if 0 < most <= min(places, 10) else "undecided"  # The generator's limit.

    def _fixed_places(self, numbers: list[bytes]) -> int:
        """Return how many decimal places the device always writes, or 0 if that is not known.

        The manual's example leaves out trailing zeros, so equal lengths alone prove nothing. A
        trailing zero in the second or a later place does.
        """
        decimals = [_decimals(number) for number in numbers]
        if len({len(digits) for digits in decimals}) > 1:
            return 0
        has_trailing_zero = any(digits[1:].endswith(b"0") for digits in decimals)
        return len(decimals[0]) if has_trailing_zero or self._adapter.fixed_decimals else 0

    def _take_before_refusals(self) -> Reply | None:
        """Return the reply if the buffer ends in the refusals of our questions, for certain."""
        codec, buffer = self._codec, self.buffer
        pattern = re.compile(rb"(?:%b){%d}\Z" % (codec.ascii_refusal, self.questions))
        room = self.questions * (_LONGEST_FIELD + len(codec.fixed_body()) + 16 * len(codec.filling))
        refusals = pattern.search(buffer, max(1, len(buffer) - room))
        if refusals is None:
            return None
        start, code = refusals.start(), b"%d" % self._adapter.statuses["illegal"]
        last_refusal = self._split(refusals[0].removesuffix(self._adapter.tail).strip())
        has_body = len(_without_closing_mark(last_refusal)) > 1
        if has_body and not self._is_whole_body(_without_closing_mark(last_refusal)[1:]):
            return None

        nearby = bytes(buffer[max(0, start - _LONGEST_FIELD) : start])
        last = self._split(nearby)[-1]
        if self._end_mark.search(nearby):
            is_certain = True
        elif codec.is_uncounted_path and not last:
            # After a closing comma, a bare status could be the start of another waypoint.
            is_certain = refusals[0] != code
            self.undecided = not is_certain
        elif last and (codec.is_uncounted_path or not has_body):
            is_certain = cannot_go_on_with(codec, last, code)
        else:
            is_certain = True  # If the reply is complete before it, it has no room for more.
        if not is_certain:
            return None
        text = bytes(buffer[:start])
        if end := self._end_mark.search(text):
            return self._take_marked(text, end)
        fields = self._split(text)
        if self._progress(fields) == "unfinished":
            return None
        return self._parse(_without_closing_mark(fields))

    def _parse(self, fields: list[bytes]) -> Reply:
        """Read the fields of a reply that has ended."""
        codec, head, width = self._codec, self._head, len(self._codec.record)
        if (status := read_integer(fields[0])) != self._ok:
            return Reply(status)
        counts = [read_integer(field) for field in fields[1:head]]
        total = self._total(counts)
        if not codec.counts:  # The manual's program sends fewer poses if it has found fewer.
            present = max(1, math.ceil((len(fields) - head) / width))
            total = present if self._adapter.path else min(total, present)
        if total > MAX_POINTS:
            raise too_many(total)
        if len(fields) != (size := head + width * total):
            too = "few" if len(fields) < size else "many"
            raise ProtocolError(
                f"The adapter's reply is malformed: it has too {too} fields, {len(fields)} and not "
                f"{size}. If that happens every time, check count=, poses=, labels=, motions= and "
                "rotation=."
            )
        values: list[float] = []
        for name, field in zip(codec.record * total, fields[head:], strict=True):
            if name == "label" and codec.label_codes:
                values.append(self._label(field, is_filling=not any(values[-codec.numbers :])))
            else:
                values.append(read_number(field))
        return self._success(counts, values)

    def _label(self, field: bytes, *, is_filling: bool) -> int:
        if field not in self._codec.label_codes and not is_filling:
            raise ProtocolError(f"The adapter sent the label {shown(field)}, which labels= lacks.")
        return self._codec.label_codes.get(field, 0)


def _without_closing_mark(fields: list[bytes]) -> list[bytes]:
    return fields[:-1] if len(fields) > 1 and not fields[-1] else fields


def _decimals(number: bytes) -> bytes:
    return number.partition(b".")[2]


class HexAdapterReader(AdapterReader):
    """A reply's length follows from its status and counts. A path may have no count."""

    _needed = 0  # Nothing new can be learnt until the buffer is so long.

    def _take(self, *, is_silent: bool) -> Reply | None:
        codec, buffer = self._codec, self.buffer
        first, head = codec.layout(["status"]), codec.layout(codec.counts)
        if len(buffer) < max(self._needed, first.size):
            return None
        if (status := whole(first.unpack_from(buffer)[0])) != self._ok:
            rest = codec.hex_error_body() + self._adapter.tail
            return Reply(status) if self._ends_with(first.size, rest) else None
        if len(buffer) < (start := first.size + head.size):
            return None
        if codec.is_uncounted_path:
            return self._take_uncounted(start, is_silent)
        counts = [whole(count) for count in head.unpack_from(buffer, first.size)]
        body = codec.layout(codec.record * self._total(counts))
        if not self._ends_with(start + body.size, codec.success_tail):
            return None
        return self._success(counts, body.unpack_from(buffer, start))

    def _take_uncounted(self, start: int, is_silent: bool) -> Reply | None:
        codec, buffer = self._codec, self.buffer
        refusal = codec.hex_refusal(self._adapter.statuses["illegal"]) if self.questions else b""
        total, spare = divmod(len(buffer) - start - len(refusal), codec.layout(codec.record).size)
        if total > MAX_POINTS:
            raise too_many(total)
        if spare or total < 1 or not buffer.endswith(refusal):
            return None
        if not (self.questions or is_silent):
            self.undecided = True
            return None
        return self._success([], codec.layout(codec.record * total).unpack_from(buffer, start))

    def _ends_with(self, start: int, rest: bytes) -> bool:
        self._needed = start + len(rest)
        if len(self.buffer) < self._needed:
            return False
        if self.buffer[start:] != rest:
            raise ProtocolError(
                "The adapter's reply is malformed: it does not end as it should. If that happens "
                "every time, check types=, byte_order=, statuses=, error_body= and tail=."
            )
        return True

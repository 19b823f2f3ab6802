"""Native Mode on a link: one command, the lines that answer it, and staying in step.

No reply has an end mark, but the camera answers in order. So where the number of lines is not
known, the client sends GI and GO: all that comes before their answers belongs to the earlier
command. GO alone would not do, since its answer, 0 or 1, looks like many other lines. If GI's
answer does not show, the client sends GF too, whose answer is known by the job's name.

A silence only makes the client ask more. It never ends a reply.
"""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator
from time import monotonic

from .._core.call import SLICE, Call
from .._core.session import Conversation
from .._values.rendering import printable
from ..errors import ProtocolError
from ..link.base import Stream
from ..link.lines import Lines, shown
from . import codec, statuses
from .codec import MAX_INFO_LINES, MAX_LINES, MAX_REPLY, WITHOUT_STATUS, CommandLine, Telnet
from .login import log_in

#: What GO answers. It has no status line.
STATES = (b"0", b"1")

_QUIET = 0.2  # The seconds of silence after which a camera that may have refused GI is asked again.
_CATCH_UP = 0.1  # The seconds for which lines that came while we were idle are read and dropped.
#: No reply to a single command, with GI's status behind it, has more than this many lines that
#: look like a status. So a longer run of them can only be a refused GI and this many GO.
_SEVERAL_GO = 3
_MOST_GO = 99


class NativeWire(Conversation):
    """`login` is (user, password) on Telnet, and None on a serial line."""

    link: Stream
    #: Whether more lines may follow the last reply, which must not answer the next command.
    may_trail = False
    #: The bytes a second below which a transfer counts as stuck. A serial line has fewer.
    slowest_rate = 20_000.0
    _keeps_order = False

    def __init__(
        self, link: Stream, login: tuple[bytes, bytes] | None, line_end: bytes, encoding: str
    ) -> None:
        self.link = link
        self.encoding = encoding
        self.lines = Lines()
        #: Whole lines that have come, and have not been looked at.
        self.unread: deque[bytes] = deque()
        self._login = login
        self._line_end = line_end
        self._telnet = Telnet()
        #: How often GO is sent to get a serial line in step. Each attempt that fails adds two, so
        #: that its late answers, with GI's status behind them, cannot pass for the next attempt's.
        self._go_count = _SEVERAL_GO

    @property
    def is_serial(self) -> bool:
        """Whether this is RS-232, and not Telnet."""
        return self._login is None

    def request(self, text: str, lines: int | None, open_ended: bool = False) -> CommandLine:
        """Encode a command line."""
        payload = self.framed(text.encode(self.encoding))
        return CommandLine(text[:2].upper(), text, payload, lines, open_ended)

    def decode(self, line: bytes) -> str:
        """Return a reply's line as text."""
        return line.decode(self.encoding, "backslashreplace")

    def framed(self, text: bytes) -> bytes:
        """Return a line as it goes on the wire."""
        if self._login:  # In Telnet, a single byte 255 would begin a negotiation.
            text = text.replace(b"\xff", b"\xff\xff")
        return text + self._line_end

    def begin(self, call: Call) -> None:
        self.lines, self._telnet = Lines(), Telnet()
        self.unread.clear()
        self.may_trail = False
        if self._login:
            try:
                log_in(self, *self._login, call)
            except BaseException as error:
                # The login's frames hold the password, and pytest prints a frame's arguments.
                raise error.with_traceback(None) from None
        else:  # Also the first time: the camera may still owe an earlier program a reply.
            self._get_in_step(call)

    def is_shared(self) -> bool:
        # A serial line cannot be dropped: a camera would wait for ever for the rest of a file.
        return self._login is None or self._keeps_order

    @contextlib.contextmanager
    def in_order(self) -> Iterator[None]:
        """Surround commands that a cancellation undoes, and keep the connection until they end.

        The camera might otherwise run one of them after its undoing on the next connection.
        """
        try:
            self._keeps_order = True
            yield
        finally:
            self._keeps_order = False

    def in_step(self) -> bool:
        data = self.link.poll()
        if not (data or self.unread or self.lines.partial):
            return True
        if self.may_trail:  # `pass_trailing_lines` deals with whatever has come.
            self.unread += self._split(data + self.link.poll())  # A hang-up may lie behind it.
            return True
        until = monotonic() + _CATCH_UP  # A stream that was left running may have piled lines up.
        while True:
            self.unread += self._split(data)
            if any(line and not self._is_streamed(line) for line in self.unread):
                return False
            self.unread.clear()
            if monotonic() >= until or not (data := self.link.poll()):
                return not self._amid_reply()

    def exchange(self, request: CommandLine, call: Call) -> list[bytes]:
        """Run a command, and return the lines after its status. GO's one line is returned too."""
        if self.may_trail:
            self.pass_trailing_lines(call)
        self.link.send(request.payload, call)
        status = self._status(self._line(call), call)
        if request.name in WITHOUT_STATUS and status in STATES:
            return [status]
        if status != b"1":
            raise self.refusal(request, status)
        if request.open_ended:
            self.expect_trailing_lines()
        if request.lines is not None:
            return [self._value(call) for _ in range(request.lines)]
        if request.name != "GV":
            return self.read_to_end(call)
        value = self._value(call)
        if request.ends_with_number and codec.CELL_NUMBER.fullmatch(value):
            return [value]
        return [value, *self.read_to_end(call)]

    @contextlib.contextmanager
    def long_reply(self, call: Call) -> Iterator[None]:
        """Surround a command whose caller reads the rest of the reply itself, with `next_line`."""
        if self.may_trail:
            self.pass_trailing_lines(call)
        yield

    def require_job_may_change(self, method: str) -> None:
        """Raise `Unsafe` if work of this client relies on the job that is loaded."""

    def give_way(self, request: CommandLine) -> None:
        """Drop the connection and raise, if something more urgent waits behind this transfer."""

    def next_line(self, call: Call, *, as_sent: bool = False) -> bytes:
        """Return the reply's next line. Unless `as_sent`, it is stripped and never empty."""
        line = self._line(call)
        while as_sent and self._is_streamed(line):
            line = self._line(call)
        return line if as_sent else self._status(line, call)

    def refusal(self, request: CommandLine, status: bytes) -> Exception:
        """Return the error for a status other than 1."""
        is_code = len(status) <= 6 and status.removeprefix(b"-").isdigit()
        if not is_code or int(status) > 0:
            return ProtocolError(f"The camera sent {shown(status)} where a status belongs.")
        self.expect_trailing_lines()
        code = int(status)
        command = printable(request.text)
        return statuses.describe(command, code).error("The camera", command, code)

    def expect_trailing_lines(self) -> None:
        """Have the next command first pass over any line that follows this reply."""
        self.may_trail = True

    def pass_trailing_lines(self, call: Call) -> None:
        """Drop whatever the camera still owes to the last command."""
        self._catch_up(call.aside())
        self.may_trail = False

    def read_to_end(self, call: Call) -> list[bytes]:
        """Send GI and GO, and return the lines that come before their answers."""
        lines, start = self._catch_up(call)
        if start is not None:
            return lines[:start]
        # The last status is GI's refusal, unless it is a line that trails the refusal.
        statuses_at = [index for index, line in enumerate(lines) if codec.is_status(line)]
        start = max(statuses_at, default=0)
        if start > 0 and codec.is_status(lines[start - 1]):
            raise ProtocolError(
                "The camera refuses GI, and its reply ends with a line that looks like that "
                "refusal. Give lines=, the number of lines in the reply."
            )
        return lines[:start]

    def read_to_state(self, call: Call) -> list[bytes]:
        """Send GO, and return the lines before its answer. None of them may look like a status."""
        self._ask_for_state(1, call)
        lines = ReplyLines()
        while not codec.is_status(line := self.next_line(call)):
            lines.add(line)
        return lines

    def runs_on(self, call: Call, wait: float = 0.0) -> bool:
        """Tell whether more than the reply has come, or comes within `wait` seconds."""
        until = monotonic() + wait
        while not self._has_more():
            if not self.fill(until, call):
                self._look()  # Lines may have come while this thread was held up.
                return self._has_more()
        return True

    def fill(self, until: float, call: Call) -> bool:
        """Wait a little for more from the camera, unless `until` has passed: then return False."""
        if (left := until - monotonic()) <= 0:
            return False
        call.waiter.check()
        self.unread += self._split(self.link.poll(min(left, SLICE)))
        return True

    def _look(self) -> None:
        """Take what has come from the camera, without waiting."""
        self.unread += self._split(self.link.poll())

    def _is_streamed(self, line: bytes) -> bool:
        """Tell whether a line is one that the job sends unasked, and so no part of a reply."""
        return False

    def _amid_reply(self) -> bool:
        """Tell whether a line has begun that can only be a reply's."""
        return bool(self.lines.partial)

    def _split(self, data: bytes) -> list[bytes]:
        return self.lines.feed(self._telnet.feed(data) if self._login else data)

    def _line(self, call: Call) -> bytes:
        while not self.unread:
            if not self.fill(call.deadline, call):
                raise self.link.timed_out()
        return self.unread.popleft()

    def _value(self, call: Call) -> bytes:
        """Return a line that follows the status."""
        return self._line(call)

    def _status(self, line: bytes, call: Call) -> bytes:
        """Return `line`, or if that is empty or streamed, the first after it that is neither."""
        while not (line := line.strip()) or self._is_streamed(line):
            line = self._line(call)
        return line

    def _has_more(self) -> bool:
        """Tell whether a line of a reply has come or has begun. Empty lines do not count."""
        while self.unread and self._is_streamed(self.unread[0]):
            self.unread.popleft()
        if self._amid_reply():
            return True
        return any(line.strip() and not self._is_streamed(line) for line in self.unread)

    def _catch_up(self, call: Call) -> tuple[list[bytes], int | None]:
        """Read all that the camera owes. Return the lines, and where GI's answer starts in them.

        If the camera has refused GI, that is None, and the lines end with the refusal.
        """
        lines = ReplyLines()
        self._ask_for_info(lines, call)
        self._ask_for_state(1, call)
        start = self._read_states(lines, 1, call)
        if start is None:
            start = self._read_to_job_name(lines, 1, call)
        return lines, start

    def _ask_for_info(self, lines: ReplyLines, call: Call) -> None:
        """Send GI, and add to `lines` until the camera seems to have come to it.

        Only then is GO sent, so that none piles up in a camera that is busy.
        """
        self.link.send(self.framed(b"GI"), call)
        quiet = quiet_time(call)
        while True:
            line = self.next_line(call, as_sent=True)
            lines.add(line)
            if codec.has_mac_address(line):
                return
            if line.strip() and not self.runs_on(call, quiet):
                return

    def _ask_for_state(self, count: int, call: Call) -> None:
        for _ in range(count):
            self.link.send(self.framed(b"GO"), call)

    def _read_states(self, lines: ReplyLines, count: int, call: Call) -> int | None:
        """Add to `lines` up to the last of `count` answers to GO. Return where GI's answer starts.

        None means that so many statuses and a silence have come, with no answer to GI before them.
        The camera has then refused GI, or is slow.
        """
        quiet = quiet_time(call)
        while True:
            lines.add(self.next_line(call, as_sent=True))
            if not _ends_with_states(lines, count):
                continue
            start = _start_of_info(lines, count)
            if start is not None or not self.runs_on(call, quiet):
                return start

    def _read_to_job_name(self, lines: ReplyLines, count: int, call: Call) -> int | None:
        """Go on where `_read_states` has given None: send GF, and read up to its answer.

        Return where GI's answer starts if it comes after all. Otherwise return None, and take the
        answers to GO and GF out of `lines`.
        """
        self.link.send(self.framed(b"GF"), call)
        while True:
            line = self.next_line(call, as_sent=True)
            if _ends_with_states(lines, count + 1) and codec.is_job_name(line):
                del lines[-count - 1 :]
                return None
            if lines[-1].strip() in STATES and codec.is_refusal(line):
                raise ProtocolError(
                    "The camera refuses both GI and GF, so the client cannot tell where a reply "
                    "ends. Save the camera's job under a name, or give lines=."
                )
            lines.add(line)
            start = _start_of_info(lines, count) if _ends_with_states(lines, count) else None
            if start is not None:
                if self.next_line(call) == b"1":
                    self.next_line(call)  # The job's name.
                else:
                    self._catch_up(call)  # A line may trail GF's refusal.
                return start

    def _get_in_step(self, call: Call) -> None:
        """Pass over whatever a failed command, or an earlier program, has left on a serial line.

        GI or its answer may run into half a line, so it is asked until its answer is recognised.
        A camera refuses GI if a repetition gets just one line for each command. GF then shows that
        no other reply is still to come.
        """
        is_repetition = False
        while True:
            lines = _LastLines()
            self._ask_for_info(lines, call)
            count = self._go_count
            self._go_count = min(count + 2, _MOST_GO)
            self._ask_for_state(count, call)
            if self._read_states(lines, count, call) is not None:
                break
            answers = [line for line in lines if codec.is_status(line)]
            if is_repetition and len(answers) in (count + 1, count + 2):  # One may trail a refusal.
                self._read_to_job_name(lines, count, call)
                break
            is_repetition = True
        self._go_count = _SEVERAL_GO


class ReplyLines(list[bytes]):
    """The lines of a reply with no count, within the limits."""

    _size = 0

    def add(self, line: bytes) -> None:
        self.append(line)
        self._size += len(line)
        if len(self) > MAX_LINES or self._size > MAX_REPLY:
            raise reply_too_long()


class _LastLines(ReplyLines):
    """Keeps only enough lines to recognise GI's and GO's answers: a whole file may pass by."""

    def add(self, line: bytes) -> None:
        self.append(line)
        del self[: -2 * (MAX_INFO_LINES + _MOST_GO)]


def _ends_with_states(lines: list[bytes], count: int) -> bool:
    """Tell whether the last `count` lines could answer GO, and something comes before them."""
    return len(lines) > count and all(map(codec.is_status, lines[-count:]))


def _start_of_info(lines: list[bytes], count: int) -> int | None:
    """If GI's answer comes just before the last `count` lines, return the index of its status."""
    first = max(0, len(lines) - count - MAX_INFO_LINES)
    start = codec.start_of_info(lines[first:-count])
    return None if start is None else first + start


def quiet_time(call: Call) -> float:
    """Return how long a silence must last, which a short timeout has to leave room for."""
    return max(0.0, min(_QUIET, (call.deadline - monotonic()) / 8))


def reply_too_long() -> ProtocolError:
    """Return the error for a reply with no count that is past the limit."""
    return ProtocolError(f"The camera answered with more than {MAX_LINES:,} lines or 1 MiB.")

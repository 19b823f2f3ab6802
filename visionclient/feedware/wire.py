"""Native Mode with a job that streams, whose tasks may land before or inside any reply."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from time import monotonic
from typing import Any

from .._core.call import SLICE, Call
from ..errors import ProtocolError, Stopped, Unsafe
from ..insight.blocks import MAX_BLOCK_LINES
from ..insight.codec import CommandLine, read_xml
from ..insight.wire import NativeWire, quiet_time
from . import codec
from .reader import StreamReader
from .stops import StopRequests
from .stream import Tasks

_TRANSFER_GRACE = 0.5  # seconds for which a stop lets a transfer go on
_READ_TASK = f"GV{codec.TASK_CELL}"
# After these the parts may lie elsewhere, or the job that found them is gone.
_OUTDATING = ("SO0", "LF", "SJ", "SE7", "SW7")
# The manual shows that no result line follows these messages.
_WITHOUT_RESULT = ('SM"Start"0', 'SM"Stop"0')


class StreamingWire(NativeWire):
    """Passes over tasks, or during production hands them to a `Tasks`. Use it under the session."""

    #: Whether the stream is known to run. An earlier program may have left it running.
    _streaming = False
    _reads_task = False
    #: The cell other than L000 whose first line is due, if there is one.
    _cell_due = ""
    _in_long_reply = False
    _reader: StreamReader | None = None

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.stop_requests = StopRequests()

    def stream_has_begun(self) -> None:
        """Note that the camera has been told to stream."""
        self._streaming = True

    def stream_has_ended(self) -> None:
        """Note that the stream has been stopped, or has gone with its job."""
        self._streaming = False

    def require_job_may_change(self, method: str) -> None:
        if self._reader and self._reader.serves_a_production:
            raise Unsafe(
                f"{method}() was refused, because a production is running, and would go on to move "
                "the feeder under another job. Leave the production's block first. To change the "
                "product, begin a new production with its job."
            )

    def give_way(self, request: CommandLine) -> None:
        # Only a new connection ends a transfer. On a serial line, the camera would send on.
        if self.stop_requests.any_waiting(_TRANSFER_GRACE) and not self.is_serial:
            self.link.drop()
            meaning = f"a stop came before the data of {request.text} had been read"
            raise codec.condition(Stopped, request.text, meaning, "Read it again if it is needed.")

    def start_reading(self, tasks: Tasks) -> None:
        """Read all the time from now on, for `tasks`."""
        self.end()
        first = list(self.unread)
        self.unread.clear()
        self._reader = StreamReader(self.link, self._split, first, tasks, lambda: self.may_trail)

    def end(self) -> None:
        """End the reading thread, if there is one."""
        if self._reader:
            self._reader.stop()
            self._reader = None

    def is_shared(self) -> bool:
        return self._reader is not None or super().is_shared()

    def is_the_parents(self) -> bool:
        return self._streaming or super().is_the_parents()  # Production outlasts a lost connection.

    def in_step(self) -> bool:
        if self._reader is None:
            return super().in_step()
        self.unread.clear()
        return True

    def request(self, text: str, lines: int | None, open_ended: bool = False) -> CommandLine:
        if lines is None and text.upper() == _READ_TASK:  # A task has one line.
            lines = 1
        return super().request(text, lines, open_ended and text not in _WITHOUT_RESULT)

    @contextlib.contextmanager
    def long_reply(self, call: Call) -> Iterator[None]:
        with super().long_reply(call), contextlib.ExitStack() as stack:
            if self._reader:
                stack.enter_context(self._reader.expecting(0, MAX_BLOCK_LINES))
            try:
                self._in_long_reply = True
                yield
            finally:
                self._in_long_reply = False

    def pass_trailing_lines(self, call: Call) -> None:
        with self._reader.expecting(0) if self._reader else contextlib.nullcontext():
            super().pass_trailing_lines(call)

    def exchange(self, request: CommandLine, call: Call) -> list[bytes]:
        text = request.text.upper()
        self._reads_task = text == _READ_TASK
        self._cell_due = request.text[2:] if request.name == "GV" and not self._reads_task else ""
        # The task cell keeps its position through a pick, so its value must not pass for a new one.
        if self._reads_task:
            return self._exchange(request, call, doubtful=2)
        return self._exchange(request, call, doubtful=1 if text.startswith(_OUTDATING) else 0)

    def void_tasks(self, _: None, call: Call) -> bool:
        """Void every task that the camera has sent so far, and tell whether it is online (GO).

        Those tasks all come before its answer.
        """
        return self._exchange(self.request("GO", 0), call, doubtful=1) == [b"1"]

    def fill(self, until: float, call: Call) -> bool:
        if self._reader is None:
            return super().fill(until, call)
        call.waiter.check()
        if (left := until - monotonic()) > 0:
            self.unread += self._reader.collect(min(left, SLICE))
        return left > 0

    def _look(self) -> None:
        if self._reader is None:
            return super()._look()
        self.unread += self._reader.collect(0)

    def _exchange(self, request: CommandLine, call: Call, doubtful: int) -> list[bytes]:
        if self._reader is None or self._in_long_reply:
            return super().exchange(request, call)
        if self.may_trail:  # Apart from the command, or its lines would count against `doubtful`.
            self.pass_trailing_lines(call)
        with self._reader.expecting(doubtful, reads_cell=request.name == "GV" and not doubtful):
            return super().exchange(request, call)

    def _is_streamed(self, line: bytes) -> bool:
        streamed = codec.is_task(line)
        if streamed:
            self._streaming = True
        return streamed

    def _amid_reply(self) -> bool:
        return not codec.may_become_task(bytes(self.lines.partial[:16]))

    def _value(self, call: Call) -> bytes:
        line = self._line(call)
        cell, self._cell_due = self._cell_due, ""
        if not codec.is_task(line) or (self._reads_task and not self._streaming):
            return line
        if self._reads_task or not self._streaming:
            return self._value_in_doubt(line, call)
        if cell:
            return self._value_amid_tasks(cell, call)
        while codec.is_task(line):
            line = self._line(call)
        return line

    def _value_amid_tasks(self, cell: str, call: Call) -> bytes:
        """A task has followed the status. If no other line comes, the cell itself holds a task."""
        until = monotonic() + quiet_time(call)
        while self.unread or self.fill(until, call):
            while self.unread:
                if not codec.is_task(line := self.unread.popleft()):
                    return line
        if self._reader:
            self._reader.drop_held_task()
        lines = self.read_to_end(call) or self._read_as_xml(cell, call)
        self.unread.extendleft(reversed(lines[1:]))  # They are further lines of the same text.
        return lines[0]

    def _read_as_xml(self, cell: str, call: Call) -> list[bytes]:
        """Read the cell again with EV, whose reply no task resembles, and return its lines."""
        request = self.request(f'EV GetCellValue("{cell}")', None)
        reply = super().exchange(request, call)[1:]  # The first line is the length.
        values = read_xml(self.decode(b"\n".join(reply)), request.text)
        if len(values) != 1 or not isinstance(values[0], str):
            raise ProtocolError(f"The cell {cell} has changed while it was read. Read it again.")
        return values[0].encode(self.encoding, "backslashreplace").split(b"\n")

    def _value_in_doubt(self, first: bytes, call: Call) -> bytes:
        """`first` is the value or the stream's. The value is among the lines before GO's answer."""
        lines = self.read_to_state(call) if self._reads_task else self.read_to_end(call)
        if not lines:
            return first
        self.unread.extendleft(reversed(lines[1:]))  # They are further lines of the same text.
        return lines[0]

"""The thread that reads the connection during production, and parts tasks from replies."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator

from .._core.call import SLICE
from ..errors import LinkError, ProtocolError
from ..insight.codec import MAX_LINES
from ..insight.wire import reply_too_long
from ..link.base import Stream
from .codec import is_task
from .stream import Tasks


class StreamReader:
    """Reads one connection until `stop`. `first` are lines that came before it started.

    While `may_trail()` is true, a line that is no task belongs to the last reply, and is dropped.
    """

    def __init__(
        self,
        link: Stream,
        split: Callable[[bytes], list[bytes]],
        first: list[bytes],
        tasks: Tasks,
        may_trail: Callable[[], bool],
    ) -> None:
        self._may_trail = may_trail
        self._most_lines = MAX_LINES
        self._link = link
        self._split = split
        self._tasks = tasks
        self._arrived = threading.Condition(threading.Lock())
        self._replies: list[bytes] | None = None  # None while no command waits.
        self._doubtful = 0  # How many lines of a reply must come before a task counts again.
        self._reads_cell = False
        self._value_is_due = False  # A task that comes now may be the text of that cell.
        self._held_task: bytes | None = None
        self._failure: LinkError | ProtocolError | None = None
        self._wanted = True
        self._sort(first)
        self._thread = threading.Thread(target=self._run, name="visionclient-stream", daemon=True)
        self._thread.start()

    @property
    def serves_a_production(self) -> bool:
        """Whether the production for which it reads is still running."""
        return self._tasks.running

    def stop(self) -> None:
        """End the thread. If the link has been dropped, the tasks learn of it first."""
        self._wanted = False
        self._thread.join()

    @contextlib.contextmanager
    def expecting(
        self, doubtful: int, most_lines: int = MAX_LINES, *, reads_cell: bool = False
    ) -> Iterator[None]:
        """Keep the reply to a command for `collect`.

        With `doubtful`, every task so far is void, and so are those that come before that many
        lines of reply. They are handed over with the reply.

        With `reads_cell`, a task right after the status counts only once a value has followed it.
        """
        with self._arrived:
            self._replies = []
            self._doubtful = doubtful
            self._most_lines = most_lines
            self._reads_cell = reads_cell
            if doubtful:
                self._tasks.void()
        try:
            yield
        finally:
            with self._arrived:
                self._replies = None
                self._doubtful = 0
            self.drop_held_task()

    def drop_held_task(self) -> None:
        """Wait no longer for a cell's value. What came in its place is offered to no pick."""
        with self._arrived:
            if self._held_task is not None:
                self._tasks.lose_line()
            self._value_is_due = False
            self._held_task = None

    def collect(self, wait: float) -> list[bytes]:
        """Return the reply's lines that come within `wait` seconds, or raise why none will."""
        with self._arrived:
            if not self._replies:
                if self._failure:
                    raise type(self._failure)(self._failure.message)
                self._arrived.wait(wait)
            if lines := self._replies:
                self._replies = []
        return lines or []

    def _run(self) -> None:
        try:
            while self._wanted or not self._link.connected:
                data = self._link.poll(SLICE)
                self._tasks.polled(len(data))
                self._sort(self._split(data))
        except (LinkError, ProtocolError) as error:
            self._link.drop()
            self._tasks.end(error)
            with self._arrived:
                self._failure = error
                self._arrived.notify_all()

    def _sort(self, lines: list[bytes]) -> None:
        # Only the last task of a read is passed on, or a pick could take one that it cancels.
        newest = None
        with self._arrived:
            replies = self._replies
            for line in lines:
                if replies is None:
                    if is_task(line) or (line.strip() and not self._may_trail()):
                        newest = line
                elif not is_task(line):
                    replies.append(line)
                    newest = self._follow_cell(line) or newest
                    if self._doubtful and line.strip():
                        self._doubtful -= 1
                        self._tasks.note_answer()
                elif self._value_is_due:
                    self._held_task = line
                    newest = None
                    self._tasks.void()
                    _add_task(replies, line)
                elif self._doubtful:
                    self._tasks.overhear(line)
                    _add_task(replies, line)
                else:
                    newest = line
            if newest is not None:
                self._tasks.take(newest)
            if replies:
                if len(replies) > self._most_lines:  # They come faster than the command reads them.
                    raise reply_too_long()
                self._arrived.notify_all()

    def _follow_cell(self, line: bytes) -> bytes | None:
        """Note a line of a reply. If it is a cell's value, return the task that came before it."""
        held, self._held_task = self._held_task, None
        self._value_is_due = False
        if self._reads_cell and line.strip():
            self._reads_cell = False
            self._value_is_due = line.strip() == b"1"
        return held


def _add_task(replies: list[bytes], task: bytes) -> None:
    if not (replies and is_task(replies[-1])):  # One of a run is enough.
        replies.append(task)

"""The newest task of one production run, its age, and waiting for one that offers a part."""

from __future__ import annotations

import threading
from collections import deque
from datetime import datetime
from time import monotonic, time
from typing import NamedTuple

from .._core.call import Waiter, closed_error
from .._values.records import local_now
from ..errors import Busy, LinkError, NothingFound, ProtocolError, ReplyTimeout, Stopped
from . import codec

_ENDED = "production has ended"

# All times are in seconds.
_LEAST_SILENCE = 0.05  # A pick that hardly waits learns nothing from hearing no line.
_MISSED_LINES = 3  # A line is too old once this many should have followed it,
_LEAST_AGE = 0.25  # but never sooner than this, since networks and computers pause.
_AGE_WITHOUT_PACE = 1.0  # How long a line counts while the stream's pace is not known.
_SUSPENDED = 0.5  # If the reader has not looked for this long, the process was held up.
_CATCH_UP = 0.25  # After that, old lines may still come for this long after the last large read.
_LARGE_READ = 4096  # In bytes.


class StreamPace:
    """Knows how fast the camera sends, and so how long a line stays true."""

    def __init__(self) -> None:
        #: When the last line came, or the camera was last let go.
        self.heard = monotonic()
        self.longest_gap = 0.0
        #: Until when the lines that arrive may have waited for us, so that their age is unknown.
        self.backlog_until = 0.0
        self._gaps: deque[float] = deque(maxlen=9)
        self._looked: tuple[float, float] | None = None
        self._unseen_for = 0.0  # How long the bytes of the last read may have waited for us.
        self._line_waited = 0.0

    def hear(self, follows_a_line: bool) -> None:
        """Note that a line has come."""
        now = monotonic()
        if follows_a_line:
            self._gaps.append(now - self.heard)
            self.longest_gap = max(self.longest_gap, now - self.heard)
        self.heard = now
        self._line_waited = self._unseen_for

    def look(self, size: int) -> None:
        """Note that the reader has found `size` bytes."""
        was_suspended = self._since_last_look() > _SUSPENDED
        if was_suspended or (size >= _LARGE_READ and self.has_backlog()):
            self.backlog_until = monotonic() + _CATCH_UP
        self._unseen_for = self._since_last_look()
        self._looked = monotonic(), time()

    def has_backlog(self) -> bool:
        """Tell whether a line that is read now may have been sent long ago."""
        return monotonic() < self.backlog_until

    def is_fresh(self, timeout: float) -> bool:
        """Tell whether the last line is still the camera's present word."""
        gaps = sorted(self._gaps)
        limit = _AGE_WITHOUT_PACE
        if gaps:  # The median, so that a pause of the camera does not pass for its pace.
            limit = max(_LEAST_AGE, _MISSED_LINES * gaps[(len(gaps) - 1) // 2])
        age = self._line_waited + monotonic() - self.heard
        return age <= min(limit, timeout) and self._since_last_look() <= _SUSPENDED

    def _since_last_look(self) -> float:
        if self._looked is None:
            return 0.0
        # On Linux and macOS, only the time of day goes on while the computer sleeps.
        return max(monotonic() - self._looked[0], time() - self._looked[1])


class Task(NamedTuple):
    """A line that the camera has streamed, and when it came."""

    line: bytes
    time: datetime


class Tasks:
    """Keeps one line only, so memory is flat however long nobody asks.

    `waiter` is the client's when the production began, and `timeout` is the client's.
    """

    def __init__(self, waiter: Waiter, timeout: float) -> None:
        self._waiter = waiter
        self._timeout = timeout
        self._changed = threading.Condition(threading.Lock())
        self._running = True
        self._failure: LinkError | ProtocolError | None = None
        self._reason = _ENDED
        self._offer: Task | None = None  # The newest task, unless it is void.
        self._newest = Task(b"NoPart", local_now())
        self._newest_at_answer = self._newest
        self._pace = StreamPace()
        self._pauses = 0
        self._resuming_until = 0.0  # Until then, STOP is only what is left of a pause.

    @property
    def running(self) -> bool:
        """Whether the stream has neither been ended nor lost."""
        return self._running

    @property
    def is_paused(self) -> bool:
        """Whether a pause or a feeder command keeps picks from starting."""
        return self._pauses > 0

    # What the reader reports.

    def polled(self, size: int) -> None:
        """Note that the reader has looked at the connection, and has found `size` bytes."""
        with self._changed:
            self._pace.look(size)
            if self._pace.has_backlog():
                self._offer = None

    def take(self, line: bytes) -> None:
        """Let `line` replace every line before it."""
        with self._changed:
            self._pace.hear(follows_a_line=self._offer is not None)
            self._newest = self._task(line)
            self._offer = None if self._pace.has_backlog() else self._newest
            self._changed.notify_all()

    def overhear(self, line: bytes) -> None:
        """Note a line that may be too old to start a pick, though none is newer."""
        with self._changed:
            self._newest = self._task(line)

    def lose_line(self) -> None:
        """Note that the camera may have sent a newer line, which could not be told from a reply."""
        with self._changed:
            self._offer = None
            self._newest = self._task(b"NoPart")

    def note_answer(self) -> None:
        """Note that the answer to a command that voids the lines has come."""
        with self._changed:
            self._newest_at_answer = self._newest

    def end(self, failure: LinkError | ProtocolError | None = None, reason: str = _ENDED) -> None:
        """Have every wait, now and later, raise `failure`, or else `Stopped` with that `reason`."""
        if failure and self._waiter.closed:
            failure = closed_error(self._waiter.name)
        with self._changed:
            if self._running:
                self._failure = failure
                self._reason = reason
                self._running = False
            self._changed.notify_all()

    # What the client's own work means for the lines.

    def void(self) -> None:
        """Forget every line so far."""
        with self._changed:
            self._offer = None

    def caught_up(self) -> None:
        """Note that the camera has just answered, so no old line is left on the way."""
        self._pace.backlog_until = 0.0

    def camera_let_go(self) -> None:
        """Note that the pick signal has fallen. The camera's silence counts from now."""
        with self._changed:
            if self._offer is None:
                self._pace.heard = monotonic()

    def pause(self) -> None:
        """Let no pick start until `resume`. Pauses may overlap."""
        with self._changed:
            self._pauses += 1

    def resume(self, start_time: float) -> None:
        """End one pause. The job may go on saying STOP for `start_time` seconds."""
        with self._changed:
            self._pauses -= 1
            self._offer = None
            self._resuming_until = monotonic() + start_time

    # What a pick asks.

    def await_offer(self, seconds: float) -> bool:
        """Wait for a line that a pick must act on, and tell whether there is one."""
        with self._changed:
            self._changed.wait_for(lambda: self._has_offer() or not self._running, seconds)
            return self._has_offer()

    def use_offer(self) -> Task | None:
        """Return the line that a pick must act on, if there is one. Each is returned once."""
        with self._changed:
            if not self._has_offer():
                return None
            offer, self._offer = self._offer, None
            return offer

    def last_before_answer(self) -> Task:
        """Return the last line before that answer, though it may have been acted on already."""
        return self._newest_at_answer

    def require_running(self) -> None:
        """Raise why the stream has ended, if it has."""
        if self._running:
            return
        # A new error each time, since raising one object twice would grow its traceback.
        if failure := self._failure:
            raise type(failure)(
                f"{failure.message} The stream has ended, and the feeder may still be running. "
                "Leave the block, which tries to stop it, and start production() again."
            )
        raise codec.condition(Stopped, "pick", self._reason, "Start it again.")

    def why_no_part(self, wait: float, hint: str) -> Exception:
        """Return the error for a wait of `wait` seconds that has brought no part."""
        if self.is_paused:
            meaning = "the feeder is paused, or a feeder command is under way"
            return codec.condition(Busy, "pick", meaning, "Let that end first.")
        if self._is_silent(wait):
            return ReplyTimeout(
                "The camera has gone silent: it streams no task, not even NoPart. Check that it is "
                "online and triggered, that the pick signal is low, and that no job has been "
                "loaded since the production began. For a slow job, give pick() more time."
            )
        return codec.condition(NothingFound, "pick", f"no part within {wait:g} s", hint)

    def _is_silent(self, wait: float) -> bool:
        """A camera is silent once it has missed its own pace by far."""
        silence = monotonic() - self._pace.heard
        gap = self._pace.longest_gap
        if silence > self._timeout:
            return True
        offer = self._offer
        if offer and offer.line == b"NoPart" and not gap:  # One line gives no pace.
            return False
        return silence > max(wait / 2, 5 * gap, _LEAST_SILENCE)

    def _has_offer(self) -> bool:
        if self._offer is None or self._offer.line == b"NoPart" or self.is_paused:
            return False
        return self._pace.is_fresh(self._timeout)

    def _task(self, line: bytes) -> Task:
        line = line.strip()
        if line != b"STOP":
            self._resuming_until = 0.0
        elif self.is_paused or monotonic() < self._resuming_until:
            line = b"NoPart"
        return Task(line, local_now())

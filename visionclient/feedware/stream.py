"""The newest task of one production run, its age, and waiting for one that offers a part."""

from __future__ import annotations

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from time import monotonic, time

from .._core.call import SLICE, Token, closed_error
from .._core.scope import current
from ..errors import Busy, LinkError, NothingFound, ProtocolError, ReplyTimeout, Stopped
from . import codec
from .results import Pick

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

    def hear(self, follows_a_line: bool) -> None:
        """Note that a line has come."""
        now = monotonic()
        if follows_a_line:
            self._gaps.append(now - self.heard)
            self.longest_gap = max(self.longest_gap, now - self.heard)
        self.heard = now

    def look(self, size: int) -> None:
        """Note that the reader has found `size` bytes."""
        if self._was_suspended() or (size >= _LARGE_READ and self.has_backlog()):
            self.backlog_until = monotonic() + _CATCH_UP
        self._looked = monotonic(), time()

    def has_backlog(self) -> bool:
        """Tell whether a line that is read now may have been sent long ago."""
        return monotonic() < self.backlog_until

    def is_fresh(self, timeout: float) -> bool:
        """Tell whether the last line is still the camera's present word."""
        gaps, limit = sorted(self._gaps), _AGE_WITHOUT_PACE
        if gaps:  # The median, so that a pause of the camera does not pass for its pace.
            limit = max(_LEAST_AGE, _MISSED_LINES * gaps[(len(gaps) - 1) // 2])
        return monotonic() - self.heard <= min(limit, timeout) and not self._was_suspended()

    def _was_suspended(self) -> bool:
        if self._looked is None:
            return False
        # On Linux and macOS, only the time of day goes on while the computer sleeps.
        return max(monotonic() - self._looked[0], time() - self._looked[1]) > _SUSPENDED


class Tasks:
    """Keeps one line only, so memory is flat however long nobody asks."""

    def __init__(self, token: Token) -> None:
        #: The client's token when the run began. `close` ends the run.
        self.token = token
        #: Whether the stream has neither been ended nor lost.
        self.running = True
        #: Whether lines from before the last pick may still be on their way.
        self.fence_owed = False
        #: Whether a feeder command that moves the parts has not been seen to end.
        self.moving = False
        self._changed = threading.Condition(threading.Lock())
        self._failure: LinkError | ProtocolError | None = None
        self._line: bytes | None = None
        self._picker: object = None
        self._withheld = False
        self._pace = StreamPace()

    def interruption(self) -> BaseException | None:
        """Return the error for a cancellation or a passed deadline of the caller, or None.

        A forked child is always interrupted, because the feeder and the signal are its parent's.
        """
        if self.token.inherited:
            return self.token.reason()
        scope = current()
        return scope.reason(self.token.name) if scope else None

    def polled(self, size: int) -> None:
        """Note that the reader has looked at the connection, and has found `size` bytes."""
        with self._changed:
            self._pace.look(size)
            if self._pace.has_backlog():
                self._line = None

    def take(self, line: bytes) -> None:
        """Let `line` replace every line before it."""
        with self._changed:
            self._pace.hear(follows_a_line=self._line is not None)
            self._line = None if self._pace.has_backlog() else line
            self._changed.notify_all()

    def void(self) -> None:
        """Forget every line so far."""
        with self._changed:
            self._line = None

    def caught_up(self) -> None:
        """Note that the camera has just answered, so no old line is left on the way."""
        self._pace.backlog_until = 0.0

    def end(self, failure: LinkError | ProtocolError | None = None) -> None:
        """Have every wait, now and later, raise `failure` or `Stopped`. No pick starts after it."""
        if failure and self.token.closed:
            failure = closed_error(self.token.name)
        with self._changed:
            if self.running:
                self.running, self._failure = False, failure
            self._changed.notify_all()

    @contextlib.contextmanager
    def withheld(self) -> Iterator[None]:
        """Let no pick start while the block runs."""
        try:
            with self._changed:
                self._withheld = True
            yield
        finally:
            with self._changed:
                self._withheld = False
                self._changed.notify_all()

    def start_pick(
        self,
        picker: object,
        wait: float,
        timeout: float,
        claim: Callable[[Pick], None],
        clear_doubt: Callable[[], None],
    ) -> Pick:
        """Return the newest line's positions, waiting up to `wait` seconds for a line with any.

        `claim` is given them before anything can end or withhold the stream, and may refuse them.
        While `fence_owed` or `moving`, they are thrown away, and `clear_doubt` asks the camera.
        No other pick starts until `end_pick(picker)`. `timeout` is the client's.
        """
        until = monotonic() + wait
        while True:
            with self._changed:
                self._require_running()
                pick = self._offer(timeout)
                if pick and not (self.fence_owed or self.moving):
                    claim(pick)
                    self._picker = picker
                    return pick
                if not pick and (left := until - monotonic()) > 0:
                    self._changed.wait(min(left, SLICE))
                    continue
            if pick:
                clear_doubt()
            if monotonic() >= until:
                raise self._nothing(wait, timeout)

    def end_pick(self, picker: object) -> None:
        """Let the next pick start. The camera was held still, so its silence counts from now."""
        with self._changed:
            if self._picker is picker:
                if self._line is None:
                    self._pace.heard = monotonic()
                self._picker = None
                self._changed.notify_all()

    def _require_running(self) -> None:
        if not self.running:
            # A new error each time, since raising one object twice would grow its traceback.
            if failure := self._failure:
                raise type(failure)(
                    f"{failure.message} The stream has ended, and the feeder may still be running. "
                    "Leave the block, which tries to stop it, and start production() again."
                )
            raise codec.condition(Stopped, "pick", "production has ended", "Start it again.")
        if reason := self.interruption():
            raise reason

    def _offer(self, timeout: float) -> Pick | None:
        line = self._line
        if not line or self._picker or self._withheld or not self._pace.is_fresh(timeout):
            return None
        self._line = None  # Whatever it says, it is acted on once.
        if (pick := codec.read_pick(line)) is None:
            self._line = line
        return pick

    def _nothing(self, wait: float, timeout: float) -> Exception:
        if self._picker or self._withheld:
            meaning = "another pick or a feeder command is under way"
            return codec.condition(Busy, "pick", meaning, "Let it end first.")
        # A camera is silent once it has missed its own pace by far. One NoPart gives no pace.
        silence, gap = monotonic() - self._pace.heard, self._pace.longest_gap
        is_heard = silence <= max(wait / 2, 5 * gap, _LEAST_SILENCE)
        if silence <= timeout and (is_heard or (self._line == b"NoPart" and not gap)):
            hint = "Refill the hopper, or check the job's recognition."
            if self.moving:
                hint = "The last feeder command may still be moving the parts. Wait longer."
            return codec.condition(NothingFound, "pick", f"no part within {wait:g} s", hint)
        return ReplyTimeout(
            "The camera has gone silent: it streams no task, not even NoPart. Check that it is "
            "online and triggered, and that the pick signal is low."
        )

"""A result that has not come yet, and the thread on which its callbacks run."""

from __future__ import annotations

import asyncio
import os
import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent import futures
from time import monotonic
from typing import Generic, TypeVar, cast

import attrs

from .._core import callbacks, forks
from .._core.call import Waiter
from .._core.journal import Journal, log
from .._values import arguments
from ..errors import ProtocolError, ReplyTimeout, VisionError
from .codec import CommandString

T = TypeVar("T")

#: Is given a command's value or its error before any caller is. It returns what the caller gets.
Conclude = Callable[[object], object]


@attrs.define(eq=False)
class AwaitedResult:
    """What the inbox and the caller share about one asynchronous command."""

    request: CommandString
    token: int
    deadline: float
    conclude: Conclude
    future: futures.Future[object] = attrs.Factory(futures.Future)
    #: About a line that may have been meant as this result.
    stray_line: str = ""

    def __attrs_post_init__(self) -> None:
        self.future.set_running_or_notify_cancel()  # The device cannot be told to stop.

    def finish(self, outcome: object) -> None:
        """Hand a value or an error to whoever waits."""
        outcome = self.conclude(outcome)
        if isinstance(outcome, BaseException):
            self.future.set_exception(outcome)
        else:
            self.future.set_result(outcome)

    def wait_until(self, until: float) -> None:
        """Keep the result for a caller who waits beyond the command's own time."""
        if monotonic() < self.deadline:  # Or one short wait after another would keep it for ever.
            self.deadline = max(self.deadline, until)

    def overdue(self, journal: Journal) -> VisionError:
        """Return the error for a result that has not come."""
        message = f"No result came for {self.request.key} with token {self.token} in time. "
        error: ProtocolError | ReplyTimeout
        if self.stray_line and monotonic() >= self.deadline:  # Until then its own may come.
            error = ProtocolError(message + self.stray_line, outcome_unknown=True)
        else:
            advice = "Check ResultsToPLC's port and direction, and that the timeout is long enough."
            error = ReplyTimeout(message + advice, outcome_unknown=True)
        error.frames = journal.last_frames()
        return error


class Pending(Generic[T]):
    """An asynchronous command that has its `token`. Wait for it, await it, or give it a callback.

    It fails with `ReplyTimeout` once the client's timeout has passed and nobody waits for longer.
    If either connection ends, it fails at once with `LinkError`.
    """

    def __init__(self, awaited: AwaitedResult, thread: CallbackThread, journal: Journal) -> None:
        self.token = awaited.token
        self.part_id = awaited.request.part_id
        self._awaited = awaited
        self._future = cast("futures.Future[T]", awaited.future)
        self._callbacks = thread
        self._journal = journal
        self._process = os.getpid()

    def result(self, timeout: float | None = None) -> T:
        """Return the result, or raise its error.

        Raises `ReplyTimeout` after `timeout` seconds. Until the command's own time has run out too,
        the result can be waited for again.
        """
        until = self._awaited.deadline
        if timeout is not None:
            until = monotonic() + arguments.seconds("timeout", timeout, zero=True)
            self._awaited.wait_until(until)
        self._require_own_process()
        # A waiter of its own, since a result that came before `close` can still be fetched.
        waiter = Waiter(self._journal.address, has_begun=lambda: True)
        if not waiter.wait(until, lambda seconds: futures.wait([self._future], seconds).done):
            raise self._awaited.overdue(self._journal)
        return self._future.result()

    def done(self) -> bool:
        """Tell whether `result` would return or raise at once."""
        return self._future.done()

    def add_done_callback(self, callback: Callable[[Pending[T]], object]) -> None:
        """Call `callback(self)` on another thread once it is done. It may use the client.

        Callbacks run one at a time. An exception from one is logged. An `async def` function raises
        TypeError here.
        """
        callback = callbacks.checked("callback", callback)
        self._future.add_done_callback(lambda _: self._callbacks.add(lambda: callback(self)))

    def __await__(self) -> Generator[object, None, T]:
        self._require_own_process()
        return asyncio.wrap_future(self._future).__await__()

    def __repr__(self) -> str:
        key = self._awaited.request.key
        state = "done" if self.done() else "waiting"
        return f"<Pending {key} token={self.token} part_id={self.part_id!r} {state}>"

    def _require_own_process(self) -> None:
        """A forked child has no thread that reads results, so it would wait in vain."""
        if self._process != os.getpid() and not self.done():
            raise forks.inherited_error(self._journal.address)


class CallbackThread:
    """Runs users' callbacks in order, off the thread that reads results, so they may block."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queue: deque[Callable[[], object]] = deque()
        self._is_running = False

    def add(self, callback: Callable[[], object]) -> None:
        """Run `callback` soon."""
        with self._lock:
            self._queue.append(callback)
            if self._is_running:
                return
            self._is_running = True
        threading.Thread(target=self._work, name="visionclient-callbacks", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._is_running = False
                    return
                callback = self._queue.popleft()
            try:
                callback()
            except BaseException:
                log.exception("A callback for an AlignPlus result raised")

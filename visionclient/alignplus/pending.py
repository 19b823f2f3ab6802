"""A result that has not come yet."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator
from time import monotonic
from typing import TYPE_CHECKING, Generic, TypeVar

from .._core import callbacks, forks
from .._core.call import Token
from .._values import arguments
from ..errors import ProtocolError, ReplyTimeout, VisionError
from .codec import CommandString

if TYPE_CHECKING:
    from concurrent.futures import Future

    from .._core.journal import Journal
    from .callback_thread import CallbackThread

T = TypeVar("T")


class Pending(Generic[T]):
    """An asynchronous command that has its `token`. Wait for it, await it, or give it a callback.

    It fails with `ReplyTimeout` once the client's timeout has passed and nobody waits for longer.
    """

    def __init__(
        self,
        future: Future[T],
        request: CommandString,
        token: int,
        deadline: float,
        thread: CallbackThread,
        journal: Journal,
    ) -> None:
        self.token = token
        self.part_id = request.part_id
        self._request = request
        self._deadline = deadline
        self._callbacks = thread
        self._journal = journal
        self._process = os.getpid()
        self._stray_line = ""  # About a line that may have been meant as this result.
        self._future = future
        self._future.set_running_or_notify_cancel()  # The device cannot be told to stop.

    def result(self, timeout: float | None = None) -> T:
        """Return the result, or raise its error.

        Raises `ReplyTimeout` after `timeout` seconds. Until the command's own time has run out too,
        the result can be waited for again.
        """
        until = self._deadline
        if timeout is not None:
            now = monotonic()
            until = now + arguments.seconds("timeout", timeout, zero=True)
            if now < self._deadline:  # Or one short wait after another would keep it for ever.
                self._deadline = max(self._deadline, until)
        if not self._wait(until):
            raise self._overdue()
        return self._future.result()

    def done(self) -> bool:
        """Tell whether `result` would return or raise at once."""
        return self._future.done()

    def add_done_callback(self, callback: Callable[[Pending[T]], object]) -> None:
        """Call `callback(self)` on another thread once it is done. It may use the client.

        An exception from it is logged. An `async def` function raises TypeError here.
        """
        callback = callbacks.checked("callback", callback)
        self._future.add_done_callback(lambda _: self._callbacks.add(lambda: callback(self)))

    def __await__(self) -> Generator[object, None, T]:
        import asyncio

        self._require_own_process()
        return asyncio.wrap_future(self._future).__await__()

    def __repr__(self) -> str:
        state = "done" if self.done() else "waiting"
        return f"<Pending {self._request.key} token={self.token} part_id={self.part_id!r} {state}>"

    def _require_own_process(self) -> None:
        """A forked child has no thread that reads results, so it would wait in vain."""
        if self._process != os.getpid() and not self.done():
            raise forks.inherited_error(self._journal.address)

    def _wait(self, until: float) -> bool:
        from concurrent import futures

        self._require_own_process()
        # A token of its own, since a result that came before `close` can still be fetched.
        token = Token(self._journal.address)
        return token.wait(until, lambda seconds: futures.wait([self._future], seconds).done)

    def _overdue(self) -> VisionError:
        message = f"No result came for {self._request.key} with token {self.token} in time. "
        error: ProtocolError | ReplyTimeout
        if self._stray_line and monotonic() >= self._deadline:  # Until then its own may come.
            error = ProtocolError(message + self._stray_line, outcome_unknown=True)
        else:
            advice = "Check ResultsToPLC's port and direction, and that the timeout is long enough."
            error = ReplyTimeout(message + advice, outcome_unknown=True)
        error.frames = self._journal.last_frames()
        return error

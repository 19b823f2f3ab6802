"""An exchange that runs to its end though its caller has stopped waiting.

A call that is cancelled normally drops the connection, so that its late reply answers no other
call. But a connection may also carry a feeder's stream or other tasks' pending results, and those
must go on. There the exchange runs in a thread, which takes the late reply and throws it away.
"""

from __future__ import annotations

import contextvars
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from ..errors import StatusError
from .call import Waiter

T = TypeVar("T")


class Detached(Generic[T]):
    """Starts `exchange` outside the caller's scope. If it fails, `drop` ends the connection."""

    def __init__(self, exchange: Callable[[], T], drop: Callable[[], None]) -> None:
        self._outcome: Future[T] = Future()
        self._thread = threading.Thread(
            target=contextvars.Context().run,
            args=(self._run, exchange, drop),
            name="visionclient-exchange",
            daemon=True,
        )
        self._thread.start()

    def wait(self, waiter: Waiter) -> None:
        """Return once the exchange has ended, which it does by its own deadline."""
        waiter.wait(math.inf, self._ends_within)

    def result(self) -> T:
        """Return what the exchange returned, or raise what it raised."""
        return self._outcome.result()

    def _ends_within(self, seconds: float) -> bool:
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _run(self, exchange: Callable[[], T], drop: Callable[[], None]) -> None:
        try:
            self._outcome.set_result(exchange())
        except BaseException as error:
            if not isinstance(error, StatusError):
                drop()
            self._outcome.set_exception(error)

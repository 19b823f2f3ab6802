"""What every vendor's client has: opening, closing, and showing itself."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic
from typing import TypeVar

from .._values import arguments
from .._values.records import Record, Tabular
from ..errors import LinkError, NotReady, ReplyTimeout, VisionError
from ..monitoring import Activity, Stats
from . import callbacks, rehearsal, scope
from .session import Session
from .settings import Settings

C = TypeVar("C", bound="Client")

_READY_POLL = 0.25


class Client(Tabular):
    """A client does no I/O until `with`, `open()` or its first call. Threads may share it."""

    def __init__(self, session: Session, settings: Settings) -> None:
        self._session = session
        self._settings = settings
        rehearsal.enrol(self.close, session.link.journal.monitor)

    def open(self: C) -> C:
        """Connect now, and return the client. Raises `LinkError`."""
        self._session.open()
        return self

    def close(self) -> None:
        """Disconnect, and end any call that waits in another thread. A later call reconnects."""
        self._session.close()

    def wait_until_ready(self, timeout: float = 60.0) -> None:
        """Wait until the device answers and is ready, for example after a restart.

        It also ends on a device that answers but cannot say whether it is ready. After `timeout`
        seconds it raises the last error, or `NotReady`. An error that waiting cannot cure, such as
        a wrong password, is raised at once.
        """
        timeout = rehearsal.short_timeout(arguments.seconds("timeout", timeout))
        waiter = self._session.waiter
        until = monotonic() + timeout
        problem: VisionError | None = None
        while (left := until - monotonic()) > 0:
            try:
                with scope.deadline(left):
                    if self._is_ready() is not False:
                        return
                problem = NotReady(
                    f"{self._settings.address} answers, but was not ready within {timeout:g} s. "
                    "Check that its software has started and that its cameras are online."
                )
            except VisionError as error:
                if not (error.transient or isinstance(error, NotReady)):
                    raise
                ran_out = isinstance(error, ReplyTimeout) and monotonic() >= until
                if problem is None or not ran_out:
                    problem = error
            waiter.pause(min(_READY_POLL, max(until - monotonic(), 0.0)))
        raise problem or LinkError(f"{self._settings.address} did not answer in {timeout:g} s.")

    def _is_ready(self) -> bool | None:
        """Ask the device whether it is ready. None means that it answers, but cannot say."""
        self.open()
        return None

    def _time_limit(self, timeout: float | None, factor: int = 1) -> float:
        """Return `timeout`, or if it was left out, `factor` times the client's."""
        if timeout is None:
            return self._session.timeout * factor
        return arguments.seconds("timeout", timeout)

    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]:
        """Call `callback` for each workflow, command, retry and connection change.

        Returns the function that ends the subscription. The callback runs in the thread in which
        the thing happened, so it should be quick. It must not use this client, except for
        `stats()`. What it raises is logged, and the call goes on.
        """
        callback = callbacks.checked("callback", callback, always=True)
        return self._session.link.journal.monitor.subscribe(callback)

    def stats(self) -> Stats:
        """Return a table of each command's calls, errors, retries and times. It sends nothing."""
        return self._session.link.journal.monitor.stats()

    def __enter__(self: C) -> C:
        try:
            return self.open()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        settings = self._settings
        state = "connected" if self._session.link.connected else "not connected"
        return f"<{type(self).__name__} {settings.scheme}://{settings.address} {state}>"

    def to_records(self) -> list[Record]:
        settings = self._settings
        return [
            {
                "wire": settings.scheme,
                "address": settings.address,
                "connected": self._session.link.connected,
                **settings.stored_options(),
            }
        ]

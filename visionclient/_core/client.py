"""What every vendor's client has: opening, closing, and showing itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from .._values.records import Record, Tabular
from ..geometry import Limits
from ..monitoring import Activity, Stats
from . import callbacks

if TYPE_CHECKING:
    from .session import Session

C = TypeVar("C", bound="Client")


class Client(Tabular):
    """A client does no I/O until `with`, `open()` or its first call. Threads may share it."""

    def __init__(self, session: Session, limits: Limits | None = None) -> None:
        self._session = session
        if limits:
            joints = [limits.joints] if limits.joints else []
            session.link.journal.options["limits"] = [limits.x, limits.y, limits.z, *joints]

    def open(self: C) -> C:
        """Connect now, and return the client. Raises `LinkError`."""
        self._session.open()
        return self

    def close(self) -> None:
        """Disconnect, and end any call that waits in another thread. A later call reconnects."""
        self._session.close()

    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]:
        """Call `callback` for each command, retry and connection change. Return what ends that.

        It runs in the thread in which the thing happened, so it should be quick, and it must not
        use this client, except for `stats()`. What it raises is logged, and the call goes on.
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
        link = self._session.link
        state = "connected" if link.connected else "not connected"
        return f"<{type(self).__name__} {link.journal.scheme}://{link.journal.address} {state}>"

    def to_records(self) -> list[Record]:
        link = self._session.link
        return [
            {
                "wire": link.journal.scheme,
                "address": link.journal.address,
                "connected": link.connected,
                "timeout": self._session.timeout,
                **link.journal.options,
            }
        ]

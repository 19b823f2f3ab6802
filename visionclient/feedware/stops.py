"""How work on a feeder learns of a stop: from another thread, or from another client."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Iterator
from time import monotonic

from .._core.session import Session

_NOTE = "last stop"


class StopRequests:
    """The stops that have been asked for, and have not ended. Long work gives way to them."""

    def __init__(self) -> None:
        self._requests: dict[object, tuple[float, Callable[[], bool]]] = {}

    @contextlib.contextmanager
    def waiting(self, is_needed: Callable[[], bool] = lambda: True) -> Iterator[None]:
        """Surround a stop. It counts only while `is_needed()`, as another may do its work."""
        request = object()
        try:
            self._requests[request] = monotonic(), is_needed
            yield
        finally:
            self._requests.pop(request, None)

    def any_waiting(self, seconds: float = 0.0) -> bool:
        """Tell whether a stop has waited for at least that long."""
        requests = self._requests.copy().values()
        return any(monotonic() - asked >= seconds and is_needed() for asked, is_needed in requests)


class OtherStops:
    """The stops of other clients on this computer. Each leaves a new note in the device's record.

    The camera does not say who has stopped its stream. It would only seem silent, and the end of a
    pause would start the feeder again.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._known_note: str | None = None
        self._own_name = uuid.uuid4().hex

    def tell_others(self) -> None:
        """Say that this client has stopped the feeder."""
        self._session.record.write(_NOTE, f"{self._own_name} {uuid.uuid4().hex}")

    def forget_earlier(self) -> None:
        """Count only the stops that come from now on."""
        self._known_note = self._session.record.read(_NOTE)

    def has_come(self) -> bool:
        """Tell whether another client has stopped the feeder since `forget_earlier`."""
        note = self._session.record.read(_NOTE)
        if note is None or note.startswith(self._own_name):
            return False
        return note != self._known_note

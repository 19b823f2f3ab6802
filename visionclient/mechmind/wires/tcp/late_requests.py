"""Keeping a request that was given up on its way from touching the next result.

The device runs such a request when it arrives. A late fetch would then take the first page of the
next result, and a late 103 would switch its recipe. So each request that changes something stands
in this computer's record until it is answered, and no client starts a project meanwhile. The note
is written before the request goes out, so it also outlives a program that is killed.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from time import monotonic, sleep

import attrs

from ...._core.call import Call, Waiter
from ...._core.device_record import DeviceRecord
from ....link.tcp import AbandonedRequest, TcpLink
from ...commands import COMMANDS, NOTIFY
from ..base import Request

log = logging.getLogger("visionclient")

#: A fetch concerns only its own project. Any other request may concern all of them.
_OTHER_REQUEST = "unanswered request"


@attrs.frozen
class Note:
    """Stands in the record for one request. `earlier` is the text that it has replaced."""

    name: str
    text: str
    earlier: str


class LateRequests:
    """The requests of all clients on this computer that may still be on their way."""

    def __init__(self, link: TcpLink, record: Callable[[], DeviceRecord]) -> None:
        self._link = link
        self._record = record
        self._watched: dict[Note, AbandonedRequest] = {}

    def sending(self, request: Request, call: Call) -> Note | None:
        """Note a request that is about to go out. One that changes nothing needs no note."""
        self.look_for_answers()
        row = COMMANDS[request.command]
        if row.read_only or request.command == NOTIFY:
            return None
        name = _fetch_of(request.source) if row.paging else _OTHER_REQUEST
        earlier = self._record().read(name) or ""
        if not _seconds_left(earlier):
            earlier = ""
        until = max(call.deadline, monotonic() + _seconds_left(earlier))
        note = Note(name, f"{monotonic()} {until}", earlier)
        self._record().write(name, note.text)
        return note

    def settled(self, note: Note | None) -> None:
        """Note that a request has been answered, or can no longer arrive."""
        if note and self._record().read(note.name) == note.text:
            self._record().write(note.name, note.earlier)

    def given_up(self, note: Note | None, call: Call) -> None:
        """Keep the connection of a cancelled request, only to see its answer."""
        if note and (abandoned := self._link.abandon_request(call.deadline)):
            self._watched[note] = abandoned

    def look_for_answers(self) -> None:
        """Take the notes of our own requests back, if the device has answered them meanwhile."""
        for note, abandoned in list(self._watched.items()):
            if abandoned.is_over():
                self._watched.pop(note, None)
                if abandoned.is_answered:
                    self.settled(note)

    def wait(self, source: int | None, waiter: Waiter) -> None:
        """Return once each request that could reach `source` is answered, or has had its time."""
        names = [_OTHER_REQUEST]
        if source is not None:
            names.append(_fetch_of(source))
        for note, abandoned in list(self._watched.items()):
            if note.name in names:
                abandoned.wait(waiter)
        self.look_for_answers()

        def seconds_left() -> float:
            return max(_seconds_left(self._record().read(name) or "") for name in names)

        def has_passed(seconds: float) -> bool:
            sleep(min(seconds, seconds_left()))
            return not seconds_left()

        if left := seconds_left():
            log.warning(
                "A request to %s was given up before its answer came, and it may still arrive. "
                "So this call waits for up to %.1f s, until that request's timeout has passed.",
                self._link.name,
                left,
            )
            waiter.wait(math.inf, has_passed)


def _fetch_of(source: int) -> str:
    return f"unanswered fetch-{source}"


def _seconds_left(text: str) -> float:
    """Return for how long a note still holds.

    All programs of a computer share the monotonic clock. It begins anew when the computer starts,
    so a note that seems to have been written in the future is an old one.
    """
    try:
        written, until = map(float, text.split())
    except ValueError:
        return 0.0
    now = monotonic()
    if written <= now < until and math.isfinite(until):
        return until - now
    return 0.0

"""What the ASCII and the HEX reader share: bytes go in, replies come out, and there is no I/O.

Some replies do not show where they end. The reader then `needs_question`, and the wire sends 901.
The device answers in order, so the answer to that question proves that the reply has ended.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from ....errors import ProtocolError
from ...commands import NOTIFY, STATUS
from ...versions import Version
from ..base import Reply, Request

_QUESTION = Request.of(STATUS, {})


class Reader(ABC):
    """Finds replies in a stream. Each notification that comes unasked goes to `set_aside`."""

    def __init__(self, version: Version, set_aside: Callable[[int], None]) -> None:
        self._version = version
        self._set_aside = set_aside
        self.buffer = bytearray()
        #: Whether only the answer to a 901 can show where the message in the buffer ends.
        self.needs_question = False
        #: How many of those 901 have been sent and not yet answered.
        self.open_questions = 0
        self._reply: Reply | None = None  # It waits here until those answers have been read.

    def feed(self, data: bytes) -> None:
        """Add bytes from the device."""
        self.buffer += data

    def note_question(self) -> None:
        """Note that a 901 has been sent to find the end of the message in the buffer."""
        self.open_questions += 1
        self.needs_question = False

    def take(self, request: Request | None, *, at_end: bool = False) -> Reply | None:
        """Return the reply to `request` if it is whole. With None, only notifications may come.

        `at_end` says that the device sends nothing more. Only a capture can know that.
        """
        while self.buffer:
            due = self._due(request)
            if due is None and self._reply is not None:
                break
            self.needs_question = False
            found = self._cut(due, at_end)
            if found is None:
                break
            command, reply = found
            if due is _QUESTION and command == STATUS:
                self.open_questions -= 1
            elif due is not None and command == due.command:
                self._reply = reply
            elif reply.body or not self._version.polls_notifications:  # To a poll, 0 is none.
                self._set_aside(reply.body)
        if self.open_questions:
            return None
        whole, self._reply = self._reply, None
        return whole

    def _due(self, request: Request | None) -> Request | None:
        """Return the request whose reply must come next, if there is one."""
        if request is not None and self._reply is None:
            return request
        return _QUESTION if self.open_questions else None

    @abstractmethod
    def _cut(self, request: Request | None, at_end: bool) -> tuple[int, Reply] | None:
        """Cut the first reply or notification from the buffer, and return it with its command."""

    def _ask_once(self) -> None:
        """Have a 901 sent, unless one is on its way already."""
        self.needs_question = not self.open_questions


def due_commands(request: Request | None) -> tuple[int, ...]:
    """Return the command numbers with which the next message may start."""
    return (NOTIFY,) if request is None else (request.command, NOTIFY)


def answers_other(request: Request | None, found: object) -> ProtocolError:
    """Return the error for a reply that starts with the wrong command number."""
    if request is None:
        return ProtocolError(f"Mech-Mind sent {found}, though no reply was due.")
    return ProtocolError(
        f"Mech-Mind sent {found} where the reply to {request.command} was due. If no command has "
        "worked yet, check format= and the port."
    )


def runs_on(command: int) -> ProtocolError:
    """Return the error for data after the end of a reply."""
    return ProtocolError(
        f"The reply to {command} is malformed: it is longer than its header says. If that "
        "happens every time, check version=."
    )

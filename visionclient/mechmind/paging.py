"""Putting a result together from its pages, and knowing whose result the device holds.

The device keeps one result for each project. A trigger replaces it, and each fetch takes its next
page away for good. No reply says which trigger or which page it belongs to, so the client must keep
track. There is no I/O here.
"""

from __future__ import annotations

from typing import Any
from weakref import WeakSet

import attrs

from .._core import scope
from .._values.status import Status
from ..errors import OutOfOrder, ProtocolError, Unsafe, warn_unchecked
from .commands import NOTHING_LEFT, PARTLY_PLANNED
from .wires.base import MAX_POINTS, Page, Reply, Request, too_many
from .wires.codec import WITH_CUSTOM

_MAX_CUSTOM = 1_000_000  # Values in a result. Each point alone may have thousands.
_TAIL_GONE = Status(
    OutOfOrder,
    "the rest of the result is gone",
    "Trigger again; check that no other client uses the project and that nothing restarted.",
)


class PageCollector:
    """Takes the replies to one fetch until the result is `whole`."""

    def __init__(self) -> None:
        self.points: list[Any] = []
        self.whole = False
        #: Whether a page came with the status that says that only a part could be planned.
        self.partly_planned = False
        #: Whether the wire could not tell if the page before was the last.
        self.may_have_ended = False
        self._pick: int | None = None
        self._custom_values = 0

    def add(self, request: Request, reply: Reply) -> bool:
        """Take a reply, or return False if it is a refusal.

        Raises `ProtocolError` if it does not fit the pages before it, and `OutOfOrder` if the
        device has nothing left although it announced more.
        """
        if reply.body is not None:
            self.partly_planned |= reply.status == PARTLY_PLANNED
            self._add_page(request, reply.body)
        elif not (self.points and reply.status in NOTHING_LEFT):
            return False
        elif self.may_have_ended:
            self.whole = True
        else:
            raise _TAIL_GONE.error("Mech-Mind", request.command, reply.status)
        if self.whole and self._pick is not None:
            self._mark_pick(self._pick)
        return True

    def _add_page(self, request: Request, page: Page) -> None:
        points = self.points
        if page.pick and self._pick is None:
            self._pick = len(points) + page.pick - 1
        points += page.points
        self.whole, self.may_have_ended = bool(page.done), page.done is None
        if len(points) + (page.done is False) > MAX_POINTS:
            raise too_many(len(points))
        if request.like in WITH_CUSTOM:
            self._custom_values += sum(len(point.custom or ()) for point in page.points)
            if self._custom_values > _MAX_CUSTOM:
                raise ProtocolError(f"The result has more than {_MAX_CUSTOM:,} custom values.")
        if page.pick < 0 or not (page.points or page.done):
            raise ProtocolError(
                "A page is empty though more is to come, or its pick position is below 0."
            )

    def _mark_pick(self, index: int) -> None:
        points = self.points
        if index >= len(points):
            raise ProtocolError(
                f"The Vision Move is waypoint {index + 1} of a path of {len(points)}."
            )
        points[index] = attrs.evolve(points[index], is_pick=True)


class HeldResult:
    """What this client knows about the result that the device holds for one project."""

    def __init__(self) -> None:
        #: Counts the triggers that ran or may have run. A handle remembers the number of its own.
        self.number = 0
        #: Whether a trigger of this client may have left a result that has not been fetched.
        self.waiting = False
        # Whether that result may have lost a page, or may be an earlier trigger's.
        self._spoiled = False
        self._triggered_by: object = None
        self._overtaken: WeakSet[object] = WeakSet()

    def replace(self, *, for_certain: bool) -> None:
        """Note a trigger that has run, or one that may have run."""
        thread, last = scope.caller(), self._triggered_by
        if thread is not last:
            self._overtaken.discard(thread)
            if last and self.waiting:
                self._overtaken.add(last)
        self._spoiled = not for_certain and (self._spoiled or self.waiting)
        self.number, self.waiting, self._triggered_by = self.number + 1, True, thread

    def begin_fetch(self, *, starts: bool) -> bool:
        """Count the result as spoiled, whatever interrupts the fetch, and tell if it was intact.

        Raises `Unsafe` if a fetch that `starts` no new result might give only the end of this
        one, or an older one.
        """
        was_intact = not self._spoiled
        if starts:  # It may also be refused with its result yet to come.
            self.replace(for_certain=False)
        elif not was_intact:
            raise Unsafe(
                "A page of this result may have been lost, or the result may be an older one, so "
                "it is not fetched. Trigger or start the project again."
            )
        self._spoiled = True
        return was_intact

    def took_nothing(self) -> None:
        """Note that the fetch has failed, and has left the result as it was."""
        self._spoiled = False

    def took_all(self) -> None:
        """Note that the last page has come."""
        self._spoiled = self.waiting = False

    def require_from(self, number: int, *, unfetched: bool) -> None:
        """Raise `Unsafe` unless the device still holds the result of trigger `number`."""
        self._overtaken.discard(scope.caller())
        if number != self.number:
            raise Unsafe(
                "The project has been triggered or started again since this run, so the device no "
                "longer holds its result. Trigger again, or use locate() or plan(), which let no "
                "other thread in between."
            )
        if unfetched and not self.waiting:
            raise Unsafe(
                "This run's result has been fetched already, and the device hands it out only "
                "once. Keep the first result, or trigger or start the project again."
            )

    def warn_if_overtaken(self) -> None:
        """Warn if another thread's trigger has replaced the result that this thread asked for."""
        if (thread := scope.caller()) in self._overtaken:
            self._overtaken.discard(thread)
            warn_unchecked(
                "Another thread or task has triggered or started this project since this one did, "
                "so the result is the other one's. Fetch from the run that trigger() or "
                "start() returns, or use locate() or plan(). If any result will do, give "
                "external_trigger=True."
            )


def warn_not_triggered() -> None:
    """Warn of a result that no trigger of this client has made."""
    warn_unchecked(
        "This client did not trigger or start the project, so the result may be an old one, or "
        "only its end if another program has fetched the first pages. Use locate() or plan(), or "
        "trigger first. If something else starts the project and only this client fetches, give "
        "external_trigger=True."
    )

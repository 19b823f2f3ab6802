"""Putting a result together from its pages. There is no I/O here."""

from __future__ import annotations

from typing import Any

import attrs

from .._values.status import Status
from ..errors import OutOfOrder, ProtocolError
from .commands import PARTLY_PLANNED
from .wires.base import MAX_POINTS, Page, Reply, Request, too_many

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
        self._first_position = 0
        self._later_picks: set[int] = set()
        self._custom_values = 0

    def add(self, request: Request, reply: Reply) -> None:
        """Take a page, or the answer that nothing is left after the pages so far.

        Raises `ProtocolError` if it does not fit the pages before it, and `OutOfOrder` if the
        device has nothing left although it announced more.
        """
        if reply.body is not None:
            if reply.status == PARTLY_PLANNED:
                self.partly_planned = True
            self._add_page(request, reply.body)
        elif self.may_have_ended:
            self.whole = True
        else:
            raise _TAIL_GONE.error("Mech-Mind", request.command, reply.status)
        if self.whole and self._pick is not None:
            self._mark_pick(self._pick)
            for index in self._later_picks:
                if index < len(self.points):
                    self._mark_pick(index)

    def _add_page(self, request: Request, page: Page) -> None:
        if page.pick and self._pick is None:
            self._pick = len(self.points) + page.pick - 1
            self._first_position = page.pick
        elif page.pick > 0 and page.pick != self._first_position:  # A device may only repeat that.
            self._later_picks.add(len(self.points) + page.pick - 1)
        self.points += page.points
        self.whole = page.done is True
        self.may_have_ended = page.done is None
        is_full = len(self.points) == MAX_POINTS
        if len(self.points) > MAX_POINTS or (is_full and page.done is False):
            raise too_many(len(self.points))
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

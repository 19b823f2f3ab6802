"""Telling whether a page is a result's last, on wires whose device does not always say. No I/O.

The page size is a setting that the client cannot read, and that may be changed between two results.
So only the pages of the same result count as proof.
"""

from __future__ import annotations

from ..commands import GET_TARGETS, SUCCESS, TRIGGER
from ..versions import Version
from .base import Page, Reply, Request

_USUAL_PAGE = 20
_LAST_PAGE_FLAG_SINCE = (2, 1, 2)  # Before that, the flag is 1 on every page.


class PageEnds:
    """Ends a result only on proof."""

    def __init__(self, version: Version) -> None:
        #: Whether register 101 is 1 only on the last page.
        self.has_last_page_flag = version.number >= _LAST_PAGE_FLAG_SINCE
        self._missing: dict[int, int] = {}  # For each project: how many of its count are to come.
        self._longest = 0  # The longest page so far of the result that is being fetched.
        self._full = _USUAL_PAGE  # The last page after which the device said that more would come.

    def forget_pages(self) -> None:
        """Note that the next page may belong to another result."""
        self._longest = 0

    def forget_count(self, project: int) -> None:
        """Note that the project's result may not be that of our trigger."""
        self._missing.pop(project, None)

    def forget_counts(self) -> None:
        """Note the same for all projects."""
        self._missing.clear()

    def note_reply(self, request: Request, reply: Reply) -> None:
        """Note the answer to a command."""
        if not isinstance(reply.body, Page) or reply.body.done:
            self.forget_pages()
        if reply.status in SUCCESS[TRIGGER] and request.fields.get("count"):
            self._missing[request.source] = request.fields["count"]

    def judge(self, request: Request, points: int, flag: bool | None = None) -> bool | None:
        """Note a page, and tell whether it is the last. None means that we must ask again.

        `flag` is register 101. The process image has none.
        """
        is_shorter = points == 0 or points < self._longest
        self._longest = max(self._longest, points)
        reaches_count = self._reaches_count(request, points)
        if flag is False:
            self._full = points or self._full
            return False
        is_flagged = flag and self.has_last_page_flag and points < _USUAL_PAGE
        if is_shorter or reaches_count or is_flagged:
            return True
        return None

    def looks_full(self, points: int) -> bool:
        """Tell whether a page is as long as those that have more behind them. It is no proof."""
        return points >= self._full

    def _reaches_count(self, request: Request, points: int) -> bool:
        if request.command != GET_TARGETS or request.source not in self._missing:
            return False
        self._missing[request.source] -= points
        return self._missing[request.source] == 0

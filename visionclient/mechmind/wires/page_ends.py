"""Telling whether a page is a result's last, on wires whose device does not always say. No I/O."""

from __future__ import annotations

from ..._core.journal import Journal
from ..commands import GET_PATH, GET_TARGETS
from ..versions import Version
from .base import Request
from .released import steps_of

_USUAL_PAGE = 20
_LAST_PAGE_FLAG_SINCE = (2, 1, 2)  # Before that, the flag is 1 on every page.


class PageEnds:
    """Ends a result only on proof. `page_size` is the device's setting, if the user gave it."""

    def __init__(self, page_size: int | None, version: Version, journal: Journal) -> None:
        #: Whether the user has told us that register 101 is 1 only on the last page.
        self.has_last_page_flag = version.number >= _LAST_PAGE_FLAG_SINCE
        self._page_size = page_size
        self._journal = journal
        self._counts: dict[int, int] = {}  # The count that each project was last triggered with.
        self._missing: dict[int, int] = {}  # How many of that count have not come yet.
        self._longest = 0  # The longest page that the device has sent.
        self._full = 0  # The length of a page after which the device said that more would come.

    def forget_pages(self) -> None:
        """Forget what earlier pages have shown: the device may be back with another setting."""
        self._longest = self._full = 0

    def forget_counts(self) -> None:
        """Forget our triggers: another program may have replaced them."""
        self._counts.clear()
        self._missing.clear()

    def triggering(self, project: int, count: int) -> None:
        """Note a trigger that is about to go out. Until it has run, either count may hold."""
        earlier = self._counts.get(project, 0)
        self._counts[project] = min(count or earlier, earlier or count)
        self._missing.pop(project, None)

    def triggered(self, project: int, count: int) -> None:
        """Note a trigger that has succeeded."""
        self._counts[project] = count
        if count:
            self._missing[project] = count

    def judge(self, request: Request, points: int, flag: bool | None = None) -> bool | None:
        """Note a page, and tell whether it is the last. None means that we must ask again.

        `flag` is register 101. The process image has none.
        """
        proven = not points or points < self._capped(request, self._page_size or 0)
        if steps_of(self._journal).proves_the_end:
            proven |= points < self._capped(request, self._longest)
            proven |= self._reaches_count(request, points)
            proven |= bool(flag) and self.has_last_page_flag and points < _USUAL_PAGE
        self._longest = max(self._longest, points)
        if flag is False:
            self._full = max(self._full, points)
            return False
        return proven or None

    def is_full(self, request: Request, points: int) -> bool:
        """Tell whether a page is as long as those that have more behind them."""
        size = self._page_size
        if not size and steps_of(self._journal).proves_the_end:
            size = self._full or _USUAL_PAGE
        return size is not None and points >= self._capped(request, size)

    def _capped(self, request: Request, size: int) -> int:
        """Return the length of a full page. The count given to 101 caps the pages of 105."""
        if request.command != GET_PATH:
            return size
        # After another program's trigger the count is unknown, and so any page may be full.
        return min(size, self._counts.get(request.fields["project"], 1) or size)

    def _reaches_count(self, request: Request, points: int) -> bool:
        if request.command != GET_TARGETS or request.fields["project"] not in self._missing:
            return False
        self._missing[request.fields["project"]] -= points
        return self._missing[request.fields["project"]] <= 0

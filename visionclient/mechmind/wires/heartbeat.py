"""The bit that the vision system flips every second, as our polls see it. No I/O."""

from __future__ import annotations

from time import monotonic

from ..._core.call import Call
from ..._core.journal import with_cause
from ...errors import HeartbeatLost, ReplyTimeout
from ...link.base import Link

_OVERDUE = 1.25
_LONGEST_GAP = 0.9  # Between two polls that are further apart, it may have flipped and gone back.
_UNWATCHED = 3  # A restart may hide in a time without a sign of life of this many times _OVERDUE.


class Heartbeat:
    """Follows the heartbeat during one command. Nothing polls it between two calls."""

    def __init__(self) -> None:
        self._level: int | None = None
        self._has_flipped = False
        self._changed = 0.0  # When a poll first showed this level.
        self._polled = self._polled_before = monotonic()
        self._alive = self._polled  # The last flip that a poll has shown came after this time.
        self._certain_since = 0.0  # From when on no flip can have escaped the polls.

    def note(self, level: int) -> bool:
        """Take a poll's level, and tell whether the vision system may have restarted.

        It may have if the heartbeat is certain to stand still. It also may have if this program or
        the link was held up for so long that the polls could have missed the standstill.
        """
        now = monotonic()
        is_unwatched = now - self._alive > _UNWATCHED * _OVERDUE
        if level != self._level:
            self._has_flipped = self._level is not None
            self._alive = self._polled_before  # The last poll may have been held up after its read.
            self._level = level
            self._changed = self._certain_since = now
        elif now - self._polled > _LONGEST_GAP:
            self._certain_since = now
        self._polled_before, self._polled = self._polled, now
        return is_unwatched or now - self._certain_since > _OVERDUE

    def timed_out(self, what: str, link: Link, call: Call) -> ReplyTimeout:
        """Return the error for a wait in which `what` did not come."""
        absence = link.silence()
        is_overdue = monotonic() - self._changed > _OVERDUE
        if call.heartbeat_stopped(bool(absence) or is_overdue):
            about_link = absence or f"The link to {link.name} works."
            return HeartbeatLost(
                f"No {what} came, and the vision system's heartbeat has stopped. {about_link} "
                "Check that the vision system and its interface are running."
            )
        about_device = "It is running."
        if not self._has_flipped:
            about_device = "Its heartbeat has not changed either, in a wait too short to judge it."
        error = ReplyTimeout(
            f"No {what} came from the vision system behind {link.name} in time. {about_device} "
            "Check its log, and timeout=."
        )
        return with_cause("no_result", error)

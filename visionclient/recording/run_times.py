"""Finds the place in a recorded run that a user names by its time."""

from __future__ import annotations

import contextlib
import datetime
import math
import re

from .trace import Run

_DAY = 86400.0
_ROUNDING = 0.001  # Times are shown to the millisecond.
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def seconds_into(run: Run, moment: str | float | datetime.datetime) -> float:
    """Return how far into `run` a moment is: seconds, a time of day, or a date with a time.

    A time without a zone is by the recording computer's clock. A time of day is the last such
    time within the run, or else the nearest. Raises ValueError for anything else.
    """
    started = run.started
    if isinstance(moment, str):
        if clock := _CLOCK.fullmatch(moment):
            midnight = started.replace(hour=0, minute=0, second=0, microsecond=0)
            first = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
            first -= (started - midnight).total_seconds()
            end = run.events[-1].time if run.events else 0.0
            last = first + (end - first) // _DAY * _DAY
            if last >= 0:
                return last
            before_start = -last
            after_end = last + _DAY - end
            return last if before_start <= after_end else last + _DAY
        moment = _parsed(moment)
    if isinstance(moment, datetime.datetime):
        zone = started.tzinfo and (moment.tzinfo or started.tzinfo)
        return (moment.replace(tzinfo=zone) - started).total_seconds()
    if not math.isfinite(moment):
        raise ValueError(f"a time must be finite, not {moment}")
    return moment


def period_of(run: Run, since: str | None, until: str | None) -> tuple[float, float]:
    """Return the seconds into `run` at which a period begins and ends.

    A time of day takes its date from the other end. Two mean the last such period that has begun.
    """
    start = -math.inf if since is None else seconds_into(run, since)
    end = math.inf if until is None else seconds_into(run, until)
    if since is not None and until is not None:
        latest = end
        if ends_by_clock := _CLOCK.fullmatch(until):
            latest = run.events[-1].time if run.events else 0.0
        if _CLOCK.fullmatch(since):
            start += (latest + _ROUNDING - start) // _DAY * _DAY
        if ends_by_clock:
            end -= (end + _ROUNDING - start) // _DAY * _DAY
    return start, end


def _parsed(text: str) -> float | datetime.datetime:
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text.replace("Z", "+00:00"))
    raise ValueError(
        f"{text!r} is no time: write 03:12, 03:12:45, 2026-12-21T03:12, or seconds into the run"
    )

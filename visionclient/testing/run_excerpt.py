"""Chooses the part of a recorded run that is replayed, and writes its repeats out."""

from __future__ import annotations

import bisect
import datetime
from collections.abc import Iterator

import attrs

from ..recording.opening import Opening
from ..recording.run_times import seconds_into
from ..recording.trace import Event, Run

_MOST_UNFOLDED = 300_000  # Events. A small file can hold weeks of polling.
_ROUNDING = 0.001  # `visionclient trace` shows times to the millisecond.


def excerpt(run: Run, start: str | float | datetime.datetime | None) -> Run:
    """Return `run` from the call at `start`, behind the opening of its connection."""
    events = run.events
    if start is None and not run.continued:
        return attrs.evolve(run, events=list(_unfolded(events, 0.0, is_whole=True)))
    index = _first_call(run, start)
    opening = Opening()
    for event in events[:index]:
        opening.follow(event)
    time = events[index - 1].time if index else 0.0
    rest = _unfolded(events[index:], time, is_whole=start is None)
    return attrs.evolve(run, events=[*opening.events(time), *rest], continued=True)


def _first_call(run: Run, start: str | float | datetime.datetime | None) -> int:
    """Return the place of the event with which the program's call at `start` begins."""
    events = run.events
    firsts = [i for i, event in enumerate(events) if (event.repeated or [event])[0].first]
    if start is None:
        return firsts[0] if firsts else len(events)
    if start == "error":
        ends = [index for index, event in enumerate(events) if event.error]
    else:
        ends = _ends_from(events, seconds_into(run, start))
    for end in ends:
        if count := bisect.bisect_right(firsts, end):
            return firsts[count - 1]
    what = "that failed" if start == "error" else f"at or after {start}"
    raise ValueError(f"the run from {run.started:%Y-%m-%d %H:%M:%S} has no call {what}")


def _ends_from(events: list[Event], time: float) -> list[int]:
    """Return the places of the commands' ends from `time` on.

    Several commands may share the millisecond that a user names. One that failed comes first.
    """
    failed, ends, began = [], [], 0.0
    for index, event in enumerate(events):
        if event.kind == "call":
            began = event.time
        elif event.error and began - _ROUNDING <= time <= event.time + _ROUNDING:
            failed.append(index)
        elif event.kind in ("done", "error", "repeat") and event.time >= time:
            ends.append(index)
    return failed + ends


def _unfolded(events: list[Event], time: float, *, is_whole: bool) -> Iterator[Event]:
    """Yield the events after `time`, with the rounds of each repeat spread evenly over its time."""
    room = _MOST_UNFOLDED
    for event in events:
        if not event.times:
            yield event
        elif (room := room - event.times * len(event.repeated)) < 0:
            if is_whole:
                raise ValueError("the run has too much polling to replay whole: give start=")
            return
        for count in range(1, event.times + 1):
            shift = time + (event.time - time) * count / event.times - event.repeated[-1].time
            yield from (attrs.evolve(each, time=each.time + shift) for each in event.repeated)
        time = event.time

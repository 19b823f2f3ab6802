"""Chooses the part of a recorded run that is replayed, and turns it into the device's steps."""

from __future__ import annotations

import bisect
import datetime
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from ..link.iso_tcp import in_one_packet
from ..mechmind.wires.handshake import DWELL
from ..recording.folding import without
from ..recording.opening import Opening
from ..recording.run_times import seconds_into
from ..recording.trace import PICK, Event, Run
from .device_steps import DeviceStep, RecordedCommand

#: The gates for the two errors that come from something other than traffic.
REFUSED, ABSENT = b"refused", b"absent"

# How a read is known on the wires that work by polling.
READS: dict[str, Callable[[bytes], bool]] = {
    "mechmind+modbus": lambda request: request[7:8] == b"\x03",
    "mechmind+s7": lambda request: request[17:18] == b"\x04",
    "mechmind+melsec": lambda request: request[11:13] == b"\x01\x04",
    "mechmind+s7-server": lambda request: request.startswith(b"read"),
    "mechmind+image": lambda request: request.startswith(b"read"),
}
# On the others, a wait repeats a camera's GV, or Mech-Mind's 601 in one of its three forms.
_NOTIFY = (b"601\r", b"\x00\x00\x02\x59", b"\x59\x02\x00\x00")
_KINDS: dict[str, Any] = {"send": "expect", "recv": "send", "lost": "drop"}
_KINDS |= {"open": "open", "secret": "secret"}
_KEPT = 3  # Polls at the start of a long wait, which may belong to the steps before it.
_MOST_UNFOLDED = 300_000  # Events. A small file can hold weeks of polling.
_ROUNDING = 0.001  # `visionclient trace` shows times to the millisecond.


@attrs.define
class _TimedStep:
    time: float
    step: DeviceStep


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
    rest = list(_unfolded(events[index:], time, is_whole=start is None))
    first_kinds = [event.kind for event in rest[:3]]
    if run.scheme == "mechmind+image" and first_kinds == ["call", "send", "lost"]:
        # The call found the bus down, and connected again. A new client begins with that.
        return attrs.evolve(run, events=[rest[0], *rest[3:]], continued=True)
    return attrs.evolve(run, events=[*opening.events(time), *rest], continued=True)


def follows_a_success(run: Run, start: str | float | datetime.datetime | None) -> bool:
    """Tell whether the last command that reached the device before `start` has succeeded."""
    command, has_succeeded = "", False
    for event in run.events[: _first_call(run, start)]:
        if event.kind == "call":
            command = event.note
        has_reached_it = command != "open" and event.cause != "no_connection"
        if has_reached_it and event.kind in ("done", "error"):
            has_succeeded = event.kind == "done"
    return has_succeeded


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
    failed = []
    ends = []
    began = 0.0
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
        room -= event.times * len(event.repeated)
        if room < 0:
            if is_whole:
                raise ValueError("the run has too much polling to replay whole: give start=")
            return
        for count in range(1, event.times + 1):
            shift = time + (event.time - time) * count / event.times - event.repeated[-1].time
            yield from (attrs.evolve(each, time=each.time + shift) for each in event.repeated)
        time = event.time


def gate_name(event: Event) -> bytes:
    """Return the name of the gate that an event stands for, or b"" if it is none."""
    if event.kind == "call" or (event.kind, event.note) == ("done", PICK):
        return f"{event.kind} {event.note}".encode(errors="replace")
    return {"no_connection": REFUSED, "no_heartbeat": ABSENT}.get(event.cause or "", b"")


def steps_of(run: Run, counter: slice) -> list[DeviceStep]:
    """Return the device's part in `run`."""
    timed = _timed(run)
    requests = [entry for entry in timed if entry.step.kind == "expect"]
    if run.scheme == "mechmind+s7":  # Only then is the reply's running number in its place.
        for entry in requests:
            entry.step = attrs.evolve(entry.step, reply=in_one_packet(entry.step.reply))
    if is_read := READS.get(run.scheme):
        polls = [entry for entry in requests if is_read(entry.step.data)]
    else:
        pairs = [(a, b) for a, b in itertools.pairwise(requests) if a.step.data == b.step.data]
        polls = [entry for pair in pairs for entry in pair if entry.step.data.startswith(b"GV")]
        polls += [entry for entry in requests if entry.step.data.startswith(_NOTIFY)]
    for entry in polls:
        entry.step = attrs.evolve(entry.step, poll=bool(entry.step.reply))
    return _shorten_waits(timed, counter)


def _timed(run: Run) -> list[_TimedStep]:
    timed: list[_TimedStep] = []
    connected: set[str] = set()
    call = 0  # Where the steps of the latest call begin.
    opens = [event for event in run.events if (event.kind, event.channel) == ("open", "results")]
    calls = dict(_calls(run.events))
    for index, event in enumerate(run.events):
        kind = _KINDS.get(event.kind)
        last = timed[-1].step if timed else DeviceStep("gate")
        if name := gate_name(event):
            stream = _stream(timed[call - 1 :], event.time) if event.kind == "done" else b""
            gate = DeviceStep(
                "gate", data=name, reply=stream, call=calls.get(index), first=event.first
            )
            timed.append(_TimedStep(event.time, gate))
            if name == REFUSED and run.scheme != "mechmind+image":
                since = [entry.step for entry in timed[call:]]
                second = DeviceStep("open") in since or (
                    "" in connected and "results_port" in run.options
                )
                channel = "results" if second else ""
                timed.insert(call, _TimedStep(event.time, DeviceStep("refuse", channel)))
                timed.append(_TimedStep(event.time, DeviceStep("listen", channel)))
            call = len(timed)
        elif event.kind == "drop":
            # The client also drops a results connection that it finds dead, and then has a new one.
            if event.channel in connected - {""} and opens and event.time < opens[-1].time:
                timed.append(_TimedStep(event.time, DeviceStep("drop", event.channel)))
            connected.discard(event.channel)
        elif kind is None or (kind in ("send", "drop") and event.channel not in connected):
            pass  # The client noticed it only after it had let that connection go.
        elif kind == "send" and last.kind in ("expect", "secret") and not event.channel:
            timed[-1].step = attrs.evolve(last, reply=last.reply + event.data)
        else:
            timed.append(_TimedStep(event.time, DeviceStep(kind, event.channel, event.data)))
            if kind == "open":
                connected.add(event.channel)
            elif kind == "drop":
                connected.discard(event.channel)
    return timed


def _calls(events: list[Event]) -> Iterator[tuple[int, RecordedCommand]]:
    """Yield each command that has an end, with the place of its "call" event."""
    start = None
    asked = 0.0
    omitted = False
    for index, event in enumerate(events):
        if event.note == PICK:
            continue
        if event.kind == "call":
            start = index
            asked = event.time
            omitted = False
        elif event.kind == "omitted":
            omitted = True
        elif event.kind in ("send", "secret"):
            asked = event.time
        elif event.kind in ("done", "error") and start is not None:
            yield (
                start,
                RecordedCommand(events[start].time, asked, event.time, event.cause, omitted),
            )
            start = None


def _stream(pick: list[_TimedStep], end: float) -> bytes:
    """Return the line to keep streaming in a pick that found no part, if the camera was not silent.

    The recorded lines come at once, and the silence after them would be another error.
    """
    if not pick or pick[-1].step.kind != "send" or end - pick[-1].time > (end - pick[0].time) / 2:
        return b""
    tail = b"".join(entry.step.data for entry in pick[-20:])
    return next((line for line in (b"NoPart\r\n", b"NoPart\r") if tail.endswith(line)), b"")


def _shorten_waits(timed: list[_TimedStep], counter: slice) -> list[DeviceStep]:
    """Give each long wait by its time, and no longer by its count of polls.

    A handshake judges an answer by how long it has stood. By count, a quick replay would change
    the answer too soon, and a slow one would run out of time.
    """
    waits: list[list[int]] = []  # The places of polls that had the same answer, one after another.
    latest: dict[bytes, tuple[bytes, list[int]]] = {}
    for index, step in enumerate(entry.step for entry in timed):
        if not step.poll:
            latest.clear()
            continue
        request = without(step.data, counter)
        reply = without(step.reply, counter)
        if request not in latest or latest[request][0] != reply:
            latest[request] = reply, []
            waits.append(latest[request][1])
        latest[request][1].append(index)
    steps = {index: entry.step for index, entry in enumerate(timed)}
    for wait in waits:
        stood = timed[wait[-1]].time - timed[wait[0]].time
        if stood > 0.8 * DWELL:  # The client read its clock a little apart from the trace's.
            steps[wait[-1]] = attrs.evolve(steps[wait[-1]], after=max(stood, DWELL))
            for index in wait[_KEPT:-1]:
                del steps[index]
    return list(steps.values())

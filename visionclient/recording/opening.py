"""Remembers what a replay needs in order to begin in the middle of a run.

That is how the connection was opened and, during a feeder's production, how that was started.
"""

from __future__ import annotations

from collections import deque

import attrs

from .trace import PICK, Event

_LONGEST = 1000  # Events. A login, a handshake or the start of production takes far fewer.
_STREAMED = 8  # Pieces of a stream. The next pick takes the newest line that they hold.
_GO_AFTER_A_PICK = 2  # One when the pick signal has risen, and one when it has fallen.
_TASKS = (b"Pick;", b"NoPart", b"STOP", b"ERROR")  # How the lines of a stream begin.


class Opening:
    """Follows the events of a run."""

    def __init__(self) -> None:
        self._channels: set[str] = set()  # Those that are connected.
        self._command = Event(0.0, "call")
        self._steps: list[Event] = []  # Since the program's call began, or a connection did.
        self._connecting = [Event(0.0, "open")]
        self._entering: list[Event] = []
        self._streamed: deque[Event] = deque(maxlen=_STREAMED)
        self._voiding_commands = 0  # How many of the next GO belong to the last pick.

    def follow(self, event: Event) -> None:
        """Take the next event."""
        kind = event.kind
        steps = self._steps
        for each in event.repeated or (event,):
            if each.kind == "recv":
                self._streamed.append(each)
            elif each.kind in ("done", "error"):
                self._keep_newest_task(each)
            elif each.kind == "call":
                self._command = each
        if kind == "open":
            self._channels.add(event.channel)
        elif kind in ("drop", "lost"):
            self._channels.discard(event.channel)
        if kind == "leave" or (kind in ("drop", "lost") and not event.channel):
            self._entering = []
        # Version 1 has no "ready", so only its command "open" shows an opening alone.
        if kind == "ready" or (kind, self._command.note) == ("done", "open"):
            if steps and steps[0].kind == "open":
                self._connecting = steps
            self._steps = [self._command] if kind == "ready" else []
        elif event.first or (kind, event.channel) == ("open", ""):
            self._steps = [event]
        elif kind == "enter":
            self._entering = [*steps, event]
        elif len(steps) < _LONGEST and kind != "repeat":
            steps.append(event)

    def events(self, time: float) -> list[Event]:
        """Return the commands that bring a new client to this point, and that end at `time`."""
        if "" not in self._channels:
            return []
        entering = _ending_at(time, self._entering)
        ready = entering[0].time if entering else time
        steps = _ending_at(ready, self._connecting)
        later = self._channels - {event.channel for event in steps if event.kind == "open"}
        steps += [Event(ready, "open", channel) for channel in sorted(later)]
        steps += [Event(ready, "ready"), Event(ready, "done"), *entering]
        if entering and (lines := self._whole_lines()):
            steps.append(Event(time, "recv", data=lines))
        return [Event(steps[0].time, "call", note="open"), *steps]

    def _keep_newest_task(self, end: Event) -> None:
        """A command has ended. A task that came with it, or before it, may serve the next pick."""
        lines = self._whole_lines().splitlines(keepends=True) if self._entering else []
        self._streamed.clear()
        if end.note == PICK:  # It has used its line.
            self._voiding_commands = 0 if end.error else _GO_AFTER_A_PICK
            return
        voids = self._command.note == "GO" and self._voiding_commands > 0
        if voids:
            self._voiding_commands -= 1
        start = b"" if not lines or lines[-1].endswith((b"\r", b"\n")) else lines.pop()
        newest = b""
        for line in lines:
            if line.startswith(_TASKS):
                newest = line
            elif voids:  # The lines before its answer are void.
                newest = b""
        if newest or start:
            self._streamed.append(Event(end.time, "recv", data=newest + start))

    def _whole_lines(self) -> bytes:
        data = b"".join(event.data for event in self._streamed)
        if len(self._streamed) < _STREAMED:
            return data
        return b"".join(data.splitlines(keepends=True)[1:])  # The first may lack its start.


def _ending_at(time: float, events: list[Event]) -> list[Event]:
    """Return copies at which no replay starts, with their times moved to end at `time`."""
    return [attrs.evolve(e, time=e.time - events[-1].time + time, first=False) for e in events]

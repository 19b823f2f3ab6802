"""Keeps idle polling out of a trace: what merely repeats is counted, and not written again.

A round is a command with its traffic, or one event between commands, such as a streamed line.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import attrs

from .trace import LONGEST_ROUND, PICK, Event

#: Where a request and its reply have a running number, in which alone two polls differ.
COUNTERS = {"mechmind+modbus": slice(0, 2), "mechmind+s7": slice(11, 13)}

_WRITTEN_FIRST = 20  # Folding begins after this many rounds in a row that were all seen before.
_ROUNDS_KEPT = 32
_LONGEST_HOLD = 5.0  # Seconds of repeats that a killed program may leave unwritten.
_NEVER_FOLDED = ("open", "ready", "drop", "lost", "error", "failed", "omitted", "enter", "leave")
_IDLE_ERROR = "NothingFound"  # It answers each look at an empty bin, so it is folded too.


@attrs.define
class Repeat:
    """The `size` events from number `start` on came again `times` times, until `time`."""

    time: float
    start: int
    size: int
    times: int = 1


class RepeatFolder:
    """Takes the events of one run, and yields what is to be written, in order."""

    def __init__(self, counter: slice, count: int) -> None:
        self._counter = counter
        self._count = count  # Events and repeats that were yielded, which numbers the next.
        self._known: dict[tuple[Hashable, ...], int] = {}  # Each round, and its first number.
        self._streak = 0
        self._round: list[Hashable] = []
        self._in_command = False
        self._number = b""  # The running number of the latest request.
        self._held: list[Event] = []
        self._repeats: list[Repeat] = []
        self._held_since = 0.0

    def take(self, event: Event) -> Iterator[Event | list[Repeat]]:
        """Yield `event`, unless it may be part of a repeat, after all that was held before it."""
        if event.note != PICK and event.kind in ("call", "done", "error"):
            self._in_command = event.kind == "call"
        if len(self._round) <= LONGEST_ROUND:
            is_kept = event.kind in _NEVER_FOLDED and event.error != _IDLE_ERROR
            self._round.append(None if is_kept else self._key(event))
        self._held.append(event)
        so_far = tuple(self._round)
        size = len(self._round)
        may_fold = self._streak >= _WRITTEN_FIRST and len(self._held) == size
        if self._in_command:
            if not (may_fold and any(known[:size] == so_far for known in self._known)):
                yield from self.flush()
            return
        self._round.clear()
        start = self._known.get(so_far)
        self._streak = 0 if start is None else self._streak + 1
        if start is not None and may_fold:
            self._fold(event.time, start, size)
            if event.time - self._held_since < _LONGEST_HOLD:
                return
        yield from self.flush()
        if start is None and size <= LONGEST_ROUND and None not in so_far:
            self._known[so_far] = self._count - size
            if len(self._known) > _ROUNDS_KEPT:
                del self._known[next(iter(self._known))]

    def flush(self) -> Iterator[Event | list[Repeat]]:
        """Yield all that is held."""
        repeats, held, self._repeats, self._held = self._repeats, self._held, [], []
        self._count += len(repeats) + len(held)
        if repeats:
            yield repeats
        yield from held

    def _fold(self, time: float, start: int, size: int) -> None:
        self._held.clear()
        if not self._repeats:
            self._held_since = time
        if self._repeats and (last := self._repeats[-1]).start == start:
            last.time = time
            last.times += 1
        else:
            self._repeats.append(Repeat(time, start, size))

    def _key(self, event: Event) -> Hashable:
        data = event.data
        if event.kind == "send":
            self._number = data[self._counter]
        if data[self._counter] == self._number:  # The later pieces of a reply have no number.
            data = without(data, self._counter)
        return (
            event.kind,
            event.channel,
            event.note,
            event.error,
            event.first,
            len(event.data),
            data,
        )


def without(data: bytes, counter: slice) -> bytes:
    """Return a request or a reply less its running number."""
    return data[: counter.start] + data[counter.stop :]

"""A device's part as a list of steps, and how far it has got. Nothing here does I/O."""

from __future__ import annotations

from collections.abc import Iterator
from time import monotonic
from typing import Literal

import attrs

from .._core.journal import Cause
from ..recording.folding import without


@attrs.frozen
class RecordedCommand:
    """When a recorded command began, sent its last request and ended, and what ended it.

    `cause` is None if it succeeded. `omitted` says that the trace lacks its image or file.
    """

    began: float
    asked: float
    ended: float
    cause: Cause | None
    omitted: bool = False


@attrs.frozen
class DeviceStep:
    """One thing that the device does, or waits for.

    "open" waits for a new connection, and "gate" until the client begins what `data` names.
    "expect" waits for `data` and "secret" for any line, and both answer with `reply`. "send" sends
    `data`, and "drop" closes. "refuse" stops taking connections, and "listen" takes them again.
    A "gate" with a `reply` sends that over and over while it waits. The gate of a command
    has its `call`, if the trace holds its end, and is `first` if the program may end before it.

    A `poll` is an "expect" that, once it has come, may come more or less often than here. Its turn
    is not until the same request has had the same reply for `after` seconds.
    """

    kind: Literal["open", "gate", "expect", "secret", "send", "drop", "refuse", "listen"]
    channel: str = ""
    data: bytes = b""
    reply: bytes = b""
    poll: bool = False
    after: float = 0.0
    call: RecordedCommand | None = None
    first: bool = False


@attrs.define
class _Poll:
    """A poll's latest answer, and when the client came back for more after first getting it."""

    step: DeviceStep
    since: float | None = None


class DeviceSteps:
    """`counter` is where a request has its running number, which its reply repeats.

    A `cyclic` device has one kind of poll, whose answer stands until the next, whatever is written.
    With `open_end`, the client may stop after any of the program's calls.
    """

    def __init__(
        self,
        steps: list[DeviceStep],
        counter: slice = slice(0, 0),
        *,
        cyclic: bool = False,
        open_end: bool = False,
    ) -> None:
        firsts = (index for index, step in enumerate(steps) if step.first and open_end)
        self._ends = set(list(firsts)[1:])
        self._cyclic = cyclic
        self._last_poll: DeviceStep | None = None
        self._steps = steps
        self._counter = counter
        self._position = 0
        self._polls: dict[bytes, _Poll] = {}  # Those since the last request of another kind.
        #: How many requests have been answered.
        self.answered = 0

    @property
    def step(self) -> DeviceStep | None:
        """The step whose turn it is, or None at the end."""
        return self._at(self._position)

    def advance(self) -> None:
        """Go on to the next step."""
        if self.step == DeviceStep("open"):
            self._polls.clear()
            self._last_poll = None
        self._position += 1

    def skip_polls(self) -> bool:
        """Pass the polls that a client which has stopped polling leaves out. Tell if any were."""
        start = self._position
        while (step := self.step) and self._is_repeat(step):
            self._position += 1
        return self._position > start

    def begin(self, name: bytes) -> RecordedCommand | None:
        """Pass the gate for what the client begins, if only polls and gates lie before it."""
        for index, step in self._ahead():
            # Whether a program calls `open` first or not, its first call connects.
            connects = (following := self._at(index + 1)) and following.kind == "open"
            if step.kind == "gate" and (step.data == name or connects):
                self._position = index + 1
                for poll in self._polls.values():  # A wait is timed within its own call.
                    poll.since = None
                return step.call if step.data == name else None
        return None

    def rest(self) -> Iterator[DeviceStep]:
        """Yield the requests that lie before the next gate."""
        for index in range(self._position, len(self._steps)):
            if (step := self._steps[index]).kind == "gate":
                return
            if step.kind in ("expect", "secret"):
                yield step

    def polls_again(self) -> bool:
        """Tell whether the next step repeats the client's latest poll."""
        step = self.step
        last = self._last_poll
        return bool(step and last and self._plain(step.data) == self._plain(last.data))

    def hurry(self) -> None:
        """Let the next step come without waiting for its time."""
        if step := self.step:
            self._steps[self._position] = attrs.evolve(step, after=0.0)

    def comes_next(self, name: bytes) -> bool:
        """Tell whether the next gate is the one for `name`."""
        rest = (self._steps[index] for index in range(self._position, len(self._steps)))
        return next((step.data for step in rest if step.kind == "gate"), None) == name

    def answer(self, unread: bytes) -> tuple[int, bytes] | None:
        """Return the size of the request that `unread` starts with, and the reply to it.

        The size is 0 if more must come to tell. None means that no such request is due.
        """
        now = monotonic()
        for poll in self._polls.values():
            poll.since = poll.since or now
        sizes = []
        for step, position in self._candidates(now):
            sizes.append(size := self.match(step, unread))
            if size:
                self._position = position
                self._note(step)
                return size, self._numbered(step, unread)
        return (0, b"") if 0 in sizes else None

    def left(self) -> list[DeviceStep]:
        """Return the requests that have yet to come."""
        for index, step in self._ahead():
            if index in self._ends:
                break
            if step.kind != "gate" and not self._is_repeat(step):
                return [step for step in self._steps[index:] if step.kind in ("expect", "secret")]
        return []

    def _at(self, index: int) -> DeviceStep | None:
        return self._steps[index] if index < len(self._steps) else None

    def _ahead(self) -> Iterator[tuple[int, DeviceStep]]:
        """Yield the steps from here on, up to the first that cannot be left out."""
        for index in range(self._position, len(self._steps)):
            yield index, (step := self._steps[index])
            if step.kind != "gate" and not self._is_repeat(step):
                return

    def _candidates(self, now: float) -> Iterator[tuple[DeviceStep, int]]:
        """Yield what a request may be, likeliest first, and where the script then goes on."""
        if (step := self.step) and step.kind in ("expect", "secret"):
            poll = self._polls.get(self._plain(step.data))
            if not poll or now - (poll.since or now) >= step.after:
                yield step, self._position + 1
        for poll in list(self._polls.values()):
            yield poll.step, self._position
        if self._cyclic and self._last_poll and step and step.kind == "expect":
            yield self._last_poll, self._position
        for index, step in self._ahead():
            if step.kind in ("expect", "secret") and not self._is_repeat(step):
                yield step, index + 1

    def _note(self, step: DeviceStep) -> None:
        self.answered += 1
        key = self._plain(step.data)
        known = self._polls.get(key)
        if not step.poll:
            self._polls.clear()
            return
        self._last_poll = step
        if not known or self._plain(known.step.reply) != self._plain(step.reply):
            self._polls[key] = _Poll(step)

    def _is_repeat(self, step: DeviceStep) -> bool:
        return step.poll and self._plain(step.data) in self._polls

    def match(self, step: DeviceStep, unread: bytes) -> int | None:
        """Return the request's size if it is that of the step, 0 if it may yet be, else None."""
        if step.kind == "secret":
            return unread.find(b"\n") + 1
        if not self._plain(step.data).startswith(self._plain(unread[: len(step.data)])):
            return None
        return len(step.data) if len(unread) >= len(step.data) else 0

    def _plain(self, data: bytes) -> bytes:
        return without(data, self._counter)

    def _numbered(self, step: DeviceStep, request: bytes) -> bytes:
        counter = self._counter
        reply = step.reply
        if step.data[counter] != reply[counter]:  # It was garbled or cut short, and stays so.
            return reply
        return reply[: counter.start] + request[counter] + reply[counter.stop :]

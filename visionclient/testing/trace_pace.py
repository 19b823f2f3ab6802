"""Keeps a client and the device that replays its trace abreast of each other.

A client ends its waits and its retries by the clock, and no replay keeps the recorded pace. So here
the trace says where they end.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from time import monotonic, sleep
from typing import TypeVar

import attrs

from .._core.call import Call, News, Waiter
from .._core.session import Session
from ..errors import ProtocolError, StatusError
from ..link.base import Stream
from ..recording.trace import PICK, SEQUENCE, Event, Run
from .device_steps import RecordedCommand
from .step_server import IN_TRANSIT, ScriptError, StepServer
from .steps_from_trace import ABSENT, READS, gate_name

R = TypeVar("R")
T = TypeVar("T")

_OLDER_ALLOWANCE = 1.0  # Seconds that a command may take longer than an earlier release's did.
_TIMEOUTS = ("no_reply", "no_result", "no_heartbeat")
_DISPATCH = 0.02  # Seconds for the stream's thread to act on lines that it has just read.


@attrs.frozen
class _Attempt:
    """One try at a command. `answered` counts the requests before it."""

    gate: bytes
    call: RecordedCommand | None
    deadline: float
    answered: int
    thread: int = attrs.field(factory=threading.get_ident)


class _PacedCall(Call):
    """A call whose waits end where the trace has them end."""

    def __init__(self, deadline: float, waiter: Waiter, pace: TracePace) -> None:
        super().__init__(deadline, waiter)
        self._pace = pace

    def aside(self, deadline: float | None = None) -> Call:
        return _PacedCall(self.deadline if deadline is None else deadline, self.waiter, self._pace)

    def polling(self, until: float, slowest: float, news: News | None = None) -> Iterator[None]:
        return self._pace.polling(self.waiter, until, slowest)

    def heartbeat_stopped(self, by_the_clock: bool) -> bool:
        return self._pace.heartbeat_stopped(by_the_clock)

    def wait_to_resend(self, request: bytes, pause: float, needed: float) -> bool:
        return self._pace.was_resent(request)


class TracePace:
    """The `Pace` of a replay. What came unasked, such as a lost link, arrives where it did then."""

    def __init__(self, device: StepServer, session: Session, run: Run) -> None:
        self._device = device
        self._script = device.script
        self._link = session.link
        self._own_timeout = session.timeout
        self._timeout = run.options.get("timeout", session.timeout)
        self._polled = run.scheme in READS
        # Such a run begins with a copy of its connection's opening, which no program called for.
        self._is_midway = run.continued and not all(event.first for event in run.events[:1])
        self._is_continued = run.continued
        self._is_older = run.sequence != SEQUENCE
        self._read = self._opened = 0
        self._reading = threading.Condition()
        self._latest = _Attempt(b"", None, 0.0, 0)
        device.is_paced = True

    def write(self, event: Event) -> None:
        """Keep the device abreast of what the client has just done."""
        kind = event.kind
        if self._is_older and event.cause in _TIMEOUTS:
            recorded = self._latest.call
            if recorded is None or recorded.cause not in _TIMEOUTS:
                self._device.differ("The client waits for something that the trace lacks.")
        if kind == "send":
            self._time_out()
        elif kind == "recv":
            with self._reading:
                self._read += len(event.data)
                self._reading.notify_all()
        elif kind in ("open", "drop", "lost"):
            self._device.see(event.channel, connected=kind == "open")
            if kind == "open":
                self._read = 0
                self._opened += 1
        elif (name := gate_name(event)) and (kind != "call" or event.note == PICK):
            self._device.begin(name, self._opened)
            if kind == "call":
                self._read_stream()
        if kind in ("done", "error") and event.note != PICK:
            self._latest = attrs.evolve(self._latest, thread=0)

    def close(self) -> None:
        """A replay holds nothing that a closed client must release."""

    def joins_midway(self) -> bool:
        """Tell whether this is the first connection of a replay that starts midway."""
        is_midway, self._is_midway = self._is_midway, False
        return is_midway

    def _read_stream(self) -> None:
        """Let the client read every line sent so far, as a pick takes the newest."""
        sent = self._device.bytes_sent
        with self._reading:
            self._reading.wait_for(lambda: self._read >= sent, IN_TRANSIT)
        sleep(_DISPATCH)

    def attempt(
        self, name: object, exchange: Callable[[R, Call], T], call: Call
    ) -> tuple[Callable[[R, Call], T], Call]:
        """Give a command the time to get as far as it did, and let it get no further."""

        def as_recorded(request: R, paced: Call) -> T:
            self._time_out()
            try:
                result = exchange(request, paced)
            except (StatusError, ProtocolError):
                self._time_out()
                raise
            finally:
                self._device.raise_difference()
            self._time_out()
            return result

        self._device.raise_difference()
        gate = gate_name(Event(0.0, "call", note=str(name)))
        deadline = call.deadline
        began = monotonic()
        if recorded := self._device.begin(gate, self._opened):
            if recorded.omitted:
                raise ScriptError(
                    f"Command {name} cannot be replayed, as the trace lacks its image or file. "
                    "Record with record_transfers=True, or replay from a later call with start=."
                )
            was_answered = recorded.cause not in ("no_reply", "no_connection")
            deadline += recorded.asked - recorded.began
            if was_answered:
                deadline += IN_TRANSIT
        deadline += monotonic() - began
        if self._is_older:
            deadline = min(deadline, self._older_deadline(name, recorded))
        self._latest = _Attempt(gate, recorded, deadline, self._script.answered)
        return as_recorded, _PacedCall(deadline, call.waiter, self)

    def _older_deadline(self, name: object, recorded: RecordedCommand | None) -> float:
        """Today's client may wait for something that an earlier release never asked for."""
        if recorded is None and self._link.connected and name != "open":
            self._device.differ(f"The trace has no command {name} at this point.")
        took = recorded.ended - recorded.began if recorded else 0.0
        return monotonic() + took + _OLDER_ALLOWANCE

    def _time_out(self) -> None:
        """Raise where the time ran out: what came too slowly then comes at once now."""
        latest = self._latest
        if self._polled or not latest.call or latest.call.cause != "no_reply":
            return
        with self._device.changed:
            is_over = self._script.answered > latest.answered and not any(self._script.rest())
        if is_over and latest.thread == threading.get_ident() and isinstance(self._link, Stream):
            raise self._link.timed_out()

    def busy_retries(self, timeout: float) -> Callable[[], bool] | None:
        """Try again after `Busy` as often as was recorded."""
        if not (call := self._latest.call):
            return None
        until = call.began + (self._timeout if timeout == self._own_timeout else timeout)

        def was_retried() -> bool:
            # Past the recorded deadline, the same command again is the program's own next call.
            gate = self._latest.gate
            call = self._latest.call
            return bool(call and call.ended < until and self._script.comes_next(gate))

        return was_retried

    def polling(self, waiter: Waiter, until: float, slowest: float) -> Iterator[None]:
        """Yield for each poll of a handshake, and end where its time ran out."""
        script = self._script
        call = self._latest.call
        is_optional = until < self._latest.deadline  # The command goes on after such a wait.
        if not (self._polled and (call or is_optional)):
            yield from waiter.polling(until, slowest)
            return
        ran_out = call is not None and call.cause in ("no_result", "no_heartbeat")
        for count in itertools.count():
            with self._device.changed:
                if is_optional:
                    is_over = count > 0 and not script.polls_again()
                    is_vain = True
                else:
                    is_late = count > 0 and monotonic() >= until
                    is_over = is_late or (ran_out and not self._polls_after(0))
                    is_vain = ran_out and not self._polls_after(1)
                if is_vain:
                    script.hurry()
                is_due = script.step and script.step.poll and not script.step.after
            if is_over:
                return
            waiter.pause(slowest if count and not is_due else 0.0)
            yield

    def was_resent(self, request: bytes) -> bool:
        """Ask a busy Modbus device again as often as was recorded, and without a pause."""
        script = self._script
        with self._device.changed:
            if is_next := bool(script.step and script.match(script.step, request)):
                script.hurry()
        return is_next

    def _polls_after(self, writes: int) -> bool:
        """Tell whether the command has a poll to come, behind at least so many other requests."""
        for step in self._script.rest():
            if step.poll and writes <= 0:
                return True
            if not step.poll:
                writes -= 1
        return False

    def heartbeat_stopped(self, by_the_clock: bool) -> bool:
        """Tell whether the recorded wait ended for want of a heartbeat."""
        # A trace that begins midway lacks the wait for the client's first heartbeat.
        is_unrecorded = not (self._latest.call or self._is_continued)
        return self._script.comes_next(ABSENT) or (by_the_clock and is_unrecorded)

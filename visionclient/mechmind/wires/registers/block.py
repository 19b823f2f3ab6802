"""The registers as this client uses them: fields by name, its own command, and the trigger.

The map has no lock, and holds one command at a time. Programs may take turns, but if they overlap,
either may read the other's answer. So the block remembers which command it has written.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Mapping, Sequence
from time import monotonic
from typing import NamedTuple

from ...._core.call import Call, Waiter
from ...._core.scope import shielded
from ....errors import ProtocolError, ReplyTimeout, VisionError
from ....link.memory import Memory, Refused, Span
from .register_map import MARK, bool_as_word

#: The fields by which one command is told from another.
COMMAND_FIELDS = ("command", "pose_type", "count", "project", "recipe")
ZERO = bytes(2)

#: A request may take this long past the deadline, so that the last poll shows who is silent.
_GRACE = 0.25
_LONGEST_WITHDRAWAL = 0.75  # Seconds to lower the trigger, before the grace of each request.


class MapSignals(NamedTuple):
    """What every poll reads."""

    acknowledge: int = 0
    notify: int = 0
    heartbeat: int = 0
    status: int = 0
    flag: int = 0
    points: int = 0
    pick: int = 0


class DisturbedByProgram(ProtocolError):
    """Another program has written to the registers during our command."""


def disturbance() -> DisturbedByProgram:
    """Return the error for a command that another program has disturbed."""
    return DisturbedByProgram(
        "Another program has written to the registers during this command, so the answer may "
        "be that program's. Let only one computer use them."
    )


class RegisterBlock:
    """The map behind a link. `bools` are the fields that may be a Bool in place of a register.

    A block `in_plc` is plain memory. On Modbus the device owns it, and may refuse or ignore writes.
    """

    def __init__(
        self, link: Memory, spans: dict[str, Span], bools: tuple[str, ...], in_plc: bool
    ) -> None:
        self.link = link
        self.spans = spans
        self.in_plc = in_plc
        #: The `COMMAND_FIELDS` as we have written them, or b"" if that is not known.
        self.our_command = b""
        #: Each value that we have ever given the command register.
        self.numbers_written: set[bytes] = set()
        self._bools = bools

    def read(
        self, call: Call, *names: str, more: Sequence[Span] = (), is_poll: bool = False
    ) -> list[bytes]:
        """Read the named fields, and then `more`. A Bool is returned as a register of 0 or 1.

        A poll may be a little longer than other requests, so that it stays one request.
        """
        spans = [self.spans[name] for name in names] + list(more)
        slack = self.link.slack if is_poll else 0
        parts = self.link.read_spans(spans, _with_grace(call), slack)
        for index, name in enumerate(names):
            if name in self._bools and parts[index] != MARK:
                parts[index] = bool_as_word(parts[index])
        return parts

    def write(self, call: Call, **fields: bytes) -> None:
        """Write the named fields."""
        pieces = [(self.spans[name][0], data) for name, data in fields.items()]
        self.link.write_pieces(pieces, _with_grace(call))

    def write_command(self, fields: Mapping[str, bytes], call: Call) -> None:
        """Write a command and its parameters."""
        self.our_command = b""  # In case the write fails halfway.
        self.numbers_written.add(fields["command"])
        self.write(call, **fields)
        self.our_command = b"".join(fields[name] for name in COMMAND_FIELDS)

    def offer(self, pieces: dict[int, bytes], call: Call) -> bool:
        """Write at offsets where a Modbus device may refuse it, and tell whether it did not."""
        try:
            self.link.write_pieces(pieces.items(), _with_grace(call))
        except Refused:
            if self.in_plc:  # A PLC that refuses is set up wrong.
                raise
            return False
        return True


class Trigger:
    """The trigger register, which must not stay high when a call ends. `value` raises it."""

    def __init__(self, block: RegisterBlock, value: int) -> None:
        self._block = block
        self._high = value.to_bytes(2, "big")
        self._raised_by: Call | None = None
        self._released = threading.Event()
        self._released.set()

    @property
    def is_high(self) -> bool:
        """Whether we have raised the trigger, and do not know it to be low again."""
        return self._raised_by is not None

    def set_high(self, call: Call) -> None:
        """Raise the trigger."""
        self._raised_by = call
        self._released.clear()
        self._block.write(call, trigger=self._high)

    def set_low(self, call: Call) -> None:
        """Lower the trigger, whoever has raised it."""
        self._block.write(call, trigger=ZERO)
        self.release()

    def release(self) -> None:
        """Note that the trigger is no longer ours to lower."""
        self._raised_by = None
        self._released.set()

    def await_withdrawal(self) -> None:
        """Wait while another thread, whose call has been ended, lowers the trigger."""
        self._released.wait(_LONGEST_WITHDRAWAL + _GRACE)

    def withdraw(self, was_taken: Callable[[], object]) -> bool:
        """Lower our trigger after a failure, a cancellation or `close`, and tell if it is low.

        A vision system that wakes up later must not find the command waiting. `was_taken` is called
        if the device has acknowledged it while the link was down.
        """
        call = self._raised_by
        if call is None:
            return True
        until = min(call.deadline, monotonic() + _LONGEST_WITHDRAWAL)
        try:
            with shielded():
                try:
                    self._lower_on_this_connection(call, until)
                except ReplyTimeout:  # A device that is silent would not answer a new connection.
                    raise
                except VisionError:
                    self._lower_on_new_connection(call, until, was_taken)
        except VisionError:
            return False
        finally:
            self.release()
        return True

    def _lower_on_this_connection(self, call: Call, until: float) -> None:
        with contextlib.suppress(ReplyTimeout):
            self._block.link.finish_request(_with_grace(self._last_call(call, until)))
        self.set_low(self._last_call(call, until))

    def _lower_on_new_connection(
        self, call: Call, until: float, was_taken: Callable[[], object]
    ) -> None:
        block, link = self._block, self._block.link
        if link.exclusive:  # A port that `close` has freed must not be opened again.
            call.waiter.check()
        link.drop()
        try:
            link.connect(_with_grace(self._last_call(call, until)))
            command, acknowledge, trigger = block.read(
                self._last_call(call, until),
                "command",
                "acknowledge",
                more=[block.spans["trigger"]],
            )
            if command not in block.numbers_written and (trigger, command) != (self._high, ZERO):
                return  # Our trigger is gone, and other data may lie here now.
            if acknowledge != ZERO:
                was_taken()
            block.write(self._last_call(call, until), trigger=ZERO)
        finally:  # This connection was for the trigger alone.
            link.drop()

    def _last_call(self, call: Call, until: float) -> Call:
        """Return the call for a request that must go out even after `close`."""
        aside = call.aside(max(until, monotonic()))
        aside.waiter = Waiter(self._block.link.name)
        return aside


def _with_grace(call: Call) -> Call:
    """Return the call for one read or write, which by itself runs no command."""
    return call.aside(call.deadline + _GRACE)

"""Whose turn it is on a device: one thread of one client on this computer at a time."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager

from ..errors import ReplyTimeout
from . import scope
from .call import Waiter
from .device_record import TURN, DeviceRecord, held


class Turns:
    """The turns of one client of the device `name`.

    A sequence is a turn, or a part of one, whose commands build on each other.
    """

    def __init__(self, name: str, record: DeviceRecord, timeout: float) -> None:
        self.record = record
        #: The waiter of the turn under way. After `close()`, the rest of that turn stays cancelled.
        self.waiter = Waiter(name, self.has_begun)
        #: The waiter for turns that begin from now on.
        self.next_waiter = self.waiter
        self._timeout = timeout
        self._lock = threading.RLock()
        self._thread: int | None = None
        self._holder = ""
        self._in_sequence = False
        self._has_answer = False  # Whether a command has succeeded since the sequence began.
        self._has_command = False

    def take(
        self, holder: str, *, sequence: bool = False, locks_device: bool = True
    ) -> AbstractContextManager[object]:
        """Take the turn now, unless this thread has it. Return the block that ends it.

        Without `locks_device`, only the other threads of this client are kept out.
        """
        if self.is_mine():
            return held(self._go_on(sequence))
        if scope.is_urgent() or not self.record.is_shared:
            locks_device = False
        return held(self._hold(holder, sequence, locks_device))

    def is_mine(self) -> bool:
        """Tell whether this thread has the turn."""
        return self._thread == threading.get_ident()

    def is_taken(self) -> bool:
        """Tell whether any thread has the turn."""
        return self._thread is not None

    def in_sequence(self) -> bool:
        """Tell whether this thread is inside a sequence."""
        return self._in_sequence and self.is_mine()

    def has_begun(self) -> bool:
        """Tell whether this thread's sequence has run a command on this connection."""
        return self._has_answer and self.in_sequence()

    def begin_command(self) -> bool:
        """Note that a command begins, and tell whether it is the first of its turn."""
        is_first = not self._has_command
        self._has_command = True
        return is_first

    def note_answer(self) -> None:
        """Note that a command has succeeded."""
        self._has_answer = True

    def restart_sequence(self) -> None:
        """Note that the sequence begins again, and so may use a new connection."""
        self._has_answer = False

    def _hold(self, holder: str, sequence: bool, locks_device: bool) -> Iterator[None]:
        waiter = self.next_waiter
        thread = threading.get_ident()
        with self._lock_device(waiter, holder) if locks_device else contextlib.nullcontext():
            try:
                if not self._lock.acquire(blocking=False):
                    self._wait_for_threads(waiter)
                self._thread = thread
                self.waiter = waiter
                self._holder = holder
                self._in_sequence = sequence
                self._has_answer = False
                self._has_command = False
                yield
            finally:  # It calls no Python function, in which Ctrl-C could strike.
                if self._thread == thread:
                    self._thread = None
                try:  # noqa: SIM105
                    self._lock.release()
                except RuntimeError:
                    pass  # The wait had not ended.

    def _go_on(self, sequence: bool) -> Iterator[None]:
        was_in_sequence = self._in_sequence
        try:
            if sequence and not was_in_sequence:
                self._in_sequence = True
                self._has_answer = False
            yield
        finally:
            self._in_sequence = was_in_sequence

    def _lock_device(self, waiter: Waiter, holder: str) -> AbstractContextManager[object]:
        try:
            return self.record.lock(TURN, waiter, self._timeout, holder)
        except ReplyTimeout:
            raise self._too_late() from None

    def _wait_for_threads(self, waiter: Waiter) -> None:
        try:
            waiter.wait(math.inf, lambda seconds: self._lock.acquire(timeout=seconds))
        except ReplyTimeout:
            raise self._too_late() from None
        waiter.check()  # `close()` also ends the holder's call, which must not pass for a free way.

    def _too_late(self) -> ReplyTimeout:
        if self.is_taken():
            holder = f"The client is held by {self._holder}"
        else:
            holder = f"The device is held by {self.record.holder()}"
        return ReplyTimeout(
            f"The deadline() passed while the call waited for its turn on {self.waiter.name}, so "
            f"nothing was sent. {holder}."
        )

"""Whether the arm is inside the feeder, and who may move the feeder."""

from __future__ import annotations

import threading
from pathlib import Path

from ..errors import Busy, Unsafe
from . import codec, state_file
from .interruptions import Uninterrupted
from .pick_signal import PickOutput
from .program_end import program_is_ending
from .record import FeederRecord
from .state_file import ArmState, StatePath


class Reservation:
    """One piece of work for which a client keeps other clients away from the feeder.

    `Arm.reserve` begins it. It ends with its `with` block, or with `Arm.release`.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm = arm

    def __enter__(self) -> Reservation:
        return self

    def __exit__(self, *details: object) -> None:
        self._arm.release(self)


class Arm:
    """The record alone says whether the arm is inside. A fault is a pick that leaves it so.

    The client holds the record's lock while it has any reservation. So a record that says "inside"
    and is not locked was left by a fault, or by a program that has died.
    """

    def __init__(self) -> None:
        self._guard = threading.RLock()
        self._record: FeederRecord | None = None
        self._reservations: set[Reservation] = set()
        self._pick: Reservation | None = None
        self._copy: Path | None = None
        # The user may say that the arm is clear before any call has named the state file.
        self._next_copy_is_confirmed = False

    @property
    def has_record(self) -> bool:
        """Whether the client has learnt which feeder it talks to."""
        return self._record is not None

    @property
    def is_reserved(self) -> bool:
        """Whether this client holds the record's lock."""
        return bool(self._reservations)

    def use_record(self, record: FeederRecord) -> None:
        """Take the record of the camera that has just answered. There must be no reservation."""
        self._record = record

    def use_copy(self, path: StatePath) -> None:
        """Keep a copy of the record at `path` from now on. Raises OSError and ValueError."""
        if path is None:
            return
        copy = Path(path).resolve()
        if copy == self._copy:
            return
        state_file.require_ours(copy)
        if self._next_copy_is_confirmed or not copy.exists():
            state_file.write(copy, bool(self.recorded_objection()))
        self._copy = copy
        self._next_copy_is_confirmed = False

    # Who may move the feeder.

    def reserve(self, reservation: Reservation, action: str) -> None:
        """Begin `reservation`, or raise `Busy` if a pick or another client is using the feeder."""
        with self._guard:
            self.require_no_pick(action)
            if not self._reservations and not self._known_record().try_to_lock():
                meaning = "another client on this computer is using the feeder"
                hint = f"Let it finish, or end its production, before you {action}."
                raise codec.condition(Busy, action, meaning, hint)
            self._reservations.add(reservation)

    def release(self, reservation: Reservation) -> None:
        """End `reservation`, if it has begun and has not ended."""
        with self._guard:
            if self._pick is reservation:
                self._pick = None
            if self._reservations == {reservation}:
                self._known_record().unlock()
            self._reservations.discard(reservation)

    def reserve_for_pick(self, pick: Reservation, production: Reservation) -> bool:
        """Begin `pick`, unless another is under way or `production` has ended. Tell if it has."""
        with self._guard:
            if self._pick or production not in self._reservations:
                return False
            self._pick = pick
            self._reservations.add(pick)
            return True

    @property
    def pick(self) -> Reservation | None:
        """The pick that is under way."""
        return self._pick

    def require_no_pick(self, action: str) -> None:
        """Raise `Busy` if a pick of this client is under way."""
        if self._pick:
            meaning = f"the arm is picking in the feeder, so the client cannot {action}"
            hint = "Let it finish. If it never will, end production and call confirm_arm_clear()."
            raise codec.condition(Busy, action, meaning, hint)

    def abandon_pick(self) -> None:
        """Give up the pick that is under way. If the arm has gone in, that is a fault."""
        if pick := self._pick:
            self.release(pick)

    # Where the arm is. Only a client with a reservation writes the record.

    def recorded_objection(self) -> str:
        """Return why this computer's record does not show that the arm is out, or ""."""
        return self._known_record().read().objection

    def objection(self, signal: PickOutput | None) -> str:
        """Return why the record, its copy or `signal` does not show that the arm is out, or ""."""
        states = self._states()
        for state in states:
            if state.objection:
                return state.objection
        if signal is None or any(state.signal_may_be_high for state in states):
            return ""
        return signal.objection()

    def prove_writable(self) -> None:
        """Raise if the record or its copy, which say that the arm is out, cannot be written."""
        self.is_out(signal_may_be_high=any(state.signal_may_be_high for state in self._states()))

    def refusal(self, action: str, objection: str) -> Unsafe:
        """Return the error that refuses `action`."""
        command = "visionclient arm-clear URL"
        if self._copy:
            command += f' --state-file "{self._copy}"'
        return Unsafe(
            f"Refusing to {action}: {objection}, so the arm may be inside the feeder. Move it out. "
            f"Then call confirm_arm_clear(), or run `{command}`."
        )

    def going_in(self) -> None:
        """Record that the arm goes in. It must not move before this has returned."""
        self._next_copy_is_confirmed = False
        if self._copy:
            state_file.write(self._copy, True)
        self._known_record().write(True)

    def is_out(self, *, signal_may_be_high: bool = False) -> None:
        """Record that the arm is out."""
        self._known_record().write(False, signal_may_be_high=signal_may_be_high)
        if self._copy:
            state_file.write(self._copy, False, signal_may_be_high=signal_may_be_high)

    def lower(self, signal: PickOutput) -> None:
        """Lower the signal, now that the arm is known to be out, and record both."""
        if program_is_ending():
            self.is_out(signal_may_be_high=True)
            return
        with Uninterrupted():
            signal.set_low()
            self.is_out()

    def confirm_clear(self, copy: StatePath) -> None:
        """Take the user's word that the arm is out, though the signal may still be high."""
        self.use_copy(copy)
        if self._copy:
            state_file.require_ours(self._copy)
        self.is_out(signal_may_be_high=True)
        self._next_copy_is_confirmed = self._copy is None

    def _states(self) -> list[ArmState]:
        states = [self._known_record().read()]
        if self._copy:
            states.append(state_file.read(self._copy))
        return states

    def _known_record(self) -> FeederRecord:
        assert self._record, "the camera has not been asked for its serial number"
        return self._record

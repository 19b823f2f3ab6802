"""One command to the feeder, and following it through the feeder's state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from .._core.journal import log
from .._core.scope import deadline, shielded
from ..errors import Busy, DeviceTimeout, LinkError, NotReady, StatusError, Stopped, VisionError
from . import codec
from .codec import FeederCommand
from .station import FEEDER, INITIALISATION, FeederStation, state_error

_STILL = ("stop", "clear_error")  # These move nothing.
_REMEDIES = (*_STILL, "initialise")  # The feeder takes these with an error, and uninitialised.
_START_TIME = 2.0  # The manual's settling time. A command gets it where `settle` is 0.


class FeederCommands:
    """Sends each command once. Use it under the session."""

    def __init__(self, station: FeederStation) -> None:
        self._station = station
        self._start_time = station.settle or min(_START_TIME, station.session.timeout)
        self._starts_by = 0.0  # Until when the last command may not show in the state.
        self._unfinished = False  # Whether a command of ours has not been seen to end.
        self._starts = 0  # How many commands may have been started.
        self._awaited: FeederCommand | None = None  # The motion that a call is waiting for.

    def send(self, name: FeederCommand, text: str) -> None:
        """Send a command, and void the positions that were found before it."""
        with self._station.tasks.withheld():
            self._send(name, text)

    def run(self, name: FeederCommand, text: str, wait: float) -> None:
        """Send a command, and return once the feeder has finished it. No pick starts meanwhile."""
        station = self._station
        if name not in _STILL:
            station.arm.require_clear(name.replace("_", " "))
            if self._unfinished:
                self._await_idle(name, wait)
        tasks = station.tasks
        # Release 0.1.0 looked for other work only where it knew of some.
        behind = station.wire.initialising or station.wire.automatic_ran
        behind |= self._doubts_all or (name in _STILL and self._unfinished)
        with tasks.withheld(), self._stopped_if_interrupted(name):
            self._send(name, text)
            try:
                self._follow(name, text, wait, behind)
            except LinkError as error:
                error.outcome_unknown = True
                raise
            finally:
                tasks.void()  # The camera may have streamed on until the motion began.
                tasks.moving &= self._unfinished

    def look_at_motion(self) -> None:
        """Read once whether the last command has ended, and void the positions found until then."""
        station = self._station
        if station.state(FEEDER) == 0:  # This may be the automatic's move, with ours behind it.
            self._starts_by = min(self._starts_by, monotonic() + station.settle)
        elif monotonic() >= self._starts_by:
            station.tasks.void()
            station.tasks.moving = False

    def close(self) -> None:
        """Close the session. If that ends the wait for a motion, connect again and stop that."""
        station, session, name = self._station, self._station.session, self._awaited
        if name and station.tasks.running:  # The end of the production block connects again.
            station.gave_way, name = True, None
        session.close()
        if name and not session.inherited:
            try:
                with shielded(), deadline(session.timeout):
                    self._halt(name)
            finally:
                session.close()

    @property
    def _doubts_all(self) -> bool:
        return self._station.session.link.journal.sequence > 1

    def _send(self, name: FeederCommand, text: str) -> None:
        station = self._station
        if name not in _STILL:
            station.arm.require_clear(name.replace("_", " "))
        station.gave_way = False
        station.send_to_feeder(text, self._sending(name))
        station.fence(station.tasks)

    @contextmanager
    def _sending(self, name: FeederCommand) -> Iterator[None]:
        """Surround the event that starts a command, and note that the feeder may be at work."""
        tasks = self._station.tasks
        before = self._starts_by, self._unfinished, tasks.moving
        tasks.moving |= name not in _STILL and self._doubts_all
        try:
            try:
                yield
            finally:
                self._starts_by, self._unfinished = monotonic() + self._start_time, True
                self._starts += 1
        except (StatusError, LinkError) as error:
            may_have_run = isinstance(error, LinkError) and error.outcome_unknown
            if self._doubts_all and not may_have_run:  # Release 0.1.0 took it for sent either way.
                self._starts_by, self._unfinished, tasks.moving = before
            raise

    @contextmanager
    def _stopped_if_interrupted(self, name: FeederCommand) -> Iterator[None]:
        """Let Ctrl-C, a cancellation or a deadline end the motion, and not only the wait for it."""
        starts = self._starts
        try:
            self._awaited = name if name not in _STILL and self._doubts_all else None
            yield
        except BaseException as error:
            is_interrupted = not isinstance(error, Exception) or self._station.tasks.interruption()
            moves = self._awaited and self._unfinished and self._starts != starts
            if moves and is_interrupted:
                with shielded():
                    self._halt(name)
            raise
        finally:
            self._awaited = None

    def _halt(self, name: FeederCommand) -> None:
        try:
            self._send("stop", codec.feeder_text("stop"))
        except VisionError as failure:  # It must not replace the error that has ended the wait.
            log.error("The %s command may still be moving the feeder: %s", name, failure)

    def _await(self, name: FeederCommand, cell: str, wanted: tuple[int, ...], until: float) -> int:
        try:
            return self._station.await_state(f"the {name} command", cell, wanted, until)
        except Stopped:
            self._station.gave_way = True
            raise

    def _await_idle(self, name: FeederCommand, wait: float) -> None:
        """The 0 and then 1 of our earlier command must not pass for this command's."""
        station, until = self._station, monotonic() + wait
        if monotonic() < self._starts_by:
            self._await(name, FEEDER, (0,), self._starts_by)
        for state_cell in (FEEDER,) if name in _REMEDIES else (INITIALISATION, FEEDER):
            state = station.state(state_cell)
            if state == 0:
                station.require_online(name)  # The states of an offline camera never change.
                state = self._await(name, state_cell, (1, -1), until)
            if state == 0:
                meaning = f"the feeder is still busy or initialising after {wait:g} s"
                raise codec.condition(Busy, "SE7", meaning, f"The {name} command was not sent.")
            if state == -1 and name not in _REMEDIES:
                raise state_error(state_cell, -1, f"is -1, so the {name} command was not sent")

    def _follow(self, name: FeederCommand, text: str, wait: float, behind: bool) -> None:
        """With `behind`, the state may still show other work."""
        station, wire = self._station, self._station.wire
        connections = wire.connections
        # The state shows the last command's result at first: it must fall before it can rise.
        falls = (0,) if name in _REMEDIES else (0, -1)
        state = first = station.state(FEEDER)
        if state not in falls:
            state = self._await(name, FEEDER, falls, self._starts_by)
        elif state == 0 and (wire.initialising or self._doubts_all) and name not in _REMEDIES:
            if (ready := station.state(INITIALISATION)) != 1:
                what = f"is {ready}, so the {name} command cannot run"
                raise state_error(INITIALISATION, ready, what)
            wire.initialising = False
        if started := state == 0:
            self._starts_by, until = 0.0, monotonic() + wait
            state = self._await(name, FEEDER, (1, -1), until)
            # A 0 from the very start may have been other work, with our command behind it.
            if behind and (first, state) == (0, 1):
                state = self._await(name, FEEDER, (0, -1), monotonic() + station.settle)
                state = state or self._await(name, FEEDER, (1, -1), until)
        self._unfinished = state == 0
        if started and state == 1 and not station.feeding:
            wire.automatic_ran = False
        # A camera that has restarted also shows 0 and then 1, but has forgotten the command.
        if wire.connections != connections and not (started and self._remembered(text)):
            raise station.session.link.lost(f"the {name} command could not be followed to its end")
        if state == -1:
            raise state_error(FEEDER, -1, f"is -1 after the {name} command")
        if not started:
            meaning = f"the {name} command did not start within {self._start_time:g} s"
            hint = "Check that the pick signal is low, and the feeder's cable."
            raise codec.condition(NotReady, "SE7", meaning, hint)
        if state == 0:
            meaning = f"the {name} command has not finished after {wait:g} s"
            hint = "Check that the feeder has stopped, and that timeout= is long enough."
            raise codec.condition(DeviceTimeout, "SE7", meaning, hint)

    def _remembered(self, text: str) -> bool:
        try:
            return self._station.camera.get_value(codec.COMMAND_CELL, lines=1) == text
        except StatusError:  # It has restarted with another job, or with none.
            return False

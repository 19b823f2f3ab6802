"""Commands to the feeder, following them through the feeder's state, and pausing the automatic."""

from __future__ import annotations

import contextlib
from time import monotonic

from ..errors import Busy, DeviceTimeout, LinkError, NotReady, StatusError, Stopped
from . import codec
from .arm import Reservation
from .codec import FeederCommand
from .pick_signal import PickOutput
from .program_end import program_is_ending
from .state_file import StatePath
from .station import FEEDER, INITIALISATION, FeederStation, PicksWithheld, state_error
from .stream import Tasks

#: The feeder takes these while an arm is inside.
_HARMLESS = ("stop", "clear_error")
#: These move nothing, and may be done before the state has been seen to fall.
_QUICK = (*_HARMLESS, "backlight_on", "backlight_off")
#: The feeder takes these with an error, and before it is initialised.
_REMEDIES = (*_HARMLESS, "initialise")


class FeederCommands:
    """Sends each command once. A command that is waited for begins on a feeder that stands still.

    The state M016 does not say whose work it shows. So only then is its next 0 that command's.
    """

    def __init__(self, station: FeederStation) -> None:
        self._station = station
        self._session = station.session
        self._motion = station.motion
        self._pauses: set[PicksWithheld] = set()  # One for each open `paused` block.
        self._is_waiting_for_motion = False

    def command(self, name: FeederCommand, text: str, wait: float | None) -> None:
        """Send a command. With `wait`, return once the feeder has finished it."""
        station = self._station
        if name == "stop":
            return self._stop(wait)
        with self._session.turn("feeder_command"), Reservation(station.arm) as reservation:
            if name in _HARMLESS:
                return self._run(name, text, wait)
            with PicksWithheld(station, station.tasks):
                station.require_clear(reservation, name.replace("_", " "), None, None)
                if not station.tasks.running:
                    if name == "purge":
                        station.stop()
                    self._run(name, text, wait)
                elif wait is None or name in _QUICK:
                    self._run(name, text, wait)
                else:
                    self._run_in_production(name, text, wait)

    def purge(self, signal: PickOutput | None, copy: StatePath, wait: float) -> None:
        """Stop, lower the signal, and empty the feeder."""
        station = self._station
        with self._session.turn("purge"), Reservation(station.arm) as reservation:
            with PicksWithheld(station, station.tasks):
                station.require_clear(reservation, "purge", signal, copy)
                station.stop()
            if signal:
                station.arm.lower(signal)
            self._run("purge", codec.feeder_text("purge"), wait)

    def close(self) -> None:
        """Close the session. If that ends the wait for a motion, connect again and stop that.

        A production is left to the end of its block. A signal handler or a subscriber may close
        the client amid a pick, and a stop from there would wait for that pick's locks.
        """
        self._session.close()
        if self._is_waiting_for_motion and not self._session.inherited:
            self._is_waiting_for_motion = False
            self._station.though_closed(self._station.stop_motion, was_closed=True)

    # The automatic mode during a production.

    def pause(self, pause: PicksWithheld, wait: float) -> None:
        """Switch the automatic off, and wait until the feeder stands still."""
        station = self._station
        with self._session.turn("paused"):
            pause.tasks.require_running()
            self._pauses.add(pause)
            station.pause_automatic()
            if station.await_state("the pause", FEEDER, (1, -1), monotonic() + wait) == 0:
                meaning = f"the feeder is still moving {wait:g} s after the pause began"
                hint = "Check the feeder, and that timeout= is long enough."
                raise codec.condition(DeviceTimeout, "SIT0121", meaning, hint)

    def resume(self, pause: PicksWithheld) -> None:
        """End that pause, and switch the automatic on again if it was the last."""
        with self._session.turn("paused"):
            self._pauses.discard(pause)
            self._restore_automatic(pause.tasks)

    def _restore_automatic(self, tasks: Tasks) -> None:
        station = self._station
        self._pauses = {pause for pause in self._pauses if pause.tasks.running}
        if self._pauses or program_is_ending():
            return
        # A lost link ends the production. So the start never goes out on a new connection.
        with self._session.sequence("paused"):
            station.void_tasks(tasks)
            station.heed_other_stops(tasks)
            if tasks.running:
                station.start_automatic()

    def look_at_motion(self) -> None:
        """Read once whether the last command has ended, and void the positions found until then."""
        station = self._station
        motion = self._motion
        with self._session.turn("pick"):
            if station.state(FEEDER) == 0:  # This may be the automatic's move, with ours behind it.
                motion.has_shown(within=station.settle)
            elif monotonic() >= (motion.shows_by or 0):
                motion.has_ended()
            station.tasks.void()

    # One command.

    def _stop(self, wait: float | None) -> None:
        station = self._station
        station.send_stop_command()
        if wait is None:
            return
        with self._session.without_waiting_for_programs(), self._session.turn("stop"):
            with contextlib.suppress(Stopped):  # Another stop has come, which does no harm.
                self._await_quick("stop", wait)
            station.void_tasks(station.tasks)

    def _run_in_production(self, name: FeederCommand, text: str, wait: float) -> None:
        """The automatic is off meanwhile, or one of its own moves could pass for this command."""
        station = self._station
        tasks = self._station.tasks
        try:
            station.pause_automatic()
            self._run(name, text, wait)
        except StatusError:
            self._restore_automatic(tasks)
            raise
        except BaseException as error:
            if not self._session.waiter.closed:  # Otherwise the end of the block stops the feeder.
                station.stop(cause=error)
            raise
        self._restore_automatic(tasks)

    def _run(self, name: FeederCommand, text: str, wait: float | None) -> None:
        station = self._station
        if wait is not None and name not in _QUICK:
            self._await_standstill(name, wait)
            station.give_way(f"the {name} command")
            return self._move(name, text, wait)
        if name not in _HARMLESS:
            station.give_way(f"the {name} command")
        self._motion.send(text)
        if wait is not None and self._await_quick(name, wait) == -1:
            raise state_error(FEEDER, -1, f"is -1 after the {name} command")
        station.void_tasks(station.tasks)

    def _move(self, name: FeederCommand, text: str, wait: float) -> None:
        """Whatever ends the wait for a motion also ends the motion."""
        station = self._station
        waiter = self._session.waiter
        try:
            self._is_waiting_for_motion = True
            self._motion.send(text, must_stop=True)
            self._follow(name, text, wait)
        except Stopped as error:
            if station.other_stops.has_come():  # This client's own stop ends the motion itself.
                station.stop_motion(cause=error)
            raise
        except BaseException as error:
            if not waiter.closed:  # Otherwise `close` does it.
                station.stop_motion(cause=error)
            raise
        finally:
            if not waiter.closed:
                self._is_waiting_for_motion = False

    def _await(self, name: FeederCommand, cell: str, wanted: tuple[int, ...], until: float) -> int:
        return self._station.await_state(f"the {name} command", cell, wanted, until)

    def _await_quick(self, name: FeederCommand, wait: float) -> int:
        """Return the state once the command is done, or has had its time to show."""
        state = self._await(name, FEEDER, (0,), monotonic() + self._motion.start_time)
        if state == 0:
            state = self._await(name, FEEDER, (1, -1), monotonic() + wait)
        if state == 0:
            raise _not_finished(name, wait, "Check the feeder")
        if not self._motion.must_stop:
            self._motion.has_ended()
        return state

    def _await_standstill(self, name: FeederCommand, wait: float) -> None:
        station = self._station
        until = monotonic() + wait
        shows_by = self._motion.shows_by
        if shows_by is not None and monotonic() < shows_by:
            self._await(name, FEEDER, (0,), shows_by)
        for cell in (FEEDER,) if name in _REMEDIES else (INITIALISATION, FEEDER):
            state = station.state(cell)
            if state == 0:
                if not station.camera.online():  # Then its states never change.
                    meaning = f"the camera is offline, so the {name} command was not sent"
                    raise codec.condition(NotReady, "SE7", meaning, "Put it online.")
                state = self._await(name, cell, (1, -1), until)
            if state == 0 and cell == FEEDER:
                meaning = f"the feeder is still busy after {wait:g} s"
                raise codec.condition(Busy, "SE7", meaning, f"The {name} command was not sent.")
            if state != 1 and name not in _REMEDIES:
                raise state_error(cell, state, f"is {state}, so the {name} command was not sent")
        self._motion.has_ended()

    def _follow(self, name: FeederCommand, text: str, wait: float) -> None:
        connections = self._session.connections
        # The state shows the last command's result at first: it must fall before it can rise.
        falls = (0,) if name in _REMEDIES else (0, -1)
        try:
            state = self._await(name, FEEDER, falls, monotonic() + self._motion.start_time)
            started = state == 0
            if started:
                state = self._await(name, FEEDER, (1, -1), monotonic() + wait)
            last_text = self._last_command() if started and state == 1 else None
        except LinkError as error:
            error.outcome_unknown = True
            raise
        if started and state == 1:
            self._motion.has_ended()
        # A camera that has restarted also shows 0 and then 1, but has forgotten the command.
        if self._session.connections != connections and last_text != text:
            lost = self._session.link.lost(f"the {name} command could not be followed to its end")
            lost.outcome_unknown = True
            raise lost
        if last_text == codec.feeder_text("stop"):
            meaning = f"another program has stopped the {name} command"
            raise codec.condition(Stopped, "SE7", meaning, "Send it again if it is needed.")
        if state == -1:
            self._motion.has_ended()
            raise state_error(FEEDER, -1, f"is -1 after the {name} command")
        if not started:
            meaning = f"the {name} command did not start within {self._motion.start_time:g} s"
            hint = "Check that the pick signal is low, and the feeder's cable."
            raise codec.condition(NotReady, "SE7", meaning, hint)
        if state == 0:
            raise _not_finished(name, wait, "It has been stopped. Check the feeder")

    def _last_command(self) -> str | None:
        try:
            return self._station.camera.get_value(codec.COMMAND_CELL, lines=1)
        except StatusError:  # It has restarted with another job, or with none.
            return None


def _not_finished(name: FeederCommand, wait: float, advice: str) -> StatusError:
    meaning = f"the {name} command has not finished after {wait:g} s"
    hint = f"{advice}, and that timeout= is long enough."
    return codec.condition(DeviceTimeout, "SE7", meaning, hint)

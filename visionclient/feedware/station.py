"""The manual's sequences on one camera and its feeder: starting, stopping, reading the states."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from time import monotonic
from typing import cast

from .._core.call import SLICE
from .._core.journal import log
from .._core.scope import deadline, shielded
from ..errors import (
    DeviceFault,
    LinkError,
    LoginError,
    NotReady,
    ProtocolError,
    StatusError,
    Stopped,
    Unsafe,
    VisionError,
)
from ..insight import InSight
from . import codec
from .arm import FeederArm
from .interlock import PickOutput, StatePath
from .results import FeederState, InitState, ParameterState, States
from .stream import Tasks
from .wire import StreamingWire

FEEDER, _PARAMETERS, INITIALISATION = "M016", "M017", "M018"
_STATE_NAMES = {
    _PARAMETERS: "parameter",
    FEEDER: "feeder",
    INITIALISATION: "initialisation",
    codec.CALIBRATION_STATE: "calibration job's",
}
PRODUCTION_STATES = (_PARAMETERS, FEEDER, INITIALISATION)
_AUTOMATIC_OFF = "T012"  # 1 stops the automatic mode and 0 starts it.
_COMMAND_SEND = 7  # The soft event that passes the command cell on to the feeder.
_EXIT_TIMEOUTS = 3  # At the end of the program, a stop may take this many times `timeout`.
_CHECK_FEEDER = "Check the feeder's power, air and cable, then send feeder_command('clear_error')."


class FeederStation:
    """What the client, a production run and a calibration share."""

    def __init__(self, camera: InSight, settle: float) -> None:
        self.camera = camera
        self.session = camera._session
        self.wire = cast(StreamingWire, camera._wire)
        self.settle = settle
        #: The newest production run's. Each run has its own, so that an old one stays ended.
        self.tasks = Tasks(self.session.token)
        self.tasks.end()
        self.arm = FeederArm()
        #: True from the start of the automatic mode, or a failed stop, until a stop has succeeded.
        self.feeding = False
        #: True if a feeder command has given way to a stop, which must then also end its motion.
        self.gave_way = False
        # For each stop that waits for its turn: whether it is only the end of a production block.
        self._waiting_stops: dict[object, bool] = {}

    def require_online(self, name: str) -> None:
        """Raise `NotReady` if the camera cannot pass the command `name` on to the feeder."""
        if not self.camera.online():
            meaning = f"the camera is offline, so the {name} command was not sent"
            raise codec.condition(NotReady, "SE7", meaning, "Put it online.")

    def load(self, job: str | int) -> None:
        """Put the camera offline, unless it is, and load a job."""
        if self.camera.online():
            self.camera.set_online(False)
        self.camera.load_job(job)
        self.wire.streaming = False  # The stream was the old job's.

    def go_online(self, cells: tuple[str, ...], wait: float) -> None:
        """Put the camera online, let it settle, and wait until each of the state `cells` is 1."""
        self.camera.set_online(True)
        settled = monotonic() + self.settle
        while (left := settled - monotonic()) > 0:
            self.give_way("the start-up")
            self.session.pause(min(left, SLICE))
        until = monotonic() + wait
        for cell in cells:
            if (state := self.await_state("the start-up", cell, (1,), until)) != 1:
                raise state_error(cell, state, f"is still {state} after {wait:g} s")
        self.wire.initialising = False

    def check_arm(self, action: str, signal: PickOutput | None, state_file: StatePath) -> None:
        """Raise `Unsafe` if this client, the signal or the file says that the arm may be inside."""
        self.arm.use_file(state_file)
        if not self.tasks.running:  # During production, both only show our own picks.
            self.arm.look(signal)
        self.arm.require_clear(action)

    def start(
        self, job: str | int, signal: PickOutput, state_file: StatePath, wait: float
    ) -> Tasks:
        """Load a production job and start the feeder and the stream, in the manual's order."""
        camera, tasks = self.camera, None
        try:
            with self.session.sequence():
                if self.tasks.running:
                    raise Unsafe("Production is running already. End it before starting another.")
                self.check_arm("produce", signal, state_file)
                self.load(job)
                camera.set_int(_AUTOMATIC_OFF, 1)
                self.arm.lower(signal)
                self.go_online(PRODUCTION_STATES, wait)
                self.give_way("the start-up")
                tasks = self.tasks = Tasks(self.session.token)
                atexit.register(self._stop_at_exit)
                self.feeding = self.wire.streaming = True
                with self.wire.in_order():
                    camera.set_int(_AUTOMATIC_OFF, 0)
                    camera.send_message("Start", 0, wait=False)
                # Only now, so that nothing from an earlier program's stream is taken.
                self.wire.start_reading(tasks)
        except BaseException:
            if tasks:
                self.finish_quietly(tasks, None)
                self.let_go(tasks)
            raise
        return tasks

    def stop(
        self, signal: PickOutput | None, state_file: StatePath = None, *, ends_block: bool = False
    ) -> None:
        """Stop the stream and the feeder, then lower the signal unless the arm may be inside."""
        self.tasks.end()  # At once, though another thread's sequence may hold the session.
        with shielded() if self.feeding else nullcontext():
            self.urgently(self._halt, ends_block)
        if signal:
            self._lower(signal, state_file)

    def urgently(self, steps: Callable[[], None], ends_block: bool = False) -> None:
        """Run a stop in the next turn, and have the long work of other threads give way to it."""
        request = object()
        try:
            self._waiting_stops[request], self.wire.stops[request] = ends_block, monotonic()
            with self.session.turn():
                del self._waiting_stops[request]
                steps()  # Even here it may wait: for a transfer whose caller was cancelled.
        finally:
            self._waiting_stops.pop(request, None)
            self.wire.stops.pop(request, None)

    def give_way(self, work: str) -> None:
        """Raise `Stopped` if another thread's stop waits for the turn.

        A purge or a calibration ends production, and so makes another thread leave its block. That
        block's stop has nothing left to do, and must not end them.
        """
        if any(
            self.feeding or not ends_block for ends_block in self._waiting_stops.copy().values()
        ):
            meaning = f"a stop came before {work} had finished"
            raise codec.condition(Stopped, "stop", meaning, "Start it again if it is needed.")

    def finish(self, tasks: Tasks, signal: PickOutput | None) -> None:
        """Stop the run that `tasks` belong to, unless it has been: even after a `close`."""
        if tasks is not self.tasks or not self.feeding or self.session.inherited:
            return
        self._stop_though_closed(tasks)
        # No callback runs after a cancellation. Between two picks the signal is low anyway.
        if signal and not tasks.interruption():
            self._lower(signal)

    def finish_quietly(self, tasks: Tasks, signal: PickOutput | None) -> None:
        """Stop while another error is on its way to the caller, which must not be replaced."""
        try:
            self.finish(tasks, signal)
        except Exception as error:
            log.error("Production did not end cleanly: %s", error)

    def let_go(self, tasks: Tasks) -> None:
        """Note that the block of that run has been left, so the program's end need not stop it."""
        if tasks is self.tasks:
            atexit.unregister(self._stop_at_exit)
            self.session.link.journal.production(runs=False)

    def send_to_feeder(self, text: str, around_event: AbstractContextManager[None]) -> None:
        """Send a feeder command. A camera that restarts in between would send its job's text."""
        with self.session.sequence():
            self.camera.set_string(codec.COMMAND_CELL, text)
            with around_event, self.wire.in_order():
                self.camera.trigger(_COMMAND_SEND, wait=False)

    def fence(self, tasks: Tasks) -> None:
        """Void the tasks so far, also those that are still on their way."""
        try:
            if tasks.running:
                self.session.call("GO", self.wire.fence, None)
                tasks.caught_up()
        except (StatusError, LoginError):
            pass  # A refusal is an answer too, and before a login the reader has ended the run.
        except (LinkError, ProtocolError) as error:
            if tasks.interruption():
                error.outcome_unknown = True  # The pick or the command itself has been done.
                raise
            tasks.end(error)  # What came before went well; the next pick reports it.

    def states(self) -> States:
        """Read the three states of a production job."""
        with self.session.turn():
            parameters, feeder, initialisation = map(self.state, PRODUCTION_STATES)
        return States(ParameterState(parameters), FeederState(feeder), InitState(initialisation))

    def state(self, cell: str) -> int:
        """Read a cell that is 1, 0 or -1."""
        with self.session.turn():
            if (value := self.camera.get_float(cell)) not in (1, 0, -1):
                message = f"Cell {cell} holds {value:g}, which is no state. Check the loaded job."
                raise self.session.fail(ProtocolError(message))
        return int(value)

    def await_state(self, work: str, cell: str, wanted: tuple[int, ...], until: float) -> int:
        """Read a state until it is one of `wanted` or `until` has come, and return the last."""
        for _ in self.polling(until):
            if (state := self.state(cell)) in wanted:
                break
            self.give_way(work)
        return state

    def polling(self, until: float) -> Iterator[None]:
        """Yield at once, and then less and less often until `until`."""
        return self.session.token.polling(until, slowest=0.05)

    def _stop_though_closed(self, tasks: Tasks) -> None:
        if not tasks.token.closed or self.session.link.connected:
            token = self.session.token
            try:
                return self.stop(None, ends_block=True)
            except LinkError:
                if not token.closed:
                    raise
        self.session.close()  # The other thread may be half-way through its own.
        try:
            self.stop(None, ends_block=True)
        finally:
            self.session.close()

    def _lower(self, signal: PickOutput, state_file: StatePath = None) -> None:
        with self.session.turn():
            if not self.tasks.running:  # Another thread may have started production again.
                self.arm.use_file(state_file)
                self.arm.look(signal)
                self.arm.lower(signal)

    def _halt(self) -> None:
        """Stop the stream and the automatic mode, and say so if the feeder may still run."""
        self.tasks.end()  # The turn before this one may have been a start.
        try:
            self._stop_both_repeatedly()
            if self.gave_way:
                self.gave_way = False
                self.send_to_feeder(codec.feeder_text("stop"), nullcontext())
        except VisionError as error:
            if self.feeding:
                error.args = (f"The feeder may not have stopped. {error.message}",)
            raise
        finally:
            self.wire.end()

    def _stop_both_repeatedly(self) -> None:
        """A stop does no harm if it runs twice, so it is sent again after a lost reply."""
        session = self.session
        for _ in range(session.retry.attempts - 1 if session.link.journal.sequence > 1 else 0):
            try:
                return self._stop_both()
            except (LinkError, ProtocolError) as error:
                # A failure to connect has had its own attempts.
                if not error.outcome_unknown or session.token.reason():
                    raise
        self._stop_both()

    def _stop_both(self) -> None:
        try:
            self._stop_stream()
        except BaseException as error:
            # The feeder matters more than the stream: stop it all the same.
            if not isinstance(error, LoginError):
                self._stop_feeder()
            raise
        self._stop_feeder()

    def _stop_at_exit(self) -> None:
        """Python ends a daemon thread without leaving its `with` blocks."""
        if not self.feeding or self.session.inherited:
            return
        self.tasks.end()
        try:
            with deadline(self.session.timeout * _EXIT_TIMEOUTS):
                self.urgently(self._halt)
        except Exception as error:
            log.error("The program has ended during production: %s", error)

    def _stop_stream(self) -> None:
        try:
            self.camera.send_message("Stop", 0, wait=False)
            self.wire.streaming = False
        except NotReady as error:
            # An offline camera takes no message, and streams nothing either.
            if error.code != -2 or self.camera.online():
                raise

    def _stop_feeder(self) -> None:
        try:
            self.camera.set_int(_AUTOMATIC_OFF, 1)
        except (LinkError, ProtocolError):
            self.feeding = True  # Even if it was not this client that started it.
            raise
        self.feeding = False


def state_error(cell: str, state: int, what: str) -> StatusError:
    """Return the error for a state that is not 1. `what` ends the sentence about it."""
    kind = DeviceFault if (cell, state) == (FEEDER, -1) else NotReady
    meaning = f"the {_STATE_NAMES[cell]} state ({cell}) {what}"
    return codec.condition(kind, f"GV{cell}", meaning, _CHECK_FEEDER, state)

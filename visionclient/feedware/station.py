"""The manual's sequences on one camera and its feeder: starting, stopping, reading the states."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

from .._core.call import SLICE, Waiter
from .._core.scope import Cancelled, deadline
from .._core.session import Session
from ..errors import (
    BadRequest,
    Busy,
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
from .arm import Arm, Reservation
from .interruptions import Uninterrupted
from .motion import Motion
from .pick_signal import PickOutput
from .program_end import program_is_ending
from .record import FeederRecord, PrivateRecord
from .results import FeederState, InitState, ParameterState, States
from .state_file import StatePath
from .stops import OtherStops
from .stream import Tasks
from .wire import StreamingWire

log = logging.getLogger("visionclient")

FEEDER, PARAMETERS, INITIALISATION = "M016", "M017", "M018"
_STATE_NAMES = {
    PARAMETERS: "parameter",
    FEEDER: "feeder",
    INITIALISATION: "initialisation",
    codec.CALIBRATION_STATE: "calibration job's",
}
PRODUCTION_STATES = (PARAMETERS, FEEDER, INITIALISATION)
_AUTOMATIC_OFF = "T012"  # 1 stops the automatic mode and 0 starts it.
_START_TIME = 2.0  # The manual's settling time, in seconds.
_EXIT_TIMEOUTS = 3  # At the end of the program, a stop may take this many times `timeout`.
_CHECK_FEEDER = (
    "Check that the pick signal is low at the feeder. Check the feeder's power, air and cable, "
    "then send feeder_command('clear_error')."
)


class ProductionRun:
    """What belongs to one production. Each has its own, so that an old one stays ended."""

    def __init__(self, session: Session, arm: Arm) -> None:
        self.tasks = Tasks(session.waiter, session.timeout)
        self.reservation = Reservation(arm)
        self.waiter = session.waiter


class FeederStation:
    """What the client, a production and a calibration share."""

    def __init__(
        self, camera: InSight, session: Session, wire: StreamingWire, settle: float
    ) -> None:
        self.camera = camera
        self.session = session
        self.wire = wire
        self.settle = settle
        self.motion = Motion(camera, session, settle or min(_START_TIME, session.timeout))
        self.arm = Arm()
        self.other_stops = OtherStops(session)
        self._run = ProductionRun(session, self.arm)
        self._run.tasks.end()
        self._automatic_may_run = False
        self._stopping_while_closed = threading.RLock()

    @property
    def tasks(self) -> Tasks:
        """The stream of the newest production."""
        return self._run.tasks

    @property
    def feeder_may_be_running(self) -> bool:
        """Whether we have started the feeder, or failed to stop it, with no stop since."""
        return self._automatic_may_run or self.motion.must_stop

    # Before the feeder may move. Call these in a turn.

    def find_record(self) -> None:
        """Ask which camera this is (GI), unless this client is using its feeder already."""
        if self.arm.is_reserved:
            return
        info = self.camera.info()
        if not self.session.is_replay:
            self.arm.use_record(FeederRecord(info.serial_number or info.mac_address))
        elif not self.arm.has_record:
            self.arm.use_record(PrivateRecord())

    def require_clear(
        self, reservation: Reservation, action: str, signal: PickOutput | None, copy: StatePath
    ) -> None:
        """Begin `reservation` or raise `Busy`. If an arm may be inside, stop and raise `Unsafe`."""
        self.find_record()
        self.heed_other_stops(self.tasks)
        self.other_stops.forget_earlier()
        self.arm.reserve(reservation, action)
        self.arm.use_copy(copy)
        if objection := self.arm.objection(signal):
            refusal = self.arm.refusal(action, objection)
            # A program that has died has left the automatic running.
            self.stop(cause=refusal)
            raise refusal

    def confirm_arm_clear(self, copy: StatePath) -> None:
        """Take the user's word, except against a pick of a production that is still running."""
        with self.session.turn("confirm_arm_clear"), Reservation(self.arm) as reservation:
            if self.arm.pick and self.tasks.running:
                return
            self.arm.abandon_pick()
            if not self.arm.has_record:
                self.find_record()
            with PicksWithheld(self, self.tasks):
                self.arm.reserve(reservation, "confirm that the arm is clear")
                self.arm.confirm_clear(copy)

    # Starting.

    def load(self, job: str | int) -> None:
        """Load a job into the offline camera."""
        self.camera.load_job(job)
        self.wire.stream_has_ended()

    def await_ready(self, cells: tuple[str, ...], wait: float) -> None:
        """Let the camera settle after going online, and wait until each of the `cells` is 1."""
        settled = monotonic() + self.settle
        while (left := settled - monotonic()) > 0:
            self.give_way("the start-up")
            self.session.pause(min(left, SLICE))
        until = monotonic() + wait
        for cell in cells:
            state = self.await_state("the start-up", cell, (1,), until)
            if state != 1:
                raise state_error(cell, state, f"is still {state} after {wait:g} s")

    def start(
        self, run: ProductionRun, job: str | int, signal: PickOutput, copy: StatePath, wait: float
    ) -> None:
        """Load a production job and start the feeder and the stream, in the manual's order.

        The caller must `finish` the run, also if this fails.
        """
        with self.session.turn("production"):
            if self.tasks.running:
                raise Unsafe("Production is running already. End it before starting another.")
            self.require_clear(run.reservation, "produce", signal, copy)
            self.arm.prove_writable()
            self.arm.release(self._run.reservation)  # A production that has lost its link.
            self._run = run
            with JobChange(self.camera, self.session) as change:
                self._load_with_automatic_off(job)
                self.arm.lower(signal)
                change.go_online()
                self.await_ready(PRODUCTION_STATES, wait)
                self.motion.has_ended()
                self.give_way("the start-up")
                self.start_automatic()
                self.session.waiter.check()
                self.wire.stream_has_begun()
                with Uninterrupted():
                    self.camera.send_message("Start", 0, wait=False)
                self.session.waiter.check()
                # Only now, so that nothing from an earlier program's stream is taken.
                self.wire.start_reading(run.tasks)

    def _load_with_automatic_off(self, job: str | int) -> None:
        could_run = self._automatic_may_run
        try:
            self._automatic_may_run = True  # The job may have been saved with its automatic on.
            self.load(job)
            self._pause_loaded_job(job)
        except StatusError:
            self._automatic_may_run = could_run
            raise
        self._automatic_may_run = False

    def _pause_loaded_job(self, job: str | int) -> None:
        try:
            self.pause_automatic()
        except BadRequest as error:
            error.args = (f"The job {job!r} may not be a feedWare production job. {error.message}",)
            raise

    def start_automatic(self) -> None:
        """Start the automatic mode. If the reply were not awaited, this could follow its stop."""
        self.session.waiter.check()
        self._automatic_may_run = True
        with Uninterrupted():
            self.camera.set_int(_AUTOMATIC_OFF, 0)

    def pause_automatic(self) -> None:
        """Switch the automatic mode off, while the production goes on."""
        self.camera.set_int(_AUTOMATIC_OFF, 1)

    # Stopping.

    def stop_motion(self, cause: BaseException | None = None) -> None:
        """Stop a motion that has not been seen to end (x=15). A failure is chained to `cause`."""
        if self.motion.must_stop:
            self._make_safe(self._stop_motion, cause)

    def send_stop_command(self) -> None:
        """Stop any motion of the feeder (x=15), ahead of other work."""
        self._make_safe(self._send_stop_command, None)

    def stop(self, cause: BaseException | None = None) -> None:
        """Stop the stream and the feeder. A failure is chained to `cause`."""
        self.tasks.end()  # At once, though another thread may have the turn.
        self._make_safe(self._stop_everything, cause)

    def finish(self, run: ProductionRun, cause: BaseException | None) -> bool:
        """Stop `run` unless it has been, even after a `close`. Tell whether there was need to."""

        def is_due() -> bool:
            return run is self._run and self._automatic_may_run

        def stop_if_due() -> None:
            if is_due():  # The turn before this one may have been another stop.
                self._stop_everything()

        if self.session.inherited:
            return False
        with run.reservation:
            run.tasks.end()
            if not is_due():
                return False
            was_closed = run.waiter.closed and not self.session.link.connected
            self.though_closed(lambda: self._make_safe(stop_if_due, cause, is_due), was_closed)
        return True

    def though_closed(self, stop: Callable[[], None], was_closed: bool) -> None:
        """Run `stop`, on a new connection if need be, and leave a closed client closed."""
        if not was_closed:
            waiter = self.session.waiter
            try:
                return stop()
            except LinkError:
                if not waiter.closed:
                    raise
        with self._stopping_while_closed:  # Or each of two threads would close the other's link.
            for is_last_try in (False, True):  # The user's `close` may still be under way.
                self.session.close()
                waiter = self.session.waiter
                try:
                    return stop()
                except LinkError:
                    if is_last_try or not waiter.closed:
                        raise
                finally:
                    self.session.close()

    def stop_at_the_end(self) -> None:
        """Stop the feeder because the program ends. Nobody is left to take an error."""
        if self.session.inherited:
            return
        try:
            with deadline(self.session.timeout * _EXIT_TIMEOUTS):
                self._ahead_of_others(self._stop_if_running)
        except Exception as error:
            log.error("The program has ended, and the feeder may not have stopped: %s", error)

    def lower_if_clear(self, signal: PickOutput, copy: StatePath, *, knows_camera: bool) -> None:
        """Lower the signal after a stop, unless an arm may be inside. It waits for no program."""
        with (
            self.session.without_waiting_for_programs(),
            self.session.turn("stop"),
            Reservation(self.arm) as reservation,
        ):
            if self.tasks.running:  # Another thread has started production again.
                return
            if not knows_camera:
                self.find_record()
            try:
                self.arm.reserve(reservation, "lower the pick signal")
            except Busy:
                return
            self.arm.use_copy(copy)
            if not self.arm.objection(signal):
                self.arm.lower(signal)

    def heed_other_stops(self, tasks: Tasks) -> None:
        """End the production of `tasks` if another client on this computer has stopped it."""
        if tasks.running and self.other_stops.has_come():
            tasks.end(reason="another client on this computer has stopped the feeder")

    def give_way(self, work: str) -> None:
        """Raise `Stopped` if a stop waits for the turn, or another client has sent one."""
        was_stopped = self.arm.is_reserved and self.other_stops.has_come()
        if was_stopped or self.wire.stop_requests.any_waiting() or program_is_ending():
            meaning = f"a stop came before {work} had finished"
            raise codec.condition(Stopped, "stop", meaning, "Start it again if it is needed.")

    def _make_safe(
        self,
        steps: Callable[[], None],
        cause: BaseException | None,
        is_needed: Callable[[], bool] = lambda: True,
    ) -> None:
        """Run a stop to its end, whatever has interrupted the caller."""
        try:
            with Uninterrupted():
                self._ahead_of_others(steps, is_needed)
        except VisionError as error:
            if self.feeder_may_be_running:
                error.args = (f"The feeder may not have stopped. {error.message}",)
            cancellation = interruption(self.session)
            if isinstance(cancellation, Cancelled) and isinstance(cause, Exception | None):
                # Only an error that is chained to a cancellation reaches the task in its place.
                cancellation.__cause__, cause = cause, cancellation
            if cause is None:
                raise
            raise error from cause

    def _ahead_of_others(
        self, steps: Callable[[], None], is_needed: Callable[[], bool] = lambda: True
    ) -> None:
        with (
            self.wire.stop_requests.waiting(is_needed),
            self.session.without_waiting_for_programs(),
            self.session.turn("stop"),
        ):
            steps()  # Even here it may wait: for a transfer whose caller was cancelled.

    def _stop_if_running(self) -> None:
        if self.feeder_may_be_running:
            self._stop_everything()

    def _stop_everything(self) -> None:
        self.tasks.end()  # The turn before this one may have been a start.
        try:
            self._repeating(self._stop_stream_and_automatic)
            self._stop_motion()
        finally:
            self.wire.end()
            self.arm.release(self._run.reservation)

    def _stop_motion(self) -> None:
        if self.motion.must_stop:
            self._send_stop_command()

    def _send_stop_command(self) -> None:
        self._repeating(self.motion.send_stop)

    def _repeating(self, stop: Callable[[], None]) -> None:
        """A stop does no harm if it runs twice, so it is sent again after a lost reply."""
        for _ in range(self.session.retry.attempts - 1):
            try:
                return stop()
            except (LinkError, ProtocolError) as error:
                # A failure to connect has had its own attempts.
                if not error.outcome_unknown or self.session.waiter.reason():
                    raise
        stop()

    def _stop_stream_and_automatic(self) -> None:
        try:
            self._stop_stream()
        except LoginError:
            raise
        except BaseException:
            self._stop_automatic()  # The feeder matters more than the stream.
            raise
        self._stop_automatic()

    def _stop_stream(self) -> None:
        try:
            self.camera.send_message("Stop", 0, wait=False)
            self.wire.stream_has_ended()
        except NotReady as error:
            # An offline camera takes no message, and streams nothing either.
            if error.code != -2 or self.camera.online():
                raise

    def _stop_automatic(self) -> None:
        try:
            self.pause_automatic()
        except (LinkError, ProtocolError):
            self._automatic_may_run = True  # Even if it was not this client that started it.
            raise
        except BadRequest:
            if self.read_states() is not None:  # Any other job has no automatic mode to stop.
                raise
        self._automatic_may_run = False

    # Reading.

    def void_tasks(self, tasks: Tasks) -> None:
        """Void the tasks so far, also those that are still on their way (GO)."""
        if not tasks.running:
            return
        try:
            with self.session.without_waiting_for_programs():
                self.session.call("GO", self.wire.void_tasks, None)
            tasks.caught_up()
        except (StatusError, LoginError):
            pass  # A refusal is an answer too, and before a login the reader has ended the run.
        except (LinkError, ProtocolError) as error:
            if interruption(self.session):
                error.outcome_unknown = True  # The pick or the command itself has been done.
                raise
            tasks.end(error)  # What came before went well; the next pick reports it.

    def states(self) -> States:
        """Read the three states of a production job."""
        with self.session.turn("states"):
            parameters, feeder, initialisation = map(self.state, PRODUCTION_STATES)
        return States(ParameterState(parameters), FeederState(feeder), InitState(initialisation))

    def read_states(self) -> tuple[float, ...] | None:
        """Return the numbers in a production job's state cells, or None for another kind of job."""
        try:
            return tuple(float(self.camera.get_value(cell, lines=1)) for cell in PRODUCTION_STATES)
        except (StatusError, ValueError):
            return None

    def state(self, cell: str) -> int:
        """Read a cell that is 1, 0 or -1."""
        with self.session.turn("states"):
            value = self.camera.get_float(cell)
            if value not in (1, 0, -1):
                message = f"Cell {cell} holds {value:g}, which is no state. Check the loaded job."
                raise self.session.fail(ProtocolError(message))
        return int(value)

    def await_state(self, work: str, cell: str, wanted: tuple[int, ...], until: float) -> int:
        """Read a state until it is one of `wanted` or `until` has come, and return the last."""
        for _ in self.polling(until):
            state = self.state(cell)
            if state in wanted:
                break
            self.give_way(work)
        return state

    def polling(self, until: float) -> Iterator[None]:
        """Yield at once, and then less and less often until `until`."""
        return self.session.waiter.polling(until, slowest=0.05)


class PicksWithheld:
    """A block in which no pick starts. The positions found until its end are void."""

    def __init__(self, station: FeederStation, tasks: Tasks) -> None:
        self.tasks = tasks
        self._start_time = station.motion.start_time

    def __enter__(self) -> None:
        self.tasks.pause()

    def __exit__(self, *details: object) -> None:
        self.tasks.resume(self._start_time)


class JobChange:
    """A block that begins by putting the camera offline, for another job to be loaded.

    If it fails before `go_online`, a camera that was online goes online again. The block keeps to
    one connection, because a camera that has restarted may hold another job.
    """

    def __init__(self, camera: InSight, session: Session) -> None:
        self._camera = camera
        self._session = session
        self._offline = contextlib.ExitStack()
        self._blocks = contextlib.ExitStack()

    def __enter__(self) -> JobChange:
        self._blocks.enter_context(self._offline)
        self._offline.enter_context(self._camera.offline())
        self._blocks.enter_context(self._session.sequence("load_job"))
        return self

    def go_online(self) -> None:
        """Put the camera online with its new job."""
        self._session.waiter.check()
        with Uninterrupted():
            self._offline.pop_all()
            self._camera.set_online(True)

    def __exit__(self, *details: Any) -> None:
        self._blocks.__exit__(*details)


def interruption(session: Session) -> BaseException | None:
    """Return the error for a cancellation or a passed deadline of the caller, or None.

    A forked child is always interrupted, because the feeder and the signal are its parent's.
    """
    if session.inherited:
        return session.waiter.reason()
    return Waiter(session.link.name).reason()


def state_error(cell: str, state: int, what: str) -> StatusError:
    """Return the error for a state that is not 1. `what` ends the sentence about it."""
    kind = DeviceFault if (cell, state) == (FEEDER, -1) else NotReady
    meaning = f"the {_STATE_NAMES[cell]} state ({cell}) {what}"
    return codec.condition(kind, f"GV{cell}", meaning, _CHECK_FEEDER, state)

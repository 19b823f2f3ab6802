"""A production: handing streamed positions to the robot, under the pick signal."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from time import monotonic
from types import TracebackType

from .._core.call import SLICE
from .._core.callbacks import checked, require_done
from .._core.scope import Cancelled
from .._values import arguments
from ..errors import Busy, LinkError, NothingFound, OutOfBounds, ProtocolError
from ..geometry import Limits
from . import codec
from .arm import Reservation
from .checks import FeederChecks
from .commands import FeederCommands
from .pick_signal import PickOutput
from .program_end import StoppingAtTheEnd
from .results import Pick
from .state_file import StatePath
from .station import FeederStation, PicksWithheld, ProductionRun, interruption
from .stream import Task

log = logging.getLogger("visionclient")

_PAUSE_TIMEOUTS = 3  # A motion under way may take this many times the client's timeout to end.

# The blocks here are classes, so that an exception from the user's code passes unchanged.


class Production:
    """The block of `FeedWare.production`, and the steps of a pick within it."""

    def __init__(
        self,
        station: FeederStation,
        commands: FeederCommands,
        job: str | int,
        signal: PickOutput,
        limits: Limits,
        copy: StatePath,
        wait: float,
    ) -> None:
        self.station = station
        self.commands = commands
        self._job = job
        self._signal = signal
        self._limits = limits
        self._copy = copy
        self._wait = wait
        self._run = ProductionRun(station.session, station.arm)
        self.tasks = self._run.tasks
        self._is_used = False
        self._stopping_at_the_end = StoppingAtTheEnd(station.stop_at_the_end)
        self._failed_stop: BaseException | None = None
        self._old_lines_may_come = False  # Lines from before the last pick may be on their way.

    def __enter__(self) -> Feeder:
        if self._is_used:
            raise RuntimeError("This production has been used. Call production() again.")
        self._is_used = True
        try:
            self._stopping_at_the_end.__enter__()
            self.station.start(self._run, self._job, self._signal, self._copy, self._wait)
            self.station.session.link.journal.production(runs=True)
            return Feeder(self, self._limits)
        except BaseException as error:
            try:
                self.station.finish(self._run, error)
            finally:
                self._stopping_at_the_end.__exit__()
            raise

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        first = error
        if error is not None and error is self._failed_stop:
            first = error.__cause__
        try:
            has_stopped = self.station.finish(self._run, first)
            # No callback runs after a cancellation. Between two picks the signal is low anyway.
            is_cancelled = first is not None and not isinstance(first, Exception)
            if has_stopped and not is_cancelled and not interruption(self.station.session):
                self._lower_at_the_end(first)
        finally:
            if isinstance(first, KeyboardInterrupt) and self.station.tasks is self.tasks:
                self.station.arm.abandon_pick()  # Ctrl-C may have kept a pick's block from ending.
            if self.station.tasks is self.tasks:
                self.station.session.link.journal.production(runs=False)
            self._stopping_at_the_end.__exit__()
        if first is not None and first is not error and not isinstance(first, Cancelled):
            raise first  # The second try has stopped the feeder.

    def end_early(self, cause: BaseException) -> None:
        """Stop the feeder because of `cause`, and leave the signal as it is."""
        try:
            self.station.finish(self._run, cause)
        except Exception as error:
            self._failed_stop = error
            raise

    def _lower_at_the_end(self, error: BaseException | None) -> None:
        try:
            self.station.lower_if_clear(self._signal, None, knows_camera=True)
        except Exception as failure:
            if error is None:
                raise
            log.error("The feeder has stopped, but the pick signal was not lowered: %s", failure)

    # A pick. Its reservation keeps every stop from lowering the signal.

    def begin_pick(self, reservation: Reservation, wait: float, most: int) -> Pick:
        """Wait for up to `most` parts, raise the signal, and record that the arm goes in."""
        journal = self.station.session.link.journal
        until = monotonic() + wait
        while True:
            try:
                with journal.picking():
                    self._await_part(reservation, until, wait)
            except (LinkError, ProtocolError) as error:
                error.frames = journal.last_frames()
                raise
            if pick := self._hold_still():
                return Pick(pick.poses[:most], time=pick.time)
            self.station.arm.release(reservation)

    def end_pick(self, reservation: Reservation, error: BaseException | None) -> None:
        """Let the feeder go on. After an `error`, stop it, and leave the arm recorded as inside."""
        station = self.station
        if station.session.inherited:
            return
        if error is not None:
            return self.end_early(error)
        if station.arm.pick is not reservation:
            return  # It was given up, and must not touch the signal of a later pick.
        if late := interruption(station.session):
            # The arm is out, but no callback may run any more, so production cannot go on.
            try:
                station.arm.is_out(signal_may_be_high=True)
            finally:
                self.end_early(late)
            raise late
        self._let_feeder_go()

    def _await_part(self, reservation: Reservation, until: float, wait: float) -> None:
        """Return once `reservation` has begun, and the camera's newest line offers a part."""
        arm = self.station.arm
        session = self.station.session
        while True:
            self._require_running()
            left = until - monotonic()
            if self.tasks.await_offer(min(max(left, 0), SLICE)):
                if not arm.reserve_for_pick(reservation, self._run.reservation):
                    session.pause(min(max(left, 0), SLICE / 4))
                elif self._offers_a_part():
                    return
                else:
                    arm.release(reservation)
            if left <= 0:
                self._require_running()
                raise self._why_no_part(wait)

    def _offers_a_part(self) -> bool:
        station = self.station
        task = self.tasks.use_offer()
        if task is None:
            return False
        if not station.session.link.connected:  # The reader is about to notice.
            raise self._run.waiter.reason() or station.session.link.lost("it has ended")
        self._require_running()
        if self._old_lines_may_come:
            self._void_old_lines()
            return False
        if station.motion.shows_by is not None:
            self.commands.look_at_motion()
            return False
        return self._read(task) is not None

    def _hold_still(self) -> Pick | None:
        """Raise the signal, and return what the camera has said last, now that nothing can move.

        If that is no part, or anything fails, the arm stays out, and the signal falls again.
        """
        station = self.station
        self._old_lines_may_come = True
        try:
            self._signal.set_high()
        except BaseException as error:
            try:
                station.arm.is_out(signal_may_be_high=True)
            finally:
                self.end_early(error)
            raise
        try:
            # Every line that the camera sent before the signal rose comes before this answer.
            with station.session.without_waiting_for_programs():
                is_online = station.session.call("GO", station.wire.void_tasks, None)
            self._require_running()
            pick = self._read(self.tasks.last_before_answer()) if is_online else None
            if pick:
                station.arm.going_in()
                return pick
        except BaseException:
            self._let_feeder_go()
            raise
        self._let_feeder_go()
        return None

    def _let_feeder_go(self) -> None:
        try:
            self.station.arm.lower(self._signal)
        except BaseException as error:
            self.end_early(error)
            raise
        try:
            self._void_old_lines()
        finally:
            self.tasks.camera_let_go()

    def _void_old_lines(self) -> None:
        self.station.void_tasks(self.tasks)
        self._old_lines_may_come = False

    def _read(self, task: Task) -> Pick | None:
        """Return the line's positions that are inside the limits, or None if it has none at all."""
        offer = codec.read_pick(task.line)
        if offer is None:
            return None
        inside = tuple(pose for pose in offer.poses if pose in self._limits)
        if not inside:
            pose = offer.poses[0]
            raise OutOfBounds(
                f"The camera offers a part at {pose}, which is outside {self._limits}. It will "
                'offer that part until it moves: call feeder_command("flip"), and pick again. If '
                "this happens often, check the calibration and the job's search region.",
                pose=pose,
            )
        return Pick(inside, time=task.time)

    def _require_running(self) -> None:
        arm = self.station.arm
        self.station.heed_other_stops(self.tasks)
        if not self.tasks.running and arm.pick is None and (objection := arm.recorded_objection()):
            raise arm.refusal("pick", objection)
        self.tasks.require_running()
        if reason := interruption(self.station.session):
            raise reason

    def _why_no_part(self, wait: float) -> Exception:
        if self.station.arm.pick:
            return codec.condition(Busy, "pick", "another pick is under way", "Let it end first.")
        hint = "Refill the hopper, or check the job's recognition."
        if self.station.motion.shows_by is not None:
            hint = "The last feeder command may still be moving the parts. Wait longer."
        return self.tasks.why_no_part(wait, hint)


class _PickBlock:
    """The block of `Feeder.pick`. It gives at most `most` positions."""

    def __init__(self, production: Production, wait: float, most: int = 2) -> None:
        self._production = production
        self._wait = wait
        self._most = most
        self._reservation = Reservation(production.station.arm)
        self._blocks = contextlib.ExitStack()

    def __enter__(self) -> Pick:
        session = self._production.station.session
        with contextlib.ExitStack() as blocks:
            workflow = blocks.enter_context(session.workflow("pick"))
            blocks.enter_context(self._reservation)
            pick = self._production.begin_pick(self._reservation, self._wait, self._most)
            workflow.result = pick
            blocks.push(self._end)
            self._blocks = blocks.pop_all()
        return pick

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._blocks.__exit__(kind, error, traceback)

    def _end(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._production.end_pick(self._reservation, error)


class _PausedBlock:
    """The block of `Feeder.paused`."""

    def __init__(self, production: Production, wait: float) -> None:
        self._production = production
        self._wait = wait
        self._pause = PicksWithheld(production.station, production.tasks)

    def __enter__(self) -> None:
        try:
            self._pause.__enter__()
            self._production.commands.pause(self._pause, self._wait)
        except BaseException as error:
            self._production.end_early(error)
            raise

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            return self._production.end_early(error)
        try:
            self._production.commands.resume(self._pause)
        except BaseException as failure:
            self._production.end_early(failure)
            raise
        self._pause.__exit__()


class Feeder(FeederChecks):
    """The running feeder, inside `with fw.production(...) as feeder`."""

    def __init__(self, production: Production, limits: Limits) -> None:
        super().__init__(production.station.session.link.name, limits)
        self._production = production

    def pick(self, timeout: float = 10.0) -> AbstractContextManager[Pick]:
        """Wait for a part, and hold the pick signal high while the block runs.

        The position is the newest one after the signal has risen. With multi-pick, a position
        outside the limits is left out. Leave the block only once the arm is out of the camera's
        view. If the block raises, the feeder is stopped and the signal stays high.

        Raises `NothingFound` if no part comes within `timeout` seconds, `ReplyTimeout` if the
        camera is silent, `Stopped` for STOP, `DeviceFault` for ERROR, `OutOfBounds` if no position
        is inside the limits, and `Busy` if another pick or a pause lasts for the whole wait. Once
        this production has ended, it raises `Stopped`. If `pick_signal(True)` returns False, it
        raises `Unsafe`, and the block does not run.

        If a `deadline()` passes inside the block, your code runs to its end. The feeder is then
        stopped, and the signal stays high until the next `production`, `purge` or `stop`.
        """
        return _PickBlock(self._production, arguments.seconds("timeout", timeout, zero=True))

    def pick_all(
        self, action: Callable[[Pick], object], *, count: int | None = None, timeout: float = 10.0
    ) -> int:
        """Run `action(pick)` inside one `pick` after another, and return the number of parts.

        `action` must pick each of `pick.poses`. It is given `count` parts in all, and never more,
        also with multi-pick. The loop ends sooner when no part has come for `timeout` seconds. If
        `action` returns False, that is a robot fault, and this raises `Unsafe`.
        """
        limit = None if count is None else arguments.integer("count", count, 0)
        wait = arguments.seconds("timeout", timeout, zero=True)
        act = checked("action", action)
        done = 0
        while done != limit:
            most = 2 if limit is None else limit - done
            has_part = False
            try:
                with _PickBlock(self._production, wait, most) as pick:
                    has_part = True
                    # After a cancellation the arm stays out, and the end of the block raises.
                    if not interruption(self._production.station.session):
                        require_done("action", act(pick))
            except NothingFound:
                if has_part:  # It is the user's own exception.
                    raise
                break
            done += len(pick.poses)
        return done

    def paused(self, timeout: float | None = None) -> AbstractContextManager[None]:
        """Hold the feeder still while the block runs, and then go on with the same job (SIT012).

        The block begins once the feeder stands still, which may take `timeout` seconds: three times
        the client's unless given. No new pick starts in it, and `feeder_command` works. If the
        block raises, the production ends, and the feeder stays still. It is no safety function.
        """
        wait = self._production.station.session.timeout * _PAUSE_TIMEOUTS
        if timeout is not None:
            wait = arguments.seconds("timeout", timeout)
        return _PausedBlock(self._production, wait)

"""A production run: handing streamed positions to the robot, under the pick signal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from .._core.callbacks import checked, contextmanager, require_done
from .._values import arguments
from ..errors import LinkError, NothingFound, ProtocolError
from ..geometry import Limits
from .checks import FeederChecks
from .interlock import PickOutput
from .results import Pick

if TYPE_CHECKING:
    from .commands import FeederCommands
    from .station import FeederStation
    from .stream import Tasks


class Feeder(FeederChecks):
    """The running feeder, inside `with fw.production(...) as feeder`."""

    def __init__(
        self,
        station: FeederStation,
        commands: FeederCommands,
        tasks: Tasks,
        signal: PickOutput,
        limits: Limits,
    ) -> None:
        self._station = station
        self._commands = commands
        self._tasks = tasks
        self._signal = signal
        self._limits = limits

    @contextmanager
    def pick(self, timeout: float = 10.0) -> Iterator[Pick]:
        """Wait for a part, and hold the pick signal high while the block runs.

        Leave the block only once the arm is out of the camera's view. If the block raises, the
        feeder is stopped and the signal stays high.

        Raises `NothingFound` if no part comes within `timeout` seconds, `ReplyTimeout` if the
        camera is silent, `Stopped` for STOP, `DeviceFault` for ERROR, and `OutOfBounds`.
        Once this production has ended, it raises `Stopped`. If `pick_signal(True)` returns False,
        it raises `Unsafe`, and the block does not run.
        """
        timeout = arguments.seconds("timeout", timeout, zero=True)
        station, tasks, visit = self._station, self._tasks, object()
        arm = station.arm
        arm.require_no_fault("pick")
        try:
            pick = self._await_part(visit, timeout)
            if early := tasks.interruption():
                raise early
            try:
                tasks.fence_owed = True
                self._signal.set_high()
                arm.enter()
                yield pick
                # An overrun pick that the user has confirmed must not touch a later pick's signal.
                if arm.visit not in (visit, None):
                    return
                if not (late := tasks.interruption()):
                    self._signal.set_low()
                arm.leave(signal_is_high=bool(late))
            except BaseException as error:
                # Python closes an abandoned pick at any later time, perhaps after a confirmation.
                if arm.visit is visit or not isinstance(error, GeneratorExit):
                    arm.fail()
                station.finish_quietly(tasks, None)
                raise
            if late:  # The arm is out, but no callback may run, so production cannot go on.
                station.finish_quietly(tasks, None)
                raise late
            station.fence(tasks)
            tasks.fence_owed = False
            tasks.end_pick(visit)  # Here as well, since Ctrl-C may fall into the `finally`.
        finally:
            if arm.visit is visit:
                arm.visit = None
            tasks.end_pick(visit)

    def pick_all(
        self, action: Callable[[Pick], object], *, count: int | None = None, timeout: float = 10.0
    ) -> int:
        """Run `action(pick)` inside one `pick` after another, and return how many there were.

        It ends after `count` picks, or when no part has come for `timeout` seconds. If `action`
        returns False, that is a robot fault, and this raises `Unsafe`.
        """
        limit = None if count is None else arguments.integer("count", count, 0)
        act, done = checked("action", action), 0
        while done != limit:
            has_part = False
            try:
                with self.pick(timeout) as pick:
                    has_part = True
                    require_done("action", act(pick))
            except NothingFound:
                if has_part or self._station.arm.fault:  # It is the user's own exception.
                    raise
                break
            done += 1
        return done

    def _await_part(self, visit: object, wait: float) -> Pick:
        session = self._station.session
        journal = session.link.journal

        def claim(pick: Pick) -> None:
            if not session.link.connected:  # The reader is about to notice.
                raise self._tasks.token.reason() or session.link.lost("it has ended")
            for pose in pick.poses:
                self._limits.check(pose)
            # The arm counts as inside from here on, so that no stop lowers the signal under it.
            self._station.arm.visit = visit

        if early := self._tasks.interruption():
            raise early
        try:
            with journal.picking():
                return self._tasks.start_pick(
                    visit, wait, session.timeout, claim, self._clear_doubt
                )
        except (LinkError, ProtocolError) as error:
            error.frames = journal.last_frames()
            raise

    def _clear_doubt(self) -> None:
        tasks = self._tasks
        with self._station.session.turn():
            if tasks.fence_owed:
                self._station.fence(tasks)
                tasks.fence_owed = False
            elif tasks.moving and tasks.running:
                self._commands.look_at_motion()

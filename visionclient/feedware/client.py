"""The feedWare CX client."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Literal

from .._core.callbacks import checked
from .._core.client import Client
from .._core.session import Session
from .._values import arguments
from .._values.arguments import RecordOption
from ..geometry import Limits, LimitsOption, Pose2D, coerce_limits, require_can_judge
from ..insight import InSight
from ..insight.commands import checked_file
from ..progress import ProgressOption, Reporting
from ..recording.writer import journal_for
from ..retry import DEFAULT_RETRY, Retry
from . import calibration, codec
from .commands import FeederCommands
from .pick_signal import PickOutput, PickSignal
from .production import Feeder, Production
from .program_end import StoppingAtTheEnd
from .results import Calibration, States
from .schemes import FeederSerialSettings, FeederSettings, FeederTelnetSettings
from .state_file import StatePath
from .station import FeederStation
from .wire import StreamingWire

_TIMEOUT = 5.0
# How long the camera or the feeder may take unless told, in multiples of the client's timeout.
_READY, _PURGE = 3, 24


class FeedWare(Client):
    """flexfactory feedWare CX on an In-Sight camera. Build one with `telnet` or `serial`.

    `settle` is the pause after going online, in seconds. A streamed position outside `limits`
    raises `OutOfBounds`. `pick_signal` is a function that sets the robot's output: True is 24 V.
    If it also has `read()`, as `ModbusCoil` and `S7Bit` do, a signal that is found high stays so.
    """

    def __init__(self, settings: FeederSettings) -> None:
        wire = settings.make_wire(StreamingWire, journal_for(settings))
        session = Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        #: The camera, on the same connection. It also works during production, except that
        #: `load_job` and `restore` raise `Unsafe` then.
        self.camera = InSight(settings, wire, session)
        self._wire = wire
        self._station = FeederStation(self.camera, session, wire, settings.settle)
        self._commands = FeederCommands(self._station)
        self._limits = _plane_limits(settings.limits) or Limits()

    @classmethod
    def telnet(
        cls,
        host: str,
        port: int = 23,
        *,
        user: str = "admin",
        password: str = "",
        settle: float = 2.0,
        limits: LimitsOption = None,
        encoding: str = "latin-1",
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
        record_transfers: bool = False,
    ) -> FeedWare:
        """Talk over Telnet, as `InSight.telnet` does."""
        return cls(FeederTelnetSettings.from_arguments(locals()))

    @classmethod
    def serial(
        cls,
        url: str,
        *,
        baudrate: int = 9600,
        line_end: Literal["\r", "\r\n"] = "\r",
        settle: float = 2.0,
        limits: LimitsOption = None,
        encoding: str = "latin-1",
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
        record_transfers: bool = False,
    ) -> FeedWare:
        """Talk over RS-232, as `InSight.serial` does."""
        return cls(FeederSerialSettings.from_arguments(locals()))

    def close(self) -> None:
        """Disconnect, and end any call that waits in another thread. A later call reconnects.

        If that call waits for a purge or another motion, this connects again and stops the motion
        (x=15). During a production, the end of its block stops the feeder. To stop it at once, call
        `stop` first.
        """
        self._commands.close()

    def production(
        self,
        job: str | int,
        *,
        pick_signal: PickSignal,
        limits: LimitsOption = None,
        timeout: float | None = None,
        state_file: StatePath = None,
    ) -> AbstractContextManager[Feeder]:
        """Load `job` and run the feeder and the stream while the block runs; then stop both.

        `timeout` is how long the three states may take to become 1: three times the client's unless
        given. Raises `NotReady` or `DeviceFault` if one does not. If the job cannot be loaded, the
        camera is left as it was.

        Raises `Busy` if another client on this computer is using the feeder. If the arm may be
        inside, it stops the feeder and raises `Unsafe`. It learns that from this computer's record,
        from a signal that can be read, or from `state_file`: a copy of the record, on a drive that
        other computers share.

        A stop that fails is raised, chained to the exception that ended the block. If the main
        thread begins the production, SIGTERM and SIGHUP stop the feeder before they end the
        program, unless the program handles or ignores them.
        """
        self._check_job(job)
        signal = PickOutput(pick_signal)
        box = _plane_limits(limits) or self._limits
        wait = self._time_limit(timeout, _READY)
        return Production(self._station, self._commands, job, signal, box, state_file, wait)

    @property
    def feeder_may_be_running(self) -> bool:
        """Whether this client has started the feeder, or failed to stop it, with no stop since.

        It sends nothing.
        """
        return self._station.feeder_may_be_running

    def stop(self, *, pick_signal: PickSignal | None = None, state_file: StatePath = None) -> None:
        """Stop the stream and the feeder, and lower the signal unless an arm may be inside.

        It sends SM"Stop"0 and SIT0121, again if a reply is lost. It waits for no other program, and
        no cancellation or `deadline()` ends it. Another thread's feeder command, start-up,
        calibration or long read then raises `Stopped`, and so does the work of another client on
        this computer. If the stop fails, the error says that the
        feeder may still run. `state_file` is that of `production`.
        """
        signal = None if pick_signal is None else PickOutput(pick_signal)
        self._station.stop()
        self._station.other_stops.tell_others()
        if signal:
            self._station.lower_if_clear(signal, state_file, knows_camera=False)

    def purge(
        self,
        *,
        pick_signal: PickSignal | None = None,
        timeout: float | None = None,
        state_file: StatePath = None,
    ) -> None:
        """Stop, lower the signal, empty the feeder, and wait until it is done.

        The purge is never sent twice. `timeout`, and what it raises, are as in `feeder_command`.
        `state_file` is that of `production`.
        """
        signal = None if pick_signal is None else PickOutput(pick_signal)
        wait = self._time_limit(timeout, _PURGE)
        with self._stopping_at_the_end(), self._session.workflow("purge"):
            self._commands.purge(signal, state_file, wait)

    def feeder_command(
        self,
        name: codec.FeederCommand,
        *,
        turns: int | None = None,
        wait: bool = True,
        timeout: float | None = None,
    ) -> None:
        """Send the feeder one command by name (SSE000, SE7), and wait until it is done.

        `turns`, from 1 to 10, is how far "feed_forward" or "feed_back" feeds. A motion first lets
        earlier work end. Each of the two waits may take `timeout` seconds: 24 times the client's
        unless given. During a production the automatic is off meanwhile. With `wait=False` it
        returns at once, and does not learn whether the feeder has obeyed.

        Raises `NotReady` if the camera is offline or the motion does not start, `Busy` if the
        feeder is in use, `DeviceTimeout` if the motion does not end, `DeviceFault` if the feeder
        fails, and `Unsafe` if the arm may be inside, as in `production`. "stop" goes ahead of
        another thread's command, which then raises `Stopped`. Whatever ends the wait for a motion
        also stops it (x=15). A cancellation, Ctrl-C or a `deadline()` ends a production too.
        SIGTERM and SIGHUP act as in `production`.
        """
        text = codec.feeder_text(name, turns)
        limit = self._time_limit(timeout, _PURGE)
        is_waited_for = arguments.choice("wait", wait, (False, True))
        guard = nullcontext() if name == "stop" else self._stopping_at_the_end()
        with guard, self._session.workflow("feeder_command") as workflow:
            self._commands.command(name, text, limit if is_waited_for else None)
            workflow.result = name

    def states(self) -> States:
        """Read a production job's three states (GVM017, GVM016, GVM018)."""
        return self._station.states()

    def confirm_arm_clear(self, *, state_file: StatePath = None) -> None:
        """Say that the arm is out of the feeder after a fault, so the feeder may move again.

        It clears this computer's record and the state file, and lets the next `production`, `purge`
        or `stop` lower a signal that is high. It moves nothing. A new client asks the camera for
        its serial number (GI). Raises `Busy` if another client is using the feeder. During a pick
        of this client it has no effect until the production ends.
        """
        self._station.confirm_arm_clear(state_file)

    def calibrate(
        self,
        robot: calibration.Robot,
        *,
        job: str | int = "Calibration32-P.job",
        points: Iterable[int] = (1, 2, 3, 4),
        angles: int = 4,
        timeout: float | None = None,
        progress: ProgressOption = None,
        state_file: StatePath = None,
    ) -> Calibration:
        """Have `robot` follow the camera through `points`, then save the calibration (SE2).

        `angles` is how many the job asks for at each point. `timeout` is how long the camera may
        take over one task: three times the client's unless given. Raises `CalibrationFailed` then.
        If anything fails, nothing is saved. It raises `Unsafe` if a method of `robot` returns
        False, if it reports two points less than 2 mm apart or all four on one line, and if the arm
        may be inside the feeder, as in `production`.
        """
        self._check_job(job)
        order = [arguments.integer("each of points", point, 1, 4) for point in points]
        if not order or len(set(order)) < len(order):
            raise ValueError(f"points must hold at least one point, and each once, not {order}")
        if not all(callable(getattr(robot, name, None)) for name in ("place", "put_back")):
            raise TypeError("robot must have place(point, angle) and put_back()")
        moves = checked("robot.place", robot.place), checked("robot.put_back", robot.put_back)
        angles = arguments.integer("angles", angles, 1, 250)
        wait = self._time_limit(timeout, _READY)
        with (
            self._session.workflow("calibrate") as workflow,
            Reporting(progress, "Calibration") as report,
        ):
            run = calibration.FeederCalibration(self._station, *moves, angles, wait, report)
            workflow.result = result = run.run(job, order, state_file)
        return result

    def _is_ready(self) -> bool | None:
        """A feeder that is moving is ready. A job without the three states cannot say."""
        if not self.camera.online():
            return False
        states = self._station.read_states()
        if states is None:
            return None
        parameters, feeder, initialisation = states
        return parameters == 1 and initialisation == 1 and feeder != -1

    def _stopping_at_the_end(self) -> StoppingAtTheEnd:
        return StoppingAtTheEnd(self._station.stop_at_the_end)

    def _check_job(self, job: str | int) -> None:
        """Refuse a job that cannot be named in a command, before anything is sent."""
        checked_file("job", job, self._wire.encoding)


def announcing_a_stop(client: FeedWare) -> AbstractContextManager[None]:
    """Return a block in which long work gives way, for a stop that cannot begin yet."""
    return client._wire.stop_requests.waiting()


def _plane_limits(limits: LimitsOption) -> Limits | None:
    box = coerce_limits(limits)
    if box:
        require_can_judge(box, Pose2D)
    return box

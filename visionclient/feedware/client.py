"""The feedWare CX client."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

from .._core.callbacks import checked, contextmanager
from .._core.client import Client
from .._values import arguments
from .._values.arguments import RecordOption
from ..geometry import Limits, LimitsOption, coerce_limits
from ..insight import InSight
from ..progress import ProgressOption, reporting
from ..recording.writer import journal_for
from ..retry import DEFAULT_RETRY, Retry
from . import calibration, codec
from .commands import FeederCommands
from .interlock import PickOutput, PickSignal, StatePath
from .production import Feeder
from .results import Calibration, States
from .schemes import FeederSerialSettings, FeederSettings, FeederTelnetSettings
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
        camera = InSight(settings, settings.make_wire(StreamingWire, journal_for(settings)))
        super().__init__(camera._session, settings)
        #: The camera, on the same connection. Its commands also work during production.
        self.camera = camera
        self._station = FeederStation(camera, settings.settle)
        self._commands = FeederCommands(self._station)
        self._limits = settings.limits or Limits()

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
        (x=15), within the client's timeout. During production, the end of its block does that.
        """
        self._commands.close()

    @contextmanager
    def production(
        self,
        job: str | int,
        *,
        pick_signal: PickSignal,
        limits: LimitsOption = None,
        timeout: float | None = None,
        state_file: StatePath = None,
    ) -> Iterator[Feeder]:
        """Load `job` and run the feeder and the stream while the block runs; then stop both.

        `timeout` is how long the three states may take to become 1: three times the client's unless
        given. Raises `NotReady` or `DeviceFault` if one does not. `state_file` tells the next
        program whether the arm is inside the feeder. Raises `Unsafe` if that file, a signal that
        can be read, or a failed pick says that it may be. See also `feeder_may_be_running`.
        """
        self.camera._load(job)
        station, signal = self._station, PickOutput(pick_signal)
        box = coerce_limits(limits) or self._limits
        tasks = station.start(job, signal, state_file, self.camera._limit(timeout, _READY))
        try:
            self._session.link.journal.production(runs=True)
            yield Feeder(station, self._commands, tasks, signal, box)
        except BaseException as error:
            # What is no `Exception` may be a cancellation, after which no callback runs.
            station.finish_quietly(tasks, signal if isinstance(error, Exception) else None)
            raise
        else:
            station.finish(tasks, signal)
        finally:
            station.let_go(tasks)

    @property
    def feeder_may_be_running(self) -> bool:
        """Whether production has started, or a stop has failed, and no stop has succeeded since.

        Look at it after a `production` block that any exception has ended. It sends nothing.
        """
        return self._station.feeding

    def stop(self, *, pick_signal: PickSignal | None = None, state_file: StatePath = None) -> None:
        """Stop the stream and the feeder, and lower the signal unless the arm may be inside.

        It sends SM"Stop"0 and SIT0121, again if a reply is lost. Another thread's feeder command,
        start-up, calibration or long read then raises `Stopped`. If the stop fails, the error says
        that the feeder may still run. `state_file` is that of `production`.
        """
        self._station.stop(None if pick_signal is None else PickOutput(pick_signal), state_file)

    def purge(
        self,
        *,
        pick_signal: PickSignal | None = None,
        timeout: float | None = None,
        state_file: StatePath = None,
    ) -> None:
        """Stop, empty the feeder, and wait until it is done. The purge is never sent twice.

        `timeout` is how long it may take: 24 times the client's unless given. Raises `NotReady` if
        the camera is offline or the purge does not start, `Busy` if an earlier feeder command does
        not end, `DeviceTimeout` if the purge does not, `DeviceFault` if the feeder fails, `Stopped`
        if another thread stops it, and `Unsafe` if the arm may be inside, as in `production`.
        Ctrl-C, a cancellation, a `deadline()` and `close()` stop the motion (x=15).
        """
        wait, station = self.camera._limit(timeout, _PURGE), self._station
        signal = None if pick_signal is None else PickOutput(pick_signal)
        with self._session.turn():
            station.check_arm("purge", signal, state_file)
            station.stop(signal)
            self._commands.run("purge", codec.feeder_text("purge"), wait)

    def feeder_command(
        self,
        name: codec.FeederCommand,
        *,
        turns: int | None = None,
        wait: bool = False,
        timeout: float | None = None,
    ) -> None:
        """Send the feeder one command by name (SSE000, SE7). `wait` works as in `purge`.

        `turns`, from 1 to 10, is how far "feed_forward" or "feed_back" feeds. "stop" does not wait
        for another thread's command to end: that thread gets `Stopped`.
        """
        text, limit = codec.feeder_text(name, turns), self.camera._limit(timeout, _PURGE)

        def send() -> None:
            if wait:
                self._commands.run(name, text, limit)
            else:
                self._commands.send(name, text)

        if name == "stop":
            return self._station.urgently(send)
        with self._session.turn():
            send()

    def states(self) -> States:
        """Read a production job's three states (GVM017, GVM016, GVM018)."""
        return self._station.states()

    def confirm_arm_clear(self) -> None:
        """Say that the arm is out of the feeder after a fault, so the feeder may move again.

        It sends nothing. It clears the state file, and lets the next `production`, `purge` or
        `stop` lower a signal that is high. During a pick it has no effect until production ends.
        """
        self._station.arm.confirm_clear(producing=self._station.tasks.running)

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
        False, and if the arm may be inside the feeder, as in `production`.
        """
        self.camera._load(job)
        order = [arguments.integer("each of points", point, 1, 4) for point in points]
        if not order or len(set(order)) < len(order):
            raise ValueError(f"points must hold at least one point, and each once, not {order}")
        if not all(callable(getattr(robot, name, None)) for name in ("place", "put_back")):
            raise TypeError("robot must have place(point, angle) and put_back()")
        moves = checked("robot.place", robot.place), checked("robot.put_back", robot.put_back)
        angles, wait = (
            arguments.integer("angles", angles, 1, 250),
            self.camera._limit(timeout, _READY),
        )
        with reporting(progress, "Calibration") as report:
            run = calibration.FeederCalibration(self._station, *moves, angles, wait, report)
            return run.run(job, order, state_file)

"""The Mech-Mind client: a constructor for each wire, and the commands that need no project."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from time import monotonic
from typing import Literal

from .. import accuracy
from .._core.client import Client
from .._core.session import Session
from .._values import arguments
from .._values.arguments import RecordOption
from ..errors import Unsafe, Unsupported
from ..geometry import LimitsOption, Numbers
from ..link.image import ImageIO
from ..progress import ProgressOption, Reporting
from ..recording.writer import journal_for
from ..retry import DEFAULT_RETRY, Retry
from . import calibration, commands, schemes, statuses
from .adapter import Adapter
from .commands import READY, READY_WITH_FLAGS, Kind
from .driver import Driver
from .layout import Layout
from .position import RobotPosition
from .results import Calibration, SystemStatus
from .starting import Starter
from .vision import Vision
from .viz import Viz
from .wires.base import Wire
from .wires.registers.register_map import FloatOrder

#: The default seconds between two polls: of registers, and of a process image, which is local.
REGISTER_POLL, IMAGE_POLL = 0.004, 0.002
_SERVER_POLL = 0.05  # Our own S7 server ends the pause as soon as the vision system writes.
#: The device itself waits 10 s for a result before it answers, so ours must be longer.
_TIMEOUT = 15.0
_NOTIFICATION_POLL = 0.02
_MODBUS_PORT, _S7_PORT = 502, 102


class MechMind(Client):
    """Mech-Vision and Mech-Viz, through the Standard Interface. Build one with a class method.

    Each takes `timeout` (seconds for one command), `retry`, `record` (a path for a trace) and
    `limits` (a box and joint ranges; a point outside them raises `OutOfBounds`). Give the
    software's `version`, such as "1.8" or "2.1.2". It decides what a reply's values mean.

    Give `notifications=True` to use `notification()`. The client then asks for messages before each
    trigger, and on TCP also after it, so that none expires during the fetch.

    The register wires and the process image are polled while a call waits. The pauses start short
    and grow to `poll_interval` seconds. Raise it, up to 0.2, to spare a busy PLC. A result may then
    be noticed that much later.
    """

    def __init__(self, settings: schemes.MechMindSettings, wire: Wire | None = None) -> None:
        wire = wire or settings.make_wire(journal_for(settings))
        wire.scheme = settings.scheme
        session = Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        self._driver = Driver(wire, session, settings.limits, settings.reads_notifications)
        self._starter = Starter(self._driver)
        #: The Mech-Viz project.
        self.viz = Viz(self._driver, self._starter)

    @classmethod
    def tcp(
        cls,
        host: str,
        port: int = 50000,
        *,
        version: str,
        format: Literal["ascii", "hex"] = "ascii",
        byte_order: Literal["big", "little"] = "big",
        hex_size: int = 64,
        notifications: bool = False,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Talk to the TCP server.

        HEX requests are zero-filled to `hex_size` bytes. Before version 1.8 a reply may have no end
        mark. If its count cannot show the end either, the client sends 901, whose answer does.
        """
        return cls(schemes.TcpSettings.from_arguments(locals()))

    @classmethod
    def modbus(
        cls,
        host: str,
        port: int = _MODBUS_PORT,
        *,
        version: str,
        unit: int = 1,
        float_order: FloatOrder | None = None,
        poll_interval: float = REGISTER_POLL,
        notifications: bool = False,
        offsets: Mapping[str, int] | None = None,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Talk to the Modbus TCP server.

        `float_order` names the bytes as they travel, A the most significant. Left out, it is
        "ABCD", and first poses that fit another order as well raise `ProtocolError`. `offsets`
        moves fields to other registers. Nothing is written until the heartbeat has changed, which
        takes up to a second, once.
        """
        return cls(schemes.ModbusSettings.from_arguments(locals()))

    @classmethod
    def s7(
        cls,
        host: str,
        port: int = _S7_PORT,
        *,
        version: str,
        db: int = 10,
        rack: int = 0,
        slot: int = 0,
        connection_type: Literal["pg", "op", "basic"] = "pg",
        local_tsap: int = 0x0100,
        remote_tsap: int | None = None,
        poll_interval: float = REGISTER_POLL,
        notifications: bool = False,
        trigger_value: int = 0x0101,
        offsets: Mapping[str, int] | None = None,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Work in the data block of the Siemens PLC at `host`, which the vision system polls.

        `trigger_value` is the word that means true; the default does so as a BOOL and as an INT.
        `offsets` moves fields, in bytes. For a connection that is configured in the PLC, give its
        `remote_tsap` in place of `rack`, `slot` and `connection_type`. Nothing is written until the
        heartbeat has changed, which takes up to a second, once.
        """
        return cls(schemes.S7Settings.from_arguments(locals()))

    @classmethod
    def s7_server(
        cls,
        host: str,
        port: int = _S7_PORT,
        *,
        version: str,
        db: int = 10,
        peer: str | None = None,
        poll_interval: float = _SERVER_POLL,
        notifications: bool = False,
        trigger_value: int = 0x0101,
        offsets: Mapping[str, int] | None = None,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Stand in for the PLC: serve the block on this machine's address `host`. See `s7`.

        Only `peer`, the vision system's IP address, may write to the block. Others may read it.
        Raises ValueError without a `peer`, unless `host` is a loopback address.
        """
        return cls(schemes.S7ServerSettings.from_arguments(locals()))

    @classmethod
    def melsec(
        cls,
        host: str,
        port: int,
        *,
        base: int,
        version: str,
        float_order: FloatOrder | None = None,
        poll_interval: float = REGISTER_POLL,
        notifications: bool = False,
        offsets: Mapping[str, int] | None = None,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Work in the D registers of the Mitsubishi PLC at `host`, which the vision system polls.

        `port` must be open for the MC protocol, over TCP and in binary code. `base` is the block's
        first register: 10000 for D10000. `float_order` is "CDAB" if it is left out. `offsets`
        moves fields, in registers from `base`. Nothing is written until the heartbeat has changed.
        """
        return cls(schemes.MelsecSettings.from_arguments(locals()))

    @classmethod
    def image(
        cls,
        io: ImageIO,
        layout: Layout | None = None,
        *,
        version: str,
        poll_interval: float = IMAGE_POLL,
        notifications: bool = False,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Work on the cyclic signals of PROFINET or EtherNet/IP.

        `io` is a `ProfinetIO`, an `EtherNetIPIO` or your own `ImageIO`. `layout` defaults to the
        vendor's table, `Layout.standard()`. No output is set until the heartbeat has changed.
        """
        return cls(schemes.ImageSettings.from_arguments(locals()))

    @classmethod
    def adapter(
        cls,
        host: str,
        port: int,
        *,
        protocol: Adapter,
        listen: bool = False,
        peer: str | None = None,
        quiet: float | None = None,
        limits: LimitsOption = None,
        timeout: float = _TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> MechMind:
        """Talk to a program from the Adapter Generator, for `locate` or `viz.plan`.

        `protocol` holds the generator's choices. With `listen`, wait on this machine's address
        `host` for the adapter to dial. Only the IP address `peer` may then send; it is required
        unless `host` is a loopback address.

        Raises ValueError if nothing can prove where a reply ends. Such an adapter needs a tail, or
        else `quiet`: that many seconds of silence then end a reply, even if the network stalled.
        """
        return cls(schemes.AdapterSettings.from_arguments(locals()))

    def vision(
        self,
        project: int,
        *,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        limits: LimitsOption = None,
        robot: RobotPosition | None = None,
    ) -> Vision:
        """Return the Mech-Vision project with this ID. Nothing is sent.

        The other arguments hold for each trigger that is made through the object returned. The
        recipe and the dimensions also hold for the next start of Mech-Viz.
        `dimensions` are the part's length, width and height in mm. `limits` apply together with
        the client's own. Give `robot` only for a camera on the arm, or to plan a path.
        """
        return Vision(self._driver, self._starter, project, recipe, dimensions, limits, robot)

    def supports(self, what: int | str) -> bool:
        """Tell whether this wire and version have a command, such as 210. Nothing is sent.

        In place of its number, give the name of a call: "viz.waypoints", "vision.plan",
        "notification" or "wait_for_exposure", for example. Raises ValueError for an unknown one.
        """
        if what == "wait_for_exposure":
            return self._driver.wire.signals_exposure
        if isinstance(what, str):
            numbers = commands.CALLS[arguments.choice("what", what, commands.CALLS)]
        else:
            numbers = (arguments.choice("what", what, commands.COMMANDS),)
        if what == "vision.trigger_path" and not self._driver.has(commands.GET_PATH):
            return False  # An adapter's request stands for 100, but gives only targets.
        return any(self._driver.has(number) for number in numbers)

    def calibrate(
        self,
        robot: calibration.Robot,
        *,
        kind: Kind = "pose",
        settle: float = 2.0,
        min_rotation: float = calibration.MIN_ROTATION,
        convention: str | None = None,
        progress: ProgressOption = None,
    ) -> Calibration:
        """Drive `robot` through a hand-eye calibration that waits in Mech-Vision (701).

        `robot.move` gets a flange `Pose`, or `Joints` with `kind="joints"`, and raises
        `Unreachable` to skip it. After each move the arm gets `settle` seconds to stop shaking.
        Raises `Unsafe` if `move` returns False, or if the robot is then over 5 mm or 2 degrees from
        the point. After a move by joints, the flange may be 25 mm and 5 degrees from where the
        device expects it. The process image does not say where that is, so there the flange only
        has to move. Whatever ends the calibration early, the log says where the arm began.

        At the end it raises `Unsafe` if the poses reached span less than `min_rotation` degrees
        about two axes; give 0 for a robot with four axes. `convention` is the robot's, such as
        "KUKA". Without it, an angle in `deviations` is the largest that a usual one gives.
        """
        settle = arguments.seconds("settle", settle, zero=True)
        min_rotation = arguments.number("min_rotation", min_rotation)
        convention = accuracy.checked_convention(convention)
        self._driver.require(commands.CALIBRATE)
        with Reporting(progress, "Hand-eye calibration") as report:
            return calibration.calibrate(
                self._driver, robot, kind, settle, min_rotation, convention, report
            )

    def notification(self, timeout: float = 0.0) -> int | None:
        """Return the oldest unread message of a Notify step (601), or None after `timeout` s.

        The client must have been built with `notifications=True`. Each trigger or start discards
        the messages that are still unread, so that none of the last run passes for the next one's.
        """
        driver = self._driver
        until = monotonic() + arguments.seconds("timeout", timeout, zero=True)
        request = driver.request(commands.NOTIFY, {})
        if not driver.reads_notifications:
            raise Unsafe(
                "This client does not watch for notifications, so a message may have expired, or "
                "may be that of an earlier run. Build the client with notifications=True."
            )
        waiting = driver.wire.notifications
        waiter = self._session.waiter
        while True:
            with self._session.turn("notification"):
                waiter.check()  # `close` may have come between two polls.
                if not waiting and (message := driver.run(request)):
                    waiting.append(message)
                if waiting:
                    return waiting.popleft()
            if (left := until - monotonic()) <= 0:
                return None
            waiter.pause(min(left, max(_NOTIFICATION_POLL, driver.wire.poll_interval)))

    def wait_for_exposure(self, timeout: float | None = None) -> None:
        """After `trigger` or `start`, return once the image is taken and the robot may move.

        Only the process image has this signal. Raises `ReplyTimeout` if the project sends none.
        """
        wire = self._driver.wire
        if not wire.signals_exposure:
            raise Unsupported("Only the process image signals the exposure; use notification().")
        limit = None if timeout is None else arguments.seconds("timeout", timeout)
        with self._session.turn("wait_for_exposure"):
            if not self._starter.last_start_succeeded:
                raise Unsafe(
                    "The last trigger or start did not succeed, or there was none, so an exposure "
                    "would be that of another image. Trigger or start the project first."
                )
            self._session.call("exposure", wire.await_exposure, None, timeout=limit)

    def status(self) -> SystemStatus:
        """Ask whether Mech-Vision can run a project (901). Not being ready is no error.

        Status 9100 has its flags only on TCP. Without them, `ready` is None.
        """
        driver = self._driver
        reply = driver.ask(driver.request(commands.STATUS, {}))
        meaning = statuses.describe(reply.status, driver.wire.version).meaning
        if reply.status != READY_WITH_FLAGS:
            return SystemStatus(reply.status == READY, reply.status, meaning)
        if not reply.body:
            meaning = "the interface answers, but this wire does not carry whether it is ready"
            return SystemStatus(None, reply.status, meaning)
        vision, viz, cameras = reply.body
        if not vision:
            meaning = "Mech-Vision is not open"
        elif not cameras:
            meaning = "a camera is not connected"
        else:
            meaning = "Mech-Vision is ready"
        return SystemStatus(vision and cameras, reply.status, meaning, vision, viz, cameras)

    def _is_ready(self) -> bool | None:
        if self._driver.has(commands.STATUS):
            return self.status().ready
        self.open()  # An adapter cannot be asked.
        return None

    def clear(self) -> None:
        """Clear the registers (999, on Modbus and Mitsubishi MC only)."""
        self._driver.run(self._driver.request(commands.CLEAR, {}))

    def switch_solution(self, solution: int) -> None:
        """Switch Mech-Vision to another solution (104, from 2.0).

        The client forgets the recipes, dimensions and poses that it has set in the last solution.
        It sends this command again after the connection has ended.
        """
        fields = {"solution": arguments.integer("solution", solution, 1)}
        self._starter.set(self._driver.request(commands.SWITCH_SOLUTION, fields))

    def set_float(self, variable: int, value: float) -> None:
        """Set a numeric global variable (504, from 2.0)."""
        self._variable(commands.SET_FLOAT, variable, [arguments.number("value", value)])

    def get_float(self, variable: int) -> float:
        """Read a numeric global variable (505, from 2.0)."""
        return float(self._variable(commands.GET_FLOAT, variable))

    def set_string(self, variable: int, value: str) -> None:
        """Set a global variable to a text without commas or line ends (506, from 2.0, ASCII)."""
        self._variable(
            commands.SET_STRING, variable, [arguments.text("value", value, encoding="utf-8")]
        )

    def get_string(self, variable: int) -> str:
        """Read a global variable that holds text (507, from 2.0, ASCII)."""
        return str(self._variable(commands.GET_STRING, variable))

    def _variable(
        self, command: int, variable: int, value: Iterable[float | str] = ()
    ) -> float | str:
        fields = {"variable": arguments.integer("variable", variable, 0), "value": value}
        answer: float | str = self._driver.run(self._driver.request(command, fields))
        return answer

"""`MechMindSim`: the scene, the device and one wire, put together."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, cast

from ... import mechmind
from ..._values import arguments
from ...geometry import Numbers, Pose, coerce
from ...mechmind import Layout, MechMind
from ..base import Simulator
from .adapter import AdapterWire
from .device import Device
from .faults import MechMindFaults
from .image import SimulatedBus
from .melsec import MelsecWire
from .modbus import ModbusWire
from .optics import Optics
from .registers import FIELDS
from .s7 import S7PlcWire, S7Wire
from .scene import Part, Project, Scene, scatter
from .system import Inside, System
from .tcp import TcpWire
from .versions import Version
from .wire import Wire

_WIRES: dict[str, Callable[..., Wire]] = {
    "tcp": TcpWire,
    "modbus": ModbusWire,
    "s7": S7PlcWire,
    "s7_server": S7Wire,
    "melsec": MelsecWire,
    "image": SimulatedBus,
    "adapter": AdapterWire,
}
#: How far from a part, in mm, a pose may be and still pick it. It allows for a wire's rounding.
_GRIP = 0.5
_RULES_KEPT = 1000


class MechMindSim(System):
    """A simulated Mech-Mind system on the `wire` of your choice. Times are in seconds.

    `projects` and `viz` hold the scene, and may be changed at any time, as may every timing.
    `options` are the wire's own. Raises ValueError or TypeError for a bad or unknown one.
    """

    def __init__(
        self,
        wire: str = "tcp",
        *,
        version: str = "2.2",
        host: str = "127.0.0.1",
        port: int = 0,
        page_size: int = 20,
        run_time: float = 0.0,
        wait_limit: float = 10.0,
        result_delay: float = 0.0,
        data_delay: float = 0.0,
        heartbeat_period: float = 1.0,
        quick_heartbeat: bool = True,
        acknowledge_limit: float = 10.0,
        cycle: float = 0.0005,
        lag: int = 2,
        field_delays: Mapping[str, float] | None = None,
        poll_period: float = 0.0,
        complete_delay: float = 0.0,
        redial_time: float = 0.005,
        notification_life: float = 3.0,
        drained_status: int = 1002,
        **options: Any,
    ) -> None:
        Simulator.__init__(self, host, port)
        Scene.__init__(self, page_size, run_time, wait_limit, notification_life, drained_status)
        self.faults = MechMindFaults(wire == "adapter")
        self.wire = arguments.choice("wire", wire, _WIRES)
        self.version = version
        self.result_delay = arguments.seconds("result_delay", result_delay, zero=True)
        self.data_delay = arguments.seconds("data_delay", data_delay, zero=True)
        self.heartbeat_period = arguments.seconds("heartbeat_period", heartbeat_period)
        self.quick_heartbeat = arguments.choice("quick_heartbeat", quick_heartbeat, (False, True))
        self.acknowledge_limit = arguments.seconds("acknowledge_limit", acknowledge_limit)
        self.cycle = arguments.seconds("cycle", cycle)
        self.lag = arguments.integer("lag", lag, 0)
        self.field_delays = {
            arguments.choice("a field", name, FIELDS): arguments.seconds(name, delay, zero=True)
            for name, delay in (field_delays or {}).items()
        }
        self.poll_period = arguments.seconds("poll_period", poll_period, zero=True)
        self.complete_delay = arguments.seconds("complete_delay", complete_delay, zero=True)
        self.redial_time = arguments.seconds("redial_time", redial_time)
        self._broken_rules: deque[str] = deque(maxlen=_RULES_KEPT)
        self._device = Device(self, Optics(self, self._with_noise), Version(version))
        inside = Inside(
            self._device, self._stopped, self._watch, self._ran, self._fault_for, self._answer_under
        )
        self._wire = _WIRES[wire](self, inside, **options)

    def client(self, **options: Any) -> MechMind:
        """Build the client that matches this simulator. `options` go to it, and override."""
        return cast("MechMind", self._wire.client(mechmind, options))

    @property
    def hex_size(self) -> int | None:
        """The bytes in a HEX request, or None in another format. It holds for new connections."""
        if isinstance(self._wire, TcpWire) and self._wire.format == "hex":
            return self._wire.hex_size
        return None

    @hex_size.setter
    def hex_size(self, size: int) -> None:
        if not isinstance(self._wire, TcpWire) or self._wire.format != "hex":
            raise ValueError('hex_size is only for format="hex"')
        self._wire.hex_size = arguments.integer("hex_size", size, 4, 65536)

    @property
    def io(self) -> SimulatedBus:
        """The process image, with `read_inputs()` and `write_outputs(data)`. Only on "image"."""
        if not isinstance(self._wire, SimulatedBus):
            raise AttributeError(f'only the "image" wire has a process image, not {self.wire!r}')
        return self._wire

    @property
    def layout(self) -> Layout:
        """Where the signals lie in `io`, as the client takes it. Only on "image"."""
        return cast("Layout", self.io.layout(mechmind))

    def fill(self, count: int, project: int = 1) -> list[Part]:
        """Replace a project's parts with `count` distinct, repeatable ones, and return them."""
        parts = scatter(arguments.integer("count", count, 0))
        with self._changed:
            self.projects.setdefault(project, Project(run_time=self.viz.run_time)).parts = parts[:]
        return parts

    def remove(self, pose: Numbers, project: int = 1) -> Part:
        """Take the part at `pose` out of the bin. Raises ValueError if none is within 0.5 mm."""
        position = coerce(Pose, "pose", pose)[:3]

        def distance(part: Part) -> float:
            return math.dist(part.pose[:3], position)

        with self._changed:
            owner = self.projects[project]
            lists = [owner.parts, *filter(None, owner.recipes.values())]
            part = min((part for parts in lists for part in parts), key=distance, default=None)
            if part is None or distance(part) > _GRIP:
                self._broken_rules.append(f"The arm gripped at {position}, where no part is.")
                raise ValueError(f"project {project} has no part at {position}")
            for parts in lists:
                if part in parts:
                    parts.remove(part)
            self._changed.notify_all()
        return part

    def grip(self, pose: Numbers, project: int = 1) -> bool:
        """Have the robot grip at `pose`, as in `SimRobot(on_pick=sim.grip)`. Tell if it got a part.

        That part leaves the bin. A grip where no part is, is one of the `broken_rules`.
        """
        pose = coerce(Pose, "pose", pose)
        try:
            self.remove(pose, project)
        except ValueError:
            return False
        return True

    def broken_rules(self) -> list[str]:
        """Return a sentence for each `grip` or `remove` where no part was: the last 1,000."""
        with self._changed:
            return list(self._broken_rules)

    def notify(self, message: int) -> None:
        """Send a positive whole number, as a project's Notify step does."""
        with self._changed:
            self._device.notify(arguments.integer("message", message, 1))
        self._wire.announce()

    def freeze(self) -> None:
        """Let the vision system die: no heartbeat and no answers, though every link stays up."""
        with self._changed:
            self._device.is_frozen = True

    def thaw(self) -> None:
        """Undo `freeze`. The system goes on where it was."""
        with self._changed:
            self._device.is_frozen = False
            self._changed.notify_all()
        self._wire.announce()

    def disconnect(self) -> None:
        """Drop every client's link, and keep all state."""
        self._wire.disconnect()

    def __repr__(self) -> str:
        return f"<MechMindSim {self.wire} {self.version} {self.host}:{self.port}>"

    def _start(self) -> None:
        self._wire.start()

    def _stop(self) -> None:
        self._wire.stop()

    def _forget(self) -> None:
        self._device.is_frozen = False
        self._device.forget()
        self._wire.forget()

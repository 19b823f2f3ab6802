"""The process image of PROFINET and EtherNet/IP, in memory, and the device's handshake."""

from __future__ import annotations

import struct
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from ..._values import arguments
from ..faults import Fault, Restart
from . import messages
from .cyclic import IDLE_POLL, NO_STATUS, CyclicWire, Steps, pause, until
from .device import Job
from .layouts import TABLES
from .messages import JOINTS, POSE, Page, Refusal, Reply, require
from .system import Inside, System

#: The signal that carries each parameter.
_INTEGERS = {
    "command": "command",
    "project": "vision_proj_num",
    "recipe": "vision_recipe_num",
    "count": "req_pose_num",
    "pose_type": "req_pose_type",
    "branch_step": "viz_task_name",
    "exit": "viz_task_value",
    "index_step": "viz_task_name",
    "index": "viz_task_value",
    "calibration": "calib_rob_status",
}
_SCALED = {
    "joints": ("robot_pose_jps", 6),
    "flange": ("robot_pose_tcp", 6),
    "dimensions": ("ext_input_data", 3),
    "external_pose": ("ext_input_data", 6),
}
_SCALE = 10_000

_HEARTBEAT, _ACKNOWLEDGE, _EXPOSED, _DATA_READY, _COMPLETE = 1, 2, 4, 8, 16
_ENABLE, _TRIGGER, _RESET_EXPOSURE, _DATA_ACKNOWLEDGE, _RESET_NOTIFY = 1, 2, 4, 8, 16
_SIGNALS = 64
#: While Trigger is high, Command Complete stays low this long, so that any bus cycle shows it low.
_SHORTEST_COMMAND = 0.1
#: The commands whose pose type describes the robot's pose, and not the poses that are asked for.
_STARTS = (101, 201)


class SimulatedBus(CyclicWire):
    """The controller's view is `read_inputs` and `write_outputs`."""

    extra: ClassVar[Mapping[int, tuple[str, ...]]] = {701: ("calibration", "flange", "joints")}

    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        layout: str = "standard",
        calibration_running: int | None = None,
    ) -> None:
        super().__init__(sim, inside)
        self._table = TABLES[arguments.choice("layout", layout, TABLES)]
        self._standard = layout == "standard"
        if calibration_running is None:
            calibration_running = self._table.calibration_running
        self._running = arguments.integer("calibration_running", calibration_running, 0, 1)
        self._outputs = self._sampled = bytes(self._table.output_size)
        self._kind = POSE
        self._wake = threading.Event()
        self._thread: threading.Thread | None = None
        self.forget()

    @property
    def offsets(self) -> dict[str, Any]:
        """The sizes and offsets of this image, as the keywords of the client's `Layout`."""
        return {
            "input_size": self._table.input_size,
            "output_size": self._table.output_size,
            "inputs": {name: offset for name, (offset, _) in self._table.inputs.items()},
            "outputs": {name: offset for name, (offset, _) in self._table.outputs.items()},
            "calibration_running": self._running,
        }

    def open(self) -> None:
        """Tell the device that a client begins to use the bus. Calling it is optional."""
        self.greet()

    def read_inputs(self) -> bytes:
        """Return the whole input image. Raises ConnectionError if the bus is down."""
        self._check_bus()
        return self._visible

    def write_outputs(self, data: bytes) -> None:
        """Set the whole output image. Raises ValueError for another size, or ConnectionError."""
        if len(data) != (size := self._table.output_size):
            raise ValueError(f"the output image has {size} bytes, not {len(data)}")
        self._check_bus()
        self._outputs = bytes(data)
        self._wake.set()

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        own: dict[str, Any] = {"io": self}
        if not self._standard:
            own["layout"] = self.layout(mechmind)
        return mechmind.MechMind.image(**own | self.settings | options)

    def layout(self, mechmind: Any) -> Any:
        """Build the client's layout for this image, from the package `mechmind`."""
        if self._standard:  # The client has its own copy of this table, so that an error shows.
            return mechmind.Layout.standard()
        offsets = self.offsets
        outputs = offsets["outputs"]
        outputs["robot_pose_type"] = outputs["req_pose_type"]  # One signal carries both.
        return mechmind.Layout(**offsets)

    def start(self) -> None:
        self._thread = threading.Thread(target=self._cycles, name="sim-image", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._wake.set()
        if self._thread:
            self._thread.join()
        self.work = None

    def disconnect(self) -> None:
        self._broken = True

    def announce(self) -> None:
        self._wake.set()

    def forget(self) -> None:
        self._inputs = bytearray(self._table.input_size)
        self._visible = bytes(self._table.input_size)
        self._on_the_way: deque[bytes] = deque()
        self._broken = self._edge = False

    def job(self, fields: list[str]) -> Job:
        if fields[0] == "701" and self._kind not in (JOINTS, POSE):
            return Reply(7001)
        return (yield from super().job(fields))

    def _check_bus(self) -> None:
        if self._broken or self.stopped:
            self._broken = False
            raise ConnectionError("The simulated bus is down.")

    def _cycles(self) -> None:
        while not self.stopped:
            self._wake.clear()
            outputs = self._outputs  # Taken first, so that none written after a freeze is seen.
            if not self.device.is_frozen:
                self._tick(outputs)
            image = bytes(self._inputs)
            self._on_the_way.append(image)
            while len(self._on_the_way) > self.sim.lag:
                self._visible = self._on_the_way.popleft()
            settled = all(other == image for other in (self._visible, *self._on_the_way))
            if self.work or not settled:
                self.inside.stopped.wait(self.sim.cycle)
            else:  # Such cycles would change nothing, so they are left out until something happens.
                self._wake.wait(IDLE_POLL)

    def _tick(self, outputs: bytes) -> None:
        was_triggered = self._control(_TRIGGER)
        self._sampled = outputs
        if not self._control(_TRIGGER):
            self._edge = False
            self._signal(_ACKNOWLEDGE, False)
        elif not was_triggered and self._control(_ENABLE):
            self._edge = True
        if self._edge and not self.work:
            self._edge = False
            self.work = self._serve()
        self.advance()
        self._signal(_HEARTBEAT, self.heartbeat())
        self._pass_on_events()

    def _pass_on_events(self) -> None:
        if self._control(_RESET_EXPOSURE):
            self._signal(_EXPOSED, False)
        elif self.device.exposed:
            self.device.exposed = False
            self._signal(_EXPOSED, True)
        at = self._table.inputs["notify_message"][0]
        unread = any(self._inputs[at : at + 4])
        if self._control(_RESET_NOTIFY):
            self._put("notify_message", 0)
        elif not unread:
            self._put("notify_message", self.next_message())
        if self.overdue("notify", unread) | self.overdue("exposure", self._inputs[0] & _EXPOSED):
            self._put("status_code", messages.NOT_ACKNOWLEDGED)

    def _serve(self) -> Steps:
        values: dict[str, Any] = {name: self._get(signal) for name, signal in _INTEGERS.items()}
        for name, (signal, count) in _SCALED.items():
            values[name] = [value / _SCALE for value in self._get(signal)[:count]]
        if values["command"][0] in _STARTS and "robot_pose_type" in self._table.outputs:
            values["pose_type"] = self._get("robot_pose_type")
        fields = self.request({**values, "sections": [0]})
        self._kind = values["pose_type"][0]
        fault = self.sim.faults.take(messages.as_command(fields))
        if isinstance(fault, Restart):
            yield from self.restart(fault)
            self._edge = self._control(_TRIGGER)
            return
        if fault.drop == "before":
            self.disconnect()
            return
        self._signal(_ACKNOWLEDGE, True)
        yield from pause(self.sim.complete_delay)
        self._signal(_COMPLETE | _DATA_READY, False)
        yield
        reply = yield from self.result(fields, fault)
        if fault.silent:
            return
        if fault.drop == "after" or (fault.drop and not reply.page):
            self.disconnect()
        try:
            is_garbled = fault.corrupt and not reply.page
            self._put("status_code", NO_STATUS if is_garbled else reply.status)
            if reply.page:
                yield from self._send_page(reply.page, fault)
            elif reply.values:
                yield from pause(self.sim.data_delay)
                if fields[0] == "701":
                    self._send_point(reply)
                else:
                    self._send_signals(reply)
        except Refusal as refusal:
            self._put("status_code", refusal.status)
        except (OverflowError, struct.error):
            self._put("status_code", messages.UNKNOWN_ERROR)
        self._signal(_DATA_READY, False)
        yield from until(lambda: not self._control(_TRIGGER), _SHORTEST_COMMAND)
        self._signal(_COMPLETE, True)

    def _send_page(self, page: Page, fault: Fault) -> Steps:
        surplus = 1 if fault.corrupt else 0
        self._put("send_pose_num", len(page.points) + surplus)
        self._put("send_pose_type", page.kind)
        if page.has_moves:  # A position that is too far off to fit comes with a later page.
            fits = page.pick <= self._table.largest_position
            self._put("visual_point_index", page.pick if fits else 0)
        yield from pause(self.sim.data_delay)
        for number, (pose, label, last) in enumerate(page.rows):
            yield from self._await_acknowledge(False)
            if fault.drop == "during" and number == len(page.points) // 2:
                self.disconnect()
            self._put("target_pose", *_scale(pose))
            if fault.split:
                yield from pause(fault.gap)
            self._put("target_label", label)
            if page.has_moves:
                self._put("target_speed", last)
            self._signal(_DATA_READY, True)
            yield from self._await_acknowledge(True)
            self._signal(_DATA_READY, False)

    def _await_acknowledge(self, level: bool) -> Steps:
        limit = self.sim.acknowledge_limit
        came = yield from until(lambda: self._control(_DATA_ACKNOWLEDGE) == level, limit)
        require(came, messages.NOT_ACKNOWLEDGED)

    def _send_point(self, reply: Reply) -> None:
        finished, *point = map(float, reply.values)
        self._put("target_pose", *_scale(point[6:] if self._kind == JOINTS else point[:6]))
        self._put("send_pose_type", self._kind)
        self._put("calib_cam_status", self._running ^ int(finished))

    def _send_signals(self, reply: Reply) -> None:
        bits = sum(1 << signal for signal in set(reply.first_round))
        self._put("do_list", bits.to_bytes(_SIGNALS // 8, "little"))

    def _control(self, bit: int) -> bool:
        return bool(self._sampled[0] & bit)

    def _signal(self, bits: int, level: int) -> None:
        self._inputs[0] = self._inputs[0] | bits if level else self._inputs[0] & ~bits

    def _get(self, name: str) -> tuple[int, ...]:
        offset, kind = self._table.outputs[name]
        return struct.unpack_from(f">{kind}", self._sampled, offset)

    def _put(self, name: str, *values: object) -> None:
        offset, kind = self._table.inputs[name]
        struct.pack_into(f">{kind}", self._inputs, offset, *values)


def _scale(numbers: Iterable[float]) -> list[int]:
    return [round(number * _SCALE) for number in numbers]

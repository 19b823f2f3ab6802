"""The device's side of the register map, for Modbus TCP, S7 and MC. Offsets are in bytes."""

from __future__ import annotations

import math
import struct
import time
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from ..faults import Fault, Restart
from . import messages
from .cyclic import BUSY_POLL, IDLE_POLL, NO_STATUS, CyclicWire, Steps, pause
from .messages import Reply
from .system import Inside, System

TRIGGER, ACKNOWLEDGE, NOTIFY, HEARTBEAT = 0, 194, 196, 198
STATUS, FLAG, POINTS, PICK = 200, 202, 204, 206
POSES, LABELS, SPEEDS, OUTPUTS, END = 208, 1168, 1248, 1328, 1456
#: The fields of a result that `field_delays` can hold back.
FIELDS = {
    "flag": FLAG,
    "count": POINTS,
    "pick": PICK,
    "poses": POSES,
    "labels": LABELS,
    "tool_ids": SPEEDS,
    "outputs": OUTPUTS,
}

_INTEGERS = {
    "command": 2,
    "pose_type": 4,
    "count": 6,
    "project": 8,
    "recipe": 10,
    "branch_step": 60,
    "exit": 62,
    "index_step": 64,
    "index": 66,
    "sections": 106,
}
#: Each field's offset and number of floats.
_FLOATS = {"joints": (12, 6), "flange": (36, 6), "dimensions": (68, 3), "external_pose": (80, 6)}
_LARGEST_INTEGER = 32767
#: Seconds after a command in which polling stays quick, because the next one tends to follow.
_ALERT = 0.25

Write = tuple[int, bytes]


def words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}h", *values)


class RegisterWire(CyclicWire):
    float_order = "ABCD"
    outputs_offset = OUTPUTS
    #: Whether a result that is written piecewise shows its status first.
    status_leads = False

    def __init__(self, sim: System, inside: Inside) -> None:
        super().__init__(sim, inside)
        self._polled = -math.inf

    @abstractmethod
    def read(self, size: int) -> bytes:
        """Return the first `size` bytes of the map."""

    @abstractmethod
    def write(self, offset: int, data: bytes) -> None: ...

    @abstractmethod
    def cut(self, when: str) -> None:
        """Cut the client's link "before", "during" or "after" a command."""

    def is_set(self, field: bytes) -> bool:
        """Tell whether the two bytes of the trigger or its acknowledge mean true."""
        return field == words(1)

    def flag(self, level: int) -> bytes:
        """Return the bytes of the trigger, the acknowledge, the heartbeat or the data flag."""
        return words(level)

    def poll(self) -> None:
        """Do cycles until the simulator stops."""
        while not self.stopped:
            self.tick()
            alert = time.monotonic() < self.last_work + _ALERT
            self.inside.stopped.wait(BUSY_POLL if alert else IDLE_POLL)

    def tick(self) -> None:
        """Do one cycle, if it is due."""
        if (now := time.monotonic()) - self._polled < self.sim.poll_period:
            return
        self._polled = now
        memory = self.read(STATUS)
        if self.device.is_frozen:
            return
        triggered = self.is_set(memory[TRIGGER : TRIGGER + 2])
        acknowledged = self.is_set(memory[ACKNOWLEDGE : ACKNOWLEDGE + 2])
        if acknowledged and not triggered:
            self.write(ACKNOWLEDGE, self.flag(0))
        elif triggered and not acknowledged and not self.work:
            self.work = self._serve(self.request(self._parameters(memory)))
        self.advance()
        if not memory.startswith(beat := self.flag(self.heartbeat()), HEARTBEAT):
            self.write(HEARTBEAT, beat)
        unread = any(memory[NOTIFY : NOTIFY + 2])
        if self.overdue("notify", unread):
            self.write(STATUS, words(messages.NOT_ACKNOWLEDGED))
        if not unread and 0 < (message := self.next_message()) <= _LARGEST_INTEGER:
            self.write(NOTIFY, words(message))

    def _parameters(self, memory: bytes) -> dict[str, list[Any]]:
        values = {name: [*struct.unpack_from(">h", memory, at)] for name, at in _INTEGERS.items()}
        for name, (at, count) in _FLOATS.items():
            floats = struct.unpack(f">{count}f", self._reorder(memory[at : at + 4 * count]))
            values[name] = [messages.shorten(value) for value in floats]
        return values

    def _serve(self, fields: list[str]) -> Steps:
        fault = self.sim.faults.take(messages.as_command(fields))
        if isinstance(fault, Restart):  # A trigger that is still set is served by the next cycle.
            yield from self.restart(fault)
            return
        if fault.drop == "before":
            self.write(TRIGGER, self.flag(0))  # As if the trigger had never arrived.
            self.cut("before")
            return
        self.write(ACKNOWLEDGE, self.flag(1))
        reply = yield from self.result(fields, fault)
        if fault.silent:
            return
        try:
            header, data = self._encode(fields[0], reply, fault.corrupt)
        except (OverflowError, struct.error):
            header = words(messages.UNKNOWN_ERROR)
            data = []
        if fault.drop == "after":
            self.cut("after")
        offsets = {**FIELDS, "outputs": self.outputs_offset}
        delays = {at: self.sim.field_delays.get(name, 0.0) for name, at in offsets.items()}
        is_page = len(header) == POSES - STATUS
        if is_page and any(delays[at] for at in (FLAG, POINTS, PICK)):
            data += [(at, header[at - STATUS :][:2]) for at in (FLAG, POINTS, PICK)]
            header = header[:2]
        prompt = [(at, block) for at, block in data if not delays[at]]
        late = [(delays[at], at, block) for at, block in data if delays[at]]
        yield from self._publish(header, prompt, fault)
        began = time.monotonic()
        for delay, offset, block in sorted(late):
            yield from pause(began + delay - time.monotonic())
            self.write(offset, block)

    def _publish(self, header: bytes, data: list[Write], fault: Fault) -> Steps:
        if fault.split:
            size = 4 * math.ceil(fault.split / 4)  # No device writes half a value.
            data = [
                (offset + at, block[at : at + size])
                for offset, block in data
                for at in range(0, len(block), size)
            ]
        leads = bool(self.sim.data_delay or (self.status_leads and (fault.split or fault.drop)))
        writes = [(STATUS, header), *data] if leads else [*data, (STATUS, header)]
        for number, (offset, block) in enumerate(writes):
            if number:
                yield from pause(fault.gap + (self.sim.data_delay if number == 1 else 0))
            if fault.drop == "during" and number == len(writes) // 2:
                self.cut("during")
            self.write(offset, block)

    def _encode(self, command: str, reply: Reply, corrupt: bool) -> tuple[bytes, list[Write]]:
        """Return what goes to the status register onwards, and the rest. All else stays stale."""
        status = reply.status or 0
        page = reply.page
        if page is None:
            header = words(NO_STATUS if corrupt else status)
            if command == "999" and status == 3103:
                return header + bytes(END - FLAG), []
            signals = words(*map(int, reply.values))
            return header, [(self.outputs_offset, signals)] if signals else []
        poses, labels, lasts = zip(*page.rows, strict=True)
        numbers = [number for pose in poses for number in pose]
        if corrupt:
            numbers[0] = math.inf
        data = [(POSES, self._floats(numbers)), (LABELS, words(*labels))]
        if page.has_moves:  # No manual lists these registers for 102.
            data.append((SPEEDS, words(*lasts)))
        flag = page.done if self.device.version.has("last-page flag") else 1
        return words(status) + self.flag(flag).ljust(2, b"\0") + words(len(poses), page.pick), data

    def _floats(self, numbers: Iterable[float]) -> bytes:
        return self._reorder(b"".join(struct.pack(">f", number) for number in numbers))

    def _reorder(self, data: bytes) -> bytes:
        """Turn big-endian floats into the wire's order, or back: each order undoes itself."""
        places = ["ABCD".index(letter) for letter in self.float_order]
        return bytes(data[at + place] for at in range(0, len(data), 4) for place in places)

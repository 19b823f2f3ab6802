"""The register map and the process image, each behind a device in memory and a simulated clock."""

from __future__ import annotations

import contextlib
import io
import struct
from collections.abc import Callable, Iterator
from itertools import product
from types import SimpleNamespace
from typing import Any
from unittest import mock

from visionclient import MechMind, Retry
from visionclient._core import call as calls
from visionclient._core import session
from visionclient._core.call import Call, Waiter
from visionclient.link import base
from visionclient.link.memory import Memory
from visionclient.mechmind import Layout
from visionclient.mechmind.commands import SUCCESS
from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires import handshake, heartbeat
from visionclient.mechmind.wires.image import wire as image
from visionclient.mechmind.wires.image.signals import SignalMap
from visionclient.mechmind.wires.registers import register_map, result_area
from visionclient.mechmind.wires.registers import wire as registers
from visionclient.mechmind.wires.registers.register_map import FLOAT_ORDERS, ROOM, words

from .checks import Failed, Target, choose, journal, numbered, outcome

#: Returns that many bytes of the device's answers, or fewer when they have run out.
Source = Callable[[int], bytes]

_SPANS = register_map.spans(None, in_bytes=False)
_WITH_DATA = (102, 105, 205, 206, 701)
_ONCE = Retry(attempts=1)
_TIMEOUT = 3.0
_SETTINGS: Any = MechMind.tcp(
    "127.0.0.1", 1, version="2.2", timeout=_TIMEOUT, retry=_ONCE
)._settings
_POSE = (1.5, -2.5, 300.25, 180.0, 0.0, -6.5)


@contextlib.contextmanager
def hurried(client: MechMind) -> Iterator[MechMind]:
    """Let time pass only where `client` pauses or looks at the clock, and at no cost."""
    now = 0.0

    def advance(seconds: float = 0.0001) -> float:
        nonlocal now
        now += seconds
        return now

    def pause(waiter: Waiter, seconds: float) -> None:
        advance(max(seconds, 0.1))

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(Waiter, "pause", pause))
        for module in (session, calls, base, handshake, heartbeat, registers, result_area, image):
            stack.enter_context(mock.patch.object(module, "monotonic", advance))
        yield client


class Registers(Memory):
    """Answers a fetch with four words from `source`, and then as many points as they say."""

    def __init__(self, source: Source) -> None:
        super().__init__("nowhere", journal())
        self._source = source
        self._block = bytearray(2048)
        #: The bytes of every pose that was given out.
        self.poses = bytearray()

    def connect(self, call: Call) -> None:
        self.connected = True

    def drop(self) -> None:
        self.connected = False

    def read(self, offset: int, size: int, call: Call) -> bytes:
        if offset <= (heartbeat_at := _SPANS["heartbeat"][0]) < offset + size:
            self._block[heartbeat_at + 1] ^= 1
        return bytes(self._block[offset : offset + size])

    def write(self, offset: int, data: bytes, call: Call) -> None:
        self._block[offset : offset + len(data)] = data
        if offset == 0:
            trigger, command = words(self.read(0, 4, call))
            self._show("acknowledge", bytes([0, bool(trigger)]))
            if trigger:
                self._answer(command)

    def _answer(self, command: int) -> None:
        if command not in _WITH_DATA:
            return self._show("status", SUCCESS[command][0].to_bytes(2, "big"))
        self._show("status", header := self._source(8))
        if command == 206:
            return self._show("outputs", self._source(128))
        count = min(ROOM, int.from_bytes(header[4:6], "big"))
        self._show("poses", poses := self._source(24 * count))
        self._show("labels", self._source(2 * count))
        self._show("speeds", self._source(2 * count))
        if words(header)[0] in SUCCESS[command]:
            self.poses += poses

    def _show(self, name: str, data: bytes) -> None:
        self._block[_SPANS[name][0] : _SPANS[name][0] + len(data)] = data


def register_client(device: Registers, kind: str) -> MechMind:
    """Return a client on Modbus's map with the float order `kind`, or with "s7" on that one's."""
    version, order = parse_version("2.2"), next((o for o in FLOAT_ORDERS if o == kind), None)
    if order:
        wire = registers.RegisterWire(device, version, _SPANS, order)
    else:
        wire = registers.S7Wire(device, version, _SPANS, "ABCD", 1, [1328, 1408])
    return MechMind(_SETTINGS, wire)


def register_page(status: int, count: int, kind: str = "ABCD") -> bytes:
    """Return a page as `Registers` takes it."""
    poses = register_map.encode(502, {"pose": _POSE}, "CDAB" if kind == "CDAB" else "ABCD")["pose"]
    return struct.pack(">4h", status, 1, count, 0) + poses * count + b"\0\7" * 2 * count


LAYOUT = Layout.standard()
_SIGNALS = SignalMap(LAYOUT)
_TRIGGER = _ACKNOWLEDGE = 2
_DATA, _COMPLETE = 8, 16


class Bus:
    """Answers a fetch with images from `source`, each until its control byte has been answered."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._inputs = frame(0, 0)
        self._command = self._control = 0

    def write_outputs(self, data: bytes) -> None:
        self._control = data[0]
        if data[0] & _TRIGGER:
            self._command, self._inputs = _SIGNALS.integer(data, "command"), frame(_ACKNOWLEDGE, 0)

    def read_inputs(self) -> bytes:
        if not self._control:  # The client waits for the heartbeat.
            self._inputs = frame(self._inputs[0] ^ 1, 0)
        elif self._control & _DATA:
            self._inputs = b"\0" + self._inputs[1:]
        elif self._control & _TRIGGER or not self._command:
            pass
        elif self._command not in _WITH_DATA:
            self._inputs = frame(_COMPLETE, SUCCESS[self._command][0])
        elif not self._inputs[0] & (_DATA | _COMPLETE):
            self._inputs = self._source(LAYOUT.input_size)
        return self._inputs


def frame(control: int, status: int, count: int = 0, **more: int) -> bytes:
    """Return an input image."""
    data = bytearray([control]) + bytes(LAYOUT.input_size - 1)
    values: dict[str, Any] = {"status_code": status, "send_pose_num": count, "target_pose": _POSE}
    for name, value in (values | {"send_pose_type": 2} | more).items():
        _SIGNALS.put(data, name, value, name)
    return bytes(data)


def image_page(status: int, count: int) -> bytes:
    """Return a page as `Bus` takes it."""
    return frame(_DATA, status, count) * count + frame(_COMPLETE, status, count)


def image_client(source: Source) -> MechMind:
    return MechMind.image(Bus(source), LAYOUT, timeout=_TIMEOUT, retry=_ONCE, version="2.2")


_ROBOT: Any = SimpleNamespace(flange=lambda: _POSE, joints=lambda: _POSE, move=lambda target: None)
#: Each call, by the status with which its data comes.
_CALLS: dict[int, Callable[[MechMind], Any]] = {
    1100: lambda mm: mm.vision(1).locate(),
    1103: lambda mm: mm.vision(1).plan(start="device_default"),
    2100: lambda mm: mm.viz.plan(start="device_default"),
    2102: lambda mm: mm.viz.outputs(64, external_trigger=True),
    7101: lambda mm: mm.calibrate(_ROBOT, settle=0, progress=False, min_rotation=0),
}
_MAPS = list(product(("ABCD", "CDAB", "s7"), (1100, 1103, 2100, 2102)))
_IMAGES = list(_CALLS)


def register_pages(data: bytes) -> object:
    (kind, status), data = choose(_MAPS, data)
    # Zeros follow the input, as a page that is cut short would only wait for the timeout.
    stream = io.BytesIO(data)
    device = Registers(lambda size: stream.read(size).ljust(size, b"\0"))
    with hurried(register_client(device, kind)) as mm:
        found = outcome(lambda: _CALLS[status](mm))
    if status != 2102 and not isinstance(found, Failed):
        sent = register_map._unpack(bytes(device.poses), "CDAB" if kind == "CDAB" else "ABCD")
        assert [value for point in found for value in point.pose] == list(sent)
    return found


def image_pages(data: bytes) -> object:
    status, data = choose(_IMAGES, data)
    with hurried(image_client(io.BytesIO(data).read)) as mm:
        return outcome(lambda: _CALLS[status](mm))


def _register_seed(kind: str, status: int) -> bytes:
    if status == 2102:
        return register_page(status, 0) + b"\0\3" + b"\xff\xff" * 63
    return register_page(status, 2, kind) + register_page(status, 1, kind) + register_page(1002, 0)


def _image_seed(status: int) -> bytes:
    if status == 2102:
        return frame(_COMPLETE, status)
    if status == 7101:
        return frame(_COMPLETE, status) + frame(_COMPLETE, status, calib_cam_status=1)
    return image_page(status, 2) + image_page(status, 1) + image_page(1002, 0)


TARGETS = {
    "registers": Target(register_pages, numbered(_register_seed(*case) for case in _MAPS)),
    "image": Target(image_pages, numbered(_image_seed(case) for case in _IMAGES)),
}

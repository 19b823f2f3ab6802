"""A small vision system on the register map, with habits that the simulator does not have.

It takes a turn at each request, so the tests need no clock.
"""

import contextlib
import struct
import threading
import time
from collections import deque

import snap7
import virtual_plc
from pyModbusTCP.server import DataHandler

from .registers import FIELDS, modbus_server, siemens_plc, wake
from .software import COMMANDS, PAGED

BASE = 10000
DATA_FIRST = ("poses", "labels", "tools", "outputs", "points", "pick", "flag", "status")

_AT = {name: register for name, (register, _) in FIELDS.items()}
_BOOLS = _AT["acknowledge"], _AT["heartbeat"], _AT["flag"]
_GOOD = {command: status for command, (_, status) in COMMANDS.items()} | {999: 3103}


def rows(count, seed=0):
    """Return (pose, label, tool ID) for `count` points. No two seeds share a value."""
    base = 100 * seed
    return [
        ((base + n + 0.5, -base - n, 300.25, 90, -45.5, 179.75), base + n + 1, base + n + 2)
        for n in range(count)
    ]


def poses(points):
    return [(tuple(point.pose), point.label) for point in points]


def expected(scene):
    return [(pose, label) for pose, label, _ in scene]


class Device:
    """`order` is that of a result's writes. With `gap`, so many requests pass between two."""

    def __init__(self, **habits):
        self.memory = bytearray(1536)
        self.scene = rows(3)
        self.pick = 0
        self.outputs = [1, 3, 5, 6]
        self.outputs_at = _AT["outputs"]
        self.order, self.gap = DATA_FIRST, 0
        self.prompt = ()  # The writes that no gap follows.
        self.last_page_flag = False  # Register 101 as from 2.1.2.
        self.ignores = self.refuses = ()  # Registers that a client cannot write.
        self.exception = lambda *request: 0  # The Modbus exception for a request, which is not run.
        self.statuses = {}  # What a command answers in place of running, every time.
        self.late = {}  # The next such command is answered after so many seconds, come what may.
        self.bools = None  # As S7 Bools: the other bits that are set in each one's byte.
        self.low_word_first = False
        self.asleep = False
        self.beats = True
        self.greetings = 5  # For so many turns the heartbeat flips, even if asleep.
        self.ran, self.requests, self.timers = [], [], []
        self.lock = threading.RLock()
        self._left, self._writes = [], deque()
        vars(self).update(habits)

    def get(self, register, count=1):
        return list(struct.unpack_from(f">{count}h", self.memory, 2 * register))

    def put(self, register, *values):
        struct.pack_into(f">{len(values)}h", self.memory, 2 * register, *values)
        if self.bools is not None and register in _BOOLS:
            self.memory[2 * register : 2 * register + 2] = self.bools | values[0], 0

    def is_set(self, register):
        return self.get(register)[0] if self.bools is None else self.memory[2 * register] & 1

    def pose_words(self, pose):
        words = struct.unpack(">12h", struct.pack(">6f", *pose))
        return [words[n ^ self.low_word_first] for n in range(12)]

    def turn(self):
        with self.lock:
            if self.greetings:
                self.greetings -= 1
                self.put(_AT["heartbeat"], self.greetings % 2)
            if self.asleep:
                return
            if self.beats and not self.greetings:
                self.put(_AT["heartbeat"], int(time.monotonic() * 20) % 2)
            if not self.is_set(_AT["trigger"]):
                self.put(_AT["acknowledge"], 0)
            elif not (self.is_set(_AT["acknowledge"]) or self._writes):
                self.put(_AT["acknowledge"], 1)
                self._run(*self.get(_AT["command"]))
            while self._writes and (write := self._writes.popleft()):
                self.put(*write)

    def answer(self, command):
        """Run `command`, and return the writes of its answer by name."""
        if command in self.statuses:
            return {"status": [(_AT["status"], self.statuses[command])]}
        writes = {"status": [(_AT["status"], _GOOD[command])]}
        if command in (101, 201):
            self._left = list(self.scene)
        elif command == 999:
            self._left, self.memory[202:] = [], bytes(1536 - 202)
        elif command == 206:
            writes["outputs"] = [
                (self.outputs_at + at, *(self.outputs + [-1] * 64)[at : at + 16])
                for at in range(0, 64, 16)
            ]
        elif command in PAGED:
            page, self._left = self._left[:20], self._left[20:]
            if not page:
                return {"status": [(_AT["status"], 2022 if command == 205 else 1002)]}
            writes |= {
                "flag": [(_AT["flag"], int(not (self.last_page_flag and self._left)))],
                "points": [(_AT["points"], len(page))],
                "pick": [(_AT["pick"], self.pick)],
                "poses": [
                    (_AT["poses"] + 12 * n, *self.pose_words(row[0])) for n, row in enumerate(page)
                ],
                "labels": [(_AT["labels"], *(row[1] for row in page))],
                "tools": [(_AT["eighths"], *(row[2] for row in page))],
            }
        return writes

    def answer_in(self, seconds):
        """Set the timer of the last late answer."""
        self.timers.append(threading.Timer(seconds, self._land, [self._overdue]))
        self.timers[-1].start()

    def _run(self, command):
        self.ran.append(command)
        named = self.answer(command)
        writes = [(name, write) for name in self.order for write in named.get(name, ())]
        if command in self.late:
            self._overdue = [write for _, write in writes]
            self.answer_in(self.late.pop(command))
            return
        for name, write in writes:
            self._writes += [write, *[None] * self.gap * (name not in self.prompt)]

    def _land(self, writes):
        with self.lock:
            for write in writes:
                self.put(*write)


class _Registers(DataHandler):
    def __init__(self, device):
        super().__init__()
        self._device = device

    def read_h_regs(self, address, count, srv_info):
        with self._device.lock:
            self._device.requests.append(("read", address, count))
            if code := self._device.exception("read", address):
                return self.Return(code)
            self._device.turn()
            return self.Return(0, [word & 0xFFFF for word in self._device.get(address, count)])

    def write_h_regs(self, address, words_l, srv_info):
        device = self._device
        with device.lock:
            device.requests.append(("write", address, len(words_l)))
            if code := device.exception("write", address):
                return self.Return(code)
            if any(address + n in device.refuses for n in range(len(words_l))):
                return self.Return(2)
            for register, word in enumerate(words_l, address):
                if register not in device.ignores:
                    struct.pack_into(">H", device.memory, 2 * register, word)
            device.turn()
            return self.Return(0)


class _Plc(snap7.Server):
    def __init__(self, device):
        super().__init__(log=False)
        self._device = device

    def _process_request(self, *arguments):
        with self._device.lock:
            self._device.turn()
            return super()._process_request(*arguments)


class _DRegisters(virtual_plc.Memory):
    """virtual-plc's memory, with the device's block at D10000 and nothing around it."""

    def __init__(self, device):
        super().__init__(limits={"D": (BASE, BASE + 727)})
        self._device, device.low_word_first = device, True

    def _load(self, name, head, count):
        assert name == "D"
        self._device.turn()
        return [word & 0xFFFF for word in self._device.get(head - BASE, count)]

    def _store(self, name, head, values):
        if name == "D":  # The server keeps the CPU's state in SD.
            struct.pack_into(f">{len(values)}H", self._device.memory, 2 * (head - BASE), *values)
            self._device.turn()


@contextlib.contextmanager
def serving(device, wire="modbus"):
    """Put `device` behind the server of pyModbusTCP, snap7 or virtual-plc, and yield the port."""
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: [timer.cancel() for timer in device.timers])
        if wire == "modbus":
            port = stack.enter_context(modbus_server(_Registers(device)))
        elif wire == "melsec":
            server = stack.enter_context(
                virtual_plc.Server(memory=_DRegisters(device), max_points=480)
            )
            port = server.address[1]
            stack.callback(wake, server._listener)
        else:
            port = stack.enter_context(siemens_plc(device.memory, _Plc(device)))
        yield port


def answering(device, command, *writes):
    """Make `device` answer `command` with these literal writes."""
    usual = device.answer
    device.answer = lambda asked: {"status": writes} if asked == command else usual(asked)

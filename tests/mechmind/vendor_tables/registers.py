"""The devices with a register map: Modbus TCP, a Siemens data block and Mitsubishi D registers.

Each device's program is a generator, which pauses wherever the client may see its work half done.
"""

import contextlib
import socket
import struct
import threading

import snap7
from pyModbusTCP.server import DataBank, DataHandler, ModbusServer
from snap7.type import SrvArea

from .sockets import FLOATS, serving, take
from .software import HOST, OUTPUTS, heartbeat, repeating

# Each field's holding register, and its byte in the Siemens data block.
FIELDS = {
    "trigger": (0, 0),
    "command": (1, 2),
    "pose_type": (2, 4),
    "kind": (2, 4),
    "count": (3, 6),
    "project": (4, 8),
    "recipe": (5, 10),
    "joints": (6, 12),
    "flange": (18, 36),
    "branch_step": (30, 60),
    "exit": (31, 62),
    "index_step": (32, 64),
    "index": (33, 66),
    "dimensions": (34, 68),
    "pose": (40, 80),
    "sections": (53, 106),
    "acknowledge": (97, 194),
    "heartbeat": (99, 198),
    "status": (100, 200),
    "flag": (101, 202),
    "points": (102, 204),
    "pick": (103, 206),
    "poses": (104, 208),
    "labels": (584, 1168),
    "eighths": (624, 1248),
    "outputs": (664, 1408),
}


def program(software, memory):
    """The handshake. The status comes after the acknowledge, and before the poses."""
    while True:
        while not memory.read("trigger"):
            yield
        command = memory.read("command")
        answer = software.run(command, memory.read)
        if command == 206 and software.version >= (2, 0):
            software.received[-1] += (memory.read("sections"),)
        memory.write("acknowledge", 1)
        while memory.read("trigger"):
            yield
        memory.write("acknowledge", 0)
        yield
        if answer.points:
            memory.write("flag", int(answer.last or software.version < (2, 1, 2)))
            memory.write("points", len(answer.points))
            memory.write("pick", answer.pick)
        memory.write("status", answer.status)
        if answer.points or command == 206:
            yield
        if answer.points:
            poses, labels, eighths = zip(*answer.points, strict=True)
            memory.write("poses", *(value for pose in poses for value in pose))
            memory.write("labels", *labels)
            if command != 102:  # The table of 102 has no speeds or tool IDs.
                memory.write("eighths", *eighths)
        elif command == 206:
            memory.write("outputs", *OUTPUTS, *[-1] * (64 - len(OUTPUTS)))


def stepper(software, memory):
    running = program(software, memory)

    def step():
        memory.write("heartbeat", heartbeat())
        next(running)

    return step


class Words:
    """728 registers. With `order` ">" a float's high word comes first, and with "<" its low one."""

    def __init__(self, order):
        self.order, self.bank = order, DataBank(h_regs_size=728)

    def read(self, name):
        form = f"{self.order}{FLOATS[name]}f" if name in FLOATS else self.order + "h"
        words = self.bank.get_holding_registers(FIELDS[name][0], struct.calcsize(form) // 2)
        values = struct.unpack(form, struct.pack(f"{self.order}{len(words)}H", *words))
        return values if name in FLOATS else values[0]

    def write(self, name, *values):
        data = struct.pack(f"{self.order}{len(values)}{'f' if name == 'poses' else 'h'}", *values)
        words = struct.unpack(f"{self.order}{len(data) // 2}H", data)
        assert self.bank.set_holding_registers(FIELDS[name][0], words)


@contextlib.contextmanager
def modbus_device(software, order=">"):
    """pyModbusTCP's server. The program takes one step after each request."""
    memory, turn = Words(order), threading.Lock()
    step = stepper(software, memory)

    class Handler(DataHandler):
        def read_h_regs(self, *request):
            return self._serve(super().read_h_regs, request)

        def write_h_regs(self, *request):
            return self._serve(super().write_h_regs, request)

        def _serve(self, function, request):
            with turn:
                reply = function(*request)
                step()
                return reply

    with modbus_server(Handler(memory.bank)) as port:
        yield port


class _ModbusServer(ModbusServer):
    def _serve(self):
        self._service.serve_forever(0.005)  # Its own half second would be the time to stop.


@contextlib.contextmanager
def modbus_server(handler):
    """Run pyModbusTCP's server, and give its port."""
    server = _ModbusServer(HOST, 0, no_block=True, data_hdl=handler)
    server.start()
    server._evt_running.set()
    try:
        yield server._service.server_address[1]
    finally:
        server.stop()
        server._evt_running.clear()


def wake(listener):
    """Without this, stopping a server waits for the end of an accept's timeout."""
    with contextlib.suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)


def mitsubishi_plc(software, base):
    """A PLC that takes binary 3E frames, with the vision system's block at D`base`."""
    memory = Words("<")
    step = stepper(software, memory)

    def answer(buffer):
        if len(buffer) < 9 or len(buffer) < (size := 9 + int.from_bytes(buffer[7:9], "little")):
            return None
        request = take(buffer, size)
        assert request[:7] == bytes.fromhex("5000 00 ff ff03 00")
        command, subcommand, head, device, count = struct.unpack_from("<HH3sBH", request, 11)
        assert (subcommand, device) == (0, 0xA8), "only words of the D registers are expected"
        first = int.from_bytes(head, "little") - base
        assert 0 <= first < first + count <= 728, "the PLC's own registers lie outside the block"
        if command == 0x0401:
            data = struct.pack(f"<{count}H", *memory.bank.get_holding_registers(first, count))
        else:
            assert command == 0x1401
            memory.bank.set_holding_registers(first, struct.unpack(f"<{count}H", request[21:]))
            data = b""
        step()
        return b"\xd0\x00" + request[2:7] + struct.pack("<HH", 2 + len(data), 0) + data

    return serving(answer)


class DataBlock:
    """DB 10, through an S7 client. Four fields are Bools, in bit 0 of their first byte."""

    BOOLS = ("trigger", "acknowledge", "heartbeat", "flag")

    def __init__(self, client, outputs):
        self.client = client
        self.offsets = {name: byte for name, (_, byte) in FIELDS.items()} | {"outputs": outputs}

    def read(self, name):
        if name in self.BOOLS:
            return self.client.db_read(10, self.offsets[name], 1)[0] & 1
        form = f">{FLOATS[name]}f" if name in FLOATS else ">h"
        data = self.client.db_read(10, self.offsets[name], struct.calcsize(form))
        return struct.unpack(form, data) if name in FLOATS else struct.unpack(form, data)[0]

    def write(self, name, *values):
        kind = "B" if name in self.BOOLS else "f" if name == "poses" else "h"
        data = struct.pack(f">{len(values)}{kind}", *values)
        self.client.db_write(10, self.offsets[name], bytearray(data))


@contextlib.contextmanager
def s7_device(software, port, outputs=1408):
    """The vision system as an S7 client, which polls whatever serves DB 10 on that port."""
    client = snap7.Client()
    client.connect(HOST, 0, 0, port)
    try:
        with repeating(stepper(software, DataBlock(client, outputs))):
            yield
    finally:
        client.disconnect()


@contextlib.contextmanager
def siemens_plc(block, server=None):
    """Run python-snap7's server with `block` as DB 10, and give its port."""
    server = server or snap7.Server(log=False)
    server.register_area(SrvArea.DB, 10, block)
    server.start_to(HOST, 0)
    try:
        yield server.server_socket.getsockname()[1]
    finally:
        wake(server.server_socket)
        server.running = True  # The woken thread clears this, and `stop` would then do nothing.
        server.stop()

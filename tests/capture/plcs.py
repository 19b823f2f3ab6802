"""Writes the frames of Modbus TCP, S7 and MC by hand, without the libraries that read them."""

from __future__ import annotations

import struct
from typing import TypeVar

from tests.capture.files import Flow

#: The pose (100, 200, 300, 180, 0, -90), with each float's low word first.
POSE = (0, 0x42C8, 0, 0x4348, 0, 0x4396, 0, 0x4334, 0, 0, 0, 0xC2B4)

P = TypeVar("P", bound="Plc")


class Plc(Flow):
    """A controller that reads and writes registers."""

    def write(self: P, first: int, *words: int) -> P:
        raise NotImplementedError

    def read(self: P, first: int, *words: int) -> P:
        raise NotImplementedError

    def run(self: P, command: int, old: int, *new: int, project: int = 1) -> P:
        """Do the handshake. The status is `old` at first, and then the registers hold `new`."""
        self.write(1, command, 0, 0, project).write(0, 1)
        self.read(97, 0, 0, 0, old).read(97, 1, 0, 0, old)
        return self.write(0, 0).read(97, 0, 0, 1, *new)


class Modbus(Plc):
    """All its frames are for unit 9, and have the same transaction number."""

    def __init__(self) -> None:
        super().__init__(502)

    def exchange(self, *bodies: bytes) -> Modbus:
        self.talk(*(struct.pack(">3HB", 0, 0, len(body) + 1, 9) + body for body in bodies))
        return self

    def write(self, first: int, *words: int) -> Modbus:
        head = struct.pack(">BHH", 16, first, len(words))
        return self.exchange(head + struct.pack(f">B{len(words)}H", 2 * len(words), *words), head)

    def read(self, first: int, *words: int) -> Modbus:
        reply = struct.pack(f">BB{len(words)}H", 3, 2 * len(words), *words)
        return self.exchange(struct.pack(">BHH", 3, first, len(words)), reply)


class Melsec(Plc):
    """Binary 3E frames, or with `serial` 4E frames. The map begins at D`base`."""

    def __init__(self, base: int, serial: bool = False) -> None:
        super().__init__(5007)
        self._base = base
        self._heads = ("5400 3412 0000", "d400 3412 0000") if serial else ("5000", "d000")

    def exchange(self, command: int, first: int, count: int, data: bytes, reply: bytes) -> Melsec:
        address = (self._base + first).to_bytes(3, "little") + b"\xa8"
        request = struct.pack("<3H4sH", 4, command, 0, address, count) + data
        for side, body in enumerate((request, reply)):
            head = bytes.fromhex(self._heads[side] + "00 ff ff03 00")
            self.send(head + struct.pack("<H", len(body)) + body, side)
        return self

    def write(self, first: int, *words: int) -> Melsec:
        data = struct.pack(f"<{len(words)}H", *words)
        return self.exchange(0x1401, first, len(words), data, bytes(2))

    def read(self, first: int, *words: int) -> Melsec:
        reply = struct.pack(f"<{len(words) + 1}H", 0, *words)
        return self.exchange(0x0401, first, len(words), b"", reply)


class S7(Flow):
    """Reads and writes bytes and bits of one data block, in rack 0 and slot 2."""

    def __init__(self, db: int) -> None:
        super().__init__(102)
        self._db = db
        greeting = "0300 0016 11 {} 0001 00 c1020100 c2020102 c0010a"
        self.talk(*(bytes.fromhex(greeting.format(kind)) for kind in ("e0 0000", "d0 0001")))

    def exchange(self, job: bytes, data: bytes, answer: bytes, error: bytes = bytes(2)) -> S7:
        request = struct.pack(">BBHHHH", 0x32, 1, 0, 7, len(job), len(data)) + job + data
        reply = struct.pack(">BBHHHH", 0x32, 3, 0, 7, 2, len(answer)) + error + job[:2] + answer
        self.send(struct.pack(">HH3s", 0x0300, 7 + len(request), b"\x02\xf0\x80") + request)
        self.answer(bytes.fromhex("0300 0007 02f000"))  # A soft PLC sends an empty packet first.
        self.answer(struct.pack(">HH3s", 0x0300, 7 + len(reply), b"\x02\xf0\x80") + reply)
        return self

    def job(self, function: int, kind: int, offset: int, size: int) -> bytes:
        item = struct.pack(">3sBHHB", b"\x12\x0a\x10", kind, size, self._db, 0x84)
        return bytes([function, 1]) + item + (8 * offset).to_bytes(3, "big")

    def write(self, offset: int, data: bytes) -> S7:
        value = struct.pack(">BBH", 0, 4, 8 * len(data)) + data
        return self.exchange(self.job(5, 2, offset, len(data)), value, b"\xff")

    def write_bit(self, offset: int, level: int) -> S7:
        return self.exchange(self.job(5, 1, offset, 1), bytes([0, 3, 0, 1, level]), b"\xff")

    def read(self, offset: int, data: bytes) -> S7:
        value = struct.pack(">BBH", 0xFF, 4, 8 * len(data)) + data
        return self.exchange(self.job(4, 2, offset, len(data)), b"", value)

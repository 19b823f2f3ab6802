"""The answers of a PLC that has one data block, to S7 requests. There is no I/O here.

python-snap7's server stores only the first item of a write, and takes a bit for a byte. So reads
and writes are answered here, and it is left with the questions about the CPU, its clock and blocks.
"""

from __future__ import annotations

import struct
import threading
from typing import NamedTuple

import attrs
import snap7
from snap7.type import SrvArea

from ..errors import ProtocolError
from .library_logs import quietly
from .s7 import ALLOWED, PDU_SIZE

_HEADER = struct.Struct(">BBxxHHH")  # Protocol, kind, number, and the sizes of the two parts.
_ADDRESS = struct.Struct(">3sBHHB3s")  # Form of address, type, count, DB, area, address in bits.
_VALUE = struct.Struct(">BBH")  # Return code, unit of the length, length.
_S7, _JOB, _REFUSAL, _REPLY, _USER_DATA = 0x32, 1, 2, 3, 7
_SET_UP, _READ, _WRITE = b"\xf0", b"\x04", b"\x05"
_ANY_POINTER, _DB_AREA = b"\x12\x0a\x10", 0x84

_BIT = 1
#: The bytes of a BIT, BYTE, CHAR, WORD, INT, DWORD, DINT and REAL.
_WIDTHS = {_BIT: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}
# The length of a value counts bits in these units, and bytes in all others.
_ONE_BIT, _BYTES, _INTEGERS = 3, 4, 5
_DENIED, _OUTSIDE, _UNKNOWN_TYPE, _WRONG_SIZE, _NO_SUCH_BLOCK = 0x03, 0x05, 0x06, 0x07, 0x0A
_NOT_OFFERED, _TOO_LONG = 0x8104, 0x8500

_SET_UP_PARAMETERS = struct.Struct(">cxHHH")  # Function, parallel jobs each way, PDU size.

_READ_STATUS_LIST, _MODE_LIST = b"\x44\x01", b"\x04\x24"
# The list has one record of 20 bytes: the event "from start-up to RUN", and the mode 8, RUN.
_RUNNING = bytes.fromhex("ff09 001c 0424 0000 0014 0001 4302 ff 08") + bytes(16)


class _Item(NamedTuple):
    """One address in a request. `bit` is None where whole bytes are meant."""

    code: int
    db: int
    start: int
    size: int
    bit: int | None


@attrs.define
class Caller:
    """What the block knows about one connection."""

    may_write: bool = True
    #: The longest message in either direction, as the two ends have agreed.
    pdu_size: int = PDU_SIZE


class DataBlock:
    """Hold `lock` to use `data`. All items of one request are read or stored in one turn."""

    def __init__(self, db: int, size: int) -> None:
        self.data = bytearray(size)
        self.lock = threading.RLock()
        #: What the last read of a caller that may write asked for, if it had to be refused.
        self.refused = ""
        self._db = db
        self._cpu = snap7.Server(log=False)
        self._cpu.register_area(SrvArea.DB, db, self.data)

    def answer(self, request: bytes, caller: Caller) -> tuple[bytes, list[range]]:
        """Return the reply or the refusal, and the offsets that the request has written.

        Raises `ProtocolError` for a request that is malformed. Nothing of it is stored then.
        """
        try:
            protocol, kind, number, parameter_size, data_size = _HEADER.unpack_from(request)
            body = request[_HEADER.size :]
            if protocol != _S7 or len(body) != parameter_size + data_size:
                raise ProtocolError("The S7 request has a wrong header.")
            parameters, data = body[:parameter_size], body[parameter_size:]
            function = parameters[:1] if kind == _JOB else b""
            if function == _SET_UP and len(parameters) == _SET_UP_PARAMETERS.size:
                return _set_up(number, parameters, caller), []
            if len(request) > caller.pdu_size:
                return _refusal(number, _TOO_LONG), []
            with self.lock:
                if function == _WRITE:  # Its reply is always shorter than its request.
                    return self._write(number, self._items(parameters), data, caller)
                if function == _READ:
                    reply = self._read(number, self._items(parameters), caller)
                elif kind == _USER_DATA:
                    reply = self._describe(request, number, parameters, data)
                else:
                    reply = _refusal(number, _NOT_OFFERED)
        except struct.error:
            raise ProtocolError("The S7 request is cut short.") from None
        if len(reply) > caller.pdu_size:
            reply = _refusal(number, _TOO_LONG)
        return reply, []

    def _items(self, parameters: bytes) -> list[_Item]:
        """Read the addresses of a request. Each gives its own length in its second byte."""
        (count,) = struct.unpack_from("xB", parameters)
        items = []
        offset = 2
        for _ in range(count):
            (length,) = struct.unpack_from("xB", parameters, offset)
            (address,) = struct.unpack_from(f"{2 + length}s", parameters, offset)
            items.append(self._item(address))
            offset += len(address)
        return items

    def _item(self, address: bytes) -> _Item:
        if not address.startswith(_ANY_POINTER):  # For example a symbol of an S7-1200.
            return _Item(_UNKNOWN_TYPE, 0, 0, 0, None)
        _, kind, count, db, area, place = _ADDRESS.unpack(address)
        start, bit = divmod(int.from_bytes(place, "big"), 8)
        size = count * _WIDTHS.get(kind, 1)
        is_aligned = count == 1 if kind == _BIT else bit == 0
        if kind not in _WIDTHS:
            code = _UNKNOWN_TYPE
        elif (area, db) != (_DB_AREA, self._db):
            code = _NO_SUCH_BLOCK
        elif start + size > len(self.data) or not is_aligned:
            code = _OUTSIDE
        else:
            code = ALLOWED
        return _Item(code, db, start, size, bit if kind == _BIT else None)

    def _read(self, number: int, items: list[_Item], caller: Caller) -> bytes:
        refused = ""
        values = b""
        for code, db, start, size, bit in items:
            values += bytes(len(values) % 2)  # Each value begins at an even offset.
            if code != ALLOWED:
                refused = f"bytes {start} to {start + size - 1} of DB {db}"
                values += _VALUE.pack(code, 0, 0)
            elif len(values) + size > caller.pdu_size:
                return _refusal(number, _TOO_LONG)
            elif bit is None:
                values += _VALUE.pack(code, _BYTES, 8 * size) + self.data[start : start + size]
            else:
                values += _VALUE.pack(code, _ONE_BIT, 1) + bytes([self.data[start] >> bit & 1])
        if caller.may_write:
            self.refused = refused
        return _reply(number, _READ + bytes([len(items)]), values)

    def _write(
        self, number: int, items: list[_Item], data: bytes, caller: Caller
    ) -> tuple[bytes, list[range]]:
        values = _values(data, len(items))  # First, so that a request cut short stores nothing.
        codes = bytearray()
        written = []
        for item, value in zip(items, values, strict=True):
            if not caller.may_write:
                codes.append(_DENIED)
            elif item.code != ALLOWED:
                codes.append(item.code)
            elif len(value) != item.size:
                codes.append(_WRONG_SIZE)
            else:
                codes.append(ALLOWED)
                self._store(item, value)
                written.append(range(item.start, item.start + item.size))
        return _reply(number, _WRITE + bytes([len(items)]), bytes(codes)), written

    def _store(self, item: _Item, value: bytes) -> None:
        if item.bit is None:
            self.data[item.start : item.start + item.size] = value
        elif value[0]:
            self.data[item.start] |= 1 << item.bit
        else:
            self.data[item.start] &= ~(1 << item.bit)

    def _describe(self, request: bytes, number: int, parameters: bytes, data: bytes) -> bytes:
        if (parameters[5:7], data[4:6]) == (_READ_STATUS_LIST, _MODE_LIST):
            answered = bytes.fromhex("000112 08 12 84 01") + parameters[7:8] + bytes(4)
            header = _HEADER.pack(_S7, _USER_DATA, number, len(answered), len(_RUNNING))
            return header + answered + _RUNNING
        with quietly():  # This is snap7's only way to answer a request without a socket of its own.
            reply = self._cpu._process_request(request, ("0.0.0.0", 0))
        return reply or _refusal(number, _NOT_OFFERED)


def _set_up(number: int, parameters: bytes, caller: Caller) -> bytes:
    *_, wanted = _SET_UP_PARAMETERS.unpack(parameters)
    caller.pdu_size = min(wanted, PDU_SIZE)
    return _reply(number, _SET_UP_PARAMETERS.pack(_SET_UP, 1, 1, caller.pdu_size))


def _values(data: bytes, count: int) -> list[bytes]:
    values: list[bytes] = []
    offset = 0
    for _ in range(count):
        _, unit, length = _VALUE.unpack_from(data, offset)
        size = (length + 7) // 8 if unit in (_ONE_BIT, _BYTES, _INTEGERS) else length
        values += struct.unpack_from(f"{size}s", data, offset + _VALUE.size)
        offset += _VALUE.size + size + size % 2
    return values


def _reply(number: int, parameters: bytes, data: bytes = b"") -> bytes:
    header = _HEADER.pack(_S7, _REPLY, number, len(parameters), len(data))
    return header + bytes(2) + parameters + data


def _refusal(number: int, code: int) -> bytes:
    return _HEADER.pack(_S7, _REFUSAL, number, 0, 0) + code.to_bytes(2, "big")

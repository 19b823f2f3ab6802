"""S7 reads and writes of data blocks, as an onlooker sees them.

snap7 checks each reply and reads its header. It has no public reader for requests, so those are
read here.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import attrs
from snap7.error import S7Error
from snap7.s7protocol import S7Function, S7PDUType, S7Protocol, get_return_code_description

from .transfers import NoFrame, Onlooker, Span, Transfer, TransferFollower

_TPKT = b"\x03\x00"
_PACKET_HEADER = 7  # TPKT's version and length, then COTP's length, type and end mark.
_LONGEST = 2048
_DATA, _CONNECT, _LAST_FRAGMENT = 0xF0, 0xE0, 0x80
_S7 = b"\x32"
_HEADER = struct.Struct(">xBxxHHH")  # The kind, the number, and the sizes of the two parts.
_ITEM = struct.Struct(">3sBHHB3s")  # Form of address, type, count, DB, area, address in bits.
_VALUE = struct.Struct(">BBH")  # The return code, the unit of the length, and the length.
_ANY_POINTER, _DB_AREA, _DONE = b"\x12\x0a\x10", 0x84, 0xFF
#: The bytes of a BIT, BYTE, CHAR, WORD, INT, DWORD, DINT and REAL. The map has no other type.
_WIDTHS = {1: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}
_COUNTED_IN_BITS = (4, 5)


class _Item(NamedTuple):
    """One address of a request. `db` is None for all that cannot be a part of the register map."""

    db: int | None
    offset: int
    size: int


def is_exchange(request: bytes, reply: bytes) -> bool:
    """Tell whether these are an S7 job and then an answer."""
    job = bytes([0x32, S7PDUType.REQUEST])
    if not (request.startswith(_TPKT) and reply.startswith(_TPKT)):
        return False
    asked = request[_PACKET_HEADER:].startswith(job) or job in request[:16]
    return asked and job not in reply[:9] and _S7 in reply[:32]


class S7Follower(TransferFollower[bytes]):
    """A transfer's space is its data block. The rack and the slot go into `settings`."""

    protocol = "S7"

    def __init__(self, onlooker: Onlooker, from_start: bool, settings: dict[str, int]) -> None:
        super().__init__(onlooker, from_start)
        self._settings = settings
        self._fragments = {False: b"", True: b""}

    def gap(self, from_device: bool, time: float) -> None:
        self._fragments[from_device] = b""
        super().gap(from_device, time)

    def _frame_size(self, from_device: bool, data: bytes) -> int:
        if not _TPKT.startswith(data[:2]):
            raise NoFrame
        if len(data) < 4:
            return 0
        size = int.from_bytes(data[2:4], "big")
        if not _PACKET_HEADER <= size <= _LONGEST or len(self._fragments[from_device]) > _LONGEST:
            raise NoFrame
        return size if size <= len(data) else 0

    def _frame(self, from_device: bool, time: float, frame: bytes) -> None:
        if frame[5] == _CONNECT:
            self._read_greeting(frame[11:])
        if frame[5] != _DATA:
            return
        self._fragments[from_device] += frame[_PACKET_HEADER:]
        if not frame[6] & _LAST_FRAGMENT:
            return
        message, self._fragments[from_device] = self._fragments[from_device], b""
        if not message.startswith(_S7) or len(message) < _HEADER.size:
            return
        kind, number, _, _ = _HEADER.unpack_from(message)
        if from_device and kind != S7PDUType.USERDATA:
            self._answered(number, time, message)
        elif kind == S7PDUType.REQUEST:
            self._asked(number, time, message)

    def _read_greeting(self, parameters: bytes) -> None:
        """The last byte of the TSAP that is called holds the rack and the slot."""
        while len(parameters) >= 2:
            code, size = parameters[:2]
            value = parameters[2 : 2 + size]
            parameters = parameters[2 + size :]
            if code == 0xC2 and len(value) == 2:
                self._settings["rack"], self._settings["slot"] = divmod(value[1], 32)

    def _transfer(self, asked: float, request: bytes, answered: float, reply: bytes) -> Transfer:
        _, _, parameter_size, _ = _HEADER.unpack_from(request)
        body = request[_HEADER.size :]
        parameters = body[:parameter_size]
        data = body[parameter_size:]
        transfer = Transfer(asked, answered, "S7 request")
        if not parameters or parameters[0] not in (S7Function.READ_AREA, S7Function.WRITE_AREA):
            return transfer
        is_write = parameters[0] == S7Function.WRITE_AREA
        try:
            items = _items(parameters)
            values = _values(data, len(items))[1] if is_write else []
        except struct.error:
            return attrs.evolve(transfer, unusual="it is a malformed S7 request")
        transfer = attrs.evolve(
            transfer, shown=_shown(is_write, items), written=_spans(items, values)
        )
        try:
            return _with_reply(transfer, is_write, items, reply)
        except S7Error as error:
            if reply[10:12].strip(b"\0"):
                return attrs.evolve(transfer, refusal=f"the S7 error 0x{reply[10:12].hex()}")
            return attrs.evolve(transfer, fault=f"snap7 says: {error}.")


def _with_reply(transfer: Transfer, is_write: bool, items: list[_Item], reply: bytes) -> Transfer:
    data = S7Protocol().parse_response(reply).get("raw_data", b"")
    values: list[bytes] = []
    try:
        if is_write:
            codes = list(struct.unpack(f"{len(items)}B", data))
        else:
            codes, values = _values(data, len(items))
    except struct.error:
        return attrs.evolve(transfer, fault="It lacks some of the items that were asked for.")
    for item, code in zip(items, codes, strict=True):
        if code != _DONE and (item.db is not None or len(items) == 1):
            meaning = get_return_code_description(code)
            return attrs.evolve(transfer, refusal=f"the S7 return code 0x{code:02x} ({meaning})")
    for item, value in zip(items, values, strict=False):
        if item.db is not None and len(value) != item.size:
            return attrs.evolve(transfer, fault=f"It has {len(value)} bytes, not {item.size}.")
    return attrs.evolve(transfer, read=_spans(items, values))


def _items(parameters: bytes) -> list[_Item]:
    items = []
    (count,) = struct.unpack_from("xB", parameters)
    for index in range(count):
        fields = _ITEM.unpack_from(parameters, 2 + index * _ITEM.size)
        form, kind, length, db, area, address = fields
        offset, bit = divmod(int.from_bytes(address, "big"), 8)
        # Each Bool of the map is bit 0 of its byte, so that bit can stand for the byte.
        is_in_block = form == _ANY_POINTER and area == _DB_AREA and kind in _WIDTHS and not bit
        items.append(_Item(db if is_in_block else None, offset, length * _WIDTHS.get(kind, 1)))
    return items


def _values(data: bytes, count: int) -> tuple[list[int], list[bytes]]:
    """Return the return code and the bytes of each item.

    snap7's reader of several items takes the length of an INT for bytes, where a PLC counts bits.
    """
    codes = []
    values = []
    offset = 0
    for _ in range(count):
        code, unit, length = _VALUE.unpack_from(data, offset)
        size = (length + 7) // 8 if unit in _COUNTED_IN_BITS else length
        if not unit:  # The item was refused, and has no data whatever its length says.
            size = 0
        codes.append(code)
        values.append(struct.unpack_from(f"{size}s", data, offset + _VALUE.size)[0])
        offset += _VALUE.size + size + size % 2  # Each value begins at an even offset.
    return codes, values


def _spans(items: list[_Item], values: list[bytes]) -> tuple[Span, ...]:
    pairs = zip(items, values, strict=False)
    return tuple(Span(item.db, item.offset, data) for item, data in pairs if item.db is not None)


def _shown(is_write: bool, items: list[_Item]) -> str:
    action = "S7 write" if is_write else "S7 read"
    if not items or items[0].db is None:
        return action
    db, offset, size = items[0]
    return f"{action} of DB {db}, bytes {offset} to {offset + size - 1}"

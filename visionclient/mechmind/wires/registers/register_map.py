"""The register map of Modbus TCP, S7 and Mitsubishi MC, with its words and floats. No I/O."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal

from ...._values import arguments
from ....errors import ProtocolError
from ....link.memory import Span
from ...commands import GET_PATH, VIZ_GET_PATH, VIZ_SET_BRANCH, VIZ_SET_INDEX
from ..base import OUTPUTS, Fields

FloatOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
FLOAT_ORDERS: tuple[FloatOrder, ...] = ("ABCD", "CDAB", "BADC", "DCBA")

ROOM = 40  # Points.
#: Written where a result will go. As a register it is -127, and twice it is a NaN: no real value.
MARK, MARKED = b"\xff\x81", -127

#: Each field's first register and number of registers. An S7 byte offset is twice the register.
REGISTERS = {
    "trigger": (0, 1),
    "command": (1, 1),
    "pose_type": (2, 1),
    "count": (3, 1),
    "project": (4, 1),
    "recipe": (5, 1),
    "joints": (6, 12),
    "flange": (18, 12),
    "branch_step": (30, 1),
    "exit": (31, 1),
    "index_step": (32, 1),
    "index": (33, 1),
    "dimensions": (34, 6),
    "pose": (40, 12),
    "sections": (53, 1),
    "acknowledge": (97, 1),
    "notify": (98, 1),
    "heartbeat": (99, 1),
    "status": (100, 1),
    "flag": (101, 1),
    "points": (102, 1),
    "pick": (103, 1),
    "poses": (104, 12 * ROOM),
    "labels": (584, ROOM),
    "speeds": (624, ROOM),
    "outputs": (664, OUTPUTS),
}
#: Where the 1.6 manual has the outputs on S7. A program of 2021 has them at the table's 1328.
S7_MANUAL_OUTPUTS = 1408
#: The vendor's S7 block has these as Bools, at 0.0, 194.0, 198.0 and 202.0.
S7_BOOLS = ("trigger", "acknowledge", "heartbeat", "flag")

_ALWAYS_WRITTEN = [name for name, (first, _) in REGISTERS.items() if first < 52]
RENAMED = {(VIZ_SET_BRANCH, "step"): "branch_step", (VIZ_SET_INDEX, "step"): "index_step"}
RENAMED |= {(GET_PATH, "kind"): "pose_type", (VIZ_GET_PATH, "kind"): "pose_type"}
_LARGEST = 100_000
_SMALLEST_NORMAL = 2.0**-126


def spans(offsets: Mapping[str, int] | None, *, in_bytes: bool) -> dict[str, Span]:
    """Return each field's bytes. A site's `offsets` are in registers, or for S7 `in_bytes`."""
    if not isinstance(offsets, Mapping | None):
        raise TypeError(f"offsets must map the names of fields to numbers, not {offsets!r}")
    unit = 1 if in_bytes else 2
    table = {name: (2 * first, 2 * size) for name, (first, size) in REGISTERS.items()}
    for name, given in (offsets or {}).items():
        size = table[arguments.choice("a name in offsets", name, table)][1]
        offset = arguments.integer(name, given, 0, 65535) * unit
        if offset % 2 or offset + size > 65536 * unit:
            raise ValueError(f"the offset of {name} must be even and within the map, not {given}")
        table[name] = offset, size
    for first, second in pairwise(sorted(table, key=table.__getitem__)):
        if sum(table[first]) > table[second][0]:
            raise ValueError(f"with these offsets, {first} and {second} overlap")
    return table


def encode(command: int, fields: Fields, order: FloatOrder) -> dict[str, bytes]:
    """Return the bytes of each field that a command writes. Unused ones and the trigger are 0."""
    pieces = {name: bytes(2 * REGISTERS[name][1]) for name in _ALWAYS_WRITTEN}
    for name, value in {"command": command, **fields}.items():
        field = RENAMED.get((command, name), name)
        if isinstance(value, int):
            pieces[field] = struct.pack(">h", arguments.integer(name, value, -32768, 32767))
        elif value is not None:
            try:
                pieces[field] = _reorder(struct.pack(f">{len(value)}f", *value), order)
            except OverflowError:
                raise ValueError(f"a value of {name} does not fit a 32-bit float") from None
    return pieces


def words(data: bytes) -> tuple[int, ...]:
    """Read signed registers."""
    return struct.unpack(f">{len(data) // 2}h", data)


def bool_as_word(data: bytes) -> bytes:
    """Return the register 0 or 1 for two bytes of an S7 block, which hold a Bool or an INT.

    A Bool is bit 0 of the first byte. The bits beside it belong to other variables, or to none.
    """
    is_set = data[0] & 1 or data == b"\x00\x01"
    return b"\x00\x01" if is_set else b"\x00\x00"


def floats(data: bytes, order: FloatOrder, settable: bool) -> Sequence[float]:
    """Read a page's poses, and refuse numbers that no pose has."""
    values = _unpack(data, order)
    if (bad := _implausible(values)) is None:
        return values
    advice = "Check offsets=."
    if others := sensible_orders(data):
        names = " or ".join(map(repr, others))
        advice = f"It makes sense in the order {names}."
        if settable:
            advice = f"It makes sense in the order {names}: check float_order=."
    raise ProtocolError(f"The page holds the value {bad:g}, which is no pose. {advice}")


def sensible_orders(data: bytes) -> dict[FloatOrder, Sequence[float]]:
    """Return the numbers of a page in each order in which they could be poses."""
    readings = {order: _unpack(data, order) for order in FLOAT_ORDERS}
    return {order: values for order, values in readings.items() if _implausible(values) is None}


def _implausible(values: Sequence[float]) -> float | None:
    for value in values:
        if value and not (math.isfinite(value) and _SMALLEST_NORMAL <= abs(value) <= _LARGEST):
            return value
    return None


def _unpack(data: bytes, order: FloatOrder) -> Sequence[float]:
    return struct.unpack(f">{len(data) // 4}f", _reorder(data, order))


def _reorder(data: bytes, order: FloatOrder) -> bytes:
    """Turn big-endian floats into `order`, or back: each of the four undoes itself."""
    result = bytearray(len(data))
    for place, letter in enumerate(order):
        result[place::4] = data["ABCD".index(letter) :: 4]
    return bytes(result)

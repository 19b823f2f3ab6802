"""Mech-Mind's streams: ASCII, HEX and the adapters."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from visionclient.mechmind import Adapter
from visionclient.mechmind.versions import Version, parse_version
from visionclient.mechmind.wires.adapter.codec import AdapterCodec
from visionclient.mechmind.wires.adapter.reader import AsciiAdapterReader, HexAdapterReader
from visionclient.mechmind.wires.base import Reply, Request
from visionclient.mechmind.wires.tcp.ascii import AsciiReader
from visionclient.mechmind.wires.tcp.hex import ByteOrder, HexReader
from visionclient.mechmind.wires.tcp.reader import Reader

from .checks import Failed, Target, bytewise, choose, numbered, outcome

#: Takes the next bytes, or b"" when nothing more comes, and returns the reply once it is whole.
Feed = Callable[[bytes], Reply | None]

_POSE = [1.5, -2.5, 300.25, 180.0, 0.0, -6.5]
_MOVE = [*range(13), 0.5, 1.5, 2.5, 0, 1, 3.5, 4.5, 5.5]
_REPLIES: list[list[float]] = [
    [101, 1102],
    [102, 1002],
    [102, 1100, 1, 2, 0, *_POSE, 7, 1, *_POSE, 8, 1],
    [105, 1103, 0, 1, 1, *_POSE, 7, 1],
    [110, 1100, 1, 2, *_POSE, 7, 1.5, 2.5],
    [111, 1103, 1, 1, *_POSE, 2, 0, 50, *_MOVE],
    [205, 2040, 1, 1, 1, *_POSE, 7, 1],
    [206, 2102, 3, *[-1] * 63],
    [207, 2109, 2.5],
    [210, 2100, 1, 1, *_POSE, 1, 0, 50, *_MOVE, 1, 2.5],
    [501, 1108],
    [505, 1111, 2.5],
    [507, 1111, 2.5],
    [601, 1000],
    [701, 7101, 0, *_POSE, *_POSE],
    [901, 9100, 1, 0, 1],
]
#: Each version's separator and end mark.
_FRAMINGS = {"1.6": (", ", ""), "1.7": (",", ","), "2.2": (",", "\r")}
_ORDERS: tuple[ByteOrder, ...] = ("big", "little")
_ASCII = list(product(_FRAMINGS, _REPLIES))
_HEX = list(
    product(_ORDERS, _FRAMINGS, [reply for reply in _REPLIES if reply[0] not in (111, 507)])
)


def first_reply(
    new: Callable[[], Feed],
    data: bytes,
    *,
    marked: bool,
    is_excused: Callable[[Reply, Any], bool] = lambda whole, slow: False,
) -> object:
    """Read `data` byte by byte and whole, each up to its end.

    The bytes up to the end of the reply must read the same either way. What follows it in the same
    read may make it an error, but never another reply. Where the end is not `marked`, a reader may
    see a fault in one read that it cannot see byte by byte, or the other way round.
    """
    taken = 0

    def read(pieces: list[bytes]) -> Reply | None:
        nonlocal taken
        feed, taken = new(), 0
        for piece in [*filter(None, pieces), b""]:
            taken += len(piece)
            if reply := feed(piece):
                return reply
        return None

    slow = outcome(lambda: read(bytewise(data)))
    if isinstance(slow, Reply) and marked:
        assert (exact := outcome(lambda: read([data[:taken]]))) == slow, (exact, slow)
    whole = outcome(lambda: read([data]))
    if isinstance(whole, Reply) and (marked or isinstance(slow, Reply)):
        assert whole == slow or (not marked and is_excused(whole, slow)), (whole, slow)
    return whole or Failed(TimeoutError)


def _standard(kind: Callable[[Version, Any], Reader], version: str, command: float) -> Feed:
    request = Request(int(command), int(command), False, {"format": 4}, b"")
    reader = kind(parse_version(version), lambda message: None)

    def feed(data: bytes) -> Reply | None:
        reader.feed(data)
        return reader.take(request, at_end=not data)

    return feed


def ascii_reply(data: bytes) -> object:
    (version, reply), data = choose(_ASCII, data)
    new = partial(_standard, AsciiReader, version, reply[0])
    return first_reply(new, data, marked=version == "2.2")


def hex_reply(data: bytes) -> object:
    (order, version, reply), data = choose(_HEX, data)
    new = partial(_standard, partial(HexReader, order=order), version, reply[0])
    return first_reply(new, data, marked=True)


def _text(version: str, reply: list[float]) -> bytes:
    between, end = _FRAMINGS[version]
    return "".join(between.join(map(str, values)) + end for values in ([601, 5], reply)).encode()


def _packed(order: ByteOrder, reply: list[float]) -> bytes:
    values = [601, 5, 0, *reply]
    types = "".join("f" if isinstance(value, float) else "i" for value in values)
    return struct.pack({"big": ">", "little": "<"}[order] + types, *values)


_BINARY: dict[str, Any] = {"format": "hex", "trigger": 1}
_ADAPTERS = [
    (Adapter(), b"0,1.5,2,3,4,5,6"),
    (Adapter(error_body="bare", statuses={"no_poses": 12}), b"12"),
    (Adapter(error_body="1,2"), b"3,1,2"),
    (Adapter(poses=2, tail="\r"), b"0,1.5,2,3,4,5,6,0,0,0,0,0,0\r"),
    (Adapter(count=True, labels={"box": 1, "bag": 2}), b"0,1,1.5,2,3,4,5,6,box"),
    (Adapter(separator=";", subseparator=" ", labels=True, tail="END"), b"0;1 2 3 4 5 6;7END"),
    (Adapter(length_unit="m", angle_unit="rad", tail="\n"), b"0,.1,.2,.3,1,2,3e0\n"),
    (Adapter(rotation="quaternion", convention="ZYX", tail="\n"), b"0,1,2,3,1,0,0,0\n"),
    (Adapter(path="pose", motions=(1, 2), tail="\r"), b"0,1,2,3,4,5,6,1,1,2,3,4,5,6,2\r"),
    (Adapter(path="joints", pick_and_place=True), b"0,1,0,1,2,3,4,5,6"),
    (Adapter(**_BINARY), struct.pack(">h6f", 0, *_POSE)),
    (Adapter(**_BINARY, count=True, labels=True), struct.pack(">hb6fi", 0, 1, *_POSE, 7)),
    (
        Adapter(**_BINARY, count=True, tail=b"\xfe", types={"number": "double", "count": "float"}),
        struct.pack(">hf6dB", 0, 1, *_POSE, 0xFE),
    ),
    (
        Adapter(**_BINARY, byte_order="little", path="joints", pick_and_place=True, motions=(1, 2)),
        struct.pack("<hbb6fi", 0, 1, 0, *_POSE, 2),
    ),
]
_CODECS = [AdapterCodec(adapter) for adapter, _ in _ADAPTERS]


def adapter_reply(data: bytes) -> object:
    codec, data = choose(_CODECS, data)
    kind = AsciiAdapterReader if codec.adapter.format == "ascii" else HexAdapterReader
    is_marked = kind is HexAdapterReader or bool(codec.adapter.tail)

    def is_excused(whole: Reply, slow: Reply) -> bool:
        """A bare status that statuses= lacks may pass for the refusal with which it starts."""
        listed = codec.adapter.statuses.values()
        if whole.body or slow.body or whole.status in listed or slow.status not in listed:
            return False
        return str(whole.status).startswith(str(slow.status))

    def new() -> Feed:
        return kind(codec, by_silence=True).feed

    return first_reply(new, data, marked=is_marked, is_excused=is_excused)


TARGETS = {
    "ascii": Target(ascii_reply, numbered(_text(*case) for case in _ASCII)),
    "hex": Target(hex_reply, numbered(_packed(order, reply) for order, _, reply in _HEX)),
    "adapter": Target(adapter_reply, numbered(reply for _, reply in _ADAPTERS)),
}

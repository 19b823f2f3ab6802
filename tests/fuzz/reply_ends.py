"""Mech-Mind's replies that show no end, so that the client has to ask a question after them.

The device answers each question after the whole input. However the network stalls, a reply that
is well formed must be read whole. Any other may also be refused.
"""

from __future__ import annotations

import re
import struct
from collections import deque
from collections.abc import Callable
from functools import partial

from visionclient.mechmind import Adapter
from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires.adapter.codec import AdapterCodec
from visionclient.mechmind.wires.adapter.ends import require_provable_end
from visionclient.mechmind.wires.adapter.reader import (
    AdapterReader,
    AsciiAdapterReader,
    HexAdapterReader,
)
from visionclient.mechmind.wires.base import Reply, Request
from visionclient.mechmind.wires.tcp.ascii import AsciiReader

from .checks import Failed, Target, bytewise, choose, numbered, outcome

#: Cuts bytes into the pieces in which they arrive.
Cut = Callable[[bytes], list[bytes]]


def _whole(data: bytes) -> list[bytes]:
    return [data] if data else []


def _judge(read: Callable[[Cut], Reply | None], *, is_well_formed: bool) -> object:
    whole, slow = outcome(lambda: read(_whole)), outcome(lambda: read(bytewise))
    if is_well_formed:
        assert isinstance(whole, Reply) and slow == whole, (whole, slow)
    return whole or Failed(TimeoutError)


def _read_standard(version: str, command: int, data: bytes, cut: Cut) -> Reply | None:
    reader = AsciiReader(parse_version(version), lambda message: None)
    request = Request(command, command, False, {}, b"")
    pieces, questions = deque(cut(data)), 0
    while pieces:
        reader.feed(pieces.popleft())
        if reply := reader.take(request):
            return reply
        if reader.needs_question:
            reader.note_question()
            questions += 1
            assert questions <= len(data), "the questions never end"
            pieces += cut(b"901, 1101")
    return None


_FLOAT, _INTEGER = rb"-?[1-9]\d{0,3}(\.\d{1,6})?", rb"(0|[1-9]\d{0,4})"
_POINT = rb"(, ?%s){6}(, ?%s){2}" % (_FLOAT, _INTEGER)
#: Each command, the form of its well-formed replies, and one of them.
_STANDARD = [
    (101, rb"101, ?1\d{3}", b"101, 1102"),
    (102, rb"102, 1100, 1, 1, 0" + _POINT, b"102, 1100, 1, 1, 0, 1.5, 2, 3, 4, 5, 6, 7, 19"),
    (205, rb"205,2100,1,2,1(%s){2}" % _POINT, b"205,2100,1,2,1" + b",1.5,2,3,4,5,6,7,90" * 2),
]
_CASES = [(version, *case) for version in ("1.6", "1.7") for case in _STANDARD]


def unmarked_reply(data: bytes) -> object:
    (version, command, form, _), data = choose(_CASES, data)
    read = partial(_read_standard, version, command, data)
    return _judge(read, is_well_formed=bool(re.fullmatch(form, data)))


def _read_adapter(codec: AdapterCodec, data: bytes, cut: Cut) -> Reply | None:
    illegal = codec.adapter.statuses["illegal"]
    reader: AdapterReader
    if codec.adapter.format == "hex":
        reader, refusal = HexAdapterReader(codec), codec.hex_refusal(illegal)
    else:
        reader, refusal = AsciiAdapterReader(codec), b"%d" % illegal + b",0" * len(codec.filling)
    pieces = deque(cut(data))
    while pieces:
        if reply := reader.feed(pieces.popleft()):
            return reply
        if reader.undecided:
            reader.note_question()
            assert reader.questions <= 2, "the questions never end"
            pieces += cut(refusal)
    return None


_FIXED = rb"-?[1-9]\d{0,3}\.\d{4}"
_POSE = b",1.5000,2.0000,-3.0000,4.0000,5.0000,16.2500"
_ADAPTERS = [
    (Adapter(fixed_decimals=True), rb"0(,%s){6}" % _FIXED, b"0" + _POSE),
    (Adapter(fixed_decimals=False), rb"0(,%s){6}" % _FLOAT, b"0,1.5,2,3,4,5,16"),
    (
        Adapter(fixed_decimals=True, count=True, labels=True),
        rb"0,1(,%s){6},%s" % (_FIXED, _INTEGER),
        b"0,1" + _POSE + b",12",
    ),
    (
        Adapter(fixed_decimals=True, path="joints"),
        rb"0((,%s){6})+,?" % _FIXED,
        b"0" + _POSE * 2,
    ),
    (
        Adapter(format="hex", trigger=1, path="joints"),
        rb"(?s)\0\0(([\x3f-\x43\xbf-\xc3]...){6})+",
        struct.pack(">h12f", 0, *range(1, 13)),
    ),
]
_CODECS = [(AdapterCodec(adapter), form) for adapter, form, _ in _ADAPTERS]


def adapter_end(data: bytes) -> object:
    (codec, form), data = choose(_CODECS, data)
    require_provable_end(codec)
    read = partial(_read_adapter, codec, data)
    return _judge(read, is_well_formed=bool(re.fullmatch(form, data)))


TARGETS = {
    "unmarked_end": Target(unmarked_reply, numbered(seed for *_, seed in _CASES)),
    "adapter_end": Target(adapter_end, numbered(seed for *_, seed in _ADAPTERS)),
}

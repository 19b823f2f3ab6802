"""Capture files: the whole file, and the bytes inside well-formed packets."""

from __future__ import annotations

import io
import json
import struct

from tests.capture.files import Flow, pcap, pcapng
from visionclient.capture import reading
from visionclient.cli import decode

from .checks import Failed, Target, finite

_NEXT_SPEAKER, _LOST = b"|", b"~"


def capture_file(data: bytes) -> object:
    try:
        found = reading.read(io.BufferedReader(io.BytesIO(data)), 50)
    except ValueError as error:
        if "no pcap or pcapng" not in str(error):
            raise
        return Failed(ValueError)
    json.dumps(decode.as_json(found), allow_nan=False)
    return [(conversation.url, list(conversation)) for conversation in found]


def _packets(data: bytes) -> list[tuple[float, bytes]]:
    flow = Flow()
    for index, turn in enumerate(data.split(_NEXT_SPEAKER)):
        for place, piece in enumerate(turn.split(_LOST)):
            flow.send(piece, index % 2, lost=place % 2 == 1)
    return flow.packets


def conversation(data: bytes) -> object:
    """Whatever is said, a sound file is never refused."""
    found = capture_file(pcap(_packets(data)))
    assert not isinstance(found, Failed) and finite(found)
    return found or Failed(LookupError)


def _modbus(*bodies: str) -> bytes:
    frames = map(bytes.fromhex, bodies)
    return _NEXT_SPEAKER.join(struct.pack(">3HB", 1, 0, len(f) + 1, 1) + f for f in frames)


_TALKS = [
    b"101,1,0,1,1,2,3,4,5,6\r|101,1102,|102,1\r|601,4,102,1100,1,1,0,1,2,3,4,5,6,0,9,",
    b"100,1,0,2\r|100,1100,1,1,1,2,3,4,5,6,0,7\r|210,2\r|210,2100,1,0,1,2,3,4,5,6,1,0,9\r",
    struct.pack(">4i8xc2ic", 101, 1, 0, 0, b"|", 101, 1102, b"|")
    + struct.pack(">2ic5i6f2i", 205, 1, b"|", 205, 2100, 1, 1, 1, *range(1, 7), 0, 0),
    _modbus(
        *("10 0000 0005 0a 0001 0066 0000 0000 0001", "10 0000 0005", "03 0061 0014"),
        "03 28 0001 0007 0000 044c 0001 0001 0000" + "42c80000" * 6 + "0000",
    ),
    b"ACB,2001\r\n|ACB,2,1,2,0,3,0,0\r\n|LFA,5,A,0,0,0,0,0,0\r\n|1\r\n|"
    b"MGP,2007,A,0,Abs,0,0,0,0,0,0,,-1\r\n|2\r\nMGP,1,2,A,1,1,7,8,9\r\n",
    b"|Welcome to In-Sight(tm) 5603\r\nUser: |admin\r\n|Password: |\r\n|User Logged In\r\n|"
    b"GVL0\r\n|NoPart\r\n1\r\nPick;X+123.456;Y-020.500;C+090.000;\r\n|GO\r\n|1\r\n",
]
_FILES = [pcap(_packets(_TALKS[0])), pcapng(_packets(_TALKS[0]))]

TARGETS = {
    "capture_file": Target(capture_file, _FILES),
    "capture_conversation": Target(conversation, _TALKS),
}

"""Capture files: the whole file, the bytes inside well-formed packets, and live traffic."""

from __future__ import annotations

import contextlib
import io
import itertools
import json
import re
import struct

from tests.capture.files import Flow, pcap, pcapng
from tests.capture.plcs import POSE, S7, Melsec
from visionclient.capture import live, reading
from visionclient.capture.facts import KnownFacts
from visionclient.capture.register_block import Place
from visionclient.capture.tap import Event
from visionclient.cli import conversation as shown
from visionclient.cli import decode
from visionclient.cli.scenes import control_of
from visionclient.mechmind import Adapter
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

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
    for message in (message for conversation in found for message in conversation):
        assert "".join(shown.message_lines(message)).isprintable()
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


def live_traffic(data: bytes) -> object:
    """Each scheme's reader takes any bytes, since a tap does not recognise the protocol first."""
    said: list[object] = []
    facts = KnownFacts(place=Place(None), adapter=Adapter())
    for scheme in live.SCHEMES:
        judge = live.LiveJudge(scheme, ("192.0.2.20", 1), said.append, facts)
        judge.take(Event("open", 0.0, text="192.0.2.5"))
        for index, turn in enumerate(data.split(_NEXT_SPEAKER)):
            if turn == _LOST:
                judge.take(Event("gap", index))
            elif turn:
                judge.take(Event("data", index, from_device=index % 2 == 1, data=turn))
            judge.settle(index + 0.9)
        judge.finish(len(data), ended=True)
    return said or Failed(LookupError)


def scene_line(data: bytes) -> object:
    """A line is applied or refused with ValueError."""
    line, answers = data.decode("latin-1"), []
    if re.search(r"parts\s+\S{4}", line, re.IGNORECASE):
        return Failed(ValueError)  # So many parts only take time.
    for sim in (MechMindSim(), AlignPlusSim(), FeedWareSim()):
        with contextlib.suppress(ValueError):
            answers.append(control_of(sim).apply(line))
        sim.faults.clear()
    return answers or Failed(ValueError)


def _turns(flow: Flow) -> bytes:
    """Return what both sides of a flow say, with the sign for the next speaker in between."""
    packets = [packet for _, packet in flow.packets if packet[40:]]
    speakers = itertools.groupby(packets, key=lambda packet: packet[12:16])
    return _NEXT_SPEAKER.join(b"".join(one[40:] for one in group) for _, group in speakers)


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
_TALKS += [
    _turns(Melsec(300).run(102, 0, 1100, 1, 1, 0).read(104, *POSE)),
    _turns(
        S7(db=10)
        .read(0, struct.pack(">Bx4h", 1, 102, 0, 0, 1))
        .write_bit(194, 1)
        .write(200, struct.pack(">4h6f", 1100, 256, 1, 0, *range(1, 7)))
    ),
    b"SO0\r\nRFa.job\r\n|1\r\n1\r\na.job\r\n8\r\nABCDEF01\r\n6EA1\r\n|EV 1\r\n|1\r\n2\r\nab\r\n|"
    b"WI\r\n2\r\nAB\r\n0000\r\nGet FileList\r\n|-3\r\n1\r\n1\r\na.job\r\n",
]
_SCENE_LINES = [
    b"part 500 20 250 90 0 180 label=2 custom=1.5,2",
    b"waypoint 1 2 3 4 5 6 pick=yes motion=linear joints=1,2,3,4,5,6",
    b"outputs 1,3 2 # Two picks.",
    b'cell A1 "two words"',
    b"fault status 1003 on=102 skip=2",
    b"recipe 3",
]
_FILES = [pcap(_packets(_TALKS[0])), pcapng(_packets(_TALKS[0]))]

TARGETS = {
    "capture_file": Target(capture_file, _FILES),
    "capture_conversation": Target(conversation, _TALKS),
    "capture_live": Target(live_traffic, _TALKS),
    "scene_line": Target(scene_line, _SCENE_LINES),
}

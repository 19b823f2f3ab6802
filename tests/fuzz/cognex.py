"""The wires that carry lines: AlignPlus's two, Telnet, Native Mode and feedWare's stream."""

from __future__ import annotations

import binascii
import math
import re
import struct
from itertools import product
from typing import Any

from tests.calls import within
from visionclient import InSight, ProtocolError, Retry
from visionclient.alignplus import Alignment
from visionclient.alignplus import wire as alignplus
from visionclient.alignplus.requests import CommandBuilder
from visionclient.feedware import codec as tasks
from visionclient.feedware.wire import StreamingWire
from visionclient.insight import CameraImage
from visionclient.insight.codec import Telnet, read_xml
from visionclient.insight.wire import NativeWire
from visionclient.link.lines import Lines, read_integer, read_number, read_numbers
from visionclient.link.tcp import TcpLink

from .checks import (
    NOWHERE,
    Failed,
    Playback,
    Target,
    bytewise,
    choose,
    either_way,
    journal,
    numbered,
    outcome,
)

_BUILD, _HOME = CommandBuilder(None, "utf-8"), (0, 0, 0)
_PART = _BUILD.part("P")
_EXCHANGES = [
    (_BUILD.set_up("ACB", 2000), b"ACB,2,4,5,0,6,0,0"),
    (_BUILD.set_up("AC", 0, _HOME), b"AC,2,4,5,0,6,0,0"),
    (_BUILD.set_up("IC", 4, _HOME), b"IC,1,P"),
    (_BUILD.find(6, _PART, _HOME), b"9\r\nLF,1,9,P"),
    (_BUILD.compute(_BUILD.pose(7), _PART, _HOME), b"9\r\nGP,1,9,P,4,5,0,6,0,0"),
    (_BUILD.compute(_BUILD.poses(7, "abs", None, False), _PART, _HOME), b"MGP,1,9,P,1,1,4,5,6"),
    (_BUILD.compute(_BUILD.poses(7, "abs", [3, 1], True), _PART, _HOME), b"MGP,1,9,P,2,1,-61008"),
    (_BUILD.compute(_BUILD.measurement(7), _PART, None), b"9\r\nMEA,1,9,P,1,2,2.5,7"),
]
_GPA = _BUILD.compute(_BUILD.pose(7), _PART, _HOME, asynchronous=True)


def _camera_on(wire: NativeWire) -> InSight:
    settings: Any = InSight.telnet("127.0.0.1", 1, timeout=1000, retry=Retry(1))._settings
    return InSight(settings, wire)


def lines(data: bytes) -> object:
    def read(pieces: list[bytes]) -> list[bytes]:
        splitter = Lines()
        whole = [line for piece in pieces for line in splitter.feed(piece)]
        return [*whole, bytes(splitter.partial)]

    expected = re.split(b"\r\n|\r|\n", data)
    assert either_way(read, data) == expected
    fields = expected[0].split(b",")
    outcome(lambda: read_integer(fields[0]))
    numbers = outcome(lambda: read_numbers(fields))
    assert numbers == outcome(lambda: list(map(read_number, fields)))
    return numbers


def alignplus_result(data: bytes) -> object:
    (request, _), data = choose(_EXCHANGES, data)

    def read(pieces: list[bytes]) -> Any:
        wire = alignplus.AlignPlusWire(*NOWHERE, journal(), None, None)
        vars(wire)["link"] = Playback(pieces)
        return wire.exchange(request, within(math.inf))

    return either_way(read, data)


def alignplus_inbox(data: bytes) -> object:
    """Some lines overtake the token, and the others follow it."""
    overtaking, data = choose(range(4), data)
    inbox = alignplus.AlignPlusWire(
        *NOWHERE, journal(), link := TcpLink(*NOWHERE, journal()), None
    ).inbox
    assert inbox
    link.connected, came = True, Lines().feed(data)
    inbox.expect()
    for line in came[:overtaking]:
        inbox._take(line)
    pending = inbox.register(_GPA, 9, within(math.inf), lambda outcome: outcome)
    for line in came[overtaking:]:
        inbox._take(line)
    found = outcome(lambda: pending.result(0))
    if not isinstance(found, Failed):
        assert isinstance(found, Alignment) and (found.token, found.part_id) == (9, "P")
    return found


def telnet(data: bytes) -> object:
    text = either_way(lambda pieces: b"".join(map(Telnet().feed, pieces)), data)
    assert text == data or b"\xff" in data
    assert Telnet().feed(data.replace(b"\xff", b"\xff\xff")) == data
    return text


def login(data: bytes) -> object:
    """A prompt has no end, so where a line holds more than one, the reads decide what is seen."""

    def read(pieces: list[bytes]) -> bool:
        NativeWire(Playback(pieces), (b"admin", b"s3cret"), b"\r\n", "latin-1").begin(
            within(math.inf)
        )
        assert b"user logged in" in Telnet().feed(data).lower()
        return True

    outcome(lambda: read([data]))
    return outcome(lambda: read(bytewise(data)))


_PROOF = b"1\r\nZ1\r\n2\r\n3\r\n00-d0-24-00-00-01\r\nMay 5\r\n1\r\n"  # The answers to GI and GO.
_CALLS: list[tuple[Any, bytes]] = [
    (lambda camera: camera.get_float("M016"), b"1\r\n-1.500\r\n"),
    (lambda camera: camera.get_value("L000"), b"1\r\nCalib1;C090.000\r\n" + _PROOF),
    (lambda camera: camera.get_value("A0"), b"1\r\nLOT42\r\n\r\n1\r\n" + _PROOF),
    (lambda camera: camera.online(), b"0\r\n"),
    (lambda camera: camera.trigger(wait=False), b"\xff\xfd\x01\r\n1\r\n"),
    (lambda camera: camera.job_id(), b"1\r\n12\r\n"),
    (lambda camera: camera.info(), b"1\r\nZ1\r\n2\r\n3\r\n00:d0\r\nMay 5\r\n1\r\n"),
    (lambda camera: camera.info(), b"1\r\nBuild:5\rMAC:4\rMonitor:3\rFirmware:2\rSerial:1\r0\r"),
    (lambda camera: camera.files(), b"1\r\n2\r\na.job\r\nproc.set\r\n"),
    (lambda camera: camera.evaluate("f"), b"1\r\n36\r\n<Float>1</Float>\r\n<String>a</String>\r\n"),
    (lambda camera: camera.read_file("a"), b"1\r\na\r\n8\r\nABCDEF01\r\n6EA1\r\n"),
    (lambda camera: camera.read_file("a"), b"1\r\na\r\n4\r\nABCDEF01\r\n6EA1\r\n"),
]
_NATIVE = list(
    product(((NativeWire, False), (StreamingWire, False), (StreamingWire, True)), _CALLS)
)


def native(data: bytes) -> object:
    ((kind, streaming), (call, _)), data = choose(_NATIVE, data)

    def read(pieces: list[bytes]) -> Any:
        wire = kind(Playback(pieces), (b"", b""), b"\r\n", "utf-8")
        vars(wire).update(_streaming=streaming, in_step=lambda: True)
        wire.link.connected = True
        return call(_camera_on(wire))

    return either_way(read, data)


def transfer(data: bytes) -> object:
    """Any bytes come back from a sound block, and a block with one digit changed is refused."""
    digits = binascii.hexlify(data).upper()

    def read(text: bytes) -> bytes:
        lines = [text[at : at + 80] for at in range(0, len(text), 80)]
        reply = [b"1", b"%d" % len(text), *lines, b"%04X" % binascii.crc_hqx(digits, 0), b""]
        wire = NativeWire(Playback([b"\r\n".join(reply)]), None, b"\r\n", "utf-8")
        vars(wire).update(in_step=lambda: True)
        wire.link.connected = True
        return _camera_on(wire).read_settings()

    assert read(digits) == data
    changed = (b"1" if digits.startswith(b"0") else b"0") + digits[1:]
    assert outcome(lambda: read(changed)) == Failed(ProtocolError)
    return data


def bitmap(data: bytes) -> object:
    image = outcome(lambda: CameraImage(data), ValueError)
    if not isinstance(image, Failed):
        assert len(image._pixels().tobytes()) == image.width * image.height * (
            3 if image.colour else 1
        )
        assert image._repr_png_().endswith(b"IEND\xae\x42\x60\x82")
    return image


def xml(data: bytes) -> object:
    """The text that EV answers."""
    return outcome(lambda: read_xml(data.decode("utf-8", "backslashreplace"), "EV"))


def feedware(data: bytes) -> object:
    picks, line = choose((True, True, True, False), data)
    if not picks:
        return outcome(lambda: tasks.read_angle(line.decode("latin-1"), 1))
    pick = outcome(lambda: tasks.read_pick(line))
    if pick and not isinstance(pick, Failed):
        assert all(abs(value) < 1000 for pose in pick.poses for value in pose)
        assert all(tasks.may_become_task(line.strip()[:end]) for end in range(8))
    return pick


_RESULTS = b"LFA,1,8,Q\r\nGPA,1,9,P,4,5,0,6,0,0\r\nMEAA,-61008,10,R\r\n"
_GREETING = b"\xff\xfb\x01Welcome to In-Sight(tm) 5603 Session 0\r\nUser: "
_POSITION = b"X+012.500;Y-100.250;C+090.000;"
_TASKS = [b"NoPart", b"Pick;" + _POSITION, b"Pick;N2;" + _POSITION * 2, b"Calib1;C090.000"]
_BITMAPS = [
    struct.pack("<2sI4xIIiiHH16xI4x", b"BM", 70, 62, 40, 1, 2, 1, bits, 2) + bytes(range(16))
    for bits in (8, 24, 32)
]

TARGETS = {
    "lines": Target(lines, [b"1,-2.5,3e2\r\n\r\nab\rc\nd", b"7.0\n"]),
    "alignplus": Target(alignplus_result, numbered(reply + b"\r\n" for _, reply in _EXCHANGES)),
    "alignplus_inbox": Target(alignplus_inbox, numbered([_RESULTS] * 4)),
    "telnet": Target(telnet, [_GREETING, b"a\xff\xff\xff\xfa\x18\xff\xff\xff\xf0\xff\xf1b"]),
    "login": Target(
        login,
        [
            _GREETING + b"Password: User Logged In\r\n",
            _GREETING + b"admin\r\nPassword: s3cret\r\nUser Logged In\r\n",
        ],
    ),
    "native": Target(
        native, numbered(b"NoPart\r\n" * streams + reply for (_, streams), (_, reply) in _NATIVE)
    ),
    "transfer": Target(transfer, [bytes(range(41)), bytes(40)]),
    "bitmap": Target(bitmap, _BITMAPS),
    "xml": Target(
        xml,
        [
            b"<Float>-1.5e2</Float><String>a &amp; &#176;</String>",
            b'<?xml version="1.0"?>\n<Cell ID="A1"><String><![CDATA[<]]></String></Cell>',
        ],
    ),
    "feedware": Target(feedware, numbered(_TASKS)),
}

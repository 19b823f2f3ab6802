"""The register map in a Siemens or a Mitsubishi PLC, from frames that are written by hand."""

import struct

import pytest

from tests.capture.plcs import POSE, S7, Melsec
from visionclient import MechMind, Pose, connect
from visionclient.capture import decode

TARGET = Pose(100, 200, 300, 180, 0, -90)


@pytest.mark.parametrize("serial", [False, True], ids=["3E", "4E"])
def test_the_base_of_a_mitsubishi_plc_is_found(talk, serial):
    plc = Melsec(2500, serial).read(-200, 1, 101, 7).run(101, 0, 1102)
    conversation = talk(plc.run(102, 1102, 1100, 1, 1, 0).read(104, *POSE).close())
    assert [(m.request, m.status) for m in conversation] == [("101,1,0,0", 1102), ("102,1", 1100)]
    assert conversation[1].poses == (TARGET,)
    assert conversation.url == "mechmind+melsec://192.0.2.20:5007?base=2500"
    assert isinstance(connect(conversation.url, version="2.1"), MechMind)


def test_a_mitsubishi_plc_that_refuses_or_answers_wrongly(talk):
    plc = Melsec(0).run(101, 0, 1102).exchange(0x0401, 100, 4, b"", b"\x56\xc0")
    refusal, short = talk(plc.exchange(0x0401, 100, 4, b"", bytes(4))).findings
    assert "0xC056" in refusal.finding and "2 bytes, not 8" in short.finding


def parameters(trigger, command):
    return struct.pack(">Bx5h", trigger, command, 0, 0, 1, 0).ljust(200, b"\0")


def test_the_vision_system_that_polls_an_s7_block(talk):
    plc = S7(db=20).read(0, parameters(0, 0)).read(0, parameters(1, 101))
    plc.write_bit(194, 1).write(200, struct.pack(">h", 1102)).read(0, parameters(0, 101))
    plc.write_bit(194, 0).write_bit(198, 1).read(0, parameters(0xF1, 102)).write_bit(194, 1)
    plc.write(208, struct.pack(">6f", *TARGET)).write(200, struct.pack(">hBx2h", 1100, 1, 1, 0))
    plc.read(0, parameters(0xF0, 102)).read(0, parameters(1, 206)).write_bit(194, 1)
    plc.write(1328, struct.pack(">64h", 3, 5, *[-1] * 62)).write(200, struct.pack(">h", 2102))
    trigger, fetch, outputs = conversation = talk(plc.close())
    assert (trigger.status, fetch.poses, outputs.value) == (1102, (TARGET,), "3, 5")
    assert conversation.url == "mechmind+s7://192.0.2.20:102?db=20&rack=0&slot=2"
    assert conversation.settings["outputs_at_byte"] == 1328
    assert conversation.findings == conversation.failures == ()


def test_a_controller_of_an_s7_block_and_a_refusal(talk):
    plc = S7(db=10).write(2, struct.pack(">5h", 103, 0, 0, 1, 2)).write_bit(0, 1)
    plc.read(194, struct.pack(">Bx3h", 1, 0, 0, 1107))
    conversation = talk(plc.exchange(plc.job(4, 2, 0, 2), b"", b"", b"\x81\x04").close())
    assert (conversation[0].request, conversation[0].status) == ("103,1,2", 1107)
    assert "0x8104" in conversation.findings[0].finding


@pytest.mark.parametrize(
    ("plc", "protocol"),
    [
        (S7(db=1).write(0, b"\x00\x01\x00\x37").read(200, struct.pack(">h", 1102)), "S7"),
        (Melsec(0).write(500, 1, 101).read(600, 1102), "Mitsubishi MC"),
    ],
)
def test_another_plc_is_read_and_not_taken_for_a_vision_system(saved, plc, protocol):
    capture = decode(saved(plc.close()))
    assert len(capture) == 0 and f"is {protocol}, and was read" in capture.cause


def test_several_items_in_one_read_with_lengths_in_bits(talk):
    plc = S7(db=10).write(2, struct.pack(">5h", 103, 0, 0, 1, 2)).write_bit(0, 1)
    items = [plc.job(4, 1, 194, 1), plc.job(4, 5, 196, 1), plc.job(4, 5, 200, 1)]
    values = bytes.fromhex("ff03 0001 01 00  ff05 0010 0000  ff05 0010 0453")
    plc.exchange(b"\x04\x03" + b"".join(item[2:] for item in items), b"", values)
    (message,) = talk(plc.close())
    assert (message.status, message.finding) == (1107, "")

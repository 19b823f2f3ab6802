"""`decode` names the right cause, drops no command, and gives no URL for another protocol."""

import struct

import pytest

from tests.capture.files import Flow, pcap
from tests.capture.plcs import Modbus
from visionclient.capture import decode, packets

TRIGGER = b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r"
BANNER = b"Welcome to In-Sight(tm) 5603 Session 0\r\nUser Logged In\r\n"


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r", b"\0", b"\r\0"])
def test_a_camera_is_found_by_lower_case_commands_in_mid_session(talk, end):
    flow = Flow(23, opened=False).talk(b"sw8" + end, b"1\r\n", b"gvf006" + end, b"1\r\n4.5\r\n")
    conversation = talk(flow)
    assert [(m.command, m.status, m.value) for m in conversation] == [
        ("SW", 1, ""),
        ("GV", 1, "4.5"),
    ]
    assert conversation.url == "insight+telnet://192.0.2.20:23"


@pytest.mark.parametrize("line", [b"go", b"ev GetCellValue(A1)", b"Put Live 0", b"lfa.job", b"rb"])
def test_a_camera_is_found_by_any_command(talk, line):
    assert len(talk(Flow(23, opened=False).talk(line + b"\r\n", b"-6\r\n"))) == 1


def only_the_robot():
    return Flow(opened=False).send(TRIGGER[0]).send(b"102,1\r").packets


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pcap([]), "no packets"),
        (pcap(Flow().close().packets), "No packet in it has TCP data"),
        (pcap(only_the_robot()), "only one direction"),
        (pcap(Flow().send(TRIGGER[0]).close().packets), "no reply came"),
        (pcap(Flow().talk(TRIGGER[0], b"101;1102\r").packets), "They are malformed"),
        (pcap(Flow().talk(b"TA,6\r\n", b"OK\r\n").packets), "like those of AlignPlus"),
        (pcap(Flow(80).talk(b"GET / HTTP/1.1\r\n", b"HTTP/1.1 200\r\n").packets), "No command of"),
        (pcap(Modbus().read(0, 5).packets), "is Modbus TCP, and was read"),
        (pcap(Flow().talk(*TRIGGER, *TRIGGER).packets, snap=56), "snapshot length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_why_nothing_was_found(saved, data, cause):
    capture = decode(saved(data))
    assert len(capture) == 0 and cause in capture.cause
    assert ("both directions" in capture.cause) == (cause == "only one direction")


def modbus_reply(reply):
    plc = Modbus().run(101, 0, 1102).send(struct.pack(">3H2B2H", 0, 0, 6, 9, 3, 100, 2))
    return plc.answer(bytes.fromhex(reply)).close()


@pytest.mark.parametrize(
    ("flow", "finding"),
    [
        (modbus_reply("0000 0000 0005 09 03 02 0000"), "1 registers, not 2"),
        (modbus_reply("0000 0000 0005 09 03 40 0000"), "malformed"),
        (modbus_reply("0000 0000 0007 09 04 04 00000000"), "another function"),
        (modbus_reply("0005 0000 0007 09 03 04 00000000"), "number of no request"),
        (modbus_reply("4854 5450 2f31 2e31"), "no Modbus TCP frame"),
        (modbus_reply("0000 0000 0007 09 03"), "is cut"),
        (Flow().talk(*TRIGGER, b"102,1\r", b"what?\r").close(), "would refuse"),
        (Flow(23).answer(BANNER).talk(b"GO\r\n", b"1").close(), "no line end"),
        (Flow(23).answer(BANNER).talk(b"SW8\r\n", b"done\r\n").close(), "where a status"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_reply_is_called_so(talk, flow, finding):
    (message,) = talk(flow).findings
    assert message.meaning == "the reply cannot be read" and finding in message.finding


def test_a_token_without_its_result_is_not_called_silence(talk):
    flow = Flow(7890).talk(b"TA,6\r\n", b"TA,1\r\n", b"LF,5,A,0,0,0,0,0,0\r\n", b"7\r\n")
    assert talk(flow.close())[1].meaning == "only a token came"


def test_commands_after_a_file_or_an_expression_are_kept(talk):
    write = b"WF\r\na.job\r\n8\r\nABCDEF01\r\n6EA1\r\nGO\r\n"
    flow = Flow(23).answer(BANNER).talk(write, b"1\r\n0\r\n")
    flow.talk(b"EV 1\r\nGF\r\n", b"1\r\n16\r\n<Float>1</Float>\r\n1\r\na.job\r\n", b"SO1")
    assert [m.command for m in talk(flow.close())] == ["login", "WF", "GO", "EV", "GF", "SO"]


def test_an_unanswered_command_is_kept_on_its_own_connection_and_before_the_first_answer(talk):
    flow = Flow().talk(*TRIGGER).close()
    Flow(packets=flow.packets, own=61001).send(b"102,1\r").close()
    assert [message.meaning for message in talk(flow)][1] == "no reply came"
    plc = Modbus().run(103, 0, 0).run(101, 0, 1102)
    assert [(m.command, m.status) for m in talk(plc)] == [("103", None), ("101", 1102)]


@pytest.mark.parametrize(
    "flow",
    [
        Flow(3000).talk(
            b"HEB,1\r\n", b"HEB,1\r\n", b"TA,1\r\n", b"1\r\n", b"HE,1,1,2,0,3,0,0\r\n", b"HE,1\r\n"
        ),
        Flow(3000).talk(b"GP,1,Abs,1,2,0,3,0,0\r\n", b"GP,1,1,2,0,3,0,0\r\n"),
        Flow().talk(*TRIGGER, b"102,1\r", b"102,1100,1,400.5,20,300,180,0,90\r"),
        Flow(23).answer(b"User logged in\r\n").talk(b"status\r\n", b"running\r\n"),
        Flow(23).answer(b"NoPart\r\n"),
    ],
    ids=["no target ID", "no part ID", "another page", "another login", "another stream"],
)
def test_a_related_protocol_gets_no_url(saved, flow):
    capture = decode(saved(flow.close()))
    assert capture[0].url == "" and "related protocol" in capture.notes[0]


def test_the_number_of_packets_has_a_limit(saved, monkeypatch):
    monkeypatch.setattr(packets, "MAX_PACKETS", 5)
    capture = decode(saved(Flow().talk(*TRIGGER, *TRIGGER)))
    assert (capture.packets, len(capture[0])) == (5, 1) and "first 5 packets" in capture.notes[0]

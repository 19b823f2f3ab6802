"""What the judge says of a controller's program: each rule, and the sound program next to it."""

import struct
from unittest.mock import Mock

import pytest

from tests.capture.files import ACK, DEVICE, FIN, ROBOT, Flow
from tests.capture.plcs import POSE, Modbus
from visionclient.alignplus import Application
from visionclient.errors import ProtocolError, ReplyTimeout, StatusError
from visionclient.insight.codec import LINES
from visionclient.insight.wire import NativeWire
from visionclient.sim import AlignPlusSim

ZEROS = ",0" * 6
POINT = ",1,2,3,4,5,6,0,0"
MECH_MIND = {
    "trigger": (f"101,1,0,0{ZEROS}", "101,1102"),
    "trigger_2": (f"101,2,0,0{ZEROS}", "101,1102"),
    "refused": (f"101,1,0,0{ZEROS}", "101,1001"),
    "refused_short": ("101,1,0,0", "101,1006"),
    "busy": (f"101,1,0,0{ZEROS}", "101,1007"),
    "recipe": ("103,1,2", "103,1107"),
    "box": ("501,1,120,80,40", "501,1108"),
    "page": ("102,1", f"102,1100,0,1,0{POINT}"),
    "last": ("102,1", f"102,1100,1,1,0{POINT}"),
    "empty": ("102,1", "102,1002"),
    "slow": ("102,1", "102,1019"),
    "not_run": ("102,1", "102,1020"),
    "plan": ("201,1,10,20,30,0,60,0,400,0,500,180,0,0", "201,2103"),
    "blind_plan": (f"201,0{ZEROS}", "201,2103"),
    "zero_plan": (f"201,1{ZEROS}{ZEROS}", "201,2103"),
    "metres": ("201,1,10,20,30,0,60,0,0.4,0,0.5,180,0,0", "201,2103"),
    "radians": ("201,1,0.1,-1.5,2,0,1,0,400,0,500,180,0,0", "201,2103"),
    "path_page": ("205,2", f"205,2100,0,1,0{POINT}"),
    "zero_page": ("205,2", f"205,2100,0,1,0{ZEROS},0,0"),
    "path_end": ("205,2", f"205,2100,1,1,1{POINT}"),
    "outputs": ("206,4", "206,2102" + ",-1" * 64),
    "branch": ("203,5,1", "203,2022"),
    "stop": ("202", "202,2104"),
    "short": ("501,1,120", "501,3002"),
}


def verdict(conversation):
    failures = [remark.rule.upper() for remark in conversation.failures]
    return " ".join(failures + [remark.rule for remark in conversation.notes])


def mech_mind(steps, **options):
    flow = Flow(**options)
    for step in steps.split():
        flow.talk(*(f"{text}\r".encode() for text in MECH_MIND[step]))
    return flow


@pytest.mark.parametrize(
    ("steps", "expected"),  # A failure is in capitals.
    [
        ("recipe box trigger page last trigger last", ""),
        ("trigger slow last", ""),
        ("trigger busy last", ""),
        ("trigger recipe trigger last", ""),
        ("trigger_2 recipe trigger last", ""),
        ("recipe trigger recipe last", ""),
        ("trigger recipe last", "LATE_SETTING"),
        ("refused_short not_run", "NO_TRIGGER"),
        ("trigger box last", "LATE_SETTING"),
        ("trigger page trigger last", "page_left"),
        ("plan path_page path_end outputs", ""),
        ("plan path_page plan path_end", "PAGE_LEFT"),
        ("plan path_page", "PAGE_LEFT"),
        ("plan path_page stop", ""),
        ("plan zero_page", ""),
        ("not_run", "NO_TRIGGER"),
        ("trigger_2 not_run", "NO_TRIGGER"),
        ("last", "no_trigger"),
        ("plan last", ""),
        ("trigger last empty", "NO_TRIGGER"),
        ("trigger empty empty", "no_trigger"),
        ("trigger last refused last", "NO_TRIGGER"),
        ("branch", "NO_TRIGGER"),
        ("plan outputs path_end", "OUTPUTS_BEFORE_PATH"),
        ("blind_plan path_end", "no_position"),
        ("zero_plan path_end", "NO_POSITION"),
        ("metres path_end", "metres"),
        ("radians path_end", "radians"),
        ("short", "MALFORMED"),
    ],
)
def test_mech_mind(talk, steps, expected):
    assert verdict(talk(mech_mind(steps).close())) == expected


def test_what_lies_outside_the_capture_is_no_failure(talk):
    assert verdict(talk(mech_mind("not_run last", opened=False))) == ""
    assert verdict(talk(mech_mind("plan path_page"))) == ""
    packets = mech_mind("trigger last trigger empty").close().packets
    assert verdict(talk(packets[:7] + packets[9:])) == ""


def test_a_late_reply_stays_with_its_own_command(talk):
    flow = mech_mind("trigger").send(b"102,1\r").send(b"103,1,2\r", after=3)
    conversation = talk(flow.answer(b"102,1002\r").answer(b"103,1107\r").close())
    assert [message.status for message in conversation] == [1102, 1002, 1107]
    assert (verdict(conversation), conversation.findings) == ("NOT_WAITED", ())


def test_hex_commands_in_one_packet(talk):
    first, second = (struct.pack(">3i52x", 103, 1, recipe) for recipe in (1, 2))
    conversation = talk(Flow().talk(first + second, struct.pack(">2i", 103, 1107) * 2).close())
    assert [message.request for message in conversation] == ["103,1,1", "103,1,2"]
    assert (verdict(conversation), conversation.findings) == ("NOT_WAITED", ())


def test_a_status_command_may_prove_the_end_of_an_unmarked_reply(talk):
    flow = Flow().talk(b"102,1\r", b"102,1100,1,1,0,1,2,3,4,5,6,1", b"901\r", b"2,100901,1101")
    fetch, status = conversation = talk(flow.close())
    assert (fetch.value, status.status) == ("labels 12", 1101)
    assert (conversation.failures, conversation.findings) == ((), ())


def test_a_trigger_that_stays_high(talk):
    plc = Modbus().write(0, 1, 101, 0, 0, 1).read(97, 1, 0, 0, 1102)
    conversation = talk(plc.write(0, 1, 102, 0, 0, 1).read(97, 1, 0, 0, 1102).close())
    assert verdict(conversation) == "NO_EDGE" and conversation.failures[0].request == "102,1"


def test_a_command_that_is_written_long_before_its_trigger(talk):
    plc = Modbus().run(101, 0, 1102).write(1, 102).read(100, 1102)
    assert verdict(talk(plc.close())) == ""


def test_a_plc_may_hold_one_command_ready_and_then_need_another(talk):
    plc = Modbus().write(1, 101, 0, 0, 1).read(97, 0, 0, 0, 0).write(1, 103, 0, 0, 1, 2)
    assert verdict(talk(plc.run(103, 0, 1107).close())) == "no_edge"


def test_a_plc_that_never_raises_the_trigger(talk):
    plc = Modbus().write(1, 101, 0, 0, 1).read(97, 0, 0, 0, 1102).write(1, 102).read(100, 1102)
    assert verdict(talk(plc.close())).startswith("NO_EDGE")


def test_a_plc_that_waits_for_ever_behind_a_high_trigger(talk):
    plc = Modbus().write(0, 1, 101, 0, 0, 1).read(97, 1, 0, 0, 1102).write(0, 1, 102, 0, 0, 1)
    for _ in range(150):
        plc.read(97, 1, 0, 0, 1102)
    assert verdict(talk(plc)) == "no_edge"


def test_a_path_that_the_device_cuts_off_is_no_fault_of_the_program(talk):
    flow = mech_mind("plan path_page")
    flow._packet(1, b"", FIN | ACK)
    assert verdict(talk(flow.close())) == "page_left"


def test_a_trigger_before_the_last_status(talk):
    plc = Modbus().write(0, 1, 101, 0, 0, 1).write(0, 0).run(102, 0, 1100, 1, 1, 0).read(104, *POSE)
    assert verdict(talk(plc.close())) == "NOT_WAITED"


def test_a_path_whose_flag_asks_for_more(talk):
    plc = Modbus().run(201, 0, 2103).run(205, 2103, 2100, 0, 1, 0).read(104, *POSE)
    assert verdict(talk(plc.close())) == "PAGE_LEFT no_position"


LFA = b"LFA,5,A,0,0,0,0,0,0\r\n", b"1\r\n"
GP = b"GP,2007,A,Abs,0,0,0,0,0,0\r\n", b"2\r\nGP,1,2,A,1,2,0,3,0,0\r\n"


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (b"LFA,1,1,A\r\n", b"", ""),
        (b"", b"LFA,1,1,A\r\n", "FINDS_NOT_ENDED"),
        (b"", b"", "finds_not_ended"),
        (b"LFA,-53002,1,A\r\n", b"", "FAILED_FIND"),
    ],
)
def test_a_pose_and_its_find(talk, before, after, expected):
    flow = Flow(7890)
    results = Flow(7891, flow.packets, own=61001, hosts=(DEVICE, ROBOT))
    flow.talk(*LFA)
    results.send(before)
    flow.talk(*GP)
    results.send(after)
    assert verdict(talk(flow.close())) == expected


ONE_STATION = Application.from_text(AlignPlusSim.ALIGNMENT)  # 7 needs 5 and 6.


@pytest.mark.parametrize(
    ("finds", "alone", "with_application"),  # A find is its EncodedID and its status.
    [
        ("1005:1 6:1", "", ""),
        ("1005:1 6:1 10:-103002", "failed_find", ""),
        ("1005:1 6:1 10:late", "finds_not_ended", ""),
        ("1005:1 6:-63002 10:1", "failed_find", "FAILED_FIND"),
        ("1005:1 6:late 10:1", "finds_not_ended", "FINDS_NOT_ENDED"),
        ("1005:1 6:-63002", "FAILED_FIND", "FAILED_FIND"),
        ("1005:1 6:late", "FINDS_NOT_ENDED", "FINDS_NOT_ENDED"),
        ("6:1", "", "no_find"),
    ],
)
def test_stations_that_share_a_part_id(talk, finds, alone, with_application):
    flow = Flow(7890)
    results = Flow(7891, flow.packets, own=61001, hosts=(DEVICE, ROBOT))
    late = b""
    for token, find in enumerate(finds.split(), 10):
        step, status = find.split(":")
        flow.talk(f"LFA,{step},A{ZEROS}\r\n".encode(), b"%d\r\n" % token)
        if status == "late":
            late = b"LFA,1,%d,A\r\n" % token
        else:
            results.send(f"LFA,{status},{token},A\r\n".encode())
    flow.talk(*GP)
    results.send(late)
    flow.close()
    assert verdict(talk(flow)) == alone
    assert verdict(talk(flow, application=ONE_STATION)) == with_application


def test_the_next_find_on_another_connection_is_not_held_against_a_pose(talk):
    find = b"LF,6,A,0,0,0,0,0,0\r\n", b"1\r\nLF,1,1,A\r\n"
    finder = Flow(7890)
    aligner = Flow(7890, finder.packets, own=61001)
    finder.talk(*find)
    aligner.talk(*GP)
    finder.talk(*find, *find).close()
    assert verdict(talk(aligner.close())) == ""


@pytest.mark.parametrize(
    ("turns", "expected"),
    [
        (GP, "no_find"),
        ((b"TA,5\r\nTA,6\r\n", b"TA,1\r\nTA,1\r\n"), "NOT_WAITED"),
        ((b"TT,6,1\r\n", b"TT,-1003\r\n"), "MALFORMED"),
        ((b"LF,5,A,0,0,0,0,0,0\r\n", b"1\r\nLF,-51008,1,A\r\n"), "finder_busy"),
        ((b"TTR,10\r\n", b"TTR,1\r\n", b"IC,3,0,0,0,0,0,0,0\r\n", b"IC,1\r\n"), ""),
    ],
)
def test_alignplus(talk, turns, expected):
    conversation = talk(Flow(7890).talk(*turns).close())
    assert verdict(conversation) == expected
    assert conversation.url or expected == "MALFORMED"


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("SW8>1>GVC007>1|20", ""),
        ("SE8>1>GVC007>1|20", "read_too_early"),
        ("SW8|GVC007>1|1|20", "NOT_WAITED"),
        ("GVC007>1|one>GI|GO>two|1|a|b|c|d|e|f|1", ""),
        ("GO>1>LFa.job>-2", "LOAD_WHILE_ONLINE"),
        ('SO0>1>LFb.job>-2>SO1>1>SM"Start"0>1', "WRONG_JOB"),
        ("SIT0120>1", "feeder_left_running"),
        ("SIT0120>1>SIT0121>1", ""),
        ("GO>1>XY>0", "unknown_command"),
    ],
)
def test_in_sight(talk, script, expected):
    turns = [turn.replace("|", "\r\n").encode() + b"\r\n" for turn in script.split(">")]
    conversation = talk(Flow(23).talk(*turns).close())
    assert (verdict(conversation), conversation.findings) == (expected, ())


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("GF", "1|a.job"),
        ("GF", "-2"),
        ("GF", "2"),
        ("GF", "+1|a.job"),
        ("GF", "one"),
        ("GF", "1"),
        ("GO", "0"),
        ("GO", "7"),
        ("SO1", "1"),
        ("SO1", " 1 "),
        ("SO1", "01"),
        ("SO1", "-5"),
    ],
)
def test_a_cameras_reply_is_a_finding_just_if_the_client_refuses_it(talk, command, reply):
    request, data = f"{command}\r\n".encode(), reply.replace("|", "\r\n").encode() + b"\r\n"
    link = Mock(timed_out=lambda: ReplyTimeout("A line is missing."))
    wire = NativeWire(link, None, b"\r\n", "latin-1")
    wire.unread += data.splitlines()
    is_refused = False
    try:
        wire.exchange(wire.request(command, LINES[command[:2]]), Mock(deadline=0))
    except StatusError:
        pass
    except (ProtocolError, ReplyTimeout):
        is_refused = True
    conversation = talk(Flow(23).talk(b"GO\r\n", b"1\r\n", request, data).close())
    assert bool(conversation.findings) == is_refused

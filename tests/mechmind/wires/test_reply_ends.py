"""A reply with no end mark ends on proof, so no stall can cut it short.

Each scripted device stalls until the client has asked its question, however long that takes.
"""

import contextlib
import math
import struct

import pytest

import visionclient as vc
from tests.mechmind.scripted import ONCE, scripted
from tests.peers import Peer
from visionclient import MechMind
from visionclient.mechmind import Adapter
from visionclient.sim import MechMindSim

FIVE = b"100.0000,200.5000,300.0000,0.0000,-90.2500,"
SIX = FIVE + b"179.7500"
SHORT = b"0,100.5,200,300,0,-90.25,"
POINT = b"1, 1, 0, 1, 2, 3, 4, 5, 6, 0, "
ASK, ANSWER = b"901\r", b"901, 1101"
QUESTION, ILLEGAL = b"X,1", b"1,0,0,0,0,0,0"
HEX = {"format": "hex", "trigger": 1}


def fetch(mm):
    return mm.vision(1).targets(external_trigger=True)


@contextlib.contextmanager
def adapter(protocol, *steps, **options):
    with Peer(*steps) as peer:
        with MechMind.adapter(peer.host, peer.port, protocol=protocol, retry=ONCE, **options) as mm:
            yield mm


def test_a_stall_does_not_turn_a_speed_of_100_into_10():
    steps = (b"102,1\r", b"102, 1100, " + POINT + b"10"), (ASK, b"0", ANSWER)
    with scripted(*steps, (b"202\r", b"202, 2104"), version="1.6") as mm:
        assert fetch(mm)[0].speed == 100
        mm.viz.stop()
        assert mm.peer.connections == 1


@pytest.mark.parametrize(
    ("version", "reply"),
    [
        ("1.7", b"102,1100," + POINT.replace(b" ", b"") + b"10,"),
        ("1.6", b"102, 1100, " + POINT + b"10\r\n"),
    ],
)
def test_a_reply_that_shows_its_end_costs_no_question(version, reply):
    with scripted((b"102,1\r", reply), version=version) as mm:
        assert fetch(mm)[0].speed == 10


@pytest.mark.parametrize("rest", [b"", b", 1", b",", b"\r"])
def test_the_rest_of_a_refusal_does_not_reach_the_next_call(rest):
    steps = (b"102,1\r", b"102, 1002"), (ASK, rest, ANSWER), (b"202\r", b"202, 2104")
    with scripted(*steps, version="1.6") as mm:
        with pytest.raises(vc.NothingFound):
            fetch(mm)
        mm.viz.stop()
        assert mm.peer.connections == 1


def test_a_refusal_of_the_question_ends_the_reply_too():
    first = (b"102,1\r", b"102, 1100, " + POINT + b"6"), (ASK, b"4901, 1001")
    second = (b"102,1\r", b", 1102, 1100, " + POINT + b"7"), (ASK, b"901, 1001, 1")
    with scripted(*first, *second, version="1.6") as mm:
        assert [fetch(mm)[0].speed, fetch(mm)[0].speed] == [64, 7]


def test_custom_values_that_look_like_the_answer_are_kept():
    steps = (
        (b"110,1\r", b"110, 1100, 1, 1, 1, 2, 3, 4, 5, 6, 0, 2"),
        (ASK, b".901, 1101"),
        (ASK, b".5", ANSWER, ANSWER),
    )
    with scripted(*steps, version="1.6") as mm:
        assert mm.vision(1).custom_targets(external_trigger=True)[0].custom == (2.901, 1101.5)


def test_hex_plans_that_come_late_after_2040_are_not_lost():
    def pack(*values):
        return b"".join(struct.pack(">f" if type(x) is float else ">i", x) for x in values)

    plans = pack(1, 1, 1, *[100.0] * 6, 0, 0)
    steps = (pack(205, 2), pack(205, 2040)), (pack(901), plans, pack(901, 9100, 1, 1, 1))
    with scripted(*steps, format="hex", hex_size=0) as mm:
        with pytest.raises(vc.PlanningFailed) as caught:
            mm.viz.path(external_trigger=True)
    assert len(caught.value.partial) == 1


@pytest.mark.parametrize(
    ("options", "steps", "cause"),
    [
        ({}, [(b"202\r", b"202, 2104")], 'has no line end.*version="1.6"'),
        ({"version": "1.6"}, [(b"202\r", b"202, 21")], "'202, 21' came, but it is shorter"),
        ({"version": "1.6"}, [(b"202\r", b"202, 2001"), (ASK,)], "was asked 901"),
        ({"format": "hex", "hex_size": 0}, [(b"\0\0\0\xca", b"\0\0\0\xca\0")], "came, but"),
    ],
)
def test_a_reply_that_came_and_did_not_end_is_named_as_the_cause(options, steps, cause):
    with scripted(*steps, retry=ONCE, timeout=0.25, **options) as mm:
        with pytest.raises(vc.ReplyTimeout, match=cause):
            mm.viz.stop()


@pytest.mark.parametrize(
    ("choices", "reply"),
    [
        ({}, b"0," + SIX),
        ({}, b"0,1994.9217,-192.198,506.4646,-23.5336,-0.2311,173.6517"),
        ({}, SHORT + b"179.7,"),
        ({}, SHORT + b"179.7 "),
        ({}, b"0,100.00,2.50,3.25,4.00,5.00,179.75"),
        ({"count": True}, b"0,2," + SIX + b"," + SIX),
        ({"labels": True}, b"0," + SIX + b",0"),
        ({"labels": {"bolt": 1, "bolt2": 2}}, b"0," + SIX + b",bolt2"),
        ({"path": "pose", "count": True, "motions": (1, 2)}, b"0,1," + SIX + b",1"),
    ],
)
def test_an_adapter_is_not_asked_if_its_reply_cannot_go_on(choices, reply):
    with adapter(Adapter(**choices), (b"P,1", reply)) as mm:
        assert (
            mm.viz.plan(start="device_default", recipe=1)
            if "path" in choices
            else mm.vision(1).locate(recipe=1)
        )


@pytest.mark.parametrize(
    ("rest", "angle"),
    [([ILLEGAL], 17), ([b"9.7", ILLEGAL], 179.7), ([b"1", 0.01, ILLEGAL], 171)],
)
def test_the_manuals_adapter_is_asked_if_its_last_number_may_go_on(rest, angle):
    steps = (b"P,1", SHORT + b"17"), (QUESTION, *rest), (b"P,1", b"0," + SIX)
    with adapter(Adapter(), *steps) as mm:
        assert mm.vision(1).locate(recipe=1)[0].pose.c == angle
        assert mm.vision(1).locate()[0].pose.c == 179.75


def test_the_manuals_program_refuses_the_question_with_a_bare_status():
    steps = (
        (b"P,1", b"0,1994.9217,-192.1981,506.4646,-23.5336,-0.2311,173.6"),
        (QUESTION, b"5171  "),
    )
    with adapter(Adapter(), *steps) as mm:
        assert mm.vision(1).locate(recipe=1)[0].pose.c == 173.6517


def test_a_stall_does_not_turn_four_waypoints_into_two():
    two = SIX + b"," + SIX
    steps = (b"P,1", b"1100," + two), (QUESTION, b"," + two, b"3001")
    with adapter(Adapter.generated(path="joints"), *steps) as mm:
        assert len(mm.viz.plan(start="device_default", kind="joints", recipe=1)) == 4


def test_a_waypoint_that_starts_like_the_refusal_is_kept():
    rest = b".5000" + SIX.removeprefix(b"100.0000") + b","
    steps = (b"P,1", b"1100," + SIX + b","), (QUESTION, b"3001"), (QUESTION, rest, b"30013001")
    with adapter(Adapter.generated(path="pose"), *steps) as mm:
        assert [point.pose.x for point in mm.viz.plan(start="device_default", recipe=1)] == [
            100,
            3001.5,
        ]


def test_a_hex_path_with_no_count_ends_with_the_refusal():
    waypoint = struct.pack(">6f", 100, 200, 300, 0, 90, 180)
    steps = (
        (struct.pack(">2i", 1, 1), struct.pack(">h", 1100) + waypoint),
        (struct.pack(">2i", 99, 1), waypoint, struct.pack(">h", 3001)),
    )
    with adapter(Adapter.generated(path="pose", **HEX), *steps) as mm:
        assert len(mm.viz.plan(start="device_default", recipe=1)) == 2


@pytest.mark.parametrize(
    "protocol",
    [
        Adapter(error_body="bare"),
        Adapter(path="pose"),
        Adapter(path="pose", fixed_decimals=True, error_body="bare"),
        Adapter(error_body="bare", fixed_decimals=True, statuses={"ok": 1100}),
        Adapter(statuses={"ok": 1}),
        Adapter.generated(labels=True),
        Adapter.generated(decimals=0),
        Adapter.generated(path="pose", byte_order="little", **HEX),
    ],
    ids=lambda protocol: str(protocol._as_options())[:60],
)
def test_an_adapter_with_no_provable_end_needs_a_tail_or_quiet(protocol):
    with pytest.raises(ValueError, match=r"nothing shows where.*quiet="):
        MechMind.adapter("127.0.0.1", 1, protocol=protocol)
    MechMind.adapter("127.0.0.1", 1, protocol=protocol, quiet=1)


def test_with_quiet_a_silence_ends_the_reply_and_nothing_is_asked():
    with adapter(Adapter(), (b"P,1", SHORT + b"17"), quiet=0.01) as mm:
        assert mm.vision(1).locate(recipe=1)[0].pose.c == 17


def test_a_refusal_whose_body_may_yet_come_ends_the_connection():
    with Peer((b"P,1", b"3"), (b"P,1", b"0," + SIX)) as peer:
        with MechMind.adapter(peer.host, peer.port, protocol=Adapter()) as mm:
            with pytest.raises(vc.NothingFound):
                mm.vision(1).locate(recipe=1)
            assert mm.vision(1).locate()
    assert peer.connections == 2


def test_a_question_changes_nothing_on_the_simulator():
    with MechMindSim("adapter", adapter={"path": "joints"}, generated=True) as sim:
        with sim.client() as mm:
            assert mm.viz.plan(start="device_default", kind="joints", recipe=2)
        assert [command.name for command in sim.commands] == ["trigger", "illegal"]


def test_the_first_request_needs_a_recipe():
    with adapter(Adapter(), (b"P,2", b"0," + SIX), (b"P,2", b"0," + SIX)) as mm:
        with pytest.raises(ValueError, match="give recipe="):
            mm.vision(1).locate()
        assert mm.vision(1).locate(recipe=2) == mm.vision(1).locate()


@pytest.mark.parametrize(
    ("choices", "numbers", "advice"),
    [
        ({}, b"0.9949,-0.1922,0.5065,-23.5,0,173.6", 'length_unit="m"'),
        ({"length_unit": "m"}, b"994.9,-192.2,506.5,-23.5,0,173.6", "no robot reaches"),
        ({"angle_unit": "rad"}, b"994.9,-192.2,506.5,-23.5,0,173.6", "Check angle_unit="),
        ({}, b"994.9,-192.2,506.5,-0.41,0,3.1416", 'angle_unit="rad"'),
        ({}, b"994.9,-192.2,506.5,2.93,0.2,-1.1", 'angle_unit="rad"'),
        ({}, b"994.9,-192.2,506.5,-3.14,0,0", 'angle_unit="rad"'),
    ],
)
def test_a_pose_in_another_unit_is_refused(choices, numbers, advice):
    with adapter(Adapter(**choices), (b"P,1", b"0,%s\r" % numbers)) as mm:
        with pytest.raises(vc.ProtocolError, match=advice):
            mm.vision(1).locate(recipe=1)


@pytest.mark.parametrize("angle", [0.3, -1.5708, 3.1])
def test_a_scara_robots_small_angle_needs_its_unit(angle):
    reply = b"P,1", b"0,400,20,5,0,0,%a\r" % angle
    with adapter(Adapter(), reply) as mm, pytest.raises(vc.ProtocolError, match="angle_unit"):
        mm.vision(1).locate(recipe=1)
    for unit, degrees in [("deg", angle), ("rad", math.degrees(angle))]:
        with adapter(Adapter(angle_unit=unit), reply) as mm:
            assert mm.vision(1).locate(recipe=1)[0].pose.c == pytest.approx(degrees)


def test_small_values_pass_once_the_units_are_given_or_shown():
    small = b"P,1", b"0,1,2,3,0,0,1\r"
    with adapter(Adapter(length_unit="mm", angle_unit="deg"), small) as mm:
        assert mm.vision(1).locate(recipe=1)[0].pose.x == 1
    with adapter(Adapter(), (b"P,1", b"0," + SIX), small) as mm:
        assert [mm.vision(1).locate(recipe=1)[0].pose.x for _ in range(2)] == [100, 1]

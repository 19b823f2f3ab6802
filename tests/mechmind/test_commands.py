"""Each command's bytes and result, on a scripted peer."""

import numpy as np
import pytest

from tests.mechmind.scripted import START, TRIGGER, page, scripted, xs
from visionclient import (
    BadRequest,
    Joints,
    Limits,
    MechMind,
    NothingFound,
    OutOfBounds,
    PlanningFailed,
    Pose,
    Unsafe,
    Unsupported,
)
from visionclient.mechmind import SystemStatus, Target, VisionMove, Waypoint
from visionclient.mechmind.wires.base import Reply
from visionclient.sim import MechMindSim

J, F = (1, 2, 3, 4, 5, 6), (7, 8, 9, 10, 11, 12)
POSE = Pose(*J)
PLAN = b"1,2,3,4,5,6,7,8,9,10,11,12,13,14.5,15.5,16.5,0,1,19.5,20.5,21.5"
MOVE = VisionMove(
    labels=(1, 2, 3, 4, 5, 6, 7, 8, 9, 10),
    picked_total=11,
    picked_now=12,
    corner=13,
    offset=(14.5, 15.5, 16.5),
    group_orientation=0,
    part_orientation=1,
    group_dimensions=(19.5, 20.5, 21.5),
)
POSE_TYPES = {  # 101 in 1.6 and later, then 201 in 1.6 and later
    "": [b"0,0,0,0,0,0,0"] * 4,
    "joints": [b"1,1,2,3,4,5,6", None] * 2,
    "joints flange": [b"1,1,2,3,4,5,6", b"1,1,2,3,4,5,6,7,8,9,10,11,12"] * 2,
    "flange": [b"2,7,8,9,10,11,12", b"2,7,8,9,10,11,12", None, None],
    "start": [None, b"3,1,2,3,4,5,6", b"1,1,2,3,4,5,6", b"2,1,2,3,4,5,6"],
    "joints start": [None] * 4,
    "flange start": [None] * 4,
}


@pytest.mark.parametrize("column", range(4), ids=["101-1.6", "101-1.7", "201-1.6", "201-1.7"])
@pytest.mark.parametrize("names", POSE_TYPES)
def test_pose_type_follows_from_what_is_given(names, column):
    given = {name: F if name == "flange" else J for name in names.split()}
    head, reply = (b"101,1,0,", b"101,1102\r") if column < 2 else (b"201,", b"201,2103\r")
    tail = POSE_TYPES[names][column]
    steps = [(head + tail + b"\r", reply)] if tail else []
    with scripted(*steps, version=("1.6", "1.7")[column % 2]) as mm:
        call = mm.vision(1).trigger if column < 2 else mm.viz.start
        if tail:
            call(**given or {"start": "device_default"})
        else:
            with pytest.raises(ValueError, match="give one of"):
                call(**given)


def test_locate_sends_recipe_dimensions_trigger_and_reads_every_page():
    with scripted(
        (b"103,3,2\r", b"103,1107\r"),
        (b"501,3,30.5,20,10\r", b"501,1108\r"),
        (b"101,3,5,2,7,8,9,10,11,12\r", b"101,1102\r"),
        (b"102,3\r", page(b"102,1100", [1, 2], done=0)),
        (b"102,3\r", page(b"102,1100", [3])),
    ) as mm:
        found = mm.vision(3).locate(
            recipe=2, dimensions=(30.5, 20, 10), count=5, flange=np.array(F)
        )
    assert xs(found) == [1, 2, 3]
    assert found[0] == Target(POSE, label=7, tool_id=8, speed=None)


@pytest.mark.parametrize(("version", "eighth"), [("1.8", (8, None)), ("2.0.1", (None, 8))])
def test_eighth_value_is_speed_and_later_tool_id(version, eighth):
    with scripted((b"102,1\r", page(b"102,1100", [1])), version=version) as mm:
        (target,) = mm.vision(1).targets(external_trigger=True)
    assert (target.speed, target.tool_id) == eighth


def test_viz_plan_keeps_the_order_of_the_manual():
    with scripted(
        (b"208,4\r", b"208,2108\r"),
        (b"502,1,2,3,4,5,6\r", b"502,2107\r"),
        START,
        (b"204,9,3\r", b"204,2106\r"),
        (b"203,5,1\r", b"203,2105\r"),
        (b"203,5,2\r", b"203,2105\r"),
        (b"205,2\r", page(b"205,2100", [1, 2], pick=2)),
    ) as mm:
        path = mm.viz.plan(
            start="device_default",
            branches=[(5, 1), (5, 2)],
            indexes={9: 3},
            parameters=[4],
            pose=J,
        )
    assert (xs(path), path.pick_index) == ([1, 2], 1)


@pytest.mark.parametrize(
    ("picks", "index"), [((0, 0), None), ((1, 0), 0), ((3, 1), 2), ((0, 2), 3), ((2, 2), 1)]
)
def test_pick_index_counts_across_pages(picks, index):
    with scripted(
        TRIGGER,
        (b"105,1,1\r", page(b"105,1103", [1, 2], done=0, pick=picks[0])),
        (b"105,1,1\r", page(b"105,1103", [3, 4], pick=picks[1])),
    ) as mm:
        path = mm.vision(1).plan(start="device_default", kind="joints")
    assert path.pick_index == index
    assert path[0].pose == Joints(*J)


def test_custom_targets():
    with scripted(
        (b"110,1\r", b"110,1100,0,5,1,2,3,4,5,6,0,0,0,1,0,0\r"),
        (b"110,1\r", b"110,1100,1,5,1,2,3,4,5,6,1.0,1,0,0,1,1\r"),
    ) as mm:
        assert list(mm.vision(1).custom_targets(external_trigger=True)) == [
            Target(POSE, 0, custom=(0, 0, 1, 0, 0)),
            Target(POSE, 1, custom=(1, 0, 0, 1, 1)),
        ]


def test_110_of_an_old_version_may_count_ports():
    reply = b"110, 1100, 1, 2, 1, 2, 3, 4, 5, 6, 0, 0, 0, 1, 0, 0"
    with scripted((b"110,1\r", reply), version="1.6") as mm:
        assert mm.vision(1).custom_targets(external_trigger=True)[0].custom == (0, 0, 1, 0, 0)


@pytest.mark.parametrize(("field", "speed"), [(b",50", 50), (b"", None)])
def test_111_with_and_without_speed(field, speed):
    with scripted(
        (b"111,1,2\r", b"111,1103,0,0,1,2,3,4,5,6,1,-1%s\r" % field),
        (b"111,1,2\r", b"111,1103,1,1,1,2,3,4,5,6,2,3%s,%s\r" % (field, PLAN)),
    ) as mm:
        assert list(mm.vision(1).waypoints(external_trigger=True)) == [
            Waypoint(POSE, None, -1, speed, "joint"),
            Waypoint(POSE, None, 3, speed, "linear", True, MOVE),
        ]


@pytest.mark.parametrize(("version", "count"), [("1.6", b""), ("1.7", b",2")])
@pytest.mark.parametrize("form", [1, 2, 3, 4])
def test_210_in_each_format(form, version, count):
    sent, plan = b"210,%d\r" % form, b"," + PLAN if form > 2 else b""
    with scripted(
        (sent, b"210,2100,0,0,1,2,3,4,5,6,1,0,100\r"),
        (sent, b"210,2100,1,1,1,2,3,4,5,6,2,0,12.5%s%s,0.5,7\r" % (plan, count)),
        version=version,
    ) as mm:
        path = mm.viz.waypoints(
            "joints" if form % 2 else "pose", vision_move=form > 2, external_trigger=True
        )
    pose = Joints(*J) if form % 2 else POSE
    assert list(path) == [
        Waypoint(pose, None, 0, 100, "joint"),
        Waypoint(pose, None, 0, 12.5, "linear", True, MOVE if plan else None, (0.5, 7)),
    ]


def test_one_step_commands_page_on_with_the_plain_fetch():
    zeros = b",0" * 12 + b"\r"
    with scripted(
        (b"100,1,2,1,1,2,3,4,5,6,7,8,9,10,11,12\r", page(b"100,1100", [1], done=0)),
        (b"102,1\r", page(b"102,1100", [2])),
        (b"100,1,2,2" + zeros, b"100,1100,1,1,1,2,3,4,5,6,0,9\r"),
        (b"100,1,2,3" + zeros, page(b"100,1100", [3], done=0, pick=2)),
        (b"105,1,1\r", page(b"105,1103", [4], pick=1)),
        (b"103,1,2\r", b"103,1107\r"),
        (b"200,5,2,2" + zeros, page(b"200,2100", [5], done=0)),
        (b"205,2\r", page(b"205,2100", [6])),
    ) as mm:
        assert xs(mm.vision(1).trigger_targets(recipe=2, joints=J, flange=F)) == [1, 2]
        assert mm.vision(1).trigger_targets(custom=True)[0].custom == (9,)
        path = mm.vision(1).trigger_path(start="device_default", kind="joints")
        assert (xs(path), path.pick_index, type(path[0].pose)) == ([3, 4], 1, Joints)
        assert xs(mm.viz.start_path(start="device_default", branch=(5, 2))) == [5, 6]


def test_solutions_and_global_variables():
    with scripted(
        (b"104,2\r", b"104,1104\r"),
        (b"504,1,0.00001\r", b"504,1111\r"),
        (b"505,1\r", b"505,1111,1e-05\r"),
        ("506,2,Größe 7\r".encode(), b"506,1111\r"),
        (b"507,2\r", "507,1111,Größe, 7\r".encode()),
        (b"507,2\r", b"507,1111,\r"),
    ) as mm:
        mm.switch_solution(2)
        mm.set_float(1, 1e-5)
        assert mm.get_float(1) == 1e-5
        mm.set_string(2, "Größe 7")
        assert [mm.get_string(2), mm.get_string(2)] == ["Größe, 7", ""]


@pytest.mark.parametrize(
    ("field", "value"),
    [(b" -3", -3), (b"0.1", 0.1), (b"3e-05", 3e-5), (b"a,b", "a,b"), (b"1e999", "1e999")],
)
def test_parameter_keeps_its_type(field, value):
    with scripted((b"207,1\r", b"207,2109,%s\r" % field)) as mm:
        found = mm.viz.read_parameter(1)
    assert (found, type(found)) == (value, type(value))


def test_outputs_carry_no_section_count_before_version_2():
    with scripted((b"206\r", b"206,2102,0,-1,-1,-1,7" + b",-1" * 59 + b"\r"), version="1.8") as mm:
        assert mm.viz.outputs(2, external_trigger=True).rounds == ((0,), (), (7,))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (b"1,0,1", SystemStatus(True, 9100, "Mech-Vision is ready", True, False, True)),
        (b"1,1,0", SystemStatus(False, 9100, "a camera is not connected", True, True, False)),
        (b"0,1,1", SystemStatus(False, 9100, "Mech-Vision is not open", False, True, True)),
    ],
)
def test_status_flags_are_read_on_any_version(flags, expected):
    with scripted((b"901\r", b"901,9100,%s\r" % flags), version="1.8") as mm:
        status = mm.status()
    assert (status, bool(status)) == (expected, expected.ready)


def test_9100_without_its_flags_does_not_say_ready(monkeypatch):
    with MechMindSim("modbus") as sim, sim.client() as mm:
        monkeypatch.setattr(mm._driver.wire, "exchange", lambda *_: Reply(9100))
        status = mm.status()
        assert (status.ready, bool(status), status.cameras_connected) == (None, False, None)
        mm.wait_until_ready(timeout=10)


def test_waiting_until_ready_asks_until_the_cameras_are_connected():
    with scripted((b"901\r", b"901,9100,1,1,0\r"), (b"901\r", b"901,9100,1,1,1\r")) as mm:
        mm.wait_until_ready(timeout=10)
        mm.peer.wait(2)


def test_status_that_is_not_understood_is_an_error():
    with scripted((b"901\r", b"901,3002\r")) as mm, pytest.raises(BadRequest):
        mm.status()


def test_notifications_are_polled_and_pushed_ones_set_aside():
    with scripted(
        (b"202\r", b"601,5\r601,6\r202,2104\r"),
        (b"601\r", b"601,0\r"),
        (b"601\r", b"601,0\r"),
        (b"601\r", b"601,7\r"),
        notifications=True,
    ) as mm:
        mm.viz.stop()
        assert [mm.notification() for _ in range(3)] == [5, 6, None]
        assert mm.notification(timeout=10) == 7


def test_notification_with_no_end_mark_is_waited_out():
    with scripted((b"202\r", b"202, 2104601, 1000"), version="1.6", notifications=True) as mm:
        mm.viz.stop()
        assert mm.notification() == 1000


@pytest.mark.parametrize(
    ("reply", "code"), [(b"102,1002\r", 1002), (b"102,1003\r", 1003), (b"102,1100,1,0,0\r", 1100)]
)
def test_empty_bin(reply, code):
    with scripted(TRIGGER, (b"102,1\r", reply)) as mm, pytest.raises(NothingFound) as caught:
        mm.vision(1).locate()
    assert caught.value.code == code


def test_2040_carries_the_plans_that_succeeded():
    with scripted(
        (b"205,2\r", page(b"205,2040", [1], done=0, pick=1)),
        (b"205,2\r", page(b"205,2100", [2])),
        (b"205,2\r", b"205,2040,1\r"),
    ) as mm:
        with pytest.raises(PlanningFailed) as some:
            mm.viz.path(external_trigger=True)
        with pytest.raises(PlanningFailed) as none:
            mm.viz.path(external_trigger=True)
    assert (some.value.code, xs(some.value.partial)) == (2040, [1, 2])
    assert none.value.partial is None


def test_limits_hold_back_the_whole_result_and_refuse_what_they_cannot_judge():
    with scripted(
        (b"102,1\r", page(b"102,1100", [0, 10])),
        (b"102,1\r", page(b"102,1100", [1], done=0)),
        (b"102,1\r", page(b"102,1100", [11])),
        (b"205,2\r", page(b"205,2040", [-1])),
        limits=Limits(x=(0, 10)),
    ) as mm:
        assert xs(mm.vision(1).targets(external_trigger=True)) == [0, 10]
        for call, x in [(mm.vision(1).targets, 11), (mm.viz.path, -1)]:
            with pytest.raises(OutOfBounds) as caught:
                call(external_trigger=True)
            assert caught.value.pose.x == x
        with pytest.raises(Unsafe, match="joints="):
            mm.viz.path("joints", external_trigger=True)


@pytest.mark.parametrize(
    ("order", "sent", "reply"),
    [
        ("big", "00000067 00000001 00000002", "00000067 00000453"),
        ("little", "67000000 01000000 02000000", "67000000 53040000"),
    ],
)
@pytest.mark.parametrize("size", [0, 56, 64, 660])
def test_hex_request_is_filled_with_zeros(order, sent, reply, size):
    step = (bytes.fromhex(sent).ljust(size, b"\0"), bytes.fromhex(reply).ljust(size, b"\0"))
    with scripted(step, step, format="hex", byte_order=order, hex_size=size) as mm:
        mm.vision(1).switch_recipe(2)
        mm.vision(1).switch_recipe(2)
        assert mm.peer.connections == 1


def test_hex_locate():
    floats = "3f800000 40000000 40400000 40800000 40a00000 40c00000"
    with scripted(
        (
            bytes.fromhex("00000065 00000001 00000000 00000002" + floats) + bytes(24),
            bytes.fromhex("00000065 0000044e"),
        ),
        (
            bytes.fromhex("00000066 00000001") + bytes(56),
            bytes(56),  # The filling of the reply before, which comes late.
            bytes.fromhex(
                f"00000066 0000044c 00000001 00000001 00000000 {floats} 00000007 ffffffff"
            ),
        ),
        format="hex",
    ) as mm:
        assert list(mm.vision(1).locate(flange=J)) == [Target(POSE, 7, -1)]


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({}, lambda mm: mm.clear()),
        ({"version": "1.8"}, lambda mm: mm.switch_solution(1)),
        ({"version": "1.8"}, lambda mm: mm.vision(1).trigger_targets()),
        ({"version": "1.8"}, lambda mm: mm.viz.start_path(start="device_default")),
        ({"version": "1.8"}, lambda mm: mm.get_float(1)),
        ({"format": "hex"}, lambda mm: mm.get_string(1)),
        ({"format": "hex"}, lambda mm: mm.vision(1).plan(start=J, details=True)),
    ],
)
def test_unsupported_command_sends_nothing(options, call):
    with scripted(**options) as mm, pytest.raises(Unsupported):
        call(mm)
    assert mm.peer.connections == 0


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        (ValueError, lambda mm: mm.vision(0)),
        (TypeError, lambda mm: mm.vision("1")),
        (ValueError, lambda mm: mm.vision(1).locate(recipe=100)),
        (ValueError, lambda mm: mm.vision(1).locate(recipe=1, dimensions=(1, 0, 1))),
        (ValueError, lambda mm: mm.vision(1).locate(recipe=1, count=-1)),
        (ValueError, lambda mm: mm.vision(1).locate(recipe=1, flange=[float("nan")] * 6)),
        (TypeError, lambda mm: mm.vision(1).locate(joints=POSE, flange=POSE)),
        (ValueError, lambda mm: mm.vision(1).plan(start="device_default", recipe=1, kind="tcp")),
        (
            ValueError,
            lambda mm: mm.viz.plan(start="device_default", parameters=[1], branches={1: 0}),
        ),
        (ValueError, lambda mm: mm.viz.outputs(65, external_trigger=True)),
        (ValueError, lambda mm: mm.set_string(1, "a,b")),
        (ValueError, lambda mm: mm.set_string(1, "a\r202")),
        (ValueError, lambda mm: mm.notification(float("inf"))),
    ],
)
def test_bad_argument_sends_nothing(kind, call):
    with scripted() as mm, pytest.raises(kind):
        call(mm)
    assert mm.peer.connections == 0


def test_number_too_large_for_hex_sends_nothing():
    with scripted(format="hex") as mm, pytest.raises(ValueError, match="32 bits"):
        mm.vision(1).locate(recipe=1, flange=[1e39] * 6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ValueError, {"version": "1.5"}),
        (ValueError, {"version": "2"}),
        (TypeError, {"version": 2.1}),
        (ValueError, {"format": "json"}),
        (ValueError, {"byte_order": ">"}),
        (ValueError, {"timeout": float("inf")}),
        (TypeError, {"timeout": None}),
        (TypeError, {"retry": 3}),
        (ValueError, {"port": 0}),
        (ValueError, {"limits": [(0, 1)]}),
    ],
)
def test_bad_option(kind, options):
    with pytest.raises(kind, match=next(iter(options))):
        MechMind.tcp("127.0.0.1", **{"version": "2.2"} | options)


def test_client_shows_itself_and_outwaits_the_device_by_default():
    with scripted((b"206,64\r", b"206,2102,1" + b",-1" * 63 + b"\r")) as mm:
        where = f"127.0.0.1:{mm.peer.port}"
        assert repr(mm) == f"<MechMind mechmind+tcp://{where} not connected>"
        assert mm.viz.outputs(64, external_trigger=True).to_records() == [{"round": 0, "output": 1}]
        (record,) = mm.to_records()
    assert (record["connected"], record["version"]) == (True, "2.2")
    assert record["timeout"] > 10
    assert where in repr(mm.viz)
    assert "project 4" in repr(mm.vision(4))

"""A good status beside six zeros is no target, on any wire and from any command."""

import struct
from types import SimpleNamespace

import pytest

import visionclient as vc
from tests.mechmind.scripted import START, TRIGGER, scripted
from tests.mechmind.wires.test_adapter import talk
from visionclient import Joints, Pose
from visionclient.sim import MechMindSim

ZEROS, SIX = b"0,0,-0.0,0,0,0", b"1,2,3,4,5,6"
ANYWHERE = b",0" * 12


def path(*points, pick=0, head=b"205,2100"):
    return b"%s,1,%d,%d%s\r" % (head, len(points), pick, b"".join(b",%s,7,8" % p for p in points))


@pytest.mark.parametrize(
    ("asked", "reply", "call"),
    [
        (
            b"102,1",
            path(SIX, ZEROS, head=b"102,1100"),
            lambda mm: mm.vision(1).targets(external_trigger=True),
        ),
        (
            b"105,1,2",
            path(ZEROS, SIX, head=b"105,1103"),
            lambda mm: mm.vision(1).path(external_trigger=True),
        ),
        (
            b"110,1",
            b"110,1100,1,1,%s,3,9\r" % ZEROS,
            lambda mm: mm.vision(1).custom_targets(external_trigger=True),
        ),
        (
            b"111,1,2",
            b"111,1103,1,0,%s,1,0,50\r" % ZEROS,
            lambda mm: mm.vision(1).waypoints(external_trigger=True),
        ),
        (
            b"205,2",
            path(SIX, ZEROS, head=b"205,2040"),
            lambda mm: mm.viz.path(external_trigger=True),
        ),
        (
            b"210,4",
            b"210,2100,1,0,%s,1,0,50\r" % ZEROS,
            lambda mm: mm.viz.waypoints(external_trigger=True),
        ),
        (
            b"200,0,0,2" + ANYWHERE,
            path(ZEROS, head=b"200,2100"),
            lambda mm: mm.viz.start_path(start="device_default"),
        ),
        (
            b"100,1,0,1" + ANYWHERE,
            path(ZEROS, head=b"100,1100"),
            lambda mm: mm.vision(1).trigger_targets(),
        ),
    ],
)
def test_every_command_refuses_it_and_keeps_the_connection(asked, reply, call):
    with scripted((asked + b"\r", reply), START) as mm:
        with pytest.raises(vc.ProtocolError, match="six zeros"):
            call(mm)
        mm.viz.start(start="device_default")
    assert mm.peer.connections == 1


def test_the_pages_after_it_are_not_returned_as_the_result():
    with scripted(TRIGGER, (b"102,1\r", b"102,1100,0,1,0,%s,7,8\r" % ZEROS)) as mm:
        with pytest.raises(vc.ProtocolError, match="six zeros"):
            mm.vision(1).locate()
        with pytest.raises(vc.Unsafe):
            mm.vision(1).targets()


def test_hex():
    step = struct.pack(">2i56x", 102, 1), struct.pack(">5i32x", 102, 1100, 1, 1, 0)
    with scripted(step, format="hex") as mm, pytest.raises(vc.ProtocolError, match="six zeros"):
        mm.vision(1).targets(external_trigger=True)


@pytest.mark.parametrize("wire", ["modbus", "s7", "image"])
def test_registers_and_the_process_image(wire):
    with MechMindSim(wire) as sim, sim.client() as mm:
        first, second = sim.fill(2)
        sim.projects[1].parts = [first, type(second)(Pose(0, 0, 0, 0, 0, 0))]
        with pytest.raises(vc.ProtocolError, match="six zeros"):
            mm.vision(1).locate()
        sim.fill(2)
        assert len(mm.vision(1).locate()) == 2


@pytest.mark.parametrize(
    ("choices", "reply"),
    [
        ({"poses": 2}, b"0,%s,%s" % (ZEROS, SIX)),
        ({"count": True}, b"0,1," + ZEROS),
        ({"path": "pose"}, b"0,%s,%s" % (SIX, ZEROS)),
        ({"rotation": "quaternion", "convention": "ZYX"}, b"0,0,0,0,1,0,0,0"),
    ],
)
def test_an_adapter(choices, reply):
    with (
        talk((b"P,1", reply + b"\r"), **choices) as (mm, _),
        pytest.raises(vc.ProtocolError, match="six zeros"),
    ):
        mm.viz.plan(start="device_default", recipe=1) if "path" in choices else mm.vision(1).locate(
            recipe=1
        )


def test_one_value_that_is_not_zero_makes_a_pose():
    with scripted((b"205,2\r", path(b"0,0,0,0,0,180"))) as mm:
        assert mm.viz.path(external_trigger=True)[0].pose == Pose(0, 0, 0, 0, 0, 180)


def test_a_joint_path_may_start_and_end_at_home():
    with scripted((b"205,1\r", path(ZEROS, SIX, ZEROS, pick=2))) as mm:
        assert [point.pose.j6 for point in mm.viz.path("joints", external_trigger=True)] == [
            0,
            6,
            0,
        ]


@pytest.mark.parametrize("reply", [path(ZEROS), path(SIX, ZEROS, ZEROS), path(SIX, ZEROS, pick=2)])
def test_joints_at_zero_where_the_home_makes_no_sense(reply):
    with scripted((b"205,1\r", reply)) as mm, pytest.raises(vc.ProtocolError, match="six zeros"):
        mm.viz.path("joints", external_trigger=True)


def calibrate(kind, start, point, moves):
    robot = SimpleNamespace(
        flange=lambda: range(1, 7), joints=lambda: [start] * 6, move=moves.append
    )
    asked = b"701,0,%s%s\r" % (SIX, b",%d" % start * 6)
    with scripted((asked, b"701,7101,1,%s,%s\r" % point)) as mm:
        mm.calibrate(robot, kind=kind, settle=0, min_rotation=0)


@pytest.mark.parametrize(
    ("kind", "start", "point"), [("pose", 0, (ZEROS, SIX)), ("joints", 9, (SIX, ZEROS))]
)
def test_a_calibration_does_not_move_the_robot_there(kind, start, point):
    moves = []
    with pytest.raises(vc.ProtocolError, match="six zeros"):
        calibrate(kind, start, point, moves)
    assert moves == []


def test_a_calibration_may_return_home_and_ignores_the_form_that_it_does_not_use():
    moves = []
    calibrate("joints", 0, (SIX, ZEROS), moves)
    calibrate("pose", 9, (SIX, ZEROS), moves)
    assert moves == [Joints(0, 0, 0, 0, 0, 0), Pose(1, 2, 3, 4, 5, 6)]

"""`locate`, `plan` and `calibrate` on each wire of the Standard Interface."""

import pytest

from visionclient import Joints, Pose, ProtocolError, Unreachable, Unsupported

from .software import OUTPUTS, Software, eighth, joints, label, pose
from .wires import IMAGES, REGISTERS, TCP, connected, image, modbus, s7, s7_server, tcp_ascii

EVERY_WIRE = TCP + REGISTERS + IMAGES
ONE_OF_EACH_KIND = [tcp_ascii, modbus, image]

JOINTS = (1.5, -20.625, -107.8125, 4.25, -92.75, 0.0625)
FLANGE = (1371.625, 25.5, 1334.375, 148.5625, -179.25, 88.75)
ON_THE_ARM = {"joints": Joints(*JOINTS), "flange": Pose(*FLANGE)}


def work(software):
    """The commands that the device ran, without status checks and with each fetch named once."""
    commands = []
    for command in software.received:
        repeated_fetch = command[0] in (102, 105, 205) and commands[-1:] == [command]
        if command != (901,) and not repeated_fetch:
            commands.append(command)
    return commands


def assert_targets(targets, count):
    assert [(t.pose, t.label) for t in targets] == [
        (Pose(*pose(n)), label(n)) for n in range(count)
    ]


def assert_path(path, software, kind):
    count = software.points
    points = [Joints(*joints(n)) if kind == "joints" else Pose(*pose(n)) for n in range(count)]
    assert [point.pose for point in path] == points
    assert [point.label for point in path] == [label(n) for n in range(count)]
    assert [(point.speed, point.tool_id) for point in path] == [
        (eighth(n), None) if software.version < (2, 0) else (None, eighth(n)) for n in range(count)
    ]
    assert path.pick_index == software.pick - 1
    assert [n for n, point in enumerate(path) if point.is_pick] == [software.pick - 1]


@pytest.mark.parametrize("wire", EVERY_WIRE)
def test_locate_with_a_camera_on_the_arm(wire):
    software = Software("2.1.0")
    with connected(wire, software) as mm:
        targets = mm.vision(200).locate(recipe=7, dimensions=(120.5, 80, 40.25), **ON_THE_ARM)
    assert_targets(targets, 43)
    assert work(software) == [
        (103, 200, 7),
        (501, 200, (120.5, 80, 40.25)),
        (101, 200, 0, 1, JOINTS, FLANGE),
        (102, 200),
    ]


@pytest.mark.parametrize("wire", EVERY_WIRE)
def test_plan_in_mech_vision_and_then_in_mech_viz(wire):
    software = Software("2.1.0", points=23, pick=22)
    with connected(wire, software) as mm:
        in_vision = mm.vision(200).plan(kind="pose", **ON_THE_ARM)
        in_viz = mm.viz.plan(
            kind="joints", pose=Pose(*pose(99)), indexes={7: 3}, branches={5: 2}, **ON_THE_ARM
        )
    assert_path(in_vision, software, "pose")
    assert_path(in_viz, software, "joints")
    assert work(software) == [
        (101, 200, 0, 1, JOINTS, FLANGE),
        (105, 200, 2),
        (502, pose(99)),
        (201, 1, JOINTS, FLANGE),
        (204, 7, 3),
        (203, 5, 2),
        (205, 1),
    ]


@pytest.mark.parametrize("wire", ONE_OF_EACH_KIND)
def test_each_pose_type(wire):
    software = Software(points=2, pick=1)
    with connected(wire, software) as mm:
        assert_targets(mm.vision(3).locate(count=1, flange=Pose(*FLANGE)), 1)
        assert_targets(mm.vision(3).locate(), 2)
        assert_path(mm.vision(3).plan(kind="joints", start=Joints(*JOINTS)), software, "joints")
        assert_path(mm.viz.plan(start="device_default"), software, "pose")
        assert_path(mm.viz.plan(start=Joints(*JOINTS)), software, "pose")
    assert [command for command in work(software) if command[0] in (101, 201)] == [
        (101, 3, 1, 2, FLANGE),
        (101, 3, 0, 0),
        (101, 3, 0, 3, JOINTS),
        (201, 0),
        (201, 2, JOINTS),
    ]


@pytest.mark.parametrize("wire", [*ONE_OF_EACH_KIND, s7])
def test_version_1_6_takes_joints_alone_and_sends_speeds(wire):
    software = Software("1.6", points=23, pick=3)
    with connected(wire, software) as mm:
        assert_targets(mm.vision(200).locate(**ON_THE_ARM), 23)
        assert_path(mm.viz.plan(**ON_THE_ARM), software, "pose")
    assert work(software) == [(101, 200, 0, 1, JOINTS), (102, 200), (201, 1, JOINTS), (205, 2)]


@pytest.mark.parametrize(("page", "points"), [(7, 17), (20, 20), (30, 31)])
@pytest.mark.parametrize("wire", [modbus, image])
def test_a_result_is_whole_whatever_the_page_size_of_the_device(wire, page, points):
    software = Software("2.1.0", points, page, pick=points - 1)
    software.pick_in_whole_path = True
    with connected(wire, software) as mm:
        assert_path(mm.viz.plan(start="device_default"), software, "pose")
        assert_targets(mm.vision(1).locate(), points)


@pytest.mark.parametrize("wire", REGISTERS)
def test_from_version_2_1_2_a_page_with_flag_0_is_read_too(wire):
    software = Software("2.1.2", points=23)
    with connected(wire, software) as mm:
        assert_targets(mm.vision(1).locate(), 23)


@pytest.mark.parametrize(
    ("wire", "options", "sections"),
    [
        (tcp_ascii, {}, (4,)),
        (modbus, {}, (4,)),
        (s7, {"outputs": 1408}, (4,)),
        (s7_server, {"outputs": 1328}, (4,)),
        (image, {}, ()),
    ],
)
def test_outputs_and_stop(wire, options, sections):
    software = Software(points=2, pick=1)
    with connected(wire, software, **options) as mm:
        mm.viz.plan(start="device_default")
        assert list(mm.viz.outputs(sections=4)) == OUTPUTS
        mm.viz.stop()
    assert work(software)[2:] == [(206, *sections), (202,)]


@pytest.mark.parametrize("wire", EVERY_WIRE)
def test_a_pose_of_six_zeros_is_no_target(wire):
    software = Software(points=3)
    software.cleared = 1
    with connected(wire, software) as mm, pytest.raises(ProtocolError, match="zeros"):
        mm.vision(1).locate()


class Arm:
    """Stops half a unit beside each target, so that a report differs from the point sent."""

    def __init__(self):
        self.position, self.moves = (FLANGE, JOINTS), []

    def flange(self):
        return Pose(*self.position[0])

    def joints(self):
        return Joints(*self.position[1])

    def move(self, target):
        n = len(self.moves)
        self.moves.append(target)
        if n == 4:
            raise Unreachable("The point is too far away.")
        is_last = n == Software.CALIBRATION_POINTS
        self.position = (FLANGE, JOINTS) if is_last else (pose(n + 0.5), joints(n + 0.5))


@pytest.mark.parametrize(
    ("wire", "kind", "options"),
    [(wire, "pose", {}) for wire in TCP + IMAGES]
    + [(tcp_ascii, "joints", {}), (image, "joints", {}), (image, "pose", {"running": 1})],
)
def test_calibrate(wire, kind, options):
    software, arm = Software(), Arm()
    with connected(wire, software, **options) as mm:
        result = mm.calibrate(arm, kind=kind, settle=0, min_rotation=0, convention="KUKA")
    if kind == "pose":
        assert arm.moves == [Pose(*pose(n)) for n in range(15)] + [Pose(*FLANGE)]
    else:
        assert arm.moves == [Joints(*joints(n)) for n in range(15)] + [Joints(*JOINTS)]
    reports = [(701, 1, pose(n + 0.5), joints(n + 0.5)) for n in range(15)]
    reports[4] = (701, 2, pose(3.5), joints(3.5))
    assert work(software) == [(701, 0, FLANGE, JOINTS), *reports]
    assert len(result.skipped) == 1


@pytest.mark.parametrize("kind", ["pose", "joints"])
@pytest.mark.parametrize("wire", [tcp_ascii, image])
def test_the_robot_is_not_sent_to_a_calibration_point_of_zeros(wire, kind):
    software, arm = Software(), Arm()
    software.cleared = 2
    with connected(wire, software) as mm, pytest.raises(ProtocolError, match="zeros"):
        mm.calibrate(arm, kind=kind, settle=0, min_rotation=0)
    assert len(arm.moves) == 2


@pytest.mark.parametrize("wire", REGISTERS)
def test_calibrate_is_refused_where_701_has_no_mapping(wire):
    software, arm = Software(), Arm()
    with connected(wire, software) as mm:
        with pytest.raises(Unsupported, match="701"):
            mm.calibrate(arm, settle=0, min_rotation=0)
        assert (software.received, arm.moves) == ([], [])
        assert mm.status().ready
    assert set(software.received) == {(901,)}

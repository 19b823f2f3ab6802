"""The process image: literal bytes for each command, and the workflows against the simulator."""

import contextlib

import attrs
import pytest

from tests.mechmind.vendor_tables.stepped_image import Answer, Device
from tests.mechmind.vendor_tables.wires import image_client
from visionclient import (
    DeviceTimeout,
    LinkError,
    MechMind,
    NothingFound,
    Pose,
    Retry,
    Unsafe,
    Unsupported,
)
from visionclient.mechmind import Layout
from visionclient.mechmind.wires.image import wire as image
from visionclient.sim import SimRobot
from visionclient.sim.mechmind import MechMindSim, Move

JOINTS, FLANGE = (1, -2, 3.5, 0, 0, 0.0001), (400, 0, 0, 180, 0, -90)
J = "00002710 ffffb1e0 000088b8 00000000 00000000 00000001"
F = "003d0900 00000000 00000000 001b7740 00000000 fff24460"
NONE = "00" * 24


@pytest.fixture(autouse=True)
def no_bus_delay(monkeypatch):
    monkeypatch.setattr(image, "_BUS_DELAY", 0.001)


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def start(client=(), **options):
            usual = {"layout": "standard", "cycle": 0.0001}
            sim = stack.enter_context(MechMindSim("image", **usual | options))
            return sim, stack.enter_context(sim.client(**dict(client)))

        yield start


# Bytes 2 to 9: calibration status, robot pose type, count, pose type wanted, project, recipe, step
# and value. From byte 26: the command, the joints, the flange and the external data.
@pytest.mark.parametrize(
    ("call", "status", "from_2", "from_26"),
    [
        (lambda mm: mm.vision(2).trigger(count=5), 1102, "00 00 05 00 02", "00000065"),
        (lambda mm: mm.vision(200).trigger(count=255), 1102, "00 00 ff 00 c8", "00000065"),
        (
            lambda mm: mm.vision(1).trigger(joints=JOINTS, flange=FLANGE),
            1102,
            "00 01 00 00 01",
            f"00000065 {J} {F}",
        ),
        (
            lambda mm: mm.vision(1).trigger(flange=FLANGE),
            1102,
            "00 02 00 00 01",
            f"00000065 {NONE} {F}",
        ),
        (lambda mm: mm.vision(1).trigger(start=JOINTS), 1102, "00 03 00 00 01", f"00000065 {J}"),
        (
            lambda mm: mm.vision(255).targets(external_trigger=True),
            1100,
            "00 00 00 00 ff",
            "00000066",
        ),
        (lambda mm: mm.vision(1).switch_recipe(99), 1107, "00 00 00 00 01 63", "00000067"),
        (lambda mm: mm.vision(1).path(external_trigger=True), 1103, "00 00 00 02 01", "00000069"),
        (lambda mm: mm.viz.start(joints=JOINTS, flange=FLANGE), 2103, "00 01", f"000000c9 {J} {F}"),
        (lambda mm: mm.viz.start(start=JOINTS), 2103, "00 02", f"000000c9 {J}"),
        (lambda mm: mm.viz.stop(), 2104, "", "000000ca"),
        (lambda mm: mm.viz.set_branch(4, 2), 2105, "00 00 00 00 00 00 04 02", "000000cb"),
        (lambda mm: mm.viz.set_index(130, 200), 2106, "00 00 00 00 00 00 82 c8", "000000cc"),
        (lambda mm: mm.viz.path(external_trigger=True), 2100, "00 00 00 02", "000000cd"),
        (lambda mm: mm.viz.outputs(64, external_trigger=True), 2102, "", "000000ce"),
        (
            lambda mm: mm.vision(3).set_dimensions(1, 3.5, 400),
            1108,
            "00 00 00 00 03",
            f"000001f5 {NONE} {NONE} 00002710 000088b8 003d0900",
        ),
        (lambda mm: mm.viz.set_pose(FLANGE), 2107, "", f"000001f6 {NONE} {NONE} {F}"),
        (lambda mm: mm.status(), 1101, "", "00000385"),
    ],
)
def test_the_outputs_at_the_trigger(call, status, from_2, from_26):
    device = Device(Answer(status, [1] * (status in (1100, 1103, 2100))), 1020)
    call(MechMind.image(device, version="2.2"))
    expected = bytes.fromhex("03 00" + from_2).ljust(26, b"\0") + bytes.fromhex(from_26)
    assert set(device.triggers) == {expected.ljust(118, b"\0")}


@pytest.mark.parametrize(("version", "eighth"), [("1.6", (None, 75)), ("2.2", (75, None))])
def test_literal_inputs(version, eighth):
    class Recording:
        """Shows the inputs that belong to each of our control bytes in turn."""

        def __init__(self):
            data = f"00 00 01 02 01 {'00' * 32} 00000834 {F} 00000007 0000004b"
            self.steps = [(1, "00"), (3, "02"), (1, "08" + data), (9, "10" + data)]
            self.steps += [(3, "02"), (1, f"10 {'00' * 37} 000007e6")]  # Nothing is left.
            self.inputs, self.beat = b"", 0

        def write_outputs(self, data):
            if self.steps and data[0] == self.steps[0][0]:
                self.inputs = bytes.fromhex(self.steps.pop(0)[1]).ljust(114, b"\0")

        def read_inputs(self):
            self.beat ^= 1
            return self.inputs or bytes([self.beat]).ljust(114, b"\0")

    (point,) = MechMind.image(Recording(), version=version).viz.path(external_trigger=True)
    assert (point.pose, point.label, point.is_pick) == (Pose(*FLANGE), 7, True)
    assert (point.tool_id, point.speed) == eighth


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda mm: mm.vision(256).locate(), "project does not fit vision_proj_num.* 255$"),
        (lambda mm: mm.vision(1).locate(recipe=2, count=256), "count does not fit req_pose_num"),
        (
            lambda mm: mm.viz.plan(start="device_default", indexes={1: 256}),
            "index does not fit viz_task_value",
        ),
        (lambda mm: mm.viz.set_branch(256, 1), "step does not fit viz_task_name"),
        (lambda mm: mm.viz.set_pose([214748.3648] * 6), "holds up to 214748.3647"),
        (lambda mm: mm.vision(1).trigger(flange=[-1e308] * 6), "flange does not fit"),
        (lambda mm: mm.vision(1).set_dimensions(1, 1, 3e5), "dimensions does not fit"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_before_anything_is_written(call, text):
    device = Device()
    with pytest.raises(ValueError, match=text):
        call(image_client(device))
    assert (len(device.written), device.cycle) == (1, 0)


def test_a_layout_without_a_signal_lacks_its_commands():
    def without(places, *names):
        return {name: place for name, place in places.items() if name not in names}

    standard = Layout.standard()
    inputs = without(standard.inputs, "do_list", "notify_message", "calib_cam_status")
    outputs = without(standard.outputs, "ext_input_data")
    mm = image_client(Device(1101), attrs.evolve(standard, inputs=inputs, outputs=outputs))
    calls = [lambda: mm.viz.outputs(4), mm.notification, mm.viz.waypoints, mm.clear]
    for call in [*calls, lambda: mm.viz.set_pose(FLANGE), lambda: mm.calibrate(SimRobot())]:
        with pytest.raises(Unsupported):
            call()
    assert mm.status().ready
    with pytest.raises(TypeError, match="must be a Layout"):
        MechMind.image(Device(), "layout.json", version="2.2")


@pytest.mark.parametrize(("count", "lag"), [(1, 7), (20, 0), (21, 3), (40, 1), (41, 2)])
def test_locate(start, count, lag):
    sim, mm = start(lag=lag)
    parts = sim.fill(count)
    targets = mm.vision(1).locate()
    assert [(t.pose, t.label) for t in targets] == [(part.pose, part.label) for part in parts]
    assert [command.name for command in sim.commands] == ["101", *["102"] * max(2, count // 20 + 1)]


def test_a_camera_on_the_arm_with_project_200_and_a_late_command_complete(start):
    sim, mm = start(complete_delay=0.02)
    sim.projects[200] = sim.projects[1]
    parts = sim.fill(2)
    targets = mm.vision(200).locate(joints=JOINTS, flange=FLANGE)
    assert [target.pose for target in targets] == [part.pose for part in parts]
    assert sim.commands[0].text == "101,200,0,1,1,-2,3.5,0,0,0.0001,400,0,0,180,0,-90"


def test_an_empty_bin(start):
    sim, mm = start()
    sim.fill(0)
    with pytest.raises(NothingFound):
        mm.vision(1).locate()
    assert "SimulatedBus" in repr(mm)


def test_a_path_over_two_pages_and_its_outputs(start):
    sim, mm = start(page_size=3, data_delay=0.005)
    sim.viz.path = [Move((n, 0, 0, 0, 0, 0), joints=(0, n, 0, 0, 0, 0)) for n in range(5)]
    sim.viz.path[3] = attrs.evolve(sim.viz.path[3], is_pick=True)
    sim.viz.outputs = [[0, 9, 63]]
    path = mm.viz.plan(start="device_default", kind="joints")
    assert ([point.pose.j2 for point in path], path.pick_index) == ([0, 1, 2, 3, 4], 3)
    assert list(mm.viz.outputs(64, external_trigger=True)) == [0, 9, 63]


def test_the_robot_may_move_before_the_result_is_there(start):
    sim, mm = start({"notifications": True}, run_time=1000)
    sim.projects[1].notifications = [7, 8]
    mm.vision(1).trigger()
    assert mm.wait_for_exposure() is None
    assert [mm.notification(10), mm.notification(10), mm.notification()] == [7, 8, None]


def test_3007_for_a_pose_that_was_not_acknowledged(start):
    sim, mm = start()
    sim.projects[1].signals_exposure, project = False, mm.vision(1)
    parts = sim.fill(2)
    project.trigger()
    sim.acknowledge_limit = 1e-9
    with pytest.raises(DeviceTimeout, match="3007"):
        project.targets()
    sim.acknowledge_limit = 10
    with pytest.raises(Unsafe):
        project.targets()
    assert [target.pose for target in project.locate()] == [part.pose for part in parts]


@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_locate_starts_over_when_the_bus_drops(start, when):
    sim, mm = start({"retry": Retry(wait=0)})
    parts = sim.fill(4)
    sim.faults.drop(when, on=102)
    assert [target.pose for target in mm.vision(1).locate()] == [part.pose for part in parts]
    assert [command.name for command in sim.commands][-4:] == ["901", "101", "102", "102"]


def test_a_start_is_never_sent_twice(start):
    sim, mm = start()
    sim.faults.drop("after", on=201)
    with pytest.raises(LinkError) as caught:
        mm.viz.plan(start="device_default")
    assert caught.value.outcome_unknown and mm.status().ready
    assert [command.name for command in sim.commands] == ["201", "901", "901"]


@pytest.mark.parametrize(("kind", "running"), [("pose", 0), ("joints", 0), ("pose", 1)])
def test_calibration(start, kind, running):
    sim, mm = start(calibration_running=running)
    sim.calibration_points, robot = 3, SimRobot()
    home = robot.flange()
    assert len(mm.calibrate(robot, kind=kind, settle=0)) == 4
    assert [report.state for report in sim.calibration_reports] == [0, 1, 1, 1]
    assert (len({report.flange for report in sim.calibration_reports}), robot.flange()) == (4, home)

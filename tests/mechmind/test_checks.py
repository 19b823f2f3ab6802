"""Mech-Mind's checks through the simulator. tests/accuracy has data from other code."""

import asyncio
import pickle

import attrs
import pytest

from visionclient import (
    Joints,
    Limits,
    NothingFound,
    OutOfBounds,
    Pose,
    Unreachable,
    Unsafe,
    aio,
)
from visionclient.accuracy import orbit
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.mechmind import Part
from visionclient.sim.mechmind.optics import Optics

PART = Pose(500, 0, 100, 30, 0, 180)
VIEWS = orbit(PART, 500, convention="KUKA")
FLAT_VIEWS = orbit(PART, 500, convention="KUKA", tilt=0)


class Cell:
    def __init__(self, sim, mm):
        self.sim, self.mm, self.vision = sim, mm, mm.vision(1)
        self.robot = sim.robot = SimRobot()
        sim.projects[1].parts = [Part(PART)]
        sim.set_noise(0.05, 0.02)

    def check(self, views=VIEWS, camera="arm", **options):
        return self.vision.check_calibration(
            self.robot, views, camera=camera, convention="KUKA", settle=0, **options
        )


@pytest.fixture
def cell():
    with MechMindSim() as sim, sim.client() as mm:
        yield Cell(sim, mm)


def test_repeatability_shows_the_noise_where_two_angles_wrap(cell):
    result = cell.vision.repeatability(samples=40)
    assert len(result) == 40
    assert (result.rms_mm, result.rms_degrees) == pytest.approx((0.087, 0.035), rel=0.25)
    assert [axis.sigma for axis in result.axes.values()] == pytest.approx(
        [0.05] * 3 + [0.02] * 3, rel=0.35
    )
    assert result.axes["x"].mean == pytest.approx(500, abs=0.03)


def test_moving_away_and_back_adds_the_robots_scatter(cell):
    cell.robot.set_noise(0.5, 0)
    options = {"robot": cell.robot, "settle": 0}
    assert cell.vision.repeatability(8, **options).rms_mm < 0.15
    assert cell.vision.repeatability(8, away=VIEWS[0], **options).rms_mm > 0.5
    assert [type(move) for move in cell.robot.moves] == [Pose, Joints] * 7
    cell.robot.move = lambda target: None
    with pytest.raises(Unsafe, match="was sent to"):
        cell.vision.repeatability(away=VIEWS[0], **options)


def test_it_follows_one_part_when_the_order_changes(cell):
    sim, vision = cell.sim, cell.vision
    first, *_ = sim.fill(5)
    result = vision.repeatability(4, progress=lambda _: sim.projects[1].parts.reverse())
    assert [item.pose.x for item in result] == pytest.approx([first.pose.x] * 4, abs=0.3)
    with pytest.raises(Unsafe, match="image 2"):
        vision.repeatability(progress=lambda _: sim.remove(first.pose))


@pytest.mark.parametrize(("camera", "shift"), [("arm", (0, 0, 5)), ("fixed", (5, 0, 0))])
def test_a_camera_that_is_5_mm_off_does_not_pass(cell, camera, shift):
    if camera == "fixed":
        cell.sim.held_part = (0, 0, 500, 0, 0, 0)
    good = cell.check(camera=camera)
    assert (good.cause, good.within(1, 0.2)) == ("good", True)
    cell.sim.calibration_error = (*shift, 0, 0, 0)
    bad = cell.check(camera=camera)
    assert (bad.cause, bad.within(4, 1)) == ("mount", False)
    assert bad.error_mm == pytest.approx(5, abs=bad.uncertainty_mm)
    assert [bad.figures[f"shift in {axis}"].value for axis in "xyz"] == pytest.approx(
        shift, abs=0.4
    )
    assert str(cell.sim.port) in bad.device


@pytest.mark.parametrize(
    ("owner", "setting", "value", "cause", "advice"),
    [
        ("robot", "misreport", "metres", "metres", "Convert it to mm"),
        ("robot", "misreport", "radians", "radians", "degrees"),
        ("robot", "misreport", "tool", "tool_for_flange", "tool offset"),
        ("sim", "convention", "XYZ", "euler_order", "the vision system's 'XYZ'"),
        ("sim", "late_images", True, "late_image", "one move apart"),
        ("sim", "calibration_scale", 1.01, "scale", "intrinsic"),
    ],
)
def test_each_planted_fault_is_named(cell, owner, setting, value, cause, advice):
    cell.robot.tool = (0, 0, 150, 0, 0, 0)
    setattr(getattr(cell, owner), setting, value)
    check = cell.check()
    assert (check.cause, check.within(2, 0.5)) == (cause, False)
    assert advice in check.advice


def test_poses_outside_the_limits_still_show_their_cause(cell):
    cell.robot.misreport = "metres"
    cell.vision = cell.mm.vision(1, limits=Limits(x=(400, 600)))
    assert cell.check().cause == "metres"


def test_four_axes_cannot_show_z_without_a_touch(cell):
    cell.sim.calibration_error = (0, 0, 5, 0, 0, 0)
    blind = cell.check(FLAT_VIEWS)
    assert (blind.not_measured, blind.within(99, 99)) == (("z",), False)
    assert "shift in z" not in blind.figures
    touched = cell.check(FLAT_VIEWS, reference=PART)
    assert (touched.cause, touched.not_measured) == ("mount", ())
    assert touched.error_mm == pytest.approx(5, abs=0.2)
    cell.sim.calibration_error = (0, 0, 0, 0, 0, 0)
    assert cell.check(FLAT_VIEWS, reference=PART[:3]).within(1, 0.5)


@pytest.mark.parametrize("held_part", [None, (0, 0, 500, 0, 0, 0)])
def test_a_fixed_camera_is_not_taken_for_one_on_the_arm(cell, held_part):
    cell.sim.camera_on_arm, cell.sim.held_part = False, held_part
    cell.sim.calibration_error = (50, 0, 0, 0, 0, 0)
    with pytest.raises(Unsafe, match='Give camera="fixed"'):
        cell.check(camera="arm")
    assert cell.robot.moves == VIEWS[:2]


@pytest.mark.parametrize("is_on_arm", [True, False])
def test_an_empty_image_with_another_views_position_is_taken_once_more(
    cell, monkeypatch, is_on_arm
):
    """A camera on the arm searches in a region of the base. A fixed one misses once by chance."""
    as_seen, empty_images = Optics.as_seen, []

    def miss(optics, parts, reported):
        is_another_view = reported.distance(cell.robot.flange()) > 1
        if is_another_view and (is_on_arm or not empty_images):
            empty_images.append(reported)
            return []
        return as_seen(optics, parts, reported)

    monkeypatch.setattr(Optics, "as_seen", miss)
    cell.sim.camera_on_arm = is_on_arm
    if is_on_arm:
        assert cell.check().within(1, 0.2)
        assert len(empty_images) == 2
    else:
        with pytest.raises(Unsafe, match="stands still"):
            cell.check()


def test_a_version_that_is_told_only_the_joints_passes_too():
    with MechMindSim(version="1.6") as sim, sim.client() as mm:
        assert Cell(sim, mm).check().within(1, 0.2)


def test_a_touch_shows_a_wrong_tool(cell):
    check = cell.check(reference=attrs.evolve(PART, x=503))
    assert (check.cause, check.within(2, 0.5)) == ("tool", False)
    assert check.error_mm == pytest.approx(3, abs=0.3)


def test_a_view_out_of_reach_or_without_the_part_is_skipped_and_listed(cell):
    def hide_the_part_from_view_4(step):
        cell.sim.projects[1].parts = [] if step.done == 4 else [Part(PART)]

    cell.robot.can_reach = lambda view: view != VIEWS[2]
    check = cell.check(progress=hide_the_part_from_view_4)
    assert (check.skipped, check.missed, check.indexes) == ((2, 4), (4,), [0, 1, 3, 5, 6, 7])
    assert check.within(1, 0.2)
    with pytest.raises(Unreachable, match="reached 3 of"):
        cell.check(VIEWS[:4])
    cell.sim.projects[1].parts = []
    with pytest.raises(NothingFound, match="found in 0 of 7 views"):
        cell.check()


@pytest.mark.parametrize(
    ("views", "error", "why"),
    [
        ([(600, 0, 700, turn, turn / 4, 180) for turn in (-60, -20, 20, 60)], Unsafe, "one place"),
        ([(x, 0, 700, x / 100, 0, 180) for x in (400, 500, 600, 700)], Unsafe, r"only 3\.00"),
        (VIEWS[:3] * 2, ValueError, "from 4 to"),
        ([*VIEWS, (0, 0, 900, 0, 0, 0)], OutOfBounds, "z must be"),
    ],
)
def test_views_that_cannot_serve_are_refused_before_the_first_move(cell, views, error, why):
    cell.vision = cell.sim.client(limits=Limits(z=(0, 800))).vision(1)
    with pytest.raises(error, match=why):
        cell.check(views)
    assert cell.robot.moves == []


@pytest.mark.parametrize(("answer", "why"), [(False, "returned False"), (None, "has reported")])
def test_a_robot_that_does_not_move_passes_no_check(cell, answer, why):
    cell.robot.move = lambda target: answer
    with pytest.raises(Unsafe, match=why):
        cell.check()


def test_an_async_robot_is_asked_for_its_tool(cell):
    class AsyncRobot:
        def __getattr__(self, name):
            async def call(*arguments):
                return getattr(cell.robot, name)(*arguments)

            return call

    async def check():
        async with aio.MechMind.tcp(cell.sim.host, cell.sim.port, version="2.2") as mm:
            return await mm.vision(1).check_calibration(
                AsyncRobot(), VIEWS, camera="arm", convention="KUKA", settle=0
            )

    cell.robot.tool, cell.robot.misreport = (0, 0, 150, 0, 0, 0), "tool"
    assert asyncio.run(check()).cause == "tool_for_flange"


def test_a_calibration_gives_how_far_the_robot_was_off(cell):
    class Sagging(SimRobot):
        def move(self, target):
            super().move(attrs.evolve(target, z=target.z - 0.5, a=target.a - 359.75))

    result = cell.mm.calibrate(Sagging(can_reach=lambda pose: pose.x < 495), settle=0)
    off = pickle.loads(pickle.dumps(result)).deviations
    assert (len(result.skipped), len(off)) == (1, len(result))
    assert [(item.dz, item.degrees) for item in off] == [pytest.approx((-0.5, 0.25))] * len(off)
    assert "0.500 mm and 0.250 degrees" in result._repr_html_()


def test_a_calibration_that_reaches_only_poses_without_tilt_is_refused(cell):
    def calibrate(**options):
        return cell.mm.calibrate(SimRobot(can_reach=lambda pose: pose.c == 0), settle=0, **options)

    with pytest.raises(Unsafe, match=r"about a second axis.*Do not save"):
        calibrate()
    assert len(calibrate(min_rotation=0)) == 2


def test_an_interrupted_calibration_says_how_to_begin_again(cell, caplog):
    def press_ctrl_c(step):
        raise KeyboardInterrupt

    start = cell.robot.flange()
    with pytest.raises(KeyboardInterrupt):
        cell.mm.calibrate(cell.robot, settle=0, progress=press_ctrl_c)
    assert (
        f"start it there again before you call calibrate. The arm began at {start}" in caplog.text
    )

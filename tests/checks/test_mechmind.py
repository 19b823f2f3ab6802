import pickle

import attrs
import pytest

from visionclient import Limits, OutOfBounds, Pose, Unreachable, Unsafe
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.mechmind import Part

PART = Pose(500, 0, 100, 180, 0, 180)
#: The camera goes round the part, 500 mm above it, and tilts.
VIEWS = [(500, 0, 600, yaw, tilt, 180) for yaw, tilt in ((0, 0), (90, 8), (180, 0), (-90, 8))]
ONE_DEGREE_OUT = (0, 0, 0, 0, 1, 0)


@pytest.fixture
def cell():
    with MechMindSim() as sim, sim.client() as mm:
        sim.projects[1].parts = [Part(PART)]
        sim.set_noise(0.05, 0.02)
        yield sim, mm


def test_repeatability_shows_the_noise_where_two_angles_wrap(cell):
    result = cell[1].vision(1).repeatability(samples=40)
    assert len(result) == 40
    assert (result.rms_mm, result.rms_degrees) == pytest.approx((0.087, 0.035), rel=0.25)


def test_it_follows_one_part_when_the_order_changes(cell):
    sim, mm = cell
    first, *_ = sim.fill(5)
    result = mm.vision(1).repeatability(4, progress=lambda _: sim.projects[1].parts.reverse())
    assert [item.pose.x for item in result] == pytest.approx([first.pose.x] * 4, abs=0.3)
    with pytest.raises(Unsafe, match="image 2"):
        mm.vision(1).repeatability(progress=lambda _: sim.remove(first.pose))


@pytest.mark.parametrize("convention", [None, "KUKA"])
def test_a_calibration_that_is_1_degree_out_is_told_from_a_good_one(cell, convention):
    sim, mm = cell
    good = mm.vision(1).check_calibration(SimRobot(), VIEWS, settle=0, convention=convention)
    sim.calibration_error = ONE_DEGREE_OUT
    bad = mm.vision(1).check_calibration(SimRobot(), VIEWS, settle=0, convention=convention)
    assert good.within(0.3, 0.1)
    assert bad.rms_mm == pytest.approx(8.73, abs=0.2)  # 1 degree at 500 mm.
    assert bad.rms_degrees == pytest.approx(1, abs=0.05)


def test_so_is_that_of_a_still_camera_with_the_part_in_the_gripper(cell):
    sim, mm = cell

    class Holding(SimRobot):
        def move(self, target):
            super().move(target)
            sim.projects[1].parts = [Part(target.along_tool(200, "KUKA"))]

    def check():
        return mm.vision(1).check_calibration(
            Holding(), VIEWS, held=True, settle=0, convention="KUKA"
        )

    sim.camera_on_arm = False
    good = check()
    sim.calibration_error = ONE_DEGREE_OUT
    assert tuple(good[1].pose) == pytest.approx((0, 0, 200, 0, 0, 0), abs=0.3)
    assert good.within(0.3, 0.1)
    assert check().rms_degrees == pytest.approx(1, abs=0.05)


def test_views_that_are_out_of_reach_fail_or_are_outside_the_limits(cell):
    sim, mm = cell
    vision, robot = mm.vision(1), SimRobot(can_reach=lambda pose: pose.a != 180)
    result = vision.check_calibration(robot, VIEWS, settle=0)
    assert (len(result), result.skipped) == (3, (2,))
    with pytest.raises(Unreachable, match="reached 1 of"):
        vision.check_calibration(robot, VIEWS[1:3], settle=0)
    with pytest.raises(Unsafe, match="min_rotation"):
        vision.check_calibration(robot, [VIEWS[0], (600, *VIEWS[0][1:])], settle=0)
    robot = SimRobot()
    with sim.client(limits=Limits(z=(0, 700))) as limited, pytest.raises(OutOfBounds):
        limited.vision(1).check_calibration(robot, [*VIEWS, (0, 0, 800, 0, 0, 0)])
    assert robot.moves == []
    robot.move = lambda target: False
    with pytest.raises(Unsafe, match="returned False"):
        vision.check_calibration(robot, VIEWS)


def test_a_calibration_gives_how_far_the_robot_was_off(cell):
    class Sagging(SimRobot):
        def move(self, target):
            super().move(attrs.evolve(target, z=target.z - 0.5, a=target.a - 359.75))

    result = cell[1].calibrate(Sagging(can_reach=lambda pose: pose.x < 495), settle=0)
    off = pickle.loads(pickle.dumps(result)).deviations
    assert (len(result.skipped), len(off)) == (1, len(result))
    assert [(item.dz, item.degrees) for item in off] == [pytest.approx((-0.5, 0.25))] * len(off)
    assert "0.500 mm and 0.250 degrees" in result._repr_html_()


def test_a_calibration_that_reaches_only_poses_without_tilt_is_refused(cell):
    def calibrate(**options):
        return cell[1].calibrate(SimRobot(can_reach=lambda pose: pose.c == 0), settle=0, **options)

    with pytest.raises(Unsafe, match="about a second axis"):
        calibrate()
    assert len(calibrate(min_rotation=0)) == 2

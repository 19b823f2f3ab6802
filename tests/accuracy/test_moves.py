"""Whether a machine has reached a calibration's points, and has turned enough."""

import pytest

from visionclient import Joints, Pose, Pose2D, Unsafe
from visionclient.accuracy import CalibrationMoves, require_rotation
from visionclient.sim import MechMindSim, SimRobot


def turned(*angles):
    return [Pose(0, 0, 0, *each) for each in angles]


@pytest.mark.parametrize("kind", ["pose", "joints"])
def test_a_robot_that_never_moves_is_not_reported_as_there(kind):
    robot = SimRobot()
    robot.move = lambda target: None
    with MechMindSim() as sim, sim.client() as mm:
        with pytest.raises(Unsafe, match="The robot was sent to"):
            mm.calibrate(robot, kind=kind, settle=0)
        assert [report.state for report in sim.calibration_reports] == [0]


@pytest.mark.parametrize(
    ("wire", "misreport"),
    [("tcp", "metres"), ("tcp", "radians"), ("image", "radians"), ("image", "metres")],
)
def test_a_move_by_joints_does_not_hide_a_wrong_flange(wire, misreport):
    robot = SimRobot()
    robot.misreport = misreport
    with MechMindSim(wire) as sim, sim.client() as mm:
        with pytest.raises(Unsafe, match=r"was sent to|Check that flange"):
            mm.calibrate(robot, kind="joints", settle=0)


def test_points_out_of_reach_are_named_as_the_cause(mechmind_client):
    with pytest.raises(Unsafe, match="10 points were out of reach"):
        mechmind_client.calibrate(SimRobot(can_reach=lambda target: False), settle=0)


@pytest.mark.parametrize(("step", "word"), [((0.2, 0, 0), "moved"), ((0, 0, 0.2), "turned")])
def test_a_stage_that_misses_a_small_step_is_noticed(step, word):
    moves = CalibrationMoves("stage")
    moves.add(Pose2D(0, 0, 0), Pose2D(0, 0, 0))
    with pytest.raises(Unsafe, match=f"hardly {word}"):
        moves.add(Pose2D(*step), Pose2D(0.001, 0, 0.001))


def test_a_steady_miss_and_a_whole_turn_stop_nothing():
    moves = CalibrationMoves("stage")
    for x, theta in (0, 0), (0, 1), (0.1, 1), (0.1, 1):
        moves.add(Pose2D(x, 0, theta), Pose2D(x + 0.3, 0.4, theta + 360.1))
    off = moves.deviations()
    assert (off.max_mm, off.max_degrees) == pytest.approx((0.5, 0.1))
    moves = CalibrationMoves("robot")
    moves.add_joints(Joints(0, 0, 0, 0, 0, 190), Joints(0, 0, 0, 0, 0, -170), *turned((0, 0, 0)))
    assert moves.deviations() is None


def test_another_spelling_of_the_orientation_has_reached_it():
    asked, reported = turned((0, 180, 0), (70, 180, 70))
    moves = CalibrationMoves("robot")
    moves.add(asked, reported)
    assert moves.deviations().max_degrees < 1e-9
    with pytest.raises(Unsafe, match=r"0\.00 mm and 140\.00 degrees"):
        CalibrationMoves("robot", "KUKA").add(asked, *turned((140, 180, 0)))


def test_rotation_about_one_axis_is_too_little():
    flat = [(yaw, 0, 180) for yaw in (170, -170, -140)]
    with pytest.raises(Unsafe, match=r"0\.00 degrees about a second axis"):
        require_rotation(turned(*flat), 5)
    require_rotation(turned(*flat, (170, 6, 180)), 5, "KUKA")
    with pytest.raises(Unsafe, match=r"only 0\.40 degrees"):
        require_rotation([Pose2D(0, 0, 179.8), Pose2D(9, 9, -179.8)], 1)

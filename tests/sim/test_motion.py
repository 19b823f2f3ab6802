import pytest

from visionclient.errors import Unreachable
from visionclient.geometry import Joints, Limits, Pose, Pose2D
from visionclient.sim.motion import SimRobot, SimStage


def test_stage_moves_exactly_by_default():
    stage = SimStage((0.7, 0, 0))
    assert stage.move([0.1, 2, 3]) == Pose2D(0.1, 2, 3)
    assert stage.move_by((1, -1, 1)) == stage.pose == Pose2D(1.1, 1, 4)
    assert stage.moves == [Pose2D(0.1, 2, 3), Pose2D(1.1, 1, 4)]


def test_stage_stops_short_and_lands_off():
    stage = SimStage(gain=0.5, error=(0.25, 0, 0))
    assert stage.move((8, 4, 2)) == Pose2D(4.25, 2, 1)


def test_stage_goes_to_a_step_only_if_it_has_a_position():
    stage = SimStage((1, 1, 1))
    stage.positions[6] = (50, 0, 0)
    assert stage.go_to_step(5) == Pose2D(1, 1, 1)
    assert stage.go_to_step(6) == Pose2D(50, 0, 0)
    assert len(stage.moves) == 1


def test_stage_log_is_bounded():
    stage = SimStage()
    for x in range(10_001):
        stage.move((x, 0, 0))
    assert (len(stage.moves), stage.moves[0].x) == (10_000, 1)


def test_stage_refuses_bad_values_where_they_are_given():
    stage = SimStage()
    with pytest.raises(ValueError, match="finite"):
        stage.move((float("nan"), 0, 0))
    with pytest.raises(TypeError, match="error"):
        stage.error = 0.1
    assert stage.moves == []


def test_robot_joints_and_flange_follow_each_other():
    robot = SimRobot()
    robot.move((100, 200, 300, 4, 5, 6))
    assert robot.joints() == Joints(10, 20, 30, 4, 5, 6)
    robot.move(Joints(1, 2, 3, 7, 8, 9))
    assert robot.flange() == Pose(10, 20, 30, 7, 8, 9)
    assert robot.moves == [Pose(100, 200, 300, 4, 5, 6), Joints(1, 2, 3, 7, 8, 9)]


@pytest.mark.parametrize(
    "options", [{"reach": Limits(x=(0, 500))}, {"can_reach": lambda target: target[0] < 50}]
)
def test_robot_stays_put_when_it_cannot_reach(options):
    robot = SimRobot(**options)
    home = robot.flange()
    for target in (Pose(600, 0, 0, 0, 0, 0), Joints(60, 0, 0, 0, 0, 0)):
        with pytest.raises(Unreachable):
            robot.move(target)
    with pytest.raises(Unreachable):
        robot.pick(Pose2D(600, 0, 0))
    assert (robot.flange(), robot.moves, robot.picks) == (home, [], [])
    robot.move(Pose(40, 0, 0, 0, 0, 0))
    assert robot.flange().x == 40


def test_robot_logs_and_reports_picks():
    seen = []
    robot = SimRobot(on_pick=seen.append)
    robot.pick((1, 2, 3))
    robot.pick(Pose(1, 2, 3, 4, 5, 6))
    assert robot.picks == seen == [Pose2D(1, 2, 3), Pose(1, 2, 3, 4, 5, 6)]
    with pytest.raises(TypeError, match="Joints"):
        robot.pick(Joints(1, 2, 3, 4, 5, 6))


def test_robot_places_the_calibration_part():
    seen = []
    robot = SimRobot(on_place=seen.append)
    robot.points[2] = (7, 8)
    assert robot.place(2, 180) == (7, 8)
    robot.put_back()
    assert robot.placed == [(2, 180), None]
    assert seen == [Pose2D(7, 8, 180), None]
    with pytest.raises(ValueError, match="point"):
        robot.place(5, 0)


def test_a_waypoint_is_driven_with_the_tool():
    robot = SimRobot()
    robot.tool = (0, 0, 160, 0, 0, 0)
    robot.move_tool((600, 25, 280, 0, 0, 180))  # The tool points down, so the flange is above it.
    assert robot.flange()[:3] == pytest.approx((600, 25, 440))
    robot.move_tool(Joints(1, 2, 3, 4, 5, 6))
    assert robot.joints() == Joints(1, 2, 3, 4, 5, 6)


def test_a_camera_refuses_a_robot_or_a_convention_that_it_cannot_use(mechmind_sim):
    with pytest.raises(TypeError, match="must be a SimRobot"):
        mechmind_sim.robot = object()
    with pytest.raises(ValueError, match="KUKKA"):
        mechmind_sim.convention = "KUKKA"

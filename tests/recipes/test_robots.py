"""The robot classes, with the makers' real packages, against the stand-ins of controllers.py."""

import contextlib
import importlib
import json
import math
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from visionclient import Joints, Pose, Pose2D, Unreachable
from visionclient.sim import MechMindSim

from .conftest import RECIPES

PI, NO_WHEEL = math.pi, "the maker's package has no wheel for this platform"
# The ports of a UR controller are fixed, so each test process has a loopback address of its own.
HOST = f"127.1.{os.getpid() // 250 % 250}.{os.getpid() % 250 + 1}"
DOWN = Pose(500, 0, 200, 180, 0, 90)


class Controller:
    """Sets attributes of the stand-ins' `Mechanics`, and returns all of them."""

    def __init__(self, process):
        self.process, self.port = process, int(process.stdout.readline())

    def __call__(self, **changes):
        print(json.dumps(changes), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@pytest.fixture(scope="module")
def program():
    pytest.importorskip("rtde_control", reason=NO_WHEEL)
    pytest.importorskip("pyaubo_sdk", reason=NO_WHEEL)
    command = [sys.executable, str(Path(__file__).with_name("controllers.py")), HOST]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        yield Controller(run)
        run.kill()


@pytest.fixture
def controller(program):
    program(reset=True)
    return program


def universal_robot(controller, **options):
    module = importlib.import_module("cell.universal_robots")
    return module.UniversalRobot(HOST, convention="xyz", **options)


def aubo_robot(controller, **options):
    options = {"user": "operator", "password": "secret", "port": controller.port} | options
    return importlib.import_module("cell.aubo").AuboRobot("localhost", **options)


@pytest.fixture
def fault():
    return importlib.import_module("cell").RobotFault


def assert_same(pose, other):
    assert pose.to_matrix("xyz") == pytest.approx(Pose(*other).to_matrix("xyz"), abs=1e-3)


class TestEitherMake:
    """These tests share a connection, because ur_rtde needs most of a second for each new one."""

    @pytest.fixture(scope="class", params=[universal_robot, aubo_robot])
    @classmethod
    def connected(cls, request, program):
        program(reset=True)
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(RECIPES)
            with contextlib.closing(request.param(program)) as robot:
                yield robot

    @pytest.fixture
    def controller(self, program, connected):
        program(reset_arm=True)
        return program

    @pytest.fixture
    def robot(self, connected, controller):
        connected.grip_time, connected.move_timeout = 0, 60
        connected.joints()  # This waits until the new state has arrived.
        return connected

    def test_the_flange_is_right_after_any_request_and_at_each_calibration_point(self, robot):
        flange = (
            380,
            0,
            500,
            180,
            0,
            90,
        )  # Worked out from TOOL_OFFSET, for the tool pointing down.
        for ask in (robot.joints, robot.tool_offset, robot.flange):
            ask()
            assert_same(robot.flange(), flange)
        assert tuple(robot.joints()) == pytest.approx((0, -90, 0, 0, 0, 0))
        with MechMindSim() as sim, sim.client() as mm:
            sim.calibration_points = 3
            visited = mm.calibrate(robot, settle=0, convention="xyz", min_rotation=0)
        for report, point in zip(sim.calibration_reports[1:], visited[:-1], strict=True):
            assert_same(report.flange, point.flange)

    def test_a_slip_in_the_arguments_moves_nothing(self, robot, controller):
        with pytest.raises(TypeError, match="speed="):
            robot.move_tool(DOWN, 50)
        with pytest.raises(TypeError, match="pointing_down"):
            robot.pick(Pose2D(500, 0, 90))
        with pytest.raises(ValueError, match="0 or more"):
            robot.output(-1)
        signal = robot.output(0)
        signal(True)
        with pytest.raises(ValueError, match="an output each"):
            robot.pick(DOWN)
        assert not controller()["moves"]
        robot.place(DOWN)  # A part that was gripped through output() can be put down.
        robot.pick(DOWN)
        assert signal.read()

    def test_moves_picks_and_outputs(self, robot, controller, fault):
        robot.pick(DOWN)
        moves = controller()["moves"]
        assert [move["tool"][2] for move in moves] == pytest.approx([0.28, 0.2, 0.28])
        assert [move["kind"] for move in moves] == ["joint", "line", "line"]
        assert [move["speed"] for move in moves] == pytest.approx([math.radians(20), 0.1, 0.1])
        is_aubo = type(robot).__name__ == "AuboRobot"
        turned = [PI, 0, PI / 2] if is_aubo else [PI / math.sqrt(2), PI / math.sqrt(2), 0]
        assert moves[1]["tool"] == pytest.approx([0.5, 0, 0.2, *turned])

        robot.move_tool(Joints(0, 0, 180, 0, 0, 0), speed=50)
        state = controller()
        assert state["joints"] == pytest.approx([0, 0, PI, 0, 0, 0])
        assert state["moves"][-1]["speed"] == pytest.approx(math.radians(10))

        signal = robot.output(3)
        signal(True)
        assert signal.read() is True
        assert controller(ignores_outputs=True)["outputs"] == {"0": True, "3": True}
        with pytest.raises(fault, match="Output 3 has not switched to 0"):
            signal(False)

    def test_only_a_pose_with_no_solution_is_unreachable(self, robot, controller, fault):
        with pytest.raises(TypeError, match="Pose or Joints"):
            robot.move((600, 0, 500, 180, 0, 0))
        with pytest.raises(Unreachable):
            robot.pick(Pose(1050, 0, 200, 0, 90, 0))  # Its approach is within reach.
        controller(is_emergency_stopped=True)
        robot.joints()  # This waits until the new state has arrived.
        with pytest.raises(fault, match="has stopped") as caught:
            robot.pick(Pose(1200, 0, 200, 180, 0, 0))
        assert not caught.value.may_be_moving
        assert controller()["moves"] == []

    def test_a_move_that_fails_or_is_interrupted_is_stopped(
        self, robot, controller, fault, monkeypatch
    ):
        controller(stops_short=True, move_time=0.2)
        with pytest.raises(fault, match=r"stopped short.*no move under way"):
            robot.pick(DOWN)
        assert controller(stops_short=False, move_time=60)["outputs"] == {}

        robot.move_timeout = 0
        with pytest.raises(fault, match="has taken over 0 s") as caught:
            robot.move_tool(DOWN, linear=True)
        assert not caught.value.may_be_moving
        assert controller()["stopped_by"] == "command"

        def press_ctrl_c(target):
            assert controller(stopped_by=None)["is_moving"]
            raise KeyboardInterrupt

        monkeypatch.setattr(robot, "_wait_for_rest", press_ctrl_c)
        controller(answers={"stopLine": [3, 3]})  # An AUBO controller may be busy.
        with pytest.raises(KeyboardInterrupt):
            robot.move_tool(DOWN, linear=True)
        assert controller()["stopped_by"] == "command"


def test_ur_is_stopped_and_does_not_start_again_when_its_control_link_drops(controller, fault):
    with contextlib.closing(universal_robot(controller, move_timeout=1)) as robot:
        controller(move_time=60, link_fault="drop")
        with pytest.raises(fault) as caught:
            robot.move_tool(DOWN)
    state = controller()
    assert (len(state["moves"]), state["is_moving"]) == (1, False)
    assert not caught.value.may_be_moving


def test_ur_is_stopped_by_its_watchdog_when_the_cable_is_pulled(controller, fault):
    with contextlib.closing(universal_robot(controller, watchdog=1)) as robot:
        robot.stop_time = 0.1
        controller(move_time=60, link_fault="silence")
        with pytest.raises(fault, match="MAY STILL BE MOVING"):
            robot.move_tool(DOWN)
        with pytest.raises(fault):
            robot.tool()
        while controller()["is_moving"]:
            time.sleep(0.05)
    assert controller()["stopped_by"] == "watchdog"


def test_ur_is_stopped_when_the_program_that_controls_it_dies(controller):
    control = importlib.import_module("cell.ur_control")
    controller(move_time=60)
    move = json.dumps([1, "moveL", [[0.5, 0, 0.2, PI, 0, 0], 0.1, 0.5, True]])
    # The end of its input is all that the control process sees of its parent's death.
    command = [sys.executable, control.__file__, HOST, "2"]
    subprocess.run(command, input=move + "\n", text=True, capture_output=True, check=True)
    assert controller()["stopped_by"] == "end of script"


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"version": [5, 9]}, "Update it to 5.10"),
        ({"version": [3, 14]}, "CB3 robot to 3.15"),
        ({"is_remote": False}, "Remote Control"),
    ],
)
def test_ur_that_cannot_be_controlled_is_refused(controller, fault, change, advice):
    controller(**change)
    with pytest.raises(fault, match=advice):
        universal_robot(controller)


@pytest.mark.parametrize(("link", "cause"), [("drop", "is lost"), ("silence", "timeout")])
def test_aubo_may_still_be_moving_after_its_link_has_failed(controller, fault, link, cause):
    with contextlib.closing(aubo_robot(controller, timeout=0.3)) as robot:
        robot.stop_time = 0.1
        controller(move_time=60, link_fault=link)
        with pytest.raises(fault, match=cause) as caught:
            robot.move_tool(DOWN)
    assert caught.value.may_be_moving


def test_aubo_is_stopped_when_another_thread_closes_it(controller, fault):
    robot = aubo_robot(controller)
    controller(move_time=60)
    with ThreadPoolExecutor() as pool:
        move = pool.submit(robot.move_tool, DOWN)
        while not (controller()["is_moving"] or move.done()):
            time.sleep(0.01)
        robot.close()
        assert not controller()["is_moving"]
        assert isinstance(move.exception(), fault)


def test_aubo_that_refuses_to_stop_on_closing_warns_the_thread_that_moves_it(controller, fault):
    robot = aubo_robot(controller)
    robot.stop_time = 0.1
    controller(move_time=60, answers={"stopJoint": [3] * 20})
    with ThreadPoolExecutor() as pool:
        move = pool.submit(robot.move_tool, DOWN)
        while not (controller()["is_moving"] or move.done()):
            time.sleep(0.01)
        robot.close()
        with pytest.raises(fault, match="MAY STILL BE MOVING"):
            move.result()
    assert controller()["is_moving"]


@pytest.mark.parametrize("make", [universal_robot, aubo_robot])
@pytest.mark.parametrize(
    "option", [{"speed": -100}, {"joint_speed": 0}, {"move_timeout": math.nan}]
)
def test_an_option_that_is_not_above_zero_is_refused(controller, make, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be above 0"):
        make(controller, **option)


def test_aubo_names_a_refused_login_and_a_closed_port(controller, fault):
    with pytest.raises(fault, match="user and the password"):
        aubo_robot(controller, user="stranger", timeout=0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(fault, match="No AUBO controller answers"):
            aubo_robot(controller, port=closed.getsockname()[1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"answers": {"inverseKinematics": [[[0] * 6, -1]]}}, "has not said whether"),
        ({"answers": {"moveJoint": [-1]}}, "not running"),
        ({"answers": {"moveJoint": [13]}}, "code 13"),
        ({"mode": "PowerOff"}, "Switch it on"),
    ],
)
def test_aubo_codes_are_faults_and_no_poses_to_skip(controller, fault, change, cause):
    with contextlib.closing(aubo_robot(controller)) as robot:
        controller(**change)
        with pytest.raises(fault, match=cause) as caught:
            robot.move_tool(DOWN)
    assert not caught.value.may_be_moving


def test_aubo_turns_on_the_spot_no_faster_than_its_joints_may(controller):
    with contextlib.closing(aubo_robot(controller, speed=1000, joint_speed=10)) as robot:
        robot.move_tool(Pose(400, 0, 400, 180, 0, 90), linear=True)
        controller(answers={"moveLine": [13]})
        robot.move_tool(Pose(400, 0, 400, 180, 0, 90), linear=True)
    assert [move["speed"] for move in controller()["moves"]] == [pytest.approx(math.radians(10))]

"""The ways in which AlignPlus may be slow, forgetful or built differently, on raw sockets."""

import contextlib
import socket

import pytest

from tests.sim.alignplus.test_async import HOME, NEVER, Line
from tests.sim.alignplus.test_commands import pose_in
from visionclient.geometry import Pose2D
from visionclient.sim import AlignPlusSim, SimStage


@contextlib.contextmanager
def connected(*args, **options):
    with AlignPlusSim(*args, **options) as sim, dial(sim.port) as plc:
        yield sim, plc


def dial(port):
    return contextlib.closing(Line(socket.create_connection(("127.0.0.1", port), 20)))


def play(plc, *script):
    assert [(command, plc.ask(command)) for command, _ in script] == list(script)


def test_a_result_is_lost_while_nobody_is_connected():
    with connected(keep_results=False) as (sim, plc):
        assert plc.ask(f"LFA,6,lost,{HOME}") == "1"
        sim.wait_until(lambda: sim.results_lost == 1)
        with dial(sim.results_port) as results:
            assert (plc.ask(f"LFA,6,kept,{HOME}"), results.read()) == ("2", "LFA,1,2,kept")


def test_it_waits_before_it_dials_again():
    options = {"results": "dial", "redial_time": NEVER, "keep_results": False}
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        with connected(results_port=listener.getsockname()[1], **options) as (sim, plc):
            sim.wait_until(lambda: sim.results_connected)
            with listener.accept()[0]:
                sim.disconnect("results")
            sim.overtake = True  # So the simulator has tried to send before the token comes.
            assert plc.ask(f"LFA,6,lost,{HOME}") == "1"
            assert (sim.results_connected, sim.results_lost) == (False, 1)
            sim.redial_time = 0.01
            with contextlib.closing(Line(listener.accept()[0])) as results:
                sim.wait_until(lambda: sim.results_connected)
                assert (plc.ask(f"LFA,6,kept,{HOME}"), results.read()) == ("2", "LFA,1,2,kept")


def test_a_shuttling_camera_needs_each_position_at_each_stage_pose():
    poses = [HOME, "5,0,0,0,0,0", "0,0,0,3,0,0"]
    with connected(AlignPlusSim.SHUTTLE, ready=False) as (sim, plc):
        sim.require_positions = True
        play(
            plc,
            ("HEB,2002", "HEB,1"),
            (f"HE,1,0,{HOME}", "HE,-11005"),
            (f"HE,2,0,{HOME}", "HE,-21006"),
            *[(f"HE,1001,0,{pose}", "HE,1") for pose in poses],
            (f"HE,2,0,{HOME}", "HE,-21006"),
            ("HEE,2002", "HEE,-22002"),
            ("HEB,2002", "HEB,1"),
            *[(f"HE,{step},0,{pose}", "HE,1") for pose in poses for step in (1001, 2)],
            ("HEE,2002", "HEE,1"),
        )
        assert sim.calibrated == {"HECalib"}


@pytest.mark.parametrize(
    ("poses", "last"),
    [
        ([(0, 0, 0), (5, 0, 0), (0, 5, 0)], "HEE,1"),
        ([(0, 0, 0), (5, 0, 0), (9, 0, 0)], "HEE,-12002"),
        ([(0, 0, 0), (5, 0, 0), (0, 5, 3)], "HEE,-12003"),
    ],
)
def test_a_stage_with_two_axes_must_move_both_and_cannot_turn(poses, last):
    with connected() as (sim, plc):
        sim.stage.axes = ("x", "y")
        plc.ask("HEB,2001")
        for x, y, theta in poses:
            assert sim.stage.move((x, y, theta)) == Pose2D(x, y, 0)
            assert plc.ask(f"HE,1,0,{x},{y},0,{theta},0,0") == "HE,1"
        assert plc.ask("HEE,2001") == last


def test_a_stage_with_two_axes_is_never_sent_along_the_third():
    with connected() as (sim, plc):
        sim.stage.axes = ("x", "y")
        asked, result = [], plc.ask("ACB,2000")
        while result != "AC,1":
            asked.append(pose_in(result))
            result = plc.ask(f"AC,0,0,{result.split(',', 2)[2]}")
        assert asked == [Pose2D(x, y, 0) for y in (-5, 0, 5) for x in (-5, 0, 5)]
        sim.place_part((1, 2, 30))
        plc.ask(f"LFGP,6,2007,P,Abs,{HOME}")
        assert tuple(pose_in(plc.read())) == pytest.approx((-1, -2, 0))


@pytest.mark.parametrize("axes", [("x",), ("x", "x"), ("x", "z")])
def test_bad_axes_are_refused(axes):
    with pytest.raises(ValueError, match="axes"):
        SimStage(axes=axes)


def test_the_calibration_goes_on_after_a_failed_point():
    with connected(ready=False) as (sim, plc):
        sim.calibration_poses = [(0, 0, 0), (9, 0, 0), (5, 0, 0), (0, 0, 3)]
        sim.blind_poses, sim.skip_failed_points = [(9, 0, 0)], False
        failure = ("AC,0,0,9,0,0,0,0,0", "AC,-3002")
        play(plc, ("ACB,2000", f"ACB,2,{HOME}"), (f"AC,0,0,{HOME}", "AC,2,9,0,0,0,0,0"))
        play(plc, failure, failure)
        sim.skip_failed_points = True
        play(
            plc,
            ("AC,0,0,9,0,0,0,0,0", "AC,2,5,0,0,0,0,0"),
            ("AC,0,0,5,0,0,0,0,0", "AC,2,0,0,0,3,0,0"),
            ("AC,0,0,0,0,0,3,0,0", "AC,1"),
        )
        assert sim.calibrated == {"HECalib"}


def test_a_late_image_is_spoilt_by_a_stage_that_moves_after_the_token():
    with connected() as (sim, plc), dial(sim.results_port) as results:
        sim.late_images = True
        sim.place_part((1, 2, 0))
        gate = sim.faults.hold(on="LFA")
        plc.ask(f"LFA,6,P,{HOME}")
        sim.stage.move((10, 0, 0))
        gate.set()
        results.read()
        plc.ask(f"GP,2007,P,Abs,{HOME}")
        assert plc.read() == "GP,1,2,P,-11,-2,0,0,0,0"


def test_one_command_of_a_task_can_be_slow():
    with connected() as (sim, plc):
        sim.run_times["HE"] = NEVER
        assert plc.ask("HEB,2001") == "HEB,1"
        plc.send(f"HE,1,0,{HOME}")
        sim.wait_until(lambda: sim.running == ["HECalib_ComputeCalibResults"])
        sim.stop()
        assert plc.file.read() == b""

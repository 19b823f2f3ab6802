"""The workflows on a simulator that is as slow, strict and forgetful as a device may be."""

import pytest

from tests.alignplus.support import HOME, until
from visionclient import NothingFound, Pose2D
from visionclient.alignplus import calibration_grid
from visionclient.sim import AlignPlusSim

GRID = calibration_grid(HOME, spacing=5, angle=4)
ALIGNED = pytest.approx(HOME, abs=1e-6)


def test_no_result_is_lost_to_a_device_that_dials_slowly():
    options = {"results": "dial", "redial_time": 0.1, "keep_results": False}
    with AlignPlusSim(**options) as sim, sim.client() as ap:
        sim.place_part((1, 2, 0))
        for step in (5, 6):
            ap.find_async(step, "P", HOME).result()
        sim.disconnect("results")
        until(lambda: not ap._wire.inbox._link.is_alive())
        assert ap.get_pose_async(7, "P", HOME).result().pose == Pose2D(-1, -2, 0)
        assert sim.results_lost == 0


def test_a_station_with_a_shuttling_camera_is_calibrated_trained_and_aligned():
    with AlignPlusSim(AlignPlusSim.SHUTTLE, ready=False) as sim, sim.client() as ap:
        sim.require_positions, stage = True, sim.stage
        ap.calibrate_motion_guided("HECalib", GRID, move=stage.move, at=stage.go_to_step)
        stage.move(HOME)
        ap.train("Features0")
        sim.place_part((3, 2, -1))
        ap.align("Features0", "Alignment0", part_id="P", at=stage.go_to_step, move=stage.move)
        assert tuple(sim.misalignment) == ALIGNED


@pytest.mark.parametrize(("axes", "angle"), [("xy", None), (("y", "theta"), 4)])
def test_a_stage_with_two_axes_reaches_every_pose_of_its_grid(sim, ap, axes, angle):
    sim.calibrated.clear()
    sim.stage.axes = tuple(axes)
    grid = calibration_grid(HOME, spacing=5, angle=angle, axes=axes)
    reached = ap.calibrate_motion_guided(1, grid, move=sim.stage.move, min_rotation=angle or 0)
    assert list(reached) == grid
    assert sim.calibrated == {"HECalib"}


def test_a_calibration_goes_on_past_a_pose_where_the_target_is_hidden(sim, ap):
    sim.calibrated.clear()
    sim.calibration_poses, sim.blind_poses = GRID, [GRID[2]]
    with pytest.raises(NothingFound):
        ap.calibrate_vision_guided("HECalib", move=sim.stage.move)
    assert list(ap.calibrate_vision_guided("HECalib", move=sim.stage.move, max_failures=1)) == GRID
    assert sim.calibrated == {"HECalib"}


def test_a_device_that_insists_on_that_pose_uses_up_the_failures(sim, ap):
    sim.calibration_poses, sim.blind_poses, sim.skip_failed_points = GRID, [GRID[0]], False
    with pytest.raises(NothingFound):
        ap.calibrate_vision_guided("HECalib", move=sim.stage.move, max_failures=2)
    assert [command.name for command in sim.commands] == ["ACB", "AC", "AC", "AC"]


@pytest.mark.parametrize(("waits", "x"), [(True, -1), (False, -11)])
def test_the_stage_must_stand_still_until_the_result_of_a_find_has_come(sim, waits, x):
    sim.late_images, gate = True, sim.faults.hold(on="LFA")
    sim.place_part((1, 0, 0))
    with sim.client(application=None) as ap:
        pending = ap.find_async(6, "P", HOME)
        if waits:
            gate.set()
            pending.result()
        sim.stage.move((10, 0, 0))
        gate.set()
        assert ap.get_pose(7, "P", sim.stage.pose).pose == Pose2D(x, 0, 0)

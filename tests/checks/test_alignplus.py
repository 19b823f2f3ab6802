import pickle

import pytest

from visionclient import Unsafe
from visionclient.alignplus import calibration_grid
from visionclient.sim import AlignPlusSim

HOME = (0, 0, 0)
VIEWS = calibration_grid(HOME, spacing=20, angle=4)


@pytest.fixture
def cell():
    with AlignPlusSim() as sim, sim.client() as ap:
        yield sim, ap


def test_repeatability_shows_the_noise_and_a_seed_repeats_it(cell):
    sim, ap = cell

    def measure(seed):
        sim.set_noise(0.01, 0.02, seed=seed)
        return ap.repeatability("Features0", "Alignment0", part_id="P", at=HOME, samples=40)

    result = measure(1)
    # Each pose is the mean of two images.
    assert (result.rms_mm, result.rms_degrees) == pytest.approx((0.01, 0.02 / 2**0.5), rel=0.3)
    assert (len(result), sim.stage.moves) == (40, [])
    assert result == measure(1) != measure(2)


@pytest.mark.parametrize("error", [0, 1])
def test_a_calibration_that_is_1_degree_out_is_told_from_a_good_one(cell, error):
    sim, ap = cell
    sim.set_noise(0.005, 0.005)
    sim.calibration_error = (0, 0, error)
    result = ap.check_calibration("Features0", 7, VIEWS, part_id="P", move=sim.stage.move)
    assert result.max_mm == pytest.approx(0.494 * error, abs=0.02)  # 1 degree at 28.3 mm.
    assert sim.stage.moves == VIEWS


def test_bad_arguments_are_refused_before_the_stage_moves(cell):
    sim, ap = cell
    for finder, views in (("Features0", [HOME, HOME]), ("Nothing", VIEWS)):
        with pytest.raises(ValueError, match=r"two different|no task"):
            ap.check_calibration(finder, 7, views, part_id="P", move=sim.stage.move)
    assert sim.stage.moves == []


def test_a_calibration_gives_how_far_the_stage_was_off(cell):
    sim, ap = cell
    sim.stage.error = (0.3, 0.4, -0.1)
    for result in (
        ap.calibrate_motion_guided("HECalib", VIEWS, move=sim.stage.move),
        ap.calibrate_vision_guided("HECalib", move=sim.stage.move),
    ):
        off = pickle.loads(pickle.dumps(result)).deviations
        assert [item.pose for item in off] == list(result)
        assert (off[0].dx, off.max_mm, off.rms_degrees) == pytest.approx((0.3, 0.5, 0.1))


def test_poses_that_hardly_turn_are_refused(cell):
    sim, ap = cell
    sim.calibration_poses = poses = calibration_grid(HOME, spacing=5, angle=0.2)
    for call in (
        lambda **more: ap.calibrate_motion_guided(1, poses, move=sim.stage.move, **more),
        lambda **more: ap.calibrate_vision_guided(0, move=sim.stage.move, **more),
        lambda **more: ap.check_calibration(
            [[5, 6]], 7, poses, part_id="P", move=sim.stage.move, **more
        ),
    ):
        with pytest.raises(Unsafe, match=r"only 0\.40 degrees.*min_rotation"):
            call()
        assert len(call(min_rotation=0)) == 13

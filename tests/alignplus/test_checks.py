import pickle

import pytest

from visionclient import NothingFound, Pose2D, Unsafe, accuracy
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


def check(ap, sim, views=VIEWS, **options):
    return ap.check_calibration("Features0", 7, views, part_id="P", move=sim.stage.move, **options)


def values(result, *names):
    return [result.figures[name].value for name in names]


@pytest.mark.parametrize("middle", [HOME, (150, -80, 179)])
@pytest.mark.parametrize(
    ("setting", "value", "cause", "figures"),
    [
        ("calibration_error", (2, 1, 0), "centre", {"centre x": 2, "centre y": 1, "turn": 0}),
        ("calibration_error", (0, 0, 1), "mount", {"turn": 1, "skew": 0, "scale x": 100}),
        ("axis_scale", (1.02, 1, 1), "scale", {"scale x": 102, "scale y": 100}),
        ("axis_scale", (1, 1, 0.9), "scale", {"scale theta": 90}),
        ("axis_scale", (1, 0, 0), "scale", {"scale y": 0, "scale theta": 0}),
        ("axis_scale", (1, -1, 1), "reversed_axis", {"scale x": 100, "scale y": -100}),
        ("axis_scale", (1, 1, -1), "reversed_axis", {"scale theta": -100}),
        ("swapped_axes", True, "swapped_axes", {"scale x": 100}),
    ],
)
def test_a_planted_fault_is_named_and_measured(cell, setting, value, cause, figures, middle):
    sim, ap = cell
    sim.stage.move(middle)
    ap.train("Features0")
    sim.set_noise(0.002, 0.0005)
    setattr(sim, setting, value)
    result = check(ap, sim, calibration_grid(middle, spacing=10, angle=4))
    assert (result.cause, result.within(0.1, 0.1)) == (cause, False)
    assert values(result, *figures) == pytest.approx(list(figures.values()), abs=0.1)


def test_a_wrong_centre_counts_in_full_and_a_good_calibration_passes(cell, tmp_path):
    sim, ap = cell
    sim.set_noise(0.005, 0.005)
    good = check(ap, sim)
    assert (good.cause, good.within(0.02, 0.02), good.within(0.001, 0.001)) == ("good", True, False)
    sim.calibration_error = (2, 1, 0)
    result = check(ap, sim)
    assert result.error_mm == pytest.approx(5**0.5, abs=result.uncertainty_mm)
    assert result.max_mm < 0.2 and not result.within(2, 1)
    result.save(tmp_path / "check.json")
    assert accuracy.load(tmp_path / "check.json") == result


@pytest.mark.parametrize(
    ("axes", "angle"), [("xy", None), (("x", "theta"), 4), (("y", "theta"), 4)]
)
def test_a_stage_with_two_axes_is_judged_on_those(cell, axes, angle):
    sim, ap = cell
    views = calibration_grid(HOME, spacing=10, angle=angle, axes=axes)
    result = check(ap, sim, views, min_rotation=0)
    assert set(result.not_measured) == {"x", "y", "theta"} - set(axes) and not result.within(9, 9)
    sim.stage.axes = tuple(axes)
    assert check(ap, sim, views, min_rotation=0).within(0.001, 0.001)
    sim.axis_scale = (1.05, 1.05, 1)
    result = check(ap, sim, views, min_rotation=0)
    assert (result.cause, values(result, f"scale {axes[0]}")) == (
        "scale",
        pytest.approx([105], 0.01),
    )


@pytest.mark.parametrize(
    ("slips", "cause"), [({4: 0.3}, "outlier"), (dict.fromkeys(range(0, 13, 2), 4), "unexplained")]
)
def test_a_part_that_slips_does_not_pass(cell, slips, cause):
    sim, ap = cell

    def at(step):
        sim.place_part((slips.get(len(sim.stage.moves) - 1, 0), 0, 0))

    sim.set_noise(0.005, 0.005)
    result = check(ap, sim, at=at)
    assert (result.cause, result.within(100, 100)) == (cause, False)


def test_a_view_without_the_part_is_skipped_while_enough_are_left(cell):
    sim, ap = cell
    sim.faults.status(-63002, on="GPA", skip=2)
    result = check(ap, sim)
    assert (result.missed, len(result), result.within(0.001, 0.001)) == ((2,), 12, True)
    with pytest.raises(Unsafe, match=r"not found in the views \[9, 10, 11, 12\]"):
        check(ap, sim, at=lambda step: sim.place_part(None if sim.stage.pose.theta else HOME))
    sim.place_part(None)
    with pytest.raises(NothingFound):
        check(ap, sim)


@pytest.mark.parametrize(
    ("views", "lack"),
    [
        ([(0, 0, n) for n in range(9)], "every axis"),
        ([HOME, (5, 0, 0), (0, 5, 0), (0, 0, 5)], "at least 5"),
        ([(n, n, n % 2 * 3) for n in range(9)], "without the others"),
    ],
)
def test_views_that_cannot_show_an_error_are_refused_before_the_first_move(cell, views, lack):
    sim, ap = cell
    with pytest.raises(Unsafe, match=lack):
        check(ap, sim, views)
    assert sim.stage.moves == []


def test_camera_positions_that_undo_the_views_give_no_false_pass(cell):
    sim, ap = cell
    sim.stage.positions = {5: (10, 0, 0), 6: (20, 0, 0)}
    with pytest.raises(Unsafe, match="fixed positions"):
        check(ap, sim, at=sim.stage.go_to_step)


def test_repeatability_after_moving_away_and_back(cell):
    sim, ap = cell
    options = {"part_id": "P", "at": HOME, "samples": 3, "move": sim.stage.move}
    assert ap.repeatability("Features0", 7, away=(5, 0, 1), **options).max_mm < 1e-6
    assert sim.stage.moves == [Pose2D(5, 0, 1), Pose2D(*HOME)] * 2
    with pytest.raises(ValueError, match="away="):
        ap.repeatability("Features0", 7, **options)


def test_the_repeatability_of_measurements_shows_their_noise(cell):
    sim, ap = cell
    sim.set_noise(0.01, 0)
    options = {"part_id": "P", "at": HOME, "samples": 30}
    gap = ap.measurement_repeatability("Features0", 7, names=["width", "gap"], **options).axes[
        "gap"
    ]
    assert (gap.mean, gap.sigma) == pytest.approx((4.98, 0.01), abs=0.005)
    with pytest.raises(Unsafe, match="2 values, where 1 were expected"):
        ap.measurement_repeatability("Features0", 7, names=["width"], **options | {"samples": 2})


@pytest.mark.parametrize("guide", ["motion", "vision"])
def test_an_interrupted_calibration_says_how_to_go_on(cell, caplog, guide):
    sim, ap = cell

    def move(pose):
        if sim.stage.moves:
            raise KeyboardInterrupt
        return sim.stage.move(pose)

    sim.calibration_poses = VIEWS
    with pytest.raises(KeyboardInterrupt):
        if guide == "motion":
            ap.calibrate_motion_guided(1, VIEWS, move=move)
        else:
            ap.calibrate_vision_guided(0, move=move)
    assert "Start it again" in caplog.text and "x -20.0000 mm, y -20.0000 mm" in caplog.text


def test_a_wrong_centre_that_the_noise_hides_does_not_pass(cell):
    sim, ap = cell
    sim.calibration_error = (2, 1, 0)
    sim.set_noise(0.05, 0.005)
    views = calibration_grid(HOME, spacing=10, angle=1)
    check = ap.check_calibration("Features0", 7, views, part_id="P", move=sim.stage.move)
    assert (check.cause, check.within(2, 1)) == ("good", False)
    assert check.error_mm == pytest.approx(2.236, abs=check.uncertainty_mm)
    assert "Use views that turn more" in check.advice

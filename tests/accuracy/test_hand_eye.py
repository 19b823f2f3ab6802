"""The hand-eye fit, on data from code that it does not share."""

import attrs
import numpy as np
import pytest

from tests.benchmarks import calibration, hand_eye_cell
from tests.benchmarks.hand_eye_cell import PART, PlantedCell
from visionclient import Pose
from visionclient.accuracy import hand_eye, orbit

VIEWS = orbit(PART, convention="ZYX")


def views_of(trial):
    rows = zip(trial.flanges, trial.seen, trial.before, strict=True)
    return [hand_eye.View(*(Pose(*numbers) for numbers in row)) for row in rows]


def judge(views, **setup):
    return hand_eye.judge(views, hand_eye.Setup(**{"camera": "arm", "axes": "ZYX"} | setup))


@pytest.mark.parametrize("cause", calibration.CAUSES)
@pytest.mark.parametrize("camera", calibration.CAMERAS)
def test_each_cause_is_named_and_only_a_good_cell_passes(camera, cause):
    check, _ = calibration.checked(PlantedCell(1, camera, cause), camera)
    is_harmless = cause == "good" or (camera, cause) == ("fixed", "tool_for_flange")
    assert check.cause == ("good" if is_harmless else cause)
    assert check.within(2, 0.5) == is_harmless


@pytest.mark.parametrize("bump", [(2, 0.5), (300, 170)])
@pytest.mark.parametrize("camera", calibration.CAMERAS)
def test_the_error_of_a_pick_is_within_its_uncertainty(camera, bump):
    check, trial = calibration.checked(PlantedCell(2, camera, "mount", bump), camera)
    mm, degrees = trial.pick_error()
    assert check.uncertainty_mm < 1
    assert check.error_mm == pytest.approx(mm, abs=check.uncertainty_mm)
    assert check.error_degrees == pytest.approx(degrees, abs=check.uncertainty_degrees)


def test_the_order_that_fits_is_named():
    check = judge(views_of(PlantedCell(0, "arm", "euler_order").run(VIEWS)))
    assert "The robot's angles fit the order 'xyz', and the vision system's 'ZYX'" in check.advice
    held = PlantedCell(0, "fixed", "good").run(orbit(PART, 250, convention="ZYX"))
    check = judge(views_of(held), camera="fixed", axes="xyz")
    assert "convention='ZYX'" in check.advice


def test_a_pose_that_is_one_move_old_is_named_too():
    cell = PlantedCell(0, "fixed", "good")
    views = [attrs.evolve(view, flange=view.before) for view in views_of(cell.run(VIEWS))]
    assert judge(views, camera="fixed").cause == "late_image"


def test_a_part_that_was_matched_the_wrong_way_round_is_one_bad_view():
    views = views_of(PlantedCell(0, "arm", "good").run(VIEWS))
    views[5] = attrs.evolve(views[5], seen=attrs.evolve(views[5].seen, a=views[5].seen.a - 180))
    check = hand_eye.judge(views, hand_eye.Setup(camera="arm", axes="ZYX"), skipped=[0])
    assert (check.cause, check.within(2, 90)) == ("outlier", False)
    assert check.advice.startswith("View 6 ")
    assert check.error_mm < 1


def test_without_the_tool_offset_the_tool_looks_like_a_moved_camera():
    check = judge(views_of(PlantedCell(0, "arm", "tool_for_flange").run(VIEWS)))
    assert check.cause == "mount"
    assert "tool offset" in check.advice
    assert check.figures["shift in z"].value == pytest.approx(160, abs=1)


def test_views_at_one_distance_neither_name_nor_pass_a_scale():
    part = Pose(*PART).to_matrix("ZYX")
    above = Pose(0, 0, -500, 0, 0, 0).to_matrix("ZYX")
    leans = [Pose(0, 0, 0, side, 20, side // 4 - side) for side in range(-135, 181, 45)]
    views = [Pose.from_matrix(part @ lean.to_matrix("ZYZ") @ above, "ZYX") for lean in leans]
    for fault, cause in ("good", "good"), ("scale", "mount_or_scale"):
        check = judge(views_of(PlantedCell(0, "arm", fault).run(views)))
        assert (check.cause, check.not_measured, check.within(99, 99)) == (cause, ("scale",), False)


def test_views_that_hardly_tilt_say_how_much_they_could_hide():
    views = orbit(PART, convention="ZYX", tilt=2.5)
    check = judge(views_of(PlantedCell(0, "arm", "good").run(views)))
    assert (check.cause, check.within(2, 0.5)) == ("good", False)
    assert "could hide an error of" in check.advice


def test_a_coarse_robot_is_no_fault_but_cannot_show_a_fine_tolerance(monkeypatch):
    monkeypatch.setattr(hand_eye_cell, "ROBOT_NOISE", (1.0, 0.05))
    check = judge(views_of(PlantedCell(0, "arm", "good").run(VIEWS)))
    assert (check.cause, check.within(2, 0.5), check.within(10, 1)) == ("good", False, True)
    monkeypatch.setattr(hand_eye_cell, "ROBOT_NOISE", (4.0, 0.05))
    views = views_of(PlantedCell(0, "arm", "good").run(VIEWS))
    assert (judge(views).cause, judge(views).within(999, 99)) == ("unexplained", False)
    assert judge(views, scatter=(4, 0.1)).cause == "good"


def test_poses_that_fit_nothing_are_unexplained_and_give_finite_figures(tmp_path):
    dice = np.random.default_rng(0)
    for camera in calibration.CAMERAS:
        views = [hand_eye.View(view, Pose(*dice.uniform(-170, 170, 6)), view) for view in VIEWS]
        check = judge(views[:5], camera=camera)
        assert (check.cause, check.conclusive) == ("unexplained", False)
        check.save(tmp_path / "check.json")


def test_an_orbit_looks_at_the_part_from_all_sides():
    part = Pose(*PART).to_matrix("ZYX")
    for view in VIEWS:
        seen = np.linalg.inv(view.to_matrix("ZYX")) @ part
        assert np.hypot(*seen[:2, 3]) == pytest.approx(50)
        assert round(seen[2, 3]) in (425, 575)
        assert np.degrees(np.arccos(seen[2, 2])) == pytest.approx(20)
    for bad in {"distance": 0}, {"tilt": 90}, {"count": 3}:
        with pytest.raises(ValueError, match=next(iter(bad))):
            orbit(PART, convention="ZYX", **bad)


def test_the_benchmark_runs():
    rows = [*calibration.passing("arm", 1), *calibration.estimating("fixed", 1)]
    assert [figure for _, figure, _ in rows[:4]] == [
        *("100.0% of 1", "100.0% of 1", "0.0% of 1", "100.0% of 1")
    ]

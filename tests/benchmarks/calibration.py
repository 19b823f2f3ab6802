"""How often the calibration check is right, and how near its estimate is beside OpenCV's."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from visionclient import Pose
from visionclient.accuracy import CalibrationCheck, hand_eye, orbit

from .devices import Row
from .hand_eye_cell import HELD_AT, PART, TOOL, Matrix, PlantedCell, Trial, matrix_of, shift, turn

CAUSES = (
    *("good", "mount", "tool_for_flange", "euler_order", "metres", "radians", "late_image"),
    *("scale", "outlier"),
)
CAMERAS: tuple[hand_eye.Camera, ...] = ("arm", "fixed")
TOLERANCE = (2.0, 0.5)
OPENCV_METHODS = ("TSAI", "PARK", "HORAUD", "ANDREFF", "DANIILIDIS")


def checked(cell: PlantedCell, camera: hand_eye.Camera) -> tuple[CalibrationCheck, Trial]:
    views = orbit(PART, 500 if camera == "arm" else HELD_AT, convention="ZYX")
    trial = cell.run([list(view) for view in views])
    rows = zip(trial.flanges, trial.seen, trial.before, strict=True)
    measured = [hand_eye.View(*(Pose(*numbers) for numbers in row)) for row in rows]
    setup = hand_eye.Setup(camera=camera, axes="ZYX", tool_offset=Pose(*TOOL))
    return hand_eye.judge(measured, setup), trial


def share(count: int, trials: int) -> str:
    return f"{100 * count / trials:.1f}% of {trials}"


def calibration(trials: int = 200) -> Iterator[Row]:
    for camera in CAMERAS:
        yield from naming(camera, trials)
        yield from passing(camera, trials)
        yield from estimating(camera, trials)


def naming(camera: hand_eye.Camera, trials: int) -> Iterator[Row]:
    for cause in CAUSES:
        if (camera, cause) == ("fixed", "tool_for_flange"):
            continue  # A fixed camera does not use the robot's pose, so that is no fault.
        checks = [checked(PlantedCell(seed, camera, cause), camera)[0] for seed in range(trials)]
        right = sum(check.cause == cause for check in checks)
        yield f"{camera}: named {cause}", share(right, trials), "95%"


def passing(camera: hand_eye.Camera, trials: int) -> Iterator[Row]:
    for fault in "good", "inexact robot":
        checks = [checked(PlantedCell(seed, camera, fault), camera)[0] for seed in range(trials)]
        passed = sum(check.within(*TOLERANCE) for check in checks)
        yield f"{camera}: passed, {fault}", share(passed, trials), "95%"
    passed = 0
    for seed in range(trials):
        cell = twice_the_tolerance(seed, camera)
        passed += checked(cell, camera)[0].within(*TOLERANCE)
    yield f"{camera}: passed, twice the tolerance", share(passed, trials), "0%"


def twice_the_tolerance(seed: int, camera: hand_eye.Camera) -> PlantedCell:
    """Return a cell whose camera has been shifted, turned or both, by just that much."""
    bump = np.array([(1, 0), (0, 0.1), (1, 0.1)][seed % 3])
    views = orbit(PART, 500 if camera == "arm" else HELD_AT, convention="ZYX")
    trial = PlantedCell(seed, camera, "mount", bump.tolist()).run([list(view) for view in views])
    size = max(np.divide(trial.pick_error(), TOLERANCE))
    return PlantedCell(seed, camera, "mount", (bump * 2 / size).tolist())


def estimating(camera: hand_eye.Camera, trials: int) -> Iterator[Row]:
    misses: dict[str, list[tuple[float, float]]] = {}
    covered = 0
    for seed in range(trials):
        check, trial = checked(PlantedCell(seed, camera, "mount"), camera)
        mm, degrees = trial.pick_error()
        is_near = abs(check.error_mm - mm) <= check.uncertainty_mm
        covered += is_near and abs(check.error_degrees - degrees) <= check.uncertainty_degrees
        estimates = dict(by_opencv(trial, camera))
        if "shift in x" in check.figures:
            estimates["ours"] = by_figures(check, trial, camera)
        for name, estimate in estimates.items():
            misses.setdefault(name, []).append(trial.pick_error(estimate))
    yield f"{camera}: truth within the uncertainty", share(covered, trials), "95%"
    ours = misses.pop("ours")
    for side, unit in enumerate(("mm", "degrees")):
        own = median(miss[side] for miss in ours)
        theirs = {name: median(miss[side] for miss in found) for name, found in misses.items()}
        if not theirs:
            yield f"{camera}: median miss, {unit}", f"{own:.3f} (OpenCV is not installed)", ""
            continue
        best = min(theirs, key=lambda name: theirs[name])
        figure = f"{own / theirs[best]:.2f} x ({own:.3f}; {best} {theirs[best]:.3f})"
        yield f"{camera}: median miss to OpenCV, {unit}", figure, "1 x"


def by_figures(check: CalibrationCheck, trial: Trial, camera: hand_eye.Camera) -> Matrix:
    """Build the error from the figures that a user reads."""
    offset = [check.figures[f"shift in {axis}"].value for axis in "xyz"]
    vector = [check.figures[f"turn about {axis}"].value for axis in "xyz"]
    about = np.zeros(3)
    if camera == "fixed":  # The shift is that of the part's mean position.
        about = np.mean([part[:3, 3] for part in trial.parts], axis=0)
    turned = turn(vector, float(np.linalg.norm(vector)))
    return shift((about + offset).tolist()) @ turned @ shift((-about).tolist())


def by_opencv(trial: Trial, camera: hand_eye.Camera) -> Iterator[tuple[str, Matrix]]:
    """Yield the error by each of OpenCV's seven methods. To them, it is a hand-eye calibration."""
    if importlib.util.find_spec("cv2") is None:
        return
    cv2: Any = importlib.import_module("cv2")
    flanges, seen = (np.array([matrix_of(p) for p in poses]) for poses in trial[1:3])
    hands, targets = flanges, np.linalg.inv(flanges) @ seen
    if camera == "fixed":
        hands, targets = np.linalg.inv(flanges), seen

    def halves(frames: Matrix) -> tuple[list[Matrix], list[Matrix]]:
        return [frame[:3, :3].copy() for frame in frames], [
            frame[:3, 3:].copy() for frame in frames
        ]

    def whole(rotation: Matrix, position: Matrix) -> Matrix:
        matrix = shift(position.ravel())
        matrix[:3, :3] = rotation
        return matrix

    for name in OPENCV_METHODS:
        method = getattr(cv2, f"CALIB_HAND_EYE_{name}")
        found = cv2.calibrateHandEye(*halves(hands), *halves(targets), method=method)
        yield name.title(), np.linalg.inv(whole(*found))
    for name in "SHAH", "LI":
        method = getattr(cv2, f"CALIB_ROBOT_WORLD_HAND_EYE_{name}")
        found = cv2.calibrateRobotWorldHandEye(
            *halves(targets), *halves(np.linalg.inv(hands)), method=method
        )
        yield name.title(), whole(*found[2:])

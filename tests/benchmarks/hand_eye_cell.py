"""A robot and a camera with a planted fault, as matrices, for trials of the calibration check.

It shares no code with the fit or the simulators, and uses neither scipy nor the fit's equation. It
follows the light: the camera measures the part in its own frame, and the vision system takes that
to the robot's base with its calibration and the flange pose that it was told.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import inv

Matrix = Any

CAMERA_NOISE = (0.1, 0.05)  # mm and degrees, on each axis
ROBOT_NOISE = (0.15, 0.01)
PART = (600.0, 50.0, 100.0, 25.0, 4.0, 176.0)  # In the order ZYX, as all poses here.
TOOL = (0.0, 15.0, 160.0, 0.0, 0.0, 0.0)
HELD_AT = 250.0  # How far a held part is from the flange.


def turn(axis: Sequence[float], degrees: float) -> Matrix:
    """Return the rotation about an axis, by Rodrigues' formula."""
    x, y, z = np.array(axis) / np.linalg.norm(axis)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    angle, matrix = math.radians(degrees), np.eye(4)
    matrix[:3, :3] += math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    return matrix


def shift(offset: Sequence[float]) -> Matrix:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def matrix_of(pose: Sequence[float]) -> Matrix:
    x, y, z, a, b, c = pose
    return shift((x, y, z)) @ turn((0, 0, 1), a) @ turn((0, 1, 0), b) @ turn((1, 0, 0), c)


def numbers_of(matrix: Matrix) -> list[float]:
    a = math.atan2(matrix[1, 0], matrix[0, 0])
    b = math.atan2(-matrix[2, 0], math.hypot(matrix[0, 0], matrix[1, 0]))
    c = math.atan2(matrix[2, 1], matrix[2, 2])
    return [*map(float, matrix[:3, 3]), *map(math.degrees, (a, b, c))]


def degrees_between(one: Matrix, other: Matrix) -> float:
    chord = np.linalg.norm(one[:3, :3] - other[:3, :3]) / math.sqrt(8)
    return math.degrees(2 * math.asin(min(float(chord), 1.0)))


class Trial(NamedTuple):
    """The numbers that a check would get, and the truth behind them."""

    before: list[list[float]]
    flanges: list[list[float]]
    seen: list[list[float]]
    #: The error of the calibration, in the flange's frame or for a fixed camera in the base's.
    error: Matrix
    #: Where the part was in that frame, at each view.
    parts: list[Matrix]

    def pick_error(self, estimate: Matrix | None = None) -> tuple[float, float]:
        """Return the largest error of a pick in mm and degrees, or how far an estimate is off."""
        other = np.eye(4) if estimate is None else estimate
        mm = max(np.linalg.norm(((self.error - other) @ part)[:3, 3]) for part in self.parts)
        return float(mm), degrees_between(self.error, other)


class PlantedCell:
    """`fault` is a cause that the check can name, "good", or "inexact robot"."""

    def __init__(self, seed: int, camera: str, fault: str, bump: Sequence[float] = (2, 0.5)):
        self.dice = np.random.default_rng(seed)
        self.on_arm, self.fault = camera == "arm", fault
        mount = (60, -40, 80, 90, 3, -2) if self.on_arm else (650, 0, 1300, 10, 5, 180)
        self.calibration = matrix_of(mount)
        self.camera = self.calibration
        if fault == "mount":
            moved = self._by(*bump)
            self.camera = self.calibration @ moved
        self.scale = 1 + self.dice.choice([-0.01, 0.01]) if fault == "scale" else 1
        self.waves = self.dice.normal(size=(6, 7))

    def run(self, views: Sequence[Sequence[float]]) -> Trial:
        part = matrix_of(PART) if self.on_arm else matrix_of((5, -8, HELD_AT, 20, 2, -3))
        bad_view = self.dice.integers(len(views)) if self.fault == "outlier" else None
        last_asked = matrix_of((400, 0, 700, 0, 0, 180))
        last_true = last_asked
        trial = Trial([], [], [], self.calibration @ inv(self.camera), [])
        for index, view in enumerate(views):
            asked = matrix_of(view)
            true = asked @ self._inexactness(view) @ self._noise(*ROBOT_NOISE)
            at_image = last_true if self.fault == "late_image" else true
            lying = inv(at_image) @ part if self.on_arm else at_image @ part
            measured = inv(self.camera) @ lying @ self._noise(*CAMERA_NOISE)
            measured[:3, 3] *= self.scale
            if index == bad_view:
                measured = measured @ self._by(8, 3)
            told = self._report(asked)
            holder = matrix_of(told) if self.on_arm else np.eye(4)
            trial.before.append(self._report(last_asked))
            trial.flanges.append(told)
            trial.seen.append(numbers_of(holder @ self.calibration @ measured))
            trial.parts.append(lying)
            last_asked, last_true = asked, true
        return trial

    def _report(self, flange: Matrix) -> list[float]:
        if self.fault == "tool_for_flange":
            flange = flange @ matrix_of(TOOL)
        x, y, z, a, b, c = numbers_of(flange)
        if self.fault == "metres":
            return [x / 1000, y / 1000, z / 1000, a, b, c]
        if self.fault == "radians":
            return [x, y, z, *map(math.radians, (a, b, c))]
        if self.fault == "euler_order":  # The same rotation in the order xyz.
            return [x, y, z, c, b, a]
        return [x, y, z, a, b, c]

    def _inexactness(self, view: Sequence[float]) -> Matrix:
        """An error that varies smoothly with the pose: up to 0.3 mm and 0.03 degrees an axis."""
        if self.fault != "inexact robot":
            return np.eye(4)
        phases = self.waves @ [*np.divide(view[:3], 400), *np.sin(np.radians(view[3:])), 3]
        return matrix_of(np.sin(phases) * [0.3, 0.3, 0.3, 0.03, 0.03, 0.03])

    def _noise(self, mm: float, degrees: float) -> Matrix:
        return matrix_of([*self.dice.normal(0, mm, 3), *self.dice.normal(0, degrees, 3)])

    def _by(self, mm: float, degrees: float) -> Matrix:
        """Return a move of exactly this size, in a random direction and about a random axis."""
        direction = self.dice.normal(size=3)
        offset = mm * direction / np.linalg.norm(direction)
        return shift(offset.tolist()) @ turn(self.dice.normal(size=3).tolist(), degrees)

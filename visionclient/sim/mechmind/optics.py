"""What the simulated camera makes of the parts: where it looks from, its calibration, its noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs

from ...geometry import Pose
from .scene import Part, Project, Scene

#: A 4 by 4 numpy array.
Matrix = Any


class Optics:
    """Turns the true poses of a scene into those that the device reports."""

    def __init__(self, scene: Scene, add_noise: Callable[[Pose], Pose]) -> None:
        self._scene = scene
        self._add_noise = add_noise
        self._flange_at_last_trigger: Matrix | None = None

    def flange_told(self, project: Project) -> Pose | None:
        """Return the flange of the last trigger. From joints alone, the device works it out."""
        robot = self._scene.robot
        if project.flange is not None or project.joints is None or robot is None:
            return project.flange
        flange = robot.flange_at(project.joints).to_matrix(robot.convention)
        return Pose.from_matrix(flange, self._scene.convention)

    def as_seen(self, parts: list[Part], reported: Pose | None) -> list[Part]:
        """Return the parts as this camera gives them. `reported` is the flange in the trigger."""
        scene = self._scene
        true_flange = self._flange_in_image()
        if scene.held_part is not None and true_flange is not None:
            held = true_flange @ scene.held_part.to_matrix(scene.convention)
            parts = [Part(Pose.from_matrix(held, scene.convention))]
        poses = [self._miscalibrated(part.pose, reported, true_flange) for part in parts]
        return [
            attrs.evolve(part, pose=self._add_noise(pose))
            for part, pose in zip(parts, poses, strict=True)
        ]

    def _flange_in_image(self) -> Matrix | None:
        """Return where the robot really is as the image is taken, or None without a `robot`."""
        robot = self._scene.robot
        if robot is None:
            return None
        earlier = self._flange_at_last_trigger
        now = robot.true_flange().to_matrix(robot.convention)
        self._flange_at_last_trigger = now
        return earlier if self._scene.late_images and earlier is not None else now

    def _miscalibrated(self, pose: Pose, reported: Pose | None, true: Matrix | None) -> Pose:
        scene = self._scene
        if true is None and not any(scene.calibration_error) and scene.calibration_scale == 1:
            return pose
        axes = scene.convention
        told = None if reported is None else reported.to_matrix(axes)
        holder = told if true is None else true
        is_on_arm = scene.camera_on_arm and scene.held_part is None
        matrix = pose.to_matrix(axes)
        if is_on_arm and holder is not None:
            matrix[:3, 3] -= holder[:3, 3]
            matrix[:3] = holder[:3, :3].T @ matrix[:3]
        matrix[:3, 3] *= scene.calibration_scale
        matrix = scene.calibration_error.to_matrix(axes) @ matrix
        if is_on_arm and holder is not None:
            matrix = (holder if told is None else told) @ matrix
        return Pose.from_matrix(matrix, axes)

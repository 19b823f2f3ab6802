"""Checks of a camera and of its hand-eye calibration, made with ordinary `locate` calls."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import attrs

from .. import accuracy
from .._core.callbacks import require_done
from .._values import arguments
from ..errors import NothingFound, Unreachable, Unsafe
from ..geometry import Joints, Numbers, Pose, coerce
from ..progress import ProgressOption, reporting
from .calibration import MIN_ROTATION, Robot
from .position import position_reader, robot_method
from .results import Targets

if TYPE_CHECKING:
    from .driver import Driver


class VisionChecks(ABC):
    """The checks of `Vision`. `convention` is the robot's, as `Pose.to_matrix` takes it.

    Without it, an angle is the largest that any usual convention gives. If several parts are in
    view, the checks follow the first one of the first image.
    """

    if TYPE_CHECKING:  # `typing.get_type_hints` could not find this name.
        _driver: Driver

    @abstractmethod
    def locate(
        self,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
    ) -> Targets:
        """Take an image and return the targets."""

    def repeatability(
        self,
        samples: int = 10,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        convention: str | None = None,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Locate one still part `samples` times, and return its spread in mm and degrees.

        Raises what `locate` does, and `Unsafe` if the part cannot be told from its neighbours.
        """
        samples = accuracy.checked_samples(samples)
        convention, part = accuracy.checked_convention(convention), _FollowedPart()
        with reporting(progress, "Repeatability") as report, self._driver.session.turn():
            for done in range(1, samples + 1):
                targets = self.locate(recipe=recipe, joints=joints, flange=flange)
                part.add([target.pose for target in targets])
                report(done, samples, "measured")
        return accuracy.spread("Repeatability", part.poses, convention=convention)

    def check_calibration(
        self,
        robot: Robot,
        views: Iterable[Numbers],
        *,
        held: bool = False,
        recipe: int | None = None,
        settle: float = 2.0,
        convention: str | None = None,
        min_rotation: float = MIN_ROTATION,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Locate one fixed part from each of `views`, and return its spread in mm and degrees.

        A view is a flange pose or `Joints`. The camera is on the arm. For a camera that stands
        still, let the robot hold the part and give `held=True` and `convention`: the poses are then
        relative to the flange. `robot`, `settle` and `min_rotation` are as in `MechMind.calibrate`.

        A view that is out of reach is skipped, and `Unreachable` is raised if fewer than two
        remain. Raises `OutOfBounds` before the first move if a view is outside the client's limits.
        """
        read, move = position_reader(robot), robot_method(robot, "move")
        goals = [self._view(view) for view in views]
        accuracy.require_different(goals)
        settle = arguments.seconds("settle", settle, zero=True)
        min_rotation = arguments.number("min_rotation", min_rotation)
        convention = accuracy.checked_convention(convention)
        if held and convention is None:
            raise ValueError("held=True needs convention=, to relate the part to the flange")
        session, part, flanges, skipped = self._driver.session, _FollowedPart(), [], []
        with reporting(progress, "Calibration check") as report, session.turn():
            session.open()  # Before the robot moves.
            for index, goal in enumerate(goals):
                try:
                    require_done("robot.move()", move(goal))
                except Unreachable:
                    skipped.append(index)
                    report(index + 1, len(goals), "out of reach, skipped")
                    continue
                session.pause(settle)
                joints, flange = read()
                flanges.append(flange)
                poses = [t.pose for t in self.locate(recipe=recipe, joints=joints, flange=flange)]
                if held and convention:
                    poses = [_relative(pose, flange, convention) for pose in poses]
                part.add(poses)
                report(index + 1, len(goals), "measured")
        if len(flanges) < 2:
            raise Unreachable(f"The robot reached {len(flanges)} of the views. A check needs two.")
        accuracy.require_rotation(flanges, min_rotation, convention)
        result = accuracy.spread("Calibration check", part.poses, convention=convention)
        return attrs.evolve(result, skipped=tuple(skipped))

    def _view(self, view: Numbers) -> Pose | Joints:
        name, limits = "each of views", self._driver.limits
        goal = coerce(Joints, name, view) if isinstance(view, Joints) else coerce(Pose, name, view)
        if limits:
            limits.check(goal)
        return goal


class _FollowedPart:
    """The poses of one part through many images, in which the order of the parts may change."""

    def __init__(self) -> None:
        self.poses: list[Pose] = []
        self._reach = math.inf  # Further from its first pose, it might be its nearest neighbour.

    def add(self, found: Sequence[Pose]) -> None:
        """Take the part from the poses of one image."""
        if not found:
            raise NothingFound("The image shows no part. Keep the part in view during the check.")
        first = self.poses[0] if self.poses else found[0]

        def distance(pose: Pose) -> float:
            return math.dist(pose[:3], first[:3])

        nearest, *others = sorted(found, key=distance)
        if not self.poses and others:
            self._reach = distance(others[0]) / 2
        if distance(nearest) >= self._reach:
            raise Unsafe(
                f"In image {len(self.poses) + 1}, the part cannot be told from its neighbours. "
                "Leave only one part, with one pick point, in view during the check."
            )
        self.poses.append(nearest)


def _relative(pose: Pose, flange: Pose, convention: str) -> Pose:
    frame, part = flange.to_matrix(convention), pose.to_matrix(convention)
    part[:3, 3] -= frame[:3, 3]
    part[:3] = frame[:3, :3].T @ part[:3]
    return Pose.from_matrix(part, convention)

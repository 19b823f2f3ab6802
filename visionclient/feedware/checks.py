"""Checks of the camera and of its calibration, made with one part on the running feeder."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Literal

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from ..errors import Unsafe
from ..geometry import Limits, Numbers, Pose2D, coerce
from ..progress import ProgressOption, Reporting
from .results import Pick


class FeederChecks(ABC):
    """The checks of `Feeder`. Leave one part on the feeder, lying so that it can be picked.

    Each measurement is one `pick`, whose falling pick signal makes the camera take a new image.
    """

    def __init__(self, address: str, limits: Limits) -> None:
        self._device = f"feedWare at {address}"
        self._limits = limits

    @abstractmethod
    def pick(self, timeout: float = 10.0) -> AbstractContextManager[Pick]:
        """Wait for a part, and hold the pick signal high while the block runs."""

    def repeatability(
        self,
        samples: int = 10,
        *,
        move_part: Callable[[Pose2D, Pose2D], object] | None = None,
        timeout: float = 10.0,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Measure the still part `samples` times, and return its spread in mm and degrees.

        With `move_part`, as in `check_calibration`, the robot picks the part between two images
        and lays it back where it was first seen. The spread then holds the robot's own too.
        Raises what `pick` does, and `Unsafe` if the camera offers two parts.
        """
        samples = accuracy.checked_samples(samples)
        move_part = None if move_part is None else callbacks.checked("move_part", move_part)
        poses: list[Pose2D] = []
        with Reporting(progress, "Repeatability") as report:
            for done in range(1, samples + 1):
                if move_part and poses:
                    self._lay(move_part, poses[0], timeout)
                poses.append(self._measure(timeout))
                report(done, samples, "measured")
        return accuracy.spread("Repeatability", poses, device=self._device)

    def check_calibration(
        self,
        move_part: Callable[[Pose2D, Pose2D], object],
        views: Iterable[Numbers],
        *,
        gripper: Literal["centring", "suction"],
        reference: Numbers | None = None,
        timeout: float = 10.0,
        progress: ProgressOption = None,
    ) -> accuracy.CalibrationCheck:
        """Have the robot lay the part at each of `views`. Return how wrong a pick will be, and why.

        A view is (x, y, theta) in mm and degrees. Give each position at two opposite angles, or a
        turned camera cannot be told from a tool offset, and `Unsafe` is raised before any move.

        `move_part(source, view)` picks the part at `source`, puts it down at `view`, and returns
        once the arm is out of the camera's view. It runs as the block of a `pick`, and if it
        returns False that pick has failed with `Unsafe`.

        `gripper` is "centring" if it pulls the part to its middle in x and y, and to its angle.
        For any other, give "suction". Such a gripper cannot show a wrong tool, so the check passes
        only with `reference`. That is the pose that picks the part where it lies at the start, as
        the robot has touched it. Give only (x, y) for a part whose angle does not matter.
        """
        gripper = arguments.choice("gripper", gripper, ("centring", "suction"))
        touched = None if reference is None else _checked_reference(reference)
        move_part = callbacks.checked("move_part", move_part)
        goals = [coerce(Pose2D, "each of views", view) for view in views]
        accuracy.feeder_fit.require_telling(goals)
        for goal in goals:
            self._limits.check(goal)
        moves = []
        with Reporting(progress, "Calibration check") as report:
            first = self._measure(timeout)  # This refuses a second part before the arm moves.
            for done, goal in enumerate(goals, 1):
                source = self._lay(move_part, goal, timeout)
                moves.append(accuracy.feeder_fit.Move(source, goal, self._measure(timeout)))
                report(done, len(goals), "measured")
        touch = None if touched is None else accuracy.feeder_fit.Touch(first, touched)
        return accuracy.feeder_fit.judge(moves, gripper, touch, self._device)

    def _lay(
        self, move_part: Callable[[Pose2D, Pose2D], object], goal: Pose2D, timeout: float
    ) -> Pose2D:
        """Have the part moved to `goal`, and return where it was picked."""
        with self.pick(timeout) as pick:
            source = pick.poses[0]
            callbacks.require_done("move_part", move_part(source, goal))
        return source

    def _measure(self, timeout: float) -> Pose2D:
        with self.pick(timeout) as pick:
            pose, *others = pick.poses
        if others:
            raise Unsafe("The camera offers two parts. Leave only one on the feeder for the check.")
        return pose


def _checked_reference(reference: Numbers) -> tuple[float, ...]:
    items = arguments.sequence("reference", reference, "(x, y, theta), or (x, y)")
    if len(items) == 2:
        return arguments.numbers("reference", items, 2)
    return tuple(coerce(Pose2D, "reference", items))

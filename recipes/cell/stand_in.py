"""The arm with which the recipes run against a simulator."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from visionclient import Joints, Pose, Pose2D
from visionclient.sim import SimRobot

from .arm import APPROACH, Arm


class StandInArm(Arm):
    """It moves nothing. Its tool is at the flange, and comes in from above.

    `on_output(high, tool)` tells a simulator that an output, such as the gripper's, has switched.
    A simulator that must see where the arm is can be given `robot`.
    """

    grip_time = 0.0

    def __init__(
        self,
        on_output: Callable[[bool, Pose], object] | None = None,
        can_reach: Callable[[Pose | Joints], bool] = lambda target: True,
    ) -> None:
        super().__init__("xyz", gripper=0)
        self.robot = SimRobot((600, 0, 500, 0, 0, 180))
        self.robot.convention = self.convention
        self._on_output = on_output
        self._reaches = can_reach
        self._levels: dict[int, bool] = {}

    def flange(self) -> Pose:
        return self.robot.flange()

    def tool(self) -> Pose:
        return self.robot.flange()

    def joints(self) -> Joints:
        return self.robot.joints()

    def close(self) -> None:
        """There is no connection."""

    def pointing_down(self, pose: Pose2D, z: float) -> Pose:
        return Pose(pose.x, pose.y, z, 180, 0, pose.theta)

    def _require_ready(self) -> None:
        """It never stops."""

    def _can_reach(self, target: Pose | Joints) -> bool:
        return self._reaches(target)

    def _drive(self, target: Pose | Joints, linear: bool, share: float) -> None:
        self.robot.move(target)

    def _is_at_rest(self) -> bool:
        return True

    def _stop(self, linear: bool) -> None:
        """Each move is over at once."""

    def _write_output(self, number: int, high: bool) -> bool:
        if self._on_output and high != self.read_output(number):
            self._on_output(high, self.tool())
        self._levels[number] = high
        return True

    def read_output(self, number: int) -> bool:
        return self._levels.get(number, False)

    def _approach(self, pose: Pose) -> Pose:
        return attrs.evolve(pose, z=pose.z + APPROACH)

    def tool_offset(self) -> Pose:
        return Pose(0, 0, 0, 0, 0, 0)

    def _tool_at(self, flange: Pose) -> Pose:
        return flange

    def _is_at(self, target: Pose | Joints) -> bool:
        return target in (self.tool(), self.joints())

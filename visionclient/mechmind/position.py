"""The robot's position as the fields of a request, from the caller's numbers or from a robot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, Protocol

import attrs

from .._core.callbacks import checked
from .._values import arguments
from ..geometry import Joints, Numbers, Pose, coerce
from .commands import TRIGGER, VIZ_START
from .units import require_mm_and_degrees
from .versions import Version
from .wires.base import Fields

#: What `start=` takes: the taught joints from which to plan, or the device's own choice.
Start = Numbers | Literal["device_default"]

POSITION_ADVICE = (
    "Without it, the first move is checked for collisions from all joints 0, or from the Home "
    "point, wherever the arm is. Give robot=, or joints= and flange=, or start= with taught "
    'joints. If the arm does start from there, give start="device_default".'
)

# For 101 and 201: the pose type, by the arguments that the caller gives.
_POSE_TYPES: dict[int, dict[tuple[str, ...], int]] = {
    TRIGGER: {("joints", "flange"): 1, ("flange",): 2, ("start",): 3},
    VIZ_START: {("joints", "flange"): 1, ("start",): 2},
}
_POSE_TYPES_OF_1_6: dict[int, dict[tuple[str, ...], int]] = {
    TRIGGER: {("joints",): 1, ("joints", "flange"): 1, ("flange",): 2},
    VIZ_START: {("joints",): 1, ("joints", "flange"): 1, ("start",): 1},
}


class RobotPosition(Protocol):
    """What `robot=` needs of a robot, in mm and degrees."""

    def flange(self) -> Numbers:
        """Return the flange's pose now."""
        ...

    def joints(self) -> Numbers:
        """Return the joint positions now."""
        ...


def robot_method(robot: object, name: str) -> Callable[..., object]:
    """Return a method of the user's robot. Raises TypeError if it is missing or `async`."""
    method: Callable[..., object] | None = getattr(robot, name, None)
    if not callable(method):
        raise TypeError(f"robot must have a method {name}(), which {robot!r} has not")
    return checked(f"robot.{name}()", method)


def position_reader(robot: RobotPosition) -> Callable[[], tuple[Joints, Pose]]:
    """Return a function that asks `robot` where it is."""
    flange, joints = robot_method(robot, "flange"), robot_method(robot, "joints")

    def read() -> tuple[Joints, Pose]:
        pose = coerce(Pose, "robot.flange()", flange())
        return coerce(Joints, "robot.joints()", joints()), pose

    return read


@attrs.frozen
class Position:
    """What a start tells the device about the robot. `read` asks the robot itself."""

    joints: Joints | None = None
    flange: Pose | None = None
    taught: Joints | None = None
    read: Callable[[], tuple[Joints, Pose]] | None = None
    is_device_default: bool = False  # It sends nothing more, but makes `is_stated` true.

    @classmethod
    def of(
        cls,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
    ) -> Position:
        """Check the caller's arguments."""
        has_numbers = joints is not None or flange is not None
        if robot is not None:
            if has_numbers or start is not None:
                raise ValueError(
                    "robot= gives the position, so leave out joints=, flange= and start="
                )
            return cls(read=position_reader(robot))
        if isinstance(start, str):
            arguments.choice("start", start, ("device_default",))
            if has_numbers:
                raise ValueError('start="device_default" takes neither joints= nor flange=')
            return cls(is_device_default=True)
        position = cls(
            None if joints is None else coerce(Joints, "joints", joints),
            None if flange is None else coerce(Pose, "flange", flange),
            None if start is None else coerce(Joints, "start", start),
        )
        if position.joints and position.flange:  # A flange alone is a gantry's, and can be at 0.
            require_mm_and_degrees(position.joints, position.flange)
        return position

    @property
    def is_stated(self) -> bool:
        """Whether the caller has said anything about where the robot is."""
        return self != Position()

    @property
    def is_of_the_moment(self) -> bool:
        """Whether the start holds only while the arm stays where it is."""
        return not (self.read is None and self.joints is None and self.flange is None)

    def require_for_plan(self) -> None:
        """Raise ValueError if a plan would start from a place that nobody has chosen."""
        if not self.is_stated:
            raise ValueError(f"a plan needs the robot's position. {POSITION_ADVICE}")

    def now(self) -> Position:
        """Return the position as numbers, for which the robot may have to be asked."""
        return Position.of(*self.read()) if self.read else self

    def fields(self, command: int, version: Version) -> Fields:
        """Return the fields for 101 or 201: the pose type, and the poses that go with it."""
        named = {"joints": self.joints, "flange": self.flange, "start": self.taught}
        given = tuple(name for name, value in named.items() if value is not None)
        if not given:
            return {"pose_type": 0}
        pose_types = (_POSE_TYPES if version.sends_flange else _POSE_TYPES_OF_1_6)[command]
        if given not in pose_types:
            valid = "; ".join(" and ".join(names) for names in pose_types)
            raise ValueError(
                f"in this version, command {command} does not take {' and '.join(given)}; "
                f"give one of: nothing; {valid}"
            )
        flange = self.flange
        if self.joints and not version.sends_flange:
            flange = None
        joints = self.joints or self.taught
        return {"pose_type": pose_types[given], "joints": joints, "flange": flange}

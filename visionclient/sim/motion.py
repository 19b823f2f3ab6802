"""A stage and a robot that stand in for the user's motion callbacks. Neither does any I/O."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import attrs

from .._values import arguments, rotations
from ..errors import Unreachable
from ..geometry import Joints, Limits, Numbers, Pose, Pose2D, coerce, coerce_limits
from .noise import Noisy

__all__ = ["SimRobot", "SimStage"]

T = TypeVar("T")

_LOG_KEPT = 10_000
_MM_PER_DEGREE = 10
_MISREPORTS = (None, "metres", "radians", "tool")
_AXES = ("x", "y", "theta")


class Setting(Generic[T]):
    """An attribute that is checked as it is set, so a slip raises there and not in a thread."""

    def __init__(self, check: Callable[[str, Any], T]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        value: T = self if instance is None else vars(instance)[self._name]  # type: ignore[assignment]
        return value

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self._name] = self._check(self._name, value)


def plane(name: str, value: Any) -> Pose2D:
    """Turn the argument `name` into a `Pose2D`."""
    return coerce(Pose2D, name, value)


def compose(frame: Pose2D, pose: Pose2D) -> Pose2D:
    """Return `pose`, which is given within `frame`, as seen from outside it."""
    cos, sin = math.cos(math.radians(frame.theta)), math.sin(math.radians(frame.theta))
    x, y, theta = pose
    return Pose2D(frame.x + cos * x - sin * y, frame.y + sin * x + cos * y, frame.theta + theta)


def towards(start: Pose2D, end: Pose2D, share: float) -> Pose2D:
    """Return the pose `share` of the way from `start` to `end`: exactly `end` for a share of 1."""
    return Pose2D(*[b - (1 - share) * (b - a) for a, b in zip(start, end, strict=True)])


def _plus(pose: Pose2D, offset: Pose2D) -> Pose2D:
    return Pose2D(pose.x + offset.x, pose.y + offset.y, pose.theta + offset.theta)


def _axes(name: str, value: Iterable[str]) -> tuple[str, ...]:
    axes = tuple(arguments.choice(f"each of {name}", axis, _AXES) for axis in value)
    if len(set(axes)) < 2:
        raise ValueError(f"{name} must name two or three of {_AXES}, not {value!r}")
    return axes


class SimStage:
    """An x, y, theta stage, in mm and degrees.

    It covers `gain` of each move (0.9 stops a tenth short), and then lands off by the constant
    `error`. `pose` is where it really is. `positions` maps a StepID to its camera position.
    With two `axes`, such as ("x", "y"), the third never moves, whatever pose is asked for.
    """

    pose = Setting(plane)
    gain = Setting(arguments.number)
    error = Setting(plane)
    axes = Setting(_axes)

    def __init__(
        self,
        pose: Numbers = (0, 0, 0),
        *,
        gain: float = 1.0,
        error: Numbers = (0, 0, 0),
        axes: Iterable[str] = _AXES,
    ) -> None:
        self.axes = axes
        self.pose = pose
        self.gain = gain
        self.error = error
        self.positions: dict[int, Numbers] = {}
        self._moves: deque[Pose2D] = deque(maxlen=_LOG_KEPT)

    @property
    def moves(self) -> list[Pose2D]:
        """The poses reached, oldest first: the last 10,000."""
        return list(self._moves)

    def move(self, pose: Numbers) -> Pose2D:
        """Move to `pose`, and return the pose reached."""
        goal = _plus(towards(self.pose, plane("pose", pose), self.gain), self.error)
        self.pose = reached = self._on_axes(goal, self.pose)
        self._moves.append(reached)
        return reached

    def move_by(self, offset: Numbers) -> Pose2D:
        """Add `offset` to each axis, and return the pose reached."""
        return self.move(_plus(self.pose, plane("offset", offset)))

    def go_to_step(self, step: int) -> Pose2D:
        """Move to `positions[step]`, or stay if there is none, and return the pose."""
        return self.move(self.positions[step]) if step in self.positions else self.pose

    def __repr__(self) -> str:
        return f"<SimStage at {self.pose}>"

    def _on_axes(self, goal: Pose2D, start: Pose2D) -> Pose2D:
        """Return `goal`, with the value of `start` for an axis that the stage does not have."""
        return Pose2D(*[getattr(goal if axis in self.axes else start, axis) for axis in _AXES])


class SimRobot(Noisy):
    """A six-axis robot, in mm and degrees.

    It has no true kinematics. Joints 1 to 3 are x, y and z at 10 mm a degree, and joints 4 to 6
    are the three angles, so that each representation follows from the other.

    A target outside `reach`, or one for which `can_reach(target)` is false, raises `Unreachable`.
    `on_pick(pose)` is called after each pick. `points` maps a feedWare calibration point to its
    (x, y), and `on_place` is told where the calibration part lies: a `Pose2D`, or None.

    A simulator that is given this robot sees `true_flange()`, which can differ from the report.
    `set_noise` makes each move end beside its target. `misreport` is "metres", "radians" or "tool",
    for a `flange()` that gives those. `tool` is the tool's pose as seen from the flange, and
    `convention` is the order of this robot's Euler angles.
    """

    misreport = Setting(lambda name, value: arguments.choice(name, value, _MISREPORTS))
    tool = Setting(lambda name, value: coerce(Pose, name, value))
    convention = Setting(lambda _, value: rotations.axes(value))
    reach = Setting(lambda _, value: coerce_limits(value))

    def __init__(
        self,
        flange: Numbers = (400, 0, 500, 180, 0, 0),
        *,
        reach: Limits | Iterable[Numbers | None] | None = None,
        can_reach: Callable[[Any], object] | None = None,
        on_pick: Callable[[Any], object] | None = None,
        on_place: Callable[[Pose2D | None], object] | None = None,
    ) -> None:
        self._arrive(coerce(Pose, "flange", flange))
        self.misreport = None
        self.tool = (0, 0, 0, 0, 0, 0)
        self.convention = "ZYX"
        self.reach = reach
        self.can_reach = can_reach
        self.on_pick = on_pick
        self.on_place = on_place
        self.points = {1: (100.0, 50.0), 2: (200.0, 50.0), 3: (200.0, 125.0), 4: (100.0, 125.0)}
        self._moves: deque[Pose | Joints] = deque(maxlen=_LOG_KEPT)
        self._picks: deque[Pose | Pose2D] = deque(maxlen=_LOG_KEPT)
        self._placed: deque[tuple[int, float] | None] = deque(maxlen=_LOG_KEPT)

    @property
    def moves(self) -> list[Pose | Joints]:
        """The targets that `move` reached, oldest first: the last 10,000."""
        return list(self._moves)

    @property
    def picks(self) -> list[Pose | Pose2D]:
        """The poses picked at, oldest first: the last 10,000."""
        return list(self._picks)

    @property
    def placed(self) -> list[tuple[int, float] | None]:
        """(point, angle) for each `place` and None for each `put_back`: the last 10,000."""
        return list(self._placed)

    def flange(self) -> Pose:
        """Return the flange pose, as the robot reports it."""
        flange = self._flange
        axes = self.convention
        if self.misreport == "metres":
            return Pose(*(mm / 1000 for mm in flange[:3]), *flange[3:])
        if self.misreport == "radians":
            return Pose(*flange[:3], *map(math.radians, flange[3:]))
        if self.misreport == "tool":
            return Pose.from_matrix(flange.to_matrix(axes) @ self.tool.to_matrix(axes), axes)
        return flange

    def true_flange(self) -> Pose:
        """Return where the flange really is."""
        return self._true_flange

    def tool_offset(self) -> Pose:
        """Return `tool`, as a real robot's class does."""
        return self.tool

    def joints(self) -> Joints:
        """Return the joint positions."""
        return self._joints

    def flange_at(self, joints: Joints) -> Pose:
        """Return where the flange is for these joint positions."""
        return Pose(*[angle * _MM_PER_DEGREE for angle in joints[:3]], *joints[3:])

    def move(self, target: Pose | Joints | Numbers) -> None:
        """Move the flange to a `Pose` or six numbers, or to `Joints`. Raises `Unreachable`."""
        goal: Pose | Joints
        if isinstance(target, Joints):
            goal = coerce(Joints, "target", target)
            flange = self.flange_at(goal)
        else:
            goal = flange = coerce(Pose, "target", target)
        self._check(goal, flange)
        self._arrive(flange, goal if isinstance(goal, Joints) else None)
        self._moves.append(goal)

    def move_tool(self, target: Pose | Joints | Numbers) -> None:
        """Move the tool to a `Pose`, such as a waypoint, or move to `Joints`."""
        if not isinstance(target, Joints) and any(self.tool):
            import numpy  # It is slow to import.

            axes = self.convention
            tool_to_flange = numpy.linalg.inv(self.tool.to_matrix(axes))
            tool = coerce(Pose, "target", target).to_matrix(axes)
            target = Pose.from_matrix(tool @ tool_to_flange, axes)
        self.move(target)

    def pick(self, pose: Pose | Pose2D | Numbers) -> None:
        """Pick at a `Pose` or `Pose2D` and come back, or raise `Unreachable`."""
        if not isinstance(pose, (Pose, Pose2D, Joints)):
            pose = tuple(pose)
        goal = plane("pose", pose) if len(pose) == 3 else coerce(Pose, "pose", pose)
        self._check(goal, goal)
        self._picks.append(goal)
        if self.on_pick:
            self.on_pick(goal)

    def place(self, point: int, angle: float) -> tuple[float, float]:
        """Lay the calibration part on `point`, turned by `angle` degrees, and return its (x, y)."""
        position = self.points[arguments.choice("point", point, self.points)]
        lying = plane("the point and angle", (*position, angle))
        self._placed.append((point, lying.theta))
        if self.on_place:
            self.on_place(lying)
        return lying.x, lying.y

    def put_back(self) -> None:
        """Take the calibration part out of the camera's view."""
        self._placed.append(None)
        if self.on_place:
            self.on_place(None)

    def __repr__(self) -> str:
        return f"<SimRobot at {self._flange}>"

    def _arrive(self, flange: Pose, joints: Joints | None = None) -> None:
        # Both are kept, so that whichever was asked for reads back without rounding.
        self._flange = flange
        self._true_flange = self._with_noise(flange)
        self._joints = joints or Joints(*[mm / _MM_PER_DEGREE for mm in flange[:3]], *flange[3:])

    def _check(self, target: object, position: Pose | Pose2D) -> None:
        if self.reach is not None:
            reach = self.reach
            if isinstance(position, Pose2D):  # A part in the plane has no height.
                reach = attrs.evolve(reach, z=None)
            if position not in reach:
                raise Unreachable(f"{target} is outside the robot's reach, {self.reach}.")
        if self.can_reach and not self.can_reach(target):
            raise Unreachable(f"The robot cannot reach {target}.")

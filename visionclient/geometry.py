"""Poses, joint positions and limits, in millimetres and degrees."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

import attrs

from ._values import arguments, rotations
from ._values.records import Record, Tabular
from .errors import OutOfBounds, Unsafe

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

__all__ = ["Joints", "Limits", "Pose", "Pose2D"]

#: What an argument takes in place of a value: the value, a plain sequence or a numpy array.
Numbers = Iterable[float]


class Vector(Tabular):
    """Lets a value unpack, index and go into `numpy.array`."""

    __slots__ = ()
    __match_args__: ClassVar[tuple[str, ...]]

    def __iter__(self) -> Iterator[float]:
        return (getattr(self, name) for name in self.__match_args__)

    def __len__(self) -> int:
        return len(self.__match_args__)

    @overload
    def __getitem__(self, index: int) -> float: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[float, ...]: ...
    def __getitem__(self, index: int | slice) -> float | tuple[float, ...]:
        return tuple(self)[index]


@attrs.frozen
class Pose(Vector):
    """A position in mm and three Euler angles in degrees, in the robot's own convention.

    Each conversion needs that `convention`: a brand such as "KUKA", or the axes as scipy
    spells them, "xyz" for fixed ones and "ZYX" for moving ones.
    """

    x: float
    y: float
    z: float
    a: float
    b: float
    c: float

    def distance(self, other: Pose | Numbers) -> float:
        """Return the distance in mm between the two positions. The angles do not count."""
        return math.dist(self[:3], coerce(Pose, "other", other)[:3])

    def to_matrix(self, convention: str) -> NDArray[float64]:
        """Return the 4 by 4 homogeneous matrix as a numpy array, in mm."""
        return rotations.homogeneous(self._rotation(convention), self[:3])

    def to_quaternion(self, convention: str) -> tuple[float, float, float, float]:
        """Return the rotation as (w, x, y, z), with w not below 0."""
        x, y, z, w = map(float, self._rotation(convention).as_quat())
        return (w, x, y, z) if w >= 0 else (-w, -x, -y, -z)

    def to_rotation_vector(self, convention: str) -> tuple[float, float, float]:
        """Return the rotation as its axis times its angle, in radians as UR robots take it."""
        x, y, z = map(float, self._rotation(convention).as_rotvec())
        return x, y, z

    def along_tool(self, distance: float, convention: str) -> Pose:
        """Return the pose `distance` mm along the tool's z axis. An approach pose is below 0."""
        step = [0.0, 0.0, arguments.number("distance", distance)]
        dx, dy, dz = map(float, self._rotation(convention).apply(step))
        return Pose(self.x + dx, self.y + dy, self.z + dz, self.a, self.b, self.c)

    @classmethod
    def from_matrix(cls, matrix: Iterable[Numbers], convention: str) -> Pose:
        """Build a pose from a 4 by 4 homogeneous matrix, in mm."""
        rows = [arguments.numbers("each row of matrix", row, 4) for row in matrix]
        if len(rows) != 4 or [round(value, 6) for value in rows[3]] != [0, 0, 0, 1]:
            raise ValueError("matrix must be 4 by 4, and its last row 0, 0, 0, 1")
        rotation = rotations.from_matrix([row[:3] for row in rows[:3]])
        return cls._turned([row[3] for row in rows[:3]], rotation, convention)

    @classmethod
    def from_quaternion(cls, position: Numbers, quaternion: Numbers, convention: str) -> Pose:
        """Build a pose from (x, y, z) in mm and the quaternion (w, x, y, z)."""
        rotation = rotations.from_quaternion(arguments.numbers("quaternion", quaternion, 4))
        return cls._turned(position, rotation, convention)

    @classmethod
    def from_rotation_vector(cls, position: Numbers, vector: Numbers, convention: str) -> Pose:
        """Build a pose from (x, y, z) in mm and a rotation vector in radians."""
        rotation = rotations.from_vector(arguments.numbers("vector", vector, 3))
        return cls._turned(position, rotation, convention)

    def _rotation(self, convention: str) -> rotations.Rotation:
        return rotations.from_angles(arguments.numbers("the pose", self, 6)[3:], convention)

    @classmethod
    def _turned(cls, position: Numbers, rotation: rotations.Rotation, convention: str) -> Pose:
        angles = rotations.to_angles(rotation, convention)
        return cls(*arguments.numbers("position", position, 3), *angles)


@attrs.frozen
class Pose2D(Vector):
    """A position in the plane in mm, and a rotation about z in degrees."""

    x: float
    y: float
    theta: float

    def distance(self, other: Pose2D | Numbers) -> float:
        """Return the distance in mm between the two positions. The angles do not count."""
        return math.dist(self[:2], coerce(Pose2D, "other", other)[:2])


@attrs.frozen
class Joints(Vector):
    """Six joint positions in degrees. A robot with fewer axes fills the rest with 0."""

    j1: float
    j2: float
    j3: float
    j4: float
    j5: float
    j6: float


V = TypeVar("V", Pose, Pose2D, Joints)


def coerce(kind: type[V], name: str, value: object) -> V:
    """Turn the argument `name` into a `kind` of finite floats, or raise ValueError or TypeError."""
    if isinstance(value, Vector) and not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")
    return kind(*arguments.numbers(name, value, len(kind.__match_args__)))


_Range = tuple[float, float] | None


def _range(value: Numbers | None) -> _Range:
    if value is None:
        return None
    low, high = arguments.numbers("a limit", value, 2)
    if low > high:
        raise ValueError(f"a limit must be (lowest, highest), not ({low}, {high})")
    return low, high


def _joint_ranges(value: Iterable[Numbers | None] | None) -> tuple[_Range, ...] | None:
    if value is None:
        return None
    pairs = list(value)
    if len(pairs) > 6 or not all(pair is None or isinstance(pair, Iterable) for pair in pairs):
        raise ValueError("joint limits must be a (lowest, highest) pair each for up to six joints")
    ranges = tuple(map(_range, pairs))
    return ranges if any(ranges) else None


#: A kind of position, as its class.
PositionKind = type[Pose] | type[Pose2D] | type[Joints]


@attrs.frozen
class Limits(Tabular):
    """Where a robot or a stage may go. Each limit is (lowest, highest), or None for no limit.

    `x`, `y` and `z` are a box in mm, for poses. `theta` is a range in degrees, for poses in the
    plane. `joints` has a range in degrees for each joint, starting with the first.

    An angle is judged as it is written: 359 is outside (-5, 5), because a stage that is sent there
    may make a full turn.
    """

    x: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    y: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    z: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    joints: tuple[tuple[float, float] | None, ...] | None = attrs.field(
        default=None, converter=_joint_ranges
    )
    theta: tuple[float, float] | None = attrs.field(default=None, converter=_range)

    def to_records(self) -> list[Record]:
        limits = self._ranges().items()
        return [{"axis": axis, "lowest": low, "highest": high} for axis, (low, high) in limits]

    def __contains__(self, pose: Pose | Pose2D | Joints | Numbers) -> bool:
        """Tell whether `check` would pass `pose`. What cannot be judged raises here too."""
        return self._broken_rule(pose) is None

    def check(self, pose: Pose | Pose2D | Joints | Numbers) -> None:
        """Raise `OutOfBounds` unless `pose` is finite, and inside the limits or on their edge.

        Raises `Unsafe` if the limits cannot judge this kind of position, as a box cannot judge
        `Joints`. Six plain numbers are a `Pose` and three a `Pose2D`, unless these limits give them
        a second meaning. Then, and for anything that is no position, it raises TypeError or
        ValueError.
        """
        rule = self._broken_rule(pose)
        if rule is not None:
            raise OutOfBounds(
                f"{pose} is outside the limits: {rule}. "
                "Check the calibration, the region of interest, and that the limits are in mm.",
                pose=pose,
            )

    def can_judge(self, kind: PositionKind) -> bool:
        """Tell whether these limits can judge the class `Pose`, `Pose2D` or `Joints`."""
        return _misfit(self, kind.__match_args__) is None

    def _broken_rule(self, pose: object) -> str | None:
        values = self._coordinates(pose)
        misfit = _misfit(self, values)
        if misfit is not None:
            raise Unsafe(misfit)
        ranges = self._ranges()
        for axis, value in values.items():
            if axis in ranges:
                low, high = ranges[axis]
                if not low <= value <= high:
                    return f"{axis} must be from {low:g} to {high:g}"
            elif not math.isfinite(value):
                return f"{axis} must be a finite number"
        return None

    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {"x": self.x, "y": self.y, "z": self.z, "theta": self.theta}
        ranges.update(zip(Joints.__match_args__, self.joints or (), strict=False))
        return {axis: limit for axis, limit in ranges.items() if limit}

    def _coordinates(self, pose: object) -> dict[str, float]:
        """Return the numbers of `pose` under the names of their axes. They may be NaN."""
        named: Iterable[tuple[str, object]]
        if isinstance(pose, Vector):
            named = zip(pose.__match_args__, pose, strict=True)
        elif hasattr(pose, "x") and hasattr(pose, "y"):  # A robot library's own kind of pose.
            axes = [axis for axis in ("x", "y", "z", "theta") if hasattr(pose, axis)]
            named = [(axis, getattr(pose, axis)) for axis in axes]
        else:
            items = arguments.sequence("pose", pose, "a Pose, Pose2D or Joints, or their numbers")
            if len(items) not in (3, 6):
                raise ValueError(f"pose must hold 3 or 6 numbers, not {len(items)}")
            if len(items) == 3 and self.z:
                raise TypeError("three numbers may end in z or in an angle: pass a Pose or Pose2D")
            if len(items) == 6 and self.joints:
                raise TypeError("six numbers may be a pose or joints: pass a Pose or Joints")
            kind = Pose if len(items) == 6 else Pose2D
            named = zip(kind.__match_args__, items, strict=True)
        return {axis: arguments.real(axis, value) for axis, value in named}


def require_can_judge(limits: Limits, kind: PositionKind) -> None:
    """Raise `Unsafe` unless `limits.can_judge(kind)`. The message names the limit to change."""
    misfit = _misfit(limits, kind.__match_args__)
    if misfit is not None:
        raise Unsafe(misfit)


def _misfit(limits: Limits, axes: Collection[str]) -> str | None:
    """Say why a position with these axes cannot be judged, or return None if it can."""
    is_for_poses = any((limits.x, limits.y, limits.z, limits.theta))
    if "j1" in axes:
        if is_for_poses and not limits.joints:
            return (
                "The limits cannot judge joint positions, because they have no joint ranges. "
                "Add Limits(joints=[(lowest, highest), ...]), or ask for poses."
            )
        return None
    if limits.joints and not is_for_poses:
        return (
            "The limits cannot judge a pose, because they are only joint ranges. "
            "Add Limits(x=..., y=...), or ask for joint positions."
        )
    if limits.z and "z" not in axes:
        return (
            "The limits cannot judge a pose in the plane, because it has no z. "
            "Leave z= out of the limits."
        )
    if limits.theta and "theta" not in axes:
        return (
            "The limits cannot judge this pose, because only a pose in the plane has a theta. "
            "Leave theta= out of the limits."
        )
    return None


#: What `limits=` takes.
LimitsOption = Limits | Iterable[Numbers | None] | None


def coerce_limits(value: LimitsOption) -> Limits | None:
    """Turn a `limits=` argument, which may also be two or three pairs, into `Limits`."""
    if value is None or isinstance(value, Limits):
        return value
    pairs: list[Any] = list(value)
    if len(pairs) not in (2, 3):
        raise ValueError("limits must be Limits, or a (lowest, highest) pair for x, y and maybe z")
    return Limits(*pairs)

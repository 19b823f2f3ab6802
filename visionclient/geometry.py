"""Poses, joint positions and limits, in millimetres and degrees."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

import attrs

from ._values import arguments, rotations
from ._values.records import Record, Tabular
from .errors import OutOfBounds, warn_unchecked

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

__all__ = ["Joints", "Limits", "Pose", "Pose2D"]

#: What an argument takes in place of a value: the value, a plain sequence or a numpy array.
Numbers = Iterable[float]


@functools.cache
def _getter(names: tuple[str, ...]) -> Callable[[object], tuple[float, ...]]:
    return operator.attrgetter(*names)


class Vector(Tabular):
    """Lets a value unpack, index and go into `numpy.array`."""

    __slots__ = ()
    __match_args__: ClassVar[tuple[str, ...]]

    def __iter__(self) -> Iterator[float]:
        return iter(_getter(self.__match_args__)(self))

    def __len__(self) -> int:
        return len(self.__match_args__)

    @overload
    def __getitem__(self, index: int) -> float: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[float, ...]: ...
    def __getitem__(self, index: int | slice) -> float | tuple[float, ...]:
        return tuple(self)[index]


# Without slots, a frozen class is built a quarter faster, and every cycle builds many.
@attrs.frozen(slots=False)
class Pose(Vector):
    """A position in mm and three Euler angles in degrees, in the robot's own convention.

    Each conversion needs scipy, and that `convention`: a brand such as "KUKA", or the axes as scipy
    spells them, "xyz" for fixed ones and "ZYX" for moving ones.
    """

    x: float
    y: float
    z: float
    a: float
    b: float
    c: float

    def to_matrix(self, convention: str) -> NDArray[float64]:
        """Return the 4 by 4 homogeneous matrix as a numpy array, in mm."""
        rotation = self._rotation(convention)
        import numpy

        matrix = numpy.eye(4)
        matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), self[:3]
        return matrix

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


@attrs.frozen(slots=False)
class Pose2D(Vector):
    """A position in the plane in mm, and a rotation about z in degrees."""

    x: float
    y: float
    theta: float


@attrs.frozen(slots=False)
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
    return kind(*components(kind, name, value))


def components(kind: type[Vector], name: str, value: object) -> tuple[float, ...]:
    """Return the numbers that `coerce` would build its value from."""
    if isinstance(value, Vector):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")
        value = _getter(kind.__match_args__)(value)
    return arguments.numbers(name, value, len(kind.__match_args__))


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


@attrs.frozen
class Limits(Tabular):
    """Where the robot may go. Each limit is (lowest, highest), or None for no limit.

    `x`, `y` and `z` are a box in mm, for poses. `joints` has a range in degrees for each joint,
    starting with the first, for joint positions.
    """

    x: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    y: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    z: tuple[float, float] | None = attrs.field(default=None, converter=_range)
    joints: tuple[tuple[float, float] | None, ...] | None = attrs.field(
        default=None, converter=_joint_ranges
    )

    def to_records(self) -> list[Record]:
        limits = self._ranges().items()
        return [{"axis": axis, "lowest": low, "highest": high} for axis, (low, high) in limits]

    def check(self, pose: Pose | Pose2D | Joints | Numbers) -> None:
        """Raise `OutOfBounds` unless `pose` is finite, and inside the limits or on their edge.

        Six plain numbers are a `Pose` and three a `Pose2D`, unless these limits give them a second
        meaning. Then, and for anything else, it raises TypeError or ValueError. It issues
        `UncheckedWarning` if the limits do not fit the kind of position, as a box and `Joints`.
        """
        values, ranges = self._coordinates(pose), self._ranges()
        for axis, value in values.items():
            limit = ranges.get(axis)
            if limit and not limit[0] <= value <= limit[1]:
                rule = f"from {limit[0]:g} to {limit[1]:g}"
            elif not math.isfinite(value):
                rule = "a finite number"
            else:
                continue
            raise OutOfBounds(
                f"{pose} is outside the limits: {axis} must be {rule}. "
                "Check the calibration and the region of interest.",
                pose=pose,
            )
        if "j1" in values:
            if ranges and not self.joints:
                warn_unchecked(
                    "Joint positions were not checked, because the limits are only a box in x, y "
                    "and z. Add Limits(joints=[(lowest, highest), ...]), or ask for poses."
                )
        elif self.z and "z" not in values:
            warn_unchecked(
                "The limit in z was not checked, because a pose in the plane has no z. "
                "Leave z= out of the limits for such poses."
            )
        elif ranges and not (self.x or self.y or self.z):
            warn_unchecked(
                "A pose was not checked, because the limits are only joint ranges. "
                "Add Limits(x=..., y=..., z=...), or ask for joint positions."
            )

    def _ranges(self) -> dict[str, tuple[float, float]]:
        axes = ("x", "y", "z", *Joints.__match_args__)
        ranges = (self.x, self.y, self.z, *(self.joints or ()))
        return {axis: limit for axis, limit in zip(axes, ranges, strict=False) if limit}

    def _coordinates(self, pose: object) -> dict[str, float]:
        """Return the numbers of `pose` under the names of their axes. They may be NaN."""
        named: Iterable[tuple[str, object]]
        if isinstance(pose, Vector):
            named = zip(pose.__match_args__, pose, strict=True)
        elif hasattr(pose, "x") and hasattr(pose, "y"):  # A robot library's own kind of pose.
            named = [(axis, getattr(pose, axis)) for axis in "xyz" if hasattr(pose, axis)]
        else:
            items = arguments.sequence("pose", pose, "a Pose, Pose2D or Joints, or their numbers")
            if len(items) not in (3, 6):
                raise ValueError(f"pose must hold 3 or 6 numbers, not {len(items)}")
            if len(items) == 3 and self.z:
                raise TypeError("three numbers may end in z or in an angle: pass a Pose or Pose2D")
            if len(items) == 6 and self.joints:
                raise TypeError("six numbers may be a pose or joints: pass a Pose or Joints")
            named = zip((Pose if len(items) == 6 else Pose2D).__match_args__, items, strict=True)
        return {axis: arguments.real(axis, value) for axis, value in named}

    def __getstate__(self) -> dict[str, object]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        for name in self.__match_args__:  # A pickle of release 0.1.0 has no joints.
            object.__setattr__(self, name, state.get(name))


#: What `limits=` takes.
LimitsOption = Limits | Iterable[Numbers | None] | None


def coerce_limits(value: LimitsOption) -> Limits | None:
    """Turn a `limits=` argument, which may also be two or three pairs, into `Limits`."""
    if value is None or isinstance(value, Limits):
        return value
    pairs: list[Any] = list(value)
    if len(pairs) not in (2, 3, 4):  # A trace has the joint ranges in the fourth place.
        raise ValueError("limits must be Limits, or a (lowest, highest) pair for x, y and maybe z")
    return Limits(*pairs)

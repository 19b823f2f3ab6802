"""How far poses lie from where they should be: the result of every check of a calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs

from .._values import arguments, rotations
from .._values.records import Rows, Table
from ..errors import Unsafe
from ..geometry import Pose, Pose2D
from . import turns

MAX_SAMPLES = 10_000

# If the conventions disagree about an angle by more degrees than this, the caller must name one.
_DISAGREEMENT = 2.0


@attrs.frozen
class Deviation:
    """One `pose`, and how far it is from its reference. `dz` is None in the plane.

    `mm` is the distance. `degrees` is the one turn, from 0 to 180, between the two orientations.
    """

    pose: Pose | Pose2D
    dx: float
    dy: float
    dz: float | None
    mm: float
    degrees: float


@attrs.frozen(repr=False)
class Spread(Rows[Deviation]):
    """A `Deviation` for each pose, in order. `title` says what was measured.

    `skipped` has the indexes of the views that the robot could not reach.
    """

    _items: tuple[Deviation, ...]
    title: str
    skipped: tuple[int, ...] = ()

    @property
    def max_mm(self) -> float:
        """The largest distance."""
        return max(item.mm for item in self)

    @property
    def rms_mm(self) -> float:
        """The root mean square of the distances."""
        return math.sqrt(_mean([item.mm**2 for item in self]))

    @property
    def max_degrees(self) -> float:
        """The largest angle."""
        return max(item.degrees for item in self)

    @property
    def rms_degrees(self) -> float:
        """The root mean square of the angles."""
        return math.sqrt(_mean([item.degrees**2 for item in self]))

    def within(self, mm: float, degrees: float) -> bool:
        """Tell whether no pose is further from its reference than this."""
        mm, degrees = arguments.number("mm", mm), arguments.number("degrees", degrees)
        return self.max_mm <= mm and self.max_degrees <= degrees

    def __repr__(self) -> str:
        return f"<{self._title()}: up to {self.max_mm:.3f} mm and {self.max_degrees:.3f} degrees>"

    def _title(self) -> str:
        skipped = f", {len(self.skipped)} skipped" * bool(self.skipped)
        return f"{self.title} ({len(self)} poses{skipped})"

    def _tables(self) -> list[Table]:
        summary = {
            "largest": f"{self.max_mm:.3f} mm, {self.max_degrees:.3f} degrees",
            "RMS": f"{self.rms_mm:.3f} mm, {self.rms_degrees:.3f} degrees",
        }
        columns = "mm", "degrees", "dx", "dy", "dz"  # With the pose too, a row would be too wide.
        rows = [{name: getattr(item, name) for name in columns} for item in self]
        return [Table(self._title(), [summary]), Table("Each pose", rows, rows=True)]


def spread(
    title: str,
    poses: Sequence[Pose | Pose2D],
    references: Sequence[Pose | Pose2D] | None = None,
    convention: str | None = None,
) -> Spread:
    """Compare each pose with its reference, or with the mean of all.

    Without a `convention`, an angle is the largest that any usual convention gives. Raises `Unsafe`
    if they disagree so much that the result would mean nothing.
    """
    positions = [_position(pose) for pose in poses]
    if references is None:
        centre = [_mean(axis) for axis in zip(*positions, strict=True)]
        places: list[Sequence[float]] = [centre for _ in poses]
    else:
        places = [_position(pose) for pose in references]
    readings = [turns.between(poses, references, axes) for axes in turns.orders(poses, convention)]
    largest = [max(angles) for angles in readings]
    if max(largest) - min(largest) > _DISAGREEMENT:
        raise Unsafe(
            f"The largest angle is between {min(largest):.1f} and {max(largest):.1f} degrees, "
            "depending on what the robot's Euler angles mean. Give convention=, such as 'KUKA'."
        )
    items = []
    for index, pose in enumerate(poses):
        offset = [a - b for a, b in zip(positions[index], places[index], strict=True)]
        dz = offset[2] if isinstance(pose, Pose) else None
        degrees = max(angles[index] for angles in readings)
        items.append(Deviation(pose, offset[0], offset[1], dz, math.hypot(*offset), degrees))
    return Spread(tuple(items), title)


def checked_convention(convention: str | None) -> str | None:
    """Check a `convention=` argument, and load scipy, before anything moves."""
    axes = None if convention is None else rotations.axes(convention)
    rotations.rotation_class()
    return axes


def checked_samples(samples: int) -> int:
    """Check a `samples=` argument. One sample has no spread."""
    return arguments.integer("samples", samples, 2, MAX_SAMPLES)


def require_different(views: Sequence[object]) -> None:
    """Refuse views from which even a wrong calibration would look right."""
    if len(set(views)) < 2:
        raise ValueError("views must hold at least two different poses")


def _position(pose: Pose | Pose2D) -> Sequence[float]:
    return pose[:3] if isinstance(pose, Pose) else pose[:2]


def _mean(values: Sequence[float]) -> float:
    return math.fsum(values) / len(values)

"""How far poses lie from where they should be, and the arguments that all checks share."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._values import arguments, rotations
from ..errors import Unsafe
from ..geometry import Pose, Pose2D
from . import turns
from .results import Deviation, Spread

MAX_SAMPLES = 10_000

# If the conventions disagree about an angle by more degrees than this, the caller must name one.
_DISAGREEMENT = 2.0


def spread(
    title: str,
    poses: Sequence[Pose | Pose2D],
    references: Sequence[Pose | Pose2D] | None = None,
    convention: str | None = None,
    *,
    device: str = "",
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
    return Spread(tuple(items), title, device=device)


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

"""Angles between the orientations of poses, which stay right where Euler angles wrap."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._values import rotations
from ..geometry import Pose, Pose2D

Poses = Sequence[Pose | Pose2D]

#: Stands for a convention where the poses lie in the plane. Those need no scipy.
PLANE = "z"


def orders(poses: Poses, convention: str | None) -> Sequence[str]:
    """Return each order of axes that the angles of `poses` may have."""
    if isinstance(poses[0], Pose2D):
        return [PLANE]
    if convention is None:
        return rotations.USUAL_AXES
    return [rotations.axes(convention)]


def wrapped(degrees: float) -> float:
    """Return the same angle between -180 and 180."""
    return math.remainder(degrees, 360)


def unwrapped(angles: Sequence[float]) -> list[float]:
    """Write each angle so that it is within half a turn of the first, as a mean needs them."""
    return [angles[0] + wrapped(angle - angles[0]) for angle in angles]


def orientations(poses: Poses, axes: str) -> rotations.Rotation:
    """Return one `Rotation` that holds the orientation of each pose."""
    return rotations.from_angles([pose[3:] for pose in poses], axes)


def between(poses: Poses, references: Poses | None, axes: str) -> list[float]:
    """Return the degrees of the one turn to each pose from its reference, or from their mean."""
    if axes == PLANE:
        angles = unwrapped([pose[2] for pose in poses])
        if references is None:
            mean = math.fsum(angles) / len(angles)
            return [abs(wrapped(angle - mean)) for angle in angles]
        return [abs(wrapped(a - start[2])) for a, start in zip(angles, references, strict=True)]
    ends = orientations(poses, axes)
    starts = ends.mean() if references is None else orientations(references, axes)
    return [math.degrees(angle) for angle in (ends * starts.inv()).magnitude()]


def span(poses: Poses, axes: str) -> float:
    """Return the largest turn between any two poses, in degrees."""
    if axes == PLANE:
        angles = unwrapped([pose[2] for pose in poses])
        return min(max(angles) - min(angles), 180.0)
    quaternions = orientations(poses, axes).as_quat()
    least_alike = abs(quaternions @ quaternions.T).min()
    return 2 * math.degrees(math.acos(min(least_alike, 1.0)))


def tilt(poses: Poses, axes: str) -> float:
    """Return the degrees that the poses span about a second axis.

    Turns about a single axis leave one direction of the flange where it is. So this finds the
    direction that moves least, and measures how far it does move.
    """
    import numpy

    matrices = orientations(poses, axes).as_matrix()
    changes = (matrices - matrices.mean(axis=0)).reshape(-1, 3)
    stillest = numpy.linalg.svd(changes, full_matrices=False).Vh[-1]
    directions = matrices @ stillest
    least_alike = (directions @ directions.T).min()
    return math.degrees(math.acos(numpy.clip(least_alike, -1.0, 1.0)))

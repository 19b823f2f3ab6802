"""The stage's side of the workflows: the user's callbacks, and the poses to calibrate at."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from statistics import fmean

import attrs

from .._core import callbacks
from .._values import arguments
from ..errors import OutOfBounds
from ..geometry import Limits, Numbers, Pose2D, coerce
from .results import Alignment, Mode, Regions

#: The stage's pose, or a function that is given a StepID, moves there and returns the pose reached.
At = Numbers | Callable[[int], Numbers]
#: Is given a pose, moves there, and returns the pose reached. None or True means exactly that
#: pose, and False that the move has failed.
Move = Callable[[Pose2D], Numbers | bool | None]


def calibration_grid(
    centre: Numbers,
    *,
    spacing: float,
    angle: float | None = None,
    size: int = 3,
    turns: int = 2,
    axes: Iterable[str] = ("x", "y", "theta"),
) -> list[Pose2D]:
    """Return the usual poses of a hand-eye calibration around `centre`.

    First come `size` by `size` translations, `spacing` mm apart, row by row. Then come `turns`
    rotations each way on the centre, evenly up to `angle` degrees.

    For a stage with two axes, name them in `axes`. The third keeps its value from `centre`.
    """
    x, y, theta = coerce(Pose2D, "centre", centre)
    axes = {arguments.choice("each of axes", axis, ("x", "y", "theta")) for axis in axes}
    if len(axes) < 2:
        raise ValueError("axes must hold at least two of 'x', 'y' and 'theta'")
    if (angle is None) == ("theta" in axes):
        raise TypeError("give angle= for a stage that turns, or axes=('x', 'y') and no angle")
    spacing = arguments.number("spacing", spacing)
    angle = None if angle is None else arguments.number("angle", angle)
    size = arguments.integer("size", size, 2, 30)
    turns = arguments.integer("turns", turns, 1, 50)
    if spacing <= 0 or (angle is not None and angle <= 0):
        raise ValueError("spacing and angle must be above 0")
    shifts = [(index - (size - 1) / 2) * spacing for index in range(size)]
    along_x = shifts if "x" in axes else [0.0]
    along_y = shifts if "y" in axes else [0.0]
    grid = [Pose2D(x + dx, y + dy, theta) for dy in along_y for dx in along_x]
    if angle is not None:
        shares = [step / turns for step in range(-turns, turns + 1) if step != 0]
        grid += [Pose2D(x, y, theta + angle * share) for share in shares]
    return grid


def mover(move: Move) -> Callable[[Pose2D], Pose2D]:
    """Wrap `move=`, so that it always returns a checked pose."""
    move = callbacks.checked("move", move)
    return lambda target: pose_reached("move", move(target), otherwise=target)


def locator(
    at: Numbers | Callable[[int], Numbers | None] | None, *, otherwise: Pose2D | None = None
) -> Callable[[int], Pose2D]:
    """Wrap `at=`, so that it is always a function. `otherwise`, if given, stands in for None."""
    if callable(at):
        go = callbacks.checked("at", at)
        return lambda step: pose_reached("at", go(step), otherwise=otherwise)
    fixed = otherwise if at is None and otherwise is not None else coerce(Pose2D, "at", at)
    return lambda step: fixed


def pose_reached(name: str, answer: object, *, otherwise: Pose2D | None = None) -> Pose2D:
    """Return the pose that the callback `name` has answered. False means that it has failed."""
    callbacks.require_done(name, answer)
    if otherwise is not None and (answer is None or answer is True):
        return otherwise
    return coerce(Pose2D, f"what {name} returns", answer)


def offset_between(start: Pose2D, end: Pose2D) -> Pose2D:
    """Return what must be added to `start`, axis by axis. The turn takes the short way."""
    return Pose2D(end.x - start.x, end.y - start.y, math.remainder(end.theta - start.theta, 360))


def mean_pose(poses: list[Pose2D]) -> Pose2D:
    """Return the mean of some poses whose angles are near each other."""
    offsets = [offset_between(poses[0], pose) for pose in poses]
    return absolute(Pose2D(*map(fmean, zip(*offsets, strict=True))), "off", poses[0])


def absolute(pose: Pose2D, mode: Mode, here: Pose2D) -> Pose2D:
    """Return where a result's pose is, for a command that was sent with the stage at `here`."""
    if mode == "abs":
        return pose
    return Pose2D(here.x + pose.x, here.y + pose.y, here.theta + pose.theta)


def require_inside(limits: Limits | None, here: Pose2D | None, result: object) -> None:
    """Raise `OutOfBounds` if a result, computed at `here`, asks for a move beyond the limits."""
    if limits is None:
        return
    if isinstance(result, Pose2D):
        limits.check(result)
    elif isinstance(result, Alignment) and here is not None:
        limits.check(absolute(result.pose, result.mode, here))
    elif isinstance(result, Regions) and here is not None:
        _require_regions_inside(limits, here, result)


def _require_regions_inside(limits: Limits, here: Pose2D, regions: Regions) -> None:
    others = []
    first_error = None
    for region in regions:
        try:
            if region.pose is not None:
                limits.check(absolute(region.pose, regions.mode, here))
            others.append(region)
        except OutOfBounds as error:
            if first_error is None:
                first_error = OutOfBounds(
                    f"Region {region.index}: {error.message} The regions that are not outside "
                    "are in this error's partial.",
                    pose=error.pose,
                )
    if first_error:
        first_error.partial = attrs.evolve(regions, items=tuple(others))
        raise first_error


def brief(pose: Pose2D) -> str:
    """Write a pose for a progress report or a message."""
    return f"x {pose.x:.4f} mm, y {pose.y:.4f} mm, theta {pose.theta:.4f}°"

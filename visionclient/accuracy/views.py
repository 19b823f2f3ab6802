"""Views from which a check of a hand-eye calibration can show an error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from .._values import arguments, rotations
from ..errors import Unsafe
from ..geometry import Joints, Numbers, Pose, coerce
from . import turns

#: With fewer views, too little is left over to estimate the noise from.
FEWEST_VIEWS = 4
MOST_VIEWS = 200
#: How well a person can touch a part, as a standard deviation in mm and degrees.
TOUCH_SIGMA = (0.2, 0.1)

_ONE_PLACE = 10.0  # mm. Views that are no further apart stand in one place.
_NEARER_AND_FURTHER = 0.15  # The share by which the distance of an orbit varies.
_OFF_CENTRE = 0.1  # How far beside the part an orbit aims, as a share of the distance.


def orbit(
    part_pose: Numbers,
    distance: float = 500.0,
    *,
    convention: str,
    count: int = 8,
    tilt: float = 20.0,
    turn: float = 45.0,
) -> list[Pose]:
    """Return `count` flange poses that look at a part from all sides, for `check_calibration`.

    `part_pose` is the pose that picks the part, as `locate` gives it. The flange's z axis points at
    the part from about `distance` mm, which varies by 15%, and aims up to a tenth of that beside
    it. Each view leans by `tilt` degrees, and is turned about its own axis by up to `turn` degrees
    each way. Give `tilt=0` for a robot with four axes.

    For a part that the robot holds, give the place where the camera sees it best, and as `distance`
    how far it is from the flange. The poses are not checked for collisions.
    """
    part = coerce(Pose, "part_pose", part_pose).to_matrix(convention)
    distance = arguments.number("distance", distance)
    count = arguments.integer("count", count, FEWEST_VIEWS, MOST_VIEWS)
    tilt, turn = arguments.number("tilt", tilt), arguments.number("turn", turn)
    if distance <= 0:
        raise ValueError(f"distance must be above 0 mm, not {distance:g}")
    if not (0 <= tilt <= 60 and 0 <= turn <= 180):
        raise ValueError("tilt must be from 0 to 60 degrees, and turn from 0 to 180")
    views = []
    for index in range(count):
        # Each quantity goes round at a pace of its own, so that no error can pass for another.
        phase = math.tau * index / count
        side = math.degrees(phase)
        roll = turn * math.sin(3 * phase + math.pi / 2)
        away = distance * (1 + _NEARER_AND_FURTHER * (1 if index % 2 else -1))
        beside = _OFF_CENTRE * distance
        lean = rotations.from_angles([side, tilt, roll - side], "ZYZ")
        offset = [beside * math.cos(2 * phase), beside * math.sin(2 * phase), -away]
        flange = part @ rotations.homogeneous(lean, lean.apply(offset))
        views.append(Pose.from_matrix(flange, convention))
    return views


def require_telling(views: Sequence[Pose | Joints], least_turn: float, convention: str) -> None:
    """Refuse views from which a wrong calibration would look right, before the robot moves.

    Where some are joints, only the flange poses that the robot then reports can tell.
    """
    if len(set(views)) < FEWEST_VIEWS or len(views) > MOST_VIEWS:
        raise ValueError(
            f"views must hold from {FEWEST_VIEWS} to {MOST_VIEWS} different poses. "
            "visionclient.accuracy.orbit makes good ones"
        )
    poses = [view for view in views if isinstance(view, Pose)]
    if len(poses) == len(views):
        advice = "visionclient.accuracy.orbit makes good views."
        _require_apart(poses, least_turn, convention, "The views", advice)


def require_robot_moved(flanges: Sequence[Pose], least_turn: float, convention: str) -> None:
    """Raise `Unsafe` if the poses that the robot has reported would be refused as views.

    Metres and radians make them look so too. Those pass here, so that the fit can name them.
    """
    if max(abs(value) for pose in flanges for value in pose[:3]) < 2 * _ONE_PLACE:
        flanges = [Pose(*(1000 * value for value in pose[:3]), *pose[3:]) for pose in flanges]
    if max(abs(value) for pose in flanges for value in pose[3:]) < 2.01 * math.pi:
        flanges = [Pose(*pose[:3], *map(math.degrees, pose[3:])) for pose in flanges]
    advice = "Check that move() moves the robot, and that flange() tells where it is now."
    _require_apart(flanges, least_turn, convention, "The poses that the robot has reported", advice)


def _require_apart(
    poses: Sequence[Pose], least_turn: float, convention: str, name: str, advice: str
) -> None:
    advice = f"so they cannot show an error. {advice}"
    mm = max(one.distance(other) for one, other in itertools.combinations(poses, 2))
    if mm < _ONE_PLACE:
        raise Unsafe(f"{name} stand in one place, within {mm:.2f} mm, {advice}")
    degrees = turns.span(poses, convention)
    if round(degrees, 4) < least_turn:
        raise Unsafe(f"{name} turn by only {degrees:.2f} degrees, under min_rotation, {advice}")

"""Refuses numbers that only make sense in metres or radians.

The device takes whatever it is told for mm and degrees. With a camera on the arm, every target
would then be wrong, and no reply would show it.
"""

from __future__ import annotations

import math

from ..geometry import Joints, Pose

#: No arm's flange lies so few mm from the origin of its base, and none reaches further in metres.
#: Below the first number a position counts as zero, as that of a gantry at its home does.
_FLANGE_IN_METRES = (0.05, 5.0)
#: The largest of an arm's angles lies between these in radians. In degrees, the arm would stand
#: stretched out, with every joint and the flange almost at zero.
_ANGLES_IN_RADIANS = (0.5, 2.01 * math.pi)
#: No box in metres is longer, and no 3D camera for robots finds a part of fewer mm.
_BOX_IN_METRES = 3.0


def require_mm_and_degrees(joints: Joints, flange: Pose) -> None:
    """Raise ValueError if an arm cannot stand so, but could in metres or radians."""
    if _largest_is_between(flange[:3], _FLANGE_IN_METRES):
        raise ValueError(
            f"the flange at {flange} would lie inside the robot's base, so it seems to be in "
            "metres. Give the robot's position in mm and degrees"
        )
    angles = (*joints, *flange[3:])
    # A gantry may report no joints at all, and its tool may turn by a few degrees.
    if all(_largest_is_between(each, _ANGLES_IN_RADIANS) for each in (joints[:], angles)):
        raise ValueError(
            f"every angle of {joints} and of the flange is so small that it seems to be in "
            "radians. Give the robot's position in mm and degrees"
        )


def require_box_in_mm(size: tuple[float, ...]) -> None:
    """Raise ValueError unless `size` can be a part's dimensions in mm."""
    if min(size) <= 0:
        raise ValueError(f"dimensions must be above 0, not {size}")
    if max(size) < _BOX_IN_METRES:
        raise ValueError(f"dimensions must be in mm, and {size} seems to be in metres")


def _largest_is_between(values: tuple[float, ...], bounds: tuple[float, float]) -> bool:
    least, most = bounds
    return least < max(map(abs, values)) < most

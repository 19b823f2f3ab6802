"""Whether a robot or a stage went where a calibration sent it, and whether it turned enough."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Sequence

from ..errors import Unsafe
from ..geometry import Joints, Pose, Pose2D
from . import turns
from .deviations import spread
from .results import Spread

_log = logging.getLogger("visionclient")

# A small miss does no harm, because the device is told the pose that was reached. A miss beyond
# these means that the machine went somewhere else.
LARGEST_MISS_MM = 5.0
LARGEST_MISS_DEGREES = 2.0
# After a move by joints, the flange may be so many mm and degrees from where the device expects it.
_LARGEST_MISS_OF_A_MODEL = 25.0, 5.0
_ONE_PLACE = 5.0  # mm

# The steps of an aligner are smaller than those misses. So a machine must also cover a share of
# each step, unless the step is so small that the rounding of its position could hide it.
_LEAST_SHARE = 0.25
_SMALLEST_STEP = 0.05  # mm or degrees


class CalibrationMoves:
    """The points of one calibration or check. `machine` is "robot" or "stage", for messages.

    Without a `convention`, each usual one counts until a point has shown that it does not fit.
    """

    def __init__(self, machine: str, convention: str | None = None) -> None:
        self._machine = machine
        self._convention = convention
        self._orders: Sequence[str] = ()
        self._asked: list[Pose | Pose2D | None] = []
        self._reached: list[Pose | Pose2D] = []
        self._last_joints: tuple[Joints, Joints] | None = None

    def add(self, asked: Pose | Pose2D, reached: Pose | Pose2D) -> None:
        """Raise `Unsafe` unless the machine is there. Call this before the device is told."""
        self._orders = self._orders or turns.orders([reached], self._convention)
        self._require_near(asked, reached, (LARGEST_MISS_MM, LARGEST_MISS_DEGREES))
        if self._asked and self._asked[-1] is not None:
            self._require_moved([self._asked[-1], asked], [self._reached[-1], reached])
        self._asked.append(asked)
        self._reached.append(reached)

    def add_joints(
        self, asked: Joints, reached: Joints, flange: Pose, asked_flange: Pose | None = None
    ) -> None:
        """Do as `add`, for a move by joints. `flange` is the pose reached.

        `asked_flange` is where the device expects the flange. It may be missed by more than a
        pose, because the device's model of the robot may differ from the controller's.
        """
        miss = _largest_difference(asked, reached)
        if miss > LARGEST_MISS_DEGREES:
            raise self._not_there(asked, reached, f"A joint is {miss:.2f} degrees away")
        if self._last_joints is not None:
            last_asked, last_reached = self._last_joints
            step = _largest_difference(asked, last_asked)
            if _falls_short(step, _largest_difference(reached, last_reached)):
                raise self._not_there(asked, reached, "It has hardly moved since the last point")
        self._last_joints = asked, reached
        self._orders = self._orders or turns.orders([flange], self._convention)
        if asked_flange is not None:
            self._require_near(asked_flange, flange, _LARGEST_MISS_OF_A_MODEL)
        self._asked.append(asked_flange)
        self._reached.append(flange)

    def require_rotation(self, least: float, advice: str = "") -> None:
        """Raise `Unsafe` unless the poses span `least` degrees. `advice` ends the message."""
        require_rotation(self._reached, least, self._convention, advice)

    def require_travel(self, advice: str) -> None:
        """Raise `Unsafe` if the device has sent only joints, and the flange has stood still."""
        if None not in self._asked or len(self._reached) < 3:
            return
        mm = max(pose.distance(self._reached[0]) for pose in self._reached)
        if mm < _ONE_PLACE:
            raise Unsafe(
                f"The joints have moved, but the flange by only {mm:.2f} mm. Check that flange() "
                f"tells where it is now, in mm. {advice}"
            )

    def deviations(self) -> Spread | None:
        """Return how far the machine was from each point, or None if one had no pose."""
        asked = [pose for pose in self._asked if pose is not None]
        if not asked or len(asked) < len(self._reached):
            return None
        readings = [
            spread("Reached against asked for", self._reached, asked, self._as_convention(axes))
            for axes in self._orders
        ]
        return max(readings, key=lambda reading: reading.max_degrees)

    @staticmethod
    def _as_convention(axes: str) -> str | None:
        return None if axes == turns.PLANE else axes

    def _require_near(
        self, asked: Pose | Pose2D, reached: Pose | Pose2D, largest: tuple[float, float]
    ) -> None:
        largest_mm, largest_degrees = largest
        mm = reached.distance(asked)
        misses = {axes: turns.between([reached], [asked], axes)[0] for axes in self._orders}
        fitting = [axes for axes, miss in misses.items() if miss <= largest_degrees]
        if mm > largest_mm or not fitting:
            how = f"That is {mm:.2f} mm and {min(misses.values()):.2f} degrees away"
            raise self._not_there(asked, reached, how)
        self._orders = fitting

    def _require_moved(self, asked: turns.Poses, reached: turns.Poses) -> None:
        """Each argument holds the point before and this point."""
        if _falls_short(asked[0].distance(asked[1]), reached[0].distance(reached[1])):
            raise self._not_there(asked[1], reached[1], "It has hardly moved since the last point")
        if all(
            _falls_short(turns.span(asked, axes), turns.span(reached, axes))
            for axes in self._orders
        ):
            raise self._not_there(asked[1], reached[1], "It has hardly turned since the last point")

    def _not_there(self, asked: object, reached: object, how: str) -> Unsafe:
        return Unsafe(
            f"The {self._machine} was sent to {asked}, and reports {reached}. {how}. Check that "
            f"the move returns only when the {self._machine} has arrived, and that the move and "
            "the report use the same point, the same frame, mm and degrees."
        )


def require_rotation(
    poses: turns.Poses, least: float, convention: str | None = None, advice: str = ""
) -> None:
    """Raise `Unsafe` unless the poses span `least` degrees about two axes, or in the plane.

    Where the poses are known beforehand, call this before the first move.
    """
    if not poses:
        degrees, about = 0.0, ""
    elif isinstance(poses[0], Pose2D):
        degrees, about = turns.span(poses, turns.PLANE), ""
    else:
        degrees = max(turns.tilt(poses, axes) for axes in turns.orders(poses, convention))
        about = " about a second axis"
    if round(degrees, 4) < least:
        message = (
            f"The poses turn by only {degrees:.2f} degrees{about}, so they do not show where the "
            "camera is. Use poses that turn more. If the machine cannot turn so, give "
            f"min_rotation=0 in place of {least:g}. {advice}"
        )
        raise Unsafe(message.strip())


def tell_of_interruption(error: BaseException, advice: str) -> None:
    """Say what to do after `error` has ended a calibration. The caller raises it on, as it is.

    The advice is logged, which shows it by default. From Python 3.11, the traceback has it too.
    """
    message = f"The calibration was interrupted. {advice}"
    _log.warning(message)
    with contextlib.suppress(AttributeError):  # Python 3.10, or an exception that is frozen.
        error.add_note(message)  # type: ignore[attr-defined, unused-ignore]


def _falls_short(step: float, covered: float) -> bool:
    return step >= _SMALLEST_STEP and covered < _LEAST_SHARE * step


def _largest_difference(first: Joints, second: Joints) -> float:
    """A controller may report a joint a whole turn away from the angle that it was given."""
    return max(abs(math.remainder(a - b, 360)) for a, b in zip(first, second, strict=True))

"""When an alignment has arrived, and when its next correction must not be made."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs

from .._values import arguments
from ..errors import NotConverged, OutOfBounds
from ..geometry import Numbers, Pose2D
from .motion import brief, offset_between
from .results import Alignment

MAX_ROUNDS = 1000

# An alignment diverges if a correction is so many times the first one, and so many times the
# tolerance. The second condition keeps noise from stopping it.
_GROWTH = 1.5
_TOLERANCES = 10
# A turn moves the part sideways if the stage's centre is not where the calibration has it. The next
# correction may make up for a centre that is this many mm off.
_CENTRE_ERROR = 100.0
# A correction of this many mm or degrees must show in the pose that the stage reports.
_VISIBLE = 0.1
# Two reports of one place may differ by so many times the tolerance.
_NOISE = 3


@attrs.frozen
class Size:
    """How large a correction is."""

    mm: float
    degrees: float

    @classmethod
    def of(cls, offset: Pose2D) -> Size:
        """Return the size of an offset."""
        return cls(math.hypot(offset.x, offset.y), abs(offset.theta))

    @classmethod
    def checked(cls, name: str, pair: Numbers | None) -> Size | None:
        """Check an argument that is (mm, degrees) or None."""
        if pair is None:
            return None
        mm, degrees = arguments.numbers(name, pair, 2)
        if min(mm, degrees) < 0:
            raise ValueError(f"{name}= is (mm, degrees), and neither may be below 0")
        return cls(mm, degrees)

    @property
    def mm_with_turn(self) -> float:
        """The distance, plus what the turn may move the part sideways."""
        return self.mm + _CENTRE_ERROR * math.radians(self.degrees)

    def holds(self, offset: Pose2D) -> bool:
        """Tell whether an offset is no larger than this."""
        size = Size.of(offset)
        return size.mm <= self.mm and size.degrees <= self.degrees


def require_small(largest: Size | None, offset: Pose2D, target: Pose2D) -> None:
    """Raise `OutOfBounds` if the way to `target` is longer than the caller's `max_correction`."""
    if largest and not largest.holds(offset):
        raise OutOfBounds(
            f"AlignPlus asks for a correction of {brief(offset)}, which is more than "
            f"max_correction=({largest.mm:g}, {largest.degrees:g}). The stage was not sent there. "
            "Check that the part lies in its place, and that the right features were found. If "
            "at= moves the stage, the way back from the last camera position counts too.",
            pose=target,
        )


def require_not_growing(result: Alignment, tolerance: Size) -> None:
    """Raise `NotConverged` if the latest of the result's corrections shows a diverging stage."""
    first, latest = result.corrections[0], result.corrections[-1]
    size = Size.of(first)
    allowed = Size(
        max(_GROWTH * size.mm_with_turn, _TOLERANCES * tolerance.mm),
        max(_GROWTH * size.degrees, _TOLERANCES * tolerance.degrees),
    )
    if not allowed.holds(latest):
        raise NotConverged(
            f"The correction has grown from {brief(first)} to {brief(latest)}, so it was not made. "
            "Check that no axis of the stage is reversed or swapped, and that the part does not "
            "slip. check_calibration() shows which axis it is.",
            result=result,
        )


def require_moved(result: Alignment, start: Pose2D, target: Pose2D, reached: Pose2D) -> None:
    """Raise `NotConverged` if the stage reports that it has stayed at `start`."""
    asked = offset_between(start, target)
    if reached == start and _is_visible(asked):
        raise NotConverged(
            f"The stage was sent to {brief(target)}, and is still at {brief(start)}. Check that "
            "its drives are on, and that move= returns only when it has arrived.",
            result=result,
        )


def require_arrived(result: Alignment, start: Pose2D, target: Pose2D, reached: Pose2D) -> None:
    """Raise `NotConverged` if the stage is not at `target`. No later round will correct that."""
    require_moved(result, start, target, reached)
    if _is_visible(offset_between(reached, target)):
        advice = "For a stage that needs several moves, give tolerance=."
        raise _missed(result, target, reached, advice)


def require_nearer(
    result: Alignment, start: Pose2D, target: Pose2D, reached: Pose2D, tolerance: Size
) -> None:
    """Raise `NotConverged` if the stage has stayed at `start`, or has gone away from `target`."""
    require_moved(result, start, target, reached)
    asked = Size.of(offset_between(start, target))
    allowed = Size(
        max(_GROWTH * asked.mm_with_turn, tolerance.mm, _VISIBLE),
        max(_GROWTH * asked.degrees, tolerance.degrees, _VISIBLE),
    )
    if not allowed.holds(offset_between(reached, target)):
        raise _missed(result, target, reached, "Check too that no axis is reversed or swapped.")


def are_apart(places: Sequence[Pose2D]) -> bool:
    """Tell whether the stage has moved between the images that were taken at these places."""
    return any(_is_visible(offset_between(place, places[-1])) for place in places)


def require_left(result: Alignment, start: Pose2D, reached: Pose2D, here: Pose2D) -> None:
    """Raise `NotConverged` if a move seemed to end at `reached`, and the stage is at `start`."""
    is_back = Size(_VISIBLE / 2, _VISIBLE / 2).holds(offset_between(start, here))
    if is_back and _is_visible(offset_between(reached, here)):
        raise NotConverged(
            f"The stage was sent to {brief(reached)}, and at= reports it at {brief(here)} as "
            "before. Check that its drives are on, and that move= returns only when it has "
            "arrived. If at= goes back to one camera position, another round can show nothing "
            "new: leave out tolerance=.",
            result=result,
        )


def require_same_place(result: Alignment, reached: Pose2D, here: Pose2D, tolerance: Size) -> None:
    """Raise `NotConverged` if the part is aligned `here`, though the last move ended elsewhere."""
    allowed = Size(max(_NOISE * tolerance.mm, _VISIBLE), max(_NOISE * tolerance.degrees, _VISIBLE))
    if not allowed.holds(offset_between(reached, here)):
        raise NotConverged(
            f"The part is aligned, but at= reports {brief(here)}, and the last move ended at "
            f"{brief(reached)}. So the result's pose would be wrong. Have both return where the "
            "stage really is, in mm and degrees.",
            result=result,
        )


def _is_visible(offset: Pose2D) -> bool:
    return not Size(_VISIBLE, _VISIBLE).holds(offset)


def _missed(result: Alignment, target: Pose2D, reached: Pose2D, advice: str) -> NotConverged:
    return NotConverged(
        f"The stage was sent to {brief(target)}, and reports {brief(reached)}. Check that move= "
        f"takes an absolute pose in mm and degrees, and returns only on arrival. {advice}",
        result=result,
    )


def out_of_rounds(result: Alignment) -> NotConverged:
    """Return the error for an alignment that has used all its rounds."""
    return NotConverged(
        f"After {len(result.corrections)} rounds the stage is still not within the tolerance. The "
        f"last correction was {brief(result.corrections[-1])}. Check the calibration, that the "
        "stage reaches its targets, and that the part does not slip.",
        result=result,
    )

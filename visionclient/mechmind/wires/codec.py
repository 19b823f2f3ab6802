"""The fields of each TCP reply, and their meaning. ASCII and HEX share this; it does no I/O."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

from ...errors import ProtocolError
from ...geometry import Joints, Pose
from .. import commands
from ..commands import PAGED, PARTLY_PLANNED, READY_WITH_FLAGS, SUCCESS
from ..results import CalibrationPoint, Target, VisionMove, Waypoint
from ..versions import Version
from .base import MAX_POINTS, OUTPUTS, Fields, Page, Request, too_many

TEXT_VALUED = frozenset({commands.VIZ_READ_PARAMETER, commands.GET_STRING})
#: The commands that give one waypoint, and those that give one point with custom values.
WAYPOINTS = (commands.GET_WAYPOINT, commands.VIZ_GET_WAYPOINT)
WITH_CUSTOM = (commands.GET_CUSTOM, commands.VIZ_GET_WAYPOINT)

_POSE = "f" * 6
_VISION_MOVE = "i" * 13 + "fff" + "ii" + "fff"
_MOTIONS: dict[float, Literal["joint", "linear"]] = {1: "joint", 2: "linear"}
_FIXED = {
    commands.GET_OUTPUTS: "i" * OUTPUTS,
    commands.VIZ_GET_OUTPUTS: "i" * OUTPUTS,
    commands.VIZ_READ_PARAMETER: "f",
    commands.GET_FLOAT: "f",
    commands.GET_STRING: "f",
    commands.CALIBRATE: "i" + _POSE * 2,
}

#: The commands whose success is followed by data.
WITH_DATA = frozenset({*PAGED, *_FIXED, *WAYPOINTS, *WITH_CUSTOM})


def request_values(command: int, fields: Fields) -> list[int | float | str]:
    """Return a request's values in order. Whole numbers stay `int`: HEX goes by the type."""
    values: list[int | float | str] = [command]
    for name, value in fields.items():
        if isinstance(value, (int, float, str)):
            if (command, name) != (commands.CALIBRATE, "kind"):  # TCP answers in both forms.
                values.append(value)
        elif value is not None:
            values += value
        elif command in (commands.TRIGGER_AND_GET, commands.VIZ_START_AND_GET):
            values += [0.0] * 6
    if fields.get("pose_type") == 0:
        values += [0.0] * 6
    return values


def has_body(request: Request, status: int) -> bool:
    """Tell whether `status` is followed by the reply's data. After 2040 it may or may not be."""
    return status in SUCCESS[request.command] or (
        status == PARTLY_PLANNED
        and request.like in (commands.VIZ_GET_PATH, commands.VIZ_GET_WAYPOINT)
    )


def shape(
    request: Request, version: Version, status: int, field: Callable[[int], int]
) -> tuple[str, bool]:
    """Return the `struct` types of the fields after the status, and whether their number is open.

    `field(index)` reads a whole number from among them, or raises IndexError if it has not come.
    """
    like = request.like
    if like in PAGED:
        return "iii" + (_POSE + "ii") * _count(field(1)), False
    if like == commands.GET_CUSTOM:
        return "ii" + _POSE + "i" + "f" * _count(field(1)), not version.ends_lines
    if like in WAYPOINTS:
        types = "ii" + _POSE + "iii"
        if not flag(field(1)):
            return types, like == commands.GET_WAYPOINT
        if like == commands.GET_WAYPOINT:
            return types + _VISION_MOVE, True
        if _wants_vision_move(request):
            types += _VISION_MOVE
        if not version.counts_custom_data:
            return types, True
        return types + "i" + "f" * _count(field(len(types))), False
    if status == READY_WITH_FLAGS:
        return "iii", False
    return _FIXED.get(like, ""), like in TEXT_VALUED


def decode(request: Request, version: Version, status: int, values: Sequence[float]) -> Any:
    """Turn the finite numbers after a status that `has_body` into the reply's body."""
    like = request.like
    if like == commands.GET_WAYPOINT and len(values) in (10, 31):  # One source sends no speed.
        return _waypoint(request, version, values, has_speed=False)
    try:
        types, open_ended = shape(request, version, status, lambda index: whole(values[index]))
    except IndexError:
        raise ProtocolError(f"The reply to {request.command} ends within its header.") from None
    spare = len(values) - len(types)
    if spare < 0 or (spare and not (open_ended and like in WITH_CUSTOM)):
        raise ProtocolError(
            f"The reply to {request.command} is malformed: it has {len(values)} values after the "
            f"status, not {len(types)}. If that happens every time, check version=."
        )
    if like in PAGED:
        return _page(request, version, values)
    if like == commands.GET_CUSTOM:
        target = Target(Pose(*values[2:8]), whole(values[8]), custom=tuple(values[9:]))
        return Page([target], flag(values[0]))
    if like in WAYPOINTS:
        return _waypoint(request, version, values, has_speed=True)
    if like == commands.CALIBRATE:
        return flag(values[0]), CalibrationPoint(Pose(*values[1:7]), Joints(*values[7:]))
    if like == commands.GET_FLOAT:
        return values[0]
    if status == READY_WITH_FLAGS:
        return [flag(value) for value in values]
    return _wholes(values) if values else None


def make_points(
    request: Request,
    version: Version,
    axes: Sequence[Sequence[float]],
    labels: Sequence[int],
    speeds_or_tools: Sequence[int] | None,
) -> list[Any]:
    """Build a page's points from its columns. The last is the speed or, from 2.0, the tool ID."""
    points: list[Target | Waypoint] = []
    for index, numbers in enumerate(zip(*axes, strict=True)):
        last = None if speeds_or_tools is None else speeds_or_tools[index]
        tool_id, speed = (last, None) if version.second_generation else (None, last)
        if request.like == commands.GET_TARGETS:
            points.append(Target(Pose(*numbers), labels[index], tool_id, speed))
        else:
            points.append(Waypoint(_position(request, numbers), labels[index], tool_id, speed))
    return points


def _page(request: Request, version: Version, values: Sequence[float]) -> Page:
    """The header is the last-page flag, the count and the pick. Each point has eight values."""
    done, _, pick = values[:3]
    *axes, labels, speeds_or_tools = [values[3 + column :: 8] for column in range(8)]
    points = make_points(request, version, axes, _wholes(labels), _wholes(speeds_or_tools))
    return Page(points, flag(done), 0 if request.like == commands.GET_TARGETS else whole(pick))


def _waypoint(
    request: Request, version: Version, values: Sequence[float], *, has_speed: bool
) -> Page:
    done, is_pick, numbers = flag(values[0]), flag(values[1]), values[2:8]
    motion, tool_id = _MOTIONS.get(values[8]), whole(values[9])
    if motion is None:
        raise ProtocolError(f"A waypoint's motion type is {values[8]:g}, neither 1 nor 2.")
    speed, rest = (values[10], values[11:]) if has_speed else (None, values[10:])
    move = custom = None
    if request.like == commands.GET_WAYPOINT:
        if len(rest) != (len(_VISION_MOVE) if is_pick else 0):
            raise ProtocolError(
                "A waypoint's Vision Move flag does not fit the values that follow it."
            )
        if is_pick:
            move = _vision_move(rest)
    elif is_pick:
        if _wants_vision_move(request):
            move, rest = _vision_move(rest), rest[len(_VISION_MOVE) :]
        custom = tuple(rest[1:] if version.counts_custom_data else rest)
    pose = _position(request, numbers)
    return Page([Waypoint(pose, None, tool_id, speed, motion, is_pick, move, custom)], done)


def _vision_move(values: Sequence[float]) -> VisionMove:
    labels, counts, turns = _wholes(values[:10]), _wholes(values[10:13]), _wholes(values[16:18])
    offset = (values[13], values[14], values[15])
    size = (values[18], values[19], values[20])
    return VisionMove(
        tuple(labels), counts[0], counts[1], counts[2], offset, turns[0], turns[1], size
    )


def _position(request: Request, numbers: Sequence[float]) -> Pose | Joints:
    return Joints(*numbers) if request.joints else Pose(*numbers)


def _wants_vision_move(request: Request) -> bool:
    return commands.WAYPOINT_FORMATS[request.fields["format"]][1]


def whole(value: float) -> int:
    """Return a count, flag or ID, which may have been written as 3.0."""
    if not math.isfinite(value) or value != int(value):
        raise ProtocolError(f"The reply has {value} where a whole number belongs.")
    return int(value)


def _wholes(values: Sequence[float]) -> list[int]:
    return [whole(value) for value in values]


def flag(value: float) -> bool:
    """Return a field that is 0 or 1."""
    if value not in (0, 1):
        raise ProtocolError(f"The reply has {value:g} where 0 or 1 belongs.")
    return value == 1


def _count(count: int) -> int:
    if count < 0:
        raise ProtocolError(f"The reply has {count} where a count belongs.")
    if count > MAX_POINTS:
        raise too_many(count)
    return count

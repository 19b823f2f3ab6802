"""Angles between orientations, through quaternions, so that they are right where angles wrap.

This is plain Python because every calibration uses it, and scipy is optional.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

#: (w, x, y, z), of length 1.
Quaternion = tuple[float, ...]

#: The conventions of all the robot brands that we know, in scipy's spelling.
USUAL_AXES = ("xyz", "ZYX", "ZYZ", "XYZ")


def from_euler(angles: Sequence[float], axes: str) -> Quaternion:
    """Return the orientation of angles in degrees about fixed ("xyz") or moving ("ZYX") axes."""
    whole: Quaternion = (1.0, 0.0, 0.0, 0.0)
    for axis, angle in zip(axes.lower(), angles, strict=True):
        half = math.radians(angle) / 2
        turn = (math.cos(half), *(math.sin(half) * (axis == name) for name in "xyz"))
        whole = _product(turn, whole) if axes.islower() else _product(whole, turn)
    return whole


def mean(orientations: Sequence[Quaternion]) -> Quaternion:
    """Return the orientation in the middle. A quaternion and its negative are the same one."""
    first = orientations[0]
    alike = [_scaled(q, math.copysign(1, _dot(q, first))) for q in orientations]
    total = [sum(parts) for parts in zip(*alike, strict=True)]
    return _scaled(total, 1 / math.hypot(*total))


def between(start: Quaternion, end: Quaternion) -> tuple[float, ...]:
    """Return the shortest turn from `start` to `end`, as its axis times its angle in degrees."""
    w, *axis = _product(end, (start[0], *_scaled(start[1:], -1)))
    size = math.hypot(*axis)
    angle = math.copysign(math.degrees(2 * math.atan2(size, abs(w))), w)
    return _scaled(axis, angle / size if size else 0)


def ranges(orientations: Sequence[Quaternion]) -> list[float]:
    """Return the degrees that they span about their main axis, and about a second one across it."""
    turns, spans = [between(orientations[0], other) for other in orientations], []
    for _ in range(2):
        longest = max(turns, key=lambda turn: math.hypot(*turn))
        axis = _scaled(longest, 1 / (math.hypot(*longest) or 1))
        along = [_dot(turn, axis) for turn in turns]
        spans.append(max(along) - min(along))
        turns = [
            tuple(part - share * unit for part, unit in zip(turn, axis, strict=True))
            for turn, share in zip(turns, along, strict=True)
        ]
    return spans


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (a, b, c, d), (w, x, y, z) = first, second
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def _dot(first: Sequence[float], second: Sequence[float]) -> float:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _scaled(values: Sequence[float], factor: float) -> tuple[float, ...]:
    return tuple(value * factor for value in values)

"""Requests and replies as the device sees them, whichever wire carries them.

Every wire turns a request into its ASCII fields. In a reply an int and a float stay apart,
because the binary wires send them differently.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from ..._values import arguments
from ..base import Command
from .scene import Move, Part
from .versions import Version

Value = int | float | str

ILLEGAL = 3001
MALFORMED = 3002
UNKNOWN_ERROR = 3006
NOT_ACKNOWLEDGED = 3007

JOINTS, POSE = 1, 2

#: The fields after each command: i an integer, f a number, v a variable's ID or name, s text,
#: * the robot's pose, whose length the pose type decides, and ? a section count, from 2.0.
_FIELDS = {
    100: "iii" + "f" * 12,
    101: "iii*",
    102: "i",
    103: "ii",
    104: "i",
    105: "ii",
    106: "i?",
    110: "i",
    111: "ii",
    200: "iii" + "f" * 12,
    201: "i*",
    202: "",
    203: "ii",
    204: "ii",
    205: "i",
    206: "?",
    207: "i",
    208: "i",
    210: "i",
    501: "ifff",
    502: "f" * 6,
    503: "is" + "f" * 6,
    504: "vf",
    505: "v",
    506: "vs",
    507: "v",
    601: "",
    701: "i*",
    901: "",
}
#: Every command's number. Only the register map has 999.
COMMANDS = (*_FIELDS, 999)
_NEEDS = {
    **dict.fromkeys((100, 104, 200, 504, 505, 506, 507), "solutions"),
    105: "vision paths",
    106: "vision outputs",
    111: "vision waypoints",
    503: "step poses",
    601: "polled notifications",
}
#: Where the pose lies among the values of a reply that has a single point.
_POSE_IN_REPLY = {**dict.fromkeys((100, 110, 111, 210), range(2, 8)), 701: range(1, 13)}


class Refusal(Exception):
    """Ends a command with an error status."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


def require(condition: object, status: int) -> None:
    if not condition:
        raise Refusal(status)


@attrs.frozen
class Page:
    """Some points of a result. `pick` is the Vision Move's position among all that remained."""

    points: Sequence[Part | Move]
    kind: int
    done: bool
    pick: int
    tool_ids: bool

    @property
    def rows(self) -> list[tuple[tuple[float, ...], int, int]]:
        """Each point's six numbers, label, and tool ID or speed."""
        return [
            (place(point, self.kind), point.label, point.tool_id if self.tool_ids else point.speed)
            for point in self.points
        ]

    @property
    def has_moves(self) -> bool:
        return isinstance(self.points[0], Move)


@attrs.frozen
class Reply:
    """A status, which only 601 lacks, and what follows it: plain values or a page."""

    status: int | None
    values: Sequence[Value] = ()
    page: Page | None = None
    #: The outputs of the first planning round, for the wire that has room for no more.
    first_round: Sequence[int] = ()

    def fields(self, command: int) -> list[Value]:
        """The whole reply in the order of the TCP wire."""
        fields: list[Value] = [command] if self.status is None else [command, self.status]
        if self.page:
            fields += [int(self.page.done), len(self.page.points), self.page.pick]
            for numbers, label, last in self.page.rows:
                fields += [*numbers, label, last]
        return [*fields, *self.values]

    def zeroed(self, command: int) -> Reply:
        """The same reply with six zeros for each pose."""
        if self.page:
            points = [zeroed(point) for point in self.page.points]
            return attrs.evolve(self, page=attrs.evolve(self.page, points=points))
        pose = _POSE_IN_REPLY.get(command, range(0))
        values = [0.0 if at in pose else value for at, value in enumerate(self.values)]
        return attrs.evolve(self, values=values)


def zeroed(point: Part | Move) -> Part | Move:
    if isinstance(point, Move):
        return attrs.evolve(point, pose=[0] * 6, joints=[0] * 6)
    return attrs.evolve(point, pose=[0] * 6)


def place(point: Part | Move, kind: int) -> tuple[float, ...]:
    return tuple(point.joints if kind == JOINTS and isinstance(point, Move) else point.pose)


def field_kinds(command: int, version: Version) -> str | None:
    """Return the letters for the fields of `command`, or None if this version lacks it."""
    if command not in _FIELDS or (command in _NEEDS and not version.has(_NEEDS[command])):
        return None
    return _FIELDS[command].replace("?", "i" if version.has("sections") else "")


def pose_length(command: int, pose_type: int, version: Version) -> int:
    """Return how many numbers the robot's pose has."""
    return 12 if command == 701 or (pose_type == 1 and version.has("joints and flange")) else 6


def parse(fields: Sequence[str], version: Version) -> tuple[int, list[Any]]:
    """Return a request's command and its typed values, or refuse it."""
    try:
        command = int(fields[0])
        given = fields[1:]
        kinds = field_kinds(command, version)
        if kinds is None:
            raise Refusal(ILLEGAL)
        kinds = kinds.replace("*", "f" * (len(given) - len(kinds) + 1))
        return command, [_READERS[kind](field) for kind, field in zip(kinds, given, strict=True)]
    except ValueError:
        raise Refusal(MALFORMED) from None


def read_number(field: str) -> float:
    return arguments.number("a field", float(field))


def _read_variable(field: str) -> int | str:
    return int(field) if field.isdecimal() else field


_READERS: dict[str, Any] = {"i": int, "f": read_number, "v": _read_variable, "s": str}


def to_fields(values: Iterable[Value]) -> list[str]:
    """Write decoded values as the fields of an ASCII request."""
    return [
        arguments.decimal(value)
        if isinstance(value, float) and math.isfinite(value)
        else str(value)
        for value in values
    ]


def shorten(value: float) -> float:
    """Return the shortest decimal that is the same float32: what the sender most likely meant."""
    if 1e-30 < abs(value) < 1e30:
        for digits in range(6, 10):
            short = float(f"{value:.{digits}g}")
            if struct.pack("f", short) == struct.pack("f", value):
                return short
    return value


def as_command(fields: Sequence[str]) -> Command:
    return Command(fields[0], ",".join(fields))

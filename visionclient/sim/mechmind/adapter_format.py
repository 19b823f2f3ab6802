"""The choices of the Adapter Generator, and the bytes that follow from them."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from ..._values import arguments, rotations
from . import messages
from .wire import BYTE_ORDERS

#: A field's name in `types`, and its values: one, or the numbers of a pose.
Field = tuple[str, Sequence[Any]]

_STATUSES = {
    "ok": 0,
    "illegal": 1,
    "not_registered": 2,
    "no_poses": 3,
    "no_cloud": 4,
    "recipe": 5,
    "planning_failed": 6,
}
#: The generator offers no code for a bad recipe, so that one is the standard interface's.
_GENERATOR_STATUSES = {
    "ok": 1100,
    "illegal": 3001,
    "not_registered": 1001,
    "no_poses": 1002,
    "no_cloud": 1003,
    "recipe": 1012,
    "planning_failed": 2006,
}
_TYPES = {
    "trigger": "int",
    "project": "int",
    "recipe": "int",
    "status": "short",
    "count": "char",
    "label": "int",
    "motion": "int",
    "number": "float",
}
_CODES = {"char": "b", "short": "h", "int": "i", "float": "f", "double": "d"}
_LENGTH_UNITS = {"mm": 1.0, "m": 1000.0}
_ANGLE_UNITS = {"deg": 1.0, "rad": 180 / math.pi}
_POSES = ("joints", "flange")
_CHOICES = {
    "format": ("ascii", "hex"),
    "byte_order": BYTE_ORDERS,
    "rotation": ("euler", "quaternion"),
    "length_unit": _LENGTH_UNITS,
    "angle_unit": _ANGLE_UNITS,
    "path": (None, "joints", "pose"),
}


def generator_defaults(choices: Mapping[str, Any]) -> dict[str, Any]:
    """Complete `choices` with what the generator proposes. It never counts a path's waypoints."""
    own = choices.get("statuses", {})
    statuses = {key: code for key, code in _GENERATOR_STATUSES.items() if code not in own.values()}
    count = choices.get("count", True) and not choices.get("path")
    return {"error_body": "bare", **choices, "count": count, "statuses": statuses | dict(own)}


def _statuses(given: Mapping[str, int]) -> dict[str, int]:
    own = {arguments.choice("a status", key, _STATUSES): given[key] for key in given}
    # An outcome whose usual code the site has taken must not pass for that other outcome.
    spare = next(code for code in range(99, 0, -1) if code not in own.values())
    return {key: spare if code in own.values() else code for key, code in _STATUSES.items()} | own


def _types(given: Mapping[str, str]) -> dict[str, str]:
    return _TYPES | {
        arguments.choice("a field", key, _TYPES): arguments.choice("a type", kind, _CODES)
        for key, kind in given.items()
    }


def _bytes(text: str | bytes) -> bytes:
    return text.encode("latin-1") if isinstance(text, str) else bytes(text)


@attrs.frozen(kw_only=True)
class AdapterFormat:
    """With its defaults, the manual's example: `P,1`, answered by a status and six numbers."""

    format: str = "ascii"
    byte_order: str = "big"
    trigger: str | int = "P"
    request: Sequence[str] = ("trigger", "recipe")
    projects: Mapping[int, str | int] = attrs.Factory(dict)
    separator: str = ","
    subseparator: str | None = None
    request_tail: bytes = attrs.field(default=b"", converter=_bytes)
    tail: bytes = attrs.field(default=b"", converter=_bytes)
    statuses: dict[str, int] = attrs.field(factory=dict, converter=_statuses)
    count: bool = False
    poses: int = 1
    labels: bool | Mapping[str, int] = False
    rotation: str = "euler"
    convention: str = attrs.field(default="ZYX", converter=rotations.axes)
    length_unit: str = "mm"
    angle_unit: str = "deg"
    decimals: int = 4
    fixed_decimals: bool = False
    error_body: str | bytes = "zeros"
    types: dict[str, str] = attrs.field(factory=dict, converter=_types)
    path: str | None = None
    pick_and_place: bool = False
    motions: Sequence[int] | None = None

    def __attrs_post_init__(self) -> None:
        for name, options in _CHOICES.items():
            arguments.choice(name, getattr(self, name), options)
        for name in self.request:
            arguments.choice("request", name, ("trigger", "project", "recipe", *_POSES))
        if "trigger" not in self.request or not self.separator:
            raise ValueError('an adapter needs a separator, and "trigger" in its request')
        if self.format == "hex":
            arguments.integer("trigger in HEX", self.trigger, high=2**32 - 1)
        arguments.integer("poses", self.poses, 1)
        arguments.integer("decimals", self.decimals, 0, 10)

    @property
    def request_end(self) -> int | bytes:
        """A request's size, or the mark that ends it."""
        if self.format == "ascii":
            return self.request_tail
        return struct.calcsize(self._request_struct) + len(self.request_tail)

    def decode(self, request: bytes) -> tuple[str, dict[str, Any] | None]:
        """Return a request's ASCII form, and its values in mm and degrees or None if illegal."""
        if self.format == "ascii":
            text = request.decode("latin-1").strip()
            flat = text.replace(self.subseparator or self.separator, self.separator)
            fields = [field.strip() for field in flat.split(self.separator)]
        else:
            numbers = struct.unpack_from(self._request_struct, request)
            short = [messages.shorten(x) if isinstance(x, float) else x for x in numbers]
            fields = messages.to_fields(short if self.types["number"] == "float" else numbers)
            text = self.separator.join(fields)
            if not request.endswith(self.request_tail):
                return text, None
        try:
            return text, self._values(fields)
        except ValueError:
            return text, None

    def counts(self, picked: int, total: int) -> list[Field]:
        if self.pick_and_place:
            return [("count", [picked]), ("count", [total - picked])]
        return [("count", [total])] if self.count else []

    def record(self, numbers: Sequence[float], label: int, motion: int) -> list[Field]:
        """Return the fields of one pose or waypoint."""
        if self.path == "joints":
            numbers = [angle / _ANGLE_UNITS[self.angle_unit] for angle in numbers]
        else:
            position = [length / _LENGTH_UNITS[self.length_unit] for length in numbers[:3]]
            numbers = position + self._write_rotation(numbers[3:])
        fields: list[Field] = [("number", numbers)]
        if self.labels:
            names = self.labels if isinstance(self.labels, Mapping) else {}
            texts = [text for text, code in names.items() if code == label]
            fields.append(("label", texts[:1] if texts and self.format == "ascii" else [label]))
        if self.path and self.motions:
            fields.append(("motion", [self.motions[motion - 1]]))
        return fields

    def filling(self, sent: int) -> list[Field]:
        """Return the zeros that bring a reply without a count to its fixed length."""
        if self.count or self.pick_and_place or sent >= self.poses:
            return []
        blank: list[Field] = [(name, [0] * len(x)) for name, x in self.record([0] * 6, 0, 1)]
        return blank * (self.poses - sent)

    def error(self, status: int) -> bytes:
        if self.error_body == "zeros":
            return self.encode(status, self.counts(0, 0) + self.filling(0))
        return self.encode(status, [], b"" if self.error_body == "bare" else self.error_body)

    def encode(self, status: int, body: list[Field], fixed: str | bytes = b"") -> bytes:
        fields = [("status", [status]), *body]
        if self.format == "hex":
            pieces = [self._pack(name, value) for name, values in fields for value in values]
            return b"".join([*pieces, _bytes(fixed), self.tail])
        inner = self.subseparator or self.separator
        texts = [
            _bytes(inner).join(self._write(name, x) for x in values) for name, values in fields
        ]
        return _bytes(self.separator).join(filter(None, [*texts, _bytes(fixed)])) + self.tail

    def _width(self, name: str) -> int:
        if name == "flange" and self.rotation == "quaternion":
            return 7
        return 6 if name in _POSES else 1

    @property
    def _request_struct(self) -> str:
        codes = {"trigger": [self.trigger], "project": [*self.projects.values()]}
        return BYTE_ORDERS[self.byte_order] + "".join(
            self._code("number", -1) * self._width(name)
            if name in _POSES
            else self._code(name, min(map(int, codes.get(name, ())), default=0))
            for name in self.request
        )

    def _code(self, name: str, value: float) -> str:
        """Return the `struct` code of a field. A trigger such as 0xFF needs an unsigned one."""
        code = _CODES[self.types[name]]
        return code.upper() if value >= 0 and code in "bhi" else code

    def _pack(self, name: str, value: float) -> bytes:
        code = self._code(name, -1 if name in ("number", "label") else value)
        return struct.pack(
            BYTE_ORDERS[self.byte_order] + code, value if code in "fd" else round(value)
        )

    def _write(self, name: str, value: float | str) -> bytes:
        if isinstance(value, str):
            return value.encode()
        text = f"{value:.{self.decimals}f}"
        if self.fixed_decimals and name == "number":
            return text.encode()
        text = text.rstrip("0").rstrip(".") if "." in text else text
        return b"0" if text == "-0" else text.encode()

    def _values(self, fields: list[str]) -> dict[str, Any]:
        if len(fields) != sum(map(self._width, self.request)):
            raise ValueError("the number of fields is wrong")
        values: dict[str, Any] = {}
        for name in self.request:
            own = fields[: self._width(name)]
            fields = fields[self._width(name) :]
            if name == "trigger":
                arguments.choice("the trigger", own[0], (str(self.trigger),))
            elif name in _POSES:
                values[name] = self._read_pose(name, [*map(messages.read_number, own)])
            elif name == "project" and self.projects:
                ids = {str(code): project for project, code in self.projects.items()}
                values[name] = ids[arguments.choice("the project", own[0], ids)]
            else:
                values[name] = int(own[0])
        return values

    def _read_pose(self, name: str, numbers: list[float]) -> list[float]:
        degrees = [angle * _ANGLE_UNITS[self.angle_unit] for angle in numbers]
        if name == "joints":
            return degrees
        position = [length * _LENGTH_UNITS[self.length_unit] for length in numbers[:3]]
        if self.rotation == "euler":
            return position + degrees[3:]
        turn = rotations.rotation_class().from_quat([*numbers[4:], numbers[3]])
        return position + rotations.to_angles(turn, self.convention)

    def _write_rotation(self, angles: Sequence[float]) -> list[float]:
        if self.rotation == "euler":
            return [angle / _ANGLE_UNITS[self.angle_unit] for angle in angles]
        x, y, z, w = map(float, rotations.from_angles(angles, self.convention).as_quat())
        return [w, x, y, z]

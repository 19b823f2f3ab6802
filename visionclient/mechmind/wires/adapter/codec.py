"""What follows from an adapter's choices: its request, its fields and its units. No I/O."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

from ...._values import arguments
from ....geometry import Joints, Pose
from ...adapter import Adapter

_STRUCT = {"char": "b", "short": "h", "int": "i", "float": "f", "double": "d"}
_MILLIMETRES = {"mm": 1.0, "m": 1000.0}
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
# With fewer places, a robot's pose in metres or radians would shift every target that is found.
_LEAST_DECIMALS = 6


class AdapterCodec:
    """A field is known by its name in `Adapter.types`."""

    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self._millimetres = _MILLIMETRES[adapter.length_unit]
        self._degrees = _DEGREES[adapter.angle_unit]
        self._quaternions_in = adapter.convention if adapter.rotation == "quaternion" else None
        self._letters = {
            name: _STRUCT[kind]
            if adapter._signed(name) or kind in ("float", "double")
            else _STRUCT[kind].upper()
            for name, kind in adapter.types.items()
        }
        #: How many numbers a pose or waypoint has.
        self.numbers = 7 if self._quaternions_in and adapter.path != "joints" else 6
        #: The fields between the status and the first pose, and those of each pose.
        self.counts = ["count"] * adapter._counts
        self.record = ["number"] * self.numbers
        self.record += ["label"] * bool(adapter.labels) + ["motion"] * bool(adapter.motions)
        #: The fields that are zero after a refusal, if the adapter fills them.
        self.filling = self.counts or self.record * adapter.poses

    def layout(self, names: Sequence[str]) -> struct.Struct:
        """Return the form of these fields in HEX."""
        order = ">" if self.adapter.byte_order == "big" else "<"
        return struct.Struct(order + "".join([self._letters[name] for name in names]))

    def fixed_body(self) -> bytes:
        """Return what follows a refusal's status, unless that is the `filling`."""
        body = self.adapter.error_body
        if isinstance(body, str):
            return b"" if body in ("zeros", "bare") else body.encode("latin-1")
        return bytes(body)

    def request(
        self, project: int, recipe: int, joints: Joints | None, flange: Pose | None
    ) -> bytes:
        """Return the request, or raise ValueError for a value that is missing or does not fit."""
        adapter = self.adapter
        values: dict[str, Any] = {"trigger": adapter.trigger, "recipe": recipe}
        values |= {"project": adapter.projects.get(project, project)}
        values |= {"joints": joints, "flange": flange}
        fields: list[tuple[str, list[Any]]] = []
        for name in adapter.request:
            if (value := values[name]) is None:
                raise ValueError(f"this adapter's request carries the robot's pose: give {name}=")
            is_pose = isinstance(value, (Pose, Joints))
            fields.append(("number", self._write(value)) if is_pose else (name, [value]))
        if adapter.format == "hex":
            return self._pack(fields) + adapter.request_tail
        inner = adapter.subseparator or adapter.separator
        texts = [inner.join(map(self._text, items)) for _, items in fields]
        return adapter.separator.join(texts).encode("latin-1") + adapter.request_tail

    def read(self, numbers: Sequence[float]) -> Pose | Joints:
        """Return a reply's numbers in mm and degrees. Raises ValueError for a false quaternion."""
        angles = [value * self._degrees for value in numbers]
        if self.adapter.path == "joints":
            return Joints(*angles)
        position = [value * self._millimetres for value in numbers[:3]]
        if self._quaternions_in:
            return Pose.from_quaternion(position, numbers[3:], self._quaternions_in)
        return Pose(*position, *angles[3:])

    def _write(self, pose: Pose | Joints) -> list[float]:
        angles = [value / self._degrees for value in pose]
        if isinstance(pose, Joints):
            return angles
        position = [value / self._millimetres for value in pose[:3]]
        if self._quaternions_in:
            return [*position, *pose.to_quaternion(self._quaternions_in)]
        return position + angles[3:]

    def _pack(self, fields: list[tuple[str, list[Any]]]) -> bytes:
        pairs = [(name, item) for name, items in fields for item in items]
        items = [item if self._letters[name] in "fd" else round(item) for name, item in pairs]
        try:
            return self.layout([name for name, _ in pairs]).pack(*items)
        except (struct.error, OverflowError) as error:
            raise ValueError(f"a value does not fit its type in the request: {error}") from None

    def _text(self, item: object) -> str:
        if isinstance(item, float):
            return arguments.decimal(round(item, max(self.adapter.decimals, _LEAST_DECIMALS)))
        return str(item)

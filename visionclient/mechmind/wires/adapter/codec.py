"""What follows from an adapter's choices: its request, its fields and its units. No I/O."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from ...._values import arguments
from ....geometry import Joints, Pose
from ...adapter import Adapter, is_signed

_STRUCT = {"char": "b", "short": "h", "int": "i", "float": "f", "double": "d"}
_MILLIMETRES = {"mm": 1.0, "m": 1000.0}
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
# With fewer places, a robot's pose in metres or radians would shift every target that is found.
_LEAST_DECIMALS = 6
_BLANKS = b" \t\r\n\x0b\x0c"


class AdapterCodec:
    """A field is known by its name in `Adapter.types`."""

    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self._millimetres = _MILLIMETRES[adapter.length_unit or "mm"]
        self._degrees = _DEGREES[adapter.angle_unit or "deg"]
        self._quaternions_in = adapter.convention if adapter.rotation == "quaternion" else None
        self._letters = {name: _letter(adapter, name) for name in adapter.types}

        #: How many numbers a pose or waypoint has.
        self.numbers = 7 if self._quaternions_in and adapter.path != "joints" else 6
        #: The fields between the status and the first pose.
        self.counts = ["count"] if adapter.count else []
        if adapter.pick_and_place:
            self.counts = ["count", "count"]
        #: The fields of each pose.
        self.record = ["number"] * self.numbers
        if adapter.labels:
            self.record.append("label")
        if adapter.motions:
            self.record.append("motion")
        #: The fields that are zero after a refusal, if the adapter fills them.
        self.filling = self.counts or self.record * adapter.poses
        self.has_error_body = adapter.error_body == "zeros" or bool(self.fixed_body())
        self.is_uncounted_path = bool(adapter.path) and not self.counts
        self.success_tail = b"" if adapter.path and not adapter.path_has_tail else adapter.tail

        # The rest is for ASCII.
        self.status_texts = [b"%d" % code for code in adapter.statuses.values()]
        labels = adapter.labels if isinstance(adapter.labels, Mapping) else {}
        self.label_codes = {text.strip().encode(): code for text, code in labels.items()}
        #: Every text that the last field of a pose can have, unless it may be any number.
        self.last_values = [b"%d" % code for code in adapter.motions or ()] or [*self.label_codes]
        marks = _separators(adapter) if adapter.format == "ascii" else []
        self.longest_separator = max(map(len, marks), default=0)
        self.between_fields = _between_fields(marks)
        #: The bytes that may stand between two replies.
        self.filler = b"".join([*marks, _BLANKS]) if marks else b""

    @property
    def ascii_refusal(self) -> bytes:
        """The pattern of the adapter's answer to an unknown trigger."""
        between, body = rb"(?:%b)\s*" % self.between_fields.pattern, b""
        if self.adapter.error_body == "zeros":
            body = rb"(?:%b-?0\.?0*){%d}" % (between, len(self.filling))
        elif self.has_error_body:
            body = between + re.escape(self.fixed_body())
        if body:  # The manual's own program sends blanks in place of the body that it describes.
            body = rb"(?:%b|\s)" % body
        code, tail = self.adapter.statuses["illegal"], re.escape(self.adapter.tail)
        return rb"%d%b(?:%b)?\s*%b\s*" % (code, body, between, tail)

    def hex_error_body(self) -> bytes:
        """Return what follows a refusal's status in HEX."""
        if self.adapter.error_body == "zeros":
            return bytes(self.layout(self.filling).size)
        return self.fixed_body()

    def hex_refusal(self, status: int) -> bytes:
        """Return a whole refusal in HEX."""
        return self.layout(["status"]).pack(status) + self.hex_error_body() + self.adapter.tail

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
        self,
        project: int,
        recipe: int | None,
        joints: Joints | None,
        flange: Pose | None,
        *,
        as_question: bool = False,
    ) -> bytes:
        """Return the request, or raise ValueError for a value that is missing or does not fit.

        A question has an unknown trigger, so the adapter only refuses it. It has all the other
        fields, because the manual's program reads them before it looks at the trigger.
        """
        adapter = self.adapter
        values: dict[str, Any] = {
            "trigger": self._unknown_trigger() if as_question else adapter.trigger,
            "project": adapter.projects.get(project, project),
            "recipe": recipe,
            "joints": joints,
            "flange": flange,
        }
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

    def _unknown_trigger(self) -> str | int:
        """Return a trigger of the same kind as the adapter's own, which is not that one."""
        trigger = self.adapter.trigger
        if isinstance(trigger, int) or trigger.strip().isdecimal():
            return 98 if int(trigger) == 99 else 99
        taken = (trigger + self.adapter.separator + (self.adapter.subseparator or "")).upper()
        taken += self.adapter.request_tail.decode("latin-1").upper()
        return next((letter for letter in "XYZQWJK" if letter not in taken), "?")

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


def _letter(adapter: Adapter, name: str) -> str:
    """Return the `struct` type of a field. Capital letters are the unsigned types."""
    kind = adapter.types[name]
    if kind in ("float", "double") or is_signed(adapter, name):
        return _STRUCT[kind]
    return _STRUCT[kind].upper()


def _separators(adapter: Adapter) -> list[bytes]:
    """Return the separators without their blanks, the longest first. A blank alone gives b""."""
    given = [mark for mark in (adapter.separator, adapter.subseparator) if mark]
    return sorted((mark.encode("latin-1").strip() for mark in given), key=len, reverse=True)


def _between_fields(marks: list[bytes]) -> re.Pattern[bytes]:
    patterns = [re.escape(mark) for mark in marks if mark]
    if not all(marks):  # Blanks separate too, but not those beside another separator.
        patterns = [rb"\s{0,16}%b\s*" % pattern for pattern in patterns] + [rb"\s+"]
    return re.compile(b"|".join(patterns))

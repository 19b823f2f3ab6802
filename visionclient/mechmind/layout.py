"""Where each signal lies in the process image, and reading and writing one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Literal

import attrs

from .._values import arguments
from .._values.records import Record, Tabular
from . import commands

SCALE = 10_000

# The vendor's table: each signal's offset and size, in bytes. The client does not use the input
# list (14) and the external data (74) of the inputs. The other gaps are reserved.
_INPUT_SIZE, _OUTPUT_SIZE = 114, 118
_INPUTS = {
    "control_output": (0, 1),
    "calib_cam_status": (2, 1),
    "send_pose_num": (3, 1),
    "send_pose_type": (4, 1),
    "visual_point_index": (5, 1),
    "do_list": (6, 8),
    "notify_message": (22, 4),
    "status_code": (38, 4),
    "target_pose": (42, 24),
    "target_label": (66, 4),
    "target_speed": (70, 4),  # The tool ID, from version 2.0.
}
_OUTPUTS = {
    "control_input": (0, 1),
    "calib_rob_status": (2, 1),
    "robot_pose_type": (3, 1),  # What kind of robot pose 101 and 201 send.
    "req_pose_num": (4, 1),
    "req_pose_type": (5, 1),  # What kind of pose 105 and 205 ask for.
    "vision_proj_num": (6, 1),
    "vision_recipe_num": (7, 1),
    "viz_task_name": (8, 1),
    "viz_task_value": (9, 1),
    "command": (26, 4),
    "robot_pose_jps": (30, 24),
    "robot_pose_tcp": (54, 24),
    "ext_input_data": (78, 40),
}
# No command uses both pose types, so a layout may give them the same place.
_POSE_TYPES = {"robot_pose_type", "req_pose_type"}
# The sizes that a whole number may have instead. A status or a command needs more than a byte.
_WIDTHS = {"control_output": (1,), "control_input": (1,), "status_code": (2, 4), "command": (2, 4)}
#: The signals that a layout may leave out, and the commands that then go missing.
OPTIONAL = {
    "calib_cam_status": (commands.CALIBRATE,),
    "calib_rob_status": (commands.CALIBRATE,),
    "do_list": (commands.VIZ_GET_OUTPUTS,),
    "notify_message": (commands.NOTIFY,),
    "ext_input_data": (commands.SET_DIMENSIONS, commands.VIZ_SET_POSE),
    "robot_pose_type": (),  # Release 0.1.0 did not have it.
}


def _input_size(value: int) -> int:
    return arguments.integer("input_size", value, 1, 65535)


def _output_size(value: int) -> int:
    return arguments.integer("output_size", value, 1, 65535)


def _inputs(places: Mapping[str, int | tuple[int, int]]) -> Mapping[str, int | tuple[int, int]]:
    return _frozen("inputs", places)


def _outputs(places: Mapping[str, int | tuple[int, int]]) -> Mapping[str, int | tuple[int, int]]:
    return _frozen("outputs", places)


def _frozen(
    side: str, places: Mapping[str, int | tuple[int, int]]
) -> Mapping[str, int | tuple[int, int]]:
    """Return a copy in plain numbers. JSON gives a pair as a list."""
    if not isinstance(places, Mapping):
        raise TypeError(f"{side} must map signals to offsets, not {places!r}")
    return MappingProxyType({name: _place(name, place) for name, place in places.items()})


def _place(name: str, place: int | tuple[int, int]) -> int | tuple[int, int]:
    if not isinstance(place, (tuple, list)):
        return arguments.integer(f"the offset of {name}", place, 0)
    if len(place) != 2:
        raise ValueError(f"{name} must be an offset or (offset, bytes), not {place!r}")
    return (
        arguments.integer(f"the offset of {name}", place[0], 0),
        arguments.integer(f"the size of {name}", place[1]),
    )


@attrs.frozen(kw_only=True)
class Layout(Tabular):
    """Where each signal lies in the process image. `Layout.standard()` is the vendor's table.

    `inputs` (from the vision system) and `outputs` (to it) give each signal's byte offset, by the
    manual's name in lower case, or (offset, bytes) for a whole number of an unusual width.
    `calibration_running` has no effect, because the first point of a calibration shows what the
    device means. Raises ValueError if a signal is unknown, missing, overlaps
    another or lies outside its image.
    """

    input_size: int = attrs.field(converter=_input_size)
    output_size: int = attrs.field(converter=_output_size)
    inputs: Mapping[str, int | tuple[int, int]] = attrs.field(converter=_inputs, hash=False)
    outputs: Mapping[str, int | tuple[int, int]] = attrs.field(converter=_outputs, hash=False)
    calibration_running: Literal[0, 1] = attrs.field(default=1, repr=False, eq=False)
    byte_order: Literal["big", "little"] = "big"
    _spans: dict[str, slice] = attrs.field(init=False, factory=dict, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        arguments.choice("calibration_running", self.calibration_running, (0, 1))
        arguments.choice("byte_order", self.byte_order, ("big", "little"))
        self._spans.update(_checked("input", self.inputs, _INPUTS, self.input_size))
        self._spans.update(_checked("output", self.outputs, _OUTPUTS, self.output_size))

    @classmethod
    def standard(cls) -> Layout:
        """Return the vendor's table for PROFINET: 114 input bytes and 118 output bytes.

        It is published for versions 2.0 to 2.1.2. EtherNet/IP is assumed to have the same offsets.
        """
        return cls(
            input_size=_INPUT_SIZE,
            output_size=_OUTPUT_SIZE,
            inputs={name: offset for name, (offset, _) in _INPUTS.items()},
            outputs={name: offset for name, (offset, _) in _OUTPUTS.items()},
        )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Layout:
        """Read a JSON file that holds the keywords of `Layout`, in UTF-8, UTF-16 or UTF-32.

        Raises ValueError, which names the file and the key, if a key is repeated, unknown, missing
        or has a bad value. Raises OSError if the file cannot be read.
        """
        with open(os.fspath(path), "rb") as file:
            raw = file.read()
        try:
            return cls(**_keywords(raw))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[object, ...]:
        return partial(Layout, **self._as_options()), ()  # A read-only mapping cannot be pickled.

    def to_records(self) -> list[Record]:
        return [
            {
                "image": "input" if name in self.inputs else "output",
                "signal": name,
                "offset": span.start,
                "bytes": span.stop - span.start,
            }
            for name, span in self._spans.items()
        ]

    def _completed(self) -> Layout:
        """Add a missing robot_pose_type, if the other outputs are where the vendor has them."""
        standard = Layout.standard()
        if any(self._spans[name] != standard._spans[name] for name in self.outputs):
            return self
        offset = standard.outputs["robot_pose_type"]
        return attrs.evolve(self, outputs={"robot_pose_type": offset, **self.outputs})

    def _has(self, name: str) -> bool:
        return name in self._spans

    def _bytes(self, image: bytes, name: str) -> bytes:
        return image[self._spans[name]] if name in self._spans else b""

    def _integer(self, image: bytes, name: str) -> int:
        data = self._bytes(image, name)
        return int.from_bytes(data, self.byte_order, signed=len(data) > 1)

    def _pose(self, image: bytes) -> list[float]:
        data = self._bytes(image, "target_pose")
        return [
            int.from_bytes(data[start : start + 4], self.byte_order, signed=True) / SCALE
            for start in range(0, len(data), 4)
        ]

    def _put(self, image: bytearray, name: str, value: int | Sequence[float], what: str) -> None:
        span = self._spans[name]
        if isinstance(value, int):
            numbers, width = [value], span.stop - span.start
        else:
            numbers, width = [round(max(-1e9, min(1e9, part)) * SCALE) for part in value], 4
        signed = width > 1
        try:
            data = b"".join(n.to_bytes(width, self.byte_order, signed=signed) for n in numbers)
        except OverflowError:
            most = 2 ** (8 * width - signed) - 1
            limit = most if isinstance(value, int) else most / SCALE
            raise ValueError(f"{what} does not fit {name}, which holds up to {limit}") from None
        image[span.start : span.start + len(data)] = data

    def _as_options(self) -> dict[str, Any]:
        """Return the arguments that build this layout again, for a trace."""
        plain = attrs.asdict(self, recurse=False, filter=lambda field, _: field.init)
        return plain | {"inputs": dict(self.inputs), "outputs": dict(self.outputs)}


def _keywords(raw: bytes) -> dict[str, Any]:
    """Return the keywords of `Layout` from the bytes of a JSON file."""
    try:
        given = json.loads(raw, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not valid text; save the file as UTF-8") from None
    except json.JSONDecodeError as error:
        rule = "JSON allows no comments, and no comma after the last item"
        raise ValueError(f"it is not valid JSON: {error}. {rule}") from None
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    if not isinstance(given, dict):
        raise ValueError('it must hold one JSON object, such as {"input_size": 114, ...}')
    fields = {field.name: field for field in attrs.fields(Layout) if field.init}
    for key in given:
        arguments.choice("a key", key, fields)
    for key, field in fields.items():
        if key not in given and field.default is attrs.NOTHING:
            raise ValueError(f"the key {key!r} is missing")
    return given


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Build a JSON object. Left to itself, `json` keeps the last of two equal keys."""
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} is given twice; remove one of them")
        found[key] = value
    return found


def _checked(
    side: str,
    places: Mapping[str, int | tuple[int, int]],
    table: dict[str, tuple[int, int]],
    total: int,
) -> dict[str, slice]:
    spans = {}
    for name, place in places.items():
        _, usual = table[arguments.choice(f"an {side} signal", name, table)]
        offset, size = place if isinstance(place, tuple) else (place, usual)
        widths = _WIDTHS.get(name, (1, 2, 4) if usual <= 4 else (usual,))
        if offset + arguments.choice(f"the size of {name}", size, widths) > total:
            raise ValueError(f"{name} ends at byte {offset + size}, past the {side}'s {total}")
        spans[name] = slice(offset, offset + size)
    if missing := [name for name in table if name not in places and name not in OPTIONAL]:
        raise ValueError(f"the {side}s lack {', '.join(missing)}")
    order = sorted(spans, key=lambda name: spans[name].start)
    for first, second in pairwise(order):
        shared = {first, second} == _POSE_TYPES and spans[first] == spans[second]
        if spans[first].stop > spans[second].start and not shared:
            raise ValueError(f"the {side}s {first} and {second} overlap")
    return {name: spans[name] for name in order}

"""Where each signal lies in the process image."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import attrs

from .._values import arguments, files
from .._values.records import Record, Tabular
from . import commands

_LARGEST_FILE = 1_000_000  # Bytes.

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
    "robot_pose_type": (),  # Without it, 101 and 201 cannot take the robot's position.
}


class Signal(NamedTuple):
    """Where one signal lies in the "input" or the "output" image, in bytes."""

    image: str
    name: str
    offset: int
    size: int

    @property
    def end(self) -> int:
        """The offset of the byte after its last."""
        return self.offset + self.size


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
    Stored files may have `calibration_running`. It has no effect, because the first point of a
    calibration shows what the device means. Raises ValueError if a signal is unknown, missing,
    overlaps another or lies outside its image.
    """

    input_size: int = attrs.field(converter=_input_size)
    output_size: int = attrs.field(converter=_output_size)
    inputs: Mapping[str, int | tuple[int, int]] = attrs.field(converter=_inputs, hash=False)
    outputs: Mapping[str, int | tuple[int, int]] = attrs.field(converter=_outputs, hash=False)
    calibration_running: Literal[0, 1] = attrs.field(default=1, repr=False, eq=False)
    byte_order: Literal["big", "little"] = "big"

    def __attrs_post_init__(self) -> None:
        arguments.choice("calibration_running", self.calibration_running, (0, 1))
        arguments.choice("byte_order", self.byte_order, ("big", "little"))
        signals_of(self)

    @classmethod
    def standard(cls, *, byte_order: Literal["big", "little"] = "big") -> Layout:
        """Return the vendor's table for PROFINET: 114 input bytes and 118 output bytes.

        It is published for versions 2.0 to 2.1.2. EtherNet/IP is assumed to have the same offsets.
        """
        return cls(
            input_size=_INPUT_SIZE,
            output_size=_OUTPUT_SIZE,
            inputs={name: offset for name, (offset, _) in _INPUTS.items()},
            outputs={name: offset for name, (offset, _) in _OUTPUTS.items()},
            byte_order=byte_order,
        )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Layout:
        """Read a JSON file that holds the keywords of `Layout`, in UTF-8, UTF-16 or UTF-32.

        Raises ValueError, which names the file and the key, if a key is repeated, unknown, missing
        or has a bad value, or if the file has over 1,000,000 bytes. Raises OSError if it cannot be
        read.
        """
        raw = files.read_bytes(os.fspath(path), _LARGEST_FILE)
        try:
            return cls(**_keywords(raw))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[object, ...]:
        return partial(Layout, **self._as_options()), ()  # A read-only mapping cannot be pickled.

    def to_records(self) -> list[Record]:
        return [
            {"image": each.image, "signal": each.name, "offset": each.offset, "bytes": each.size}
            for each in signals_of(self)
        ]

    def _as_options(self) -> dict[str, Any]:
        """Return the arguments that build this layout again, for a trace."""
        plain = attrs.asdict(self, recurse=False, filter=lambda field, _: field.init)
        return plain | {"inputs": dict(self.inputs), "outputs": dict(self.outputs)}


def signals_of(layout: Layout) -> list[Signal]:
    """Return the inputs and then the outputs, each in the order of their bytes."""
    inputs = _checked("input", layout.inputs, _INPUTS, layout.input_size)
    return inputs + _checked("output", layout.outputs, _OUTPUTS, layout.output_size)


def _keywords(raw: bytes) -> dict[str, Any]:
    """Return the keywords of `Layout` from the bytes of a JSON file.

    `json` itself tells the encoding. Unlike `files.read_text`, it also reads UTF-32.
    """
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
) -> list[Signal]:
    signals = []
    for name, place in places.items():
        _, usual = table[arguments.choice(f"an {side} signal", name, table)]
        offset, size = place if isinstance(place, tuple) else (place, usual)
        widths = _WIDTHS.get(name, (1, 2, 4) if usual <= 4 else (usual,))
        signal = Signal(side, name, offset, arguments.choice(f"the size of {name}", size, widths))
        if signal.end > total:
            raise ValueError(f"{name} ends at byte {signal.end}, past the {side}'s {total}")
        signals.append(signal)
    if missing := [name for name in table if name not in places and name not in OPTIONAL]:
        raise ValueError(f"the {side}s lack {', '.join(missing)}")
    signals.sort(key=lambda signal: signal.offset)
    for first, second in pairwise(signals):
        is_same_place = (first.offset, first.size) == (second.offset, second.size)
        is_shared = is_same_place and {first.name, second.name} == _POSE_TYPES
        if first.end > second.offset and not is_shared:
            raise ValueError(f"the {side}s {first.name} and {second.name} overlap")
    return signals

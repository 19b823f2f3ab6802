"""Reading a command string of AlignPlus, as a controller has written it."""

from __future__ import annotations

import math

import attrs

_POSE = "x y unused theta unused unused"
_GP = f"compute part mode {_POSE}"
_MGP = f"compute part status_only mode {_POSE}"
#: The fields that each key must have, as the manual's chapter "Commands" gives them.
FIELDS = {
    **dict.fromkeys(("HEB", "HEE", "ACB", "TA"), "step"),
    **dict.fromkeys(("HE", "AC"), f"step unused {_POSE}"),
    **dict.fromkeys(("IC", "TT", "TTR"), f"step {_POSE}"),
    **dict.fromkeys(("LF", "LFA"), f"find part {_POSE}"),
    **dict.fromkeys(("GP", "GPA"), _GP),
    **dict.fromkeys(("MGP", "MGPA"), _MGP),
    **dict.fromkeys(("MEA", "MEAA"), "compute part with_data"),
    "LFGP": f"find {_GP}",
    "LFMGP": f"find {_MGP}",
    "LFMEA": f"find compute part with_data {_POSE}",
}
ASYNCHRONOUS = ("LFA", "GPA", "MGPA", "MEAA")

_WHOLE_NUMBERS = ("step", "find", "compute", "status_only", "with_data")
_TAG, _PROCESS_ONLY = 1000, 2000


@attrs.define
class SentCommand:
    """`ours` is the command as our client would write it. If it would not, `problem` says why."""

    key: str
    ours: str = ""
    problem: str = ""
    #: Whether it has the fields of the manual's chapter, or of its exported examples.
    has_known_form: bool = True
    part: str = ""
    #: The StepID at which it takes an image, and the one that computes a result from features.
    finds: int | None = None
    computes: int | None = None
    #: Whether its image is left for a later find to process.
    acquires_only: bool = False
    mode: str = "abs"
    #: Whether it asks for poses or values, and not only for good or bad.
    full: bool = True
    regions: tuple[int, ...] | None = None


def read_command(line: str) -> SentCommand:
    """Read as much of a command as can be read."""
    key, *fields = (field.strip() for field in line.split(","))
    command = SentCommand(key.upper())
    if command.key not in FIELDS:
        command.problem = "it is no standard command, so only raw() sends it"
        return command
    names = FIELDS[command.key].split()
    if command.key == "GPA" and fields[1:2] and fields[1].lower() in ("abs", "off"):
        command.problem = "it has no part ID"  # The manual's exported example is so.
        command.mode = fields[1].lower()
        return command
    if len(fields) < len(names):
        command.problem = f"it has fewer fields than the manual gives for {command.key}"
        command.has_known_form = command.key == "TTR"  # The exported one may have no pose.
        return command
    try:
        ours = [_read_field(command, *pair) for pair in zip(names, fields, strict=False)]
        ours += _read_tail(command, fields[len(names) :])
    except ValueError as error:
        command.problem = str(error)
        command.has_known_form = False
        return command
    command.ours = ",".join([command.key, *ours])
    return command


def _read_field(command: SentCommand, name: str, field: str) -> str:
    """Note what one field says, and return it as our client would write it."""
    if name == "part":
        command.part = field
        return field
    if name == "mode":
        command.mode = field.lower()
        if command.mode not in ("abs", "off"):
            raise ValueError(f"it has {field[:20]!r} where Abs or Off belongs")
        return command.mode.title()
    number = _number(field, is_whole=name in _WHOLE_NUMBERS)
    if name == "unused":
        return "0"
    if name == "compute":
        command.computes = int(number) % _TAG
        return str(command.computes + _PROCESS_ONLY)
    if name == "find":
        command.finds = int(number) % _TAG
        command.acquires_only = _TAG <= number < _PROCESS_ONLY
    elif name == "status_only":
        command.full = not number
    elif name == "with_data":
        command.full = bool(number)
    return field


def _read_tail(command: SentCommand, fields: list[str]) -> list[str]:
    """Read the user string and the region indexes, which only some commands have."""
    if "part" not in FIELDS[command.key]:
        return []
    user_string = fields[0] if fields else ""
    if "MGP" not in command.key:
        return [user_string] if user_string else []
    indexes = [int(_number(field, is_whole=True)) for field in fields[1:]] or [-1]
    if indexes != [-1]:
        command.regions = tuple(indexes)
    return [user_string, *map(str, indexes)]


def _number(field: str, is_whole: bool) -> float:
    try:
        number = float(field)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (is_whole and not number.is_integer()):
        raise ValueError(f"it has {field[:20]!r} where a number belongs")
    return number

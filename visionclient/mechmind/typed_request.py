"""Reading a command that a person has typed as the manual writes it, such as `103, 1, 2`."""

from __future__ import annotations

from .._values import arguments
from . import commands
from .commands import COMMANDS
from .versions import Version
from .wires.base import Fields

_ROBOT = ("joints", "flange")


def step_name(step: str) -> str:
    """Return a step's name, if it can stand as one field of a request."""
    if not arguments.text("step", step, encoding="utf-8").strip():
        raise ValueError("step must be the name of a step in the project, not empty")
    return step


def parse(text: str, version: Version) -> tuple[int, Fields]:
    """Return the command and its fields, or raise ValueError with the values that it takes."""
    first, *texts = (part.strip() for part in text.split(","))
    if not first.isdecimal() or (command := int(first)) not in COMMANDS:
        raise ValueError(f"the command must start with one of {', '.join(map(str, COMMANDS))}")
    fields = _fields(command, texts, version)
    needed = _needed_poses(command, fields, version)
    if missing := [f"{name} x6" for name in needed if fields[name] is None]:
        raise ValueError(f"this command {command} lacks the robot's {' and '.join(missing)}")
    if "format" in fields:
        is_waypoint = command == commands.VIZ_GET_WAYPOINT
        formats = commands.WAYPOINT_FORMATS if is_waypoint else commands.FORMATS
        arguments.choice("format", fields["format"], formats)
    if fields.get("pose_type") == 0:  # Its zeros are added on the way out.
        fields |= dict.fromkeys(_ROBOT)
    if command == commands.CALIBRATE:
        fields["kind"] = commands.POSE
    return command, fields


def _fields(command: int, texts: list[str], version: Version) -> Fields:
    layout = list(COMMANDS[command].fields)
    if "sections" in layout and not version.second_generation:
        layout.remove("sections")
    shown = ", ".join(layout).replace(":text", "").replace(":", " x")
    usage = f"command {command} takes {shown or 'no values'}"
    fields: Fields = {}
    for entry in layout:
        name, _, form = entry.partition(":")
        if name == "joints" and command == commands.TRIGGER and fields["pose_type"] == 2:
            continue  # The flange pose comes alone.
        count = int(form) if form.isdigit() else 1
        own = texts[:count]
        texts = texts[count:]
        if not own and name in _ROBOT:
            fields[name] = None
        elif len(own) != count:
            raise ValueError(usage)
        elif name == "name":
            fields[name] = step_name(own[0])
        elif form == "text":
            fields[name] = arguments.text("text", own[0], encoding="utf-8")
        else:
            try:
                values = [float(one) if form else int(one) for one in own]
            except ValueError:
                raise ValueError(usage) from None
            fields[name] = arguments.numbers(name, values, count) if form else values[0]
    if texts:
        raise ValueError(usage)
    return fields


def _needed_poses(command: int, fields: Fields, version: Version) -> tuple[str, ...]:
    """Return the poses without which the device would take zeros for the robot's position."""
    if types := commands.POSE_TYPES.get(command):
        pose_type = arguments.choice("pose_type", fields["pose_type"], types)
        return types[pose_type] if version.sends_flange else types[pose_type][:1]
    # 100 and 200 have no pose type, and take both poses or neither.
    return _ROBOT if command == commands.CALIBRATE or fields.get("joints") else ()

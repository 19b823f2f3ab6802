"""The commands of Mech-Mind's Standard Interface, as one table.

Each row gives a name to a command's number. The workflows, the wires and the command line use
those names, and look up everything else in `COMMANDS`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from .._values import arguments

#: "tcp" is TCP in ASCII.
WireName = Literal["tcp", "hex", "modbus", "melsec", "s7", "image"]
#: How a result is handed out. Either way, the device forgets what it has sent.
Paging = Literal["pages", "points"]
#: What a path's waypoints, or a calibration's points, are given as.
Kind = Literal["pose", "joints"]

VIZ = 0  # Stands for Mech-Viz where a result's source is otherwise a project's ID.


class CommandRow(NamedTuple):
    """What the client knows about one command."""

    number: int
    #: The constant's name in ordinary words, such as "get targets".
    name: str
    #: The request's values in TCP's order. "flange:6" is six decimal numbers, and "name:text" is a
    #: text. A name alone is a whole number.
    fields: tuple[str, ...]
    #: The status codes with which it succeeds.
    success: tuple[int, ...]
    wires: tuple[WireName, ...]
    #: "pages" if a reply holds many points, and "points" if it holds one.
    paging: Paging | None = None
    #: Whether it changes nothing on the device, and so may be sent again after a lost reply.
    read_only: bool = False
    #: Whether it starts a project, which discards that project's last result.
    starts: bool = False
    #: The first version that has it.
    since: tuple[int, int] = (1, 6)


COMMANDS: dict[int, CommandRow] = {}

READY = 1101
READY_WITH_FLAGS = 9100  # What version 2.2 answers to 901. On TCP, three flags follow it.
PARTLY_PLANNED = 2040  # A refusal that may come with the plans that did succeed.
#: What a fetch is answered with after the last page.
NOTHING_LEFT = (1002, 1020, 2022)
#: What a fetch is answered with if the run has not ended within the device's own wait.
STILL_RUNNING = (1019, 2025)
#: What a fetch is answered with if the region of interest is empty.
NO_POINT_CLOUD = (1003, 2038)
NOT_ACKNOWLEDGED = 3007  # The device reports it unasked, when a signal was left unanswered.

_ALL: tuple[WireName, ...] = ("tcp", "hex", "modbus", "melsec", "s7", "image")
_TCP: tuple[WireName, ...] = ("tcp", "hex")
#: HEX has no text. Nor can it show whether a device has left the speed out of 111, as some do.
_ASCII: tuple[WireName, ...] = ("tcp",)
_ROBOT = "joints:6 flange:6"


def _row(
    number: int,
    name: str,
    fields: str,
    success: int | tuple[int, ...],
    wires: tuple[WireName, ...],
    *,
    paging: Paging | None = None,
    read_only: bool = False,
    starts: bool = False,
    since: tuple[int, int] = (1, 6),
) -> int:
    codes = success if isinstance(success, tuple) else (success,)
    COMMANDS[number] = CommandRow(
        number, name, tuple(fields.split()), codes, wires, paging, read_only, starts, since
    )
    return number


# fmt: off
TRIGGER_AND_GET = _row(100, "trigger and get", f"project recipe format {_ROBOT}", 1100, _TCP,
                       starts=True, since=(2, 0))
TRIGGER = _row(101, "trigger", f"project count pose_type {_ROBOT}", 1102, _ALL, starts=True)
GET_TARGETS = _row(102, "get targets", "project", 1100, _ALL, paging="pages")
SWITCH_RECIPE = _row(103, "switch recipe", "project recipe", 1107, _ALL)
SWITCH_SOLUTION = _row(104, "switch solution", "solution", 1104, _TCP, since=(2, 0))
GET_PATH = _row(105, "get path", "project kind", 1103, _ALL, paging="pages", since=(1, 7))
GET_OUTPUTS = _row(106, "get outputs", "project sections", 1106, _TCP, read_only=True, since=(1, 8))
GET_CUSTOM = _row(110, "get custom", "project", 1100, _TCP, paging="points")
GET_WAYPOINT = _row(111, "get waypoint", "project kind", 1103, _ASCII, paging="points",
                    since=(2, 0))

VIZ_START_AND_GET = _row(200, "viz start and get", f"step exit kind {_ROBOT}", 2100, _TCP,
                         starts=True, since=(2, 0))
VIZ_START = _row(201, "viz start", f"pose_type {_ROBOT}", 2103, _ALL, starts=True)
VIZ_STOP = _row(202, "viz stop", "", 2104, _ALL)
VIZ_SET_BRANCH = _row(203, "viz set branch", "step exit", 2105, _ALL)
VIZ_SET_INDEX = _row(204, "viz set index", "step index", 2106, _ALL)
VIZ_GET_PATH = _row(205, "viz get path", "kind", 2100, _ALL, paging="pages")
VIZ_GET_OUTPUTS = _row(206, "viz get outputs", "sections", 2102, _ALL, read_only=True)
VIZ_READ_PARAMETER = _row(207, "viz read parameter", "config", 2109, _TCP, read_only=True)
VIZ_WRITE_PARAMETER = _row(208, "viz write parameter", "config", 2108, _TCP)
VIZ_GET_WAYPOINT = _row(210, "viz get waypoint", "format", 2100, _TCP, paging="points")

SET_DIMENSIONS = _row(501, "set dimensions", "project dimensions:3", 1108, _ALL)
VIZ_SET_POSE = _row(502, "viz set pose", "pose:6", 2107, _ALL)
SET_POSE = _row(503, "set pose", "project name:text pose:6", 1110, _ASCII, since=(2, 0))
SET_FLOAT = _row(504, "set float", "variable value:1", 1111, _TCP, since=(2, 0))
GET_FLOAT = _row(505, "get float", "variable", 1111, _TCP, read_only=True, since=(2, 0))
SET_STRING = _row(506, "set string", "variable value:text", 1111, _ASCII, since=(2, 0))
GET_STRING = _row(507, "get string", "variable", 1111, _ASCII, read_only=True, since=(2, 0))

NOTIFY = _row(601, "notify", "", 0, _ALL)  # Its reply has no status, so the wires give it 0.
CALIBRATE = _row(701, "calibrate", "state flange:6 joints:6", (7101, 7100), (*_TCP, "image"))
STATUS = _row(901, "status", "", (READY, READY_WITH_FLAGS), _ALL, read_only=True)
CLEAR = _row(999, "clear", "", 3103, ("modbus", "melsec"))
# fmt: on

#: Columns of the table.
SUCCESS = {number: row.success for number, row in COMMANDS.items()}
PAGED = frozenset(number for number, row in COMMANDS.items() if row.paging == "pages")
STARTS = frozenset(number for number, row in COMMANDS.items() if row.starts)

#: The commands behind each call, for `MechMind.supports`. One of them is enough.
CALLS = {
    "vision.locate": (TRIGGER, TRIGGER_AND_GET),
    "vision.production": (TRIGGER, TRIGGER_AND_GET),
    "vision.plan": (GET_PATH,),
    "vision.trigger": (TRIGGER,),
    "vision.targets": (GET_TARGETS,),
    "vision.custom_targets": (GET_CUSTOM,),
    "vision.path": (GET_PATH,),
    "vision.waypoints": (GET_WAYPOINT,),
    "vision.outputs": (GET_OUTPUTS,),
    "vision.switch_recipe": (SWITCH_RECIPE,),
    "vision.set_dimensions": (SET_DIMENSIONS,),
    "vision.set_pose": (SET_POSE,),
    "vision.trigger_targets": (TRIGGER_AND_GET,),
    "vision.trigger_path": (TRIGGER_AND_GET,),
    "viz.plan": (VIZ_START, VIZ_START_AND_GET),
    "viz.production": (VIZ_START, VIZ_START_AND_GET),
    "viz.start": (VIZ_START,),
    "viz.stop": (VIZ_STOP,),
    "viz.set_branch": (VIZ_SET_BRANCH,),
    "viz.set_index": (VIZ_SET_INDEX,),
    "viz.path": (VIZ_GET_PATH,),
    "viz.waypoints": (VIZ_GET_WAYPOINT,),
    "viz.outputs": (VIZ_GET_OUTPUTS,),
    "viz.read_parameter": (VIZ_READ_PARAMETER,),
    "viz.write_parameter": (VIZ_WRITE_PARAMETER,),
    "viz.set_pose": (VIZ_SET_POSE,),
    "viz.start_path": (VIZ_START_AND_GET,),
    "calibrate": (CALIBRATE,),
    "notification": (NOTIFY,),
    "status": (STATUS,),
    "clear": (CLEAR,),
    "switch_solution": (SWITCH_SOLUTION,),
    "set_float": (SET_FLOAT,),
    "get_float": (GET_FLOAT,),
    "set_string": (SET_STRING,),
    "get_string": (GET_STRING,),
}

#: The values of the field "kind".
JOINTS, POSE = 1, 2
#: The values of the field "state": a calibration begins, or its last point was reached or not.
BEGIN, REACHED, NOT_REACHED = 0, 1, 2
#: For each "format" of 100: the command whose reply it gives, and that command's "kind".
FORMATS = {1: (GET_TARGETS, 0), 2: (GET_CUSTOM, 0), 3: (GET_PATH, JOINTS), 4: (GET_PATH, POSE)}
#: For each "format" of 210: the "kind" of its points, and whether the Vision Move's data comes too.
WAYPOINT_FORMATS = {1: (JOINTS, False), 2: (POSE, False), 3: (JOINTS, True), 4: (POSE, True)}
#: For each "pose_type" of 101 and 201: the poses that follow it, from version 1.7 on.
POSE_TYPES: dict[int, dict[int, tuple[str, ...]]] = {
    TRIGGER: {0: (), 1: ("joints", "flange"), 2: ("flange",), 3: ("joints",)},
    VIZ_START: {0: (), 1: ("joints", "flange"), 2: ("joints",)},
}


def on_wire(wire: WireName) -> frozenset[int]:
    """Return the commands that this wire has."""
    return frozenset(number for number, row in COMMANDS.items() if wire in row.wires)


def kind_code(kind: Kind) -> int:
    """Return the wire's number for `kind`."""
    codes = {"pose": POSE, "joints": JOINTS}
    return codes[arguments.choice("kind", kind, codes)]

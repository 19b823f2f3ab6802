"""Mech-Mind's status codes: what each means, what to check, and which class it raises."""

from __future__ import annotations

from collections.abc import Mapping

from .._values import arguments
from .._values.status import Status
from ..errors import (
    BadRequest,
    Busy,
    CalibrationFailed,
    CameraFault,
    DeviceFault,
    DeviceTimeout,
    NothingFound,
    NotReady,
    OutOfOrder,
    PlanningFailed,
    StatusError,
)
from .commands import COMMANDS, NOT_ACKNOWLEDGED, PARTLY_PLANNED
from .versions import VERSIONS, Version, parse_version

_REFILL = "Refill the bin; if parts are there, check the project's thresholds and its ROI."
_NO_CLOUD = "Check that the bin is in place and not empty, and the 3D ROI."
_POSE_TYPE = "Check version=, and which of joints=, flange= and start= are given."
_SIX_VALUES = "Check version=; a robot with fewer than six axes sends 0 for the rest."
_HISTORY = "Look up the failed waypoint in the plan history."
_THRESHOLD = "Look at the waypoint in the plan history, and at the collision threshold."
_VISION_LOG = "Read the error in Mech-Vision's log."
_VIZ_LOG = "Read the error in Mech-Viz's log."
_AUTOLOAD = "Open it, and set it to load automatically."
_LONGER = "Lengthen the wait in the interface's advanced settings, and timeout= with it."
_CONFIG = "Check the step ID and the key name in the property configuration file."
_PORTS = "Each custom port of the Output step needs one item, or one for each pose."
_STEP_ID = "Give the ID that the step's parameters show."
_RESTART = "Restart the interface service, and read its log."
_ROBOT = "Check the robot model in the interface settings."
_TOOL = "Check the tools that the project defines and selects."
_BOX = "Check the dimensions that were sent against the boxes."
_PALLET = "Change the pallet, or reset its index."
_SINGULAR = "Move the waypoint, or reach it by a joint move."
_LINEAR = "Add a waypoint in between, or use a joint move."
_REACH = "Check the calibration, the tool, and that the part is within reach."
_SET_UP_CALIBRATION = "Start the calibration in Mech-Vision first, then the robot's side."

_Table = dict[int, tuple[type[StatusError], str, str]]

# fmt: off
_ERRORS: _Table = {
    1001: (NotReady, "the project is not loaded", _AUTOLOAD),
    1002: (NothingFound, "nothing was recognised, or all of the result has been fetched", _REFILL),
    1003: (NothingFound, "the region of interest holds no point cloud", _NO_CLOUD),
    1004: (DeviceFault, "a step's parameter could not be set", _VISION_LOG),
    1005: (BadRequest, "the pose type is not valid", _POSE_TYPE),
    1006: (BadRequest, "the robot's pose is not valid", _SIX_VALUES),
    1007: (Busy, "the project is still running", "Let that run end before the next trigger."),
    1008: (StatusError, "this version does not use that code", "Check version=."),
    1009: (DeviceFault, "poses and motion parameters differ in number", "Check the Output step."),
    1010: (DeviceFault, "poses and labels differ in number", "Check the Output step's inputs."),
    1011: (NotReady, "there is no project {project}", "Check the ID in the project list."),
    1012: (BadRequest, "there is no recipe {recipe}", "Check the ID in the recipe editor."),
    1013: (NotReady, "the project has no recipes", "Add one, or leave recipe= out."),
    1014: (DeviceFault, "the recipe could not be switched", "Restart the vision software."),
    1015: (DeviceFault, "the project failed while it ran", _VISION_LOG),
    1016: (NotReady, "the deep learning server has not started",
           "Check its installation, and have the model loaded with the project."),
    1017: (DeviceFault, "a label is not a whole number", "Put Label Mapping before the output."),
    1018: (BadRequest, "more points were asked for than a page holds",
           "Lower count=, or give 0 for all."),
    1019: (DeviceTimeout, "the project did not finish in time", _LONGER),
    1020: (OutOfOrder, "the project has not been triggered",
           "Call locate(), or trigger() the same project first."),
    1021: (NotReady, "the dimensions could not be set",
           "The project needs exactly one Read Object Dimensions step."),
    1022: (BadRequest, "the dimensions are not valid",
           "Each must be above 0. On Modbus or behind a PLC, check float_order=."),
    1023: (CameraFault, "the camera cannot be reached", "Check its power, cable and subnet."),
    1024: (DeviceFault, "poses and custom data differ in number", _PORTS),
    1025: (CameraFault, "the virtual camera's images are blocked", "Switch to the real camera."),
    1026: (BadRequest, "the pose type is not valid", _POSE_TYPE),
    1027: (PlanningFailed, "the Path Planning step failed", _HISTORY),
    1028: (PlanningFailed, "no path could be planned", _HISTORY),
    1030: (PlanningFailed, "a waypoint is out of reach", _REACH),
    1031: (PlanningFailed, "no joint positions fit a waypoint", _REACH),
    1033: (PlanningFailed, "the path crosses a singularity", _SINGULAR),
    1034: (PlanningFailed, "a linear move is not possible", _LINEAR),
    1035: (PlanningFailed, "the pick point is not valid", "Check the part's pick points."),
    1036: (PlanningFailed, "the path would collide", _HISTORY),
    1037: (PlanningFailed, "the pallet has no free place", _PALLET),
    1044: (NothingFound, "the Vision Move has no point to plan for", _REFILL),
    1046: (NotReady, "the tool is not valid", _TOOL),
    1047: (CameraFault, "the capture did not finish in time", "Check the camera and its exposure."),
    1048: (NothingFound, "no box mask was recognised", "Check the stack and the model."),
    1049: (DeviceFault, "a box failed the size check", _BOX),
    1051: (DeviceFault, "the pose could not be set", "Check the step's name. " + _VISION_LOG),
    1052: (BadRequest, "the global variable could not be used", "Check its ID and its type."),
    1053: (NotReady, "the solution could not be switched", "Check its ID in the solution list."),
    2001: (NotReady, "the project is not loaded", _AUTOLOAD),
    2002: (Busy, "the project is still running",
           "If it waits at a branch, answer that or call viz.stop()."),
    2003: (NothingFound, "Mech-Vision gave no result", _REFILL),
    2004: (PlanningFailed, "the vision point is out of reach", _REACH),
    2005: (PlanningFailed, "no joint positions fit a waypoint", _REACH),
    2006: (StatusError, "this version does not use that code", "Check version=."),
    2007: (PlanningFailed, "no path could be planned to any part", _HISTORY),
    2008: (DeviceFault, "the project failed while it ran", _VIZ_LOG),
    2009: (NotReady, "the project does not send tool poses",
           'Turn on Send TCP in Mech-Viz, or ask for kind="joints".'),
    2010: (PlanningFailed, "the path is out of reach", _HISTORY),
    2011: (NotReady, "the project gives no list of outputs",
           "Add a Set DO List step after the Vision Move, sending to the Standard Interface."),
    2012: (BadRequest, "the pose type is not valid", _POSE_TYPE),
    2013: (BadRequest, "the robot's pose is not valid", _SIX_VALUES),
    2014: (NotReady, "no project is set", _AUTOLOAD),
    2015: (BadRequest, "a tool pose is no start for a plan", _POSE_TYPE),
    2016: (BadRequest, "a step's parameter could not be set", _CONFIG),
    2017: (DeviceFault, "the project did not stop within 5 s", "Stop it in Mech-Viz."),
    2018: (BadRequest, "the branch has no such exit", "Exits count from 1: exit 0 on screen is 1."),
    2019: (BadRequest, "there is no such branch step", _STEP_ID),
    2020: (PlanningFailed, "the path crosses a singularity", _SINGULAR),
    2021: (PlanningFailed, "a linear move is not possible", _LINEAR),
    2022: (OutOfOrder, "the project has not been started, or has no more to give",
           "Call viz.plan(), or viz.start() first."),
    2023: (DeviceFault, "the project file is faulty", "Open it in Mech-Viz, or restore a backup."),
    2024: (BadRequest, "the branch step's ID is not valid", _STEP_ID),
    2025: (DeviceTimeout, "the project did not finish in time",
           "If this run or an earlier one waits at a branch, call viz.stop() and give that branch. "
           + _LONGER),
    2026: (BadRequest, "the index step's ID is not valid", _STEP_ID),
    2027: (BadRequest, "the index is not valid", "Indexes count from 1."),
    2028: (BadRequest, "there is no such step with an index", _STEP_ID),
    2029: (NotReady, "the external pose could not be set", "Add an External Move step."),
    2030: (PlanningFailed, "the vision point is not valid", _VIZ_LOG),
    2031: (PlanningFailed, "the robot would collide with itself", _HISTORY),
    2032: (PlanningFailed, "the robot would collide with the scene", _HISTORY),
    2033: (PlanningFailed, "too many points of the cloud would collide", _THRESHOLD),
    2034: (PlanningFailed, "too large an area of the cloud would collide", _THRESHOLD),
    2035: (PlanningFailed, "too large a volume of the cloud would collide", _THRESHOLD),
    2036: (NotReady, "no image was taken",
           "The steps that take and that check the image must name the same vision service."),
    2037: (NothingFound, "the vision service recognised nothing", _REFILL),
    2038: (NothingFound, "the region of interest holds no point cloud", _NO_CLOUD),
    2039: (NothingFound, "the Vision Move has no point to plan for", _REFILL),
    2040: (PlanningFailed, "only some of the reused vision points could be planned",
           "The plans that did succeed are in this error's .partial, if they were sent."),
    2041: (BadRequest, "a step's parameter could not be read", _CONFIG),
    2042: (DeviceFault, "the Vision Move's planning data is missing", _VIZ_LOG),
    2043: (DeviceFault, "the custom data is missing", _PORTS),
    2044: (NotReady, "no vision service is selected", "Select one in the step that takes images."),
    2045: (NotReady, "the tool is not valid", _TOOL),
    2047: (DeviceFault, "a box failed the size check", _BOX),
    3001: (BadRequest, "the command is unknown", "Check version=, format= and byte_order=."),
    3002: (BadRequest, "the command has the wrong length or form", "Check version= and format=."),
    3003: (DeviceFault, "the interface's client has disconnected", _RESTART),
    3004: (DeviceFault, "the interface's server has disconnected", _RESTART),
    3005: (DeviceTimeout, "Mech-Vision did not answer the interface in time", _LONGER),
    3006: (DeviceFault, "the interface failed for an unknown reason", _RESTART),
    3007: (DeviceTimeout, "data or a notification was not acknowledged in time",
           "Check the bus cycle, and that notification() is called when the project sends one."),
    3008: (BadRequest, "there is no such config ID",
           "Add it to the property configuration file, and restart the interface."),
    4001: (NotReady, "the robot type is not valid", _ROBOT),
    4002: (NotReady, "the robot's Euler convention is not supported", _ROBOT),
    4003: (NotReady, "the robot service is not registered", _ROBOT),
    4004: (NotReady, "robot parameters are missing", _ROBOT),
    4005: (NotReady, "the vision system cannot reach the robot", "Check the robot's address."),
    4006: (NotReady, "the program on the robot is out of date", "Load the current one."),
    7001: (CalibrationFailed, "the robot's pose is not valid", _SIX_VALUES),
    7002: (CalibrationFailed, "Mech-Vision gave no calibration point", _SET_UP_CALIBRATION),
    7003: (CalibrationFailed, "the robot did not reach the point", "Shrink the calibration path."),
    7004: (CalibrationFailed, "the robot did not reach the point", "Shrink the calibration path."),
}

_FROM_1_8: _Table = {
    1005: (BadRequest, "a start parameter is not valid", "Check count=. " + _POSE_TYPE),
    1008: (NotReady, "the project gives no list of outputs",
           "Set up the suction cup's outputs in the path planning tool."),
}
_FROM_2_0: _Table = {
    1016: (BadRequest, "the command does not fit the Output step's port type",
           "Use targets(), path() or custom_targets() to match the port type."),
    1025: (CameraFault, "the image data is in use", "Turn off data playback, and try again."),
    2006: (BadRequest, "a start parameter is not valid", _POSE_TYPE),
    2015: (NotReady, "the project is not open", _AUTOLOAD),
    2031: (PlanningFailed, "the path would collide", _HISTORY),
    2032: (PlanningFailed, "the pallet has no free place", _PALLET),
    7003: (CalibrationFailed, "Mech-Vision gave no joints for the point", _SET_UP_CALIBRATION),
}
_FROM_2_2: _Table = {
    2001: (NotReady, "the project is not loaded, or Mech-Viz is not registered",
           "Start Mech-Viz, open the project, and set it to load automatically."),
}
#: The codes that changed their meaning, by the first version that has the new one. Newest first.
_CHANGES = {(2, 2): _FROM_2_2, (2, 0): _FROM_2_0, (1, 8): _FROM_1_8}

_NORMAL = {
    1100: "the targets were sent", 1101: "Mech-Vision is ready", 1102: "the project was triggered",
    1103: "the path was sent", 1104: "the solution was switched", 1106: "the outputs were sent",
    1107: "the recipe was switched", 1108: "the dimensions were set",
    1110: "the pose was set", 1111: "the global variable was set or read",
    2100: "the path was sent", 2101: "the run was stopped", 2102: "the outputs were sent",
    2103: "the project was started", 2104: "the project was stopped", 2105: "the branch was set",
    2106: "the index was set", 2107: "the external pose was set", 2108: "the parameter was set",
    2109: "the parameter was read",
    3100: "the client is connected", 3101: "the server is connected",
    3102: "the interface waits for a client", 3103: "the registers were cleared",
    4100: "the robot service is registered", 4101: "the robot is connected",
    4102: "the robot has disconnected", 4103: "the robot service was closed",
    7100: "the robot reached the calibration point", 7101: "the calibration point was sent",
    9100: "the status was sent",
}

# Which refusals each command can give. The manuals say so for only some codes. The others are
# placed by their meaning.
_ANY_COMMAND = (3001, 3002, 3003, 3004, 3005, 3006)
_NO_PROJECT = (1001, 1011)
_RECIPE = (1012, 1013, 1014)
_TRIGGER = (*_NO_PROJECT, 1004, 1005, 1006, 1007, 1018, 1023, 1025)
_RUN = (*_NO_PROJECT, 1002, 1003, 1009, 1010, 1015, 1016, 1017, 1019, 1020, 1023, 1047, 1048, 1049)
_PATH = (*_RUN, 1026, 1027, 1028, 1030, 1031, 1033, 1034, 1035, 1036, 1037, 1044, 1046)
_VIZ_START = (2001, 2002, 2006, 2012, 2013, 2014, 2015, 2023)
_BRANCH = (2018, 2019, 2024)
_VIZ_PATH = (2001, 2003, 2004, 2005, 2007, 2008, 2009, 2010, 2012, 2020, 2021, 2022, 2025,
             *range(2030, 2041), 2044, 2045, 2047)
_REFUSALS: dict[int, tuple[int, ...]] = {
    100: (*_RECIPE, *_TRIGGER, *_PATH, 1024),
    101: _TRIGGER,
    102: _RUN,
    103: (*_NO_PROJECT, *_RECIPE),
    104: (1053,),
    105: _PATH,
    106: (*_NO_PROJECT, 1008, 1020),
    110: (*_RUN, 1024),
    111: _PATH,
    200: (*_VIZ_START, *_BRANCH, *_VIZ_PATH),
    201: _VIZ_START,
    202: (2001, 2017),
    203: (2001, 2022, *_BRANCH),
    204: (2001, 2022, 2026, 2027, 2028),
    205: _VIZ_PATH,
    206: (2001, 2011, 2022),
    207: (2001, 2041, 3008),
    208: (2001, 2016, 3008),
    210: (*_VIZ_PATH, 2042, 2043),
    501: (*_NO_PROJECT, 1021, 1022),
    502: (2001, 2029),
    503: (*_NO_PROJECT, 1051),
    504: (1052,),
    505: (1052,),
    506: (1052,),
    507: (1052,),
    701: (7001, 7002, 7003, 7004),
    901: (1001,),
    999: (),
}
# fmt: on

_SOURCES = {1: "Mech-Vision", 2: "Mech-Viz", 7: "Mech-Vision"}


def is_known(code: int) -> bool:
    """Tell whether `code` is in a table, or in the range that is the user's own."""
    return code in _ERRORS or code in _NORMAL or 6001 <= code <= 6199


def is_success(code: int) -> bool:
    """Tell whether `code` is one with which some command succeeds."""
    return code in _NORMAL


def is_plain_refusal(code: int) -> bool:
    """Tell whether `code` shows that the command which it answers has had no effect.

    Another command's success code and 3007 do not: the real answer may still come. Nor does 2040,
    which may have had a page that came too late.
    """
    is_special = is_success(code) or code in (NOT_ACKNOWLEDGED, PARTLY_PLANNED)
    return 1000 < code < 10000 and not is_special


def status_table(command: int | None = None, *, version: str = "2.2") -> Mapping[int, Status]:
    """Return the codes with which Mech-Mind refuses a command, and what each one means.

    With a `command` such as 102, return only those that this command can give. The manuals say so
    for only some codes, so the others are placed by their meaning. Each `Status` has the class
    that is raised, the meaning in this `version`, and a hint.
    """
    parsed = parse_version(version)
    if command is None:
        codes = set(_ERRORS)
    elif arguments.choice("command", command, COMMANDS) in _REFUSALS:
        codes = {*_REFUSALS[command], *_ANY_COMMAND}
    else:
        codes = set()  # The reply to 601 has no status.
    table = {code: describe(code, parsed) for code in sorted(codes)}
    return {code: status for code, status in table.items() if status.kind is not StatusError}


def describe(code: int, version: Version, fields: dict[str, object] | None = None) -> Status:
    """Look up any code. `fields` are those of the refused request, for a precise message."""
    tables = [table for first, table in _CHANGES.items() if version.number >= first]
    for table in [*tables, _ERRORS]:
        if code in table:
            kind, meaning, hint = table[code]
            names = {"project": "with that ID", "recipe": "with that ID", **(fields or {})}
            return Status(kind, meaning.format_map(names), hint)
    if code in _NORMAL:
        hint = "This is a success code; as the answer to another command, check version=."
        return Status(StatusError, _NORMAL[code], hint)
    if is_known(code):
        return Status(StatusError, "a code of the project's own", "See the project's notes.")
    return Status(StatusError, "the code is not a known one", "Read the vision system's log.")


def meanings(code: int) -> dict[Status, list[str]]:
    """Return each meaning that `code` has had, oldest first, with the versions that have it."""
    found: dict[Status, list[str]] = {}
    for major, minor in VERSIONS:
        version = f"{major}.{minor}"
        found.setdefault(describe(code, parse_version(version)), []).append(version)
    return found


def refusal(code: int, version: Version, command: int, fields: dict[str, object]) -> StatusError:
    """Return the error for `command` being answered with `code`."""
    source = _SOURCES.get(code // 1000, "Mech-Mind")
    return describe(code, version, fields).error(source, command, code)

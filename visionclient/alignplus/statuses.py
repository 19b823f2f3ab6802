"""AlignPlus's system codes: what each means, what to check, and which class it raises."""

from __future__ import annotations

from collections.abc import Mapping

from .._values import arguments
from .._values.status import Status
from ..errors import (
    BadRequest,
    Busy,
    CalibrationFailed,
    CameraFault,
    DeviceTimeout,
    NothingFound,
    NotReady,
    OutOfOrder,
    StatusError,
    WrongPart,
)
from .application import Application

_LOG = "Read the application's log."
_SYNTAX = "Check the application's CommandHandler script against the standard commands."

# fmt: off
SYSTEM_CODES = {
    0: Status(StatusError, "the task failed, and gave no reason", _LOG),
    -1000: Status(DeviceTimeout, "the task did not finish in time",
                  "Check the camera's trigger, and the task's time limit."),
    -1001: Status(BadRequest, "the command is unknown", _SYNTAX),
    -1003: Status(BadRequest, "the command has too few arguments", _SYNTAX),
    -1004: Status(BadRequest, "an argument is of the wrong type", _SYNTAX),
    -1005: Status(BadRequest, "an argument is not valid",
                  "Check the StepID, the finder's other steps and the region indexes."),
    -1006: Status(OutOfOrder, "the command is not allowed here",
                  "Check that it suits this task, and that those before it were sent."),
    -1008: Status(Busy, "the task is still running", "Wait for its result before the next find."),
    -1010: Status(BadRequest, "the application does not support the command",
                  "Check which kind of application the setup wizard made."),
    -1014: Status(CameraFault, "no image could be taken", "Check the camera's power and cable."),
    -2001: Status(NotReady, "the task is not calibrated", "Run its calibration."),
    -2002: Status(CalibrationFailed, "the calibration failed",
                  "Keep the target in view at every pose, and include moves and turns."),
    -2003: Status(CalibrationFailed, "the calibration data is not valid",
                  "Check that the poses sent are those really reached, and calibrate again."),
    -3001: Status(NotReady, "the features are not trained", "Train the finder on a good part."),
    -3002: Status(NothingFound, "a feature was not found",
                  "Check that the part is in view, the lighting, and the search region."),
    -3006: Status(WrongPart, "a part was found, and it fails the length check",
                  "Check that it is the right part, and that the right features were found."),
    -9999: Status(StatusError, "the task failed with no error type set", _LOG),
}
# fmt: on
_UNKNOWN = Status(StatusError, "the system code is not a known one", _LOG)

# The manual has one table for all commands. These follow from what each command does.
_ANY_COMMAND = {0, -1000, -1001, -1003, -1004, -1005, -1006, -1008, -1010, -9999}
_TAKING_AN_IMAGE = {-1014, -3002}
_CALIBRATING = {-2002, -2003}
_COMPUTING = {-2001, -3001, -3002, -3006}
_FURTHER_CODES: dict[str, set[int]] = {
    "HEB": set(),
    "HE": _TAKING_AN_IMAGE,
    "HEE": _CALIBRATING,
    "ACB": _TAKING_AN_IMAGE,
    "AC": _TAKING_AN_IMAGE | _CALIBRATING,
    "IC": _TAKING_AN_IMAGE | _CALIBRATING | {-2001},
    "TA": _TAKING_AN_IMAGE | {-2001, -3001, -3006},
    "TT": _TAKING_AN_IMAGE | {-2001, -3001, -3006},
    "TTR": {-2001, -3001},
    **dict.fromkeys(("LF", "LFA", "LFGP", "LFMGP", "LFMEA"), _TAKING_AN_IMAGE | _COMPUTING),
    **dict.fromkeys(("GP", "GPA", "MGP", "MGPA", "MEA", "MEAA"), _COMPUTING),
}


def status_table(command: str | None = None) -> Mapping[int, Status]:
    """Return every system code with its meaning, or those that a command such as "LF" can give.

    A status on the wire is the StepID times -10000 plus the system code: -63002 is -3002 at step 6.
    The manual does not say which command gives which code, so a device may send others too.
    """
    if command is None:
        return dict(SYSTEM_CODES)
    possible = _ANY_COMMAND | _FURTHER_CODES[arguments.choice("command", command, _FURTHER_CODES)]
    return {code: status for code, status in SYSTEM_CODES.items() if code in possible}


def split(code: int) -> tuple[int | None, int]:
    """Return the StepID and the system code in a status of 0 or less. 0 names no step."""
    step, system = divmod(-code, 10000)
    return step if code else None, -system


def describe(code: int) -> Status:
    """Look up a status of 0 or less, such as -42003."""
    return SYSTEM_CODES.get(split(code)[1], _UNKNOWN)


def refusal(code: int, key: str, application: Application | None) -> StatusError:
    """Return the error for the command `key` being answered with `code`."""
    step, system = split(code)
    task = application.task(step) if application and step is not None else None
    source = "AlignPlus" if step is None else f"AlignPlus step {step}"
    if task:
        source += f" ({task})"
    return describe(code).error(source, key, code, step=step, task=task, system_code=system)

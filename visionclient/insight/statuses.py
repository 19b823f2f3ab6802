"""Native Mode's status codes. Most mean something else for each command."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from .._values.status import Status
from ..errors import BadRequest, DeviceFault, NotReady, StatusError

_CELL = Status(BadRequest, "there is no such cell or tag", "Check it in the loaded job.")
_KIND = "The cell needs an Edit function of the matching type."
_NOT_RUN = Status(NotReady, "the command could not be run", "Check that a job is loaded.")
_NUMBER = {-1: _CELL, -2: Status(BadRequest, "the value is out of range or the wrong kind", _KIND)}
_EVENT = {
    -1: Status(BadRequest, "the event is not one of 0 to 8", "Check the event's number."),
    -2: Status(
        NotReady,
        "the event did not run, or the camera is offline",
        "Put it online. With feedWare, also check that the pick signal is low.",
    ),
}
_LOAD = {
    -1: Status(BadRequest, "the job's name or ID is not valid", "Check it on the camera."),
    -2: Status(
        NotReady,
        "the camera is online, or has no such job",
        "Load it inside `with camera.offline():`, and check the job's name or ID.",
    ),
    -4: Status(DeviceFault, "the camera is out of memory", "Make the job smaller, or restart it."),
}
_MEMORY = Status(DeviceFault, "the camera is out of memory", "Delete files, or restart it.")
_NAME = Status(BadRequest, "the name or ID is not valid", "Check it against files().")
_OFFLINE = "Put it offline first, and check the name or ID."
_READ = {
    -1: _NAME,
    -2: Status(BadRequest, "there is no such file, or it cannot be read", "Check files()."),
    -3: Status(DeviceFault, "the file could not be read", "Check it on the camera."),
    -4: _MEMORY,
}
_WRITE = {
    -1: _NAME,
    -2: Status(NotReady, "the data was not written", "Check the name and the kind of file."),
    -3: Status(DeviceFault, "the data came with a wrong checksum", "Check the cable."),
    -4: _MEMORY,
}
_SAVE = {-1: _NAME, -2: Status(NotReady, "the job was not saved", _OFFLINE)}
_DELETE = {-1: _NAME, -2: Status(NotReady, "the camera is online, or has no such file", _OFFLINE)}
_VALUE = {-1: Status(BadRequest, "the value is not valid", "Check the command."), -2: _NOT_RUN}
_BY_HAND = "Someone must put the camera online by hand, in In-Sight Explorer or at its input."

ONLINE = Status(NotReady, "the camera is online", "Do this inside `with camera.offline():`.")
COMMON = {
    0: Status(BadRequest, "the command is unknown", "Check its spelling, and the firmware."),
    -6: Status(NotReady, "this user does not have full access", "Log in as one who does."),
}
BY_COMMAND = {
    "GV": {-1: _CELL, -2: _NOT_RUN},
    "SI": _NUMBER,
    "SF": _NUMBER,
    "SS": {
        -1: _CELL,
        -2: Status(BadRequest, "the text is too long, or the cell is of the wrong kind", _KIND),
        -3: Status(BadRequest, "the cell is read-only", _KIND),
        -4: Status(BadRequest, "the cell is of the wrong type", _KIND),
    },
    "SE": _EVENT,
    "SW": _EVENT,
    "SM": _EVENT,
    "SO": {
        -1: Status(BadRequest, "the value is neither 0 nor 1", "Send SO0 or SO1."),
        -2: Status(NotReady, "the camera could not be switched", _BY_HAND),
        -5: Status(NotReady, "the operator or an input holds the camera offline", _BY_HAND),
    },
    "LF": _LOAD,
    "SJ": _LOAD,
    "GF": {-2: Status(NotReady, "the job has not been saved", "Save it under a name.")},
    "GJ": {-2: Status(NotReady, "the job has no ID", "Save it with a number before its name.")},
    "GI": {-2: _NOT_RUN},
    **dict.fromkeys(("RF", "RJ"), _READ),
    "RI": {-4: _MEMORY},
    "RB": {-4: _MEMORY},
    "RS": {-1: _READ[-3], -4: _MEMORY},
    **dict.fromkeys(("WF", "WJ", "WI", "WB", "WS"), _WRITE),
    **dict.fromkeys(("TF", "TJ"), _SAVE),
    **dict.fromkeys(("DF", "DJ"), _DELETE),
    "TS": {-2: ONLINE},
    "SR": {-1: _CELL, -2: Status(BadRequest, "the region was not set", "It needs an EditRegion.")},
    **dict.fromkeys(("SL", "Get", "Put"), _VALUE),
    "EV": {
        -1: _CELL,
        -2: Status(BadRequest, "the expression could not be evaluated", "Check its spelling."),
        -4: _MEMORY,
    },
}
_GENERAL = {
    -1: Status(BadRequest, "an argument is not valid", "Check the cell, the name or the value."),
    -2: Status(NotReady, "the command could not be run", "Check whether it needs to be offline."),
    -3: Status(DeviceFault, "the data could not be read or written", "Check the cell or the file."),
    -4: _MEMORY,
    -5: BY_COMMAND["SO"][-5],
}
FAILED_CELL = Status(DeviceFault, "the cell reads #ERR", "Look at the tool that feeds it.")
JOB_NOT_LOADED = Status(
    NotReady,
    "the camera has this job, but could not load it",
    "Open it in In-Sight Explorer to see why, or try again if another job is being loaded.",
)
_UNKNOWN = Status(StatusError, "the command failed", "See its page in the Native Mode reference.")


def status_table(command: str | None = None) -> Mapping[int, Status]:
    """Return the codes with which the camera can refuse `command`, such as "GV" or "LFa.job".

    Most codes mean something else for each command. Without one, the table has the general meaning
    of every code. A command that this package does not know has only the codes that all share.
    """
    if command is None:
        return MappingProxyType(COMMON | _GENERAL)
    own = BY_COMMAND.get(command[:2].upper()) or BY_COMMAND.get(command[:3].title(), {})
    if command[:2].upper() in ("GO", "GL"):  # Their 0 is an answer, and no refusal.
        return MappingProxyType({-6: COMMON[-6]})
    return MappingProxyType(COMMON | own)


def describe(command: str, code: int) -> Status:
    """Look up what `code` means as the answer to a command line."""
    return status_table(command).get(code, _UNKNOWN)


def no_such_job(job: str | int, others: list[str]) -> Status:
    """Return what -2 means for a job that the camera lacks. It has the jobs `others`."""
    hint = "Copy a job to the camera first: it has none."
    if others:
        hint = f"Check the name or ID. Its jobs include {', '.join(map(repr, others))}."
    return Status(NotReady, f"the camera has no job {job!r}", hint)

"""feedWare's task lines, its feeder commands and its cells. There is no I/O here."""

from __future__ import annotations

import re
from typing import Literal

from .._values import arguments
from ..errors import DeviceFault, ProtocolError, StatusError, Stopped
from ..geometry import Pose2D
from ..link.lines import shown
from .results import Pick

FeederCommand = Literal[
    "feed_forward",
    "feed_back",
    "feed_flip_forward",
    "feed_flip_back",
    "flip",
    "dispense",
    "purge",
    "stop",
    "initialise",
    "clear_error",
    "backlight_on",
    "backlight_off",
]
_FEEDER_TEXTS: dict[FeederCommand, str] = {
    "feed_forward": "x=1",
    "feed_back": "x=2",
    "feed_flip_forward": "x=3",
    "feed_flip_back": "x=4",
    "flip": "x=5",
    "dispense": "x=6",
    "purge": "x=7",
    "stop": "x=15",
    "initialise": "x=16",
    "clear_error": "x=30",
    "backlight_on": "ab[27]=3 x=27",
    "backlight_off": "ab[27]=2 x=27",
}
_TURNS_PARAMETERS = {"feed_forward": "ab[1]", "feed_back": "ab[2]"}

TASK_CELL, COMMAND_CELL, CALIBRATION_STATE = "L000", "E000", "M023"
NO_PART, PUT_BACK = "NoPart", "CalibZur"

_VALUE = rb"([+-][0-9]{3}\.[0-9]{3});"
_POSITION = b"X" + _VALUE + b"Y" + _VALUE + b"C" + _VALUE
_SINGLE = re.compile(b"Pick;" + _POSITION)
_MULTI = re.compile(b"Pick;N([12]);" + _POSITION * 2)
_PLACE = re.compile(r"Calib([0-9]);C([+-]?[0-9]{1,3}(?:\.[0-9]+)?);?")
_HALTS = {
    "STOP": (Stopped, "the job has stopped", "Start the feeder's automatic mode again."),
    "ERROR": (
        DeviceFault,
        "the job reports an error",
        "Look at states() and at the feeder. If the feeder has an error, remove its cause and call "
        'feeder_command("clear_error").',
    ),
}
_WORDS = frozenset({b"NoPart", b"STOP", b"ERROR", b"Pick"})


def feeder_text(name: FeederCommand, turns: int | None = None) -> str:
    """Return what the feeder is sent for a command, or raise ValueError or TypeError."""
    text = _FEEDER_TEXTS[arguments.choice("name", name, _FEEDER_TEXTS)]
    if turns is None:
        return text
    if name not in _TURNS_PARAMETERS:
        raise ValueError(f"turns is only for {' and '.join(_TURNS_PARAMETERS)}, not for {name}")
    return f"{_TURNS_PARAMETERS[name]}={arguments.integer('turns', turns, 1, 10)} {text}"


def is_task(line: bytes) -> bool:
    """Tell whether a line is one that the camera streams, well-formed or not."""
    return line.startswith(b"Pick;") or line.strip() in _WORDS


def may_become_task(start: bytes) -> bool:
    """Tell whether a line that has begun with `start` may turn out to be a streamed one."""
    return is_task(start) or any(word.startswith(start) for word in _WORDS)


def read_pick(line: bytes) -> Pick | None:
    """Return a streamed line's positions, or None for NoPart. STOP, ERROR and the rest raise."""
    line = line.strip()
    if match := _SINGLE.fullmatch(line):
        return Pick((Pose2D(*map(float, match.groups())),))
    if match := _MULTI.fullmatch(line):
        count, *values = map(float, match.groups())
        return Pick((Pose2D(*values[:3]), Pose2D(*values[3:]))[: int(count)])
    if line == b"NoPart":
        return None
    raise _unexpected(line.decode("latin-1"), "pick")


def read_angle(task: str, point: int, first_number: int | None = None) -> float:
    """Return the angle of a calibration task for `point`.

    `first_number` is the camera's number for point 1. Until it is known, it may be 0 or 1.
    """
    if not (match := _PLACE.fullmatch(task)):
        raise _unexpected(task, "calibrate")
    if read_first_number(task, point) not in ((0, 1) if first_number is None else (first_number,)):
        raise ProtocolError(f"Point {point} was started, but the camera asks for {task!r}.")
    return float(match[2])


def read_first_number(task: str, point: int) -> int:
    """Return the camera's number for point 1, if the well-formed `task` is for `point`."""
    return int(task.removeprefix("Calib")[0]) - point + 1


def condition(
    kind: type[StatusError], command: str, meaning: str, hint: str, code: int | None = None
) -> StatusError:
    """Return the error for something that the job says with a task or a state, not a status."""
    message = f"feedWare: {meaning}. {hint}"
    return kind(message, code=code, command=command, meaning=meaning, hint=hint)


def _unexpected(task: str, command: str) -> StatusError | ProtocolError:
    if task in _HALTS:
        kind, meaning, hint = _HALTS[task]
        return condition(kind, command, f"{meaning} ({task})", hint)
    return ProtocolError(f"The camera sent the task {shown(task.encode())}, which is malformed.")

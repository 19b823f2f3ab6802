"""The basic commands of Native Mode: what each does, and the lines that answer it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Container
from functools import partial

from .blocks import Reply
from .cells import ROWS, Value
from .files import JOB_ID, job_id
from .job import JobHost
from .statuses import (
    DONE,
    HELD_OFFLINE,
    INVALID,
    NO_ACCESS,
    READ_ONLY,
    REFUSED,
    UNKNOWN,
    WRONG_TYPE,
)

_ACQUIRE = 8
#: These answer with a state and no status, so their 0 is not a refusal.
_STATES = ("GO", "GL")

_CELL = re.compile(r"([A-Za-z][0-9]{3})(.*)", re.DOTALL)
_EVENT = re.compile(r"[0-8]")
_MESSAGE = re.compile(r'"([^"]*)"(.*)', re.DOTALL)
_NUMBERS = {
    int: re.compile(r" ?[+-]?[0-9]{1,10}"),
    float: re.compile(r" ?[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"),
}
#: The lines of GI after the serial number.
_INFO = (
    "Application Version: 5.09.00 (100)",
    "Monitor Version: 5.09 (10)",
    "MAC Address: 02-00-00-00-00-01",
    "Date of Build: Sep 10 2019, 12:00:00",
)


def run(sim: JobHost, name: str, argument: str) -> Reply:
    """Run one command. The caller holds the simulator's lock, which a long command lets go."""
    if name not in _READS and name not in _WRITES:
        return [UNKNOWN]
    sim._clock.catch_up()
    if name in _READS:
        return _READS[name](sim, argument)
    return [_WRITES[name](sim, argument) if sim.full_access else NO_ACCESS]


def trailer(sim: JobHost, name: str, argument: str, status: object) -> list[str]:
    """Return the lines that come a while after a reply with `status`."""
    if status != DONE and name not in _STATES:
        return [] if sim.refusal_line is None else [sim.refusal_line]
    message = _MESSAGE.fullmatch(argument) if name == "SM" else None
    return list(sim.message_results.get(message[1], ())) if message else []


def spend(sim: JobHost, seconds: float) -> bool:
    """Let time pass, and tell whether the camera is still switched on."""
    return not sim._changed.wait_for(sim._stopped.is_set, seconds)


def _is_tag(name: str) -> bool:
    return not (len(name) == 4 and _CELL.fullmatch(name))


def target(sim: JobHost, argument: str, tags: Container[str] = ()) -> tuple[str | None, str]:
    """Split off the cell or tag. Only a tag has a space before its value."""
    tag, _, value = argument.partition(" ")
    if _is_tag(tag) and (sim.cells._find(tag) or tag in sim._forced or tag in tags):
        return tag, value
    cell = _CELL.fullmatch(argument)
    if cell and int(cell[1][1:]) < ROWS:
        return cell[1].upper(), cell[2]
    return None, ""


def _get_value(sim: JobHost, argument: str) -> Reply:
    name, rest = target(sim, argument)
    if name is None or rest:
        return [INVALID]
    value = sim._job.read(name)
    return [DONE, value if isinstance(value, str) else f"{value:.3f}"]


def _set_value(kind: type[Value], sim: JobHost, argument: str) -> int:
    name, text = target(sim, argument)
    return store(sim, kind, name, text)


def store(sim: JobHost, kind: type[Value], name: str | None, text: str) -> int:
    """Put a value of the `kind` that a Set command has into a cell, and return the status."""
    if name is None or (kind in _NUMBERS and not _NUMBERS[kind].fullmatch(text)):
        return INVALID
    value, cell = kind(text), sim.cells._find(name)
    if cell is None or value in (math.inf, -math.inf):
        return REFUSED
    # Only SS has statuses of its own for these, and only for a tag.
    detailed = kind is str and _is_tag(name)
    if not cell.writable:
        return READ_ONLY if detailed else REFUSED
    if not isinstance(cell.value, kind):
        return WRONG_TYPE if detailed else REFUSED
    if not cell.takes(value):
        return REFUSED
    before, cell.value = cell.value, value
    sim.cells._unsaved.setdefault(name, before)
    sim._job.written(name, before)
    return DONE


def set_event(sim: JobHost, argument: str, message: str | None = None) -> int:
    if not _EVENT.fullmatch(argument):
        return INVALID
    if not sim.online or (int(argument) == _ACQUIRE and sim.pick_signal):
        return REFUSED
    if int(argument) == _ACQUIRE:
        sim._inspect(sim.recognition_time)
    if message is None:
        message = sim._message
    sim._message = None
    sim._job.event(int(argument), message)
    return DONE


def _set_event_and_wait(sim: JobHost, argument: str) -> int:
    status = set_event(sim, argument)
    if status == DONE and spend(sim, sim.recognition_time):
        sim._clock.catch_up()
    return status


def _send_message(sim: JobHost, argument: str) -> int:
    match = _MESSAGE.fullmatch(argument)
    if not match:
        return UNKNOWN
    if match[2]:
        return set_event(sim, match[2], match[1])
    if not sim.online:
        return REFUSED
    sim._message = match[1]
    return DONE


def _set_online(sim: JobHost, argument: str) -> int:
    if argument not in ("0", "1"):
        return INVALID
    if sim._loading or (argument == "0" and not sim.online):
        return REFUSED
    sim._switch(wanted=argument == "1", held=sim.held_offline)
    return HELD_OFFLINE if sim.held_offline else DONE


def shown(sim: JobHost, name: str) -> str:
    """Return a file's name as the camera gives it."""
    return f"/{name.removeprefix('/')}" if sim.vision_suite else name


def stored(sim: JobHost, name: str) -> str:
    """Return the key in `sim.files` for a name in a command."""
    return name.removeprefix("/") if sim.vision_suite and name not in sim.files else name


def _load_file(sim: JobHost, argument: str) -> int:
    name = stored(sim, argument)
    if not name:
        return INVALID
    if sim.online or sim._loading or name not in sim.jobs:
        return REFUSED
    sim._loading = True
    sim._changed.notify_all()
    finished = spend(sim, sim.load_time)
    sim._loading = False
    if not finished or name not in sim.jobs:
        return REFUSED
    sim.job = name
    return DONE


def _set_job(sim: JobHost, argument: str) -> int:
    if not JOB_ID.fullmatch(argument):
        return INVALID
    name = sim._files.with_id(int(argument))
    return _load_file(sim, name) if name else REFUSED


def _found(value: int | str | None) -> Reply:
    return [REFUSED] if value is None else [DONE, value]


def bare(answer: Callable[[JobHost], Reply]) -> Callable[[JobHost, str], Reply]:
    """Make a command that takes no argument."""
    return lambda sim, argument: [UNKNOWN] if argument else answer(sim)


_READS: dict[str, Callable[[JobHost, str], Reply]] = {
    "GV": _get_value,
    "GO": bare(lambda sim: [int(sim.online)]),
    "GF": bare(lambda sim: _found(sim.job and shown(sim, sim.job))),
    "GJ": bare(lambda sim: _found(job_id(sim.job))),
    "GI": bare(lambda sim: [DONE, f"Serial Number: {sim.serial_number}", *_INFO]),
}
_WRITES: dict[str, Callable[[JobHost, str], int]] = {
    "SI": partial(_set_value, int),
    "SF": partial(_set_value, float),
    "SS": partial(_set_value, str),
    "SE": set_event,
    "SW": _set_event_and_wait,
    "SM": _send_message,
    "SO": _set_online,
    "LF": _load_file,
    "SJ": _set_job,
}
NAMES = (*_READS, *_WRITES)

"""The basic commands of Native Mode: what each does, and the lines that answer it."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Container
from functools import partial

from .blocks import Reply
from .cells import ROWS, Value
from .files import JOB_ID, job_id
from .job import Job
from .station import Station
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


class NativeCommands(Station):
    """A base of `FeedWareSim`, whose constructor sets and explains these attributes."""

    job: str | None
    held_offline: bool
    full_access: bool
    message_results: dict[str, list[str]]
    refusal_line: str | None
    _job: Job
    _loading: bool

    @abstractmethod
    def _switch(self, *, wanted: bool, held: bool) -> None: ...

    def _run_basic(self, name: str, argument: str) -> Reply:
        """Run one command. The caller holds the simulator's lock, which a long command lets go."""
        reads, writes = self._reads(), self._writes()
        if name not in reads and name not in writes:
            return [UNKNOWN]
        self._clock.catch_up()
        if name in reads:
            return reads[name](argument)
        return [writes[name](argument) if self.full_access else NO_ACCESS]

    def _reads(self) -> dict[str, Callable[[str], Reply]]:
        return {
            "GV": self._get_value,
            "GO": bare(lambda: [int(self.online)]),
            "GF": bare(lambda: _found(self.job and self._shown(self.job))),
            "GJ": bare(lambda: _found(job_id(self.job))),
            "GI": bare(lambda: [DONE, f"Serial Number: {self.serial_number}", *_INFO]),
        }

    def _writes(self) -> dict[str, Callable[[str], int]]:
        return {
            "SI": partial(self._set_value, int),
            "SF": partial(self._set_value, float),
            "SS": partial(self._set_value, str),
            "SE": self._set_event,
            "SW": self._set_event_and_wait,
            "SM": self._send_message,
            "SO": self._set_online,
            "LF": self._load_file,
            "SJ": self._set_job,
        }

    def _trailer(self, name: str, argument: str, status: object) -> tuple[float, list[str]]:
        """Return how long after a reply with `status` further lines come, and those lines."""
        lines: list[str] = []
        if status != DONE and name not in _STATES:
            lines = [] if self.refusal_line is None else [self.refusal_line]
        elif name == "SM" and (message := _MESSAGE.fullmatch(argument)):
            lines = list(self.message_results.get(message[1], ()))
        return self.recognition_time, lines

    def _spend(self, seconds: float) -> bool:
        """Let time pass, and tell whether the camera is still switched on."""
        return not self._changed.wait_for(self._stopped.is_set, seconds)

    def _target(self, argument: str, tags: Container[str] = ()) -> tuple[str | None, str]:
        """Split off the cell or tag. Only a tag has a space before its value."""
        tag, _, value = argument.partition(" ")
        if _is_tag(tag) and (self.cells.find(tag) or tag in self._forced or tag in tags):
            return tag, value
        cell = _CELL.fullmatch(argument)
        if cell and int(cell[1][1:]) < ROWS:
            return cell[1].upper(), cell[2]
        return None, ""

    def _get_value(self, argument: str) -> Reply:
        name, rest = self._target(argument)
        if name is None or rest:
            return [INVALID]
        value = self._job.read(name)
        return [DONE, value if isinstance(value, str) else f"{value:.3f}"]

    def _set_value(self, kind: type[Value], argument: str) -> int:
        name, text = self._target(argument)
        return self._store_value(kind, name, text)

    def _store_value(self, kind: type[Value], name: str | None, text: str) -> int:
        """Put a value of the `kind` that a Set command has into a cell, and return the status."""
        if name is None or (kind in _NUMBERS and not _NUMBERS[kind].fullmatch(text)):
            return INVALID
        value = kind(text)
        cell = self.cells.find(name)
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
        before = self.cells.write(name, value)
        self._job.written(name, before)
        return DONE

    def _set_event(self, argument: str, message: str | None = None) -> int:
        if not _EVENT.fullmatch(argument):
            return INVALID
        if not self.online or (int(argument) == _ACQUIRE and self.pick_signal):
            return REFUSED
        if int(argument) == _ACQUIRE:
            self._inspect(self.recognition_time)
        if message is None:
            message = self._message
        self._message = None
        self._job.event(int(argument), message)
        return DONE

    def _set_event_and_wait(self, argument: str) -> int:
        status = self._set_event(argument)
        if status == DONE and self._spend(self.recognition_time):
            self._clock.catch_up()
        return status

    def _send_message(self, argument: str) -> int:
        match = _MESSAGE.fullmatch(argument)
        if not match:
            return UNKNOWN
        if match[2]:
            return self._set_event(match[2], match[1])
        if not self.online:
            return REFUSED
        self._message = match[1]
        return DONE

    def _set_online(self, argument: str) -> int:
        if argument not in ("0", "1"):
            return INVALID
        if self._loading or (argument == "0" and not self.online):
            return REFUSED
        self._switch(wanted=argument == "1", held=self.held_offline)
        return HELD_OFFLINE if self.held_offline else DONE

    def _shown(self, name: str) -> str:
        """Return a file's name as the camera gives it."""
        return f"/{name.removeprefix('/')}" if self.vision_suite else name

    def _stored(self, name: str) -> str:
        """Return the key in `files` for a name in a command."""
        return name.removeprefix("/") if self.vision_suite and name not in self.files else name

    def _load_file(self, argument: str) -> int:
        name = self._stored(argument)
        if not name:
            return INVALID
        if self.online or self._loading or name not in self.jobs:
            return REFUSED
        self._loading = True
        self._changed.notify_all()
        finished = self._spend(self.load_time)
        self._loading = False
        if not finished or name not in self.jobs:
            return REFUSED
        self.job = name
        return DONE

    def _set_job(self, argument: str) -> int:
        if not JOB_ID.fullmatch(argument):
            return INVALID
        name = self._files.with_id(int(argument))
        return self._load_file(name) if name else REFUSED


def _is_tag(name: str) -> bool:
    return not (len(name) == 4 and _CELL.fullmatch(name))


def _found(value: int | str | None) -> Reply:
    return [REFUSED] if value is None else [DONE, value]


def bare(answer: Callable[[], Reply]) -> Callable[[str], Reply]:
    """Make a command that takes no argument."""
    return lambda argument: [UNKNOWN] if argument else answer()

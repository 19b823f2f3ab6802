"""From a caller's arguments to a checked command string: StepIDs, tags, part IDs and poses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Set
from functools import partial

from .._values import arguments
from .._values.arguments import decimal
from ..geometry import Numbers, Pose2D, coerce
from .application import Application
from .codec import (
    ACQUIRE_ONLY,
    ASYNCHRONOUS,
    MAX_REGIONS,
    MAX_STEP,
    PROCESS_ONLY,
    RUN_TIME,
    CommandString,
)
from .results import Mode

#: A StepID, or the name of a task that has one step.
Step = int | str
#: A task's name, or its StepIDs in the order of the camera positions.
Task = Step | Iterable[int]
#: A command that has been checked, and lacks only the pose at which it is sent.
Draft = Callable[[Numbers], CommandString]

_MODES = {"abs": "Abs", "off": "Off"}


class CommandBuilder:
    """Builds the requests of one client."""

    def __init__(self, application: Application | None, encoding: str) -> None:
        self.application = application
        self._encoding = arguments.encoding(encoding)
        self._last_pose: tuple[tuple[float, ...], str] = (), ""
        #: For each known StepID, all the steps of its task.
        self.siblings: dict[int, list[int]] = {}
        tasks = {name: application.steps(name) for name in application.tasks} if application else {}
        self._names = {name.casefold() for name in tasks}
        for steps in tasks.values():
            self.siblings |= dict.fromkeys(steps, steps)

    def steps(self, task: Task, suffix: str = "") -> list[int]:
        """Return a task's StepIDs. A name may lack `suffix`, as HECalib does for HECalib_Loop."""
        if isinstance(task, str):
            if self.application is None:
                raise ValueError(
                    f"the task name {task!r} needs a client with application=. Give "
                    "Application.from_file(FILE), or application=FILE in the URL, where FILE holds "
                    "the StepID list. Or give the StepIDs in place of the name."
                )
            whole = task + suffix
            return self.application.steps(whole if whole.casefold() in self._names else task)
        if isinstance(task, (bytes, Set)):
            raise TypeError(f"a task is a name, or a list of StepIDs in order, not {task!r}")
        steps = [_number(step) for step in (task if isinstance(task, Iterable) else [task])]
        if not steps or len(set(steps)) < len(steps):
            raise ValueError(f"a task needs at least one step, and each only once, not {steps}")
        return steps

    def step(self, step: Step, suffix: str = "") -> int:
        """Return the one StepID that `step` stands for."""
        if type(step) is int and 0 <= step <= MAX_STEP:
            return step
        steps = self.steps(step, suffix) if isinstance(step, str) else [_number(step)]
        if len(steps) > 1:
            raise ValueError(f"{step} has the steps {steps}: give one of them, or use a workflow")
        return steps[0]

    def imaging(self, step: Step, acquire_only: bool | None, suffix: str = "") -> int:
        """Return the EncodedID of a step that takes an image. Only a task's last one processes."""
        number = self.step(step, suffix)
        if acquire_only is None:
            acquire_only = number in self.siblings and self.siblings[number][-1] != number
        return number + ACQUIRE_ONLY * bool(acquire_only)

    def last(self, task: Step, suffix: str = "") -> int:
        """Return the StepID at which a task processes its images."""
        return self.steps(task, suffix)[-1]

    def set_up(
        self, key: str, encoded: int, pose: Numbers | None = None, timeout: float | None = None
    ) -> CommandString:
        """Return a calibration or training command. HE and AC carry an unused TargetID."""
        text = f"{key},{encoded}" + ",0" * (key in ("HE", "AC"))
        if key not in ("HEB", "HEE", "ACB", "TA"):
            text += "," + self._pose_fields(pose)
        return CommandString(key, self._line(text), timeout=checked_timeout(timeout))

    def raw(self, command: str, timeout: float | None) -> CommandString:
        """Return the caller's own command, with its part and its find if it has a standard key."""
        text = arguments.text("command", command, encoding=self._encoding, forbidden="")
        key, *fields = (field.strip() for field in text.split(","))
        if not key:
            raise ValueError("command must start with its key, as in 'TA,6'")
        if key in ASYNCHRONOUS:
            raise ValueError(
                f"{key} answers on another connection; send {key[:-1]} to see its result"
            )
        request = CommandString(key, self._line(text), timeout=checked_timeout(timeout))
        steps = 2 if key.startswith("LF") and key != "LF" else 1
        if key in RUN_TIME and len(fields) > steps:
            request.part_id, request.part = fields[steps], fields[steps].encode(self._encoding)
            if RUN_TIME[key] != "LF" and fields[steps - 1].isdecimal():
                request.computes = int(fields[steps - 1]) % ACQUIRE_ONLY
            if key.startswith("LF") and fields[0].isdecimal():
                tag, request.finds = divmod(int(fields[0]), ACQUIRE_ONLY)
                request.processes = tag != 1
        return request

    def fields(self, line: bytes) -> list[str]:
        """Return the fields of a result string as text."""
        return [field.strip() for field in line.decode(self._encoding, "replace").split(",")]

    def find(self, key: str, encoded: int, part_id: str, user_string: str | None) -> Draft:
        """Draft LF or LFA."""
        step, processes = encoded % ACQUIRE_ONLY, encoded < ACQUIRE_ONLY
        request = CommandString(key, b"", part_id, self._part(part_id), step, processes)
        head = f"{key},{encoded}," + part_id  # Not formatted: an Enum would give its name.
        return partial(self._finish, request, head, self._tail(user_string))

    def pose(
        self, key: str, find: Step | None, step: Step, part_id: str, mode: Mode, user: str | None
    ) -> Draft:
        """Draft GP, GPA or, with `find`, LFGP."""
        request, head = self._computing(key, find, step, part_id, mode, True)
        return partial(self._finish, request, f"{head},{_MODES[request.mode]}", self._tail(user))

    def poses(
        self,
        key: str,
        find: Step | None,
        step: Step,
        part_id: str,
        mode: Mode,
        regions: Iterable[int] | None,
        status_only: bool,
        user_string: str | None,
    ) -> Draft:
        """Draft MGP, MGPA or, with `find`, LFMGP."""
        request, head = self._computing(key, find, step, part_id, mode, not status_only)
        if regions is not None:
            indexes = tuple(arguments.integer("a region", index, 0) for index in regions)
            if not 0 < len(indexes) <= MAX_REGIONS:
                raise ValueError("regions must hold 1 to 10,000 indexes, or be None for all")
            request.regions = indexes
        head += f",{int(not request.full)},{_MODES[request.mode]}"
        tail = (self._tail(user_string) or ",") + "".join(f",{n}" for n in request.regions or [-1])
        return partial(self._finish, request, head, tail)

    def measure(
        self, key: str, find: Step | None, step: Step, part_id: str, data: bool, user: str | None
    ) -> Draft:
        """Draft MEA, MEAA or, with `find`, LFMEA. Only the last one uses the pose."""
        request, head = self._computing(key, find, step, part_id, "abs", bool(data))
        head, tail = f"{head},{int(request.full)}", self._tail(user)
        if find is None:
            request.payload = self._line(head + tail)
            return lambda pose: request
        return partial(self._finish, request, head, tail)

    def _computing(
        self, key: str, find: Step | None, step: Step, part_id: str, mode: Mode, full: bool
    ) -> tuple[CommandString, str]:
        last = None if find is None else self.last(find)
        if mode not in ("abs", "off"):
            mode = arguments.choice("mode", str(mode).lower(), _MODES)
        request = CommandString(key, b"", part_id, self._part(part_id), last, True, mode, full)
        request.computes = self.step(step)
        head = key if last is None else f"{key},{last}"
        return request, f"{head},{request.computes + PROCESS_ONLY}," + part_id

    def _finish(self, request: CommandString, head: str, tail: str, pose: Numbers) -> CommandString:
        """Complete the drafted request. A draft that is used again overwrites its last use."""
        request.payload = f"{head},{self._pose_fields(pose)}{tail}\r\n".encode(self._encoding)
        return request

    def _pose_fields(self, pose: Numbers | None) -> str:
        """Check a pose, and write it as X, Y, Z, A, B and C: theta goes in A."""
        # A part's find and its computation usually send the same pose, and writing it is slow.
        numbers, (last, text) = tuple(coerce(Pose2D, "pose", pose)), self._last_pose
        if numbers != last:
            x, y, theta = numbers
            text = f"{decimal(x)},{decimal(y)},0,{decimal(theta)},0,0"
            self._last_pose = numbers, text
        return text

    def _part(self, part_id: str) -> bytes:
        """Return the part ID as it is compared: replies may have spaces around their fields."""
        if type(part_id) is str and part_id.isalnum() and part_id.isascii():
            return part_id.encode()
        text = arguments.text("part_id", part_id, encoding=self._encoding)
        if not (part := text.encode(self._encoding).strip()):
            raise ValueError("part_id must not be empty: it ties a part's commands together")
        return part

    def _tail(self, user_string: str | None) -> str:
        if user_string is None or user_string == "":
            return ""
        return "," + arguments.text("user_string", user_string, encoding=self._encoding)

    def _line(self, text: str) -> bytes:
        return text.encode(self._encoding) + b"\r\n"


def checked_timeout(timeout: float | None) -> float | None:
    """Check the `timeout=` of a call. None stands for the client's own."""
    return None if timeout is None else arguments.seconds("timeout", timeout)


def _number(step: object) -> int:
    number = arguments.integer("a StepID", step, 0)
    if number > MAX_STEP:
        raise ValueError(
            f"{number} looks like an EncodedID. Give the StepID, {number % 1000}: "
            "the client adds the 1000 and 2000 tags."
        )
    return number

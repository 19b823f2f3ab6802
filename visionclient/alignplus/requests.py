"""From a caller's arguments to a checked command string: StepIDs, tags, part IDs and poses."""

from __future__ import annotations

from collections.abc import Iterable, Set

import attrs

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
from .step_list import HAND_EYE, HAND_EYE_LOOP

#: A StepID, or the name of a task that has one step.
Step = int | str
#: A task's name, or its StepIDs in the order of the camera positions.
Task = Step | Iterable[int]
#: One finder's name, or a list of finders: each a name, or the list of its StepIDs.
Finders = Step | Iterable[Task]

_MODES = {"abs": "Abs", "off": "Off"}
_WITHOUT_POSE = ("HEB", "HEE", "ACB", "TA")
_WITH_TARGET_ID = ("HE", "AC")


@attrs.frozen
class Part:
    """A checked part ID, and the user string that goes with its commands."""

    id: str
    #: The ID as it is compared with a reply's, which may have spaces around its fields.
    encoded: bytes
    user_string: str


@attrs.frozen
class Computation:
    """What is asked of the computing task `step`. `key` is GP, MGP or MEA.

    `full` asks for poses or values, and not only for good or bad. `regions` is None for all.
    """

    key: str
    step: int
    mode: Mode = "abs"
    full: bool = True
    regions: tuple[int, ...] | None = None


class CommandBuilder:
    """Checks the arguments of one client's calls, and writes its command strings."""

    def __init__(self, application: Application | None, encoding: str) -> None:
        self.application = application
        self._encoding = arguments.encoding(encoding)
        #: For each StepID in the application, all the steps of its task.
        self.task_steps: dict[int, list[int]] = {}
        self._names: set[str] = set()
        if application:
            for name in application.tasks:
                steps = application.steps(name)
                self.task_steps |= dict.fromkeys(steps, steps)
                self._names.add(name.casefold())

    # Steps

    def steps(self, task: Task, suffix: str = "") -> list[int]:
        """Return a task's StepIDs. A name may lack `suffix`, as HECalib does for HECalib_Loop."""
        if isinstance(task, str):
            if self.application is None:
                raise ValueError(
                    f"the task name {task!r} needs a client with application=. Give "
                    "Application.from_file(FILE), or application=FILE in the URL, where FILE holds "
                    "the StepID list. Or give the StepIDs in place of the name."
                )
            return self.application.steps(task + suffix if self._has(task + suffix) else task)
        if isinstance(task, (bytes, Set)):
            raise TypeError(f"a task is a name, or a list of StepIDs in order, not {task!r}")
        steps = [_number(step) for step in (task if isinstance(task, Iterable) else [task])]
        if not steps or len(set(steps)) < len(steps):
            raise ValueError(f"a task needs at least one step, and each only once, not {steps}")
        return steps

    def step(self, step: Step, suffix: str = "") -> int:
        """Return the one StepID that `step` stands for."""
        steps = self.steps(step, suffix) if isinstance(step, str) else [_number(step)]
        if len(steps) > 1:
            raise ValueError(f"{step} has the steps {steps}: give one of them, or use a workflow")
        return steps[0]

    def _computing_step(self, step: Step) -> int:
        if isinstance(step, str) and len(self.steps(step)) > 1:
            raise ValueError(
                f"{step} takes images at several steps, so it is no computing task. Give a task "
                "such as Alignment0. In a workflow it comes second, after the finders"
            )
        return self.step(step)

    def last(self, task: Step, suffix: str = "") -> int:
        """Return the StepID at which a task processes its images."""
        return self.steps(task, suffix)[-1]

    def loop_step(self, step: Step) -> int:
        """Return the StepID for ACB and AC.

        An exported command sequence has no _Loop task, and sends both to the step of HEB.
        """
        if isinstance(step, str) and self._has(step + HAND_EYE):
            has_loop = self._has(step + HAND_EYE_LOOP)
            return self.last(step, HAND_EYE_LOOP if has_loop else HAND_EYE)
        return self.step(step, HAND_EYE_LOOP)

    def imaging(self, step: Step, acquire_only: bool | None, suffix: str = "") -> int:
        """Return the EncodedID of a step that takes an image. Only a task's last one processes."""
        number = self.step(step, suffix)
        if acquire_only is None:
            return encoded_id(number, self.task_steps.get(number, [number]))
        return number + ACQUIRE_ONLY if acquire_only else number

    def finders(self, finders: Finders) -> list[list[int]]:
        """Return the StepIDs of each finder."""
        if isinstance(finders, str) or not isinstance(finders, Iterable):
            return [self.steps(finders)]
        tasks = list(finders)
        if not tasks:
            raise ValueError("finders must hold at least one finder")
        if len(tasks) > 1 and not all(isinstance(task, Iterable) for task in tasks):
            raise TypeError("each finder is the list of its steps: [[5, 6]] is one, [[5], [6]] two")
        return [self.steps(task) for task in tasks]

    # What is asked

    def part(self, part_id: str, user_string: str | None = None) -> Part:
        """Check a part ID and a user string."""
        encoded = self._text("part_id", part_id).encode(self._encoding).strip()
        if not encoded:
            raise ValueError("part_id must not be empty: it ties a part's commands together")
        if user_string is None:
            return Part(part_id, encoded, "")
        return Part(part_id, encoded, self._text("user_string", user_string))

    def pose(self, step: Step, mode: Mode = "abs") -> Computation:
        """Ask for one pose."""
        return Computation("GP", self._computing_step(step), _mode(mode))

    def poses(
        self, step: Step, mode: Mode, regions: Iterable[int] | None, status_only: bool
    ) -> Computation:
        """Ask for a pose for each region."""
        indexes = None
        if regions is not None:
            indexes = tuple(arguments.integer("a region", index, 0) for index in regions)
            if not 0 < len(indexes) <= MAX_REGIONS:
                raise ValueError("regions must hold 1 to 10,000 indexes, or be None for all")
        return Computation("MGP", self._computing_step(step), _mode(mode), not status_only, indexes)

    def measurement(self, step: Step, request_data: bool = True) -> Computation:
        """Ask for an inspection."""
        return Computation("MEA", self._computing_step(step), full=bool(request_data))

    # Command strings

    def set_up(
        self, key: str, encoded: int, pose: Numbers | None = None, timeout: float | None = None
    ) -> CommandString:
        """Return a calibration or training command."""
        fields = [key, str(encoded)]
        if key in _WITH_TARGET_ID:
            fields.append("0")  # It is not used.
        if key not in _WITHOUT_POSE:
            fields += _pose_fields(coerce(Pose2D, "pose", pose))
        return CommandString(
            key, self._line(fields), set_up_id=encoded, timeout=checked_timeout(timeout)
        )

    def find(
        self, encoded: int, part: Part, pose: Numbers, *, asynchronous: bool = False
    ) -> CommandString:
        """Return LF or LFA."""
        key = "LFA" if asynchronous else "LF"
        fields = [key, str(encoded), part.id, *_pose_fields(coerce(Pose2D, "pose", pose))]
        if part.user_string:
            fields.append(part.user_string)
        return CommandString(
            key,
            self._line(fields),
            part_id=part.id,
            part=part.encoded,
            finds=encoded % ACQUIRE_ONLY,
            processes=encoded < ACQUIRE_ONLY,
        )

    def compute(
        self,
        asked: Computation,
        part: Part,
        pose: Numbers | None,
        *,
        find: int | None = None,
        asynchronous: bool = False,
    ) -> CommandString:
        """Return a command that computes. With the StepID `find`, it finds there first.

        MEA and MEAA send no pose.
        """
        if find is None:
            key = f"{asked.key}A" if asynchronous else asked.key
            fields = [key]
        else:
            key = f"LF{asked.key}"
            fields = [key, str(find)]
        fields += [str(asked.step + PROCESS_ONLY), part.id]
        if asked.key == "MEA":
            fields.append("1" if asked.full else "0")  # RequestData
        elif asked.key == "MGP":
            fields += ["0" if asked.full else "1", _MODES[asked.mode]]  # StatusOnly, ResultMode
        else:
            fields.append(_MODES[asked.mode])
        at = None
        if asked.key != "MEA" or find is not None:
            at = coerce(Pose2D, "pose", pose)
            fields += _pose_fields(at)
        if asked.key == "MGP":  # Its user string must be there, even if it is empty.
            fields += [part.user_string, *map(str, asked.regions or [-1])]
        elif part.user_string:
            fields.append(part.user_string)
        return CommandString(
            key,
            self._line(fields),
            part_id=part.id,
            part=part.encoded,
            finds=find,
            computes=asked.step,
            pose=at,
            mode=asked.mode,
            full=asked.full,
            regions=asked.regions,
            user_string=part.user_string,
        )

    def raw(self, command: str, timeout: float | None) -> CommandString:
        """Return the caller's own command, with its part and its steps if its key is standard."""
        text = arguments.text("command", command, encoding=self._encoding, forbidden="")
        key, *fields = (field.strip() for field in text.split(","))
        if not key:
            raise ValueError("command must start with its key, as in 'TA,6'")
        if key in ASYNCHRONOUS:
            raise ValueError(
                f"{key} answers on another connection; send {key[:-1]} to see its result"
            )
        request = CommandString(key, self._line([text]), timeout=checked_timeout(timeout))
        first = int(fields[0]) if fields and fields[0].isdecimal() else None
        if key not in RUN_TIME:
            return attrs.evolve(request, set_up_id=first)
        is_one_step = key.startswith("LF") and key != "LF"
        part_field = 2 if is_one_step else 1
        if len(fields) <= part_field:
            return request
        part_id = fields[part_field]
        last = fields[part_field - 1]
        rest = fields[part_field + 1 :]
        request = attrs.evolve(
            request,
            part_id=part_id,
            part=part_id.encode(self._encoding),
            user_string=",".join(rest),  # In a changed script, any field may change the answer.
        )
        request = _with_mode_and_pose(request, rest)
        if key != "LF" and last.isdecimal():
            request = attrs.evolve(request, computes=int(last) % ACQUIRE_ONLY)
        if key.startswith("LF") and first is not None:
            processes = not ACQUIRE_ONLY <= first < PROCESS_ONLY
            request = attrs.evolve(request, finds=first % ACQUIRE_ONLY, processes=processes)
        return request

    def fields(self, line: bytes) -> list[str]:
        """Return the fields of a result string as text."""
        return [field.strip() for field in line.decode(self._encoding, "replace").split(",")]

    def _has(self, name: str) -> bool:
        return name.casefold() in self._names

    def _text(self, name: str, text: str) -> str:
        return arguments.text(name, text, encoding=self._encoding)

    def _line(self, fields: list[str]) -> bytes:
        return ",".join(fields).encode(self._encoding) + b"\r\n"


def encoded_id(step: int, task: list[int]) -> int:
    """Return the EncodedID of one of a task's steps. All but the last one only acquire."""
    return step if step == task[-1] else step + ACQUIRE_ONLY


def checked_timeout(timeout: float | None) -> float | None:
    """Check the `timeout=` of a call. None stands for the client's own."""
    return None if timeout is None else arguments.seconds("timeout", timeout)


def _with_mode_and_pose(request: CommandString, fields: list[str]) -> CommandString:
    """Add what the fields after the part ID of a GP or MGP say, if they have the standard form."""
    like = RUN_TIME[request.key]
    if like == "MGP" and fields:
        status_only, *fields = fields
        request = attrs.evolve(request, full=status_only != "1")
    if like not in ("GP", "MGP"):
        return request
    try:
        mode, x, y, _, theta = fields[:5]
        pose = coerce(Pose2D, "pose", (float(x), float(y), float(theta)))
        return attrs.evolve(request, mode=_mode(mode), pose=pose)
    except ValueError:
        return request


def _pose_fields(pose: Pose2D) -> list[str]:
    """Write a pose as X, Y, Z, A, B and C. Theta goes in A."""
    return [decimal(pose.x), decimal(pose.y), "0", decimal(pose.theta), "0", "0"]


def _mode(mode: str) -> Mode:
    name = mode.lower() if isinstance(mode, str) else mode
    return "abs" if arguments.choice("mode", name, _MODES) == "abs" else "off"


def _number(step: object) -> int:
    number = arguments.integer("a StepID", step, 0)
    if number > MAX_STEP:
        raise ValueError(
            f"{number} looks like an EncodedID. Give the StepID, {number % 1000}: "
            "the client adds the 1000 and 2000 tags."
        )
    return number

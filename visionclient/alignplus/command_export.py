"""The file that AlignPlus saves for the menu item "Export Command Sequence Info".

It has a group of reference commands for the calibrations, and one for each computing task. Such a
group has every find that its task needs.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

import attrs

from .codec import ACQUIRE_ONLY, PROCESS_ONLY, RUN_TIME
from .step_list import HAND_EYE, StepLine, numbered_lines

_GROUP = re.compile(r"/+ ?group ?name ?: ?(.*)", re.IGNORECASE)
_COMMAND = re.compile(r"([A-Za-z]{2,5}) ?[,;] ?([^,;/]*)[,;]?([^,;/]*)")
_NAME_COMMENT = re.compile(r"/+ ?(\w+)")  # The file's other comments have several words.
_ENCODED_ID = re.compile(r"[0-2]?[0-9]{1,3}")
_HAND_EYE_KEYS = ("HEB", "HE", "HEE")
_TRAINING_KEYS = ("TA", "TT")
_KEYS = {*RUN_TIME, *_HAND_EYE_KEYS, *_TRAINING_KEYS, "ACB", "AC", "IC", "TTR"}

#: The StepIDs of one task, in the order of its camera positions.
_Steps = tuple[int, ...]


@attrs.frozen
class Export:
    """What an export says. `other_text` is the text without it, with its lines in their places."""

    lines: list[StepLine]
    #: For each computing step, the steps of its finders.
    finds: dict[int, frozenset[int]]
    other_text: str


@attrs.frozen
class _Command:
    row: int
    key: str
    #: The first EncodedID.
    encoded: int
    #: The StepID of the task that computes, if the command has one.
    computes: int | None
    #: The one-word comment that has last stood above it, which names a finder.
    heading: str

    @property
    def step(self) -> int:
        return self.encoded % ACQUIRE_ONLY


@attrs.frozen
class _Group:
    name: str
    commands: list[_Command] = attrs.Factory(list)


def read(text: str) -> Export | None:
    """Read the export in `text`, or return None if it has none. Raises ValueError."""
    groups, other_text = _read_groups(text)
    if not groups:
        return None
    finders: dict[_Steps, str] = {}
    finds: dict[int, frozenset[int]] = {}
    lines: list[StepLine] = []
    for group in groups:
        own_finders = _finders(group)
        finders |= own_finders
        needed = frozenset(step for steps in own_finders for step in steps)
        computing = {command.computes for command in group.commands}
        for index, step in enumerate(sorted(step for step in computing if step is not None)):
            if step not in finds:
                name = f"{group.name}_{step}" if index else group.name
                lines.append(StepLine(step, name, "", None))
            finds[step] = finds.get(step, frozenset()) | needed
    commands = [command for group in groups for command in group.commands]
    lines += _finder_lines(finders) + _calibration_lines(commands)
    _require_one_task_each(lines)
    return Export(lines, finds, other_text)


def group_text(name: str, step: int, finders: Iterable[list[int]]) -> list[str]:
    """Return the lines of a group that says which finders the computing task `step` needs."""
    rows = [f"//Group Name :{name}"]
    for steps in finders:
        rows += [f"LF,{number + ACQUIRE_ONLY}" for number in steps[:-1]]
        rows.append(f"LF,{steps[-1]}")
    return [*rows, f"GP,{step + PROCESS_ONLY}"]


def _read_groups(text: str) -> tuple[list[_Group], str]:
    groups: list[_Group] = []
    others: list[str] = []
    heading = ""
    first_outside = None
    for row, whole_line in numbered_lines(text):
        line = whole_line.lstrip('0123456789 "').rstrip(' ",;')  # Line numbers and quotes.
        command = _COMMAND.match(line)
        others.append("")
        if group := _GROUP.fullmatch(line):
            name = re.split("[,;:#/*]", group[1])[0].strip()
            groups.append(_Group(name or f"Group{len(groups)}"))
            heading = ""
        elif groups and (comment := _NAME_COMMENT.fullmatch(line)):
            heading = comment[1]
        elif groups and command:
            groups[-1].commands.append(_command(row, command, heading))
        elif groups and re.match(r"[A-Za-z]{2,5} ?[0-9]+ ?,", line):
            raise ValueError(f"line {row} needs a comma after its command: {line[:60]!r}")
        elif command and command[1].upper() in _KEYS:
            first_outside = first_outside or row
        elif not (groups and line.startswith("//") and "stepid" not in line.casefold()):
            others[-1] = whole_line
    if groups and first_outside:
        raise ValueError(f"line {first_outside} is a command with no '//Group Name' line above it")
    if groups and not groups[-1].commands:
        raise ValueError(f"the group {groups[-1].name} has no commands: export the file again")
    return groups, "\n".join(others)


def _command(row: int, match: re.Match[str], heading: str) -> _Command:
    key = match[1].upper()
    first = match[2].strip()
    second = match[3].strip()
    computes = RUN_TIME.get(key, "LF") != "LF"
    finds_too = computes and key.startswith("LF")
    last = second if finds_too else first
    if key not in _KEYS or not (_ENCODED_ID.fullmatch(first) and _ENCODED_ID.fullmatch(last)):
        raise ValueError(f"line {row} is no AlignPlus command with an EncodedID: {match[0][:60]!r}")
    if computes and int(last) < PROCESS_ONLY:
        raise ValueError(f"line {row} lacks the 2000 tag of a computing task: {match[0][:60]!r}")
    return _Command(row, key, int(first), int(last) % ACQUIRE_ONLY if computes else None, heading)


def _finders(group: _Group) -> dict[_Steps, str]:
    """Return the finders of a group, each with its name or "". Refuse a group that is cut short."""
    finders = _tasks(command for command in group.commands if command.key.startswith("LF"))
    found = {step for steps in finders for step in steps}
    for command in group.commands:
        if command.key in _TRAINING_KEYS and command.step not in found:
            raise ValueError(
                f"line {command.row} trains StepID {command.step}, and the group {group.name} has "
                "no find for it: export the file again"
            )
    computes = any(command.computes is not None for command in group.commands)
    if computes != bool(finders):
        missing = "find" if computes else "command that computes"
        raise ValueError(f"the group {group.name} has no {missing}: export the file again")
    return finders


def _tasks(commands: Iterable[_Command]) -> dict[_Steps, str]:
    """Join commands into tasks: those that only acquire, and the next one, which processes."""
    tasks: dict[_Steps, str] = {}
    ended: set[int] = set()
    waiting: dict[int, _Command] = {}
    for command in commands:
        if command.step in ended:  # The same step in another form, such as LF and then LFGP.
            continue
        waiting[command.step] = command
        if command.encoded < ACQUIRE_ONLY:
            tasks[tuple(waiting)] = command.heading
            ended.update(waiting)
            waiting = {}
    for command in waiting.values():
        raise ValueError(
            f"line {command.row} takes an image that no later {command.key} processes: "
            "export the file again"
        )
    return tasks


def _finder_lines(finders: dict[_Steps, str]) -> list[StepLine]:
    """Name each finder as the file does. If that is not clear, number it as the wizard does."""
    headings = [heading.casefold() for heading in finders.values()]
    lines: list[StepLine] = []
    for index, steps in enumerate(sorted(finders)):
        name = finders[steps]
        if not name or headings.count(name.casefold()) > 1:
            name = f"Features{index}"
            if name.casefold() in headings:
                name = f"Features_at_{steps[0]}"
        lines += _lines(name, steps)
    return lines


def _calibration_lines(commands: list[_Command]) -> list[StepLine]:
    hand_eye = _tasks(command for command in commands if command.key == "HE")
    general = _tasks(command for command in commands if command.key == "IC")
    lines: list[StepLine] = []
    for tasks, stem, suffix in ((hand_eye, "HECalib", HAND_EYE), (general, "CrossCalib", "")):
        for index, steps in enumerate(sorted(tasks)):
            number = str(index) if len(tasks) > 1 else ""
            lines += _lines(stem + number + suffix, steps)
    return lines


def _lines(name: str, steps: _Steps) -> list[StepLine]:
    return [StepLine(step, name, "", position) for position, step in enumerate(steps)]


def _require_one_task_each(lines: list[StepLine]) -> None:
    tasks: dict[int, str] = {}
    names: set[str] = set()
    for line in lines:
        begins_a_task = line.position in (None, 0)
        if begins_a_task and line.task.casefold() in names:
            raise ValueError(f"two tasks have the name {line.task}: rename one in the file")
        names.add(line.task.casefold())
        if line.number in tasks:
            raise ValueError(
                f"StepID {line.number} is used for both {tasks[line.number]} and {line.task}: "
                "export the file again"
            )
        tasks[line.number] = line.task

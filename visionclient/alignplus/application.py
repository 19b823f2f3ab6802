"""An application's tasks: their names, their StepIDs, and the finds that each computation needs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from itertools import pairwise

import attrs

from .._values import files
from .._values.records import Record, Tabular
from . import command_export, step_list
from .step_list import StepLine

#: The largest file in bytes, and the longest text in characters.
MAX_SIZE = 1 << 20


@attrs.frozen(repr=False, init=False)
class Application(Tabular):
    """The tasks of an AlignPlus application. Build one with `from_text` or `from_file`."""

    _lines: tuple[StepLine, ...]
    #: For each computing step in an exported command sequence, the steps of its finders.
    _exported: tuple[tuple[int, frozenset[int]], ...]
    #: The lines of each task, under its name and under its full name, in lower case.
    _by_name: dict[str, list[StepLine]] = attrs.field(eq=False)

    def __init__(self, lines: Iterable[StepLine], exported: Mapping[int, frozenset[int]]) -> None:
        in_order = tuple(sorted(lines, key=lambda line: line.number))
        by_name: dict[str, list[StepLine]] = {}
        for line in in_order:
            for name in {line.task.casefold(), line.full_name.casefold()}:
                by_name.setdefault(name, []).append(line)
        self.__attrs_init__(in_order, tuple(sorted(exported.items())), by_name)

    @classmethod
    def from_text(cls, text: str, *, check_names: bool = True) -> Application:
        """Read the StepID list, the text of "Export Command Sequence Info", or both together.

        The StepID list is at the top of the CommandHandler script, and the whole script will do.
        The export says which finders each computing task needs, but it does not name every task.
        A task that it leaves unnamed gets the setup wizard's name: HECalib, CrossCalib or
        Features0. Tasks of one kind are numbered in the order of their StepIDs.

        Raises ValueError if the text has no steps, a StepID twice, a step that cannot be read, or
        over 1,048,576 characters. It does so too if a task's name looks like a mistyped copy of the
        one next to it. Give `check_names=False` if they are two tasks.
        """
        if len(text) > MAX_SIZE:
            raise ValueError(f"the text is longer than {MAX_SIZE:,} characters")
        export = command_export.read(text)
        lines = step_list.read(export.other_text if export else text)
        if export and lines:
            _require_same_application(lines, export.lines)
        elif export:
            return cls(export.lines, export.finds)
        elif not lines:
            raise ValueError(
                "there are no steps: no line reads like 'StepID = 5  Features0', or like "
                "'//Group Name :Alignment0' in an exported command sequence. If the file has such "
                "lines, save it as UTF-8 or give its encoding=. A file's name goes to from_file"
            )
        application = cls(lines, export.finds if export else {})
        _require_one_encoding(lines)
        application._check_order()
        if check_names:
            application._check_names()
        return application

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], encoding: str | None = None, *, check_names: bool = True
    ) -> Application:
        """Read a file of up to 1 MiB as `from_text` reads a text.

        It may be in UTF-8, UTF-16, UTF-32 or a Windows code page. A file does not say which code
        page it has, so give `encoding` if a task's name has letters that Windows-1252 lacks.
        Raises ValueError as `from_text` does, and OSError if the file cannot be read.
        """
        content = files.read_bytes(path, MAX_SIZE) if encoding else files.read_text(path, MAX_SIZE)
        try:
            text = content if isinstance(content, str) else content.decode(str(encoding))
            return cls.from_text(text, check_names=check_names)
        except (ValueError, LookupError) as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def tasks(self) -> tuple[str, ...]:
        """The names of the tasks, by their first StepID.

        A finder with several calibrations has a task for each, such as Features0_CrossCalib1.
        """
        has_several = {name: len(_full_names(lines)) > 1 for name, lines in self._by_name.items()}
        names: dict[str, str] = {}
        for line in self._lines:
            name = line.full_name if has_several[line.task.casefold()] else line.task
            names.setdefault(name.casefold(), name)
        return tuple(names.values())

    def steps(self, task: str) -> list[int]:
        """Return a task's StepIDs in the order of its camera positions. Letter case is ignored.

        Raises ValueError unless the name is that of exactly one task.
        """
        lines = self._by_name.get(step_list.normal(task).casefold())
        if not lines:
            message = f"there is no task {task!r}; the tasks are {', '.join(self.tasks)}"
            if not task.isascii():
                message += ". If those names look wrong, give the file's encoding= to from_file"
            raise ValueError(message)
        if len(names := _full_names(lines)) > 1:
            raise ValueError(f"{task} has several calibrations: name one of {', '.join(names)}")
        return [line.number for line in sorted(lines, key=lambda line: line.position or 0)]

    def task(self, step: int) -> str | None:
        """Return the name of the task that has this StepID, or None."""
        return next((line.task for line in self._lines if line.number == step), None)

    def finds(self) -> dict[int, frozenset[int]]:
        """Return, for each computing task's StepID, the StepIDs at which a part must be found.

        An exported command sequence says this for every task. A StepID list says it only if it has
        one computing task, which then needs every finder. A task that is not known is left out.
        """
        if self._exported:
            return dict(self._exported)
        computing = [line.number for line in self._lines if line.computes]
        finders = self.finder_steps()
        if len(computing) == 1 and finders:
            return {computing[0]: finders}
        return {}

    def finder_steps(self) -> frozenset[int]:
        """Return the StepIDs of all finders."""
        return frozenset(line.number for line in self._lines if line.is_finder)

    def to_text(self) -> str:
        """Return a text from which `from_text` builds the same application."""
        rows = [line.to_text() for line in self._lines]
        finders = [self.steps(task) for task in self.tasks]
        for step, needed in self._exported:
            used = [steps for steps in finders if not needed.isdisjoint(steps)]
            rows += command_export.group_text(self.task(step) or "", step, used)
        return "\n".join(rows)

    def to_records(self) -> list[Record]:
        return [
            {"step": line.number, "task": line.task, "position": line.position}
            for line in self._lines
        ]

    def __repr__(self) -> str:
        return f"<Application {', '.join(self.tasks)}>"

    def _check_order(self) -> None:
        """Refuse a list in which a step's task, or its place in that task, is not clear."""
        has_several = {name: len(_full_names(lines)) > 1 for name, lines in self._by_name.items()}
        numbered = set()
        for line in self._lines:
            if not line.calibration and has_several[line.task.casefold()]:
                raise ValueError(
                    f"StepID {line.number} must say which calibration of {line.task} it has"
                )
            if line.position is None and line.full_name.casefold() in numbered:
                raise ValueError(
                    f"StepID {line.number} has no camera position, and an earlier step of "
                    f"{line.task} has one: add 'camera position:' and its number, so that their "
                    "order is known"
                )
            if line.position:
                numbered |= {line.task.casefold(), line.full_name.casefold()}

    def _check_names(self) -> None:
        """Refuse neighbours that would be one task, if their names were spelt alike."""
        positions = {
            name: {line.position for line in lines} for name, lines in self._by_name.items()
        }
        for one, other in pairwise(self._lines):
            ones, others = (positions[line.full_name.casefold()] for line in (one, other))
            same_calibration = one.calibration.casefold() == other.calibration.casefold()
            could_be_one_task = same_calibration and ones.isdisjoint(others)
            if could_be_one_task and step_list.is_misspelt(one.task, other.task):
                raise ValueError(
                    f"StepID {one.number} is of {one.task} and StepID {other.number} is of "
                    f"{other.task}. If one name is mistyped, that task loses a camera position: "
                    "correct it. If they are two tasks, give check_names=False."
                )


def _full_names(lines: Iterable[StepLine]) -> list[str]:
    """Return the full name that each calibration among these lines gives their task."""
    names = {line.calibration.casefold(): line.full_name for line in lines if line.calibration}
    return list(names.values())


def _require_one_encoding(lines: list[StepLine]) -> None:
    """Refuse a file in which only some lines are UTF-8, so that one task would read as two."""
    steps = {line.task: line.number for line in lines if not line.task.isascii()}
    for name, step in steps.items():
        for code_page in ("cp1252", "latin-1"):
            misread = step_list.normal(name.encode().decode(code_page, "replace"))
            if misread in steps:
                raise ValueError(
                    f"StepID {steps[misread]} is written in UTF-8 and StepID {step} is not: type "
                    f"{name} again in each of its lines, and save the file as UTF-8"
                )


def _require_same_application(listed: list[StepLine], exported: list[StepLine]) -> None:
    missing = {line.number for line in exported} - {line.number for line in listed}
    if missing:
        raise ValueError(
            f"the exported commands use StepID {min(missing)}, which the StepID list lacks: "
            "take both from the same application"
        )

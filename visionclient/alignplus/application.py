"""An application's StepID list, so that callers can name tasks.

`step_list` is slow to import, so it is loaded only by a program that has a list.
"""

from __future__ import annotations

import codecs
import contextlib
import os
from collections.abc import Iterable
from itertools import pairwise

import attrs

from .._values.records import Record, Tabular
from ..errors import warn_unchecked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850)]


@attrs.frozen
class _Step:
    number: int
    task: str = attrs.field(eq=str.casefold)
    calibration: str = attrs.field(eq=str.casefold)
    position: int | None

    @property
    def full_name(self) -> str:
        """The manual also calls a finder's task by its name and its calibration's, joined."""
        return f"{self.task}_{self.calibration}" if self.calibration else self.task


@attrs.frozen(repr=False)
class Application(Tabular):
    """The tasks of an AlignPlus application. Build one with `from_text` or `from_file`."""

    _steps: tuple[_Step, ...]
    _legacy: bytes = attrs.field(default=b"", eq=False)  # The file, if its code page is unknown.

    @classmethod
    def from_text(cls, text: str, *, check_names: bool = True) -> Application:
        """Read the list from the top of the CommandHandler script, or from the whole script.

        Raises ValueError if it has no steps, a StepID twice, or a step that cannot be read.
        Issues `UncheckedWarning` if a task's name looks like a mistyped copy of the one next to
        it. Give `check_names=False` if they are two tasks.
        """
        steps = _parse(text)
        if check_names:
            _check_names(steps)
        return cls(steps)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], encoding: str | None = None, *, check_names: bool = True
    ) -> Application:
        """Read the list from a file in UTF-8, UTF-16 or a Windows code page.

        Raises and warns as `from_text` does, and raises OSError if the file cannot be read.
        """
        with open(path, "rb") as file:
            raw = file.read()
        try:
            if encoding := encoding or _marked(raw):
                return cls.from_text(raw.decode(encoding), check_names=check_names)
            # A short name in an Asian code page can pass for UTF-8, so keep the bytes either way.
            text = raw.decode("utf-8" if _is_utf8(raw) else "cp1252", errors="replace")
            steps = cls.from_text(text, check_names=check_names)._steps
            return cls(steps, b"" if raw.isascii() else raw)
        except (ValueError, LookupError) as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def tasks(self) -> tuple[str, ...]:
        """The names of the tasks, by their first StepID.

        A finder with several calibrations has a task for each, such as Features0_CrossCalib1.
        """
        names: dict[str, str] = {}
        for step in self._steps:
            several = len(_calibrations(_find(self._steps, step.task))) > 1
            name = step.full_name if several else step.task
            names.setdefault(name.casefold(), name)
        return tuple(names.values())

    def steps(self, task: str) -> list[int]:
        """Return a task's StepIDs in the order of its camera positions. Letter case is ignored.

        Raises ValueError unless the name is that of exactly one task.
        """
        found = _find(self._steps, task)
        # A file does not say which code page it is in, but a name that matches in one does.
        for page in _CODE_PAGES if self._legacy else ():
            with contextlib.suppress(ValueError):
                found = found or _find(_parse(self._legacy.decode(page)), task)
        if not found:
            raise ValueError(f"there is no task {task!r}; the tasks are {', '.join(self.tasks)}")
        if len(names := _calibrations(found)) > 1:
            raise ValueError(f"{task} has several calibrations: name one of {', '.join(names)}")
        return [step.number for step in sorted(found, key=lambda step: step.position or 0)]

    def task(self, step: int) -> str | None:
        """Return the name of the task that has this StepID, or None."""
        return next((entry.task for entry in self._steps if entry.number == step), None)

    def __repr__(self) -> str:
        return f"<Application {', '.join(self.tasks)}>"

    @classmethod
    def _from_trace(cls, text: str) -> Application:
        """Read a list as the client that recorded it did, even one that `from_text` refuses."""
        return cls(_unchecked(text))

    def _as_text(self) -> str:
        """Write the list so that it can be read back, for a trace."""
        return "\n".join(
            f"StepID = {step.number} {step.task}"
            + f", Calibration: {step.calibration}" * bool(step.calibration)
            + f", camera position: {step.position}" * (step.position is not None)
            for step in self._steps
        )

    def to_records(self) -> list[Record]:
        return [
            {"step": step.number, "task": step.task, "position": step.position}
            for step in self._steps
        ]


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if raw.count(0) > len(raw) // 8:  # UTF-16 without a mark: ASCII has a zero in every pair.
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return None


def _is_utf8(raw: bytes) -> bool:
    lines = enumerate(raw.splitlines(), 1)
    rows = {
        line.decode(errors="ignore").encode() == line: n for n, line in lines if not line.isascii()
    }
    if len(rows) > 1:  # One task would read as two, each with only some of its steps.
        raise ValueError(
            f"line {rows[True]} reads as UTF-8 and line {rows[False]} does not: "
            "save the file again as UTF-8, or give encoding="
        )
    return False not in rows


def _find(steps: Iterable[_Step], task: str) -> list[_Step]:
    from .step_list import normal

    wanted = normal(task).casefold()
    return [s for s in steps if wanted in (s.task.casefold(), s.full_name.casefold())]


def _calibrations(steps: Iterable[_Step]) -> list[str]:
    """Return the full name that each calibration among these steps gives their task."""
    return list({s.calibration.casefold(): s.full_name for s in steps if s.calibration}.values())


def _unchecked(text: str) -> tuple[_Step, ...]:
    from .step_list import read_entries, read_fields

    entries = sorted(read_entries(text).items())
    return tuple(_Step(step, *read_fields(step, entry)) for step, entry in entries)


def _parse(text: str) -> tuple[_Step, ...]:
    steps = _unchecked(text)
    for step in steps:
        if any(field in step.task.casefold() for field in ("camera position", "calibration:")):
            raise ValueError(
                f"StepID {step.number} needs a comma after its task's name: {step.task[:60]!r}"
            )
        if not step.calibration and len(_calibrations(_find(steps, step.task))) > 1:
            raise ValueError(
                f"StepID {step.number} must say which calibration of {step.task} it has"
            )
    for step in steps:
        earlier = [other for other in _find(steps, step.full_name) if other.number < step.number]
        if step.position is None and any(other.position for other in earlier):
            raise ValueError(
                f"StepID {step.number} has no camera position, and an earlier step of {step.task} "
                "has one: add 'camera position:' and its number, so that their order is known"
            )
    return steps


def _check_names(steps: tuple[_Step, ...]) -> None:
    """Warn of neighbours that would be one task, if their names were spelt alike."""
    from .step_list import is_misspelt

    def positions(step: _Step) -> set[int | None]:
        return {other.position for other in _find(steps, step.full_name)}

    for one, other in pairwise(steps):
        fit = one.calibration.casefold() == other.calibration.casefold()
        if (
            fit
            and is_misspelt(one.task, other.task)
            and positions(one).isdisjoint(positions(other))
        ):
            warn_unchecked(
                f"StepID {one.number} is of {one.task} and StepID {other.number} is of "
                f"{other.task}. If one name is mistyped, that task loses a camera position: "
                "correct it. If they are two tasks, give check_names=False."
            )

"""The lines of a StepID list, as people copy and type them.

A step that is lost means a pose from one image fewer. So a line is skipped only if it cannot be a
step or a piece of one.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from unicodedata import normalize

import attrs

from .codec import MAX_STEP

#: How the names of a hand-eye calibration's tasks end.
HAND_EYE, HAND_EYE_LOOP = "_ComputeCalibResults", "_Loop"
#: The most characters that may stand after a StepID, wrapped lines included.
MAX_ENTRY = 300

_LABEL = re.compile(r"step ?id ?(?:= ?|:? ?(?=[0-9]))", re.IGNORECASE)
_BEGIN = re.compile(r"communication\s+info\s+begin", re.IGNORECASE)
_END = re.compile(r"communication\s+info\s+end", re.IGNORECASE)
_COMMENT = re.compile(r"//|/\*|\*/| # ")
_HAND_EYE_TASK = re.compile(r"_(loop|comp..ecalibresults|motionanalysis\w*)$", re.IGNORECASE)
_ENTRY = re.compile(r"([0-9]{1,9})(?:[\s,;]+(.*))?")
_POSITION = re.compile(r"camera\s+position\s*:\s*([0-9]{1,9})", re.IGNORECASE)
_CALIBRATION = re.compile(r"calibration\s*:\s*([^,;]+)", re.IGNORECASE)
# How the rest of a wrapped line starts, and how the part before it ends.
_NEW_FIELD = re.compile(r"[,; ]*(camera(?: position|$)|calibration ?(?::|$))", re.IGNORECASE)
_OPEN_FIELD = re.compile(r"[,;] ?(?:camera(?: position ?:?)?|calibration ?:?)$", re.IGNORECASE)
_FIELD = re.compile(r"camera position|position ?: ?[0-9]|calibration ?:", re.IGNORECASE)
_WORDS = re.compile(r"camera position ?:|calibration ?:", re.IGNORECASE)
_DOUBLED = re.compile(r"position ?: ?[0-9]+(?: [0-9]|.*position ?:)", re.IGNORECASE)
# Any word as the label, a number, and a name.
_LIKE_A_STEP = re.compile(r"[\W0-9]*?([^\W0-9][\w .-]{0,11}?)?([ =:]*)[0-9]+[ ,;]+([^\W0-9].*)")


@attrs.frozen
class StepLine:
    """One StepID, and what the list says of it."""

    number: int
    task: str = attrs.field(eq=str.casefold)
    calibration: str = attrs.field(eq=str.casefold)
    position: int | None

    @property
    def full_name(self) -> str:
        """The manual also calls a finder's task by its name and its calibration's, joined."""
        return f"{self.task}_{self.calibration}" if self.calibration else self.task

    @property
    def is_finder(self) -> bool:
        """A finder stands on a calibration, or has the name that the setup wizard gives it."""
        return bool(self.calibration) or self.task.casefold().startswith("features")

    @property
    def computes(self) -> bool:
        """A task that takes no image, and is no part of a hand-eye calibration, computes."""
        takes_image = self.is_finder or self.position is not None
        return not takes_image and not _HAND_EYE_TASK.search(self.task)

    def to_text(self) -> str:
        """Write the line as AlignPlus does."""
        text = f"StepID = {self.number} {self.task}"
        if self.calibration:
            text += f", Calibration: {self.calibration}"
        if self.position is not None:
            text += f", camera position: {self.position}"
        return text


def read(text: str) -> list[StepLine]:
    """Return the steps in `text`, which may have none. Raises ValueError."""
    return [_step_line(step, entry) for step, entry in _read_entries(text).items()]


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line in its normal form, with its number."""
    return enumerate(map(normal, re.split(r"\r\n|\r|\n", text)), 1)


def normal(text: str) -> str:
    """Return text without invisible characters, and with single plain spaces."""
    return " ".join(normalize("NFKC", re.sub("[\ufeff\u200b\x1a\0]", "", text)).split())


def _task_name(entry: str) -> str:
    """Return the first field of what stands after a StepID."""
    return re.split("[,;]", entry)[0].strip()


def is_misspelt(name: str, other: str) -> bool:
    """Tell whether two names are nearly the same, and not merely numbered or lettered apart."""
    name, other = name.casefold(), other.casefold()
    numbered = re.sub("[0-9]+", "0", name) == re.sub("[0-9]+", "0", other)
    lettered = name[:-1] == other[:-1] and (name[-1] + other[-1]).isalpha()
    return not (numbered or lettered) and SequenceMatcher(None, name, other).ratio() >= 0.8


def _read_entries(text: str) -> dict[int, str]:
    """Return what stands after each StepID, or raise ValueError with the number of the line."""
    entries: dict[int, str] = {}
    others: list[tuple[int, str, int | None]] = []  # A line's number, its text, the StepID above.
    step = None
    for row, line in numbered_lines(_only_the_list(text)):
        if _LABEL.search(line):
            step, entry = _entry(row, line)
            if step in entries:
                raise ValueError(f"StepID {step} is repeated in line {row}")
            entries[step] = entry
        elif line:
            others.append((row, line, step))
    if not entries:
        return {}
    names = [line for _, line, above in others if above is not None and any(map(str.isalpha, line))]
    if not any(entries.values()) and len(names) == len(entries):
        return dict(zip(entries, map(_unmarked, names), strict=True))  # Two columns, IDs first.
    tasks = {_task_name(entry).casefold() for entry in entries.values()}
    for row, line, above in others:
        if _is_mistyped_step(line, tasks):
            raise ValueError(
                f"line {row} looks like a step, but does not start like 'StepID = 5': {line[:60]!r}"
            )
        if above is not None and (whole := _joined(entries[above], _unmarked(line))):
            entries[above] = _not_too_long(above, whole)
        elif _FIELD.search(line):
            raise ValueError(
                f"line {row} is only a piece of a step: {line[:60]!r}. "
                "Write each step on one line, starting like 'StepID = 5'"
            )
    return entries


def _only_the_list(text: str) -> str:
    """Cut the list out of a whole script. The lines keep their numbers."""
    begin = _BEGIN.search(text)
    end = _END.search(text, begin.end()) if begin else None
    if not (begin and end):
        return text
    line_ends_above = re.sub(r"[^\r\n]", "", text[: begin.end()])
    return line_ends_above + text[begin.end() : end.start()]


def _step_line(step: int, entry: str) -> StepLine:
    task = _task_name(_not_too_long(step, entry))
    if not task:
        raise ValueError(f"StepID {step} has no task name")
    if "camera position" in task.casefold() or "calibration:" in task.casefold():
        raise ValueError(f"StepID {step} needs a comma after its task's name: {task[:60]!r}")
    calibration = _CALIBRATION.search(entry)
    position = _POSITION.search(entry)
    return StepLine(
        step,
        task,
        calibration[1].strip() if calibration else "",
        int(position[1]) if position else None,
    )


def _entry(row: int, line: str) -> tuple[int, str]:
    before, after = _LABEL.split(line, maxsplit=1)
    after = _without_comment(after)
    # Line numbers and comment marks may stand in front.
    if _LABEL.search(after) or any(map(str.isalpha, before)):
        raise ValueError(f"line {row} must hold one step and nothing else: {line[:60]!r}")
    entry = _ENTRY.fullmatch(after)
    if entry is None or int(entry[1]) > MAX_STEP:
        raise ValueError(f"line {row} has no StepID from 0 to {MAX_STEP}: {line[:60]!r}")
    step = int(entry[1])
    return step, _not_too_long(step, (entry[2] or "").strip(' "'))


def _not_too_long(step: int, entry: str) -> str:
    if len(entry) > MAX_ENTRY:
        raise ValueError(f"StepID {step} has more than {MAX_ENTRY} characters after its number")
    return entry


def _without_comment(text: str) -> str:
    return _COMMENT.split(text, maxsplit=1)[0].strip()


def _unmarked(line: str) -> str:
    """Return a line without the marks in front of it, and without a comment after it."""
    return _without_comment(line.lstrip('/*#>" ')).rstrip(' "')


def _is_mistyped_step(line: str, tasks: set[str]) -> bool:
    if not (match := _LIKE_A_STEP.match(line[:200])):
        return False
    label, sign, rest = match.groups("")
    return (
        SequenceMatcher(None, label.casefold(), "stepid").ratio() > 0.6
        or _task_name(rest).casefold() in tasks
        or ("=" in sign and " " not in label and not set(rest) & set("=;("))  # Not a line of C#.
    )


def _joined(entry: str, rest: str) -> str | None:
    """Return the whole of a line that was wrapped, or None if it is not surely that."""
    if not entry:
        return rest if rest[:1].isalpha() else None
    if _OPEN_FIELD.search(entry):
        whole = f"{entry} {rest}"
    elif _NEW_FIELD.match(rest):
        whole = f"{entry.rstrip(',; ')}, {rest.lstrip(',; ')}"
    elif any(at.start() < len(entry) < at.end() for at in _WORDS.finditer(entry + rest)):
        whole = entry + rest
    else:
        return None
    if len(whole) <= MAX_ENTRY and _DOUBLED.search(whole):
        return None
    return whole

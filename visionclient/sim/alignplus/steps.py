"""The StepID list: which tasks an application has, and of what kind."""

from __future__ import annotations

import re
from enum import Enum, auto

import attrs

ALIGNMENT = """\
StepID = 0    HECalib_Loop
StepID = 1    HECalib_ComputeCalibResults, Camera position: 0
StepID = 2    CrossCalib, Camera position: 0
StepID = 3    CrossCalib, Camera position: 1
StepID = 4    CrossCalib, Camera position: 2
StepID = 5    Features0, Calibration: CrossCalib, camera position: 1
StepID = 6    Features0, Calibration: CrossCalib, camera position: 2
StepID = 7    Alignment0
StepID = 8    HECalib_MotionAnalysis
StepID = 9    HECalib_MotionAnalysisPoseGenerator, Camera position: 0
"""

ASSEMBLY = """\
StepID = 0    HECalib_Loop
StepID = 1    HECalib_ComputeCalibResults, Camera position: 0
StepID = 2    CrossCalib0, Camera position: 0
StepID = 3    CrossCalib0, Camera position: 1
StepID = 4    CrossCalib1, Camera position: 0
StepID = 5    CrossCalib1, Camera position: 1
StepID = 6    CrossCalib1, Camera position: 2
StepID = 7    Features0, Calibration: CrossCalib0, camera position: 0
StepID = 8    Features0, Calibration: CrossCalib0, camera position: 1
StepID = 9    Features1, Calibration: CrossCalib1, camera position: 1
StepID = 10   Features1, Calibration: CrossCalib1, camera position: 2
StepID = 11   Alignment0
StepID = 12   HECalib_MotionAnalysis
StepID = 13   HECalib_MotionAnalysisPoseGenerator, Camera position: 0
"""

SHUTTLE = """\
StepID = 0    HECalib_Loop
StepID = 1    HECalib_ComputeCalibResults, Camera position: 0
StepID = 2    HECalib_ComputeCalibResults, Camera position: 1
StepID = 3    Features0, Calibration: HECalib, camera position: 0
StepID = 4    Features0, Calibration: HECalib, camera position: 1
StepID = 5    Alignment0
"""


class Kind(Enum):
    LOOP = auto()
    HAND_EYE = auto()
    ANALYSIS = auto()
    CALIBRATION = auto()
    FINDER = auto()
    ALIGNMENT = auto()


@attrs.frozen(eq=False)
class Task:
    """A vision task. `calibration` names the one that it makes or, for a finder, stands on."""

    name: str
    kind: Kind
    calibration: str
    steps: list[int] = attrs.Factory(list)


_STEP = re.compile(r"StepID\s*=\s*(\d+)\s+([^,\s][^,]*)(.*)", re.IGNORECASE)
_COMMENT = re.compile(r"(?<=\w)\s*(//|/\*|\*/)(?!\s*StepID).*", re.IGNORECASE)
_GROUP = re.compile(r"//\s*Group Name", re.IGNORECASE)
_EXPORTED_FIND = re.compile(r"^ *LF\w*\s*,\s*(\d+)", re.MULTILINE)
_EXPORTED_COMPUTATION = re.compile(
    r"^ *(?:LF(?:GP|MGP|MEA)\s*,\s*\d+|(?:GP|MGP|MEA)A?)\s*,\s*(\d+)", re.MULTILINE
)
_CALIBRATION = re.compile(r",\s*calibration\s*:([^,]*)", re.IGNORECASE)
_SUFFIXES = {
    "loop": Kind.LOOP,
    "computecalibresults": Kind.HAND_EYE,
    "comptuecalibresults": Kind.HAND_EYE,  # The manual's table of tasks spells it so.
    "motionanalysis": Kind.ANALYSIS,
    "motionanalysisposegenerator": Kind.ANALYSIS,
}


def read_steps(text: str) -> dict[int, Task]:
    """Return the task of each StepID in a list."""
    if not isinstance(text, str):
        raise TypeError(f"application must be the text of a StepID list, not {text!r}")
    lines: dict[int, tuple[str, str]] = {}
    for line in text.splitlines():
        if not (match := _STEP.search(_COMMENT.sub("", line))):
            continue
        step = int(match[1])
        if step in lines:
            raise ValueError(f"application lists StepID {step} twice")
        if step > 999:
            raise ValueError(f"application lists StepID {step}, and they end at 999")
        lines[step] = match[2].strip(), match[3]
    if not lines:
        raise ValueError("application has no line such as 'StepID = 7 Alignment0'")
    found = _steps_in(_EXPORTED_FIND, text)
    tasks: dict[str, Task] = {}
    for step, (name, details) in sorted(lines.items()):
        tasks.setdefault(name, _task(name, details, is_found=step in found)).steps.append(step)
    return {step: task for task in tasks.values() for step in task.steps}


def read_finders(text: str, tasks: dict[int, Task]) -> dict[Task, set[Task]]:
    """Return the finders of each computing task, as far as the text shows them."""
    finders_of: dict[Task, set[Task]] = {}
    for group in _GROUP.split(text)[1:]:
        finders = {tasks[step] for step in _steps_in(_EXPORTED_FIND, group) & tasks.keys()}
        for step in _steps_in(_EXPORTED_COMPUTATION, group) & tasks.keys():
            finders_of[tasks[step]] = finders
    computing = {task for task in tasks.values() if task.kind is Kind.ALIGNMENT}
    if len(computing) == 1 and not finders_of:
        finders_of[computing.pop()] = {task for task in tasks.values() if task.kind is Kind.FINDER}
    return finders_of


def _steps_in(command: re.Pattern[str], text: str) -> set[int]:
    return {int(encoded) % 1000 for encoded in command.findall(text)}


def _task(name: str, details: str, *, is_found: bool) -> Task:
    stem, _, suffix = name.rpartition("_")
    if stem and suffix.lower() in _SUFFIXES:
        return Task(name, _SUFFIXES[suffix.lower()], stem)
    calibration = _CALIBRATION.search(details)
    if is_found or calibration or name.lower().startswith("feature"):
        return Task(name, Kind.FINDER, calibration[1].strip() if calibration else "")
    if "camera position" in details.lower():
        return Task(name, Kind.CALIBRATION, name)
    return Task(name, Kind.ALIGNMENT, "")

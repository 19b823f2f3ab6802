"""The 20 command strings, read by the manual's chapter "Commands".

AlignPlus also exports reference commands, from which PLC programs are copied. Where those differ
from the chapter, both forms are accepted.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import attrs

from ...geometry import Pose2D
from .steps import Kind, Task


class Code(IntEnum):
    """The system error codes that the simulator arrives at by itself."""

    UNKNOWN_COMMAND = -1001
    TOO_FEW_ARGUMENTS = -1003
    INVALID_ARGUMENT_TYPE = -1004
    INVALID_ARGUMENT = -1005
    COMMAND_NOT_ALLOWED = -1006
    BUSY = -1008
    NOT_CALIBRATED = -2001
    CALIBRATION_FAILED = -2002
    INVALID_CALIBRATION_DATA = -2003
    FEATURE_NOT_TRAINED = -3001
    FEATURE_NOT_FOUND = -3002


class Refusal(Exception):
    """Ends a command with an error code."""

    def __init__(self, step: int, code: Code) -> None:
        self.status = step * -10000 + code


class Call(NamedTuple):
    """What one EncodedID must be: a task of `kind`, with `tag` added to its last step."""

    kind: Kind
    tag: int
    #: Whether the steps before the last may be called, with the acquire tag.
    positions: bool = False


class Syntax(NamedTuple):
    """A command's EncodedIDs and the fields after them. "user?" may be left out."""

    calls: tuple[Call, ...]
    fields: tuple[str, ...]
    asynchronous: bool = False

    @property
    def run_time(self) -> bool:
        """Whether the command is acknowledged, and its result has a token and a part ID."""
        return "part" in self.fields


_ACQUIRE, _PROCESS = 1000, 2000
_POSE = ("x", "y", "z", "a", "b", "c")
_FIND = Call(Kind.FINDER, 0, positions=True)
_COMPUTE = Call(Kind.ALIGNMENT, _PROCESS)
_BOTH = (Call(Kind.FINDER, 0), _COMPUTE)
_ONE_POSE = ("part", "mode", *_POSE, "user?")
_MANY_POSES = ("part", "flag", "mode", *_POSE, "user", "region")

SYNTAX = {
    "HEB": Syntax((Call(Kind.HAND_EYE, _PROCESS),), ()),
    "HE": Syntax((Call(Kind.HAND_EYE, 0, positions=True),), ("target", *_POSE)),
    "HEE": Syntax((Call(Kind.HAND_EYE, _PROCESS),), ()),
    "ACB": Syntax((Call(Kind.LOOP, _PROCESS),), ()),
    "AC": Syntax((Call(Kind.LOOP, 0),), ("target", *_POSE)),
    "IC": Syntax((Call(Kind.CALIBRATION, 0, positions=True),), _POSE),
    "TA": Syntax((_FIND,), ()),
    "TT": Syntax((_FIND,), _POSE),
    "TTR": Syntax((Call(Kind.FINDER, _PROCESS),), _POSE),
    "LF": Syntax((_FIND,), ("part", *_POSE, "user?")),
    "GP": Syntax((_COMPUTE,), _ONE_POSE),
    "MGP": Syntax((_COMPUTE,), _MANY_POSES),
    "MEA": Syntax((_COMPUTE,), ("part", "flag", "user?")),
    "LFGP": Syntax(_BOTH, _ONE_POSE),
    "LFMGP": Syntax(_BOTH, _MANY_POSES),
    "LFMEA": Syntax(_BOTH, ("part", "flag", *_POSE, "user?")),
}
SYNTAX |= {f"{key}A": SYNTAX[key]._replace(asynchronous=True) for key in ("LF", "GP", "MGP", "MEA")}

_WHOLE = re.compile(r"-?[0-9]{1,9}")
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_UNTAGGED = re.compile(r"[0-9]{1,3}")
_MODES = ("Abs", "Off")
_TEXT = re.compile(r"[^\r\0]*")
_FAR = 1e9

#: For each field, its form and the range of its value.
_NUMBERS = {
    "target": (_WHOLE, 0, 0),
    "flag": (_WHOLE, 0, 1),
    "region": (_WHOLE, -1, _FAR),
    **dict.fromkeys("xya", (_DECIMAL, -_FAR, _FAR)),
    **dict.fromkeys("zbc", (_DECIMAL, 0, 0)),
}
_WORDS = {"mode": re.compile("|".join(_MODES)), "part": _TEXT, "user": _TEXT, "user?": _TEXT}


@attrs.frozen
class Request:
    """A well-formed command. `step` and `task` are those of its first EncodedID."""

    #: The command key, less the A of an asynchronous one.
    action: str
    steps: list[int]
    tasks: list[Task]
    part: str
    pose: Pose2D | None
    relative: bool
    #: StatusOnly or RequestData.
    flag: bool
    #: None asks for all.
    regions: list[int] | None

    @property
    def step(self) -> int:
        return self.steps[0]

    @property
    def task(self) -> Task:
        return self.tasks[0]

    @property
    def last_position(self) -> bool:
        return self.step == self.task.steps[-1]


def split(line: str) -> list[str]:
    """Cut a line into its fields, and bring an exported form into that of the chapter."""
    key, *given = (field.strip(" ") for field in line.split(","))
    if key == "IC" and len(given) == 8 and given[1] == "0":  # With a TargetID, as HE has.
        del given[1]
    elif key == "TTR" and given and _UNTAGGED.fullmatch(given[0]):
        given[0] = str(int(given[0]) + _PROCESS)
    elif key == "GPA" and len(given) > 2 and given[1] in _MODES and given[2] not in _MODES:
        given.insert(1, "")  # It has no part ID.
    return [key, *given]


def part_of(fields: list[str]) -> str:
    """Return what stands in the place of a run-time command's part ID, well-formed or not."""
    place = 1 + len(SYNTAX[fields[0]].calls)
    return fields[place] if place < len(fields) else ""


def parse(fields: list[str], tasks: Mapping[int, Task], *, terminated: bool) -> Request:
    """Read a command's fields, or raise `Refusal`. `terminated`: the line ended in CR LF."""
    key, *given = fields
    if key not in SYNTAX:
        raise Refusal(0, Code.UNKNOWN_COMMAND)
    calls, names, asynchronous = SYNTAX[key]
    blamed = abs(int(given[0])) % 1000 if given and _WHOLE.fullmatch(given[0]) else 0
    encoded = given[: len(calls)]
    values = given[len(calls) :]
    if len(given) < len(calls) + len(names) - names.count("user?"):
        raise Refusal(blamed, Code.TOO_FEW_ARGUMENTS)
    if "region" in names:
        names += ("region",) * (len(values) - len(names))
    if len(values) > len(names) or not terminated:
        raise Refusal(blamed, Code.INVALID_ARGUMENT)
    steps = [_step(text, call, tasks) for text, call in zip(encoded, calls, strict=True)]
    pairs = list(zip(names, values, strict=False))
    for name, text in pairs:
        _check(name, text, blamed)
    regions = [int(text) for name, text in pairs if name == "region"]
    if -1 in regions and len(regions) > 1:
        raise Refusal(blamed, Code.INVALID_ARGUMENT)
    named = dict(pairs)
    return Request(
        action=key[:-1] if asynchronous else key,
        steps=steps,
        tasks=[tasks[step] for step in steps],
        part=named.get("part", ""),
        pose=Pose2D(*[float(named[axis]) for axis in "xya"]) if "x" in named else None,
        relative=named.get("mode") == "Off",
        flag=int(named.get("flag", 0)) == 1,
        regions=None if regions == [-1] else regions,
    )


def _check(name: str, text: str, step: int) -> None:
    if name in _WORDS:
        valid = bool(_WORDS[name].fullmatch(text))
    else:
        form, low, high = _NUMBERS[name]
        if not form.fullmatch(text):
            raise Refusal(step, Code.INVALID_ARGUMENT_TYPE)
        valid = low <= float(text) <= high
    if not valid:
        raise Refusal(step, Code.INVALID_ARGUMENT)


def _step(text: str, call: Call, tasks: Mapping[int, Task]) -> int:
    if not _WHOLE.fullmatch(text):
        raise Refusal(0, Code.INVALID_ARGUMENT_TYPE)
    step = abs(int(text)) % 1000
    if step not in tasks:
        raise Refusal(step, Code.INVALID_ARGUMENT)
    is_exported_loop = call.kind is Kind.LOOP and tasks[step].kind is Kind.HAND_EYE
    if tasks[step].kind is not call.kind and not is_exported_loop:
        raise Refusal(step, Code.COMMAND_NOT_ALLOWED)
    last = step == tasks[step].steps[-1]
    if not (last or call.positions) or int(text) != step + (call.tag if last else _ACQUIRE):
        raise Refusal(step, Code.INVALID_ARGUMENT)
    return step

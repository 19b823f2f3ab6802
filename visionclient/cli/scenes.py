"""The lines that set up `visionclient sim`. A file, the flags and the terminal all give these."""

from __future__ import annotations

import contextlib
import inspect
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from time import monotonic

from .._values import arguments
from ..geometry import Pose2D
from ..sim import AlignPlusSim, FeedWareSim, MechMindSim
from ..sim.base import Simulator
from ..sim.mechmind import Part, Project
from ..sim.mechmind.tcp import TcpWire

_FIRST_LINE = "scene_version 1"
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MOST_PARTS = 100_000
_KEYS_THAT_SEND = ("disconnect", "notify", "thaw")


class SceneControl(ABC):
    """Changes a simulator by lines such as `parts 5`. Each of `keys` is the name of a method."""

    keys: tuple[str, ...] = ("parts", "part", "pick", "leave", "run_time", "noise", "fault")
    keys += ("disconnect", "show", "help")
    fault_kinds: tuple[str, ...] = ("status", "delay", "split", "corrupt", "drop", "clear")
    sim: MechMindSim | AlignPlusSim | FeedWareSim
    _leaving = "none"

    def load(self, path: str) -> None:
        """Apply each line of a file. Raises ValueError with the file, the line and the key."""
        raw = Path(path).read_bytes()
        text = raw.decode(json.detect_encoding(raw), errors="replace")  # It reads a BOM.
        lines = [(n, line) for n, line in enumerate(re.split("\r\n?|\n", text), 1) if _words(line)]
        if not lines or " ".join(_words(lines[0][1])).lower() != _FIRST_LINE:
            raise ValueError(
                f"{path}: scene_version: the file must begin with the line '{_FIRST_LINE}'. "
                "This version of visionclient reads no other."
            )
        for number, line in lines[1:]:
            try:
                self.apply(line)
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None

    def apply(self, line: str) -> str:
        """Apply one line, and return its answer. Raises ValueError, which names the key."""
        if not (words := _words(line)):
            return ""
        key = words.pop(0).lower().replace("-", "_")
        if key not in self.keys:
            raise ValueError(
                f"{key[:40]!r} is unknown. Begin the line with one of {', '.join(self.keys)}."
            )
        try:
            action = getattr(self, key)
            if key == "fault":
                kind = arguments.choice("the kind", "".join(words[:1]).lower(), self.fault_kinds)
                key, action = f"fault {kind}", self.fault(kind)
                del words[0]
            # Nothing may be sent under the simulator's lock, or two threads could wait forever.
            with contextlib.nullcontext() if key in _KEYS_THAT_SEND else self.sim._changed:
                answer = _call(key, action, words)
        except (ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise ValueError(f"{key}: {error}") from None
        return answer if isinstance(answer, str) else ""

    def sent(self, data: bytes) -> None:  # noqa: B027 - only feedWare needs it
        """Take note of what the simulator has sent. Any thread may call this."""

    def tick(self) -> None:  # noqa: B027 - only feedWare needs it
        """Do what is due by the clock."""

    @abstractmethod
    def _count(self) -> int:
        """Return how many parts there are."""

    def leave(self, which: str) -> None:
        """Set which parts count as picked once they have been sent: none, first or all."""
        self._leaving = arguments.choice("which", which, ("none", "first", "all"))

    def noise(self, mm: float, degrees: float) -> None:
        """Add random noise to each pose."""
        self.sim.set_noise(mm, degrees)

    def fault(self, kind: str) -> Callable[..., object]:
        """Order a fault, such as: fault delay 2 on=COMMAND skip=1"""
        order: Callable[..., object] = getattr(self.sim.faults, kind)
        return order

    def disconnect(self) -> None:
        """Drop every connection."""
        self.sim.disconnect()

    def show(self) -> str:
        """Show the number of parts, and the faults that are still to come."""
        waiting = ", ".join(self.sim.faults._waiting()) or "none"
        return f"Parts: {self._count()}. Faults still to come: {waiting}."

    def help(self) -> str:
        """Show this list."""
        methods = {key: getattr(self, key) for key in self.keys}
        lines = [f"{_usage(key, m):26} {_summary(m)}" for key, m in methods.items()]
        return "\n".join([*lines, f"The kinds of fault are {', '.join(self.fault_kinds)}."])


class MechMindControl(SceneControl):
    sim: MechMindSim

    def __init__(self, sim: MechMindSim) -> None:
        self.sim = sim
        self.keys += ("project", "page_size", "camera", "notify", "freeze", "thaw")
        self.keys += ("branch", "index")
        self.fault_kinds += ("zeros", "restart")
        if isinstance(sim._wire, TcpWire) and sim._wire._format == "hex":
            self.keys += ("hex_size",)
        if sim.wire in ("modbus", "melsec"):
            self.fault_kinds += ("exception",)
        self.notify, self.freeze, self.thaw = sim.notify, sim.freeze, sim.thaw
        self._number = 1

    @property
    def _project(self) -> Project:
        return self.sim.projects[self._number]

    def _count(self) -> int:
        return len(self._project.parts)

    def project(self, number: int) -> None:
        """Make the next lines apply to this project. A new one has no parts."""
        self._number = arguments.integer("number", number, 1)
        self.sim.projects.setdefault(number, Project(run_time=self.sim.viz.run_time))

    def parts(self, count: int) -> None:
        """Replace the parts with this many."""
        self.sim.fill(_checked(count), self._number)

    def part(
        self, x: float, y: float, z: float, a: float, b: float, c: float, *, label: int = 0
    ) -> None:
        """Add a part, in mm and degrees."""
        self._project.parts.append(Part((x, y, z, a, b, c), label))

    def pick(self, count: int = 1) -> None:
        """Take the first parts away."""
        del self._project.parts[: _checked(count)]

    def leave(self, which: str) -> None:
        super().leave(which)
        self.sim._picks_per_run = {"none": 0, "first": 1, "all": None}[which]

    def run_time(self, seconds: float) -> None:
        """Set how long every project runs."""
        seconds = arguments.seconds("seconds", seconds, zero=True)
        for project in self.sim.projects.values():
            project.run_time = seconds
        self.sim.viz.run_time = seconds

    def page_size(self, points: int) -> None:
        """Set the most points in one reply, from 1 to 30."""
        self.sim.page_size = arguments.integer("points", points, 1, 30)

    def hex_size(self, size: int) -> None:
        """Set the bytes in a request, from the next connection on."""
        assert isinstance(self.sim._wire, TcpWire)
        self.sim._wire._hex_size = arguments.integer("size", size, 4, 65536)

    def camera(self, state: str) -> None:
        """Connect the project's camera (on), or disconnect it (off)."""
        self._project.camera_connected = _is_on(state)

    def branch(self, step: int, exits: int) -> None:
        """Give Mech-Viz a branching step, at which each run waits. 0 exits remove it."""
        step = arguments.integer("step", step, 1)
        if arguments.integer("exits", exits, 0):
            self.sim.viz.branches[step] = exits
        else:
            self.sim.viz.branches.pop(step, None)

    def index(self, step: int) -> None:
        """Give Mech-Viz a step whose index your program may set."""
        self.sim.viz.indexes.setdefault(arguments.integer("step", step, 1), 1)


class AlignPlusControl(SceneControl):
    """The first part is on the stage, and the others wait behind it."""

    sim: AlignPlusSim

    def __init__(self, sim: AlignPlusSim) -> None:
        self.sim = sim
        self._parts = [sim._part] if sim._part else []
        self._part_id: str | None = None
        sim._before_find = self._find

    def _count(self) -> int:
        return len(self._parts)

    def _find(self, part_id: str) -> None:
        if self._leaving != "none" and self._part_id not in (None, part_id):
            self.pick()
        self._part_id = part_id

    def parts(self, count: int) -> None:
        """Replace the parts with this many. The first one is on the stage."""
        self._parts = [
            Pose2D((n * 7 + 35) % 41 / 10 - 2, (n * 11 + 12) % 41 / 10 - 2, (n + 16) % 21 / 10 - 1)
            for n in range(_checked(count))
        ]
        self.pick(0)

    def part(self, x: float, y: float, theta: float) -> None:
        """Add a part, with its offset on the stage in mm and degrees."""
        self._parts.append(Pose2D(*arguments.numbers("the offset", (x, y, theta), 3)))
        self.sim.place_part(self._parts[0])

    def pick(self, count: int = 1) -> None:
        """Take the first parts away, and put the next one on the stage."""
        del self._parts[: _checked(count)]
        self._part_id = None
        self.sim.place_part(self._parts[0] if self._parts else None)

    def run_time(self, seconds: float) -> None:
        """Set how long every task runs."""
        self.sim.run_time = seconds


class FeedWareControl(SceneControl):
    """While parts leave, this stands in for the robot's wire to the pick signal."""

    sim: FeedWareSim

    def __init__(self, sim: FeedWareSim) -> None:
        self.sim = sim
        self.keys += ("pick_time", "signal", "camera", "cell", "fail_feeder")
        self.fail_feeder = sim.fail_feeder
        self._pick_time = 1.0
        self._is_offered = False
        self._pick_ends: float | None = None

    def _count(self) -> int:
        return len(self.sim.parts)

    def sent(self, data: bytes) -> None:
        # After a pick, the cell holds the old part until the next image. That is no new offer.
        if b"Pick;" in data and self._leaving != "none" and self.sim._job.has_offer:
            self._is_offered = True

    def tick(self) -> None:
        if self._pick_ends is None and self._is_offered:
            self.sim.set_pick_signal(True)
            self._pick_ends = monotonic() + self._pick_time
        elif self._pick_ends is not None and monotonic() >= self._pick_ends:
            with self.sim._changed:
                self._pick_ends, self._is_offered = None, False
                self.sim.set_pick_signal(False)

    def parts(self, count: int) -> None:
        """Replace the parts with this many."""
        self.sim.fill(_checked(count))

    def part(self, x: float, y: float, theta: float) -> None:
        """Add a part, in mm and degrees."""
        self.sim.parts = [*self.sim.parts, Pose2D(x, y, theta)]

    def pick(self, count: int = 1) -> None:
        """Take the first parts away."""
        del self.sim.parts[: _checked(count)]

    def run_time(self, seconds: float) -> None:
        """Set how long the recognition takes after a pick."""
        self.sim.recognition_time = arguments.seconds("seconds", seconds, zero=True)

    def pick_time(self, seconds: float) -> None:
        """Set how long the pick signal is high while a part leaves."""
        self._pick_time = arguments.seconds("seconds", seconds, zero=True)

    def signal(self, state: str) -> None:
        """Raise the pick signal (on), or lower it (off)."""
        self.sim.set_pick_signal(_is_on(state))

    def camera(self, state: str) -> None:
        """Put the camera online (on), or offline (off)."""
        self.sim.online = _is_on(state)

    def cell(self, name: str, value: float | str) -> None:
        """Put a number or a word into a cell or tag. The word ERR makes it a failed cell."""
        self.sim.cells[str(name)] = "#ERR" if value == "ERR" else value  # A # begins a comment.


def control_of(sim: Simulator) -> SceneControl:
    """Return the control that fits `sim`."""
    if isinstance(sim, MechMindSim):
        return MechMindControl(sim)
    if isinstance(sim, AlignPlusSim):
        return AlignPlusControl(sim)
    assert isinstance(sim, FeedWareSim)
    return FeedWareControl(sim)


def _words(line: str) -> list[str]:
    return line.partition("#")[0].split()


def _call(key: str, action: Callable[..., object], words: list[str]) -> object:
    """Call `action` with values such as `1002` and `on=102`."""
    values = [_value(word) for word in words if "=" not in word]
    pairs = [word.split("=", 1) for word in words if "=" in word]
    named = {name.lower(): _value(text) for name, text in pairs}
    if len(named) < len(pairs):
        raise ValueError("a name is given twice")
    try:
        inspect.signature(action).bind(*values, **named)
    except TypeError:
        raise ValueError(f"the line must read: {_usage(key, action)}") from None
    return action(*values, **named)


def _value(word: str) -> int | float | str:
    if not _NUMBER.fullmatch(word):
        return word
    return int(word) if word.lstrip("+-").isdecimal() else float(word)


def _usage(key: str, action: Callable[..., object]) -> str:
    words = [key]
    for name, entry in inspect.signature(action).parameters.items():
        word = f"{name}=" if entry.kind is entry.KEYWORD_ONLY else name.upper()
        words.append(word if entry.default is entry.empty else f"[{word}]")
    return " ".join(words)


def _summary(action: Callable[..., object]) -> str:
    return str(inspect.getdoc(action)).splitlines()[0]


def _checked(count: int) -> int:
    return arguments.integer("count", count, 0, _MOST_PARTS)


def _is_on(state: str) -> bool:
    return arguments.choice("state", state, ("on", "off")) == "on"

"""The lines that set up `visionclient sim`. A file, the flags and the terminal all give these."""

from __future__ import annotations

import contextlib
import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic
from typing import Any, Literal

from .._values import arguments
from .._values.files import read_text
from ..geometry import Pose2D
from ..sim import AlignPlusSim, FeedWareSim, MechMindSim
from ..sim.mechmind import Move, Part, Project, VizProject
from ..sim.mechmind.scene import plan_pick, scatter

_FIRST_LINE = "scene_version 1"
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
#: A comment, a text in quotes that could not stand without them, or a word.
_WORD = re.compile(r'#.*|"(?=[^"\s#]*[\s#]|")[^"]*"|[^\s#]+')
_MAX_FILE = 16 << 20
_MOST_PARTS = 100_000
_MOST_PARTS_IN_A_FILE = 1_000_000  # A short line can ask for many parts.
_MOST_PROJECTS = 1000
_KEYS_THAT_SEND = ("disconnect", "notify", "thaw")


class SceneControl(ABC):
    """Changes a simulator by lines such as `parts 5`. Each of `keys` is the name of a method."""

    keys: tuple[str, ...] = ("parts", "part", "pick", "leave", "run_time", "noise", "fault")
    keys += ("disconnect", "show", "help")
    fault_kinds: tuple[str, ...] = (
        "status",
        "delay",
        "silence",
        "split",
        "corrupt",
        "drop",
        "restart",
        "clear",
    )
    sim: MechMindSim | AlignPlusSim | FeedWareSim
    _leaving = "none"
    _parts_made = 0

    def load(self, path: str) -> None:
        """Apply each line of a file. Raises ValueError with the file, the line and the key.

        The file may have 16 MiB, and its `parts` lines may make a million parts in all.
        """
        numbered = enumerate(read_text(path, _MAX_FILE).split("\n"), 1)
        lines = [(number, line) for number, line in numbered if _words(line)]
        if not lines or " ".join(_words(lines[0][1])).lower() != _FIRST_LINE:
            raise ValueError(
                f"{path}: scene_version: the file must begin with the line '{_FIRST_LINE}'. "
                "This version of visionclient reads no other."
            )
        for number, line in lines[1:]:
            try:
                self.apply(line)
                if self._parts_made > _MOST_PARTS_IN_A_FILE:
                    raise ValueError(f"parts: a file may make {_MOST_PARTS_IN_A_FILE:,} in all")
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
                key = f"fault {kind}"
                action = self.fault(kind)
                del words[0]
            elif key == "cell" and len(words) > 2:  # A text with spaces needs no quotes.
                words[1:] = ['"' + " ".join(words[1:]) + '"']
            # Nothing may be sent under the simulator's lock, or two threads could wait forever.
            with contextlib.nullcontext() if key in _KEYS_THAT_SEND else self.sim.lock:
                answer = _call(key, action, words)
        except (ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise ValueError(f"{key}: {error}") from None
        return answer if isinstance(answer, str) else ""

    def tick(self) -> None:  # noqa: B027 - only feedWare needs it
        """Do what is due by the clock."""

    @abstractmethod
    def _count(self) -> int:
        """Return how many parts there are."""

    @abstractmethod
    def _fill(self, count: int) -> None:
        """Replace the parts with `count` new ones."""

    def parts(self, count: int) -> None:
        """Replace the parts with this many."""
        self._fill(_checked(count))
        self._parts_made += count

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
        waiting = ", ".join(self.sim.faults.waiting()) or "none"
        return f"Parts: {self._count()}. Faults still to come: {waiting}."

    def help(self) -> str:
        """Show this list."""
        methods = {key: getattr(self, key) for key in self.keys}
        lines = [f"{_usage(key, method):26} {_summary(method)}" for key, method in methods.items()]
        return "\n".join([*lines, f"The kinds of fault are {', '.join(self.fault_kinds)}."])


class MechMindControl(SceneControl):
    """The lines `project`, `recipe` and `viz` choose what the lines after them change."""

    sim: MechMindSim

    def __init__(self, sim: MechMindSim) -> None:
        self.sim = sim
        self.keys += ("project", "page_size", "camera", "notify", "freeze", "thaw")
        self.keys += ("recipe", "viz", "waypoint", "path", "outputs", "branch", "index")
        self.fault_kinds += ("zeros",)
        if sim.hex_size is not None:
            self.keys += ("hex_size",)
        if sim.wire in ("modbus", "melsec"):
            self.fault_kinds += ("exception",)
        self.notify = sim.notify
        self.freeze = sim.freeze
        self.thaw = sim.thaw
        self._number = 1
        self._recipe = 0
        self._is_viz = False

    @property
    def _project(self) -> Project:
        return self.sim.projects[self._number]

    @property
    def _planner(self) -> Project | VizProject:
        return self.sim.viz if self._is_viz else self._project

    @property
    def _parts(self) -> list[Part]:
        own = self._project.recipes.get(self._recipe)
        return self._project.parts if own is None else own

    def _count(self) -> int:
        return len(self._parts)

    def _fill(self, count: int) -> None:
        self._parts[:] = scatter(count)

    def project(self, number: int) -> None:
        """Make the next lines apply to this project. A new one has no parts."""
        arguments.integer("number", number, 1)
        if number not in self.sim.projects and len(self.sim.projects) >= _MOST_PROJECTS:
            raise ValueError(f"there is room for {_MOST_PROJECTS:,} projects")
        self.sim.projects.setdefault(number, Project(run_time=self.sim.viz.run_time))
        self._number = number
        self._recipe = 0
        self._is_viz = False

    def recipe(self, number: int) -> None:
        """Give this recipe parts of its own, from the next lines. 0 goes back to the project's."""
        self._recipe = arguments.integer("number", number, 0)
        if number and self._project.recipes.get(number) is None:
            self._project.recipes[number] = []

    def viz(self) -> None:
        """Make the next lines about the path and the outputs apply to Mech-Viz."""
        self._is_viz = True

    def part(
        self,
        x: float,
        y: float,
        z: float,
        a: float,
        b: float,
        c: float,
        *,
        label: int = 0,
        tool: int = 0,
        custom: float | str = "",
    ) -> None:
        """Add a part, in mm and degrees. Its custom data is written as 1.5,2,3."""
        self._parts.append(Part((x, y, z, a, b, c), label, tool, custom=_numbers("custom", custom)))

    def waypoint(
        self,
        x: float,
        y: float,
        z: float,
        a: float,
        b: float,
        c: float,
        *,
        pick: str = "no",
        motion: Literal["joint", "linear"] = "joint",
        speed: int = 100,
        label: int = 0,
        tool: int = 0,
        joints: str = "",
        custom: float | str = "",
    ) -> None:
        """Add a waypoint to a fixed path. pick=yes makes it the Vision Move."""
        pose = x, y, z, a, b, c
        move = Move(
            pose,
            _numbers("joints", joints) or plan_pick(Part(pose), None)[1].joints,
            label=label,
            tool_id=tool,
            speed=speed,
            motion=arguments.choice("motion", motion, ("joint", "linear")),
            is_pick=arguments.choice("pick", pick, ("yes", "no")) == "yes",
            custom=_numbers("custom", custom),
        )
        if self._planner.path is None:
            self._planner.path = []
        self._planner.path.append(move)

    def path(self, clear: str) -> None:
        """Drop the fixed path, so that a path is planned for the first part again."""
        arguments.choice("the word after path", clear, ("clear",))
        self._planner.path = None

    def outputs(self, *rounds: int | str) -> None:
        """Set the outputs to switch on, with one word for each pick, such as: outputs 1,3 2,4"""
        self._planner.outputs = [
            [arguments.integer("an output", output, 0, 999) for output in _numbers("outputs", one)]
            for one in rounds
        ]

    def pick(self, count: int = 1) -> None:
        """Take the first parts away."""
        del self._parts[: _checked(count)]

    def leave(self, which: str) -> None:
        super().leave(which)
        self.sim.picks_per_run = {"none": 0, "first": 1, "all": None}[which]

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
        self.sim.hex_size = size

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
        self._parts = [sim.part_offset] if sim.part_offset else []
        self._part_id: str | None = None
        sim.before_find = self._find

    def _count(self) -> int:
        return len(self._parts)

    def _find(self, part_id: str) -> None:
        if self._leaving != "none" and self._part_id not in (None, part_id):
            self.pick()
        self._part_id = part_id

    def _fill(self, count: int) -> None:
        """The offsets are spread within 2 mm and 1 degree, and are always the same."""
        self._parts = []
        for number in range(count):
            x = (number * 7 + 35) % 41 / 10 - 2
            y = (number * 11 + 12) % 41 / 10 - 2
            theta = (number + 16) % 21 / 10 - 1
            self._parts.append(Pose2D(x, y, theta))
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
        self.keys += ("pick_time", "signal", "camera", "cell", "banner_gap", "fail_feeder")
        self.fail_feeder = sim.fail_feeder
        self._pick_time = 1.0
        self._is_offered = False
        self._pick_ends: float | None = None
        sim.on_traffic = self._watch

    def _count(self) -> int:
        return len(self.sim.parts)

    def _watch(self, direction: str, data: bytes) -> None:
        # After a pick, the cell holds the old part until the next image. That is no new offer.
        has_position = direction == "out" and b"Pick;" in data
        if has_position and self._leaving != "none" and self.sim.offers_a_part:
            self._is_offered = True

    def tick(self) -> None:
        if self._pick_ends is None and self._is_offered:
            self.sim.set_pick_signal(True)
            self._pick_ends = monotonic() + self._pick_time
        elif self._pick_ends is not None and monotonic() >= self._pick_ends:
            with self.sim.lock:
                self._pick_ends = None
                self._is_offered = False
                self.sim.set_pick_signal(False)

    def _fill(self, count: int) -> None:
        self.sim.fill(count)

    def part(self, x: float, y: float, theta: float) -> None:
        """Add a part, in mm and degrees."""
        self.sim.parts.append(Pose2D(*arguments.numbers("the position", (x, y, theta), 3)))

    def pick(self, count: int = 1) -> None:
        """Take the first parts away."""
        del self.sim.parts[: _checked(count)]

    def run_time(self, seconds: float) -> None:
        """Set how long the recognition takes after a pick."""
        self.sim.recognition_time = arguments.seconds("seconds", seconds, zero=True)

    def pick_time(self, seconds: float) -> None:
        """Set how long the pick signal is high while a part leaves."""
        self._pick_time = arguments.seconds("seconds", seconds, zero=True)

    def banner_gap(self, seconds: float) -> None:
        """Set the pause between the greeting and the first prompt. With 0 they come together."""
        self.sim.banner_gap = seconds

    def signal(self, state: str) -> None:
        """Raise the pick signal (on), or lower it (off)."""
        self.sim.set_pick_signal(_is_on(state))

    def camera(self, state: str) -> None:
        """Put the camera online (on), or offline (off)."""
        self.sim.online = _is_on(state)

    def cell(self, name: str, value: float | str) -> None:
        """Put a number or a text into a cell or tag. The word ERR makes it a failed cell."""
        self.sim.cells[str(name)] = "#ERR" if value == "ERR" else value  # A # begins a comment.


def control_of(sim: MechMindSim | AlignPlusSim | FeedWareSim) -> SceneControl:
    """Return the control that fits `sim`."""
    if isinstance(sim, MechMindSim):
        return MechMindControl(sim)
    if isinstance(sim, AlignPlusSim):
        return AlignPlusControl(sim)
    return FeedWareControl(sim)


def _words(line: str) -> list[str]:
    return [word for word in _WORD.findall(line) if not word.startswith("#")]


def _is_quoted(word: str) -> bool:
    """Quotes round a single plain word are a part of that word."""
    needs_quotes = word == '""' or re.search(r"[\s#]", word) is not None
    return needs_quotes and word.startswith('"') and word.endswith('"')


def _call(key: str, action: Callable[..., object], words: list[str]) -> object:
    """Call `action` with values such as `1002` and `on=102`."""
    values = []
    named = {}
    for word in words:
        name, has_name, text = word.partition("=")
        if _is_quoted(word) or not has_name:
            values.append(_value(word))
        elif name.lower() in named:
            raise ValueError("a name is given twice")
        else:
            named[name.lower()] = _value(text)
    try:
        inspect.signature(action).bind(*values, **named)
    except TypeError:
        raise ValueError(f"the line must read: {_usage(key, action)}") from None
    return action(*values, **named)


def _value(word: str) -> int | float | str:
    if _is_quoted(word):
        return word[1:-1]
    if not _NUMBER.fullmatch(word):
        return word
    return int(word) if word.lstrip("+-").isdecimal() else float(word)


def _numbers(name: str, written: float | str) -> tuple[Any, ...]:
    """Read numbers that are joined by commas."""
    if not isinstance(written, str):
        return (written,)
    values = tuple(_value(word) for word in written.split(",")) if written else ()
    if any(isinstance(value, str) for value in values):
        raise ValueError(f"{name} must be numbers joined by commas, not {written[:40]!r}")
    return values


def _usage(key: str, action: Callable[..., object]) -> str:
    words = [key]
    for name, entry in inspect.signature(action).parameters.items():
        word = f"{name}=" if entry.kind is entry.KEYWORD_ONLY else name.upper()
        if entry.kind is entry.VAR_POSITIONAL:
            word += " ..."
        words.append(word if entry.default is entry.empty else f"[{word}]")
    return " ".join(words)


def _summary(action: Callable[..., object]) -> str:
    return str(inspect.getdoc(action)).splitlines()[0]


def _checked(count: int) -> int:
    return arguments.integer("count", count, 0, _MOST_PARTS)


def _is_on(state: str) -> bool:
    return arguments.choice("state", state, ("on", "off")) == "on"

"""Which faults the explorer tries, and at which steps of a program's conversation."""

from __future__ import annotations

import math
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from time import monotonic, process_time
from typing import Literal, NamedTuple

from .. import alignplus, insight, mechmind
from .._values.status import Status
from ..errors import Busy
from ..sim import AlignPlusSim, Command, FeedWareSim, MechMindSim
from ..sim.base import Simulator
from ..sim.faults import Fault, Restart

#: Behind these wires the link stays up while the vision system restarts.
_LINK_OUTLASTS_DEVICE = ("s7", "s7_server", "melsec", "image")
#: One status of the standard interface for each failure that an adapter can report.
_ADAPTER_STATUSES = (1001, 1002, 1003, 1012, 2007, 3001)
#: The part of a camera's command that says what it is for, without the value that it sets.
_CAMERA_PURPOSE = re.compile(r"(GV|S[IFSR])([A-Z][0-9]{3}|\S+)|S[EWMO].*", re.IGNORECASE)
_STOP_FEEDER = "SIT0121"
_MOMENTS: tuple[Literal["before", "during", "after"], ...] = ("before", "during", "after")


class Step(NamedTuple):
    """A command of the conversation: the `number`th, counted from 1, with this `purpose`."""

    command: str
    purpose: str
    number: int

    def __str__(self) -> str:
        return f"{self.purpose} #{self.number}"


class Trial(NamedTuple):
    """A fault to try at a step."""

    step: Step
    name: str
    fault: Fault
    #: What it strikes from the step on.
    strikes: Literal["once", "this purpose", "everything"] = "once"
    #: Whether a client may have to wait out its timeout.
    is_slow: bool = False
    #: How many of a client's waits it leaves without an answer.
    timeouts: float = 0

    def __str__(self) -> str:
        return f"{self.step}: {self.name}"


class Conversation:
    """Listens to the commands that come to a simulator, and strikes them as `trial` says."""

    def __init__(self, sim: Simulator, trial: Trial | None) -> None:
        self.steps: list[Step] = []
        #: Whether the trial's step has come.
        self.is_reached = False
        #: The most seconds from one command to the next.
        self.longest_gap = 0.0
        #: This process's processor time when the last command came.
        self.last_cpu_time = process_time()
        self._sim = sim
        self._trial = trial
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._last_time = monotonic()
        self._struck_last_stop = False
        sim.faults.choose = self._choose

    @property
    def kept_feeder_from_stopping(self) -> bool:
        """Whether the fault has left the program no way to stop a feeder."""
        is_gone = self._trial is not None and self._trial.strikes == "everything"
        return self._struck_last_stop or (is_gone and self.is_reached)

    def note_time(self) -> None:
        """Note that the program has got further."""
        now = monotonic()
        if self.steps:  # Before the first command, the program may only be starting.
            self.longest_gap = max(self.longest_gap, now - self._last_time)
        self._last_time = now
        self.last_cpu_time = process_time()

    def _choose(self, command: Command, project: int | None) -> Fault | None:
        with self._lock:
            self.note_time()
            purpose = _purpose(self._sim, command, project)
            self._counts[purpose] += 1
            step = Step(command.name, purpose, self._counts[purpose])
            self.steps.append(step)
            fault = self._fault_at(step)
            if command.text.upper() == _STOP_FEEDER:
                self._struck_last_stop = fault is not None
            return fault

    def _fault_at(self, step: Step) -> Fault | None:
        trial = self._trial
        if trial is None:
            return None
        if step == trial.step:
            self.is_reached = True
            return trial.fault
        is_same = trial.strikes == "this purpose" and step.purpose == trial.step.purpose
        if self.is_reached and (is_same or trial.strikes == "everything"):
            return trial.fault
        return None


def first_and_last_rounds(steps: list[Step], rounds: int) -> list[Step]:
    """Return `steps` without the middle rounds of their loops.

    Two steps are rounds of one loop if they have the same purpose, and so have the steps before.
    """
    loops: dict[tuple[str, str], list[Step]] = defaultdict(list)
    before = ""
    for step in steps:
        loops[before, step.purpose].append(step)
        before = step.purpose
    kept = set()
    for loop in loops.values():
        kept.update(loop[:rounds])
        kept.add(loop[-1])
    return [step for step in steps if step in kept]


def trials_at(sim: Simulator, step: Step, short_timeout: float) -> Iterator[Trial]:
    """Yield each fault that can happen at a step. A slow one is tried with `short_timeout`."""
    wire = sim.wire if isinstance(sim, MechMindSim) else None
    # A client that stands in for the PLC does not see the device's link break. It only waits.
    is_unseen = wire == "s7_server"
    for when in _MOMENTS:
        lost = Trial(step, f"link lost {when}", Fault(drop=when))
        yield lost._replace(is_slow=True, timeouts=1) if is_unseen else lost
    yield Trial(step, "silence", Fault(silent=True), is_slow=True, timeouts=1)
    yield Trial(step, "garbage", Fault(corrupt=True), is_slow=True)
    if wire in _LINK_OUTLASTS_DEVICE:  # A real restart takes longer than a client waits.
        yield Trial(step, "restart", Restart(seconds=1.5 * short_timeout), is_slow=True, timeouts=1)
    else:
        yield Trial(step, "restart", Restart())
    gone = Trial(step, "link lost for good", Fault(drop="before"), "everything", is_slow=True)
    yield gone._replace(timeouts=math.inf) if is_unseen else gone
    kinds = set()
    for code, status in _statuses(sim, step.command).items():
        yield Trial(step, f"status {code}", Fault(status=code))
        if status.kind not in kinds:  # A program tells lasting faults apart by their class.
            kinds.add(status.kind)
            is_busy = issubclass(status.kind, Busy)
            name = f"status {code} for good"
            yield Trial(step, name, Fault(status=code), "this purpose", is_slow=is_busy)


def _statuses(sim: Simulator, command: str) -> Mapping[int, Status]:
    try:
        if isinstance(sim, FeedWareSim):
            return insight.status_table(command)
        if isinstance(sim, AlignPlusSim):
            return alignplus.status_table(command)
        if isinstance(sim, MechMindSim) and sim.wire == "adapter":
            table = mechmind.status_table()
            return {code: table[code] for code in _ADAPTER_STATUSES if command == "trigger"}
        if isinstance(sim, MechMindSim):
            return mechmind.status_table(int(command), version=sim.version)
    except ValueError:
        pass  # The program has sent a command that the device does not have.
    return {}


def _purpose(sim: Simulator, command: Command, project: int | None) -> str:
    """Return a command without the values that change from round to round, such as a pose."""
    if isinstance(sim, FeedWareSim):
        match = _CAMERA_PURPOSE.match(command.text)
        return match[0] if match else command.name
    if isinstance(sim, AlignPlusSim):
        return ",".join(command.text.split(",")[:2])  # With its StepID.
    return command.name if project is None else f"{command.name},{project}"

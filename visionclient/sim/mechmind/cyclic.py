"""What the register map and the process image share: a device that looks at memory in cycles.

A command is a generator that yields whenever it has to wait, and each cycle resumes it once. So
the handshake and the heartbeat go on while a command waits, with no second thread.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, ClassVar

from ..faults import Fault, Restart
from . import messages
from .device import Job
from .faults import Zeros
from .messages import Reply, Value
from .system import Inside, System
from .wire import Wire

Steps = Generator[None, None, None]

#: Seconds between cycles while a command is at work, and while none is.
BUSY_POLL, IDLE_POLL = 0.001, 0.005
#: What a corrupt reply has in place of a status.
NO_STATUS = -1
#: With `quick_heartbeat`, the period for a new client. It lasts until a command, or for this long.
_QUICK_PERIOD, _GREETING_TIME = 0.004, 0.5

#: The parameters that each command takes from memory, in the order of its ASCII form.
_PARAMETERS = {
    101: ("project", "count", "pose_type", "robot"),
    102: ("project",),
    103: ("project", "recipe"),
    105: ("project", "pose_type"),
    106: ("project", "sections"),
    201: ("pose_type", "robot"),
    202: (),
    203: ("branch_step", "exit"),
    204: ("index_step", "index"),
    205: ("pose_type",),
    206: ("sections",),
    501: ("project", "dimensions"),
    502: ("external_pose",),
    901: (),
}


class CyclicWire(Wire):
    #: Commands that only this wire has, with their parameters.
    extra: ClassVar[Mapping[int, tuple[str, ...]]] = {}
    #: Whether traffic is shown in its ASCII form, for want of frames that say anything.
    narrates = True

    def __init__(self, sim: System, inside: Inside) -> None:
        super().__init__(sim, inside)
        self.work: Steps | None = None
        self._heartbeat = 0
        self._back_at = 0.0
        self._flipped = self.last_work = time.monotonic()
        self._raised: dict[str, float] = {}
        self._quick_until = math.inf  # Not every wire can tell when its first client comes.

    @property
    def settings(self) -> dict[str, Any]:
        return {"version": self.sim.version}

    def greet(self) -> None:
        """Note a new client, which may wait for the heartbeat to change before it writes."""
        self._quick_until = time.monotonic() + _GREETING_TIME

    def heartbeat(self) -> int:
        now = time.monotonic()
        period = self.sim.heartbeat_period
        if self.sim.quick_heartbeat and now < self._quick_until:
            period = min(period, _QUICK_PERIOD)
        if now >= max(self._flipped + period, self._back_at):
            self._heartbeat = 1 - self._heartbeat
            self._flipped = now
        return self._heartbeat

    def advance(self) -> None:
        """Let the command at work go on until it has to wait."""
        work, self.work = self.work, None
        if work:
            self.last_work = time.monotonic()
            if next(work, True) is None:
                self.work = work

    def restart(self, fault: Restart) -> Steps:
        """Stand still, and come back with no results and the first recipe."""
        self._back_at = time.monotonic() + fault.seconds
        with self.sim.lock:
            self.device.forget()
        yield from pause(fault.seconds)

    def next_message(self) -> int:
        with self.sim.lock:
            return self.device.notifications.popleft()[1] if self.device.notifications else 0

    def overdue(self, name: str, raised: object) -> bool:
        """Tell, once and between commands, that a signal was not reset in time."""
        now = time.monotonic()
        if not raised:
            self._raised.pop(name, None)
        elif (
            now - self._raised.setdefault(name, now) > self.sim.acknowledge_limit and not self.work
        ):
            self._raised[name] = math.inf
            return True
        return False

    def request(self, values: Mapping[str, Sequence[Any]]) -> list[str]:
        """Return the ASCII fields of the command that memory holds."""
        (command,), (pose_type,) = values["command"], values["pose_type"]
        both = [*values["joints"], *values["flange"]]
        robot = both[: messages.pose_length(command, pose_type, self.device.version)]
        if command in (101, 201) and pose_type == 0:
            robot = [0] * 6
        elif (command, pose_type) == (101, 2):
            robot = list(values["flange"])
        sections = values["sections"] if self.device.version.has("sections") else []
        named = {**values, "robot": robot, "sections": sections}
        names = {**_PARAMETERS, **self.extra}.get(command, ())
        return messages.to_fields([command, *(value for name in names for value in named[name])])

    def job(self, fields: list[str]) -> Job:
        command = int(fields[0])
        if command not in _PARAMETERS and command not in self.extra:
            return Reply(messages.ILLEGAL)
        if command == 901:
            return self.device.status(flags=False)
        if command == 999:
            return self.device.clear()
        return (yield from self.device.run(fields))

    def result(self, fields: list[str], fault: Fault) -> Generator[None, None, Reply]:
        """Run a command, and return its reply once that is due."""
        self._quick_until = 0.0
        self._narrate("in", fields)
        if fault.status is None:
            reply = yield from self._run(fields)
        else:
            reply = Reply(fault.status)
        if isinstance(fault, Zeros):
            reply = reply.zeroed(int(fields[0]))
        yield from pause(self.sim.result_delay + fault.delay)
        while fault.gate and not fault.gate.is_set():
            yield
        if not fault.silent:
            self._narrate("out", reply.fields(int(fields[0])))
        return reply

    def _run(self, fields: list[str]) -> Generator[None, None, Reply]:
        job = self.job(fields)
        first = True
        while True:
            with self.sim.lock:
                if first:
                    self.inside.ran(messages.as_command(fields))
                try:
                    next(job)
                except StopIteration as end:
                    self.sim.lock.notify_all()
                    reply: Reply = end.value
                    return reply
            first = False
            yield

    def _narrate(self, direction: str, fields: Sequence[Value]) -> None:
        if self.narrates and self.sim.on_traffic:
            self.inside.watch(direction, ",".join(map(str, fields)).encode())


def pause(seconds: float) -> Steps:
    yield from until(lambda: False, seconds)


def until(condition: Callable[[], object], seconds: float) -> Generator[None, None, bool]:
    """Wait for `condition`, and tell whether it came in time."""
    limit = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= limit:
            return False
        yield
    return True

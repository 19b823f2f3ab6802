"""What the camera asks of the job that it has loaded."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

import attrs

from ...geometry import Pose2D
from .cells import Cell, Value
from .clock import Clock
from .station import Station

T = TypeVar("T")

TASK = "L000"
_OBJECTIONS_KEPT = 1000


def keep(log: list[T], entry: T, limit: int = 100_000) -> None:
    """Append to a log that must not grow without end."""
    log.append(entry)
    del log[:-limit]


@attrs.frozen
class Firmware:
    """What the camera gives a job to work with, beside the settings that users see."""

    clock: Clock
    #: The values that `FeedWareSim.force` has put in the place of some cells.
    forced: Mapping[str, Value]
    take_image: Callable[[], None]
    with_noise: Callable[[Pose2D], Pose2D]
    #: Has the port send the stream's next line.
    stream_is_due: Callable[[], None]


class Job:
    """A job without feedWare, and the base of those with it. Calls hold the simulator's lock."""

    streaming = False

    def __init__(self, sim: Station, firmware: Firmware) -> None:
        self.sim = sim
        self._firmware = firmware
        self._clock = firmware.clock
        self.cells: dict[str, Cell] = {}
        self._blocked: dict[str, tuple[float, Callable[[], None]]] = {}

    @property
    def automatic(self) -> bool:
        return False

    @property
    def has_offer(self) -> bool:
        """Whether a part is on offer that has not been picked."""
        return False

    @property
    def is_purging(self) -> bool:
        """Whether a purge is under way."""
        return False

    def gripped(self) -> None:
        """Note that the robot has said which part it takes."""

    def go_online(self, init_time: float) -> None:
        """Start to initialise."""

    def go_offline(self) -> None:
        """Give up whatever was under way."""
        self._clock.clear()
        self._blocked.clear()

    def read(self, name: str) -> Value:
        """Return what GV finds in a cell. An empty cell holds empty text."""
        cell = self.sim.cells.find(name)
        return self._firmware.forced.get(name, cell.value if cell else "")

    def written(self, name: str, before: Value) -> None:
        """React to a Set command that has stored its value."""

    def event(self, number: int, message: str | None) -> None:
        """React to SE or SW, or to SM with its `message`."""

    def stream_line(self) -> str | None:
        """Return the line that the stream would carry now, if any."""
        return None

    def signal_fell(self) -> None:
        """Take up what the pick signal has held back."""
        blocked, self._blocked = self._blocked, {}
        for name, (seconds, action) in blocked.items():
            self._work(name, seconds, action)

    def _work(self, name: str, seconds: float, action: Callable[[], None]) -> None:
        """Spend `seconds` on a motion or an image, which cannot end while the signal is high."""

        def end() -> None:
            if self.sim.pick_signal:
                self._blocked[name] = (seconds, action)
            else:
                action()

        self._blocked.pop(name, None)
        self._clock.after(name, seconds, end)

    def _abandon(self, name: str) -> None:
        self._blocked.pop(name, None)
        self._clock.cancel(name)

    def _show(self, name: str, value: Value) -> None:
        self.cells[name].value = value

    def _object(self, objection: str) -> None:
        keep(self.sim.objections, objection, _OBJECTIONS_KEPT)

"""The calibration job: it leads the robot through a point, and objects to a step out of order."""

from __future__ import annotations

from collections import deque

from ...geometry import Pose2D
from .cells import Cell, Value
from .job import TASK, Firmware, Job
from .station import Station

_READY, _POINT, _LOCK, _X, _Y = "M023", "M018", "H000", "P000", "Q000"
_START, _SAVE = 1, 2


class Calibration(Job):
    """Records where the robot has put the calibration part, one point at a time."""

    def __init__(self, sim: Station, firmware: Firmware) -> None:
        super().__init__(sim, firmware)
        self.cells = {
            TASK: Cell("NoPart", writable=False),
            _READY: Cell(0.0, writable=False),
            _POINT: Cell(0, limits=(0, 3)),
            _LOCK: Cell(0, limits=(0, 1)),
            _X: Cell(0.0),
            _Y: Cell(0.0),
        }
        #: The point under way, from 1 to 4.
        self._point: int | None = None
        #: Its steps that are not done: an angle to place the part at, or None to put it back.
        self._steps: deque[float | None] = deque()
        self._placed: list[Pose2D] = []
        self._coordinates: dict[str, float] = {}
        self._task_is_open = self._failed = self._has_data = False

    def go_online(self, init_time: float) -> None:
        self._show(_READY, 0.0)
        self._clock.after("ready", init_time, lambda: self._show(_READY, 1.0))

    def go_offline(self) -> None:
        super().go_offline()
        self._end("NoPart")

    def event(self, number: int, message: str | None) -> None:
        if number == _START:
            self._start()
        elif number == _SAVE:
            self._save()

    def written(self, name: str, before: Value) -> None:
        value = self.cells[name].value if name in self.cells else before
        if self._failed:
            return  # The first objection names the cause, and more would bury it.
        if name == _POINT and self._point and value != before:
            self._fail(f"Another point was selected while point {self._point} was under way.")
        elif name in (_X, _Y) and not self._locked:
            self._fail(f"{name} was written while the trigger was not locked.")
        elif name in (_X, _Y):
            self._coordinates[name] = float(value)
        elif name == _LOCK and value and not self._task_is_open:
            self._fail("The trigger was locked while the camera had no new task for the robot.")
        elif name == _LOCK and not value and self._task_is_open:
            self._unlock(was_locked=bool(before))

    @property
    def _locked(self) -> bool:
        return bool(self.cells[_LOCK].value)

    def _start(self) -> None:
        if self.read(_READY) != 1:
            self._fail("A point was started before the job had initialised.")
        elif self._point:
            self._fail(f"A point was started while point {self._point} was under way.")
        elif self._locked:
            self._fail("A point was started while the trigger was locked.")
        else:
            self._point = int(self.cells[_POINT].value) + 1
            self._failed = False
            self._placed = []
            self._steps = deque()
            for angle in self.sim.angles:
                self._steps.extend([angle] if self.sim.centred else [angle, None])
            if self.sim.centred:
                self._steps.append(None)
            self.sim.calibration.pop(self._point, None)
            self._show(TASK, "NoPart")
            self._work("image", self.sim.recognition_time, self._lead)

    def _lead(self) -> None:
        """Give the next task, or end the point."""
        assert self._point
        if not self._steps:
            self.sim.calibration[self._point] = self._placed
            self._has_data = True
            self._end("NoPart")
            return
        angle = self._steps[0]
        label = self._point - 1 + self.sim.count_from
        self._show(TASK, "CalibZur" if angle is None else f"Calib{label};C{angle:07.3f}")
        self._task_is_open = True
        self._coordinates = {}

    def _unlock(self, was_locked: bool) -> None:
        angle = self._steps[0]
        task = self.cells[TASK].value
        missing = [name for name in (_X, _Y) if angle is not None and name not in self._coordinates]
        if not was_locked:
            self._fail(f"{task} was reported done, but the trigger had not been locked for it.")
            return
        if missing:
            self._fail(f"{task} was reported done without {' and '.join(missing)}.")
            return
        if angle is not None:
            self._placed.append(Pose2D(self._coordinates[_X], self._coordinates[_Y], angle))
        self._steps.popleft()
        self._task_is_open = False
        if self.sim.no_part_between:
            self._show(TASK, "NoPart")
        if self.sim.no_part_between and not self._steps:
            self._lead()  # The robot cannot tell this NoPart from the one that ends the point.
        else:
            self._work("image", self.sim.recognition_time, self._lead)

    def _save(self) -> None:
        self.sim.saves += 1
        if self._point:
            self._fail(f"The calibration was saved while point {self._point} was under way.")
        elif self._failed:
            self._fail("The calibration was saved after a point had failed.")
        elif not self._has_data:
            self._fail("The calibration was saved before any point had been recorded.")

    def _fail(self, objection: str) -> None:
        self._object(objection)
        self._failed = True
        self._end("ERROR")

    def _end(self, task: str) -> None:
        self._abandon("image")
        self._point = None
        self._task_is_open = False
        self._show(TASK, task)

"""Robot-to-camera calibration, in which the camera leads and the robot follows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from time import monotonic
from typing import Protocol, TypeVar

from .. import accuracy
from .._core.callbacks import require_done
from .._values import arguments
from ..errors import CalibrationFailed, ProtocolError, Unsafe
from ..geometry import Numbers
from ..progress import Report
from . import codec
from .arm import Reservation
from .codec import CALIBRATION_STATE, NO_PART, PUT_BACK, TASK_CELL
from .results import Calibration, Placement
from .state_file import StatePath
from .station import FeederStation, JobChange

T = TypeVar("T")

_MAX_PLACEMENTS = 1000
_ONE_PLACE = 2.0  # mm. No feeder is so small that two of its points are nearer.
_LEAST_PAUSE = 0.25  # Seconds for the camera to replace an old task, where `settle` is 0.
_POINT, _LOCK, _X, _Y = "M018", "H000", "P000", "Q000"
_START, _SAVE = 1, 2  # Soft events.


class Robot(Protocol):
    """What `FeedWare.calibrate` needs. Each method returns once the arm is out of view."""

    def place(self, point: int, angle: float, /) -> Numbers:
        """Put the part on `point` (1 to 4), turned by `angle` degrees; return its (x, y) in mm."""

    def put_back(self) -> object:
        """Take the part back to its nest."""


class FeederCalibration:
    """One calibration. `wait` is how long the camera may take over a state or a task."""

    def __init__(
        self,
        station: FeederStation,
        place: Callable[[int, float], Numbers],
        put_back: Callable[[], object],
        angles: int,
        wait: float,
        report: Report,
    ) -> None:
        self._station = station
        self._robot_place = place
        self._robot_put_back = put_back
        self._angles = angles
        self._wait = wait
        self._report = report
        self._placed: list[Placement] = []
        #: The camera's number for point 1, which its first task shows.
        self._first_number: int | None = None
        #: Whether the camera has shown NoPart between two tasks of a point.
        self._shows_gaps = False
        self._is_moving = False
        self._part_is_out = False

    def run(self, job: str | int, points: list[int], state_file: StatePath) -> Calibration:
        """Calibrate each point, and save once all have succeeded."""
        station = self._station
        with station.session.turn("calibrate"), Reservation(station.arm) as reservation:
            station.require_clear(reservation, "calibrate", None, state_file)
            station.arm.prove_writable()
            if station.feeder_may_be_running:
                station.stop()
                station.arm.require_no_pick("calibrate")  # One may have started just before.
            with JobChange(station.camera, station.session) as change:
                station.load(job)
                change.go_online()
                station.await_ready((CALIBRATION_STATE,), self._wait)
                try:
                    self._follow_all(points)
                    _require_an_area(self._placed)
                except BaseException as error:
                    accuracy.tell_of_interruption(error, self._advice())
                    raise
                station.camera.trigger(_SAVE, wait=False)
        return Calibration(tuple(self._placed))

    def _follow_all(self, points: list[int]) -> None:
        camera = self._station.camera
        for point in points:
            camera.set_int(_POINT, point - 1)
            camera.trigger(_START, wait=False)
            self._follow(point, len(points) * self._angles)

    def _advice(self) -> str:
        """Say how to go on after an interruption. The arm began with the part in its nest."""
        steps = ["Nothing was saved."]
        if self._is_moving:
            steps.append("Move the arm out of the feeder, and call confirm_arm_clear().")
        if self._is_moving or self._part_is_out:
            steps.append("Put the calibration part back into its nest, where the arm began.")
        steps.append("The next calibrate() reloads the job, and restarts each point.")
        return " ".join(steps)

    def _follow(self, point: int, total: int) -> None:
        camera = self._station.camera
        last = NO_PART
        angles: set[float] = set()
        is_fresh = False  # A task that we saw appear is meant for us, and needs no watching.
        while True:
            may_end = last == PUT_BACK and len(angles) >= self._angles
            task = self._next_task(last, may_end, point)
            angle = None if task in (NO_PART, PUT_BACK) else self._angle(task, point)
            if not is_fresh and self._is_replaced(task, angle, point):
                is_fresh = True
                continue
            is_fresh = False
            if task == NO_PART:
                return
            camera.set_int(_LOCK, 1)  # If the robot raises, the image stays locked.
            if angle is None:
                self._move(self._robot_put_back, "robot.put_back")
                self._part_is_out = False
            else:
                self._first_number = codec.read_first_number(task, point)
                x, y = self._place(point, angle)
                camera.set_float(_X, x)
                camera.set_float(_Y, y)
            camera.set_int(_LOCK, 0)
            if angle is not None:
                angles.add(angle)
                done = len(self._placed)
                self._report(done, max(done, total), f"point {point} at {angle:g}°")
            last = task

    def _next_task(self, last: str, may_end: bool, point: int) -> str:
        """Two tasks in a row always differ. Until the point may end, NoPart only means "wait"."""
        for _ in self._station.polling(monotonic() + self._wait):
            task = self._task()
            if task != last and (may_end or task != NO_PART):
                return task
            if task == NO_PART and last != NO_PART:
                self._shows_gaps = True
        meaning = f"at point {point} the task has stayed {task!r} for {self._wait:g} s"
        hint = "Check that the camera recognises the part there, and that angles= fits the job."
        raise codec.condition(CalibrationFailed, f"GV{TASK_CELL}", meaning, hint)

    def _is_replaced(self, task: str, angle: float | None, point: int) -> bool:
        """Watch a task that may not be meant for us, and tell whether the camera replaces it."""
        station = self._station
        if task == NO_PART:  # The job may have more angles than `angles`, and only be looking.
            pause = station.settle if self._shows_gaps else 0
        elif self._placed or (angle == 0 and task.startswith(f"Calib{point};")):
            pause = 0
        else:  # The job may have been saved with this task, and still show it just after SE1.
            pause = station.settle or _LEAST_PAUSE
        if not pause:
            return False
        polls = station.polling(monotonic() + pause)
        return any(self._task() != task for _ in polls)

    def _task(self) -> str:
        """Read the task. Each move follows such a read, so none starts after a stop."""
        task = self._station.camera.get_value(TASK_CELL, lines=1).strip()
        self._station.give_way("the calibration")
        return task

    def _angle(self, task: str, point: int) -> float:
        try:
            if len(self._placed) >= _MAX_PLACEMENTS:
                raise ProtocolError(
                    f"The calibration has not ended after {_MAX_PLACEMENTS:,} moves."
                )
            return codec.read_angle(task, point, self._first_number)
        except ProtocolError as error:
            raise self._station.session.fail(error) from None

    def _place(self, point: int, angle: float) -> tuple[float, float]:
        where = self._move(lambda: self._robot_place(point, angle), "robot.place")
        self._part_is_out = True
        x, y = arguments.numbers("what robot.place returns", where, 2)
        self._require_apart(point, x, y)
        self._placed.append(Placement(point, angle, x, y))
        return x, y

    def _require_apart(self, point: int, x: float, y: float) -> None:
        """The camera believes whatever it is told, and would save a useless calibration."""
        for other in self._placed:
            mm = math.hypot(other.x - x, other.y - y)
            if other.point != point and mm < _ONE_PLACE:
                raise Unsafe(
                    f"The robot reports points {other.point} and {point} only {mm:.2f} mm apart. "
                    "Check that place() returns where the robot has just put the part, in mm."
                )

    def _move(self, move: Callable[[], T], name: str) -> T:
        """Return `move()`. The arm counts as inside while it runs, and after it if it fails."""
        self._station.session.waiter.check()
        self._station.arm.going_in()
        self._is_moving = True
        result = move()
        require_done(name, result)
        self._is_moving = False
        self._station.arm.is_out()
        return result


def _require_an_area(placed: list[Placement]) -> None:
    """Four points on one line say nothing about the direction across it."""
    places = list({each.point: (each.x, each.y) for each in placed}.values())
    if len(places) < 4:  # The camera keeps its other points, which we do not know.
        return
    start, end = max(itertools.combinations(places, 2), key=lambda pair: math.dist(*pair))
    along_x, along_y = end[0] - start[0], end[1] - start[1]
    crossings = [along_x * (y - start[1]) - along_y * (x - start[0]) for x, y in places]
    mm = max(map(abs, crossings)) / math.dist(start, end)
    if mm < _ONE_PLACE:
        raise Unsafe(
            f"The four points that the robot reports lie on one line, within {mm:.2f} mm. Teach "
            "them near the corners of the camera's view, and check that place() returns x and y."
        )

"""Hand-eye calibration: the loop of command 701 around the user's robot."""

from __future__ import annotations

import itertools
from typing import Any, Protocol

from .. import accuracy
from .._core.callbacks import require_done
from ..errors import ProtocolError, StatusError, Unreachable
from ..geometry import Joints, Limits, Pose
from ..progress import Report
from .commands import BEGIN, CALIBRATE, NOT_REACHED, REACHED, Kind, kind_code
from .driver import Driver
from .position import RobotPosition, position_reader, robot_method
from .results import Calibration, CalibrationPoint

MAX_CALIBRATION_POINTS = 1000
MIN_ROTATION = 5.0  # Degrees, about each of two axes.
_DO_NOT_SAVE = "Do not save this calibration in Mech-Vision."


class Robot(RobotPosition, Protocol):
    """What `MechMind.calibrate` needs of a robot, in mm and degrees: its position, and `move`."""

    def move(self, target: Any, /) -> object:
        """Move to a flange `Pose` or to `Joints`, and return at rest.

        Raise `Unreachable` to skip the point. Returning False ends the calibration with `Unsafe`.
        """


def calibrate(
    driver: Driver,
    robot: Robot,
    kind: Kind,
    settle: float,
    min_rotation: float,
    convention: str | None,
    report: Report,
) -> Calibration:
    """Report where the robot is, move to the point that comes back, and repeat until told."""
    run = _Run(driver, robot, kind, settle, convention)
    with driver.session.workflow("calibrate") as workflow:
        with driver.session.sequence("calibrate"):
            driver.session.open()
            joints, flange = run.read()
            try:
                run.follow(joints, flange, report)
            except BaseException as error:
                if isinstance(error, StatusError) and not run.has_begun:
                    raise  # No calibration was waiting.
                accuracy.tell_of_interruption(
                    error,
                    "Stop it in Mech-Vision, and start it there again before you call calibrate. "
                    f"The arm began at {flange}, with {joints}. Move it back there first, because "
                    "the points are laid out round its start.",
                )
                raise
        run.moves.require_travel(_DO_NOT_SAVE)
        advice = "Check that flange() gives degrees."
        if run.skipped:
            advice = f"{len(run.skipped)} points were out of reach, so begin at another pose."
        run.moves.require_rotation(min_rotation, f"{advice} {_DO_NOT_SAVE}")
        result = Calibration(tuple(run.visited), tuple(run.skipped), run.moves.deviations())
        workflow.result = result
    return result


class _Run:
    """The points of one calibration, and the robot that goes to them."""

    def __init__(
        self, driver: Driver, robot: Robot, kind: Kind, settle: float, convention: str | None
    ) -> None:
        self._driver = driver
        self._move = robot_method(robot, "move")
        self._kind = kind
        self._kind_code = kind_code(kind)
        self._settle = settle
        self.read = position_reader(robot)
        self.has_begun = False
        self.visited: list[CalibrationPoint] = []
        self.skipped: list[CalibrationPoint] = []
        self.moves = accuracy.CalibrationMoves("robot", convention)

    def follow(self, joints: Joints, flange: Pose, report: Report) -> None:
        """Go through all points. The last one is the way back to the start."""
        driver = self._driver
        state = BEGIN
        for done in itertools.count(1):
            fields = {"state": state, "flange": flange, "joints": joints, "kind": self._kind_code}
            is_last, point = driver.run(driver.request(CALIBRATE, fields))
            if not self.has_begun:
                self.has_begun = True
                driver.projects.note_calibration()
            if done > MAX_CALIBRATION_POINTS and not is_last:
                message = f"The calibration has not ended after {MAX_CALIBRATION_POINTS:,} points."
                raise driver.session.fail(ProtocolError(message))
            state, joints, flange = self._visit(point)
            outcome = "reached" if state == REACHED else "out of reach, skipped"
            report(done, done if is_last else None, outcome)
            if is_last:
                return

    def _visit(self, point: CalibrationPoint) -> tuple[int, Joints, Pose]:
        """Return what to report: whether the robot got there, and where it is."""
        target = point.joints if self._kind == "joints" else point.flange
        if self._driver.limits:
            check_limits(self._driver.limits, point)
        try:
            require_done("robot.move()", self._move(target))
        except Unreachable:
            self.skipped.append(point)
            return NOT_REACHED, *self.read()
        self._driver.session.pause(self._settle)
        joints, flange = self.read()
        if isinstance(target, Joints):
            self.moves.add_joints(target, joints, flange, point.flange)
        elif target is not None:
            self.moves.add(target, flange)
        self.visited.append(point)
        return REACHED, joints, flange


def check_limits(limits: Limits, point: CalibrationPoint) -> None:
    """TCP sends a point in both forms, and the process image in one. Either can be judged."""
    sent = [form for form in (point.flange, point.joints) if form is not None]
    judged = [form for form in sent if limits.can_judge(type(form))]
    for form in judged or sent:  # If the limits fit no form that was sent, `check` says so.
        limits.check(form)

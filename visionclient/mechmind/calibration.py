"""Hand-eye calibration: the loop of command 701 around the user's robot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from .. import accuracy
from .._core.callbacks import require_done
from ..errors import ProtocolError, Unreachable
from ..geometry import Joints, Limits
from ..progress import Report
from .commands import BEGIN, CALIBRATE, NOT_REACHED, REACHED, Kind, kind_code
from .position import RobotPosition, position_reader, robot_method
from .results import Calibration, CalibrationPoint

if TYPE_CHECKING:
    from .driver import Driver

MAX_CALIBRATION_POINTS = 1000
MIN_ROTATION = 5.0  # Degrees, about each of two axes.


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
    read, move = position_reader(robot), robot_method(robot, "move")
    visited: list[CalibrationPoint] = []
    skipped: list[CalibrationPoint] = []
    moves = accuracy.CalibrationMoves("robot", convention)
    code, state, finished = kind_code(kind), BEGIN, False
    with driver.session.sequence():
        joints, flange = read()
        while not finished:
            fields = {"state": state, "flange": flange, "joints": joints, "kind": code}
            finished, point = driver.run(driver.request(CALIBRATE, fields))
            done = len(visited) + len(skipped) + 1
            if done - finished > MAX_CALIBRATION_POINTS:
                message = f"The calibration has not ended after {MAX_CALIBRATION_POINTS:,} points."
                raise driver.session.fail(ProtocolError(message))
            target = point.joints if kind == "joints" else point.flange
            if driver.limits:
                check_limits(driver.limits, point)
            try:
                require_done("robot.move()", move(target))
            except Unreachable:
                state = NOT_REACHED
                skipped.append(point)
            else:
                state = REACHED
                visited.append(point)
                driver.session.pause(settle)
            joints, flange = read()
            if state == REACHED:
                if isinstance(target, Joints):
                    moves.add_joints(target, joints, flange, point.flange)
                else:
                    moves.add(target, flange)
            outcome = "reached" if state == REACHED else "out of reach, skipped"
            report(done, done if finished else None, outcome)
    moves.require_rotation(min_rotation, "Do not save this calibration in Mech-Vision.")
    return Calibration(tuple(visited), tuple(skipped), moves.deviations())


def check_limits(limits: Limits, point: CalibrationPoint) -> None:
    """TCP sends a point in both forms, and the process image in one. Either can be judged."""
    sent = [form for form in (point.flange, point.joints) if form is not None]
    judged = [form for form in sent if limits.can_judge(type(form))]
    for form in judged or sent:  # If the limits fit no form that was sent, `check` says so.
        limits.check(form)

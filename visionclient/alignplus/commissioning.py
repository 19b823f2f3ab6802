"""The workflows that set a station up: calibration and training."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import cast

from .. import accuracy
from .._core import callbacks
from .._core.journal import log
from .._values import arguments
from ..errors import CameraFault, DeviceTimeout, NothingFound, ProtocolError, StatusError
from ..geometry import Numbers, Pose2D, coerce
from ..progress import ProgressOption, Report, Reporting
from .codec import PROCESS_ONLY
from .commands import SingleCommands
from .motion import At, Move, brief, locator, mover, pose_reached, require_inside
from .requests import Step, Task, checked_timeout, encoded_id
from .results import Calibration
from .sender import Workflow
from .step_list import HAND_EYE

MAX_CALIBRATION_POINTS = 1000
MIN_ROTATION = 1.0  # Degrees. Many stages turn by only a few.

# The errors that one bad image can cause. A plain StatusError is a failure with no known reason.
_POINT_FAILURES = (NothingFound, CameraFault, DeviceTimeout, StatusError)

#: Sends one of a workflow's commands, given its key, its EncodedID and its pose.
_Send = Callable[[str, int, Pose2D | None], object]


class Commissioning(SingleCommands):
    """In each workflow, `timeout` is the seconds for each command, in place of the client's.

    A hand-eye calibration raises `Unsafe` if the stage has not gone where it was sent, or if the
    poses span less than `min_rotation` degrees. Give 0 for a stage that does not turn.
    """

    def calibrate_motion_guided(
        self,
        step: Task,
        poses: Iterable[Numbers],
        *,
        move: Move,
        at: Callable[[int], Numbers | None] | None = None,
        min_rotation: float = MIN_ROTATION,
        timeout: float | None = None,
        progress: ProgressOption = None,
    ) -> Calibration:
        """Calibrate hand to eye at the caller's `poses`: HEB, HE at each, HEE.

        `calibration_grid` makes the usual poses. Poses that turn too little or lie outside the
        client's `limits` are refused before the first move. HEE replaces the calibration, so it is
        not sent after any failure.

        A shuttling camera has several steps, and HE is sent for each of them at every pose. `at` is
        given the StepID, moves the camera there, and returns the stage's pose, or None if the stage
        has not moved.
        """
        steps = self._requests.steps(step, HAND_EYE)
        go = mover(move)
        if at is None and len(steps) > 1:
            raise ValueError(f"the steps {steps} need at=, a function that moves the camera")
        at = None if at is None else callbacks.checked("at", at)
        min_rotation = arguments.number("min_rotation", min_rotation)
        targets = self._checked_targets("poses", poses)
        accuracy.require_rotation(targets, min_rotation)
        moves = accuracy.CalibrationMoves("stage")
        reached: list[Pose2D] = []
        with (
            self._session.workflow("calibrate_motion_guided") as event,
            Reporting(progress, "Hand-eye calibration") as report,
            self._sender.workflow("calibrate_motion_guided", steps) as workflow,
            _Interruption(workflow) as interruption,
        ):
            send = self._set_up_sender(workflow, timeout)
            send("HEB", steps[-1] + PROCESS_ONLY, None)
            for target in targets:
                here = go(target)
                interruption.note(here)
                moves.add(target, here)
                for number in steps:
                    here = locator(at, otherwise=here)(number)
                    send("HE", encoded_id(number, steps), here)
                reached.append(here)
                report(len(reached), len(targets), brief(here))
            advice = "HEE was not sent, so AlignPlus has kept its calibration."
            accuracy.require_rotation(reached, min_rotation, advice=advice)
            send("HEE", steps[-1] + PROCESS_ONLY, None)
            event.result = result = Calibration(tuple(reached), moves.deviations())
        return result

    def calibrate_vision_guided(
        self,
        step: Step,
        *,
        move: Move,
        max_failures: int = 0,
        min_rotation: float = MIN_ROTATION,
        timeout: float | None = None,
        progress: ProgressOption = None,
    ) -> Calibration:
        """Calibrate hand to eye at poses that AlignPlus chooses: ACB, then AC until it is done.

        A pose outside the client's `limits` raises `OutOfBounds`, and the stage stays. AlignPlus
        does not say which point is its last. So if its own poses turn too little, that shows only
        after it has replaced its calibration.

        After a point that failed, AC is sent again from the same pose, up to `max_failures` times
        in the whole calibration. That is done after `NothingFound`, `CameraFault`, `DeviceTimeout`
        and a failure with no known reason. Any other error ends the calibration.
        """
        loop = self._requests.loop_step(step)
        go = mover(move)
        failures_left = arguments.integer("max_failures", max_failures, 0, MAX_CALIBRATION_POINTS)
        min_rotation = arguments.number("min_rotation", min_rotation)

        def next_target(send: _Send, here: Pose2D) -> Pose2D | None:
            nonlocal failures_left
            failure = None
            while True:
                try:
                    return cast("Pose2D | None", send("AC", loop, here))
                except StatusError as error:
                    if not failures_left or type(error) not in _POINT_FAILURES:
                        raise error from failure
                    log.warning("The calibration goes on after a failed point: %s", error.message)
                    failure = error
                    failures_left -= 1

        moves = accuracy.CalibrationMoves("stage")
        reached: list[Pose2D] = []
        with (
            self._session.workflow("calibrate_vision_guided") as event,
            Reporting(progress, "Hand-eye calibration") as report,
            self._sender.workflow("calibrate_vision_guided", [loop]) as workflow,
            _Interruption(workflow) as interruption,
        ):
            send = self._set_up_sender(workflow, timeout)
            target = cast("Pose2D | None", send("ACB", loop + PROCESS_ONLY, None))
            while target is not None:
                if len(reached) == MAX_CALIBRATION_POINTS:
                    message = f"The calibration has not ended after {len(reached):,} points."
                    raise ProtocolError(message, outcome_unknown=True)
                require_inside(self._limits, None, target)
                here = go(target)
                interruption.note(here)
                moves.add(target, here)
                reached.append(here)
                target = next_target(send, here)
                report(len(reached), len(reached) if target is None else None, brief(here))
            interruption.end()
            moves.require_rotation(
                min_rotation,
                advice="AlignPlus chose these poses, and has already replaced its calibration. Set "
                "a larger angle there, and calibrate again.",
            )
            event.result = result = Calibration(tuple(reached), moves.deviations())
        return result

    def calibrate(
        self, task: Task, *, at: At, timeout: float | None = None, progress: ProgressOption = None
    ) -> Calibration:
        """Run a cross, checkerboard or manual calibration: IC at each camera position."""
        steps = self._requests.steps(task)
        go = locator(at)
        with (
            self._session.workflow("calibrate") as event,
            Reporting(progress, "Calibration") as report,
            self._sender.workflow("calibrate", steps) as workflow,
        ):
            send = self._set_up_sender(workflow, timeout)
            event.result = result = Calibration(_each_position(send, "IC", steps, go, report))
        return result

    def train(
        self,
        finder: Task,
        *,
        at: At | None = None,
        robot_pose: Numbers | Callable[[], Numbers] | None = None,
        timeout: float | None = None,
        progress: ProgressOption = None,
    ) -> None:
        """Train a finder on the part in view: TA at each camera position.

        With `robot_pose` it is TT at each, and then TTR. That is the robot's pick or place pose, or
        a function that moves the robot there and returns the pose reached.
        """
        steps = self._requests.steps(finder)
        if robot_pose is None:
            key = "TA"
            go = locator(at, otherwise=Pose2D(0, 0, 0))  # TA sends no pose.
        elif at is None:
            raise ValueError("robot_pose= needs at= too, since TT sends the pose at each position")
        else:
            key = "TT"
            go = locator(at)
        if callable(robot_pose):
            robot_pose = callbacks.checked("robot_pose", robot_pose)
        elif robot_pose is not None:
            robot_pose = coerce(Pose2D, "robot_pose", robot_pose)
        with (
            self._session.workflow("train"),
            Reporting(progress, "Training") as report,
            self._sender.workflow("train", steps) as workflow,
        ):
            send = self._set_up_sender(workflow, timeout)
            _each_position(send, key, steps, go, report)
            if robot_pose is not None:
                answer = robot_pose() if callable(robot_pose) else robot_pose
                send("TTR", steps[-1] + PROCESS_ONLY, pose_reached("robot_pose", answer))

    def _checked_targets(self, name: str, poses: Iterable[Numbers]) -> list[Pose2D]:
        """Check the poses that the caller wants the stage to visit."""
        targets = [coerce(Pose2D, f"each of {name}", pose) for pose in poses]
        arguments.integer(f"the number of {name}", len(targets), 1, MAX_CALIBRATION_POINTS)
        for target in targets:
            require_inside(self._limits, None, target)
        return targets

    def _set_up_sender(self, workflow: Workflow, timeout: float | None) -> _Send:
        timeout = checked_timeout(timeout)  # Before the stage moves.

        def send(key: str, encoded: int, pose: Pose2D | None) -> object:
            request = self._requests.set_up(key, encoded, pose, timeout)
            return self._sender.send(request, workflow=workflow)

        return send


class _Interruption:
    """A block that tells the user what to do if it ends in the middle of a calibration."""

    def __init__(self, workflow: Workflow) -> None:
        self._workflow = workflow
        self._first: Pose2D | None = None
        self._has_ended = False

    def note(self, reached: Pose2D) -> None:
        """Note a pose that the stage has reached."""
        if self._first is None:
            self._first = reached

    def end(self) -> None:
        """Note that the device has finished the calibration."""
        self._has_ended = True

    def __enter__(self) -> _Interruption:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or self._has_ended or not self._workflow.has_begun:
            return
        advice = (
            "AlignPlus may still be in the middle of it. Start it again from the beginning before "
            "you align parts."
        )
        if self._first is not None:
            advice += f" Its first point was {brief(self._first)}. The stage was not moved back."
        accuracy.tell_of_interruption(error, advice)


def _each_position(
    send: _Send, key: str, steps: list[int], go: Callable[[int], Pose2D], report: Report
) -> tuple[Pose2D, ...]:
    reached: list[Pose2D] = []
    for step in steps:
        here = go(step)
        send(key, encoded_id(step, steps), here)
        reached.append(here)
        report(len(reached), len(steps), f"step {step}")
    return tuple(reached)

"""The workflows that set a station up: calibration and training."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from ..errors import CameraFault, DeviceTimeout, NothingFound, ProtocolError, StatusError
from ..geometry import Numbers, Pose2D, coerce
from ..progress import ProgressOption, Report, reporting
from .codec import ACQUIRE_ONLY
from .commands import HAND_EYE, HAND_EYE_LOOP, SingleCommands
from .motion import At, Move, brief, locator, mover, pose_reached
from .requests import Step, Task, checked_timeout
from .results import Calibration

MAX_CALIBRATION_POINTS = 1000
MIN_ROTATION = 1.0  # Degrees. Many stages turn by only a few.

# The errors that one bad image can cause. A plain StatusError is a failure with no known reason.
_POINT_FAILURES = (NothingFound, CameraFault, DeviceTimeout, StatusError)


class Commissioning(SingleCommands):
    """In each workflow, `timeout` is the seconds for each command, in place of the client's.

    A hand-eye calibration issues `UncheckedWarning` if the poses reached span less than
    `min_rotation` degrees. Give 0 for a stage that does not turn.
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

        `calibration_grid` makes the usual poses. After a failed point, HEE is not sent.

        A shuttling camera has several steps, and HE is sent for each of them at every pose. `at` is
        given the StepID, moves the camera there, and returns the stage's pose, or None if the stage
        has not moved.
        """
        steps, go = self._requests.steps(step, HAND_EYE), mover(move)
        if at is None and len(steps) > 1:
            raise ValueError(f"the steps {steps} need at=, a function that moves the camera")
        at = None if at is None else callbacks.checked("at", at)
        targets = [coerce(Pose2D, "each of poses", pose) for pose in poses]
        arguments.integer("the number of poses", len(targets), 1, MAX_CALIBRATION_POINTS)
        min_rotation = arguments.number("min_rotation", min_rotation)
        reached: list[Pose2D] = []
        with self._workflow(progress, "Hand-eye calibration") as report:
            self.begin_hand_eye(steps[-1], timeout=timeout)
            for target in targets:
                here = go(target)
                for number in steps:
                    here = locator(at, otherwise=here)(number)
                    more = number != steps[-1]
                    self.add_hand_eye_point(number, here, acquire_only=more, timeout=timeout)
                reached.append(here)
                report(len(reached), len(targets), brief(here))
            self.end_hand_eye(steps[-1], timeout=timeout)
        return _hand_eye_result(reached, targets, min_rotation)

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

        After a point that failed, AC is sent again from the same pose, up to `max_failures` times
        in the whole calibration. `CalibrationFailed` always ends it.
        """
        from .._core.journal import log

        step, go = self._requests.step(step, HAND_EYE_LOOP), mover(move)
        failures_left = arguments.integer("max_failures", max_failures, 0, MAX_CALIBRATION_POINTS)
        min_rotation = arguments.number("min_rotation", min_rotation)

        def next_target(here: Pose2D) -> Pose2D | None:
            nonlocal failures_left
            failure = None
            while True:
                try:
                    return self.continue_auto_calibration(step, here, timeout=timeout)
                except StatusError as error:
                    if not failures_left or type(error) not in _POINT_FAILURES:
                        raise error from failure
                    log.warning("The calibration goes on after a failed point: %s", error.message)
                    failure, failures_left = error, failures_left - 1

        reached: list[Pose2D] = []
        targets: list[Pose2D] = []
        with self._workflow(progress, "Hand-eye calibration") as report:
            target: Pose2D | None = self.begin_auto_calibration(step, timeout=timeout)
            while target is not None:
                if len(reached) == MAX_CALIBRATION_POINTS:
                    message = f"The calibration has not ended after {len(reached):,} points."
                    raise self._session.fail(ProtocolError(message))
                targets.append(target)
                reached.append(go(target))
                target = next_target(reached[-1])
                report(len(reached), len(reached) if target is None else None, brief(reached[-1]))
        return _hand_eye_result(reached, targets, min_rotation)

    def calibrate(
        self, task: Task, *, at: At, timeout: float | None = None, progress: ProgressOption = None
    ) -> Calibration:
        """Run a cross, checkerboard or manual calibration: IC at each camera position."""
        steps, go = self._requests.steps(task), locator(at)
        with self._workflow(progress, "Calibration") as report:
            return Calibration(self._each_position("IC", steps, go, timeout, report))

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
        if robot_pose is not None and at is None:
            raise ValueError("robot_pose= needs at= too, since TT sends the pose at each position")
        if callable(robot_pose):
            robot_pose = callbacks.checked("robot_pose", robot_pose)
        elif robot_pose is not None:
            robot_pose = coerce(Pose2D, "robot_pose", robot_pose)
        # TA sends no pose, so any pose will do for it.
        go = locator(at, otherwise=Pose2D(0, 0, 0) if robot_pose is None else None)
        with self._workflow(progress, "Training") as report:
            self._each_position("TA" if robot_pose is None else "TT", steps, go, timeout, report)
            if robot_pose is not None:
                pose = (
                    pose_reached("robot_pose", robot_pose()) if callable(robot_pose) else robot_pose
                )
                self.train_robot(steps[-1], pose, timeout=timeout)

    @callbacks.contextmanager
    def _workflow(self, progress: ProgressOption, title: str) -> Iterator[Report]:
        """Keep to one connection: a device that restarted has lost the images and points so far."""
        with (
            reporting(progress, title) as report,
            self._session.sequence(),
        ):
            yield report

    def _each_position(
        self,
        key: str,
        steps: list[int],
        go: Callable[[int], Pose2D],
        timeout: float | None,
        report: Report,
    ) -> tuple[Pose2D, ...]:
        checked_timeout(timeout)  # Before the stage moves.
        reached: list[Pose2D] = []
        for step in steps:
            reached.append(go(step))
            self._set_up(key, step + ACQUIRE_ONLY * (step != steps[-1]), reached[-1], timeout)
            report(len(reached), len(steps), f"step {step}")
        return tuple(reached)


def _hand_eye_result(
    reached: list[Pose2D], asked: list[Pose2D], min_rotation: float
) -> Calibration:
    accuracy.require_rotation(reached, min_rotation)
    return Calibration(tuple(reached), accuracy.spread("Reached against asked for", reached, asked))

"""A method for each of AlignPlus's 20 command keys."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from functools import partial
from typing import TypeVar, cast

from .._core.client import Client
from .._core.session import Session
from ..errors import Unsafe
from ..geometry import Numbers, Pose2D
from ..recording.writer import journal_for
from .codec import PROCESS_ONLY, RUN_TIME, CommandString, decode_poses
from .features import FeatureGuard
from .motion import require_inside
from .pending import Pending
from .requests import CommandBuilder, Step
from .results import Alignment, Found, Measurement, Mode, Regions
from .schemes import AlignPlusSettings
from .sender import Sender
from .set_up_guard import SetUpGuard
from .step_list import HAND_EYE

T = TypeVar("T")


class SingleCommands(Client):
    """The single commands. A `pose` is where the stage is now, as (x, y, theta) in mm and degrees.

    `acquire_only` is for each camera position but a task's last. Left out, it follows from the
    client's application, or is false without one. The calibration and training commands can be
    slow, so each takes a `timeout` in seconds that replaces the client's. One of them raises
    `Unsafe` if the connection has ended since the earlier commands on which it builds.
    """

    def __init__(self, settings: AlignPlusSettings) -> None:
        wire = settings.make_wire(journal_for(settings))
        session = Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        #: The tasks that the client was given, or None.
        self.application = settings.application
        self._limits = settings.limits
        self._wire = wire
        self._requests = CommandBuilder(settings.application, settings.encoding)
        features = FeatureGuard(
            session,
            self._requests.task_steps,
            settings.application.finds() if settings.application else {},
            settings.application.finder_steps() if settings.application else frozenset(),
            per_part=settings.features_per_part,
            external=settings.external_finds,
        )
        self._sender = Sender(session, wire, features, SetUpGuard(self._requests.task_steps))
        if wire.inbox:
            weakref.finalize(self, wire.inbox.abandon)

    def begin_hand_eye(self, step: Step, *, timeout: float | None = None) -> None:
        """Begin a motion-guided hand-eye calibration, for the task's last step or name (HEB)."""
        self._set_up("HEB", self._requests.last(step, HAND_EYE) + PROCESS_ONLY, None, timeout)

    def add_hand_eye_point(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = None,
        timeout: float | None = None,
    ) -> None:
        """Take the calibration target's image at `pose` (HE).

        With a shuttling camera, call it at each camera position before the stage moves on.
        """
        self._set_up("HE", self._requests.imaging(step, acquire_only, HAND_EYE), pose, timeout)

    def end_hand_eye(self, step: Step, *, timeout: float | None = None) -> None:
        """Compute the calibration from the points so far (HEE). Raises `CalibrationFailed`."""
        self._set_up("HEE", self._requests.last(step, HAND_EYE) + PROCESS_ONLY, None, timeout)

    def begin_auto_calibration(self, step: Step, *, timeout: float | None = None) -> Pose2D:
        """Begin a vision-guided hand-eye calibration, and return the first pose to go to (ACB)."""
        encoded = self._requests.loop_step(step) + PROCESS_ONLY
        return self._run(self._requests.set_up("ACB", encoded, None, timeout), Pose2D)

    def continue_auto_calibration(
        self, step: Step, pose: Numbers, *, timeout: float | None = None
    ) -> Pose2D | None:
        """Report the pose reached, and return the next one, or None when it is done (AC)."""
        encoded = self._requests.loop_step(step)
        return self._run(self._requests.set_up("AC", encoded, pose, timeout), Pose2D)

    def calibrate_at(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = None,
        timeout: float | None = None,
    ) -> None:
        """Take one camera position of a cross, checkerboard or manual calibration (IC)."""
        self._set_up("IC", self._requests.imaging(step, acquire_only), pose, timeout)

    def train_alignment(
        self, step: Step, *, acquire_only: bool | None = None, timeout: float | None = None
    ) -> None:
        """Train the golden pose at one camera position (TA)."""
        self._set_up("TA", self._requests.imaging(step, acquire_only), None, timeout)

    def train_target(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = None,
        timeout: float | None = None,
    ) -> None:
        """Train a robot's target at one camera position (TT)."""
        self._set_up("TT", self._requests.imaging(step, acquire_only), pose, timeout)

    def train_robot(self, step: Step, pose: Numbers, *, timeout: float | None = None) -> None:
        """Register the robot's pick or place pose, for a finder's last step or its name (TTR)."""
        self._set_up("TTR", self._requests.last(step) + PROCESS_ONLY, pose, timeout)

    def find(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        acquire_only: bool | None = None,
        user_string: str | None = None,
    ) -> Found:
        """Take an image and locate the features (LF). Raises `NothingFound`."""
        encoded = self._requests.imaging(step, acquire_only)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.find(encoded, part, pose), Found)

    def find_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        acquire_only: bool | None = None,
        user_string: str | None = None,
    ) -> Pending[Found]:
        """Start `find`, and return once the token has come (LFA). A busy result is not retried.

        The token says only that the command has arrived. The image may be taken later, so keep the
        stage still until the result has come.
        """
        encoded = self._requests.imaging(step, acquire_only)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.find(encoded, part, pose, asynchronous=True), Pending)

    def get_pose(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        user_string: str | None = None,
    ) -> Alignment:
        """Compute where to move (GP).

        Like every command that computes, it first waits for the part's pending finds, and raises
        `Unsafe` if the finders may hold another part's features. So it does if the same question
        has been answered since the part's last find. It raises `OutOfBounds` for a pose outside the
        client's `limits`.
        """
        asked = self._requests.pose(step, mode)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, pose), Alignment)

    def get_pose_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        user_string: str | None = None,
    ) -> Pending[Alignment]:
        """Start `get_pose`, and return once the token has come (GPA)."""
        asked = self._requests.pose(step, mode)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, pose, asynchronous=True), Pending)

    def get_poses(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        regions: Iterable[int] | None = None,
        status_only: bool = False,
        user_string: str | None = None,
    ) -> Regions:
        """Compute a pose for each of `regions`, or for all (MGP). A failed region is no error."""
        asked = self._requests.poses(step, mode, regions, status_only)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, pose), Regions)

    def get_poses_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        regions: Iterable[int] | None = None,
        status_only: bool = False,
        user_string: str | None = None,
    ) -> Pending[Regions]:
        """Start `get_poses`, and return once the token has come (MGPA)."""
        asked = self._requests.poses(step, mode, regions, status_only)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, pose, asynchronous=True), Pending)

    def measure(
        self, step: Step, part_id: str, *, request_data: bool = True, user_string: str | None = None
    ) -> Measurement:
        """Inspect the found features (MEA). Without `request_data`, only `ok` is sent."""
        asked = self._requests.measurement(step, request_data)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, None), Measurement)

    def measure_async(
        self, step: Step, part_id: str, *, request_data: bool = True, user_string: str | None = None
    ) -> Pending[Measurement]:
        """Start `measure`, and return once the token has come (MEAA)."""
        asked = self._requests.measurement(step, request_data)
        part = self._requests.part(part_id, user_string)
        return self._run(self._requests.compute(asked, part, None, asynchronous=True), Pending)

    def find_and_get_pose(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        user_string: str | None = None,
    ) -> Alignment:
        """Run `find` at a finder's last step and then `get_pose`, as one command (LFGP)."""
        asked = self._requests.pose(step, mode)
        part = self._requests.part(part_id, user_string)
        last = self._requests.last(find_step)
        return self._run(self._requests.compute(asked, part, pose, find=last), Alignment)

    def find_and_get_poses(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = "abs",
        regions: Iterable[int] | None = None,
        status_only: bool = False,
        user_string: str | None = None,
    ) -> Regions:
        """Run `find` at a finder's last step and then `get_poses`, as one command (LFMGP)."""
        asked = self._requests.poses(step, mode, regions, status_only)
        part = self._requests.part(part_id, user_string)
        last = self._requests.last(find_step)
        return self._run(self._requests.compute(asked, part, pose, find=last), Regions)

    def find_and_measure(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        request_data: bool = True,
        user_string: str | None = None,
    ) -> Measurement:
        """Run `find` at a finder's last step and then `measure`, as one command (LFMEA)."""
        asked = self._requests.measurement(step, request_data)
        part = self._requests.part(part_id, user_string)
        last = self._requests.last(find_step)
        return self._run(self._requests.compute(asked, part, pose, find=last), Measurement)

    def raw(self, command: str, *, timeout: float | None = None) -> list[str]:
        """Send a synchronous command string as it is, and return the fields of its result string.

        The first two fields are the key and the status. A status of 0 or less raises `StatusError`.
        A command with a standard key is guarded like its method, and can raise `Unsafe`.

        The client's `limits` apply to the poses of the standard keys, so with `limits` those
        commands and results must begin with their standard fields. Further fields may follow.
        """
        request = self._requests.raw(command, timeout)
        gives_poses = RUN_TIME.get(request.key) in ("GP", "MGP") and request.full
        if self._limits and gives_poses and request.pose is None:
            raise Unsafe(
                f"{request.key} was not sent: it does not have its mode and the stage's pose in "
                "the standard places, so limits= cannot judge its result. Use a client without "
                "limits= for it, and check the pose yourself."
            )
        line = cast(bytes, self._sender.send(request, raw=True))
        if self._limits:
            require_inside(self._limits, request.pose, decode_poses(request, line))
        return self._requests.fields(line)

    def _set_up(self, key: str, encoded: int, pose: Numbers | None, timeout: float | None) -> None:
        self._run(self._requests.set_up(key, encoded, pose, timeout), object)

    def _run(self, request: CommandString, returns: type[T]) -> T:
        """Send a single command. `returns` is for the type checker."""
        check = partial(require_inside, self._limits, request.pose)
        return cast("T", self._sender.send(request, check=check))

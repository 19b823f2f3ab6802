"""A method for each of AlignPlus's 20 command keys."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar, cast

from .._core.call import Call
from .._core.client import Client
from .._core.session import Session
from ..errors import Unsupported
from ..geometry import Numbers, Pose2D
from ..recording.writer import journal_for
from .codec import ASYNCHRONOUS, PROCESS_ONLY, RUN_TIME, CommandString
from .features import FeatureGuard, PartCommand
from .pending import Pending
from .requests import CommandBuilder, Step
from .results import Alignment, Found, Measurement, Mode, Regions
from .schemes import AlignPlusSettings

T = TypeVar("T")

HAND_EYE, HAND_EYE_LOOP = "_ComputeCalibResults", "_Loop"


class SingleCommands(Client):
    """The single commands. A `pose` is where the stage is now, as (x, y, theta) in mm and degrees.

    `acquire_only` is for each camera position but a task's last. Left out, it follows from the
    client's application, or is false without one. The calibration and training commands can be
    slow, so each takes a `timeout` in seconds that replaces the client's.
    """

    def __init__(self, settings: AlignPlusSettings) -> None:
        wire = settings.make_wire(journal_for(settings))
        session = Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        self._wire = wire
        self._requests = requests = CommandBuilder(settings.application, settings.encoding)
        self._features = FeatureGuard(
            session, requests.siblings, settings.features_per_part, settings.external_finds
        )
        #: The StepID list that the client was given, or None.
        self.application = requests.application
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
        if acquire_only is None and self._session.link.journal.sequence == 1:
            acquire_only = False  # In a trace of release 0.1.0, HE never has the 1000 tag.
        self._set_up("HE", self._requests.imaging(step, acquire_only, HAND_EYE), pose, timeout)

    def end_hand_eye(self, step: Step, *, timeout: float | None = None) -> None:
        """Compute the calibration from the points so far (HEE). Raises `CalibrationFailed`."""
        self._set_up("HEE", self._requests.last(step, HAND_EYE) + PROCESS_ONLY, None, timeout)

    def begin_auto_calibration(self, step: Step, *, timeout: float | None = None) -> Pose2D:
        """Begin a vision-guided hand-eye calibration, and return the first pose to go to (ACB)."""
        encoded = self._requests.step(step, HAND_EYE_LOOP) + PROCESS_ONLY
        return self._run(self._requests.set_up("ACB", encoded, None, timeout), Pose2D)

    def continue_auto_calibration(
        self, step: Step, pose: Numbers, *, timeout: float | None = None
    ) -> Pose2D | None:
        """Report the pose reached, and return the next one, or None when it is done (AC)."""
        encoded = self._requests.step(step, HAND_EYE_LOOP)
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
        return self._run(self._requests.find("LF", encoded, part_id, user_string)(pose), Found)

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
        return self._run(self._requests.find("LFA", encoded, part_id, user_string)(pose), Pending)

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
        `Unsafe` if the finders may hold another part's features.
        """
        draft = self._requests.pose("GP", None, step, part_id, mode, user_string)
        return self._run(draft(pose), Alignment)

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
        draft = self._requests.pose("GPA", None, step, part_id, mode, user_string)
        return self._run(draft(pose), Pending)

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
        options = mode, regions, status_only, user_string
        return self._run(self._requests.poses("MGP", None, step, part_id, *options)(pose), Regions)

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
        options = mode, regions, status_only, user_string
        return self._run(self._requests.poses("MGPA", None, step, part_id, *options)(pose), Pending)

    def measure(
        self, step: Step, part_id: str, *, request_data: bool = True, user_string: str | None = None
    ) -> Measurement:
        """Inspect the found features (MEA). Without `request_data`, only `ok` is sent."""
        draft = self._requests.measure("MEA", None, step, part_id, request_data, user_string)
        return self._run(draft(()), Measurement)

    def measure_async(
        self, step: Step, part_id: str, *, request_data: bool = True, user_string: str | None = None
    ) -> Pending[Measurement]:
        """Start `measure`, and return once the token has come (MEAA)."""
        draft = self._requests.measure("MEAA", None, step, part_id, request_data, user_string)
        return self._run(draft(()), Pending)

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
        draft = self._requests.pose("LFGP", find_step, step, part_id, mode, user_string)
        return self._run(draft(pose), Alignment)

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
        options = mode, regions, status_only, user_string
        draft = self._requests.poses("LFMGP", find_step, step, part_id, *options)
        return self._run(draft(pose), Regions)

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
        draft = self._requests.measure("LFMEA", find_step, step, part_id, request_data, user_string)
        return self._run(draft(pose), Measurement)

    def raw(self, command: str, *, timeout: float | None = None) -> list[str]:
        """Send a synchronous command string as it is, and return the fields of its result string.

        The first two fields are the key and the status. A status of 0 or less raises `StatusError`.
        A standard run-time command is guarded like its method, and can raise `Unsafe`.
        """
        request = self._requests.raw(command, timeout)
        return self._requests.fields(self._run(request, bytes, self._wire.exchange_raw))

    def _set_up(self, key: str, encoded: int, pose: Numbers | None, timeout: float | None) -> None:
        self._run(self._requests.set_up(key, encoded, pose, timeout), object)

    def _run(
        self,
        request: CommandString,
        returns: type[T],
        exchange: Callable[[CommandString, Call], object] | None = None,
    ) -> T:
        """Send a request, under the guard on features. `returns` is for the type checker."""
        session, wire, features, key = self._session, self._wire, self._features, request.key
        later, command = key in ASYNCHRONOUS, None
        exchange = exchange or (wire.submit if later else wire.exchange)
        if key not in RUN_TIME:
            return cast("T", session.call(key, exchange, request, timeout=request.timeout))
        try:
            if later and not wire.inbox:
                raise Unsupported(f"{key} needs a client with results_port= or results_listen=.")
            if features.under_way:
                features.wait(request, session.timeout)  # First without the lock: others go on.
            with session.turn(request.key):
                if features.under_way:
                    features.wait(request, session.timeout)
                command = features.begin(request)
                try:
                    value = session.call(key, exchange, request, timeout=request.timeout)
                except BaseException as error:
                    features.end(command, error)
                    raise
                if later:
                    cast("Pending[object]", value)._future.add_done_callback(
                        partial(_ended, features, command)
                    )
                elif request.finds is not None:
                    features.end(command, None)
                return cast("T", value)
        except BaseException:
            if command is None and request.finds is not None:
                features.miss(request, [request.finds])
            raise


def _ended(features: FeatureGuard, command: PartCommand, done: Future[object]) -> None:
    features.end(command, done.exception())

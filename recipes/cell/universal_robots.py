"""A Universal Robots arm, through the package ur_rtde. This class has moved no robot."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import dashboard_client  # type: ignore[import-not-found]
import numpy
import rtde_io  # type: ignore[import-not-found]
import rtde_receive  # type: ignore[import-not-found]

from visionclient import Joints, Pose

from .arm import Arm, RobotFault, require_positive
from .ur_control import ControlProcess

ACCELERATION, JOINT_ACCELERATION = 0.5, 1.0  # m/s2 and rad/s2
_STILL = 0.001  # rad/s. A joint that is slower than this stands still.
_PROGRAM_STOPPED, _PROGRAM_PLAYING = 1, 2  # Values of the controller's runtime state.
#: The first PolyScope of each series that can say whether a pose has a solution.
_OLDEST = {3: (3, 15), 5: (5, 10)}


class UniversalRobot(Arm):
    """The controller counts in metres, radians and rotation vectors. This class converts them.

    `convention` names the Euler angles that your vision system sends: see docs/robots.md. `speed`
    is in mm/s and `joint_speed` in degrees/s. `gripper` is a standard digital output, 0 to 7.

    A move that takes more than `move_timeout` seconds is stopped. The controller stops the arm by
    itself once it has heard nothing from this program for `watchdog` seconds.
    """

    def __init__(
        self,
        host: str,
        *,
        convention: str,
        gripper: int = 0,
        speed: float = 100,
        joint_speed: float = 20,
        move_timeout: float = 60,
        watchdog: float = 2.0,
    ) -> None:
        super().__init__(convention, _standard(gripper))
        require_positive(
            speed=speed, joint_speed=joint_speed, move_timeout=move_timeout, watchdog=watchdog
        )
        Pose(0, 0, 0, 0, 0, 0).to_matrix(convention)  # This refuses a wrong convention.
        self.move_timeout = move_timeout
        self._host = host
        self._speed = speed / 1000
        self._joint_speed = math.radians(joint_speed)
        try:
            self._require_new_enough()
            self._connections = self._connect(watchdog)
        except (ConnectionError, RuntimeError) as error:
            raise RobotFault(
                f"The robot at {host} cannot be controlled: {str(error).strip()} Check that it is "
                "switched on and in Remote Control mode, with EtherNet/IP and PROFINET off."
            ) from error

    def flange(self) -> Pose:
        # The package's getActualToolFlangePose does not wait for its answer, and returns whatever
        # the command before it has left behind.
        offset = self.tool_offset().to_matrix(self.convention)
        flange = self.tool().to_matrix(self.convention) @ numpy.linalg.inv(offset)
        return Pose.from_matrix(flange, self.convention)

    def tool(self) -> Pose:
        self._await_new_state()
        return self._from_robot(self._state.getActualTCPPose())

    def tool_offset(self) -> Pose:
        self._require_ready()
        return self._from_robot(self._command("getTCPOffset"))

    def joints(self) -> Joints:
        self._await_new_state()
        return Joints(*map(math.degrees, self._state.getActualQ()))

    def read_output(self, number: int) -> bool:
        self._await_new_state()
        return bool(self._state.getDigitalOutState(_standard(number)))

    def close(self) -> None:
        self._connections.close()

    def _connect(self, watchdog: float) -> contextlib.ExitStack:
        with contextlib.ExitStack() as stack:
            self._state = rtde_receive.RTDEReceiveInterface(self._host)
            stack.callback(self._state.disconnect)
            self._io = rtde_io.RTDEIOInterface(self._host)
            stack.callback(self._io.disconnect)
            self._control = ControlProcess(self._host, watchdog)
            stack.callback(self._control.close)
            self._await_new_state()
            return stack.pop_all()

    def _ask_dashboard(self, ask: Callable[[Any], Any]) -> Any:
        """Use a connection of its own, which works when the others have been lost."""
        dashboard = dashboard_client.DashboardClient(self._host)
        dashboard.connect()
        try:
            return ask(dashboard)
        finally:
            dashboard.disconnect()

    def _require_new_enough(self) -> None:
        text = self._ask_dashboard(lambda dashboard: dashboard.polyscopeVersion())
        version = tuple(int(number) for number in re.findall(r"\d+", text)[:2])
        if not version or version < _OLDEST.get(version[0], (5, 10)):
            raise RobotFault(
                f"PolyScope {text} cannot say whether a pose can be reached. "
                "Update it to 5.10 or later, or on a CB3 robot to 3.15."
            )

    def _command(self, method: str, *arguments: object) -> Any:
        try:
            return self._control.call(method, *arguments)
        except ConnectionError as error:
            raise self._fault(str(error)) from None
        except RuntimeError as error:
            self._require_ready()
            raise self._fault(f"The robot has not carried out a command: {error}") from error

    def _await_new_state(self) -> None:
        """The package's getters go on giving the last values when the link has gone silent."""
        last = self._state.getTimestamp()
        if not self._state.isConnected():
            raise self._fault("The connection to the robot is lost.")
        if not self._confirms(lambda: self._state.getTimestamp() != last):
            raise self._fault("The robot has stopped sending its state. Check its network cable.")

    def _require_ready(self) -> None:
        self._await_new_state()
        is_stopped = self._state.isEmergencyStopped() or self._state.isProtectiveStopped()
        if is_stopped or self._state.getRuntimeState() != _PROGRAM_PLAYING:
            raise self._fault("The robot or its program has stopped. Check its teach pendant.")

    def _can_reach(self, target: Pose | Joints) -> bool:
        if self._has_solution(target):
            return True
        # The package may also answer False when it had no answer. The arm can reach where it is.
        if not self._has_solution(self.joints()):
            raise self._fault(f"The robot has not said whether it can reach {target}.")
        return False

    def _has_solution(self, target: Pose | Joints) -> bool:
        goal = self._to_robot(target)
        if isinstance(target, Joints):
            return bool(self._command("isJointsWithinSafetyLimits", goal))
        if not self._command("getInverseKinematicsHasSolution", goal):
            return False
        return bool(self._command("isPoseWithinSafetyLimits", goal))

    def _drive(self, target: Pose | Joints, linear: bool, share: float) -> None:
        if linear:
            move = "moveL"
            pace = (self._speed * share, ACCELERATION)
        else:
            move = "moveJ" if isinstance(target, Joints) else "moveJ_IK"
            pace = (self._joint_speed * share, JOINT_ACCELERATION)
        last_move = self._command("progress")["move"]
        # True makes the move asynchronous. A move that is waited for cannot be stopped.
        if not self._command(move, self._to_robot(target), *pace, True):
            raise self._fault(f"The move to {target} was refused. Check the teach pendant.")
        if not self._confirms(lambda: self._command("progress")["move"] != last_move):
            raise self._fault(f"The move to {target} has not started. Check the teach pendant.")

    def _is_at_rest(self) -> bool:
        self._await_new_state()
        if any(abs(speed) > _STILL for speed in self._state.getActualQd()):
            return False
        # A move that is only paused, as by a safeguard stop, goes on by itself.
        has_program = self._state.getRuntimeState() != _PROGRAM_STOPPED
        return not (has_program and self._command("progress")["is_running"])

    def _stop(self, linear: bool) -> None:
        try:
            self._require_ready()
            if linear:
                self._command("stopL", ACCELERATION * 4, True)
            else:
                self._command("stopJ", JOINT_ACCELERATION * 2, True)
        except RobotFault:
            with contextlib.suppress(RuntimeError):  # Then the watchdog is all that is left.
                self._ask_dashboard(lambda dashboard: dashboard.stop())

    def _write_output(self, number: int, high: bool) -> bool:
        self._await_new_state()
        try:
            return bool(self._io.setStandardDigitalOut(_standard(number), high))
        except RuntimeError as error:
            raise self._fault(f"Output {number} could not be set: {error}") from error

    def _to_robot(self, target: Pose | Joints) -> list[float]:
        if isinstance(target, Joints):
            return [math.radians(angle) for angle in target]
        return [*(mm / 1000 for mm in target[:3]), *target.to_rotation_vector(self.convention)]

    def _from_robot(self, pose: Sequence[float]) -> Pose:
        if len(pose) != 6:
            raise self._fault("The robot has not told its pose. Check its teach pendant.")
        return Pose.from_rotation_vector([m * 1000 for m in pose[:3]], pose[3:], self.convention)


def _standard(number: int) -> int:
    if number not in range(8):
        raise ValueError(f"a standard digital output is 0 to 7, not {number}")
    return number

"""An AUBO arm with an ARCS controller, through pyaubo_sdk. This class has moved no robot."""

from __future__ import annotations

import contextlib
import math
import socket
from collections.abc import Callable, Sequence
from typing import Any

import pyaubo_sdk  # type: ignore[import-not-found]

from visionclient import Joints, Pose

from .arm import Arm, RobotFault, require_positive

ACCELERATION, JOINT_ACCELERATION = 0.5, 1.0  # m/s2 and rad/s2
_IDLE = -1  # What getExecId gives while no move runs.
_NOT_RUNNING, _IGNORED = -1, 13  # What a move may return.
_NO_SOLUTION = range(-28, -22)  # The codes of inverseKinematics that say so.
_SHORT_LINE = 2.0  # mm. In a line of under 1 mm, the controller reads the speed as rad/s.
_MAY_MOVE = (pyaubo_sdk.SafetyModeType.Normal, pyaubo_sdk.SafetyModeType.ReducedMode)


class AuboRobot(Arm):
    """The controller counts in metres and radians, with the Euler angles "xyz".

    `speed` is in mm/s and `joint_speed` in degrees/s. `gripper` is a standard digital output.
    A move that takes more than `move_timeout` seconds is stopped. `timeout` is the seconds for one
    request, during which the package holds up all Python threads.
    """

    def __init__(
        self,
        host: str,
        *,
        user: str,
        password: str,
        port: int = 30004,
        gripper: int = 0,
        speed: float = 100,
        joint_speed: float = 20,
        move_timeout: float = 60,
        timeout: float = 1.0,
    ) -> None:
        super().__init__("xyz", gripper)
        require_positive(
            speed=speed, joint_speed=joint_speed, move_timeout=move_timeout, timeout=timeout
        )
        self.move_timeout = move_timeout
        self._speed = speed / 1000
        self._joint_speed = math.radians(joint_speed)
        address = _answering_address(host, port, timeout)
        self._client = pyaubo_sdk.RpcClient()
        self._client.setRequestTimeout(round(timeout * 1000))
        with contextlib.ExitStack() as stack:
            stack.callback(self._client.disconnect)
            with contextlib.suppress(pyaubo_sdk.AuboException):
                self._client.connect(address, port)
            if not self._client.hasConnected():
                raise RobotFault(f"What answers at {host}:{port} is no AUBO controller.")
            robot = self._log_in(user, password)
            self._state = robot.getRobotState()
            self._motion = robot.getMotionControl()
            self._kinematics = robot.getRobotAlgorithm()
            self._io = robot.getIoControl()
            self._connection = stack.pop_all()

    def flange(self) -> Pose:
        return _from_robot(self._ask(self._state.getToolPose))  # AUBO calls the flange the tool.

    def tool(self) -> Pose:
        return _from_robot(self._ask(self._state.getTcpPose))

    def tool_offset(self) -> Pose:
        # getTcpPose uses this offset. The one in the configuration may differ.
        return _from_robot(self._ask(self._state.getActualTcpOffset))

    def joints(self) -> Joints:
        return Joints(*map(math.degrees, self._ask(self._state.getJointPositions)))

    def read_output(self, number: int) -> bool:
        return bool(self._ask(self._io.getStandardDigitalOutput, number))

    def close(self) -> None:
        self._halt()  # Without its connection, the controller would finish another thread's move.
        self._connection.close()

    def _log_in(self, user: str, password: str) -> Any:
        """hasLogined() is true after a refused login too. Only the next request shows it."""
        try:
            self._client.login(user, password)
            names = self._client.getRobotNames()
            if not names:
                raise RobotFault("The AUBO controller has no robot.")
            return self._client.getRobotInterface(names[0])
        except pyaubo_sdk.AuboException as error:
            raise RobotFault(
                "The AUBO controller has not answered after the login. "
                "Check the user and the password."
            ) from error

    def _ask(self, method: Callable[..., Any], *arguments: object) -> Any:
        """The package reports a lost link as a timeout."""
        try:
            return method(*arguments)
        except pyaubo_sdk.AuboException as error:
            if not self._client.hasConnected():
                raise self._fault("The connection to the robot is lost.") from error
            raise self._fault(f"The request {method.__name__} has failed: {error}") from error

    def _require_ready(self) -> None:
        safety = self._ask(self._state.getSafetyModeType)
        if safety not in _MAY_MOVE:
            raise self._fault(f"The robot has stopped: {safety.name}. Check its teach pendant.")
        mode = self._ask(self._state.getRobotModeType)
        if mode != pyaubo_sdk.RobotModeType.Running:
            raise self._fault(f"The robot is in the mode {mode.name}. Switch it on and start it.")

    def _can_reach(self, target: Pose | Joints) -> bool:
        return self._joints_for(target) is not None

    def _joints_for(self, target: Pose | Joints) -> list[float] | None:
        if isinstance(target, Joints):  # The controller judges these only when it is told to move.
            return [math.radians(angle) for angle in target]
        near = self._ask(self._state.getJointPositions)
        joints, code = self._ask(self._kinematics.inverseKinematics, near, _to_robot(target))
        if code in _NO_SOLUTION:
            return None
        if code != 0:
            raise self._fault(f"The robot has not said whether it can reach {target}: code {code}.")
        return list(joints)

    def _drive(self, target: Pose | Joints, linear: bool, share: float) -> None:
        was_there = self._is_at(target)
        code = self._send_move(target, linear, share)
        if code == _IGNORED and was_there:  # It declines a move that goes nowhere.
            return
        if code == _NOT_RUNNING:
            raise self._fault(f"The move to {target} was refused: the robot is not running.")
        if code != 0:
            raise self._fault(f"The move to {target} was refused with code {code}.")

        def has_started() -> bool:
            is_busy = self._ask(self._motion.getExecId) != _IDLE
            return is_busy or (not was_there and self._is_at(target))

        # The controller is still idle for a moment. A tiny move may be over before it is seen.
        if not self._confirms(has_started) and not was_there:
            raise self._fault(f"The move to {target} has not started. Check the teach pendant.")

    def _send_move(self, target: Pose | Joints, linear: bool, share: float) -> int:
        """A move takes its goal, the acceleration, the speed, a blend radius and a duration."""
        if linear and isinstance(target, Pose):
            speed = self._speed
            if self.tool().distance(target) < _SHORT_LINE:
                speed = min(speed, self._joint_speed)  # This is slow enough in either unit.
            pace = (ACCELERATION, speed * share, 0.0, 0.0)
            return int(self._ask(self._motion.moveLine, _to_robot(target), *pace))
        joints = self._joints_for(target)
        if joints is None:
            raise self._fault(f"The robot finds no way to {target} from where it is.")
        pace = (JOINT_ACCELERATION, self._joint_speed * share, 0.0, 0.0)
        return int(self._ask(self._motion.moveJoint, joints, *pace))

    def _is_at_rest(self) -> bool:
        is_idle = self._ask(self._motion.getExecId) == _IDLE
        return is_idle and bool(self._ask(self._state.isSteady))

    def _stop(self, linear: bool) -> None:
        if linear:
            code = self._ask(self._motion.stopLine, ACCELERATION * 4, JOINT_ACCELERATION * 2)
        else:
            code = self._ask(self._motion.stopJoint, JOINT_ACCELERATION * 2)
        if code != 0:  # It may be busy, and is then told again.
            raise self._fault(f"The stop was refused with code {code}.")

    def _write_output(self, number: int, high: bool) -> bool:
        return bool(self._ask(self._io.setStandardDigitalOutput, number, high) == 0)


def _answering_address(host: str, port: int, timeout: float) -> str:
    """The package takes no host name, and holds up all threads for 7 s if nobody answers."""
    try:
        address = socket.gethostbyname(host)
        socket.create_connection((address, port), timeout).close()
    except OSError as error:
        raise RobotFault(f"No AUBO controller answers at {host}:{port}: {error}.") from error
    return address


def _to_robot(pose: Pose) -> list[float]:
    return [*(mm / 1000 for mm in pose[:3]), *map(math.radians, pose[3:])]


def _from_robot(pose: Sequence[float]) -> Pose:
    return Pose(*(m * 1000 for m in pose[:3]), *map(math.degrees, pose[3:]))

"""What the recipes need of a robot arm. A subclass for a make fills in the abstract methods."""

from __future__ import annotations

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from visionclient import Joints, Pose, Pose2D, Unreachable

APPROACH = 80.0  # The tool goes straight in and out over this many mm.
NEAR_MM, NEAR_DEGREES = 1.0, 0.5  # A move that ends further from its target has failed.


class RobotFault(Exception):
    """A move, an output or the link has failed. The arm may be anywhere on its way.

    `may_be_moving` is true if a move was begun, and the controller has not shown the arm at rest.
    """

    def __init__(self, reason: str = "", *, may_be_moving: bool = False) -> None:
        super().__init__(reason)
        self.reason = reason
        self.may_be_moving = may_be_moving

    def __str__(self) -> str:
        if self.may_be_moving:
            return f"{self.reason} THE ARM MAY STILL BE MOVING. Stop it before you go near."
        return f"{self.reason} This program has no move under way."


class Arm(ABC):
    """A robot with a gripper on a digital output, in mm and degrees, in its base frame.

    A pose has Euler angles in `convention`. A move returns once the arm is at rest on its target.
    It raises `Unreachable` if the controller finds no solution, and then the arm has not moved. Any
    other failure is a `RobotFault`. After a failure or Ctrl-C during a move, the arm is stopped.
    """

    grip_time = 0.3  # Seconds for the gripper to close or to open.
    confirm_time = 0.5  # Seconds for the controller to show a new position or output.
    stop_time = 3.0  # Seconds for the arm to come to rest once it is told to stop.
    move_timeout = 60.0  # Seconds after which a move is stopped.

    def __init__(self, convention: str, gripper: int) -> None:
        self.convention = convention
        self.gripper = Output(self, gripper)
        self._may_be_moving = False
        self._moves_linearly = False
        self._gripper_is_a_signal = False  # Whether `output()` holds the gripper's output high.

    @abstractmethod
    def flange(self) -> Pose:
        """Return the pose of the flange, whatever tool is set."""

    @abstractmethod
    def tool(self) -> Pose:
        """Return the pose of the tool centre point that is set in the controller."""

    @abstractmethod
    def tool_offset(self) -> Pose:
        """Return the tool centre point as seen from the flange."""

    @abstractmethod
    def joints(self) -> Joints:
        """Return the joint positions."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect, and leave the outputs as they are."""

    def move(self, target: Pose | Joints) -> None:
        """Move the flange to a pose, or the joints to positions, as a calibration asks."""
        self.move_tool(self._tool_at(target) if isinstance(target, Pose) else target)

    def move_tool(self, target: Pose | Joints, linear: bool = False, speed: float = 100) -> None:
        """Move the tool there, at `speed` percent of the speed that this object was given."""
        if linear not in (True, False):
            raise TypeError(f"linear must be True or False, not {linear!r}. Did you mean speed=?")
        if not 0 < speed <= 100:
            raise ValueError(f"speed must be above 0 and at most 100, not {speed}")
        if linear and isinstance(target, Joints):
            raise ValueError("a linear move needs a pose, not joint positions")
        self.require_reach(target)
        self._go(target, linear, speed / 100)

    def pick(self, pose: Pose) -> None:
        """Come in along the tool's axis, grip at this tool pose, and go back out."""
        self._visit(pose, grip=True)

    def place(self, pose: Pose) -> Pose:
        """Let go at this tool pose, as in `pick`. Return where the tool really was."""
        return self._visit(pose, grip=False)

    def output(self, number: int) -> Output:
        """Return a standard digital output of the controller. It can be a `pick_signal`."""
        return Output(self, number)

    def set_output(self, number: int, high: bool) -> None:
        """Switch an output, and return once it reads back so. Raises `RobotFault` otherwise."""
        accepted = self._write_output(number, high)
        if not (accepted and self._confirms(lambda: self.read_output(number) == high)):
            raise self._fault(
                f"Output {number} has not switched to {high:d}. Check that the controller "
                "has given it no other function."
            )

    def note_switched(self, output: Output, high: bool) -> None:
        """Note what holds the gripper's output high. A pick signal on it would drop the part."""
        if output.number == self.gripper.number:
            self._gripper_is_a_signal = high and output is not self.gripper

    @abstractmethod
    def read_output(self, number: int) -> bool:
        """Return whether an output is high."""

    def pointing_down(self, pose: Pose2D, z: float) -> Pose:
        """Return the tool pose for a part that lies at height `z`, such as on a feeder."""
        half = math.radians(pose.theta) / 2
        turned_over = (0, math.cos(half), math.sin(half), 0)
        return Pose.from_quaternion((pose.x, pose.y, z), turned_over, self.convention)

    def require_reach(self, *targets: Pose | Joints) -> None:
        """Raise `Unreachable` unless the tool can get to each of these. Nothing moves."""
        for target in targets:
            if not isinstance(target, (Pose, Joints)):  # Six plain numbers could be either.
                raise TypeError(f"a target must be a Pose or Joints, not {target!r}")
            if not all(map(math.isfinite, target)):
                raise ValueError(f"{target} is not finite")
            self._require_ready()
            if not self._can_reach(target):
                self._require_ready()  # A robot that has just stopped may refuse every pose.
                raise Unreachable(f"The robot cannot reach {target}.")

    @abstractmethod
    def _require_ready(self) -> None:
        """Raise `RobotFault` if the robot is disconnected or stopped."""

    @abstractmethod
    def _can_reach(self, target: Pose | Joints) -> bool:
        """Ask the controller whether the tool, or the joints, can get there."""

    @abstractmethod
    def _drive(self, target: Pose | Joints, linear: bool, share: float) -> None:
        """Begin to move the tool or the joints at a `share` of full speed."""

    @abstractmethod
    def _is_at_rest(self) -> bool:
        """Ask the controller whether the last move has ended and the arm stands still."""

    @abstractmethod
    def _stop(self, linear: bool) -> None:
        """Tell the controller to end the move. This is called again until the arm is at rest."""

    @abstractmethod
    def _write_output(self, number: int, high: bool) -> bool:
        """Set an output, and return whether the controller has accepted that."""

    def _visit(self, pose: Pose, grip: bool) -> Pose:
        if not isinstance(pose, Pose):
            raise TypeError(f"pose must be a Pose, not {pose!r}. For a Pose2D, see pointing_down()")
        if grip and self._gripper_is_a_signal and self.gripper.read():
            raise ValueError(
                f"output {self.gripper.number} is the gripper's, but output() has switched it on "
                "for something else. Give the gripper and the pick signal an output each"
            )
        outside = self._approach(pose)
        self.require_reach(outside, pose)
        self._go(outside, linear=False)
        self._go(pose, linear=True)
        reached = self.tool()
        self.gripper(grip)
        time.sleep(self.grip_time)
        self._go(outside, linear=True)
        return reached

    def _go(self, target: Pose | Joints, linear: bool, share: float = 1.0) -> None:
        self._require_ready()
        if self._may_be_moving and not self._is_at_rest():
            raise self._fault("The move that failed has not ended yet.")
        self._may_be_moving = True
        self._moves_linearly = linear
        try:
            self._drive(target, linear, share)
            self._wait_for_rest(target)
        except RobotFault as error:
            self._halt()
            raise self._fault(error.reason) from error.__cause__
        except BaseException as error:  # The controller would drive on without this program.
            self._halt()
            if self._may_be_moving:
                raise self._fault(f"The move to {target} could not be stopped.") from error
            raise
        self._may_be_moving = False
        if not self._confirms(lambda: self._is_at(target)):
            raise self._fault(f"The robot has stopped short of {target}. Check its teach pendant.")

    def _wait_for_rest(self, target: Pose | Joints) -> None:
        until = time.monotonic() + self.move_timeout
        while True:
            self._require_ready()
            if self._is_at_rest():
                return
            if time.monotonic() >= until:
                raise self._fault(f"The move to {target} has taken over {self.move_timeout:g} s.")
            time.sleep(0.01)

    def _halt(self) -> None:
        """Stop any move, and note whether the controller then shows the arm at rest."""
        until = time.monotonic() + self.stop_time
        while self._may_be_moving and time.monotonic() < until:
            with contextlib.suppress(RobotFault):
                self._stop(self._moves_linearly)
            time.sleep(0.05)
            with contextlib.suppress(RobotFault):
                self._may_be_moving = not self._is_at_rest()

    def _fault(self, reason: str) -> RobotFault:
        return RobotFault(reason, may_be_moving=self._may_be_moving)

    def _confirms(self, condition: Callable[[], bool]) -> bool:
        until = time.monotonic() + self.confirm_time
        while not condition():
            if time.monotonic() >= until:
                return False
            time.sleep(0.005)
        return True

    def _approach(self, pose: Pose) -> Pose:
        return pose.along_tool(-APPROACH, self.convention)

    def _tool_at(self, flange: Pose) -> Pose:
        """Return where the tool is when the flange is there. Controllers move the tool."""
        offset = self.tool_offset().to_matrix(self.convention)
        return Pose.from_matrix(flange.to_matrix(self.convention) @ offset, self.convention)

    def _is_at(self, target: Pose | Joints) -> bool:
        if isinstance(target, Joints):
            return math.dist(self.joints(), target) <= NEAR_DEGREES
        tool = self.tool()
        now, asked = (pose.to_quaternion(self.convention) for pose in (tool, target))
        cosine = abs(sum(a * b for a, b in zip(now, asked, strict=True)))
        is_aligned = cosine >= math.cos(math.radians(NEAR_DEGREES) / 2)
        return is_aligned and tool.distance(target) <= NEAR_MM


def require_positive(**options: float) -> None:
    """Raise ValueError unless each of a constructor's options is a finite number above 0."""
    for name, value in options.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be above 0, not {value}")


class Output:
    """A digital output of an arm's controller. It has the calls of `ModbusCoil` and `S7Bit`."""

    def __init__(self, arm: Arm, number: int) -> None:
        if number < 0:
            raise ValueError(f"an output's number must be 0 or more, not {number}")
        self.arm = arm
        self.number = number

    def __call__(self, high: bool) -> None:
        """Switch the output, and return once it reads back so. Raises `RobotFault` otherwise."""
        self.arm.set_output(self.number, high)
        self.arm.note_switched(self, high)

    def read(self) -> bool:
        """Return whether the output is high."""
        return self.arm.read_output(self.number)

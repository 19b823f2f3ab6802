"""Checks of a camera and of its hand-eye calibration, made with ordinary `locate` calls."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import attrs

from .. import accuracy
from .._core.callbacks import require_done
from .._values import arguments, rotations
from ..accuracy import turns
from ..accuracy.views import FEWEST_VIEWS, require_robot_moved, require_telling
from ..errors import NothingFound, OutOfBounds, Unreachable, Unsafe
from ..geometry import Joints, Numbers, Pose, coerce
from ..progress import ProgressOption, Report, Reporting
from .calibration import MIN_ROTATION, Robot
from .driver import Driver
from .position import Position, position_reader, robot_method
from .results import Targets

# Two poses are this many mm apart for each degree between them, where one number must say how far.
_MM_PER_DEGREE = 5.0
_MOST_NOISE = 10.0  # mm. Two images of a still part from one place differ by less than this.


class VisionChecks(ABC):
    """The checks of `Vision`. `convention` is the robot's, as `Pose.to_matrix` takes it.

    If several parts are in view, the checks follow the first one of the first image.
    """

    _driver: Driver
    project: int

    @abstractmethod
    def locate(
        self,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
    ) -> Targets:
        """Take an image and return the targets."""

    @abstractmethod
    def _locate_in_any_unit(self, recipe: int | None, position: Position) -> Targets:
        """Do as `locate`, but let metres and radians pass, so that a check can name them."""

    def repeatability(
        self,
        samples: int = 10,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        robot: Robot | None = None,
        away: Numbers | None = None,
        settle: float = 2.0,
        convention: str | None = None,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Locate one still part `samples` times, and return its spread in mm and degrees.

        `robot` gives its position for each image, in place of `joints` and `flange`. With `away`, a
        flange pose or `Joints`, it moves there and back to its joint positions between two images,
        and then gets `settle` seconds to stop shaking. The spread then holds the robot's own too.

        Without `convention`, an angle is the largest that any usual convention gives. Raises what
        `locate` does, and `Unsafe` if the part cannot be told from its neighbours.
        """
        samples = accuracy.checked_samples(samples)
        convention = accuracy.checked_convention(convention)
        if robot is None and away is not None:
            raise ValueError("away= needs robot=, which makes the moves")
        if robot is not None and (joints is not None or flange is not None):
            raise ValueError("robot= gives the position, so leave out joints= and flange=")
        arm = None if robot is None else _CheckedRobot(self._driver, robot, settle)
        detour = arm.goal("away", away) if arm and away is not None else None
        session = self._driver.session
        part = _FollowedPart()
        poses = []
        with (
            session.workflow("repeatability", project=self.project) as workflow,
            Reporting(progress, "Repeatability") as report,
            session.turn("repeatability"),
        ):
            home = arm.read() if arm else None
            for done in range(1, samples + 1):
                if arm and home and detour and done > 1:
                    arm.go_and_return(detour, *home, convention)
                if arm:
                    joints, flange = arm.read()
                targets = self.locate(recipe=recipe, joints=joints, flange=flange)
                found = [target.pose for target in targets]
                poses.append(found[part.find(found)])
                report(done, samples, "measured")
            result = accuracy.spread(
                "Repeatability", poses, None, convention, device=self._device()
            )
            workflow.result = result
        return result

    def check_calibration(
        self,
        robot: Robot,
        views: Iterable[Numbers],
        *,
        camera: Literal["arm", "fixed"],
        convention: str,
        reference: Numbers | None = None,
        tool_offset: Numbers | None = None,
        scatter: Numbers | None = None,
        recipe: int | None = None,
        settle: float = 2.0,
        min_rotation: float = MIN_ROTATION,
        progress: ProgressOption = None,
    ) -> accuracy.CalibrationCheck:
        """Locate one part from each of `views`, and return how wrong a pick will be, and why.

        A view is a flange pose or `Joints`, and `accuracy.orbit` makes good ones. With
        `camera="arm"` the part lies still. With `camera="fixed"` the robot holds it. `robot` and
        `settle` are as in `MechMind.calibrate`.

        `reference` is the pose that picks the part, as the robot's tool has touched it, or only its
        (x, y, z). For a held part, it is that pose as seen from the flange. `tool_offset` is the
        tool as seen from the flange. Without it, `robot.tool_offset()` is asked if there is one.
        `scatter` is the standard deviation (mm, degrees) of a robot that is coarser than 2 mm or 1
        degree, whose views would otherwise be "unexplained".

        Before the first move, it raises `OutOfBounds` for a view outside the client's limits, and
        `Unsafe` for views that stand in one place or turn by less than `min_rotation` degrees. A
        view that is out of reach or shows no part is skipped. If fewer than four remain, it raises
        `Unreachable` or `NothingFound`.

        With `camera="arm"`, one more image is taken at the second view, and the robot's position of
        the first view is sent with it. A camera on the arm then gives another pose. If the pose
        stays the same, the camera stands still, and `Unsafe` is raised. Nothing moves for this.
        """
        arm = _CheckedRobot(self._driver, robot, settle)
        setup = accuracy.hand_eye.Setup(
            camera=arguments.choice("camera", camera, ("arm", "fixed")),
            axes=rotations.axes(convention),
            reference=_checked_reference(reference),
            tool_offset=_tool_offset(robot, tool_offset),
            scatter=_checked_scatter(scatter),
        )
        goals = [arm.goal("each of views", view) for view in views]
        min_rotation = arguments.number("min_rotation", min_rotation)
        require_telling(goals, min_rotation, setup.axes)
        session = self._driver.session
        with (
            session.workflow("check_calibration", project=self.project) as workflow,
            Reporting(progress, "Calibration check") as report,
            session.turn("check_calibration"),
        ):
            session.open()  # Before the robot moves.
            tour = self._tour(arm, goals, setup, recipe, report)
            tour.require_enough()
            require_robot_moved([view.flange for view in tour.views], min_rotation, setup.axes)
            check = accuracy.hand_eye.judge(tour.views, setup, tour.skipped)
            check = attrs.evolve(check, missed=tuple(tour.missed), device=self._device())
            workflow.result = check
        return check

    def _tour(
        self,
        arm: _CheckedRobot,
        goals: Sequence[Pose | Joints],
        setup: accuracy.hand_eye.Setup,
        recipe: int | None,
        report: Report,
    ) -> _Tour:
        tour = _Tour()
        part = _FollowedPart()
        proof = _ProofOfArmCamera(setup.axes)
        _, flange = arm.read()
        for index, goal in enumerate(goals):
            try:
                arm.go(goal)
            except Unreachable:
                tour.skipped.append(index)
                report(index + 1, len(goals), "out of reach, skipped")
                continue
            before = flange
            joints, flange = arm.read()
            if setup.camera == "arm":
                found = still = self._look(recipe, joints, flange)
            else:
                found = self._look(recipe, None, None)
                still = [_relative(pose, flange, setup.axes) for pose in found]
            if part.is_missing(still):
                tour.skipped.append(index)
                tour.missed.append(index)
                report(index + 1, len(goals), "no part found, skipped")
                continue
            seen = found[part.find(still)]
            tour.views.append(accuracy.hand_eye.View(flange, seen, before))
            if setup.camera == "arm":
                proof.add_view(joints, flange, seen, functools.partial(self._look, recipe))
            report(index + 1, len(goals), "measured")
        return tour

    def _look(self, recipe: int | None, joints: Joints | None, flange: Pose | None) -> list[Pose]:
        """Return the poses in view. Nothing moves to them, so one outside the limits counts too."""
        try:
            targets = self._locate_in_any_unit(recipe, Position(joints, flange))
        except NothingFound:
            return []
        except OutOfBounds as error:
            return [target.pose for target in error.partial or ()] + [error.pose]
        return [target.pose for target in targets]

    def _device(self) -> str:
        return f"Mech-Vision project {self.project} at {self._driver.wire.link.name}"


class _CheckedRobot:
    """The user's robot, with the client's limits and the time to settle."""

    def __init__(self, driver: Driver, robot: Robot, settle: float) -> None:
        self._driver = driver
        self._move = robot_method(robot, "move")
        self._settle = arguments.seconds("settle", settle, zero=True)
        self.read = position_reader(robot)

    def goal(self, name: str, value: Numbers) -> Pose | Joints:
        """Check the argument `name`. Raises `OutOfBounds` if it is outside the limits."""
        is_joints = isinstance(value, Joints)
        goal = coerce(Joints, name, value) if is_joints else coerce(Pose, name, value)
        if self._driver.limits:
            self._driver.limits.check(goal)
        return goal

    def go(self, goal: Pose | Joints) -> None:
        require_done("robot.move()", self._move(goal))
        self._driver.session.pause(self._settle)

    def go_and_return(
        self, away: Pose | Joints, joints: Joints, flange: Pose, convention: str | None
    ) -> None:
        """Raise `Unsafe` if the robot has not really been away, or is not back."""
        require_done("robot.move()", self._move(away))
        joints_there, flange_there = self.read()
        moves = accuracy.CalibrationMoves("robot", convention)
        if isinstance(away, Joints):
            moves.add_joints(away, joints_there, flange_there)
        else:
            moves.add(away, flange_there)
        self.go(joints)
        moves.add(flange, self.read()[1])


@attrs.define
class _Tour:
    """What a check has gathered. `missed` are those of `skipped` that showed no part."""

    views: list[accuracy.hand_eye.View] = attrs.Factory(list)
    skipped: list[int] = attrs.Factory(list)
    missed: list[int] = attrs.Factory(list)

    def require_enough(self) -> None:
        if len(self.views) >= FEWEST_VIEWS:
            return
        reached = len(self.views) + len(self.missed)
        if reached < FEWEST_VIEWS:
            raise Unreachable(
                f"The robot reached {reached} of the views, and a check needs {FEWEST_VIEWS}. "
                "Choose views that tilt less, or that are nearer to the robot."
            )
        raise NothingFound(
            f"The part was found in {len(self.views)} of {reached} views, and a check needs "
            f"{FEWEST_VIEWS}. Check that the camera sees it from the views {self.missed}."
        )


class _ProofOfArmCamera:
    """Finds out whether the project's poses depend on the robot's, as they do on the arm.

    A fixed camera sees a still part alike from every view. So does a perfect camera on the arm, and
    the views cannot tell the two apart. An image with the robot's position of another view can.
    """

    def __init__(self, convention: str) -> None:
        self._convention = convention
        self._first: tuple[Joints, Pose] | None = None
        self._is_proved = False
        self._empty_images = 0

    def add_view(
        self,
        joints: Joints,
        flange: Pose,
        seen: Pose,
        look: Callable[[Joints, Pose], list[Pose]],
    ) -> None:
        """Call this at each view that shows the part. Raises `Unsafe` for a fixed camera."""
        if self._first is None:
            self._first = joints, flange
            return
        # A project that searches in a region of the robot's base finds nothing with a wrong pose.
        # One empty image may be chance.
        if self._is_proved or self._empty_images == 2:
            return
        _, first_flange = self._first
        in_camera = _relative(seen, flange, self._convention).to_matrix(self._convention)
        expected = first_flange.to_matrix(self._convention) @ in_camera
        expected_jump = self._apart(seen, Pose.from_matrix(expected, self._convention))
        if expected_jump < _MOST_NOISE / 2:  # This view is too like the first to show anything.
            return
        found = look(*self._first)
        if not found:
            self._empty_images += 1
            return
        jump = min(self._apart(seen, pose) for pose in found)
        if jump < min(expected_jump / 2, _MOST_NOISE):
            raise Unsafe(
                'You gave camera="arm", but the project gives the same pose whatever position of '
                "the robot it is told. So its camera stands still, and any calibration would pass. "
                'Give camera="fixed", and let the robot hold the part. On a simulator, '
                "set sim.robot."
            )
        self._is_proved = True

    def _apart(self, one: Pose, other: Pose) -> float:
        (degrees,) = turns.between([one], [other], self._convention)
        return one.distance(other) + _MM_PER_DEGREE * degrees


class _FollowedPart:
    """One part through many images, in which the order of the parts may change."""

    def __init__(self) -> None:
        self._first_image: Sequence[Pose] = ()
        self._images = 0
        self._reach = math.inf  # Further from its first pose, it might be its nearest neighbour.

    def is_missing(self, found: Sequence[Pose]) -> bool:
        """Tell whether the image shows nothing, or fewer parts than the first and not this one."""
        if not found:
            return True
        if len(found) >= len(self._first_image):
            return False
        return min(map(self._first_image[0].distance, found)) >= self._reach

    def find(self, found: Sequence[Pose]) -> int:
        """Return the part's index among the poses of one image."""
        if not found:
            raise NothingFound("The image shows no part. Keep the part in view during the check.")
        self._images += 1
        if not self._first_image:
            self._first_image = found
            self._reach = min(map(found[0].distance, found[1:]), default=math.inf) / 2
        distances = [self._first_image[0].distance(pose) for pose in found]
        if min(distances) >= self._reach:
            raise Unsafe(
                f"In image {self._images}, the part cannot be told from its neighbours. "
                "Leave only one part, with one pick point, in view during the check."
            )
        return distances.index(min(distances))


def _relative(pose: Pose, flange: Pose, convention: str) -> Pose:
    """Return a pose as seen from the flange."""
    frame = flange.to_matrix(convention)
    part = pose.to_matrix(convention)
    part[:3, 3] -= frame[:3, 3]
    part[:3] = frame[:3, :3].T @ part[:3]
    return Pose.from_matrix(part, convention)


def _checked_reference(reference: Numbers | None) -> tuple[float, ...] | None:
    if reference is None:
        return None
    items = arguments.sequence("reference", reference, "a pose, or (x, y, z)")
    if len(items) == 3 and not hasattr(reference, "theta"):
        return arguments.numbers("reference", items, 3)
    return tuple(coerce(Pose, "reference", reference if attrs.has(type(reference)) else items))


def _checked_scatter(scatter: Numbers | None) -> tuple[float, ...] | None:
    if scatter is None:
        return None
    sigmas = arguments.numbers("scatter", scatter, 2)
    if min(sigmas) <= 0:
        raise ValueError(f"scatter must be (mm, degrees), both above 0, not {sigmas}")
    return sigmas


def _tool_offset(robot: Robot, given: Numbers | None) -> Pose | None:
    if given is not None:
        return coerce(Pose, "tool_offset", given)
    if callable(getattr(robot, "tool_offset", None)):
        return coerce(Pose, "robot.tool_offset()", robot_method(robot, "tool_offset")())
    return None

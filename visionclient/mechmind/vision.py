"""One Mech-Vision project: its commands, and the workflows that string them together."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

from .._values import arguments
from ..geometry import Joints, Numbers, Pose, coerce
from . import commands
from .checks import VisionChecks
from .commands import Kind, kind_code
from .position import RobotPosition, position_reader, start_fields
from .results import Outputs, Path, Targets
from .runs import VisionRun
from .typed_request import step_name

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .driver import Driver
    from .wires.base import Request

_LAST_RECIPE = 99
_FORMATS = {reply: number for number, reply in commands.FORMATS.items()}


class _StepOptions(TypedDict, total=False):
    recipe: int | None
    joints: Numbers | None
    flange: Numbers | None


class _PlanOptions(_StepOptions, total=False):
    dimensions: Numbers | None
    start: Numbers | None
    robot: RobotPosition | None
    details: bool
    outputs: int | None


class Vision(VisionChecks):
    """A Mech-Vision project, from `MechMind.vision(project)`.

    Where a method takes the robot's position, give `joints` and `flange` for a camera on the arm,
    `flange` alone for a gantry, `start` (taught joints) to plan from there, or nothing.

    A fetch issues `UncheckedWarning` if the result may not be that of the caller's own trigger.
    `external_trigger=True` says that something else triggers, and that only this client fetches.
    """

    def __init__(self, driver: Driver, project: int) -> None:
        self._driver = driver
        self.project = arguments.integer("project", project, 1)

    def __repr__(self) -> str:
        return f"<Mech-Vision project {self.project} at {self._driver.wire.link.name}>"

    def locate(
        self,
        *,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        count: int = 0,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Numbers | None = None,
        custom: bool = False,
    ) -> Targets:
        """Take an image and return the targets: 103, 501, 101, then 102 (110 with `custom`).

        `count` caps their number; 0 is all. If the link breaks, the whole sequence starts over.
        Raises `NothingFound` for an empty bin, and `OutOfBounds` for a pose outside the limits,
        with the targets that are inside them in its `partial`.
        """
        driver = self._driver
        if commands.TRIGGER not in driver.wire.commands and dimensions is None and start is None:
            return self._locate_in_one_step(recipe, count, joints, flange, custom)
        settings = self._settings(recipe, dimensions)
        trigger = self._trigger(count, joints, flange, start)
        fetch = self._targets(custom)

        def sequence() -> Targets:
            with driver.wire.back_to_back():
                for request in settings:
                    driver.run(request)
                driver.trigger(self.project, trigger)
                return Targets(driver.fetch(self.project, fetch))

        return driver.session.start_over(sequence)

    @overload
    def plan(
        self, *, kind: Literal["pose"] = ..., **options: Unpack[_PlanOptions]
    ) -> Path[Pose]: ...
    @overload
    def plan(self, *, kind: Literal["joints"], **options: Unpack[_PlanOptions]) -> Path[Joints]: ...
    def plan(
        self,
        *,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Numbers | None = None,
        robot: RobotPosition | None = None,
        kind: Kind = "pose",
        details: bool = False,
        outputs: int | None = None,
    ) -> Path:
        """Take an image and return the planned path: 103, 501, 101, then 105 (111 with `details`).

        `robot` is asked for its `joints()` and `flange()` just before each 101. With `outputs`, the
        number of the suction cup's sections, 106 follows and fills `Path.outputs`.
        Raises `NothingFound`, `PlanningFailed` or `OutOfBounds`. Nothing is ever sent twice.
        """
        driver = self._driver
        settings = self._settings(recipe, dimensions)
        trigger = self._trigger(0, joints, flange, start)  # A count would cap the pages of 105.
        fetch = self._path(commands.GET_WAYPOINT if details else commands.GET_PATH, kind)
        read = None if robot is None else position_reader(robot, joints, flange, start)
        renew = None if read is None else lambda: self._trigger(0, *read(), None)
        read_outputs = None if outputs is None else self._outputs(outputs, "outputs")
        with driver.session.sequence():
            with nullcontext() if renew else driver.wire.back_to_back():
                for request in settings:
                    driver.run(request)
                driver.trigger(self.project, trigger, renew)
                points = driver.fetch(self.project, fetch)
            return Path(points, read_outputs() if read_outputs else None)

    def trigger(
        self,
        *,
        count: int = 0,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Numbers | None = None,
    ) -> VisionRun:
        """Start the project (101), and discard what is left of its last result.

        Fetch from the run that is returned: it gives this trigger's result, or raises `Unsafe`.
        """
        request = self._trigger(count, joints, flange, start)
        with self._driver.session.sequence():
            number = self._driver.trigger(self.project, request)
        return VisionRun(self._driver, self.project, number)

    def targets(self, *, external_trigger: bool = False) -> Targets:
        """Fetch every target (102). Raises `Unsafe` if a page of this result may be lost."""
        return Targets(self._fetch(self._targets(False), external_trigger))

    def custom_targets(self, *, external_trigger: bool = False) -> Targets:
        """Fetch every target with its custom data (110), ports in alphabetical order."""
        return Targets(self._fetch(self._targets(True), external_trigger))

    @overload
    def path(self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"], *, external_trigger: bool = ...) -> Path[Joints]: ...
    def path(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path that the Path Planning step made (105)."""
        return Path(self._fetch(self._path(commands.GET_PATH, kind), external_trigger))

    @overload
    def waypoints(
        self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    def waypoints(
        self, kind: Literal["joints"], *, external_trigger: bool = ...
    ) -> Path[Joints]: ...
    def waypoints(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path with motion types and the Vision Move's data (111)."""
        return Path(self._fetch(self._path(commands.GET_WAYPOINT, kind), external_trigger))

    def outputs(self, sections: int | None = None) -> Outputs:
        """Return the gripper outputs (106). Give its `sections` to tell planning rounds apart."""
        return self._outputs(sections, "sections")()

    def switch_recipe(self, recipe: int) -> None:
        """Switch to a parameter recipe, 1 to 99 (103)."""
        self._driver.run(self._recipe(recipe))

    def set_dimensions(self, length: float, width: float, height: float) -> None:
        """Set the part's size along x, y and z in mm (501)."""
        self._driver.run(self._dimensions((length, width, height)))

    def set_pose(self, step: str, pose: Numbers) -> None:
        """Give a pose, in mm and degrees, to the step with this name (503, from 2.0, ASCII).

        Call it before the trigger. Raises `DeviceFault` if the step does not take the pose.
        """
        name = step_name(step)
        fields = {"project": self.project, "name": name, "pose": coerce(Pose, "pose", pose)}
        self._driver.run(self._driver.request(commands.SET_POSE, fields))

    def trigger_targets(
        self,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        custom: bool = False,
    ) -> Targets:
        """Switch the recipe, trigger and fetch the targets in one command (100, from 2.0)."""
        form = _FORMATS[commands.GET_CUSTOM if custom else commands.GET_TARGETS, 0]
        return Targets(self._fetch(self._one_step(recipe, form, joints, flange)))

    @overload
    def trigger_path(
        self, *, kind: Literal["pose"] = ..., **options: Unpack[_StepOptions]
    ) -> Path[Pose]: ...
    @overload
    def trigger_path(
        self, *, kind: Literal["joints"], **options: Unpack[_StepOptions]
    ) -> Path[Joints]: ...
    def trigger_path(
        self,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        kind: Kind = "pose",
    ) -> Path:
        """Switch the recipe, trigger and fetch the path in one command (100, from 2.0)."""
        form = _FORMATS[commands.GET_PATH, kind_code(kind)]
        return Path(self._fetch(self._one_step(recipe, form, joints, flange)))

    def _locate_in_one_step(
        self,
        recipe: int | None,
        count: int,
        joints: Numbers | None,
        flange: Numbers | None,
        custom: bool,
    ) -> Targets:
        """Locate through an adapter, which has no separate trigger."""
        most = arguments.integer("count", count, 0) or None
        found = self._driver.session.start_over(
            lambda: self.trigger_targets(recipe=recipe, joints=joints, flange=flange, custom=custom)
        )
        return Targets(found[:most])

    def _fetch(self, request: Request, external_trigger: bool = False) -> tuple[Any, ...]:
        return self._driver.fetch_alone(self.project, request, external_trigger)

    def _outputs(self, sections: int | None, name: str) -> Callable[[], Outputs]:
        return self._driver.outputs_reader(
            commands.GET_OUTPUTS, {"project": self.project}, sections, name
        )

    def _settings(self, recipe: int | None, dimensions: Numbers | None) -> list[Request]:
        requests = [] if recipe is None else [self._recipe(recipe)]
        return requests if dimensions is None else [*requests, self._dimensions(dimensions)]

    def _recipe(self, recipe: int) -> Request:
        recipe = arguments.integer("recipe", recipe, 1, _LAST_RECIPE)
        return self._driver.constant(commands.SWITCH_RECIPE, project=self.project, recipe=recipe)

    def _dimensions(self, dimensions: Numbers) -> Request:
        size = arguments.numbers("dimensions", dimensions, 3)
        if min(size) <= 0:
            raise ValueError(f"dimensions must be above 0, not {size}")
        return self._driver.request(
            commands.SET_DIMENSIONS, {"project": self.project, "dimensions": size}
        )

    def _trigger(
        self, count: int, joints: Numbers | None, flange: Numbers | None, start: Numbers | None
    ) -> Request:
        fields = {"project": self.project, "count": arguments.integer("count", count, 0)}
        driver = self._driver
        if joints is None and flange is None and start is None:
            return driver.constant(
                commands.TRIGGER, project=self.project, count=fields["count"], pose_type=0
            )
        position = start_fields(commands.TRIGGER, driver.wire.version, joints, flange, start)
        return driver.request(commands.TRIGGER, fields | position)

    def _targets(self, custom: bool) -> Request:
        return self._driver.constant(
            commands.GET_CUSTOM if custom else commands.GET_TARGETS, project=self.project
        )

    def _path(self, command: int, kind: Kind) -> Request:
        return self._driver.constant(command, project=self.project, kind=kind_code(kind))

    def _one_step(
        self, recipe: int | None, form: int, joints: Numbers | None, flange: Numbers | None
    ) -> Request:
        recipe = 0 if recipe is None else arguments.integer("recipe", recipe, 1, _LAST_RECIPE + 1)
        fields = {"project": self.project, "recipe": recipe, "format": form}
        fields |= self._driver.position_fields(commands.TRIGGER_AND_GET, joints, flange)
        return self._driver.request(commands.TRIGGER_AND_GET, fields)

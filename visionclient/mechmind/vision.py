"""One Mech-Vision project: its commands, and the workflows that string them together."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Literal, TypedDict, overload

import attrs

from .._values import arguments
from ..geometry import Joints, LimitsOption, Numbers, Pose, coerce, coerce_limits
from . import commands
from .checks import VisionChecks
from .commands import Kind, kind_code
from .cycle import Cycle
from .driver import Driver
from .fetching import Fetcher
from .position import Position, RobotPosition, Start
from .production import Bin
from .results import Outputs, Path, Targets
from .runs import VisionRun, vision_path_request
from .starting import Order, Started, Starter
from .typed_request import step_name
from .units import require_box_in_mm
from .wires.base import Request

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LAST_RECIPE = 99
_FORMATS = {reply: number for number, reply in commands.FORMATS.items()}


class _StepOptions(TypedDict, total=False):
    recipe: int | None
    joints: Numbers | None
    flange: Numbers | None
    start: Start | None
    robot: RobotPosition | None


class _PlanOptions(_StepOptions, total=False):
    dimensions: Numbers | None
    details: bool
    outputs: int | None


class Vision(VisionChecks):
    """A Mech-Vision project, from `MechMind.vision(project)`.

    The project keeps its recipe and its dimensions: the client sends them again before each
    trigger, because the device forgets them when it restarts. A call's own arguments come first,
    then those given to `MechMind.vision`, and then what this client has set last.

    Where a method takes the robot's position, give `robot`, or `joints` and `flange`, for a camera
    on the arm. Give `flange` alone for a gantry, and `start` (taught joints) to plan from there.
    `robot` is asked for its `joints()` and `flange()` just before each trigger. A position or
    dimensions that only make sense in metres or radians raise ValueError.

    A fetch raises `Unsafe` unless the same thread or task was the last to trigger the project.
    `external_trigger=True` says that something else triggers, and that only this client fetches.
    """

    def __init__(
        self,
        driver: Driver,
        starter: Starter,
        project: int,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        limits: LimitsOption = None,
        robot: RobotPosition | None = None,
    ) -> None:
        self._driver = driver
        self._starter = starter
        self.project = arguments.integer("project", project, 1)
        self._recipe = None if recipe is None else _checked_recipe(recipe)
        self._dimensions = None if dimensions is None else self._dimensions_request(dimensions)
        self._position = Position.of(robot=robot)
        self._fetcher = Fetcher(driver, self.project, coerce_limits(limits))
        if driver.has(commands.SWITCH_RECIPE):  # An adapter's request names its recipe itself.
            for request in self._own_settings():
                starter.announce(request)

    def __repr__(self) -> str:
        return f"<Mech-Vision project {self.project} at {self._driver.wire.link.name}>"

    # Workflows

    def locate(
        self,
        *,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        count: int = 0,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        custom: bool = False,
    ) -> Targets:
        """Take an image and return the targets: 103, 501, 101, then 102 (110 with `custom`).

        `count` caps their number; 0 is all. If the link breaks, the whole sequence starts over.
        Raises `NothingFound` for an empty bin, and `OutOfBounds` for a pose outside the limits,
        with the targets that are inside them in its `partial`.
        """
        position = self._position_from(joints, flange, start, robot)
        return self._locating(recipe, dimensions, count, position, custom).run()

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
        start: Start | None = None,
        robot: RobotPosition | None = None,
        kind: Kind = "pose",
        details: bool = False,
        outputs: int | None = None,
    ) -> Path:
        """Take an image and return the planned path: 103, 501, 101, then 105 (111 with `details`).

        It needs the robot's position, or `start="device_default"`. With `outputs`, the number of
        the suction cup's sections, 106 follows, and each pick gets its own `outputs`.
        Raises `NothingFound`, `PlanningFailed` or `OutOfBounds`, and `Unsafe` if the picks and the
        planning rounds differ in number. The trigger is never sent twice.
        """
        fetcher = self._fetcher
        request = vision_path_request(fetcher, kind, details)
        asked = None if outputs is None else fetcher.outputs_request(outputs, "outputs")
        position = self._position_from(joints, flange, start, robot)
        position.require_for_plan()
        order = self._order(recipe, dimensions, 0, position)  # A count would cap the pages of 105.

        def fetch(started: Started) -> Path:
            return fetcher.path(request, started.ticket, asked)

        return Cycle("plan", self._driver, self._starter, order, fetch).run()

    def production(
        self,
        *,
        max_age: float = 10.0,
        skip_radius: float = 10.0,
        count: int = 0,
        custom: bool = False,
    ) -> AbstractContextManager[Bin]:
        """Return a block in which `pick()` hands out one part after another.

        The next image is taken when a pick's block ends, so the camera works while the robot puts
        the part down. It is taken again if it is older than `max_age` seconds when it is needed.
        A project that has `robot=` takes each image only when `pick()` is called.

        Targets within `skip_radius` mm of a failed pick are passed over. `count` and `custom` are
        as in `locate`.
        """
        max_age = arguments.seconds("max_age", max_age)
        if arguments.number("skip_radius", skip_radius) < 0:
            raise ValueError(f"skip_radius must be 0 or more, not {skip_radius}")

        def locating(count: int) -> Cycle[Targets]:
            return self._locating(None, None, count, self._position, custom)

        return Bin(locating, count, max_age, skip_radius)

    # Triggering now and fetching later

    def trigger(
        self,
        *,
        recipe: int | None = None,
        dimensions: Numbers | None = None,
        count: int = 0,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        custom: bool = False,
    ) -> VisionRun:
        """Start the project (103, 501, 101), and discard what is left of its last result.

        The arguments are those of `locate`. Fetch from the run that is returned: it gives this
        trigger's result, or raises `Unsafe`.
        """
        if custom:
            self._driver.require(commands.GET_CUSTOM)
        position = self._position_from(joints, flange, start, robot)
        if not position.is_stated:  # Then the result cannot be a path of joints.
            self._fetcher.require_limits_fit(joints=False)
        order = self._order(recipe, dimensions, count, position)
        self._starter.check(order)
        with self._driver.session.sequence("trigger"):
            ticket = self._starter.start(order).ticket
        return VisionRun(self._driver, self._fetcher, lambda: ticket, custom)

    def targets(self, *, external_trigger: bool = False) -> Targets:
        """Fetch every target (102). Raises `Unsafe` if a page of this result may be lost."""
        return self._last_run(external_trigger).targets()

    def custom_targets(self, *, external_trigger: bool = False) -> Targets:
        """Fetch every target with its custom data (110), ports in alphabetical order."""
        return self._last_run(external_trigger).custom_targets()

    @overload
    def path(self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"], *, external_trigger: bool = ...) -> Path[Joints]: ...
    def path(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path that the Path Planning step made (105, from 1.7)."""
        return self._last_run(external_trigger).path(kind)

    @overload
    def waypoints(
        self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    def waypoints(
        self, kind: Literal["joints"], *, external_trigger: bool = ...
    ) -> Path[Joints]: ...
    def waypoints(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path with motion types and the Vision Move's data (111, from 2.0)."""
        return self._last_run(external_trigger).waypoints(kind)

    def outputs(self, sections: int, *, external_trigger: bool = False) -> Outputs:
        """Return the gripper outputs (106, from 1.8), for a suction cup with so many sections."""
        return self._last_run(external_trigger).outputs(sections)

    # Settings

    def switch_recipe(self, recipe: int) -> None:
        """Switch to a parameter recipe, 1 to 99 (103). It holds for each later trigger."""
        self._starter.set(self._recipe_request(recipe))
        if self._recipe is not None:
            self._recipe = _checked_recipe(recipe)

    def set_dimensions(self, length: float, width: float, height: float) -> None:
        """Set the part's size along x, y and z in mm (501). It holds for each later trigger."""
        request = self._dimensions_request((length, width, height))
        self._starter.set(request)
        if self._dimensions is not None:
            self._dimensions = request

    def set_pose(self, step: str, pose: Numbers) -> None:
        """Give a pose, in mm and degrees, to the step with this name (503, from 2.0, ASCII).

        Call it before the trigger. It is sent again after the connection has ended.
        Raises `DeviceFault` if the step does not take the pose.
        """
        name = step_name(step)
        fields = {"project": self.project, "name": name, "pose": coerce(Pose, "pose", pose)}
        self._starter.set(self._driver.request(commands.SET_POSE, fields))

    # A trigger and its fetch in one command

    def trigger_targets(
        self,
        *,
        recipe: int | None = None,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        robot: RobotPosition | None = None,
        custom: bool = False,
    ) -> Targets:
        """Switch the recipe, trigger and fetch the targets in one command (100, from 2.0)."""
        position = self._position_from(joints, flange, None, robot)
        order = self._one_step_for_targets(recipe, position, custom)
        fetch = self._fetcher.rest_of_targets
        return Cycle("locate", self._driver, self._starter, order, fetch).run()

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
        start: Start | None = None,
        robot: RobotPosition | None = None,
        kind: Kind = "pose",
    ) -> Path:
        """Switch the recipe, trigger and fetch the path in one command (100, from 2.0).

        It needs the robot's position, or `start="device_default"`. It takes no taught start.
        """
        self._driver.require(commands.TRIGGER_AND_GET)
        form = _FORMATS[commands.GET_PATH, kind_code(kind)]
        self._fetcher.require_limits_fit(joints=kind == "joints")
        position = self._position_from(joints, flange, start, robot)
        position.require_for_plan()
        order = self._one_step(recipe, form, position)
        return Cycle("plan", self._driver, self._starter, order, self._fetcher.rest_of_path).run()

    def _locate_in_any_unit(self, recipe: int | None, position: Position) -> Targets:
        if not position.is_stated:
            position = self._position
        return self._locating(recipe, None, 0, position, custom=False).run()

    def _locating(
        self,
        recipe: int | None,
        dimensions: Numbers | None,
        count: int,
        position: Position,
        custom: bool,
    ) -> Cycle[Targets]:
        driver = self._driver
        fetcher = self._fetcher
        if driver.has(commands.TRIGGER):
            order = self._order(recipe, dimensions, count, position)
            request = fetcher.request(commands.GET_CUSTOM if custom else commands.GET_TARGETS)

            def fetch(started: Started) -> Targets:
                return fetcher.targets(request, started.ticket)

        else:  # An adapter has no separate trigger, and takes no count.
            if dimensions is not None:
                driver.require(commands.SET_DIMENSIONS)
            order = self._one_step_for_targets(recipe, position, custom)
            most = arguments.integer("count", count, 0) or None

            def fetch(started: Started) -> Targets:
                found = fetcher.rest_of_targets(started)
                return attrs.evolve(found, items=tuple(found[:most]))

        return Cycle("locate", driver, self._starter, order, fetch, may_start_over=True)

    def _last_run(self, external_trigger: bool) -> VisionRun:
        ticket = partial(self._fetcher.ticket, external_trigger)
        return VisionRun(self._driver, self._fetcher, ticket)

    def _position_from(
        self,
        joints: Numbers | None,
        flange: Numbers | None,
        start: Start | None,
        robot: RobotPosition | None,
    ) -> Position:
        given = Position.of(joints, flange, start, robot)
        return given if given.is_stated else self._position

    def _order(
        self, recipe: int | None, dimensions: Numbers | None, count: int, position: Position
    ) -> Order:
        given = []
        if recipe is not None:
            given.append(self._recipe_request(recipe))
        if dimensions is not None:
            given.append(self._dimensions_request(dimensions))
        fields = {"project": self.project, "count": arguments.integer("count", count, 0)}
        return Order(
            commands.TRIGGER, fields, position, before=given, standing=self._own_settings()
        )

    def _own_settings(self) -> list[Request]:
        requests = []
        if self._recipe is not None:
            requests.append(self._recipe_request(self._recipe))
        if self._dimensions is not None:
            requests.append(self._dimensions)
        return requests

    def _one_step_for_targets(self, recipe: int | None, position: Position, custom: bool) -> Order:
        self._fetcher.require_limits_fit(joints=False)
        form = _FORMATS[commands.GET_CUSTOM if custom else commands.GET_TARGETS, 0]
        return self._one_step(recipe, form, position)

    def _one_step(self, recipe: int | None, form: int, position: Position) -> Order:
        if recipe is None:
            recipe = self._recipe or 0
        else:
            recipe = arguments.integer("recipe", recipe, 1, _LAST_RECIPE + 1)
        fields = {"project": self.project, "recipe": recipe, "format": form}
        standing = [] if self._dimensions is None else [self._dimensions]
        return Order(commands.TRIGGER_AND_GET, fields, position, standing=standing)

    def _recipe_request(self, recipe: int) -> Request:
        fields = {"project": self.project, "recipe": _checked_recipe(recipe)}
        return self._driver.request(commands.SWITCH_RECIPE, fields)

    def _dimensions_request(self, dimensions: Numbers) -> Request:
        size = arguments.numbers("dimensions", dimensions, 3)
        require_box_in_mm(size)
        fields = {"project": self.project, "dimensions": size}
        return self._driver.request(commands.SET_DIMENSIONS, fields)


def _checked_recipe(recipe: int) -> int:
    return arguments.integer("recipe", recipe, 1, _LAST_RECIPE)

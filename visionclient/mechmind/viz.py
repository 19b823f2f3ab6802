"""The Mech-Viz project: its commands, and the workflow that strings them together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

from .._values import arguments
from ..errors import Unsafe, Unsupported
from ..geometry import Joints, Numbers, Pose, coerce
from . import commands
from .commands import VIZ, Kind, kind_code
from .cycle import Cycle
from .driver import Driver
from .fetching import Fetcher, OutputsRequest
from .position import Position, RobotPosition, Start
from .production import Planner
from .results import Outputs, Path
from .runs import VizRun, viz_path_request
from .starting import Order, Started, Starter
from .wires.base import Request

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: Step IDs with a value each: a dict, or pairs where a step comes up more than once.
Steps = Mapping[int, int] | Iterable[tuple[int, int]]


class _VizStartOptions(TypedDict, total=False):
    joints: Numbers | None
    flange: Numbers | None
    start: Start | None
    robot: RobotPosition | None
    recipe: int | None


class _StartPathOptions(_VizStartOptions, total=False):
    branch: tuple[int, int] | None


class _VizPlanOptions(_VizStartOptions, total=False):
    parameters: Iterable[int]
    pose: Numbers | None
    indexes: Steps
    branches: Steps
    details: bool
    outputs: int | None
    one_pick: bool


class Viz:
    """The Mech-Viz project, as `MechMind.viz`.

    Exits and indexes are the wire's numbers, which count from 1: Mech-Viz shows N as N-1.

    A start needs to know where the arm is when it begins the path. Give `robot`, or `joints` and
    `flange`, or `start` (taught joints). `start="device_default"` leaves it to Mech-Viz, which
    takes all joints 0 or its Home point. Before each start, the client sends again the recipes and
    dimensions that it has set for Mech-Vision's projects.

    A fetch raises `Unsafe` unless the same thread or task was the last to start the project.
    `external_trigger=True` says that something else starts, and that only this client fetches.
    """

    def __init__(self, driver: Driver, starter: Starter) -> None:
        self._driver = driver
        self._starter = starter
        self._fetcher = Fetcher(driver, VIZ)

    def __repr__(self) -> str:
        return f"<Mech-Viz at {self._driver.wire.link.name}>"

    # Workflows

    @overload
    def plan(
        self, *, kind: Literal["pose"] = ..., **options: Unpack[_VizPlanOptions]
    ) -> Path[Pose]: ...
    @overload
    def plan(
        self, *, kind: Literal["joints"], **options: Unpack[_VizPlanOptions]
    ) -> Path[Joints]: ...
    def plan(
        self,
        *,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        parameters: Iterable[int] = (),
        pose: Numbers | None = None,
        indexes: Steps = (),
        branches: Steps = (),
        kind: Kind = "pose",
        details: bool = False,
        outputs: int | None = None,
        one_pick: bool = False,
        recipe: int | None = None,
    ) -> Path:
        """Run the project and return its path: 208, 502, 201, 204, 203, then 205 (or 210).

        `parameters` are config IDs to write, `pose` is for an External Move, and `details` fetches
        with 210. `robot` is asked for its `joints()` and `flange()` just before each 201. With
        `outputs`, the number of the suction cup's sections, 206 follows, and each pick gets its own
        `outputs`. The process image cannot show how many picks a path has, so there `outputs` needs
        `one_pick=True`: your word that the project plans only one. `recipe` is for an adapter whose
        request names one.

        Raises `NothingFound`, `PlanningFailed` or `OutOfBounds`, and `Unsafe` if the picks and the
        planning rounds differ in number. The start is never sent twice. If an index or a branch is
        refused while the project still waits at one of `branches`, the project is stopped (202).
        """
        position = Position.of(joints, flange, start, robot)
        order = self._order(position, parameters, pose, indexes, branches, kind, recipe)
        asked = self._outputs_request(outputs, one_pick)
        return self._planning(order, kind, details, asked).run()

    def production(
        self,
        *,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        max_age: float = 10.0,
        parameters: Iterable[int] = (),
        branches: Steps = (),
        kind: Kind = "pose",
        details: bool = False,
        outputs: int | None = None,
        one_pick: bool = False,
        recipe: int | None = None,
    ) -> AbstractContextManager[Planner]:
        """Return a block in which `pick()` hands out one planned path after another.

        With `start`, the taught joints at which each path begins, the next path is planned when a
        pick's block ends. `pick()` then raises `Unsafe` if that plan is older than `max_age`
        seconds, or if a setting has changed since. With `robot`, each path is planned only when
        `pick()` is called. The other arguments are as in `plan`.
        """
        max_age = arguments.seconds("max_age", max_age)
        position = Position.of(start=start, robot=robot)
        order = self._order(position, parameters, None, (), branches, kind, recipe)
        asked = self._outputs_request(outputs, one_pick)
        return Planner(self._planning(order, kind, details, asked), max_age)

    # Starting now and fetching later

    def start(
        self,
        *,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        parameters: Iterable[int] = (),
        pose: Numbers | None = None,
        indexes: Steps = (),
        branches: Steps = (),
        kind: Kind | None = None,
        details: bool = False,
        outputs: int | None = None,
        one_pick: bool = False,
        recipe: int | None = None,
    ) -> VizRun:
        """Start the project: 208, 502, 201, 204, then 203. The arguments are those of `plan`.

        Fetch from the run that is returned: it gives this start's path, or raises `Unsafe`.
        """
        self._driver.require(commands.VIZ_START)
        if details:
            self._driver.require(commands.VIZ_GET_WAYPOINT)
        if kind is not None:
            viz_path_request(self._fetcher, kind, details)  # It raises what the fetch would.
        asked = self._outputs_request(outputs, one_pick)
        position = Position.of(joints, flange, start, robot)
        order = self._order(position, parameters, pose, indexes, branches, "pose", recipe)
        self._starter.check(order)
        with self._driver.session.sequence("viz.start"):
            ticket = self._starter.start(order).ticket
        return VizRun(self._driver, self._fetcher, lambda: ticket, kind or "pose", details, asked)

    def stop(self) -> None:
        """Stop the project (202)."""
        self._starter.stop_viz()

    def set_branch(self, step: int, exit: int) -> None:
        """Choose the exit of a Branch by Msg step, counting from 1 (203)."""
        self._driver.run(self._branch_request(step, exit))

    def set_index(self, step: int, index: int) -> None:
        """Set the index of a step such as a pallet pattern, counting from 1 (204)."""
        self._driver.run(self._index_request(step, index))

    @overload
    def path(self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"], *, external_trigger: bool = ...) -> Path[Joints]: ...
    def path(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path (205). Raises `Unsafe` if a page of it may be lost."""
        return self._last_run(external_trigger).path(kind)

    @overload
    def waypoints(
        self, kind: Literal["pose"] = ..., *, vision_move: bool = ..., external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    def waypoints(
        self, kind: Literal["joints"], *, vision_move: bool = ..., external_trigger: bool = ...
    ) -> Path[Joints]: ...
    def waypoints(
        self, kind: Kind = "pose", *, vision_move: bool = True, external_trigger: bool = False
    ) -> Path:
        """Fetch the whole path with motion types, custom data and the Vision Move's data (210)."""
        return self._last_run(external_trigger).waypoints(kind, vision_move=vision_move)

    def outputs(self, sections: int, *, external_trigger: bool = False) -> Outputs:
        """Return the gripper outputs (206), for a suction cup with so many sections."""
        return self._last_run(external_trigger).outputs(sections)

    # Settings

    def read_parameter(self, config: int) -> int | float | str:
        """Read the step parameter that the property configuration names with this ID (207)."""
        request = self._config_request(commands.VIZ_READ_PARAMETER, config)
        value: int | float | str = self._driver.run(request)
        return value

    def write_parameter(self, config: int) -> None:
        """Write the values that the property configuration lists under this ID (208)."""
        self._driver.run(self._config_request(commands.VIZ_WRITE_PARAMETER, config))

    def set_pose(self, pose: Numbers) -> None:
        """Give an External Move step its tool pose for the next run, in mm and degrees (502).

        It is never sent again. So the next start raises `Unsafe` if the device may have lost it.
        """
        self._starter.set(self._pose_request(pose))

    # A start and its fetch in one command

    @overload
    def start_path(
        self, *, kind: Literal["pose"] = ..., **options: Unpack[_StartPathOptions]
    ) -> Path[Pose]: ...
    @overload
    def start_path(
        self, *, kind: Literal["joints"], **options: Unpack[_StartPathOptions]
    ) -> Path[Joints]: ...
    def start_path(
        self,
        *,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Start | None = None,
        robot: RobotPosition | None = None,
        branch: tuple[int, int] | None = None,
        kind: Kind = "pose",
        recipe: int | None = None,
    ) -> Path:
        """Start, answer one (step, exit) and fetch the path in one command (200, from 2.0).

        It takes no taught start. `recipe` is for an adapter whose request names one.
        """
        order = self._one_step(Position.of(joints, flange, start, robot), branch, kind, recipe)
        return self._planning(order, kind, details=False, asked=None).run()

    def _planning(
        self, order: Order, kind: Kind, details: bool, asked: OutputsRequest | None
    ) -> Cycle[Path[Any]]:
        driver = self._driver
        fetcher = self._fetcher
        if order.is_one_step and not details:
            fetcher.require_limits_fit(joints=kind == "joints")
            return Cycle("viz.plan", driver, self._starter, order, fetcher.rest_of_path)
        request = viz_path_request(fetcher, kind, details)

        def fetch(started: Started) -> Path[Any]:
            return fetcher.path(request, started.ticket, asked)

        return Cycle("viz.plan", driver, self._starter, order, fetch)

    def _last_run(self, external_trigger: bool) -> VizRun:
        return VizRun(self._driver, self._fetcher, partial(self._fetcher.ticket, external_trigger))

    def _order(
        self,
        position: Position,
        parameters: Iterable[int],
        pose: Numbers | None,
        indexes: Steps,
        branches: Steps,
        kind: Kind,
        recipe: int | None,
    ) -> Order:
        before = [self._config_request(commands.VIZ_WRITE_PARAMETER, each) for each in parameters]
        if pose is not None:
            before.append(self._pose_request(pose))
        after = [self._index_request(step, index) for step, index in _pairs(indexes)]
        after += [self._branch_request(step, exit) for step, exit in _pairs(branches)]
        if self._is_adapter:  # It does it all in one request.
            return self._one_step(position, None, kind, recipe)
        self._refuse_recipe(recipe)
        position.require_for_plan()
        return Order(commands.VIZ_START, {}, position, before=before, after=after)

    def _one_step(
        self, position: Position, branch: tuple[int, int] | None, kind: Kind, recipe: int | None
    ) -> Order:
        self._driver.require(commands.VIZ_START_AND_GET)
        fields = {"step": 0, "exit": 0} if branch is None else self._branch_request(*branch).fields
        fields["kind"] = kind_code(kind)
        if self._is_adapter:
            fields["recipe"] = 0 if recipe is None else arguments.integer("recipe", recipe, 1, 99)
        else:
            self._refuse_recipe(recipe)
        position.require_for_plan()
        return Order(commands.VIZ_START_AND_GET, fields, position)

    @property
    def _is_adapter(self) -> bool:
        return not self._driver.has(commands.VIZ_START)

    def _refuse_recipe(self, recipe: int | None) -> None:
        if recipe is not None:
            raise Unsupported(
                "Only an adapter starts Mech-Viz with a recipe. Call switch_recipe() first."
            )

    def _outputs_request(self, sections: int | None, one_pick: bool) -> OutputsRequest | None:
        one_pick = arguments.choice("one_pick", one_pick, (False, True))
        if sections is None:
            return None
        asked = self._fetcher.outputs_request(sections, "outputs")
        if not (self._driver.wire.counts_rounds or one_pick):
            raise Unsafe(
                "The process image marks only the first pick of a path, and has room for the "
                "outputs of only one. So a second pick would go unseen, and nothing was sent. If "
                "the Mech-Viz project plans one pick at a time, give one_pick=True."
            )
        return asked

    def _branch_request(self, step: int, exit: int) -> Request:
        step = arguments.integer("step", step, 1)
        exit = arguments.integer("exit", exit, 1)
        return self._driver.request(commands.VIZ_SET_BRANCH, {"step": step, "exit": exit})

    def _index_request(self, step: int, index: int) -> Request:
        step = arguments.integer("step", step, 1)
        index = arguments.integer("index", index, 1)
        return self._driver.request(commands.VIZ_SET_INDEX, {"step": step, "index": index})

    def _config_request(self, command: int, config: int) -> Request:
        return self._driver.request(command, {"config": arguments.integer("config", config, 1)})

    def _pose_request(self, pose: Numbers) -> Request:
        return self._driver.request(commands.VIZ_SET_POSE, {"pose": coerce(Pose, "pose", pose)})


def _pairs(steps: Steps) -> Iterable[tuple[int, int]]:
    return steps.items() if isinstance(steps, Mapping) else steps

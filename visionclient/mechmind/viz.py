"""The Mech-Viz project: its commands, and the workflow that strings them together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Literal, TypedDict, overload

from .._values import arguments
from ..errors import Unsupported
from ..geometry import Joints, Numbers, Pose, coerce
from . import commands
from .commands import VIZ, Kind, kind_code
from .position import RobotPosition, position_reader, start_fields
from .results import Outputs, Path
from .runs import VizRun, viz_waypoints

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .driver import Driver
    from .wires.base import Request

#: Step IDs with a value each: a dict, or pairs where a step comes up more than once.
Steps = Mapping[int, int] | Iterable[tuple[int, int]]


class _VizStartOptions(TypedDict, total=False):
    joints: Numbers | None
    flange: Numbers | None
    recipe: int | None


class _StartPathOptions(_VizStartOptions, total=False):
    branch: tuple[int, int] | None


class _VizPlanOptions(_VizStartOptions, total=False):
    start: Numbers | None
    robot: RobotPosition | None
    parameters: Iterable[int]
    pose: Numbers | None
    indexes: Steps
    branches: Steps
    details: bool
    outputs: int | None


class Viz:
    """The Mech-Viz project, as `MechMind.viz`.

    Exits and indexes are the wire's numbers, which count from 1: Mech-Viz shows N as N-1. Where a
    method takes the robot's position, give `joints` and `flange`, or `start` (taught joints).

    A fetch issues `UncheckedWarning` if the path may not be that of the caller's own start.
    `external_trigger=True` says that something else starts, and that only this client fetches.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def __repr__(self) -> str:
        return f"<Mech-Viz at {self._driver.wire.link.name}>"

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
        start: Numbers | None = None,
        robot: RobotPosition | None = None,
        parameters: Iterable[int] = (),
        pose: Numbers | None = None,
        indexes: Steps = (),
        branches: Steps = (),
        kind: Kind = "pose",
        details: bool = False,
        outputs: int | None = None,
        recipe: int | None = None,
    ) -> Path:
        """Run the project and return its path: 208, 502, 201, 204, 203, then 205 (or 210).

        `parameters` are config IDs to write, `pose` is for an External Move, and `details` fetches
        with 210. `robot` is asked for its `joints()` and `flange()` just before each 201. With
        `outputs`, the number of the suction cup's sections, 206 follows and fills `Path.outputs`.
        `recipe` is for an adapter whose request names one.
        Raises `NothingFound`, `PlanningFailed` or `OutOfBounds`. Nothing is sent twice.
        """
        driver = self._driver
        before = [self._config(commands.VIZ_WRITE_PARAMETER, config) for config in parameters]
        before += [] if pose is None else [self._pose(pose)]
        after = [self._step(commands.VIZ_SET_INDEX, *pair) for pair in _pairs(indexes)]
        after += [self._step(commands.VIZ_SET_BRANCH, *pair) for pair in _pairs(branches)]
        read = None if robot is None else position_reader(robot, joints, flange, start)
        read_outputs = (
            None
            if outputs is None
            else driver.outputs_reader(commands.VIZ_GET_OUTPUTS, {}, outputs, "outputs")
        )
        if commands.VIZ_START not in driver.wire.commands and start is None and not details:
            with driver.session.sequence():  # An adapter does it all in one request.
                joints, flange = read() if read else (joints, flange)
                return self.start_path(joints=joints, flange=flange, kind=kind, recipe=recipe)
        self._recipe_field(recipe)
        trigger = self._start(joints, flange, start)
        renew = None if read is None else lambda: self._start(*read(), None)
        fetch = viz_waypoints(driver, kind, True) if details else self._path(kind)
        with driver.session.sequence():
            with nullcontext() if renew else driver.wire.back_to_back():
                for request in before:
                    driver.run(request)
                driver.trigger(VIZ, trigger, renew)
                for request in after:
                    driver.run(request)
                if after:  # A Notify step may lie behind a branch.
                    driver.keep_notifications()
                points = driver.fetch(VIZ, fetch)
            return Path(points, read_outputs() if read_outputs else None)

    def start(
        self,
        *,
        joints: Numbers | None = None,
        flange: Numbers | None = None,
        start: Numbers | None = None,
    ) -> VizRun:
        """Start the project (201).

        Fetch from the run that is returned: it gives this start's path, or raises `Unsafe`.
        """
        request = self._start(joints, flange, start)
        with self._driver.session.sequence():
            return VizRun(self._driver, VIZ, self._driver.trigger(VIZ, request))

    def stop(self) -> None:
        """Stop the project (202)."""
        self._driver.run(self._driver.request(commands.VIZ_STOP, {}))

    def set_branch(self, step: int, exit: int) -> None:
        """Choose the exit of a Branch by Msg step, counting from 1 (203)."""
        self._driver.run(self._step(commands.VIZ_SET_BRANCH, step, exit))

    def set_index(self, step: int, index: int) -> None:
        """Set the index of a step such as a pallet pattern, counting from 1 (204)."""
        self._driver.run(self._step(commands.VIZ_SET_INDEX, step, index))

    @overload
    def path(self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"], *, external_trigger: bool = ...) -> Path[Joints]: ...
    def path(self, kind: Kind = "pose", *, external_trigger: bool = False) -> Path:
        """Fetch the whole path (205). Raises `Unsafe` if a page of it may be lost."""
        return self._whole_path(self._path(kind), external_trigger)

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
        return self._whole_path(viz_waypoints(self._driver, kind, vision_move), external_trigger)

    def outputs(self, sections: int | None = None) -> Outputs:
        """Return the gripper outputs (206). Give its `sections` to tell planning rounds apart."""
        return self._driver.outputs_reader(commands.VIZ_GET_OUTPUTS, {}, sections)()

    def read_parameter(self, config: int) -> int | float | str:
        """Read the step parameter that the property configuration names with this ID (207)."""
        value: int | float | str = self._driver.run(
            self._config(commands.VIZ_READ_PARAMETER, config)
        )
        return value

    def write_parameter(self, config: int) -> None:
        """Write the values that the property configuration lists under this ID (208)."""
        self._driver.run(self._config(commands.VIZ_WRITE_PARAMETER, config))

    def set_pose(self, pose: Numbers) -> None:
        """Give an External Move step its tool pose, in mm and degrees (502)."""
        self._driver.run(self._pose(pose))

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
        branch: tuple[int, int] | None = None,
        kind: Kind = "pose",
        recipe: int | None = None,
    ) -> Path:
        """Start, answer one (step, exit) and fetch the path in one command (200, from 2.0).

        `recipe` is for an adapter whose request names one.
        """
        step, exit = (
            (0, 0)
            if branch is None
            else self._step(commands.VIZ_SET_BRANCH, *branch).fields.values()
        )
        fields = {"step": step, "exit": exit, "kind": kind_code(kind)} | self._recipe_field(recipe)
        fields |= self._driver.position_fields(commands.VIZ_START_AND_GET, joints, flange)
        return self._whole_path(self._driver.request(commands.VIZ_START_AND_GET, fields))

    def _recipe_field(self, recipe: int | None) -> dict[str, int]:
        if recipe is None:
            return {}
        if commands.VIZ_START in self._driver.wire.commands:
            raise Unsupported(
                "Only an adapter starts Mech-Viz with a recipe. Call switch_recipe() first."
            )
        return {"recipe": arguments.integer("recipe", recipe, 1, 99)}

    def _whole_path(self, request: Request, external_trigger: bool = False) -> Path:
        return Path(self._driver.fetch_alone(VIZ, request, external_trigger))

    def _start(
        self, joints: Numbers | None, flange: Numbers | None, start: Numbers | None
    ) -> Request:
        fields = start_fields(commands.VIZ_START, self._driver.wire.version, joints, flange, start)
        return self._driver.request(commands.VIZ_START, fields)

    def _step(self, command: int, step: int, value: int) -> Request:
        name = "exit" if command == commands.VIZ_SET_BRANCH else "index"
        fields = {
            "step": arguments.integer("step", step, 1),
            name: arguments.integer(name, value, 1),
        }
        return self._driver.request(command, fields)

    def _config(self, command: int, config: int) -> Request:
        return self._driver.request(command, {"config": arguments.integer("config", config, 1)})

    def _pose(self, pose: Numbers) -> Request:
        return self._driver.request(commands.VIZ_SET_POSE, {"pose": coerce(Pose, "pose", pose)})

    def _path(self, kind: Kind) -> Request:
        return self._driver.request(commands.VIZ_GET_PATH, {"kind": kind_code(kind)})


def _pairs(steps: Steps) -> list[tuple[int, int]]:
    return [
        (step, value) for step, value in (steps.items() if isinstance(steps, Mapping) else steps)
    ]

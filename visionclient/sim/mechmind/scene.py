"""What the simulated camera sees, and how the projects are set up. A test changes these freely."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal

import attrs

from ..._values import arguments, rotations
from ...geometry import Joints, Numbers, Pose, coerce
from ..motion import Setting, SimRobot
from ..noise import Noisy

#: The number that each motion has on the wire.
MOTIONS = {"joint": 1, "linear": 2}

_VISION_MOVE_SIZE = 21
_CLEARANCE = 150.0
_PLACE = Pose(100.0, 600.0, 300.0, 90.0, 0.0, 180.0)


def _pose(value: Numbers) -> Pose:
    return coerce(Pose, "pose", value)


def _joints(value: Numbers) -> Joints:
    return coerce(Joints, "joints", value)


def _custom(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(arguments.number("custom", value) for value in values)


def _vision_move(values: Numbers) -> tuple[float, ...]:
    return arguments.numbers("vision_move", values, _VISION_MOVE_SIZE)


def _whole(value: int) -> int:
    return arguments.integer("a label, tool ID or speed", value)


@attrs.frozen
class Part:
    """A part in the bin. `pose` is the tool pose that picks it, in mm and degrees."""

    pose: Pose = attrs.field(converter=_pose)
    label: int = attrs.field(default=0, converter=_whole)
    tool_id: int = attrs.field(default=0, converter=_whole)
    speed: int = attrs.field(default=0, converter=_whole)
    custom: tuple[float, ...] = attrs.field(default=(), converter=_custom)


@attrs.frozen
class Move:
    """A waypoint, in mm and degrees. The client returns it as a `Waypoint`, under the same names.

    `is_pick` marks the Vision Move. Only that sends `custom`, and `vision_move`: the 21 planning
    values, in the wire's order.
    """

    pose: Pose = attrs.field(converter=_pose)
    joints: Joints = attrs.field(converter=_joints)
    label: int = attrs.field(default=0, converter=_whole)
    tool_id: int = attrs.field(default=0, converter=_whole)
    speed: int = attrs.field(default=100, converter=_whole)
    motion: Literal["joint", "linear"] = attrs.field(
        default="joint", validator=attrs.validators.in_(tuple(MOTIONS))
    )
    is_pick: bool = False
    vision_move: tuple[float, ...] = attrs.field(
        default=(0.0,) * _VISION_MOVE_SIZE, converter=_vision_move
    )
    custom: tuple[float, ...] = attrs.field(default=(), converter=_custom)


@attrs.define
class _Runnable:
    """What both kinds of project have."""

    #: None plans approach, pick, retreat and place for the first part.
    path: list[Move] | None = attrs.field(default=None, kw_only=True)
    #: The suction zones to switch on, a list for each planning round.
    outputs: list[list[int]] = attrs.field(factory=lambda: [[1, 3, 5, 6]], kw_only=True)
    #: The messages that each run sends.
    notifications: list[int] = attrs.field(factory=list, kw_only=True)
    run_time: float = attrs.field(default=0.0, kw_only=True)
    loaded: bool = attrs.field(default=True, kw_only=True)
    #: An error status with which every run ends. The fetch reports it, and the start succeeds.
    failure: int | None = attrs.field(default=None, kw_only=True)
    #: What the last start said of the robot: None for what it did not give.
    joints: Joints | None = attrs.field(default=None, init=False)
    flange: Pose | None = attrs.field(default=None, init=False)
    start: Joints | None = attrs.field(default=None, init=False)


@attrs.define
class Project(_Runnable):
    """A Mech-Vision project. A recipe sees its own list of parts, or `parts` if it has None."""

    parts: list[Part] = attrs.Factory(list)
    recipes: dict[int, list[Part] | None] = attrs.Factory(lambda: {1: None, 2: None})
    recipe: int = 1
    dimensions: tuple[float, ...] | None = None
    point_cloud: bool = True
    camera_connected: bool = True
    #: Whether a run raises Exposure Complete on the process image.
    signals_exposure: bool = True
    #: The names of the steps that 503 may give a pose to, and the pose that each was given.
    step_poses: dict[str, Pose | None] = attrs.field(factory=dict, kw_only=True)

    @property
    def parts_in_view(self) -> list[Part]:
        """The parts that the current recipe sees."""
        own = self.recipes.get(self.recipe)
        return self.parts if own is None else own


@attrs.define
class VizProject(_Runnable):
    """The Mech-Viz project. Without a `path` it plans for the first part of project 1."""

    #: The number of exits of each branching step. A run waits for all of them.
    branches: dict[int, int] = attrs.Factory(dict)
    #: The steps that have an index, each with its value as the wire counts it.
    indexes: dict[int, int] = attrs.Factory(dict)
    #: The config IDs that 207 and 208 know, each with the value that 207 reads.
    parameters: dict[int, float | str] = attrs.Factory(dict)
    external_pose: Pose | None = None
    #: Whether plans come with 2040 in place of 2100.
    partial: bool = False
    #: The exits that the last run was given, and the config IDs that 208 has applied.
    exits: dict[int, int] = attrs.field(factory=dict, init=False)
    written: list[int] = attrs.field(factory=list, init=False)


@attrs.frozen
class Report:
    """What the robot sent with one 701. `state` is 0 for start, 1 reached, 2 failed."""

    state: int
    flange: Pose
    joints: Joints


def _robot(name: str, value: object) -> SimRobot | None:
    if value is None or isinstance(value, SimRobot):
        return value
    raise TypeError(
        f"{name} must be a SimRobot or None, not {type(value).__name__}, because the simulator "
        "must know where the robot really is. Let your own class pass its moves on to a SimRobot, "
        "and give that one."
    )


class Scene(Noisy):
    """Everything about the device that is set from outside."""

    #: How wrong the calibration is: the camera is taken to be moved by this pose. It acts in the
    #: flange's frame for a camera on the arm, and otherwise in the robot's base frame.
    calibration_error = Setting(lambda name, value: coerce(Pose, name, value))
    #: The camera's distances are this many times the true ones.
    calibration_scale = Setting(arguments.number)
    #: The pose of a part in the gripper of `robot`, as seen from the flange. The camera then
    #: stands still, and sees only that part.
    held_part = Setting(lambda name, value: None if value is None else coerce(Pose, name, value))
    #: The `SimRobot` that carries the camera or the part. Without one, each trigger is believed.
    robot = Setting(_robot)
    #: What the Euler angles mean to the device.
    convention = Setting(lambda _, value: rotations.axes(value))

    def __init__(
        self,
        page_size: int,
        run_time: float,
        wait_limit: float,
        notification_life: float,
        drained_status: int,
    ) -> None:
        run_time = arguments.seconds("run_time", run_time, zero=True)
        self.page_size = arguments.integer("page_size", page_size, 1, 30)
        self.wait_limit = arguments.seconds("wait_limit", wait_limit, zero=True)
        self.notification_life = arguments.seconds("notification_life", notification_life)
        self.drained_status = arguments.choice("drained_status", drained_status, (1002, 1020))
        self.projects = {1: Project(scatter(27), run_time=run_time)}
        self.viz = VizProject(run_time=run_time)
        self.variables: dict[int | str, float | str] = {}
        self.solution = 1
        self.calibration_points = 9
        self.calibration_reports: list[Report] = []
        self.calibration_error = (0, 0, 0, 0, 0, 0)
        self.calibration_scale = 1.0
        self.held_part = None
        self.robot = None
        #: If true, each image is taken where `robot` was at the trigger before.
        self.late_images = False
        #: If true, a trigger that gives a flange pose is for a camera on the arm.
        self.camera_on_arm = True
        self.convention = "ZYX"
        #: How many of the parts that a run has sent are gone at the next one. None is all of them.
        self.picks_per_run: int | None = 0


def scatter(count: int) -> list[Part]:
    """Return distinct parts in a bin of 400 by 300 mm, always the same ones.

    Every value is a multiple of 1/4, so it crosses each wire without rounding.
    """
    return [
        Part(
            (
                400 + (n * 613 + 800) % 1601 / 4,
                -150 + (n * 812 + 700) % 1201 / 4,
                280 - n * 17 % 640 / 4,
                (n * 139 + 210) % 359 - 179.5,
                (n * 29 + 50) % 81 / 4 - 10,
                179.75 - n * 13 % 40 / 4,
            ),
            label=n % 3 + 1,
        )
        for n in range(count)
    ]


def _reach(pose: Pose) -> list[float]:
    """Joint positions that look right and vary with the pose. They belong to no real arm."""
    base = math.degrees(math.atan2(pose.y, pose.x))
    shoulder = math.hypot(pose.x, pose.y) / 20
    elbow = -pose.z / 10
    angles = (base, shoulder, elbow, pose.b, 90 - shoulder - elbow, pose.a - base)
    return [round(angle * 4) / 4 for angle in angles]


def plan_pick(part: Part, dimensions: Iterable[float] | None) -> list[Move]:
    """Return the path that approaches `part`, picks it, retreats and places it."""
    above = attrs.evolve(part.pose, z=part.pose.z + _CLEARANCE)
    plan = (part.label, *[0] * 9, 1, 1, 0, 0, 0, 0, 0, 0, *(dimensions or (0, 0, 0)))
    label = part.label
    tool = part.tool_id
    return [
        Move(above, _reach(above), label, tool),
        Move(part.pose, _reach(part.pose), label, tool, 20, "linear", True, plan, part.custom),
        Move(above, _reach(above), label, tool, 50, "linear"),
        Move(_PLACE, _reach(_PLACE), 0, tool),
    ]

"""What Mech-Mind's commands return. A field that the wire or version does not send is None."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING, Generic, Literal

import attrs

from .._values.records import Record, Rows, Table, Tabular, aligned, flatten
from ..accuracy import Spread
from ..geometry import Joints, Pose

if TYPE_CHECKING:  # `typing` has the default of a type variable only from Python 3.13.
    from typing_extensions import TypeVar

    PoseT = TypeVar("PoseT", bound=Pose | Joints, default=Pose | Joints, covariant=True)
else:
    from typing import TypeVar

    PoseT = TypeVar("PoseT", bound=Pose | Joints, covariant=True)

_PICKS_SHOWN = 3


@attrs.frozen
class Target(Tabular):
    """A part that Mech-Vision found, as the tool pose that picks it.

    `speed` comes up to version 1.8 and `tool_id` from 2.0. `custom` is the data of command 110.
    """

    pose: Pose
    label: int | None = None
    tool_id: int | None = None
    speed: int | None = None
    custom: tuple[float, ...] | None = None

    _groups = ("custom",)


@attrs.frozen
class VisionMove(Tabular):
    """The 21 values that are planned for a pick. Lengths are in mm.

    `corner` is the suction cup's corner in use, and `offset` runs from the tool's centre to that of
    the group of parts. An orientation is 0 along the cup's long side, and 1 across it.
    """

    labels: tuple[int, ...]
    picked_total: int
    picked_now: int
    corner: int
    offset: tuple[float, float, float]
    group_orientation: int
    part_orientation: int
    group_dimensions: tuple[float, float, float]


@attrs.frozen
class Waypoint(Tabular, Generic[PoseT]):
    """A point of a planned path. `speed` is in percent, and a `tool_id` of -1 is no tool.

    `is_pick` marks a Vision Move. `motion`, `vision_move` and `custom` come with 111 and 210.
    `outputs` are the gripper's outputs to switch on at this pick, if the plan was asked for them.
    In an annotation, `Waypoint[Pose]` or `Waypoint[Joints]` says what `pose` is.
    """

    pose: PoseT
    label: int | None = None
    tool_id: int | None = None
    speed: float | None = None
    motion: Literal["joint", "linear"] | None = None
    is_pick: bool = False
    vision_move: VisionMove | None = None
    custom: tuple[float, ...] | None = None
    outputs: tuple[int, ...] | None = None

    _groups = ("vision_move", "custom", "outputs")


@attrs.frozen(repr=False)
class Targets(Rows[Target]):
    """Every target of one result, in the device's order.

    `time` is when the project was triggered, and `recipe` the one that this client had set for it.
    Both are None after an external trigger. Two results are equal if their targets are.
    """

    _items: tuple[Target, ...]
    time: datetime.datetime | None = attrs.field(default=None, eq=False, kw_only=True)
    project: int | None = attrs.field(default=None, eq=False, kw_only=True)
    recipe: int | None = attrs.field(default=None, eq=False, kw_only=True)


@attrs.frozen(repr=False)
class Path(Rows[Waypoint[PoseT]]):
    """Every waypoint of one plan, in the order to drive them.

    If the plan was asked for the gripper's outputs, each pick has its own, and `outputs` has all
    rounds. `time`, `project` and `recipe` are as in `Targets`. Mech-Viz's path has no `project`.
    """

    _items: tuple[Waypoint[PoseT], ...]
    outputs: Outputs | None = None
    time: datetime.datetime | None = attrs.field(default=None, eq=False, kw_only=True)
    project: int | None = attrs.field(default=None, eq=False, kw_only=True)
    recipe: int | None = attrs.field(default=None, eq=False, kw_only=True)

    @property
    def pick_index(self) -> int | None:
        """The 0-based index of the first Vision Move, or None if the path has none."""
        return next((index for index, point in enumerate(self._items) if point.is_pick), None)

    def _tables(self) -> list[Table]:
        """What only a pick has goes below the waypoints, which would otherwise be too wide."""
        picks = [index for index, point in enumerate(self._items) if point.is_pick]
        title = self._title()
        if picks:
            title += ", pick at " + ", ".join(f"#{index}" for index in picks)
        common = [attrs.evolve(point, vision_move=None, outputs=None) for point in self._items]
        tables = [Table(title, [flatten(point) | {"is_pick": None} for point in common], rows=True)]
        for index in picks[:_PICKS_SHOWN]:
            if planned := self._items[index].vision_move:
                tables.append(Table(f"Vision Move at #{index}", [flatten(planned)]))
        return tables if self.outputs is None else tables + self.outputs._tables()


@attrs.frozen(repr=False)
class Outputs(Rows[int]):
    """The outputs to switch on for the first planning round. `rounds` has those of every round."""

    _items: tuple[int, ...]
    rounds: tuple[tuple[int, ...], ...]

    def __repr__(self) -> str:
        return f"Outputs(rounds={self.rounds})"

    def _part(self, items: tuple[int, ...]) -> Outputs:
        return Outputs(items, (items,))

    def to_records(self) -> list[Record]:
        return [{"round": n, "output": output} for n, on in enumerate(self.rounds) for output in on]

    def _tables(self) -> list[Table]:
        rounds = {f"round {index}": on or "none" for index, on in enumerate(self.rounds)}
        return [Table("Outputs", [rounds])]


@attrs.frozen
class SystemStatus(Tabular):
    """Whether Mech-Vision can run a project now. As a truth value it is true only if it can.

    Version 2.2 answers with three flags, and only TCP carries them. Without them, `ready` is None:
    the interface answers, but cannot say whether Mech-Vision is ready.
    """

    ready: bool | None
    code: int
    meaning: str
    vision_open: bool | None = None
    viz_open: bool | None = None
    cameras_connected: bool | None = None

    def __bool__(self) -> bool:
        return self.ready is True


@attrs.frozen
class CalibrationPoint(Tabular):
    """A point that the vision system asked for. The process image sends only one of the two."""

    flange: Pose | None
    joints: Joints | None

    _groups = ("flange", "joints")


@attrs.frozen(repr=False)
class Calibration(Rows[CalibrationPoint]):
    """The points that the robot visited, ending with its start. `skipped` were out of reach.

    `deviations` has how far the flange was from each point visited. It is None if the wire sent the
    points only as joints.
    """

    _items: tuple[CalibrationPoint, ...]
    skipped: tuple[CalibrationPoint, ...] = ()
    deviations: Spread | None = attrs.field(default=None, eq=False)

    def to_records(self) -> list[Record]:
        """Return a record for each point visited, and then for each one skipped."""
        groups = (True, self._items), (False, self.skipped)
        return aligned([flatten(at) | {"reached": ok} for ok, points in groups for at in points])

    def _tables(self) -> list[Table]:
        """A point shows as its flange pose, or as its joints if the wire sent only those."""
        groups = [(self._title(), self._items)]
        if self.skipped:
            groups.append((f"Skipped ({len(self.skipped)})", self.skipped))
        tables = [
            Table(title, [flatten(point.flange or point.joints) for point in points], rows=True)
            for title, points in groups
        ]
        if self.deviations:
            tables += self.deviations._tables()[:1]
        return tables

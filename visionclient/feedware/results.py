"""What feedWare's workflows return."""

from __future__ import annotations

import enum
from datetime import datetime

import attrs

from .._values.records import Record, Rows, Table, Tabular, flatten
from ..geometry import Pose2D


class FeederState(enum.IntEnum):
    """How the feeder's last command stands (cell M016)."""

    DONE = 1
    BUSY = 0
    ERROR = -1


class ParameterState(enum.IntEnum):
    """Whether the feeder has the job's configuration (cell M017)."""

    OK = 1
    NOT_OK = 0
    NOT_SENT = -1


class InitState(enum.IntEnum):
    """Whether the job and the feeder are initialised (cell M018)."""

    OK = 1
    NOT_INITIALISED = 0
    FEEDER_NOT_INITIALISED = -1


@attrs.frozen
class States(Tabular):
    """The three states of a production job."""

    parameters: ParameterState
    feeder: FeederState
    initialisation: InitState

    @property
    def ready(self) -> bool:
        """Whether all three are 1."""
        return all(state == 1 for state in attrs.astuple(self))

    def __bool__(self) -> bool:
        return self.ready

    def to_records(self) -> list[Record]:
        names = {field: state.name for field, state in attrs.asdict(self).items()}
        return [{"ready": self.ready, **names}]


@attrs.frozen
class Pick(Tabular):
    """One part to pick, or two with multi-pick, in the robot's mm and degrees."""

    poses: tuple[Pose2D, ...]
    #: When the camera offered these positions, in local time.
    time: datetime | None = attrs.field(default=None, eq=False, repr=False, kw_only=True)

    def to_records(self) -> list[Record]:
        return [flatten(pose) for pose in self.poses]


@attrs.frozen
class Placement(Tabular):
    """The calibration part, as the robot put it down: at `point` 1 to 4, turned by `angle`."""

    point: int
    angle: float
    x: float
    y: float

    def to_records(self) -> list[Record]:
        """Return one record, with the angle as `theta` like that of every pose in the plane."""
        return [{"point": self.point, "x": self.x, "y": self.y, "theta": self.angle}]


@attrs.frozen(repr=False)
class Calibration(Rows[Placement]):
    """What was placed where, in order."""

    _items: tuple[Placement, ...]

    def to_records(self) -> list[Record]:
        return [placement.to_records()[0] for placement in self._items]

    def _tables(self) -> list[Table]:
        return [Table(self._title(), self.to_records(), rows=True)]

"""What AlignPlus's run-time commands return."""

from __future__ import annotations

import datetime
from typing import Literal

import attrs

from .._values.records import Record, Rows, Table, Tabular, flatten, local_now
from ..accuracy import Spread
from ..geometry import Pose2D

Mode = Literal["abs", "off"]


@attrs.frozen
class Found(Tabular):
    """A find has finished: the image is taken and, at a finder's last step, the features stored."""

    token: int
    part_id: str
    #: When the result came, in local time.
    time: datetime.datetime = attrs.field(factory=local_now, eq=False, repr=False, kw_only=True)


@attrs.frozen
class Alignment(Tabular):
    """Where to move: the pose itself in mode "abs", or the offset from the present one in "off".

    From `align`, `corrections` has the offset that each round measured.
    """

    pose: Pose2D
    mode: Mode
    token: int
    part_id: str
    corrections: tuple[Pose2D, ...] = ()
    #: When the result came, in local time.
    time: datetime.datetime = attrs.field(factory=local_now, eq=False, repr=False, kw_only=True)

    def to_records(self) -> list[Record]:
        """Return one record. It counts the `corrections`, which have records of their own."""
        record = flatten(self)
        record["rounds"] = len(record.pop("corrections")) or None
        return [record]

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        if self.corrections:
            rounds = [flatten(offset) for offset in self.corrections]
            tables.append(Table("Corrections", rounds, rows=True))
        return tables


@attrs.frozen
class Region(Tabular):
    """One region of a multi-part pickup. It has a `pose` only if it is `ok` and poses were asked.

    `status` is 1, or for a failed region 0 or the project's own negative code. A failed region
    is false in an `if`.
    """

    index: int
    ok: bool
    status: int
    pose: Pose2D | None

    def __bool__(self) -> bool:
        return self.ok

    def to_records(self) -> list[Record]:
        pose = flatten(self.pose) if self.pose else dict.fromkeys(("x", "y", "theta"))
        return [{"index": self.index, "ok": self.ok, "status": self.status, **pose}]


@attrs.frozen(repr=False)
class Regions(Rows[Region]):
    """The regions that were asked for, in that order, failed ones too."""

    _items: tuple[Region, ...]
    mode: Mode
    token: int
    part_id: str
    #: When the result came, in local time.
    time: datetime.datetime = attrs.field(factory=local_now, eq=False, repr=False, kw_only=True)

    def to_records(self) -> list[Record]:
        common = flatten(self)
        return [region.to_records()[0] | common for region in self._items]

    def _title(self) -> str:
        return f"{super()._title()} of {self.part_id}, mode {self.mode}, token {self.token}"

    def _part(self, items: tuple[Region, ...]) -> Regions:
        return attrs.evolve(self, items=items)


@attrs.frozen
class Measurement(Tabular):
    """An inspection. `ok` is false when it is out of tolerance, which is no error.

    The measurement itself is then false in an `if`. A value that came as NaN or as infinity is
    None. The other values keep their places.
    """

    ok: bool
    values: tuple[float | None, ...]
    token: int
    part_id: str
    #: When the result came, in local time.
    time: datetime.datetime = attrs.field(factory=local_now, eq=False, repr=False, kw_only=True)

    def __bool__(self) -> bool:
        return self.ok


@attrs.frozen(repr=False)
class Calibration(Rows[Pose2D]):
    """The poses that were reached and reported during a calibration, in order.

    After a hand-eye calibration, `deviations` has how far each was from the pose asked for.
    """

    _items: tuple[Pose2D, ...]
    deviations: Spread | None = attrs.field(default=None, eq=False)

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        if self.deviations:
            tables.append(self.deviations._tables()[0])
        return tables

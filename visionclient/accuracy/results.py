"""What the checks return. Each result shows as a table, and can be saved and reported."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import ClassVar, TypeVar

import attrs

from .._values import arguments
from .._values.records import Record, Rows, Table, flatten, local_now
from ..geometry import Numbers, Pose, Pose2D
from . import files, page, turns
from .page import digits, plus_minus

T = TypeVar("T")
FilePath = str | os.PathLike[str]


@attrs.frozen
class Deviation:
    """One `pose`, and how far it is from its reference. `dz` is None in the plane.

    `mm` is the distance. `degrees` is the one turn, from 0 to 180, between the two orientations.
    """

    pose: Pose | Pose2D
    dx: float
    dy: float
    dz: float | None
    mm: float
    degrees: float


@attrs.frozen
class AxisStatistics:
    """The readings of one axis or value. `sigma` is the standard deviation of the sample.

    `range` is `highest` less `lowest`.
    """

    name: str
    mean: float
    sigma: float
    range: float
    lowest: float
    highest: float


def _statistics(name: str, values: Sequence[float]) -> AxisStatistics:
    mean = math.fsum(values) / len(values)
    squares = math.fsum((value - mean) ** 2 for value in values)
    sigma = math.sqrt(squares / max(len(values) - 1, 1))
    return AxisStatistics(name, mean, sigma, max(values) - min(values), min(values), max(values))


@attrs.frozen
class Figure:
    """A number that a fit has found. The true one is within `uncertainty` of `value`, to 95%."""

    value: float
    uncertainty: float
    unit: str


@attrs.frozen(repr=False)
class _Result(Rows[T]):
    """The part that all results share. `device` is the device's address, and `time` the end."""

    #: What a saved file calls this class.
    _KIND: ClassVar[str]

    _items: tuple[T, ...]
    title: str
    device: str = attrs.field(default="", kw_only=True, eq=False)
    time: datetime = attrs.field(factory=local_now, kw_only=True, eq=False)

    def save(self, path: FilePath) -> None:
        """Write this result as JSON, for `visionclient.accuracy.load`.

        It replaces an earlier saved check. For any other file it raises `FileExistsError`.
        """
        files.write_check(path, self._KIND, attrs.asdict(self, value_serializer=_as_json))

    def _write_report(
        self, path: FilePath, passed: bool | None, sentences: list[str], plots: list[str]
    ) -> None:
        heading = page.Heading(self.title, self.device, self.time, passed, sentences)
        files.write_report(path, page.html(heading, self._report_tables(), plots))

    def _report_tables(self) -> list[Table]:
        return self._tables()


def _as_json(owner: object, field: object, value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value


@attrs.frozen(repr=False)
class Spread(_Result[Deviation]):
    """A `Deviation` for each pose, in order. `title` says what was measured.

    `skipped` has the indexes of the views that gave no pose. `device` is the device's address, and
    `time` is when the measurement ended.
    """

    _KIND: ClassVar[str] = files.SPREAD

    skipped: tuple[int, ...] = ()

    @property
    def max_mm(self) -> float:
        """The largest distance."""
        return max(item.mm for item in self)

    @property
    def rms_mm(self) -> float:
        """The root mean square of the distances."""
        return math.hypot(*(item.mm for item in self)) / math.sqrt(len(self))

    @property
    def max_degrees(self) -> float:
        """The largest angle."""
        return max(item.degrees for item in self)

    @property
    def rms_degrees(self) -> float:
        """The root mean square of the angles."""
        return math.hypot(*(item.degrees for item in self)) / math.sqrt(len(self))

    @property
    def axes(self) -> dict[str, AxisStatistics]:
        """The mean, sigma and range of each axis of the poses, by its name.

        Angles may wrap. Near gimbal lock, two Euler angles can vary widely while the part stands
        still. `max_degrees` is right there too.
        """
        axes = {}
        for name in self[0].pose.__match_args__:
            values = [getattr(item.pose, name) for item in self]
            is_length = name in ("x", "y", "z")
            axes[name] = _statistics(name, values if is_length else turns.unwrapped(values))
        return axes

    @property
    def indexes(self) -> list[int]:
        """For each pose, its index among the views that were asked for."""
        skipped = set(self.skipped)
        return [index for index in range(len(self) + len(skipped)) if index not in skipped]

    def within(self, mm: float, degrees: float) -> bool:
        """Tell whether no pose is further from its reference than this."""
        mm, degrees = arguments.number("mm", mm), arguments.number("degrees", degrees)
        return self.max_mm <= mm and self.max_degrees <= degrees

    def report(self, path: FilePath, *, tolerance: Numbers | None = None) -> None:
        """Write one HTML page that needs no other file. `tolerance` is (mm, degrees).

        With a tolerance, the page says "Passed" or "Not passed", as `within` does. It replaces an
        earlier report. For any other file it raises `FileExistsError`.
        """
        sentences = self._findings()
        passed = mm = degrees = None
        if tolerance is not None:
            mm, degrees = arguments.numbers("tolerance", tolerance, 2)
            passed = self.within(mm, degrees)
            sentences.insert(0, f"The tolerance is {mm:g} mm and {degrees:g} degrees.")
        plots = [
            page.bars("Distance (mm)", self.indexes, [item.mm for item in self], mm),
            page.bars("Angle (degrees)", self.indexes, [item.degrees for item in self], degrees),
        ]
        self._write_report(path, passed, sentences, plots)

    def __repr__(self) -> str:
        return f"<{self._title()}: up to {_both(self.max_mm, self.max_degrees)}>"

    def _findings(self) -> list[str]:
        return [f"The largest deviation is {_both(self.max_mm, self.max_degrees)}."]

    def _part(self, items: tuple[Deviation, ...]) -> Spread:
        return Spread(items, self.title)

    def _title(self) -> str:
        if self.skipped:
            return f"{self.title} ({len(self)} poses, {len(self.skipped)} skipped)"
        return f"{self.title} ({len(self)} poses)"

    def _tables(self) -> list[Table]:
        summary = {
            "largest": _both(self.max_mm, self.max_degrees),
            "RMS": _both(self.rms_mm, self.rms_degrees),
        }
        return [
            Table(self._title(), [summary]),
            _statistics_table("Each axis (mm, degrees)", list(self.axes.values())),
            Table("Each pose", self._rows(), rows=True),
        ]

    def _rows(self) -> list[Record]:
        columns = "mm", "degrees", "dx", "dy", "dz"  # With the pose too, a row would be too wide.
        return [{name: getattr(item, name) for name in columns} for item in self]


@attrs.frozen(repr=False, kw_only=True)
class CalibrationCheck(Spread):
    """How wrong a calibration is, and why. It is also the `Spread` of what each view saw.

    `error_mm` and `error_degrees` are the largest error that a pick will have at the views, without
    the noise. The true error is within `uncertainty_mm` and `uncertainty_degrees` of them, to 95%.
    They leave out the axes in `not_measured`, which these views cannot show.

    `cause` is "good" or names the fault, and `advice` says what to do. `conclusive` is false where
    the fault makes the error figures unreliable. `figures` has what the fit found, by name.
    `views` has where the machine was for each pose. `missed` has the indexes among `skipped` at
    which the machine arrived and the camera found no part.
    """

    _KIND: ClassVar[str] = files.CALIBRATION_CHECK

    error_mm: float
    uncertainty_mm: float
    error_degrees: float
    uncertainty_degrees: float
    cause: str
    advice: str
    conclusive: bool = True
    not_measured: tuple[str, ...] = ()
    figures: Mapping[str, Figure] = attrs.field(factory=dict, hash=False)
    views: tuple[Pose | Pose2D, ...] = ()
    missed: tuple[int, ...] = ()

    def within(self, mm: float, degrees: float) -> bool:
        """Tell whether the error is shown to be this small, with its uncertainty added.

        It is false if an axis was not measured, or if the check is not `conclusive`.
        """
        mm, degrees = arguments.number("mm", mm), arguments.number("degrees", degrees)
        if self.not_measured or not self.conclusive:
            return False
        is_near = self.error_mm + self.uncertainty_mm <= mm
        return is_near and self.error_degrees + self.uncertainty_degrees <= degrees

    def __bool__(self) -> bool:
        """As a sequence it would be true, so `if check:` would pass any calibration."""
        raise TypeError("a check passes or fails only for a tolerance: ask within(mm, degrees)")

    def __repr__(self) -> str:
        text = f"{self._title()}: {self.cause}, {self._error()}"
        if self.not_measured:
            text += f", not measured: {', '.join(self.not_measured)}"
        return f"<{text}>"

    def _error(self) -> str:
        mm = plus_minus(self.error_mm, self.uncertainty_mm)
        return f"{mm} mm and {plus_minus(self.error_degrees, self.uncertainty_degrees)} degrees"

    def _findings(self) -> list[str]:
        sentences = [f"The error is {self._error()}."]
        if self.not_measured:
            sentences.append(f"Not measured: {', '.join(self.not_measured)}.")
        return [*sentences, f"Cause: {self.cause}. {self.advice}"]

    def _tables(self) -> list[Table]:
        summary = {
            "error": self._error(),
            "not measured": ", ".join(self.not_measured),
            "cause": self.cause,
            "advice": self.advice,
        }
        return [Table(self._title(), [summary]), *self._details()]

    def _report_tables(self) -> list[Table]:
        rows = self._numbered([flatten(view) for view in self.views])
        tables = self._details()
        if rows:
            tables.append(Table("Where the machine was (mm, degrees)", rows, rows=True))
        return tables

    def _numbered(self, rows: list[Record]) -> list[Record]:
        """A table counts its rows, and that is the view's index unless one was skipped."""
        if not self.skipped:
            return rows
        return [{"view": index, **row} for index, row in zip(self.indexes, rows, strict=False)]

    def _details(self) -> list[Table]:
        tables = []
        if self.figures:
            found = {
                name: f"{plus_minus(figure.value, figure.uncertainty)} {figure.unit}"
                for name, figure in self.figures.items()
            }
            tables.append(Table("What the fit found", [found]))
        tables.append(Table("The error in each view", self._numbered(self._rows()), rows=True))
        if self.skipped:
            reasons = {
                f"view {index}": "no part found" if index in self.missed else "out of reach"
                for index in self.skipped
            }
            tables.append(Table("Skipped", [reasons]))
        return tables


@attrs.frozen(repr=False, kw_only=True)
class ValueSpread(_Result[AxisStatistics]):
    """The `AxisStatistics` of each of several values that were read again and again.

    `readings` has all of them, by name. `device` and `time` are as in `Spread`.
    """

    _KIND: ClassVar[str] = files.VALUE_SPREAD

    readings: Mapping[str, tuple[float, ...]] = attrs.field(hash=False)

    @property
    def axes(self) -> dict[str, AxisStatistics]:
        """The mean, sigma and range of each value, by its name."""
        return {item.name: item for item in self}

    def within(self, tolerance: float | Mapping[str, float]) -> bool:
        """Tell whether no value's range is above `tolerance`: one number, or one for each name."""
        limits = self._limits(tolerance)
        return all(item.range <= limits[item.name] for item in self)

    def report(
        self, path: FilePath, *, tolerance: float | Mapping[str, float] | None = None
    ) -> None:
        """Write one HTML page, as `Spread.report` does. `tolerance` is as in `within`."""
        passed = None if tolerance is None else self.within(tolerance)
        limits = {} if tolerance is None else self._limits(tolerance)
        sentences, plots = [], []
        for item in self:
            sentence = f"{item.name} has a range of {digits(item.range)}."
            if limits:
                sentence += f" The tolerance is {limits[item.name]:g}."
            sentences.append(sentence)
            offsets = [value - item.lowest for value in self.readings[item.name]]
            title = f"{item.name}, above its lowest reading"
            plots.append(page.bars(title, range(len(offsets)), offsets, limits.get(item.name)))
        self._write_report(path, passed, sentences, plots)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{item.name} {digits(item.range)}" for item in self)
        return f"<{self._title()}, ranges: {ranges}>"

    def _limits(self, tolerance: float | Mapping[str, float]) -> dict[str, float]:
        if not isinstance(tolerance, Mapping):
            return dict.fromkeys(self.axes, arguments.number("tolerance", tolerance))
        if set(tolerance) != set(self.axes):
            raise ValueError(f"tolerance must have a number for each of {', '.join(self.axes)}")
        return {name: arguments.number("tolerance", limit) for name, limit in tolerance.items()}

    def _part(self, items: tuple[AxisStatistics, ...]) -> ValueSpread:
        readings = {item.name: self.readings[item.name] for item in items}
        return attrs.evolve(self, items=items, readings=readings)

    def _title(self) -> str:
        samples = max(map(len, self.readings.values()), default=0)
        return f"{self.title} ({samples} samples)"

    def _tables(self) -> list[Table]:
        return [_statistics_table(self._title(), self)]


def value_spread(
    title: str, readings: Mapping[str, Sequence[float]], *, device: str = ""
) -> ValueSpread:
    """Return the statistics of each named series. Raises ValueError for one that is not finite."""
    series = {
        name: tuple(arguments.number(f"each reading of {name}", value) for value in values)
        for name, values in readings.items()
    }
    if not series or not all(series.values()):
        raise ValueError("there are no readings")
    items = tuple(_statistics(name, values) for name, values in series.items())
    return ValueSpread(items, title, readings=series, device=device)


def _statistics_table(title: str, items: Sequence[AxisStatistics]) -> Table:
    return Table(title, [flatten(item) for item in items], rows=True)


def _both(mm: float, degrees: float) -> str:
    return f"{digits(mm)} mm and {digits(degrees)} degrees"

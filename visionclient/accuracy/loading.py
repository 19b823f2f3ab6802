"""Reading a saved check back. Each field is checked, since a person may have edited the file."""

from __future__ import annotations

import os
from datetime import datetime
from typing import Any, TypeVar

from .._values import arguments
from ..geometry import Pose, Pose2D
from . import files
from .deviations import MAX_SAMPLES
from .results import CalibrationCheck, Deviation, Figure, Spread, ValueSpread, value_spread

T = TypeVar("T")


def load(path: str | os.PathLike[str]) -> Any:
    """Return the `CalibrationCheck`, `Spread` or `ValueSpread` that `save` wrote to `path`.

    Raises OSError, or ValueError for a file that is no saved check, is damaged, or has over 20 MB.
    """
    saved = files.read_check(path)
    try:
        return _result(saved)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}") from None
    except (ArithmeticError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _result(saved: dict[str, Any]) -> Spread | ValueSpread:
    kinds = (files.SPREAD, files.CALIBRATION_CHECK, files.VALUE_SPREAD)
    kind = arguments.choice("kind", saved["kind"], kinds)
    title = _field(saved, "title", str)
    origin: dict[str, Any] = {
        "device": _field(saved, "device", str),
        "time": datetime.fromisoformat(_field(saved, "time", str)),
    }
    if kind == files.VALUE_SPREAD:
        values = value_spread(title, _field(saved, "readings", dict))
        return ValueSpread(tuple(values), title, readings=values.readings, **origin)
    items = tuple(_deviation(item) for item in _field(saved, "items", list))
    if len({type(item.pose) for item in items}) != 1:
        raise ValueError("items must hold poses, and all of one kind")
    skipped = _indexes(saved, "skipped")
    if len(set(skipped)) < len(skipped) or max(skipped, default=0) >= len(items) + len(skipped):
        raise ValueError("skipped does not fit the number of poses")
    if kind == files.SPREAD:
        return Spread(items, title, skipped, **origin)
    return CalibrationCheck(
        items,
        title,
        skipped,
        **origin,
        error_mm=_size(saved, "error_mm"),
        uncertainty_mm=_size(saved, "uncertainty_mm"),
        error_degrees=_size(saved, "error_degrees"),
        uncertainty_degrees=_size(saved, "uncertainty_degrees"),
        cause=_field(saved, "cause", str),
        advice=_field(saved, "advice", str),
        conclusive=_field(saved, "conclusive", bool),
        not_measured=tuple(str(axis) for axis in _field(saved, "not_measured", list)),
        figures={name: _figure(item) for name, item in _field(saved, "figures", dict).items()},
        views=tuple(_pose(view) for view in _field(saved, "views", list)),
        missed=_indexes(saved, "missed"),
    )


def _field(saved: dict[str, Any], name: str, kind: type[T]) -> T:
    value = saved[name]
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}")
    return value


def _size(saved: dict[str, Any], name: str) -> float:
    size = arguments.number(name, saved[name])
    if size < 0:
        raise ValueError(f"{name} must not be below 0")
    return size


def _indexes(saved: dict[str, Any], name: str) -> tuple[int, ...]:
    listed = _field(saved, name, list)
    return tuple(arguments.integer(f"each of {name}", index, 0, MAX_SAMPLES) for index in listed)


def _pose(saved: dict[str, Any]) -> Pose | Pose2D:
    kind = Pose2D if "theta" in saved else Pose
    return kind(*(arguments.number(axis, saved[axis]) for axis in kind.__match_args__))


def _deviation(saved: dict[str, Any]) -> Deviation:
    dx, dy = arguments.number("dx", saved["dx"]), arguments.number("dy", saved["dy"])
    dz = None if saved["dz"] is None else arguments.number("dz", saved["dz"])
    return Deviation(_pose(saved["pose"]), dx, dy, dz, _size(saved, "mm"), _size(saved, "degrees"))


def _figure(saved: dict[str, Any]) -> Figure:
    value = arguments.number("value", saved["value"])
    return Figure(value, _size(saved, "uncertainty"), _field(saved, "unit", str))

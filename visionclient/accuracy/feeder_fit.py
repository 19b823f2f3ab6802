"""The linear fit of a feeder's calibration, from a part that the robot lays at known poses.

Positions are complex numbers, so that one factor holds both a scale and a turn. At the place that
it reports as `seen`, the camera is wrong by `shift + factor * (seen - middle)`.

What the robot does to the part depends on its gripper. Both kinds are fitted:

- Jaws centre the part. It then lies at the view, off by the tool's error, turned with the view.
- A suction cup keeps the error of the pick. That moves along, and the tool's error cancels out.

So a suction cup with a wrong tool gives the same views as jaws in a perfect cell. Only the user can
say which it is, and only a touch shows the suction cup's tool.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy
from numpy.typing import NDArray
from scipy import special

from ..errors import Unsafe
from ..geometry import Pose2D
from . import turns
from .deviations import spread
from .results import CalibrationCheck, Figure
from .views import FEWEST_VIEWS, MOST_VIEWS, TOUCH_SIGMA

Points = NDArray[numpy.complex128]
Gripper = Literal["centring", "suction"]

_SHIFT, _FACTOR, _TOOL = range(3)
_LARGEST_SCATTER = (1.0, 2.0)  # mm and degrees. More than this is no noise.
_LEAST_SCATTER = 0.001  # mm or degrees. The stream's rounding leaves that much.
_SMALLEST_FAULT = (0.1, 0.2)  # mm and degrees. A robot's own inaccuracy is as large.
_CLEARLY = 1.4  # An error is named once it is this many times its own uncertainty.
_ONE_PLACE = 5.0  # mm
_LEAST_INDEPENDENT = 0.25

_ADVICE = {
    "good": "No fault was found.",
    "shift": (
        "The camera is shifted against the robot. Check that it is fixed tightly, and calibrate "
        "again."
    ),
    "turn": (
        "The camera is turned against the robot. Check that it is fixed tightly, and calibrate "
        "again."
    ),
    "scale": (
        "The camera's distances differ from the robot's. Check the camera's height, the lens and "
        "the part's thickness, and calibrate again."
    ),
    "tool": (
        "The error turns with the part. Check the robot's tool offset, and the pick point that is "
        "taught in the job."
    ),
    "angle": "The positions fit, but the angles do not. Teach the part's zero angle in the job.",
    "unexplained": (
        "No known fault explains the views. Check that the robot really moves the part, that it "
        "does not slip or bounce, that it is not symmetric, and that no axis is mirrored."
    ),
}
_TOUCH_ADVICE = (
    "A gripper that does not centre the part cannot show a wrong tool or a wrong zero angle. Touch "
    "the part with the robot before the check, and give its pose as reference=."
)


@attrs.frozen
class Move:
    """The robot picked at `source` and put the part down at `view`. The camera then gave `seen`."""

    source: Pose2D
    view: Pose2D
    seen: Pose2D


@attrs.frozen
class Touch:
    """The camera gave `seen` for a part that the robot has touched at `touched`.

    `touched` is (x, y, theta), or (x, y) for a part whose angle does not matter.
    """

    seen: Pose2D
    touched: Sequence[float]


@attrs.frozen
class _ToolError:
    """How far the tool is off, along the part's axes, and the 95% bounds on that in mm."""

    offset: complex
    margin_of_axis: float
    margin_of_length: float


def require_telling(views: Sequence[Pose2D]) -> None:
    """Refuse views that cannot tell a turn, a scale and a tool offset apart."""
    advice = "Give at least two positions that are far apart, each at two opposite angles."
    if len(set(views)) < FEWEST_VIEWS or len(views) > MOST_VIEWS:
        raise ValueError(
            f"views must hold from {FEWEST_VIEWS} to {MOST_VIEWS} different poses. {advice}"
        )
    places = _places(views)
    offsets = places - places.mean()
    radius = math.sqrt(numpy.mean(abs(offsets) ** 2))
    if radius < _ONE_PLACE:
        raise Unsafe(f"The views lie in one place, so they cannot show an error. {advice}")
    columns = numpy.stack([numpy.ones(len(views)), offsets / radius, _headings(views)], axis=1)
    if numpy.linalg.svd(columns, compute_uv=False).min() < _LEAST_INDEPENDENT * len(views) ** 0.5:
        raise Unsafe(f"These views cannot tell a turned camera from a tool offset. {advice}")


class _Fit:
    """The complex least squares of `columns @ values = misses`."""

    def __init__(self, columns: Points, misses: Points) -> None:
        # The tiny addition gives a value that the views cannot show a huge uncertainty.
        normal = columns.conj().T @ columns + 1e-9 * numpy.eye(columns.shape[1])
        self._inverse = numpy.linalg.inv(normal)
        self.values = self._inverse @ columns.conj().T @ misses
        self.freedom = 2 * (len(misses) - len(self.values))
        squares = numpy.sum(abs(misses - columns @ self.values) ** 2)
        self.scatter = max(math.sqrt(squares / self.freedom), _LEAST_SCATTER)
        self.shows_tool = len(self.values) > _TOOL

    def margin(self, weights: Sequence[complex], parts: int = 2) -> float:
        """Return the 95% bound on the error of a weighted sum of the values.

        `parts` is 2 for its length, and 1 for its real or its imaginary part.
        """
        row = numpy.array(weights[: len(self.values)])
        variance = abs(row @ self._inverse @ row.conj())
        bound = parts * special.fdtri(parts, self.freedom, 0.95)
        return self.scatter * math.sqrt(variance * bound)

    def tool_error(self) -> _ToolError | None:
        """Return the tool's error as far as the views show it."""
        if not self.shows_tool:
            return None
        weights = [0, 0, 1]
        return _ToolError(
            complex(self.values[_TOOL]), self.margin(weights, 1), self.margin(weights)
        )

    def pick_error(self, offsets: Points, tool: _ToolError | None) -> tuple[float, float]:
        """Return the largest error at these offsets from the middle, and its uncertainty."""
        sizes = abs(self.values[_SHIFT] + self.values[_FACTOR] * offsets)
        margin = max(self.margin([1, offset, 0]) for offset in offsets)
        if tool is None:
            return float(sizes.max()), margin
        # A part can lie at any angle, so the tool's error may add in full.
        return float(sizes.max()) + abs(tool.offset), math.hypot(margin, tool.margin_of_length)


def judge(
    moves: Sequence[Move], gripper: Gripper, touch: Touch | None, device: str
) -> CalibrationCheck:
    """Return the error of a pick, and its cause."""
    views, seen = [move.view for move in moves], [move.seen for move in moves]
    middle = _places(views).mean()
    offsets = _places(views) - middle
    fit = _likelier_fit(moves, middle, gripper)
    figures = _camera_figures(fit)
    angle_offset, angle_scatter = _angle_offset(moves)

    tools, angles = [], []  # Each has what the views show, and what the touch shows.
    tool_by_views = fit.tool_error()
    if tool_by_views is not None:
        tools.append(tool_by_views)
        angles.append(angle_offset)
    if touch is not None:
        tools.append(_tool_by_touch(fit, middle, touch))
        if len(touch.touched) == 3:
            angles.append(_angle_by_touch(touch, angle_scatter))
    tool = max(tools, key=lambda each: abs(each.offset), default=None)
    if tool is not None:
        figures["tool offset in x"] = Figure(tool.offset.real, tool.margin_of_axis, "mm")
        figures["tool offset in y"] = Figure(tool.offset.imag, tool.margin_of_axis, "mm")
    angle = figures["turn"]  # A suction cup takes the pick's angle along. Positions show a turn.
    if angles:
        angle = figures["angle offset"] = max(angles, key=lambda each: abs(each.value))

    is_noise = fit.scatter <= _LARGEST_SCATTER[0] and angle_scatter <= _LARGEST_SCATTER[1]
    fault = _largest_fault(fit, offsets, tool, angle) if is_noise else "unexplained"
    advice = _ADVICE[fault]
    not_measured: tuple[str, ...] = ()
    if touch is None and (gripper == "suction" or not fit.shows_tool):
        not_measured = ("tool offset", "angle offset")
        advice = f"{advice} {_TOUCH_ADVICE}"
    error_mm, uncertainty_mm = fit.pick_error(offsets, tool)
    errors = spread("Calibration check", seen, views)
    return CalibrationCheck(
        tuple(errors),
        errors.title,
        device=device,
        error_mm=error_mm if is_noise else errors.max_mm,
        uncertainty_mm=uncertainty_mm,
        error_degrees=abs(angle.value) if is_noise else errors.max_degrees,
        uncertainty_degrees=angle.uncertainty,
        cause="mount" if fault in ("shift", "turn") else fault,
        advice=advice,
        conclusive=is_noise,
        not_measured=not_measured,
        figures=figures if is_noise else {},
        views=tuple(views),
    )


def _likelier_fit(moves: Sequence[Move], middle: complex, gripper: Gripper) -> _Fit:
    """Return the fit for the stated gripper, unless the views clearly show the other kind."""
    sources, views = [move.source for move in moves], [move.view for move in moves]
    seen = _places([move.seen for move in moves])
    misses = seen - _places(views)
    ones = numpy.ones(len(moves))
    jaws = _Fit(numpy.stack([ones, seen - middle, _headings(views)], axis=1), misses)
    turned = _headings(views) / _headings(sources)
    carried = turned * (_places(sources) - middle)
    suction = _Fit(numpy.stack([ones - turned, seen - middle - carried], axis=1), misses)
    stated, other = (jaws, suction) if gripper == "centring" else (suction, jaws)
    # Chance makes one scatter this many times the other in 1 of 100 checks.
    ratio = math.sqrt(special.fdtri(stated.freedom, other.freedom, 0.99))
    return other if stated.scatter > ratio * other.scatter else stated


def _camera_figures(fit: _Fit) -> dict[str, Figure]:
    shift, shift_margin = complex(fit.values[_SHIFT]), fit.margin([1, 0, 0], parts=1)
    # The camera reports (true - middle) / (1 - factor), as the factor applies to what it reports.
    gain = complex(1 / (1 - fit.values[_FACTOR]))
    factor_margin = fit.margin([0, 1, 0], parts=1)
    return {
        "shift in x": Figure(shift.real, shift_margin, "mm"),
        "shift in y": Figure(shift.imag, shift_margin, "mm"),
        "turn": Figure(math.degrees(cmath.phase(gain)), math.degrees(factor_margin), "degrees"),
        "scale": Figure(100 * (abs(gain) - 1), 100 * factor_margin, "%"),
    }


def _tool_by_touch(fit: _Fit, middle: complex, touch: Touch) -> _ToolError:
    """The tool's error is what remains between image and touch, once the camera's is taken off."""
    seen = complex(touch.seen.x, touch.seen.y)
    of_camera = fit.values[_SHIFT] + fit.values[_FACTOR] * (seen - middle)
    rest = seen - of_camera - complex(touch.touched[0], touch.touched[1])
    margin = math.hypot(2 * TOUCH_SIGMA[0], 2 * fit.scatter, fit.margin([1, seen - middle, 0]))
    return _ToolError(complex(rest / _headings([touch.seen])[0]), margin, margin)


def _angle_by_touch(touch: Touch, scatter: float) -> Figure:
    miss = turns.wrapped(touch.seen.theta - touch.touched[2])
    return Figure(miss, 2 * math.hypot(TOUCH_SIGMA[1], scatter), "degrees")


def _angle_offset(moves: Sequence[Move]) -> tuple[Figure, float]:
    """Return the mean by which the camera's angles are off, and their standard deviation."""
    misses = turns.unwrapped([move.seen.theta - move.view.theta for move in moves])
    sigma = max(float(numpy.std(misses, ddof=1)), _LEAST_SCATTER)
    margin = special.stdtrit(len(moves) - 1, 0.975) * sigma / math.sqrt(len(moves))
    return Figure(turns.wrapped(float(numpy.mean(misses))), float(margin), "degrees"), sigma


def _largest_fault(fit: _Fit, offsets: Points, tool: _ToolError | None, angle: Figure) -> str:
    """Compare the faults by how many mm each puts a pick off. A turn or scale also shifts."""
    radius, factor = abs(offsets).max(), fit.values[_FACTOR]
    factor_margin = radius * fit.margin([0, 1, 0], parts=1)
    faults = {
        "turn": (radius * abs(factor.imag), factor_margin),
        "scale": (radius * abs(factor.real), factor_margin),
    }
    if tool is not None:
        faults["tool"] = (abs(tool.offset), tool.margin_of_length)
    shift = {"shift": (abs(fit.values[_SHIFT]), fit.margin([1, 0, 0]))}
    for group in faults, shift:
        clear = {
            name: size
            for name, (size, margin) in group.items()
            if size > max(_CLEARLY * margin, _SMALLEST_FAULT[0])
        }
        if clear:
            return max(clear, key=lambda name: clear[name])
    if abs(angle.value) > max(_CLEARLY * angle.uncertainty, _SMALLEST_FAULT[1]):
        return "angle"
    return "good"


def _places(poses: Sequence[Pose2D]) -> Points:
    return numpy.array([complex(pose.x, pose.y) for pose in poses])


def _headings(poses: Sequence[Pose2D]) -> Points:
    return numpy.array([cmath.rect(1, math.radians(pose.theta)) for pose in poses])

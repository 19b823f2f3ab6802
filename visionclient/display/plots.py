"""One plot for each kind of result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .._values import arguments
from ..accuracy import CalibrationCheck, Spread
from ..accuracy.page import digits
from ..alignplus import Alignment, Region
from ..feedware import Pick, Placement
from ..geometry import Joints, Limits, LimitsOption, Numbers, Pose2D, coerce, coerce_limits
from ..mechmind import CalibrationPoint
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9")  # Red is for faults.
_FAULT: dict[str, Any] = {"color": "C3", "marker": "X", "markersize": 9, "zorder": 4}


def plot_targets(
    targets: Iterable[Any],
    *,
    limits: LimitsOption = None,
    in_3d: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw targets, regions or poses from above or in 3D, numbered, with a colour for each label.

    Those outside `limits` are crossed out. A region that has no pose is left out.
    """
    items = [item for item in targets if getattr(item, "pose", item) is not None]
    poses, box = canvas.points(items, in_3d=in_3d), coerce_limits(limits)
    groups: dict[object, list[canvas.Point]] = {}
    for item, pose in zip(items, poses, strict=True):
        groups.setdefault(getattr(item, "label", None), []).append(pose)
    if None in groups or len(groups) > len(_COLOURS):
        groups = {None: poses}
    ax = canvas.axes(ax, in_3d=in_3d)
    for label, colour in zip(sorted(groups, key=str), _COLOURS, strict=False):
        canvas.mark(ax, groups[label], "targets" if label is None else f"label {label}", c=colour)
    _draw_limits(ax, poses, box)
    indexes = [item.index if isinstance(item, Region) else n for n, item in enumerate(items)]
    canvas.number(ax, poses, indexes)
    return canvas.finish(ax, f"Targets ({len(poses)})")


def plot_path(path: Iterable[Any], *, in_3d: bool = False, ax: Axes | None = None) -> Axes:
    """Draw a path from above or in 3D, with its picks starred.

    A joint move is dashed, since the tool does not follow that straight line. A path of joint
    positions is drawn as each angle over the waypoints, and raises ValueError with `in_3d`.
    """
    items = list(path)
    picks = [index for index, item in enumerate(items) if getattr(item, "is_pick", False)]
    places = [getattr(item, "pose", item) for item in items]
    if places and not in_3d and all(isinstance(place, Joints) for place in places):
        return _plot_joints(places, picks, ax)
    poses = canvas.points(places, in_3d=in_3d)
    ax = canvas.axes(ax, in_3d=in_3d)
    moves: dict[object, list[Any]] = {}
    gap = [math.nan] * 3  # matplotlib lifts the pen there.
    for start, end, item in zip(poses, poses[1:], items[1:], strict=False):
        motion = getattr(item, "motion", None)
        moves.setdefault(motion, []).extend([start, end, gap])
    for motion, ends in moves.items():
        label = f"{motion} move" if motion else None
        dashes = "--" if motion == "joint" else "-"
        ax.plot(*canvas.coordinates(ax, ends), color="C0", linestyle=dashes, label=label)
    canvas.mark(ax, poses, "waypoint", color="C0")
    canvas.mark(ax, [poses[n] for n in picks], "pick", color="C1", marker="*", markersize=16)
    canvas.number(ax, poses)
    return canvas.finish(ax, f"Path ({len(poses)})")


def plot_calibration(
    calibration: Iterable[Any], *, in_3d: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw any vendor's calibration, or a list of poses, in order. Skipped points are crossed out.

    Raises ValueError for a Mech-Mind calibration that holds only joint positions.
    """
    poses = canvas.points(map(_calibration_pose, calibration), in_3d=in_3d)
    skipped = canvas.points(map(_calibration_pose, getattr(calibration, "skipped", ())))
    ax = canvas.axes(ax, in_3d=in_3d)
    ax.plot(*canvas.coordinates(ax, poses), color="0.8", linewidth=1)
    canvas.mark(ax, poses, "reached", color="C0")
    canvas.mark(ax, skipped, "skipped", **_FAULT)
    canvas.number(ax, poses)
    return canvas.finish(ax, f"Calibration ({len(poses)} poses)")


def plot_convergence(
    alignment: Alignment | Iterable[Numbers],
    *,
    tolerance: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the size of each round's correction, with `tolerance` (mm, degrees) as in `align`.

    Give an `Alignment` from `align`, the `result` of a `NotConverged`, or the corrections. The
    scale is logarithmic, and linear near 0. Raises ValueError if there are no corrections.
    """
    given = alignment.corrections if isinstance(alignment, Alignment) else alignment
    offsets = [coerce(Pose2D, "each correction", offset) for offset in given]
    if not offsets:
        raise ValueError("there are no corrections to draw: only the result of align has them")
    limits = () if tolerance is None else arguments.numbers("tolerance", tolerance, 2)
    series = {
        "distance (mm)": [math.hypot(offset.x, offset.y) for offset in offsets],
        "angle (°)": [abs(offset.theta) for offset in offsets],
    }
    ax = canvas.axes(ax)
    rounds = range(1, len(offsets) + 1)
    for (label, sizes), style in zip(series.items(), ("C0o-", "C1s-"), strict=True):
        ax.plot(rounds, sizes, style, label=label, clip_on=False)
    # The dashes interleave, so that two equal tolerances both show.
    for index, (limit, unit) in enumerate(zip(limits, (" mm", "°"), strict=False)):
        label = f"tolerance {limit:g}{unit}"
        ax.axhline(limit, color=f"C{index}", linestyle=(4 * index, (4, 4)), label=label)
    values = [*limits, *(size for sizes in series.values() for size in sizes)]
    smallest = min((value for value in values if value > 1e-6), default=1e-3)
    linear = 10 ** math.floor(math.log10(smallest))
    ax.set_yscale("symlog", linthresh=linear, linscale=0.4)
    ax.set(title="Convergence", xlabel="round", ylabel="correction")
    ax.set(ylim=(0, 2 * max(*values, linear)), xlim=(0.7, len(offsets) + 0.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    return canvas.legend(ax)


def plot_picks(
    picks: Pick | Iterable[Any], *, limits: LimitsOption = None, ax: Axes | None = None
) -> Axes:
    """Draw a feeder's picks, or poses, with their angles. Those outside `limits` are crossed."""
    items = [picks] if isinstance(picks, Pick) else picks
    poses = canvas.points(pose for item in items for pose in getattr(item, "poses", [item]))
    box = coerce_limits(limits)
    ax = canvas.axes(ax)
    canvas.mark(ax, poses, "picks", color="C0", markersize=4)
    _draw_limits(ax, poses, box)
    return canvas.finish(ax, f"Picks ({len(poses)})")


def plot_spread(
    spread: Spread, *, tolerance: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each pose's distance as a bar, and its angle as a bar on a second scale to the right.

    `tolerance` is (mm, degrees), as in `within`. The title of a `CalibrationCheck` has its cause.
    Returns the Axes of the distances.
    """
    if not isinstance(spread, Spread):
        raise TypeError(f"spread must be the Spread that a check returns, not {spread!r}")
    mm, degrees = (0.0, 0.0) if tolerance is None else arguments.numbers("tolerance", tolerance, 2)
    ax = canvas.axes(ax)
    right = ax.twinx()
    _draw_bars(ax, 0, spread.indexes, [item.mm for item in spread], mm)
    _draw_bars(right, 1, spread.indexes, [item.degrees for item in spread], degrees)
    if isinstance(spread, CalibrationCheck):
        ax.set(title=f"{spread.title}: {spread.cause}", xlabel="view")
    else:
        ax.set(title=f"{spread.title} ({len(spread)} poses)", xlabel="pose")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return canvas.legend(ax, right)


def _draw_bars(ax: Any, side: int, indexes: list[int], sizes: list[float], limit: float) -> None:
    """Side 0 has the distances, and side 1 the angles."""
    name, unit = [("distance", "mm"), ("angle", "degrees")][side]
    colour = f"C{side}"
    places = [index - 0.2 + 0.4 * side for index in indexes]
    ax.bar(places, sizes, 0.4, color=colour, label=f"{name}, up to {digits(max(sizes))} {unit}")
    if limit:  # The dashes interleave, so that two lines at one height both show.
        label = f"tolerance {limit:g} {unit}"
        ax.axhline(limit, color=colour, linestyle=(4 * side, (4, 4)), label=label)
    ax.set_ylabel(f"{name} ({unit})", color=colour)
    ax.set_ylim(0, 1.1 * max(*sizes, limit, 0.0001))


def _plot_joints(places: list[Joints], picks: list[int], ax: Any) -> Axes:
    ax = canvas.axes(ax)
    for number, angles in enumerate(zip(*places, strict=True), 1):
        ax.plot(angles, marker="o", label=f"j{number}")
    for index in picks:
        ax.axvline(index, color="0.35", linestyle=":", label="pick" if index == picks[0] else None)
    ax.set(title=f"Path ({len(places)})", xlabel="waypoint", ylabel="joint position (°)")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    return canvas.legend(ax)


def _calibration_pose(item: Any) -> Any:
    if isinstance(item, CalibrationPoint):
        return item.flange or item.joints
    return Pose2D(item.x, item.y, item.angle) if isinstance(item, Placement) else item


def _draw_limits(ax: Axes, poses: Sequence[canvas.Point], limits: Limits | None) -> None:
    if limits is None:
        return
    outside = [pose for pose in poses if pose not in limits]
    canvas.frame(ax, limits)
    canvas.mark(ax, outside, "outside the limits", **_FAULT)

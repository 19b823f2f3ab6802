"""What the plots share: the Axes, poses as marks, and limits as a box."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..geometry import Joints, Limits, Pose, Pose2D, coerce

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = Pose | Pose2D

#: With more points than this, their numbers would hide them.
_MOST_NUMBERED = 40


def axes(ax: Axes | None, *, in_3d: bool = False) -> Axes:
    """Return `ax`, or the Axes of a new figure."""
    if ax is not None:
        if in_3d != (ax.name == "3d"):
            raise ValueError("ax must have projection='3d' with in_3d=True, and only then")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib: pip install matplotlib, or install visionclient[notebook]."
        ) from None
    return pyplot.figure(layout="constrained").add_subplot(projection="3d" if in_3d else None)


def points(items: Iterable[Any], *, in_3d: bool = False) -> list[Point]:
    """Return the pose of each item: a result with a `pose`, a pose, or three or six numbers."""
    found: list[Point] = []
    for item in items:
        pose = getattr(item, "pose", item)
        if isinstance(pose, Joints):
            raise ValueError("joint positions have no place in space: ask for kind='pose'")
        if not hasattr(pose, "__len__"):
            raise TypeError(f"each item must be a pose or have one, not {item!r}")
        if len(pose) == 3 and in_3d:
            raise ValueError("a pose in the plane cannot be drawn with in_3d=True")
        if len(pose) == 3:
            found.append(coerce(Pose2D, "a pose", pose))
        else:
            found.append(coerce(Pose, "a pose", pose))
    return found


def coordinates(ax: Any, poses: Sequence[Point]) -> list[list[float]]:
    """Return the x and the y of every pose, and on 3D Axes the z."""
    return [[pose[axis] for pose in poses] for axis in range(3 if ax.name == "3d" else 2)]


def mark(ax: Any, poses: Sequence[Point], label: str, **style: Any) -> None:
    """Draw a dot at each pose. One in the plane also gets an arrow along its angle."""
    if not poses:
        return
    style = {"marker": "o", "linestyle": "none", "zorder": 3} | style
    (dots,) = ax.plot(*coordinates(ax, poses), label=label, **style)
    # A Pose gets none: which of its angles is the heading depends on the robot's convention.
    flat = [pose for pose in poses if isinstance(pose, Pose2D)]
    if flat:
        turns = [math.radians(pose.theta) for pose in flat]
        directions = [math.cos(turn) for turn in turns], [math.sin(turn) for turn in turns]
        size = {"units": "inches", "scale": 4, "width": 0.014, "angles": "xy"}
        ax.quiver(*coordinates(ax, flat), *directions, color=dots.get_color(), **size)


def number(ax: Any, poses: Sequence[Point], numbers: Sequence[int] = ()) -> None:
    """Write each index, or its entry in `numbers`, by its pose. Poses in one place share a text."""
    if len(poses) > _MOST_NUMBERED:
        return
    places: dict[tuple[float, ...], list[int]] = {}
    for index, place in enumerate(zip(*coordinates(ax, poses), strict=True)):
        rounded = tuple(round(value, 1) for value in place)
        places.setdefault(rounded, []).append(numbers[index] if numbers else index)
    for place, indexes in places.items():
        ax.text(*place, f"  {_listed(indexes)}\n", size="small", color="0.3", va="center")


def _listed(indexes: list[int]) -> str:
    if len(indexes) > 2 and indexes == list(range(indexes[0], indexes[-1] + 1)):
        return f"{indexes[0]}-{indexes[-1]}"
    text = ", ".join(map(str, indexes[:6]))
    return f"{text}, …" if len(indexes) > 6 else text


def frame(ax: Any, limits: Limits) -> None:
    """Draw the limits in x and y. An axis without one is open to both sides."""
    if ax.name == "3d":
        return
    style = {"color": "0.35", "linestyle": "--", "linewidth": 1}
    if limits.x and limits.y:
        (left, right), (bottom, top) = limits.x, limits.y
        corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*corners, label="limits", **style)
        return
    for line, limit in ((ax.axvline, limits.x), (ax.axhline, limits.y)):
        for label, edge in zip(("limits", None), limit or (), strict=False):
            line(edge, label=label, **style)


def finish(ax: Any, title: str) -> Axes:
    """Label the Axes of a plot in space, give its axes one scale, and return it."""
    ax.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    if ax.name == "3d":
        ax.set_zlabel("z (mm)")
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = 9  # Nearer, a label touches the numbers.
        ax.set_box_aspect(None, zoom=0.85)  # Leaves room for the labels.
        ax.locator_params(nbins=5)
    else:
        ax.margins(0.12)
        ax.grid(alpha=0.25)
    ax.set_aspect("equal", adjustable="datalim")
    return legend(ax)


def legend(ax: Axes, *twins: Axes) -> Axes:
    """Add a legend if there is more than one thing to tell apart, and return the Axes.

    The legend is below the Axes, where it covers no data. It also names what `twins` show.
    """
    handles = [item for side in (ax, *twins) for item in side.get_legend_handles_labels()[0]]
    if len(handles) < 2:
        return ax
    figure: Any = ax.figure
    has_room = ax.get_legend() is not None or figure.get_layout_engine() is not None
    gap = 1.5 if ax.name == "3d" else 4.5  # In font sizes. The ticks and the x label go between.
    for columns in (4, 2, 1):
        box = ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=gap,
            ncols=columns,
            columnspacing=1,
            handletextpad=0.4,
            fontsize="small",
            frameon=False,
        ).get_window_extent()
        if box.width <= 1.1 * ax.bbox.width:  # It may reach under the numbers of the y axis.
            break
    if not has_room:  # Nothing lays this figure out, so the Axes gives up the legend's height.
        left, bottom, width, height = ax.get_position(original=True).bounds
        share = min(1.5 * box.height / figure.bbox.height, height / 2)
        ax.set_position((left, bottom + share, width, height - share))
        ax.set_in_layout(True)  # `set_position` has switched it off.
    return ax

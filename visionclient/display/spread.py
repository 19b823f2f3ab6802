"""The plot of a check of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._values import arguments
from ..accuracy import Spread
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_spread(
    spread: Spread, *, tolerance: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each pose's distance as a bar, and its angle as a bar on a second scale to the right.

    `tolerance` is (mm, degrees), as in `Spread.within`. Returns the Axes of the distances.
    """
    if not isinstance(spread, Spread):
        raise TypeError(f"spread must be the Spread that a check returns, not {spread!r}")
    limits = (0.0, 0.0) if tolerance is None else arguments.numbers("tolerance", tolerance, 2)
    ax = canvas.axes(ax)
    sides = (
        (ax, "distance", "mm", [item.mm for item in spread]),
        (ax.twinx(), "angle", "degrees", [item.degrees for item in spread]),
    )
    for index, ((side, name, unit, sizes), limit) in enumerate(zip(sides, limits, strict=True)):
        colour, places = f"C{index}", [n - 0.2 + 0.4 * index for n in range(len(spread))]
        side.bar(places, sizes, 0.4, color=colour, label=f"{name}, up to {max(sizes):.3f} {unit}")
        if limit:  # The dashes interleave, so that two lines at one height both show.
            label = f"tolerance {limit:g} {unit}"
            side.axhline(limit, color=colour, linestyle=(4 * index, (4, 4)), label=label)
        side.set_ylabel(f"{name} ({unit})", color=colour)
        side.set_ylim(0, 1.1 * max(*sizes, limit, 0.001))
    ax.set(title=spread._title(), xlabel="pose")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return canvas.legend(ax, sides[1][0])

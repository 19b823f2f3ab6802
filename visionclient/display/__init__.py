"""Plots of results, on matplotlib. The first plot imports it; it is in the extra `notebook`.

Each function draws on `ax`, or on a new figure, and returns the Axes. Units are mm and degrees.
"""

from .plots import (
    plot_calibration,
    plot_convergence,
    plot_path,
    plot_picks,
    plot_spread,
    plot_targets,
)

__all__ = [
    "plot_calibration",
    "plot_convergence",
    "plot_path",
    "plot_picks",
    "plot_spread",
    "plot_targets",
]

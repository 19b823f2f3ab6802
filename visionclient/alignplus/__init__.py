"""Cognex AlignPlus: calibration, training, alignment and inspection."""

from .application import Application
from .client import AlignPlus
from .motion import At, Move, calibration_grid
from .pending import Pending
from .results import Alignment, Calibration, Found, Measurement, Mode, Region, Regions
from .statuses import status_table

__all__ = [
    "AlignPlus",
    "Alignment",
    "Application",
    "At",
    "Calibration",
    "Found",
    "Measurement",
    "Mode",
    "Move",
    "Pending",
    "Region",
    "Regions",
    "calibration_grid",
    "status_table",
]

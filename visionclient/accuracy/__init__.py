"""How good a calibration is: the results of the checks, and the mathematics behind them."""

from .deviations import (
    Deviation,
    Spread,
    checked_convention,
    checked_samples,
    require_different,
    spread,
)
from .moves import CalibrationMoves, require_rotation

__all__ = [
    "CalibrationMoves",
    "Deviation",
    "Spread",
    "checked_convention",
    "checked_samples",
    "require_different",
    "require_rotation",
    "spread",
]

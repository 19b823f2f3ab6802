"""How wrong a calibration is, and why: the checks' results, and the mathematics behind them."""

from .deviations import (
    checked_convention,
    checked_samples,
    require_different,
    spread,
)
from .loading import load
from .moves import CalibrationMoves, require_rotation, tell_of_interruption
from .results import (
    AxisStatistics,
    CalibrationCheck,
    Deviation,
    Figure,
    Spread,
    ValueSpread,
    value_spread,
)

__all__ = [
    "AxisStatistics",
    "CalibrationCheck",
    "CalibrationMoves",
    "Deviation",
    "Figure",
    "Spread",
    "ValueSpread",
    "checked_convention",
    "checked_samples",
    "load",
    "require_different",
    "require_rotation",
    "spread",
    "tell_of_interruption",
    "value_spread",
]

"""How wrong a calibration is, and why: the checks' results, and the mathematics behind them."""

from typing import TYPE_CHECKING

import lazy_loader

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
from .views import orbit

# The fits stand on numpy and scipy, which only a program that makes a check should have to load.
if TYPE_CHECKING:
    from . import feeder_fit as feeder_fit
    from . import hand_eye as hand_eye
else:
    __getattr__, _, _ = lazy_loader.attach(__name__, submodules=["feeder_fit", "hand_eye"])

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
    "orbit",
    "require_different",
    "require_rotation",
    "spread",
    "tell_of_interruption",
    "value_spread",
]

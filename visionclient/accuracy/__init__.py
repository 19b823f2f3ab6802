"""How wrong a calibration is, and why: the checks' results, and the mathematics behind them.

`__all__` has what a user needs. The other names are for the vendors' checks.
"""

from typing import TYPE_CHECKING

import lazy_loader

from .deviations import checked_convention as checked_convention
from .deviations import checked_samples as checked_samples
from .deviations import require_different as require_different
from .deviations import spread as spread
from .loading import load
from .moves import CalibrationMoves as CalibrationMoves
from .moves import require_rotation as require_rotation
from .moves import tell_of_interruption as tell_of_interruption
from .results import AxisStatistics, CalibrationCheck, Deviation, Figure, Spread, ValueSpread
from .results import value_spread as value_spread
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
    "Deviation",
    "Figure",
    "Spread",
    "ValueSpread",
    "load",
    "orbit",
]

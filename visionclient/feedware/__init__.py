"""flexfactory feedWare CX: an anyfeed feeder under a Cognex In-Sight camera."""

from .calibration import Robot
from .client import FeedWare
from .codec import FeederCommand
from .pick_signal import PickSignal
from .production import Feeder
from .results import Calibration, FeederState, InitState, ParameterState, Pick, Placement, States

__all__ = [
    "Calibration",
    "FeedWare",
    "Feeder",
    "FeederCommand",
    "FeederState",
    "InitState",
    "ParameterState",
    "Pick",
    "PickSignal",
    "Placement",
    "Robot",
    "States",
]

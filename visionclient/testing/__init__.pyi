"""For test rigs: the fault explorer, scripted and replayed devices, and the pytest plugin."""

from .exploration import Case, Exploration
from .explorer import explore
from .replay import Cause, Event, ReplayDevice, Run, read_trace
from .scripted_device import ReplyPiece, ScriptedDevice
from .step_server import ScriptError

__all__ = [
    "Case",
    "Cause",
    "Event",
    "Exploration",
    "ReplayDevice",
    "ReplyPiece",
    "Run",
    "ScriptError",
    "ScriptedDevice",
    "explore",
    "read_trace",
]

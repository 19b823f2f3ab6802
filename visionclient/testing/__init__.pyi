"""For test rigs: the fault explorer, scripted and replayed devices, and the pytest plugin."""

from .exploration import Case, Exploration
from .explorer import explore
from .replay import Event, ReplayDevice, Run, read_trace
from .scripted_device import ScriptedDevice
from .step_server import ScriptError

__all__ = [
    "Case",
    "Event",
    "Exploration",
    "ReplayDevice",
    "Run",
    "ScriptError",
    "ScriptedDevice",
    "explore",
    "read_trace",
]

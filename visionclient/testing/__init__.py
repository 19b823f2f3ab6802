"""For test rigs: the fault explorer, scripted and replayed devices, and the pytest plugin."""

from typing import TYPE_CHECKING

from .._core.lazy import on_demand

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

if TYPE_CHECKING:
    from ..recording.trace import Cause, Event, Run, read_trace
    from .exploration import Case, Exploration
    from .explorer import explore
    from .replay import ReplayDevice
    from .scripted_device import ReplyPiece, ScriptedDevice
    from .step_server import ScriptError
else:
    __getattr__ = on_demand(
        __name__,
        {
            **dict.fromkeys(__all__, "replay"),
            "Case": "exploration",
            "Exploration": "exploration",
            "explore": "explorer",
            "ScriptError": "step_server",
            "ScriptedDevice": "scripted_device",
            "ReplyPiece": "scripted_device",
        },
    )

"""For test rigs: a scripted device, a trace that replays as a device, and the pytest plugin."""

from typing import TYPE_CHECKING

from .._core.lazy import on_demand

__all__ = [
    "Cause",
    "Event",
    "ReplayDevice",
    "ReplyPiece",
    "Run",
    "ScriptError",
    "ScriptedDevice",
    "read_trace",
]

if TYPE_CHECKING:
    from ..recording.trace import Cause, Event, Run, read_trace
    from .replay import ReplayDevice
    from .scripted_device import ReplyPiece, ScriptedDevice
    from .step_server import ScriptError
else:
    __getattr__ = on_demand(
        __name__,
        {
            **dict.fromkeys(__all__, "replay"),
            "ScriptError": "step_server",
            "ScriptedDevice": "scripted_device",
            "ReplyPiece": "scripted_device",
        },
    )

"""Drive Cognex AlignPlus, flexfactory feedWare CX and Mech-Mind from a cell or line controller."""

from typing import TYPE_CHECKING

from ._core.lazy import on_demand

__all__ = [
    "Activity",
    "ActivityKind",
    "AlignPlus",
    "BadRequest",
    "Busy",
    "CalibrationFailed",
    "CameraFault",
    "CommandStats",
    "DeviceFault",
    "DeviceTimeout",
    "FeedWare",
    "HeartbeatLost",
    "InSight",
    "Joints",
    "Limits",
    "LimitsOption",
    "LinkError",
    "LoginError",
    "MechMind",
    "NotConverged",
    "NotReady",
    "NothingFound",
    "Numbers",
    "OutOfBounds",
    "OutOfOrder",
    "PlanningFailed",
    "Pose",
    "Pose2D",
    "Progress",
    "ProgressOption",
    "ProtocolError",
    "Record",
    "RecordOption",
    "ReplyTimeout",
    "Retry",
    "Stats",
    "StatusError",
    "Stopped",
    "TraceFile",
    "UncheckedWarning",
    "Unreachable",
    "Unsafe",
    "Unsupported",
    "VisionError",
    "WrongPart",
    "__version__",
    "connect",
    "deadline",
]

_HOMES = {
    **dict.fromkeys(__all__, "errors"),
    **dict.fromkeys(("Joints", "Limits", "LimitsOption", "Numbers", "Pose", "Pose2D"), "geometry"),
    **{
        name: name
        for name in (
            "aio",
            "alignplus",
            "display",
            "feedware",
            "insight",
            "mechmind",
            "sim",
            "testing",
        )
    },
    **dict.fromkeys(("Activity", "ActivityKind", "CommandStats", "Stats"), "monitoring"),
    "signals": "signals",
    "capture": "capture",
    "AlignPlus": "alignplus",
    "FeedWare": "feedware",
    "InSight": "insight",
    "MechMind": "mechmind",
    "Progress": "progress",
    "ProgressOption": "progress",
    "Record": "_values.records",
    "RecordOption": "_values.arguments",
    "Retry": "retry",
    "TraceFile": "recording.trace",
    "__version__": "_core.version",
    "connect": "urls",
    "deadline": "_core.scope",
}

if TYPE_CHECKING:
    from ._core.scope import deadline
    from ._core.version import __version__
    from ._values.arguments import RecordOption
    from ._values.records import Record
    from .alignplus import AlignPlus
    from .errors import (
        BadRequest,
        Busy,
        CalibrationFailed,
        CameraFault,
        DeviceFault,
        DeviceTimeout,
        HeartbeatLost,
        LinkError,
        LoginError,
        NotConverged,
        NothingFound,
        NotReady,
        OutOfBounds,
        OutOfOrder,
        PlanningFailed,
        ProtocolError,
        ReplyTimeout,
        StatusError,
        Stopped,
        UncheckedWarning,
        Unreachable,
        Unsafe,
        Unsupported,
        VisionError,
        WrongPart,
    )
    from .feedware import FeedWare
    from .geometry import Joints, Limits, LimitsOption, Numbers, Pose, Pose2D
    from .insight import InSight
    from .mechmind import MechMind
    from .monitoring import Activity, ActivityKind, CommandStats, Stats
    from .progress import Progress, ProgressOption
    from .recording.trace import TraceFile
    from .retry import Retry
    from .urls import connect
else:
    __getattr__ = on_demand(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(_HOMES)

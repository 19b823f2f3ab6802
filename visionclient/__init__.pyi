"""Drive Cognex AlignPlus, flexfactory feedWare CX and Mech-Mind from a cell or line controller."""

from . import accuracy as accuracy
from . import aio as aio
from . import alignplus as alignplus
from . import capture as capture
from . import display as display
from . import errors as errors
from . import feedware as feedware
from . import insight as insight
from . import mechmind as mechmind
from . import signals as signals
from . import sim as sim
from . import testing as testing
from ._core.scope import deadline
from ._core.version import __version__
from ._values.records import Record
from ._values.status import Status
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
    Unreachable,
    Unsafe,
    Unsupported,
    VisionError,
    WrongPart,
)
from .feedware import FeedWare
from .geometry import Joints, Limits, Numbers, Pose, Pose2D
from .insight import InSight
from .mechmind import MechMind
from .monitoring import Activity, CommandStats, Stats
from .progress import Progress
from .recording.trace import TraceFile
from .retry import Retry
from .urls import connect

__all__ = [
    "Activity",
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
    "ProtocolError",
    "Record",
    "ReplyTimeout",
    "Retry",
    "Stats",
    "Status",
    "StatusError",
    "Stopped",
    "TraceFile",
    "Unreachable",
    "Unsafe",
    "Unsupported",
    "VisionError",
    "WrongPart",
    "__version__",
    "connect",
    "deadline",
]

"""Mech-Mind: Mech-Vision and Mech-Viz through the Standard Interface or an adapter."""

from ..link.ethernet_ip import EtherNetIPIO
from ..link.image import ImageIO
from ..link.profinet import ProfinetIO
from .adapter import Adapter
from .calibration import Robot
from .client import MechMind
from .layout import Layout
from .position import RobotPosition
from .production import (
    Bin,
    BinEmpty,
    NothingPickable,
    NothingRecognised,
    Pick,
    PlannedPick,
    Planner,
)
from .results import (
    Calibration,
    CalibrationPoint,
    Outputs,
    Path,
    SystemStatus,
    Target,
    Targets,
    VisionMove,
    Waypoint,
)
from .runs import VisionRun, VizRun
from .statuses import status_table
from .vision import Vision
from .viz import Viz
from .wires.registers.register_map import FloatOrder

__all__ = [
    "Adapter",
    "Bin",
    "BinEmpty",
    "Calibration",
    "CalibrationPoint",
    "EtherNetIPIO",
    "FloatOrder",
    "ImageIO",
    "Layout",
    "MechMind",
    "NothingPickable",
    "NothingRecognised",
    "Outputs",
    "Path",
    "Pick",
    "PlannedPick",
    "Planner",
    "ProfinetIO",
    "Robot",
    "RobotPosition",
    "SystemStatus",
    "Target",
    "Targets",
    "Vision",
    "VisionMove",
    "VisionRun",
    "Viz",
    "VizRun",
    "Waypoint",
    "status_table",
]

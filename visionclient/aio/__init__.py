"""Every client for asyncio: `async with aio.MechMind.tcp(...) as mm`. See docs/asyncio.md."""

from .callbacks import At, FeedWareRobot, MechMindRobot, Move, RobotPosition
from .clients import (
    AlignPlus,
    Bin,
    Feeder,
    FeedWare,
    InSight,
    MechMind,
    Pending,
    Planner,
    Vision,
    VisionRun,
    Viz,
    VizRun,
    connect,
)

__all__ = [
    "AlignPlus",
    "At",
    "Bin",
    "FeedWare",
    "FeedWareRobot",
    "Feeder",
    "InSight",
    "MechMind",
    "MechMindRobot",
    "Move",
    "Pending",
    "Planner",
    "RobotPosition",
    "Vision",
    "VisionRun",
    "Viz",
    "VizRun",
    "connect",
]

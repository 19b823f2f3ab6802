"""What a wire needs of the simulator: the device, the faults that are due, and the timings."""

from __future__ import annotations

from ..base import Simulator
from .device import Device
from .faults import MechMindFaults
from .scene import Scene


class System(Simulator, Scene):
    """The base of `MechMindSim`, whose constructor sets these attributes."""

    faults: MechMindFaults
    version: str
    result_delay: float
    data_delay: float
    heartbeat_period: float
    quick_heartbeat: bool
    acknowledge_limit: float
    cycle: float
    lag: int
    field_delays: dict[str, float]
    poll_period: float
    complete_delay: float
    redial_time: float
    _frozen: bool
    _device: Device
